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
