"""The published data sets, through `reserving init`'s own settings."""

import pytest

from reserving_lib import ChainLadder, Portfolio, backtest
from reserving_lib.intake.template import settings_template

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")


@pytest.fixture
def initialised(shared, tmp_path):
    def portfolio(name, **arguments):
        text, works = settings_template([str(shared / "data" / name / "*")], tmp_path)
        assert works
        (tmp_path / "reserving.toml").write_text(text, encoding="utf-8")
        return Portfolio(settings=tmp_path / "reserving.toml", **arguments)

    return portfolio


def next_year(portfolio, day, measure):
    forecast = ChainLadder().fit(portfolio.snapshot(day)).forecast(20)
    rows = backtest(forecast, portfolio.actuals(day)).set_index(["measure", "periods"])
    return rows.loc[(measure, forecast.periods.per_year), ["predicted", "actual"]].tolist()


def test_tsa(initialised):
    portfolio = initialised("tsa")
    # Counted with its repeated ids, the year has 946 reports: 15 are claims received a second time.
    assert next_year(portfolio, "2014-12-31", "ibnr_count") == pytest.approx([873, 946 - 15], abs=2)
    assert portfolio.facts.rows["claims"].read == 59_120


def test_lossrx(initialised):
    figures = next_year(initialised("lossrx"), "2018-12-31", "total_paid")
    assert figures == pytest.approx([6.29e6, 7.81e6], abs=5e3)


def test_antonio(initialised):
    snapshot = initialised("antonio", grain="year").snapshot("2020-12-31")
    assert round(ChainLadder().fit(snapshot).forecast(20).total("total_paid")) == 1_734_146


def test_fremarine_keeps_the_claims_with_missing_features(initialised):
    portfolio = initialised("fremarine", features=["ShipHull", "ShipPower"])
    assert len(portfolio.table("claims")) == 1274
    assert "(missing)" in portfolio.snapshot().features["ShipHull"].cat.categories
