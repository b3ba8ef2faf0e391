"""Books without chance, on which the chain ladder's error has one known cause."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from reserving_lib import ChainLadder, Forecast, Portfolio, Recommender
from reserving_lib.domain.flows import Flows

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
YEARS, CLAIMS = 8, 240


def walk_to_the_truth(change):
    """A claim pays once, on settling, and is reserved exactly. The model knows the future."""
    year, number = np.divmod(np.arange(YEARS * CLAIMS), CLAIMS)
    is_slow = number % 4 < np.where((year >= 5) & (change == "mix"), 3, 1)
    longest = np.where(is_slow, 14 if change == "tail" else 5, 2)
    settles = year + (number // 4 + 0.5) / (CLAIMS / 4) * longest
    if change == "speed":
        begun = np.maximum(year, 6)
        settles = np.where(settles > begun, begun + (settles - begun) / 1.5, settles)
    settles = settles.astype(int)
    prices = 1.2 ** (np.arange(40) - 5).clip(0) if change == "inflation" else np.ones(40)
    cost = 100.0 * prices[settles]
    if change == "case_reserves":
        cost[np.flatnonzero((year == 6) & (settles == 9))[0]] = 20_000

    def day(years):
        return pd.to_datetime([f"{2010 + each}-12-31" for each in years])

    claims = pd.DataFrame({"claim_id": np.arange(len(year)), "accident_date": day(year)})
    claims = claims.assign(report_date=day(year), settlement_date=day(settles), slow=is_slow * 1)
    ids = claims[["claim_id"]]
    opened = ids.assign(payment_date=day(year), paid=0.0, case_reserve=cost)[settles > year]
    payments = pd.concat([opened, ids.assign(payment_date=day(settles), paid=cost, case_reserve=0)])
    book = Portfolio(claims, payments, grain="year", features=["slow"])
    snapshot, future = book.snapshot("2017-12-31"), np.zeros((1, YEARS, 20))
    later = settles >= YEARS
    np.add.at(future[0], (year[later], settles[later] - YEARS), cost[later])
    amounts = {"total_paid": future, "ibnr_count": 0 * future, "incurred_change": 0 * future}
    flows = {measure: Flows.certain(cells, 20, runs_off=True) for measure, cells in amounts.items()}
    truth = Forecast.of(snapshot, flows, {"price_index": pd.DataFrame({"level": prices})})
    ladder = ChainLadder().fit(snapshot).forecast(20)
    fits = {"chain_ladder": ladder, "truth": replace(truth, model="truth")}
    walk = Recommender().recommend(fits, book.actuals("2017-12-31")).table("reserve_walk")
    steps = walk.set_index("step")["amount"]
    assert steps["chain_ladder"] == pytest.approx(ladder.total("total_paid"))
    assert steps.sum() == pytest.approx(future.sum())
    return steps.drop("chain_ladder") / steps["chain_ladder"]


@pytest.mark.parametrize("change", ["tail", "mix", "speed", "inflation", "case_reserves"])
def test_the_right_step_takes_most_of_one_change(change):
    steps = walk_to_the_truth(change)
    assert abs(steps.sum()) > 0.15
    assert steps[change] / steps.sum() == pytest.approx(1, abs=0.25)
    assert abs(steps[change]) > 2 * steps.drop(change).abs().sum()


def test_no_step_moves_on_a_book_that_has_not_changed():
    assert walk_to_the_truth(None).abs().max() < 1e-3
