from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from reserving_lib import ChainLadder, InputError, Portfolio

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
DAY = "2021-12-31"


def steady(storm=0):
    """Ten accidents a month. Each is reported a month on, and paid 100 a month after that."""
    months = np.append(np.repeat(np.arange(40), 10), np.full(storm, 36))

    def ends(lag):
        return (np.datetime64("2019-02") + months + lag).astype("M8[D]") - 1

    claims = pd.DataFrame({"claim_id": np.arange(len(months)), "accident_date": ends(0)})
    payments = claims[["claim_id"]].assign(payment_date=ends(2), paid=100.0)
    return Portfolio(claims.assign(report_date=ends(1)), payments, grain="quarter")


def rolled(book, day):
    forecast = ChainLadder().fit(book.snapshot(DAY)).forecast(50)
    return book.nowcast(forecast, day).set_index("measure")


@pytest.mark.parametrize(("day", "paid"), [("2022-01-31", 1000), ("2022-04-30", 2000)])
def test_a_steady_book_rolls_forward_to_what_is_truly_left(day, paid):
    """Pro rata would expect a third of the ten reports by the end of January."""
    table = rolled(steady(), day)
    assert table["expected"].to_dict() == pytest.approx(
        {"ibnr_count": 10, "total_paid": paid}, 0.03
    )
    assert table["actual"].to_dict() == {"ibnr_count": 10, "total_paid": paid}
    assert table["nowcast"].to_dict() == pytest.approx({"ibnr_count": 10, "total_paid": 2000}, 0.05)
    assert table.eval("low <= actual <= high").all()


def test_a_surge_of_new_claims_raises_the_reserve():
    reserve = rolled(steady(storm=40), "2022-02-28").loc["total_paid", "nowcast"]
    assert reserve > 2000 + 40 * 100


def test_the_reserve_is_todays_case_reserves_and_the_ibnr_that_is_left(portfolio):
    forecast = ChainLadder().fit(portfolio.snapshot(DAY)).forecast(50)
    table = portfolio.nowcast(forecast, "2022-02-28").query("segment != '(all)'")
    left = table.pivot(index="segment", columns="measure", values="nowcast")
    today = portfolio.snapshot("2022-02-28")
    standing = (today.to_date("incurred") - today.to_date("paid")).sum(axis=1)
    assert (left["total_paid"] - left["incurred_change"]).to_numpy() == pytest.approx(standing)

    same_day = portfolio.nowcast(forecast, DAY)
    assert same_day["nowcast"].to_numpy() == pytest.approx(same_day["opening"].to_numpy())
    with pytest.raises(InputError, match="cannot be rolled back"):
        portfolio.nowcast(forecast, "2021-11-30")
    with pytest.raises(InputError, match="outside the data"):
        portfolio.nowcast(forecast, "2121-11-30")


@pytest.mark.parametrize(
    ("reserve", "status", "left"),
    [(2100, "open", 5100), (9000, "open", 9000), (0, "closed", 0)],
)
def test_what_was_selected_for_a_claim_is_not_counted_again_in_its_case_reserve(
    reserve, status, left
):
    """Every other claim is settled in its own quarter, so this one is the whole reserve."""
    days = pd.date_range("2020-01-15", "2022-02-15", freq="7D")
    claims = pd.DataFrame({"claim_id": days.strftime("c%F"), "accident_date": days})
    rows = claims[["claim_id"]].assign(payment_date=days, paid=100, case_reserve=0, status="closed")
    rows.loc[100, ["paid", "case_reserve", "status"]] = 0, 100, "open"
    rows.loc[999] = rows.loc[100, "claim_id"], pd.Timestamp("2022-01-20"), 0, reserve, status
    selection = {"on": DAY, "claim": rows.loc[100, "claim_id"], "add": 5000, "reason": "a writ"}
    settings = {
        "valuation": {"grain": "quarter", "history": 0, "draws": 20},
        "models": {"use": ["incurred_chain_ladder"]},
        "selection": [selection],
    }
    book = Portfolio(claims.assign(report_date=days), rows, settings=settings)
    table = book.nowcast(book.recommend(DAY)).set_index("measure")
    assert table.eval("nowcast - new_accidents")["total_paid"] == pytest.approx(left)


def test_a_segment_that_was_not_forecast_is_not_rolled_as_nothing(portfolio):
    forecast = ChainLadder().fit(portfolio.snapshot(DAY)).forecast(20)
    forecast = replace(forecast, skipped={"total_paid": {"motor": "too thin"}})
    table = portfolio.nowcast(forecast, "2022-02-28").set_index(["measure", "segment"])
    assert set(table.index[table["nowcast"].isna()]) == {
        (measure, segment)
        for measure in ("total_paid", "incurred_change")
        for segment in ("motor", "(all)")
    }
    assert table["actual"].notna().all()


def test_dates_by_the_month_are_rolled_only_to_a_months_end():
    with pytest.raises(InputError, match="Take 2021-12-31 or 2022-01-31"):
        rolled(steady(), "2022-01-15")
