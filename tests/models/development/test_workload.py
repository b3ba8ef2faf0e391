import numpy as np
import pandas as pd
import pytest

from reserving_lib import HierarchicalGLM, OccurrenceDevelopment, Portfolio, backtest_workload
from tests.models.development.test_development_models import yearly

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

MEASURES = ("open_claims", "closures", "payments")


@pytest.mark.parametrize("by_status", [True, False])
def test_the_actuals_count_open_claims_closures_and_paying_claims(by_status):
    rows = [
        ("reopens", 2010, 10.0, 0.0, "closed"),
        ("reopens", 2012, 0.0, 50.0, "open"),
        ("reopens", 2013, 20.0, 9.0, "open"),
        ("reopens", 2013, 30.0, 0.0, "closed"),
        ("pays closed", 2010, 10.0, 0.0, "closed"),
        ("pays closed", 2011, 5.0, 0.0, "closed"),
        ("recovers", 2010, 10.0, 90.0, "open"),
        ("recovers", 2011, -5.0, None, None),
        ("recovers", 2012, 0.0, 0.0, "closed"),
        ("stays", 2010, 0.0, 90.0, "open"),
        ("next year's", 2011, 7.0, 90.0, "open"),
    ]
    portfolio = yearly([(*row[:4], row[4] if by_status else None) for row in rows])
    actuals = portfolio.actuals("2010-12-31")
    changes, closures, payments = (
        actuals.array(f"rbns_{measure}", ("(all)",), 1).sum(axis=(0, 1)) for measure in MEASURES
    )
    assert changes.cumsum().tolist() == [2, 2, 1]
    assert (closures.tolist(), payments.tolist()) == ([0, 1, 1], [1, 0, 1])


def test_the_forecast_meets_known_chances_of_closing_and_paying():
    rng, rows = np.random.default_rng(0), []
    for claim in range(3000):
        first, life = 2010 + claim % 6, rng.geometric(0.4)
        for age in range(life + 1):
            status = "closed" if age == life else "open"
            rows.append((claim, first + age, 100.0 * (rng.random() < 0.5), None, status))
    portfolio = yearly(rows)
    snapshot = portfolio.snapshot("2015-12-31")
    forecast = HierarchicalGLM(paths=60).fit(snapshot).forecast(60)
    table = backtest_workload(forecast, portfolio.actuals("2015-12-31")).query("periods <= 2")

    at_start = snapshot.is_open.sum() * np.array([1, 0.6])
    for measure, chance in zip(MEASURES, (0.6, 0.4, 0.5), strict=True):
        rows = table[table["measure"] == measure]
        assert rows["expected"].to_numpy() == pytest.approx(chance * at_start, rel=0.1)
        assert rows["actual"].to_numpy() == pytest.approx(chance * at_start, rel=0.1)
    # No narrower than the binomial noise, and not much wider than that and the estimate's.
    width = (table["q95"] - table["q05"]).iloc[0] / (3.29 * np.sqrt(at_start[0] * 0.24))
    assert 0.8 < width < 2.5 and set(table["claims"]) == {"reported"}


def test_with_unreported_claims_the_segments_add_up_and_meet_a_count_in_pandas(demo):
    portfolio, day = Portfolio(**demo.tables, settings=demo.settings), "2021-12-31"
    forecast = OccurrenceDevelopment(paths=24).fit(portfolio.snapshot(day)).forecast(24)
    table = backtest_workload(forecast, portfolio.actuals(day)).query("periods <= 4")
    total, parts = (table[(table["segment"] == "(all)") == side] for side in (True, False))
    sums = parts.groupby(["measure", "periods"], sort=False)[["expected", "actual"]].sum()
    assert total[["expected", "actual"]].to_numpy() == pytest.approx(sums.to_numpy())

    later = portfolio.snapshot("2022-03-31")
    still_open = later.is_open[later.claims["accident_date"] <= pd.Timestamp(day)].sum()
    assert total.query("measure == 'open_claims'")["actual"].iloc[0] == still_open
    year = total.groupby("measure")[["expected", "actual"]].sum()
    assert year["expected"].to_numpy() == pytest.approx(year["actual"].to_numpy(), rel=0.2)
