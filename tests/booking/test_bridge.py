"""The booked figure is a sum that anyone can redo, and a segment's is its own."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from benchmarks import lumpy_books
from reserving_lib import Portfolio
from reserving_lib.booking.bridge import STEPS
from reserving_lib.runs.blending import fits_for
from reserving_lib.runs.planning import run_dates
from reserving_lib.simulate import simulate_book
from tests.booking.books import triangle
from tests.booking.test_blending import steady
from tests.models.triangle_inputs import by_origin, cells, segments

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

CELL = ["segment", "accident_period"]
PARTS = {"tail": "tail", "large_claims": "excess", "judgement": "judgement"}


def assert_bridge_ties(bridge, ultimates):
    """`ultimates` has every model's rows, as the table does."""
    booked = ultimates[ultimates["model"] == "recommended"].set_index(CELL)
    near = {"rel": 1e-9, "abs": 1e-9 * booked["ultimate"].abs().max()}

    def sums(rows, column="amount"):
        return rows.groupby(CELL)[column].sum().reindex(booked.index, fill_value=0.0).tolist()

    assert set(bridge["step"]) <= set(STEPS)
    assert sums(bridge) == pytest.approx(booked["reserve"].tolist(), **near)
    for step, column in PARTS.items():
        assert sums(bridge[bridge["step"] == step]) == pytest.approx(
            booked[column].tolist(), **near
        )
    methods = bridge[bridge["step"] == "method"].merge(ultimates, "left", [*CELL, "model"])
    own = methods["reserve"] - methods[list(PARTS.values())].sum(axis=1, skipna=False)
    assert methods["amount"].tolist() == pytest.approx((methods["weight"] * own).tolist(), **near)
    assert sums(methods, "weight") == pytest.approx([1] * len(booked))


def tied(portfolio):
    settings, facts = portfolio.settings, portfolio.facts
    last = run_dates(settings, facts, [])[-1:]
    fits, _, stand_ins = fits_for(settings, facts, last, portfolio.snapshot, portfolio.actuals)
    forecast = portfolio.recommend()
    every = pd.concat(
        [each.ultimates() for each in (*fits.values(), *stand_ins.values(), forecast)]
    )
    assert_bridge_ties(bridge := forecast.table("reserve_bridge"), every)
    return bridge.groupby("step")["amount"].sum()


def of_triangles(table, models=None, **valuation):
    settings = {"valuation": {"history": 2, "draws": 200} | valuation, "models": models or {}}
    return Portfolio(triangles=table, cumulative=True, settings=settings)


def test_every_adjustment_has_its_own_rows_and_they_add_up():
    book = simulate_book("backlog", seed=7, size=1.5, years=5, grain="year")
    book.settings["valuation"] |= {"history": 0, "draws": 50, "large_claims": 100_000}
    use = ["chain_ladder", "cape_cod", "incurred_chain_ladder", "double_chain_ladder"]
    choice = {"on": date(2024, 12, 31), "accident_years": 2023, "add": 5000, "reason": "A test."}
    settings = {"models": {"use": use}, "judgement": {"scale": 1.1}, "selection": [choice]}
    steps = tied(Portfolio(**book.tables, settings=book.settings | settings))

    assert set(steps.index) >= set(STEPS) - {"outlier"}
    assert steps["selection"] == pytest.approx(5000)
    assert steps["judgement"] == pytest.approx(0.1 * steps.drop(["judgement", "selection"]).sum())


@pytest.mark.parametrize("tail", [None, 1.1, "fitted"])
def test_an_outlier_and_a_stand_in_are_in_the_bridge(tail):
    paid, case = steady()
    case[0][-1] += 100
    sound = cells(paid=paid, case_reserve=case, premium=[130] * 8)
    new = cells(paid=[[]] * 7 + [[0]], case_reserve=[[]] * 7 + [[70]])
    table = segments(a=sound, bare=sound.assign(premium=np.nan), new=new)
    steps = tied(of_triangles(table, {"use": ["cape_cod", "incurred_cape_cod"]}, tail=tail))
    assert steps["outlier"] < -10


@pytest.mark.parametrize("name", ["bornhuetter_ferguson", "benktander", "cape_cod"])
@pytest.mark.parametrize("basis", ["paid", "incurred"])
def test_a_prior_takes_the_run_s_tail_into_its_pattern(name, basis):
    paid, incurred = ([row[: 4 - i] for i in range(4)] for row in ([1, 3, 6, 8], [5, 8, 9, 9.5]))
    table = cells(paid=paid, incurred=incurred, premium=[12.5] * 4)
    options = {"basis": basis} | ({} if name == "cape_cod" else {"expected_loss_ratio": 0.8})
    forecast = of_triangles(table, {"use": [name], name: options}, tail=1.25).recommend()
    assert forecast.ultimates()["ultimate"].tolist() == pytest.approx([10] * 4)


def test_a_stated_prior_holds_the_tail_that_other_models_bring():
    paid, incurred = ([row[: 4 - i] for i in range(4)] for row in ([1, 3, 6, 8], [10] * 4))
    pin = {"weights": {"bornhuetter_ferguson": 1, "incurred_chain_ladder": 1}, "reason": "A test."}
    models = {"bornhuetter_ferguson": {"expected_loss_ratio": 0.8}, "recommended": pin}
    forecast = of_triangles(
        cells(paid=paid, incurred=incurred, premium=[12.5] * 4), models
    ).recommend()
    assert forecast.ultimates()["ultimate"].tolist() == pytest.approx([10] * 4, rel=0.02)


def figures(forecast, segment):
    rows = forecast.reserves().query("segment == @segment")
    return rows[["mean", "sd", "q05", "q995"]].to_numpy()


def test_a_segment_s_figure_and_range_are_the_same_among_any_others():
    own = triangle(4)
    own.loc[own["origin"].dt.year + own["development"] // 12 == 2009, "incurred"] *= 1.2
    older = triangle(13, years=11)
    older["origin"] -= pd.DateOffset(years=2)
    others = {"a": triangle(1, ["paid"]), "b": older, "z": triangle(7, ["paid", "incurred"])}
    alone, among = (of_triangles(segments(own=own, **each)).recommend() for each in ({}, others))
    pooled = of_triangles(segments(own=own, **others), {"recommended": {"pool": True}}).recommend()

    assert alone.table("diagnostics")["effect"].any()
    np.testing.assert_allclose(figures(among, "own")[:, 0], figures(alone, "own")[:, 0], 1e-9)
    np.testing.assert_allclose(figures(among, "own"), figures(alone, "own"), 0.05)
    assert figures(pooled, "own")[0, 0] != pytest.approx(figures(alone, "own")[0, 0], 1e-6)
    assert [note.code for note in pooled.notes if note.code == "pooled"]


def test_on_one_calendar_even_its_draws_are_the_same():
    alone, among = (
        of_triangles(segments(own=triangle(3), **each)).recommend()
        for each in ({}, {"a": triangle(1, ["paid"])})
    )
    np.testing.assert_allclose(figures(among, "own"), figures(alone, "own"), 1e-9)


@pytest.mark.parametrize(("measure", "tail"), [("incurred", 1), ("paid", "exponential")])
def test_the_reserve_has_no_jump_as_a_cell_crosses_a_flag_s_threshold(measure, tail):
    """Each step of a sweep is a segment. A jump would not shrink with the steps."""
    table = triangle(6)
    year = table["origin"].dt.year + table["development"] // 12
    moved = (year == 2009) & ((table["origin"].dt.year == 2000) | (measure == "incurred"))

    def sweep(factors):
        tables = [
            table.assign(**{measure: table[measure].mask(moved, table[measure] * f)})
            for f in factors
        ]
        every = segments(**{f"{at:02}": each for at, each in enumerate(tables)})
        forecast = of_triangles(every, history=0, draws=20, tail=tail).recommend()
        reserves = forecast.ultimates().groupby("segment")["reserve"].sum()
        return np.abs(np.diff(reserves)), forecast.table("diagnostics").groupby("segment")[
            "flagged"
        ].any()

    factors = np.linspace(0.98, 1.2 if measure == "incurred" else 1.02, 13)
    coarse, flagged = sweep(factors)
    fine, _ = sweep(np.linspace(*factors[coarse.argmax() :][:2], 11))

    assert measure == "paid" or 0 < flagged.sum() < len(flagged)
    assert fine.max() < 0.25 * coarse.max()


def test_an_old_change_takes_no_weight_and_a_recent_one_does():
    def weights(months):
        since = date(2025, 1, 1) - pd.DateOffset(months=months)
        book = simulate_book(
            "fewer-claims", 3, 2, years=7, change_date=since.date(), change_size=-0.5, grain="year"
        )
        book.settings["valuation"] |= {"history": 0, "draws": 20}
        settings = book.settings | {"models": {"use": ["chain_ladder", "hazard_cox"]}}
        forecast = Portfolio(**book.tables, settings=settings).recommend()
        assert forecast.table("diagnostics").query("test == 'volume'")["flagged"].all()
        rows = forecast.table("weights").query("measure == 'ibnr_count'")
        said = [w for w in forecast.warnings if w.code == "flag" and w.figures["test"] == "volume"]
        return rows.set_index("model")["weight"]["chain_ladder"], said

    (recent, said), (old, unsaid) = weights(7), weights(39)
    assert recent < 0.3 and "Weighing the methods anew" in said[0]
    assert old > 0.45 and not unsaid


def test_lumpy_books_keep_their_expected_cost_and_no_year_s_range_is_negative():
    kind = lumpy_books.Kind(years=8, measures=("paid", "incurred"))
    cumulative, _ = lumpy_books.squares(kind, 40, seed=0)
    table, outcome = lumpy_books.long_form(cumulative)
    forecast = of_triangles(table, history=0, draws=100, tail=1).recommend()
    flow = forecast.flows["total_paid"]
    low, high = np.quantile(flow.by_origin.sum(axis=2), [0.05, 0.95], axis=0)

    assert flow.by_origin.min() >= -1e-6 and flow.by_period.min() >= -1e-6
    assert outcome.between(low, high).mean() >= 0.8
    assert forecast.total("total_paid") == pytest.approx(outcome.sum(), rel=0.25)


def test_negative_case_reserves_are_kept_with_a_note():
    paid, case = steady((60, 100, 105, 100, 98, 97), (50, 5, -6, -3, -1, -0.1))
    with pytest.warns(UserWarning, match="case reserve is negative in 10 cells"):
        portfolio = of_triangles(cells(paid=paid, case_reserve=case))
    reserves = portfolio.recommend().ultimates()["reserve"]
    assert reserves[2] < 0 and reserves[3] < 0 < reserves[5]


def test_a_short_history_is_named():
    short, whole = (of_triangles(triangle(5, years=5), history=h).recommend() for h in (1, 8))
    assert [n.figures for n in short.notes if n.code == "history"] == [{"dates": 1, "possible": 4}]
    assert not [note for note in whole.notes if note.code == "history"]


STEADY = [
    [
        200 * v * (1 + 0.02 * np.sin(7 * i + j))
        for j, v in enumerate([1, 2.2, 3.3, 4, 4.4, 4.7][: 6 - i])
    ]
    for i in range(6)
]


def last_book(**measures):
    settings = {"valuation": {"history": 1, "draws": 20, "tail": measures.pop("tail", 1)}}
    return Portfolio(triangles=cells(**measures), cumulative=True, settings=settings).recommend()


def test_a_year_with_premium_and_nothing_paid_yet_is_reserved_from_the_premium():
    forecast = last_book(paid=[*STEADY[:-1], [0.0]], premium=[1400] * 6)
    assert by_origin(forecast)[-1] == pytest.approx(0.78 * 940, rel=0.15)


def test_methods_on_payments_do_not_water_down_a_large_case_reserve():
    incurred = [[950.0] * len(row) for row in STEADY]
    incurred[3][-1] += 5000
    assert by_origin(last_book(paid=STEADY, incurred=incurred, tail=None))[3] > 0.95 * (
        5950 - STEADY[3][-1]
    )


def test_a_penny_in_an_empty_old_year_moves_nothing():
    paid = [[[penny] * 8, [0.0] * 7, *STEADY] for penny in (0.0, 0.01)]
    without, with_penny = (last_book(paid=each, tail="fitted").total("total_paid") for each in paid)
    assert with_penny == pytest.approx(without, rel=1e-3)


def test_a_first_year_alone_is_reserved_at_its_case_reserves():
    forecast = last_book(paid=[[0, 0], [280]], incurred=[[0, 0], [1273]], tail=None)
    assert forecast.total("total_paid") == 993
    assert "stand_in" in [getattr(each, "code", "") for each in forecast.warnings]
