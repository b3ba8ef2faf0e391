"""The blend on books whose future is known, and against members that misbehave."""

from dataclasses import replace

import numpy as np
import pytest

from reserving_lib import ChainLadder, Portfolio, Recommender
from reserving_lib.domain.assumptions import Report
from reserving_lib.evaluation.discounting import provisions
from reserving_lib.simulate import simulate_book
from tests.models.triangle_inputs import cells, segments

TRIANGLE_METHODS = [
    "chain_ladder",
    "cape_cod",
    "incurred_chain_ladder",
    "incurred_cape_cod",
    "case_reserve_projection",
    "berquist_sherman",
]


def recommended(name, models=TRIANGLE_METHODS, size=0.6, **valuation):
    book = simulate_book(name, seed=7, size=size, grain="year")
    settings = book.settings | {"models": {"use": models}}
    settings["valuation"] |= {"history": 2, "draws": 300} | valuation
    return Portfolio(**book.tables, settings=settings).recommend(), book.truth


def weights(forecast, measure="total_paid"):
    return forecast.table("weights").query("measure == @measure").groupby("model")["weight"].sum()


def flags(forecast):
    return set(forecast.table("diagnostics").query("flagged")["test"])


def total(forecast, measure="total_paid"):
    return forecast.reserves().query("measure == @measure and horizon == 'ultimate'").iloc[-1]


def test_stronger_case_reserves_are_flagged_and_take_the_weight_from_incurred_methods():
    forecast, truth = recommended("reserves-65-to-100")
    on_incurred = ["incurred_chain_ladder", "incurred_cape_cod", "case_reserve_projection"]

    assert "case_adequacy" in flags(forecast) and weights(forecast)[on_incurred].sum() < 0.1
    assert forecast.total("total_paid") == pytest.approx(truth["reserve"], rel=0.15)
    assert any("Case reserves have been strengthened" in warning for warning in forecast.warnings)


def test_faster_settlement_takes_the_weight_from_paid_methods():
    forecast, truth = recommended("settlement-faster")
    assert "settlement_speed" in flags(forecast) and weights(forecast)["chain_ladder"] < 0.02
    assert forecast.total("total_paid") == pytest.approx(truth["reserve"], rel=0.15)


def test_the_range_of_the_counts_holds_both_a_backlog_and_fewer_claims():
    for name in ("backlog", "fewer-claims"):
        forecast, truth = recommended(name, ["chain_ladder", "cape_cod"], size=2)
        counts = total(forecast, "ibnr_count")
        assert flags(forecast) and counts["q05"] < truth["ibnr_count"] < counts["q95"]


@pytest.fixture(scope="module", params=[None, "fitted"])
def young(request):
    return recommended(
        "young", [*TRIANGLE_METHODS, "occurrence_development"], 0.3, tail=request.param
    )


def test_a_young_book_s_reserve_holds_its_tail(young):
    forecast, truth = young
    table = forecast.table("comparison").sum(numeric_only=True)
    assert table["reserve"] == pytest.approx(truth["reserve"], rel=0.2)
    assert table["reserve"] > table["case_reserve"] and table["tail"] > 0.15 * table["reserve"]


def test_the_parts_add_up_in_every_draw_and_the_claims_to_the_rbns(young):
    forecast = young[0]
    whole, rbns, ibnr = (forecast.flows[m] for m in ("total_paid", "rbns_paid", "ibnr_paid"))
    for flow in (whole, rbns, ibnr, forecast.flows["ibnr_count"]):
        np.testing.assert_allclose(flow.by_origin.sum(axis=2), flow.by_period.sum(axis=2))
        assert flow.by_period.sum(axis=(1, 2)).mean() == pytest.approx(
            flow.expected.sum(), rel=0.02
        )
    np.testing.assert_allclose(rbns.by_origin + ibnr.by_origin, whole.by_origin)
    assert forecast.table("claim_reserves")["mean"].sum() == pytest.approx(
        forecast.total("rbns_paid")
    )
    errors = forecast.uncertainty().query("measure == 'total_paid'").iloc[-1]
    assert 0 < errors["one_year_sd"] < total(forecast)["sd"]
    assert provisions(forecast, Report(risk_percentile=0.3))["risk_adjustment"].tolist() == [0]


def test_weights_vary_with_maturity_and_give_the_reserve(young):
    table = young[0].table("origin_weights").query("measure == 'total_paid'")
    by_origin = table.pivot(index="accident_period", columns="model", values="weight")
    assert by_origin.sum(axis=1).tolist() == pytest.approx([1] * 4)
    assert by_origin["cape_cod"].nunique() == 4


def test_one_wild_member_cannot_move_the_figure_far(forecast_of, actuals_of):
    sound = {name: forecast_of(2012, [amount]) for name, amount in (("a", 95), ("b", 105))}
    for wild in (200, 2_000, 2e6, -500):
        blend = Recommender().recommend(
            sound | {"c": forecast_of(2012, [wild])}, actuals_of(2012, [0])
        )
        assert blend.total("total_paid") == pytest.approx(100, rel=0.12)


def test_two_models_with_one_forecast_count_once(forecast_of, actuals_of):
    forecasts = {
        name: forecast_of(2012, [amount]) for name, amount in (("a", 100), ("b", 100), ("c", 110))
    }
    blend = Recommender().recommend(forecasts, actuals_of(2012, [0]))
    assert weights(blend).tolist() == pytest.approx([0.25, 0.25, 0.5])


def test_a_light_member_s_wild_tail_does_not_become_the_blend_s():
    book = simulate_book("calm", seed=1, size=0.3, grain="year")
    portfolio = Portfolio(**book.tables, settings=book.settings)
    snapshot = portfolio.snapshot()
    paid, incurred = (
        ChainLadder(basis=b).fit(snapshot).forecast(100) for b in ("paid", "incurred")
    )
    wild = ChainLadder(tail=3).fit(snapshot).forecast(100)
    wild = replace(wild, flows={"total_paid": replace(wild.flows["total_paid"], tail_is_set=False)})
    members = {"chain_ladder": paid, "incurred_chain_ladder": incurred, "hierarchical_glm": wild}
    blend = Recommender().recommend(members, portfolio.actuals(snapshot.evaluation_date))
    assert blend.tail("total_paid").sum() < 0.03 * blend.total("total_paid")


ROWS = [[100, 150, 180, 189], [110, 176, 200], [120, 170], [130]]


def test_every_segment_is_covered_whatever_the_models_skip():
    sound = cells(paid=ROWS, incurred=[[200] * len(row) for row in ROWS], premium=[250] * 4)
    new = cells(paid=[[], [], [], [0]], incurred=[[], [], [], [70]])
    table = segments(
        a=sound, bare=sound.assign(premium=np.nan), idle=sound.assign(paid=0, incurred=0), new=new
    )
    settings = {"models": {"use": ["cape_cod"]}, "valuation": {"history": 1, "draws": 50}}
    forecast = Portfolio(triangles=table, cumulative=True, settings=settings).recommend()

    means = forecast.reserves().query("horizon == 'ultimate'").set_index("segment")["mean"]
    assert means["bare"] == pytest.approx(
        10 + 170 * (380 / 326 * 1.05 - 1) + 130 * (496 / 330 * 380 / 326 * 1.05 - 1)
    )
    assert means[["idle", "new"]].tolist() == pytest.approx([0, 70])
    assert sum("chain_ladder stands in" in w or "No model can" in w for w in forecast.warnings) == 3


def test_a_reserve_far_from_its_cross_checks_says_why():
    settings = {"valuation": {"history": 0, "draws": 50, "tail": 1.5}}
    forecast = Portfolio(triangles=cells(paid=ROWS), settings=settings).recommend()
    (warning,) = [each for each in forecast.warnings if "cross-checks" in each]
    assert "far above" in warning and "tail +" in warning


def test_incurred_alone_gives_its_development():
    forecast = Portfolio(
        triangles=cells(incurred=ROWS), settings={"valuation": {"draws": 50}}
    ).recommend()
    plain = ChainLadder().fit(Portfolio(triangles=cells(paid=ROWS)).snapshot()).forecast(10)
    assert list(forecast.flows) == ["incurred_change"]
    np.testing.assert_allclose(
        forecast.ultimates()["ultimate"], plain.ultimates()["ultimate"], 0.01
    )


def steady(
    paid_shares=(20, 45, 65, 80, 90, 96, 99, 100), case_shares=(40, 40, 30, 19, 10, 4, 1, 0)
):
    """Rows of paid and of case reserves, for origins that all cost about 100."""
    rng = np.random.default_rng(0)
    ages = range(len(paid_shares), 0, -1)
    steps = np.diff(paid_shares, prepend=0)
    paid = [(steps[:n] * rng.lognormal(0, 0.04, n)).cumsum() for n in ages]
    return paid, [case_shares[:n] * rng.lognormal(0, 0.04, n) for n in ages]


def warnings_of(table, models=None, **valuation):
    settings = {"valuation": {"history": 0, "draws": 50} | valuation, "models": models or {}}
    forecast = Portfolio(triangles=table, cumulative=True, settings=settings).recommend()
    return " ".join(forecast.warnings)


def test_a_wild_incurred_chain_ladder_does_not_vouch_for_the_reserve():
    paid, case = steady()
    assert "cross-checks" not in warnings_of(cells(paid=paid, case_reserve=case))

    case[0][-1] = 200
    pinned = {"recommended": {"model": "incurred_chain_ladder", "reason": "A test."}}
    said = warnings_of(cells(paid=paid, case_reserve=case), pinned)
    assert "far above one of its cross-checks" in said
    assert "period to 2000-12-31" in said and "If it will not recur" in said

    for row in case:
        row[-1] = 0
    assert "far below one of its cross-checks" in warnings_of(cells(paid=paid, case_reserve=case))


def test_a_reserve_is_not_put_down_to_savings_that_never_were():
    paid, case = steady((20, 45, 65), (40, 40, 30))
    pin = {"recommended": {"model": "chain_ladder", "reason": "A trial."}}
    said = warnings_of(cells(paid=paid, case_reserve=case), pin)
    assert (
        "chain_ladder counting most" in said
        and "It has no tail" in said
        and "settled for less" not in said
    )
    assert "tail -" in warnings_of(cells(paid=ROWS), tail=0.9)


def test_a_latest_period_with_nothing_paid_is_not_passed_over_in_silence():
    rows = [*ROWS[:-1], [0]]
    assert "Nothing is paid yet" in warnings_of(cells(paid=rows))
    sound = cells(paid=ROWS, incurred=[[200] * len(row) for row in ROWS])
    assert "2003-12-31 in b, so the chain ladders" in warnings_of(
        segments(a=sound, b=cells(paid=rows))
    )
    for last in (250, 0):
        assert "Nothing is paid" not in warnings_of(cells(paid=rows, premium=[250] * 3 + [last]))


def test_recoveries_that_follow_a_quiet_year_are_projected():
    paid, case = steady((90, 120, 120, 105, 100, 100, 100), (40, 5, 1, 0, 0, 0, 0))
    settings = {"models": {"use": ["case_reserve_projection"]}, "valuation": {"history": 0}}
    table = cells(paid=paid, case_reserve=case)
    forecast = Portfolio(triangles=table, cumulative=True, settings=settings).recommend()
    assert forecast.total("total_paid") == pytest.approx(10 - 20 - 20 - 5, rel=0.25)


def test_a_long_tail_does_not_hide_the_one_year_error():
    settings = {"valuation": {"history": 0, "draws": 200, "tail": 1.3}}
    table = cells(paid=steady()[0])
    forecast = Portfolio(triangles=table, cumulative=True, settings=settings).recommend()
    flow = forecast.flows["total_paid"]
    soon = flow.expected[..., 0].sum() / flow.expected.sum()
    assert flow.errors.one_year_sd[-1] >= 0.999 * soon * flow.by_period.sum(axis=(1, 2)).std()


@pytest.mark.parametrize("tail", [None, "fitted"])
@pytest.mark.parametrize(("origin", "is_paid"), [(0, False), (0, True), (2, False)])
def test_a_late_large_claim_is_reserved_once_and_not_for_every_later_year(origin, is_paid, tail):
    def reserve():
        settings = {"valuation": {"history": 0, "draws": 50, "tail": tail}}
        table = cells(paid=paid, case_reserve=case)
        forecast = Portfolio(triangles=table, cumulative=True, settings=settings).recommend()
        return forecast.total("total_paid"), " ".join(forecast.warnings)

    paid, case = steady()
    usual, said = reserve()
    assert "drives the factor" not in said

    (paid if is_paid else case)[origin][-1] += 100
    with_claim, said = reserve()

    owed = usual + (0 if is_paid else 100)
    assert owed < with_claim < 1.35 * owed  # repeated in every year, it would be four times
    assert f"accident period to {2000 + origin}-12-31, drives the factor" in said


def test_a_plain_backlog_is_added_to_the_unreported_claims():
    book = simulate_book("backlog", seed=7, size=2, years=5, grain="year")
    settings = book.settings | {"models": {"use": ["chain_ladder", "double_chain_ladder"]}}
    settings["valuation"] |= {"history": 0, "draws": 300}
    portfolio = Portfolio(**book.tables, settings=settings)
    forecast, truth = portfolio.recommend(), book.truth["ibnr_count"]
    counted = total(forecast, "ibnr_count")

    assert ChainLadder().fit(portfolio.snapshot()).forecast(2).total("ibnr_count") < 0.7 * truth
    assert counted["mean"] == pytest.approx(truth, rel=0.25)
    assert counted["q05"] < truth < counted["q95"]
    assert "for the backlog" in " ".join(forecast.warnings)

    def added(**judgement):
        judged = settings | {"judgement": judgement}
        said = Portfolio(**book.tables, settings=judged).recommend().warnings
        return next(w.figures["amount"] for w in said if w.code == "backlog" and "paym" in w)

    assert added(scale=2, reason="A test.") == pytest.approx(added())  # judgement has its own row


def test_two_late_large_claims_do_not_hide_each_other():
    def blend(*claims):
        paid, _ = steady()
        for origin, age in claims:
            paid[origin][age:] += 100
        settings = {"valuation": {"history": 0, "draws": 50}}
        return Portfolio(triangles=cells(paid=paid), cumulative=True, settings=settings).recommend()

    usual, apart, together = blend(), blend((0, 7), (1, 6)), blend((0, 6), (1, 6))

    assert apart.total("total_paid") < usual.total("total_paid") + 200  # less than both once more
    assert total(apart)["sd"] > 2 * total(usual)["sd"]
    assert "is far above" not in " ".join(usual.warnings)
    assert together.total("total_paid") > apart.total("total_paid")  # it may be true development


def test_the_first_payments_of_a_young_book_are_no_outlier():
    table = cells(paid=[[0, 0, 10, 50], [0, 0, 12], [0, 0], [0]])
    settings = {"models": {"use": ["chain_ladder"]}}
    forecast = Portfolio(triangles=table, cumulative=True, settings=settings).recommend()

    assert forecast.total("total_paid") == pytest.approx(48)


def test_an_excluded_cell_gets_no_warning_that_it_was_spread():
    paid, _ = steady()
    paid[1][-1] += 100
    left_out = {"exclude": [{"accident_period": "2001-06-30", "development": 6}]}

    assert "drives the factor" in warnings_of(cells(paid=paid))
    assert "drives the factor" not in warnings_of(
        cells(paid=paid), {"use": ["chain_ladder"], "chain_ladder": left_out}
    )


def test_weights_that_are_no_numbers_stop_the_blend_and_never_book_nothing(monkeypatch):
    from reserving_lib import Portfolio
    from reserving_lib.domain.errors import RunError
    from tests.booking.books import triangle

    monkeypatch.setattr(
        "reserving_lib.booking.record.Record.scores", lambda *_: np.array([[np.nan]])
    )
    settings = {"valuation": {"history": 0, "draws": 20}}
    with pytest.raises(RunError, match="weights cannot be worked out"):
        Portfolio(triangles=triangle(3), cumulative=True, settings=settings).recommend()
