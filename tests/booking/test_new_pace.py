"""The count of unreported claims when reporting changes speed. The truth is the simulation's."""

import pandas as pd
import pytest

from reserving_lib import Portfolio, TimeChange
from reserving_lib.simulate import simulate_book

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

PLAIN = {"distribution": "lognormal", "weekday": False, "accident_day": False, "daily_days": 1}


def portfolio_of(name, size):
    book = simulate_book(name, size=size, years=5)
    book.settings["valuation"] |= {"history": 0, "draws": 50}
    models = {"use": ["chain_ladder", "cape_cod", "time_change"], "time_change": PLAIN}
    tables = {name: book.tables[name] for name in ("claims", "exposure")}
    return Portfolio(**tables, settings=book.settings | {"models": models}), book.truth


@pytest.mark.parametrize(
    ("name", "how"), [("reporting-faster", "lowers"), ("reporting-slower", "raises")]
)
def test_the_recommended_count_follows_a_new_pace_and_says_so(name, how):
    portfolio, truth = portfolio_of(name, 8)  # chance alone then moves the outcome by 3%
    forecast = portfolio.recommend()
    assert forecast.total("ibnr_count") == pytest.approx(truth["ibnr_count"], rel=0.12)
    assert f"{how} the number of unreported claims" in " ".join(forecast.warnings)


@pytest.mark.parametrize("name", ["volume-halved", "claims-halved-long-ago"])
def test_a_change_in_the_number_of_claims_is_no_new_pace(name):
    forecast = TimeChange(**PLAIN).fit(portfolio_of(name, 2)[0].snapshot()).forecast(10)
    assert abs(forecast.offered["new_pace"].sum()) < 0.05 * forecast.total("ibnr_count")


def test_a_quarterly_bordereau_is_no_new_pace():
    book = simulate_book("calm", size=2, years=4)
    claims = book.tables["claims"].drop(columns="settlement_date")
    claims.loc[::3, "report_date"] += pd.offsets.QuarterEnd(0)  # which leaves the truth as it is
    snapshot = Portfolio(claims, settings=book.settings).snapshot()
    forecast = TimeChange(**PLAIN).fit(snapshot).forecast(10)
    assert forecast.total("ibnr_count") == pytest.approx(book.truth["ibnr_count"], rel=0.25)
    assert "come in batches" in " ".join(forecast.warnings)
