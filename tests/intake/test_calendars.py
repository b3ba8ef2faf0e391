"""Dates and exposure whose periods are not those of the valuation."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import CapeCod, ChainLadder, InputError, Portfolio

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")


def book(days, steps=(100, 60, 20), copies=4):
    """Claims on each day that pay `steps` on it and on the following ones, as far as they go."""
    rows = [
        (f"{i}-{n}", day, day, days[i + j], amount)
        for i, day in enumerate(days)
        for n in range(copies)
        for j, amount in enumerate(steps[: len(days) - i])
    ]
    return pd.DataFrame(
        rows, columns=["claim_id", "accident_date", "report_date", "payment_date", "paid"]
    )


def daily(first="2020-01-01", last="2023-12-31"):
    days = pd.date_range(first, last)
    return pd.DataFrame({"accident_date": days, "report_date": days})


def test_dates_at_another_year_end_ask_for_it():
    claims = book([f"{year}-06-30" for year in range(2020, 2024)])
    with pytest.raises(InputError, match="Set year_end_month = 6"):
        Portfolio(claims)
    assert Portfolio(claims, year_end_month=6).snapshot().evaluation_date == date(2023, 6, 30)


def test_quarters_that_begin_in_february_ask_for_the_year_end():
    claims = book(["2022-11-01", "2023-02-01", "2023-05-01", "2023-08-01"], copies=6)
    with pytest.raises(InputError, match="year_end_month"):
        Portfolio(claims)
    assert Portfolio(claims, year_end_month=1).snapshot().evaluation_date == date(2023, 10, 31)


def test_half_years_named_by_their_first_day_are_valued_at_their_end():
    portfolio = Portfolio(book(["2022-01-01", "2022-07-01", "2023-01-01", "2023-07-01"], copies=6))
    forecast = ChainLadder().fit(portfolio.snapshot()).forecast(10)
    assert (portfolio.facts.grain, forecast.evaluation_date) == ("half-year", date(2023, 12, 31))
    assert forecast.total("total_paid") == pytest.approx(6 * (20 + 80))


def test_a_book_in_run_off_is_valued_where_its_data_end_with_a_warning():
    claims = book([f"{year}-12-31" for year in range(2015, 2020)], (100, 60, 20, 10, 5))
    portfolio = Portfolio(claims[claims["accident_date"] < "2018"])
    assert portfolio.snapshot().evaluation_date == date(2019, 12, 31)
    assert [finding.check for finding in portfolio.facts.findings] == ["accidents_go_on"]


def test_premium_before_a_late_first_accident_counts():
    claims = book(["2021-10-04", "2022-12-27", "2023-12-29"])
    exposure = pd.DataFrame({"year": [2021, 2022, 2023], "premium": 300})
    snapshot = Portfolio(claims, exposure=exposure, grain="year").snapshot()
    assert snapshot.earned("premium")[0] == pytest.approx([300] * 3)


def test_premium_before_a_large_book_s_extract_begins_does_not():
    exposure = pd.DataFrame({"year": range(2020, 2024), "premium": 366})
    snapshot = Portfolio(daily("2020-10-01"), exposure=exposure, grain="year").snapshot()
    assert snapshot.earned("premium")[0, 0] == pytest.approx(92)


@pytest.mark.parametrize(
    "periods",
    [
        {"period": [f"{year}-12-31" for year in range(2020, 2024)]},
        {"period": [f"{year}-01-01" for year in range(2020, 2024)]},
        {"calendar year": range(2020, 2024)},
    ],
)
def test_calendar_years_of_premium_are_split_over_fiscal_years(periods):
    exposure = pd.DataFrame(periods).assign(premium=[366, 730, 365, 365])
    portfolio = Portfolio(daily("2020-07-01"), exposure=exposure, grain="year", year_end_month=6)
    assert portfolio.snapshot("2022-06-30").earned("premium")[0, 0] == pytest.approx(184 + 2 * 181)


def test_a_running_exposure_period_takes_the_rate_of_the_last_and_says_so():
    exposure = pd.DataFrame({"year": range(2020, 2024), "premium": [366, 365, 365, 9999]})
    snapshot = Portfolio(daily(), exposure=exposure).snapshot("2023-06-30")
    assert snapshot.earned("premium")[0, -2:] == pytest.approx([90, 91])
    assert any(
        "from 2023-01-01 is taken" in w for w in CapeCod().fit(snapshot).forecast(10).warnings
    )


def test_premium_that_covers_part_of_an_accident_period_is_scaled_up():
    months = pd.date_range("2020-07-31", "2023-12-31", freq="ME")
    exposure = pd.DataFrame({"period": months, "premium": months.day})
    fit = CapeCod().fit(Portfolio(daily(), exposure=exposure, grain="year").snapshot())
    assert fit.state()["ibnr_count"]["(all)"]["rate"] == pytest.approx(np.ones(4))
    assert any("covers only some accidents of 2020-12-31" in w for w in fit.warnings)


def test_exposure_periods_of_mixed_length_are_refused():
    periods = ["2020-12-31", "2021-12-31", "2022-03-31", "2022-06-30", "2022-09-30"]
    with pytest.raises(InputError, match="one length of period"):
        Portfolio(daily(), exposure=pd.DataFrame({"period": periods, "premium": [4, 4, 1, 1, 1]}))


def test_accident_years_at_mid_year_are_6_18_and_30_months_old():
    claims = daily("2021-01-01")
    triangle = Portfolio(claims, grain="year").snapshot("2023-06-30").triangle("reported_count")
    np.testing.assert_array_equal(
        triangle.cumulative[0, :, :2], [[181, 365], [181, 365], [181, np.nan]]
    )


def test_an_extract_that_ends_in_a_month_s_last_week_can_be_valued_at_mid_year():
    assert Portfolio(daily(last="2023-06-26"), grain="year").facts.extracted == date(2023, 6, 30)
