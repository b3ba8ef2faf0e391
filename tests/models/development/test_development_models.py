import numpy as np
import pandas as pd
import pytest

from reserving_lib import (
    ChainLadder,
    HierarchicalGLM,
    InputError,
    OccurrenceDevelopment,
    Portfolio,
    Skip,
)
from reserving_lib.models.development import weighted_hill
from reserving_lib.models.development.history import History, above_priority
from reserving_lib.models.development.price_index import price_index
from reserving_lib.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")


def whole(scenario, **changed):
    """The scenario with all its future in view."""
    return Portfolio(
        **scenario.tables | changed, settings=scenario.settings, extracted="2060-12-31"
    )


def came(portfolio, snapshot, measure):
    actuals = portfolio.actuals(snapshot.evaluation_date)
    return actuals.array(measure, snapshot.segments, len(snapshot.origins)).sum()


@pytest.fixture(scope="module")
def losses():
    return simulate("large-loss", seed=3)


@pytest.fixture(scope="module")
def ceded(losses):
    portfolio = whole(losses)
    return portfolio, OccurrenceDevelopment(paths=60).fit(portfolio.snapshot("2014-12-31"))


def yearly(rows, features=None, **claim_columns):
    """Payments as (claim, year, paid, case reserve, status); claims are reported in their first."""
    payments = pd.DataFrame(rows, columns=["claim_id", "year", "paid", "case_reserve", "status"])
    payments["payment_date"] = pd.to_datetime(payments.pop("year").astype(str) + "-12-31")
    first = payments.groupby("claim_id")["payment_date"].min()
    claims = pd.DataFrame({"accident_date": first, "report_date": first, **claim_columns})
    return Portfolio(
        claims.reset_index(), payments.dropna(axis=1, how="all"), grain="year", features=features
    )


def test_records_hold_the_state_before_each_period_and_its_outcomes():
    rows = [
        ("a", 2010, 10.0, 90.0, "open"),
        ("a", 2012, 30.0, 100.0, "open"),
        ("a", 2013, 80.0, 0.0, "closed"),
        ("a", 2015, -5.0, 0.0, "closed"),
        ("b", 2015, 1.0, 0.0, "closed"),
    ]
    history = History.of(yearly(rows).snapshot("2015-12-31"), [], True)
    records = pd.DataFrame(history.updates(1000)[0]).sort_values("period")
    columns = ["period", "open", "paid", "reserve", "close", "size", "increase", "recovered"]
    assert records[columns].to_numpy().tolist() == [
        [1, 1, 10, 90, 0, 0, 0, 0],
        [2, 1, 10, 90, 0, 30, 40, 0],
        [3, 1, 40, 100, 1, 80, 0, 0],
        [5, 0, 120, 0, 1, 0, 0, 5],
    ]
    closed = history.updates(1000, closed=True)[0]
    assert dict(zip(closed["period"], closed["reopen"], strict=True)) == {4: 0, 5: 1}


def test_a_sample_of_records_keeps_their_totals(ceded):
    history = ceded[1].history
    (every, _), (some, weights) = history.updates(10**6), history.updates(2000)
    assert len(weights) == pytest.approx(2000, rel=0.02) and len(every["size"]) > 6000
    assert weights.sum() == pytest.approx(len(every["size"]), rel=0.03)
    assert weights @ some["size"] == pytest.approx(every["size"].sum(), rel=0.03)


def test_a_sample_of_claims_keeps_the_totals_and_every_claims_latest_state(ceded, monkeypatch):
    snapshot = ceded[1].snapshot
    whole = History.of(snapshot, [], True)
    monkeypatch.setattr("reserving_lib.models.development.events._CLAIMS_AT_ONCE", 500)
    blocks, sample = (History.of(snapshot, [], True, n) for n in (None, len(snapshot.claims) // 2))

    np.testing.assert_equal(blocks.events, whole.events)
    np.testing.assert_equal(
        *(each.after(np.flatnonzero(each.is_latest), each.size) for each in (sample, whole))
    )
    assert len(sample.events["claim"]) < 0.7 * len(whole.events["claim"])
    for records in (History.updates, History.reports):
        (every, _), (some, weights) = records(whole, 10**6), records(sample, 10**6)
        assert weights.sum() == pytest.approx(len(every["size"]), rel=0.05)
        assert weights @ some["new_reserve"] == pytest.approx(every["new_reserve"].sum(), rel=0.1)


def test_the_reserves_are_near_what_was_later_paid(ceded):
    portfolio, fit = ceded
    forecast, snapshot = fit.forecast(200), fit.snapshot
    for measure, tolerance in (("rbns_paid", 0.08), ("ibnr_paid", 0.3)):
        actual = came(portfolio, snapshot, measure)
        assert forecast.total(measure) == pytest.approx(actual, rel=tolerance)
    case_reserve = forecast.to_date["case_reserve"].sum()
    ultimate_change = forecast.total("total_paid") - case_reserve
    assert forecast.total("incurred_change") == pytest.approx(ultimate_change)
    assert fit.inflation == pytest.approx(0.03, abs=0.01)
    flow = forecast.flows["total_paid"]
    assert flow.by_period.sum(axis=2) == pytest.approx(flow.by_origin.sum(axis=2))
    assert flow.errors.estimation_sd[-1] > flow.errors.process_sd[-1] > 0
    assert fit.forecast(20).total("total_paid") == forecast.total("total_paid")


def test_each_open_claim_gets_a_reserve_whose_range_holds_its_outcome(ceded, losses):
    forecast = ceded[1].forecast(60)
    table = forecast.table("claim_reserves").astype({"claim_id": int}).set_index("claim_id")
    later = losses.tables["payments"].query("payment_date > '2014-12-31'")
    actual = later.groupby("claim_id")["paid"].sum()[table.index]
    assert len(table) == ceded[1].snapshot.is_open.sum()
    assert table["mean"].sum() == pytest.approx(forecast.total("rbns_paid"))
    assert 0.8 < actual.between(table["q05"], table["q95"]).mean() < 0.98
    assert np.corrcoef(np.log(table["mean"]), np.log(actual))[0, 1] > 0.8


def test_prices_are_near_the_truth_of_the_scenario(ceded, losses):
    fit, level = ceded[1], 1.03**4.2  # payments fall about four years after the valuation
    prices = fit.pure_premium(claims=30_000).set_index("policy_id").loc[["A2014", "B2014", "C2014"]]
    assert prices["frequency"].tolist() == pytest.approx(losses.truth["frequency"][:3], rel=0.2)
    assert prices["severity"].mean() == pytest.approx(200_000 * 2.5 / 1.5 * level, rel=0.12)
    layer = fit.pure_premium(500_000, 2_000_000, claims=30_000)["severity"].mean()
    scale = 200_000 * level
    assert layer == pytest.approx(scale**2.5 / 1.5 * (5e5**-1.5 - 2e6**-1.5), rel=0.4)


def test_both_routes_to_the_severity_agree_with_the_claims_final_sizes(ceded, losses):
    fit = ceded[1]
    sizes = losses.tables["payments"].groupby("claim_id")["paid"].sum()
    sizes = sizes[fit.snapshot.claims["claim_id"].astype(int)]
    sample = fit.severity("open", paths=50)
    assert sample["weight"].sum() == pytest.approx(len(sizes))
    assert sample["size"] @ sample["weight"] == pytest.approx(sizes.sum(), rel=0.03)
    assert weighted_hill(sample, 400_000) == pytest.approx(1 / 2.5, abs=0.07)
    assert fit.severity("new", paths=50)["size"].mean() == pytest.approx(378_000, rel=0.12)


def test_a_layer_reserve_is_near_what_the_layer_later_paid(ceded, losses):
    fit, payments = ceded[1], losses.tables["payments"]
    known = payments[payments["claim_id"].isin(fit.snapshot.claims["claim_id"].astype(int))]
    final, so_far = (
        (paid.groupby("claim_id")["paid"].sum().clip(300_000, 1e6) - 300_000).sum()
        for paid in (known, known.query("payment_date <= '2014-12-31'"))
    )
    table = fit.excess_of_loss_reserve(300_000, 1e6, paths=60).set_index("measure")
    assert table.loc["rbns_paid", "mean"] == pytest.approx(final - so_far, rel=0.2)
    with pytest.raises(InputError, match="deductible < limit"):
        fit.excess_of_loss_reserve(2, 1)


def test_a_priority_reports_a_claim_when_its_incurred_first_exceeds_it(ceded):
    rows = [("a", 2010, 10.0, 20.0, None), ("a", 2012, 5.0, 90.0, None), ("b", 2012, 9.0, 0, None)]
    large = above_priority(yearly(rows).snapshot("2012-12-31"), 100)
    assert large.claims["report_date"].dt.year.tolist() == [2012]
    assert large.triangle("paid").incremental[0, 0].tolist() == [0, 0, 15]
    fit = OccurrenceDevelopment(priority=300_000, paths=20).fit(ceded[1].snapshot)
    assert "not the whole portfolio's" in " ".join(fit.forecast(20).warnings)
    assert fit.severity("new", 20)["size"].median() > 300_000


def test_an_inflation_index_is_read_by_year_and_carried_on(ceded):
    snapshot = ceded[1].snapshot
    prices = price_index(snapshot, {2012: 100, 2014: 121, 2015: 242}, 17)
    assert prices[-5:] == pytest.approx([100 / 121, 110 / 121, 1, 2, 4])


def test_under_a_storm_the_claims_beat_the_triangle_and_say_why():
    scenario = simulate("storm", seed=7, size=0.2)
    portfolio = whole(scenario)
    storms = pd.DatetimeIndex(scenario.truth["storms"])
    late = storms[(storms.year > 2014) & (storms.month % 3 == 0)][0]
    snapshot = portfolio.snapshot(late + pd.offsets.QuarterEnd(0))
    fit, actual = HierarchicalGLM(paths=30).fit(snapshot), came(portfolio, snapshot, "rbns_paid")
    ours, theirs = (f.forecast(20).total("rbns_paid") for f in (fit, ChainLadder().fit(snapshot)))
    assert abs(ours - actual) < 0.5 * abs(theirs - actual)
    assert fit.triangle_test().set_index("layer").loc["(all)", "p_value"] < 1e-6
    assert fit.importance().query("layer == 'close'")["feature"].iloc[0] in ("x_peril", "age")
    closing = fit.partial_dependence("close", "x_peril").set_index("x_peril")["mean"]
    assert closing["storm"] > closing["water"] > closing["fire"]


def test_reopenings_and_recoveries_are_reserved_for():
    rng, rows = np.random.default_rng(0), []
    for claim in range(4000):
        year = 2010 + claim % 8
        rows.append((claim, year, rng.gamma(5, 20), None, "closed"))
        if rng.random() < 0.3:
            rows.append((claim, year + 2, rng.choice([200.0, -40.0]), None, "closed"))
    forecast = HierarchicalGLM(paths=100).fit(yearly(rows).snapshot("2017-12-31")).forecast(20)
    by_period = forecast.flows["rbns_paid"].expected.sum(axis=(0, 1))
    assert by_period[:2] == pytest.approx([500 * 0.3 * 80] * 2, rel=0.2)
    assert "on closed claims" in " ".join(forecast.notes)


@pytest.mark.parametrize(("dropped", "said"), [([], "is nil"), (["case_reserve"], "dormant")])
def test_a_missing_status_is_inferred_with_a_warning(losses, dropped, said):
    claims = losses.tables["claims"].drop(columns="settlement_date")
    portfolio = whole(
        losses, claims=claims, payments=losses.tables["payments"].drop(columns=dropped)
    )
    snapshot = portfolio.snapshot("2014-12-31")
    forecast = HierarchicalGLM(paths=20).fit(snapshot).forecast(20)
    assert said in " ".join(forecast.warnings)
    actual = came(portfolio, snapshot, "rbns_paid")
    assert forecast.total("rbns_paid") == pytest.approx(actual, rel=0.2)


def test_claims_that_never_close_give_a_finite_figure_and_warnings():
    rows = [(c, y, 10.0 + c, None, "open") for c in range(30) for y in range(2010 + c % 3, 2013)]
    forecast = HierarchicalGLM(paths=10).fit(yearly(rows).snapshot("2012-12-31")).forecast(10)
    said = " ".join(forecast.warnings)
    assert "close has no events" in said and "older than any seen" in said
    assert forecast.flows["rbns_paid"].expected[..., 0].sum() == pytest.approx(735, rel=0.1)


def test_data_without_development_are_skipped_with_the_reason():
    rows = [(claim, 2010 + claim % 3, 5.0 + claim, None, "closed") for claim in range(30)]
    with pytest.raises(Skip, match="no claim is seen to develop"):
        HierarchicalGLM().fit(yearly(rows).snapshot("2012-12-31"))


@pytest.mark.parametrize(
    "options",
    [
        {"amounts": "power_normal", "max_records": 2000},
        {"amounts": "gamma", "binned": True, "inflation": 0.03, "counts": "chain_ladder"},
        {"case_reserves": False, "select": True, "max_records": 2000},
    ],
)
def test_the_forms_of_the_thesis_reserve_well_too(ceded, options):
    portfolio, fit = ceded
    forecast = OccurrenceDevelopment(paths=20, **options).fit(fit.snapshot).forecast(20)
    actual = came(portfolio, fit.snapshot, "rbns_paid")
    assert forecast.total("rbns_paid") == pytest.approx(actual, rel=0.2)
