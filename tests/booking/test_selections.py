from datetime import date

import numpy as np
import pytest

from reserving_lib import ChainLadder, InputError, Portfolio, backtest
from reserving_lib.booking.selections import UNSELECTED
from reserving_lib.evaluation.movement import movement
from tests.models.triangle_inputs import cells, segments

ROWS = [[100, 150, 180, 189], [110, 176, 200], [120, 170], [130]]
DAY = date(2003, 12, 31)


@pytest.fixture(scope="module")
def book():
    table = cells(paid=ROWS, premium=[250, 260, 270, 400])
    triangles = segments(a=table, b=table.assign(paid=2 * table["paid"]))
    return Portfolio(triangles=triangles, settings={"valuation": {"history": 0, "draws": 200}})


def recommend(book, *selections, as_of=None):
    entries = [{"on": DAY, "reason": "seen in the files"} | each for each in selections]
    book.settings = type(book.settings)(**book.settings.model_dump() | {"selection": entries})
    return book.recommend(as_of)


def reserves(forecast):
    return forecast.flows["total_paid"].expected.sum(axis=2)


@pytest.mark.parametrize(
    ("choice", "reserve"),
    [
        ({"ultimate": 330}, 200),
        ({"loss_ratio": 0.7}, 150),
        ({"weights": {"chain_ladder": 2}}, 130 * (496 / 330 * 380 / 326 * 1.05 - 1)),
    ],
)
def test_a_selection_sets_its_cells_and_no_other(book, choice, reserve):
    plain, chosen = (
        recommend(book),
        recommend(book, {"segment": "A", "accident_years": [2003]} | choice),
    )
    expected = reserves(plain)
    expected[0, 3] = reserve
    np.testing.assert_allclose(reserves(chosen), expected)
    flow, before = chosen.flows["total_paid"], plain.flows["total_paid"]
    np.testing.assert_allclose(flow.by_origin[:, :, :3], before.by_origin[:, :, :3], atol=1e-9)
    np.testing.assert_allclose(flow.by_origin.sum(axis=2), flow.by_period.sum(axis=2))


def test_it_flows_through_to_cash_flows_range_and_provisions(book):
    plain, chosen = recommend(book), recommend(book, {"add": 100})
    for table, column in (("cash_flows", "expected"), ("provisions", "undiscounted")):
        sums = [
            each.table(table).query("segment != '(all)'")[column].sum() for each in (plain, chosen)
        ]
        assert sums[1] == pytest.approx(sums[0] + 100)
    assert chosen.reserves()["q95"].iloc[-1] > plain.reserves()["q95"].iloc[-1] + 100
    (row,) = chosen.table("selections").to_dict("records")
    assert (row["after"] - row["before"], row["reason"]) == (
        pytest.approx(100),
        "seen in the files",
    )


def test_a_year_without_a_reserve_can_be_given_one(book):
    chosen = recommend(book, {"segment": "a", "accident_years": 2000, "add": 15})
    assert reserves(chosen)[0, 0] == pytest.approx(15)


def test_adding_to_a_reserve_near_zero_does_not_multiply_its_spread():
    rows = [[1000, 1500, 1600, 1650, 1650], [1100, 1700, 1800, 1750.1], [1200, 1750, 1900]]
    settings = {"valuation": {"history": 0, "draws": 200}, "models": {"use": ["chain_ladder"]}}
    book = Portfolio(triangles=cells(paid=[*rows, [1300, 2000], [1250]]), settings=settings)
    chosen = recommend(book, {"on": date(2004, 12, 31), "accident_years": 2002, "add": 100})
    after, before = (
        each.flows["total_paid"].by_period.sum(axis=(1, 2)) for each in (chosen, chosen.unselected)
    )
    assert after.std() == pytest.approx(before.std())
    assert after.mean() == pytest.approx(before.mean() + 100, abs=20)


@pytest.mark.parametrize("dust", [0, 1e-10, 0.5])
def test_a_trifling_reserve_does_not_steer_what_is_added(dust):
    rows = [[300, 300, 300, 300 + dust], [100, 100, 100], [0, 0], [0]]
    settings = {"valuation": {"history": 0, "draws": 50}, "models": {"use": ["chain_ladder"]}}
    book = Portfolio(triangles=cells(paid=rows), cumulative=True, settings=settings)
    flow = recommend(book, {"add": 10_000}).flows["total_paid"]

    assert flow.expected[0, :, 0] == pytest.approx([7500, 2500, 0, 0], abs=5)
    assert flow.by_period.sum(axis=(1, 2)).std() < 5


def test_an_amount_for_unreported_claims_leaves_the_known_ones_alone(demo, book):
    valuation = demo.settings["valuation"] | {"history": 0, "draws": 100}
    settings = demo.settings | {"valuation": valuation, "models": {"use": ["double_chain_ladder"]}}
    claims, day = Portfolio(**demo.tables, settings=settings), date(2021, 12, 31)
    selection = {"on": day, "add": 30_000, "unreported": True}
    chosen = recommend(claims, selection, as_of=day)

    for measure, added in (("ibnr_paid", 30_000), ("rbns_paid", 0), ("total_paid", 30_000)):
        assert chosen.total(measure) == pytest.approx(chosen.unselected.total(measure) + added)
    known, before = (each.flows["rbns_paid"].by_origin for each in (chosen, chosen.unselected))
    np.testing.assert_allclose(known, before, atol=1e-6)
    with pytest.raises(InputError, match="holds only"):
        recommend(claims, selection | {"add": 29_999 - chosen.total("ibnr_paid")}, as_of=day)
    with pytest.raises(InputError, match="no model here tells"):
        recommend(book, {"add": 1, "unreported": True})


def test_a_reserve_taken_to_zero_keeps_no_spread(book):
    chosen = recommend(book, {"add": -recommend(book).total("total_paid") * (1 + 1e-13)})
    assert np.abs(chosen.flows["total_paid"].by_origin).max() < 1e-6


def test_it_holds_at_its_date_only_lapses_aloud_and_is_a_cause_of_its_own(book):
    earlier = {"on": date(2002, 12, 31), "accident_years": [2002], "add": 50}
    then, now = recommend(book, earlier, as_of="2002-12-31"), recommend(book, earlier)

    assert any("has lapsed: seen in the files" in warning for warning in now.warnings)
    assert now.total("total_paid") == recommend(book).total("total_paid")
    causes = movement(then, now).groupby("cause")["amount"].sum()
    assert causes["judgement"] == pytest.approx(-50)
    assert causes.sum() == pytest.approx(
        now.ultimates()["ultimate"].sum() - then.ultimates()["ultimate"].sum()
    )
    scored = (
        backtest(then, book.actuals("2002-12-31")).query("segment == '(all)'").set_index("model")
    )
    assert scored["predicted"]["recommended"] > scored["predicted"][UNSELECTED] + 10


@pytest.mark.parametrize(
    ("selections", "message"),
    [
        ([{"segment": "c", "add": 1}], "no such segment"),
        ([{"accident_years": [2003, 2004], "add": 1}], "no accident year 2004"),
        (
            [{"segment": "a", "add": 1}, {"accident_years": [2001], "add": 1}],
            "overlaps the selection for a",
        ),
        ([{"weights": {"clark": 1}}], "clark is not among the models"),
        ([{"accident_years": [2002], "ultimate": 100}], "510 is already paid"),
        ([{"add": 1, "ultimate": 5}], "exactly one of"),
        ([{"add": 1, "reason": " "}], "needs a reason"),
        ([{"add": 1, "on": date(2003, 12, 30)}], "no evaluation date"),
    ],
)
def test_a_selection_that_cannot_hold_is_an_error(book, selections, message):
    with pytest.raises(InputError, match=message):
        recommend(book, *selections)


def test_a_single_model_is_not_touched(book):
    recommend(book, {"add": 100})
    assert ChainLadder().fit(book.snapshot()).forecast(10).unselected is None
