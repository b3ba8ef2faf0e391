"""Books without chance, on which the chain ladder's error has one known cause."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from reserving_lib import Forecast, Portfolio, Recommender
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.settings import Settings
from reserving_lib.evaluation.walk import with_walk
from reserving_lib.models.parts.adjustments import with_judgement
from reserving_lib.runs.fits import fit_and_forecast

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
YEARS, CLAIMS = 8, 240


def walk_to_the_truth(change, **settings):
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
    if change == "reopened":
        again = ids[(settles == 6) & (number % 3 == 0)].assign(payment_date=day([7])[0], paid=0.0)
        claims.loc[again.index, "settlement_date"] = pd.NaT
        payments = pd.concat([payments, again.assign(case_reserve=1e-3)])
        payments["status"] = np.where(payments["case_reserve"] > 0, "open", "closed")
    book = Portfolio(claims, payments, grain="year", features=["slow"])
    snapshot, future = book.snapshot("2017-12-31"), np.zeros((1, YEARS, 20))
    later = settles >= YEARS
    np.add.at(future[0], (year[later], settles[later] - YEARS), cost[later])
    amounts = {"total_paid": future, "ibnr_count": 0 * future, "incurred_change": 0 * future}
    flows = {measure: Flows.certain(cells, 20, runs_off=True) for measure, cells in amounts.items()}
    truth = Forecast.of(snapshot, flows, {"price_index": pd.DataFrame({"level": prices})})
    settings = Settings(valuation={"draws": 20}, **settings)
    basis = Basis.of(settings, snapshot.evaluation_date)
    ladder = fit_and_forecast(settings, "chain_ladder", snapshot)[1]
    truth = with_judgement(truth, basis.judgement)
    fits = {"chain_ladder": ladder, "truth": replace(truth, model="truth")}
    booked = Recommender().recommend(fits, book.actuals("2017-12-31"))
    walk = with_walk(booked, fits, basis).table("reserve_walk")
    steps = walk.set_index("step")["amount"]
    assert steps["chain_ladder"] == pytest.approx(ladder.total("total_paid"))
    assert steps.sum() == pytest.approx(future.sum() * basis.judgement.scale)
    return steps.drop("chain_ladder") / steps["chain_ladder"]


@pytest.mark.parametrize("change", ["tail", "mix", "speed", "inflation", "case_reserves"])
def test_the_right_step_takes_most_of_one_change(change):
    steps = walk_to_the_truth(change)
    assert abs(steps.sum()) > 0.15
    assert steps[change] / steps.sum() == pytest.approx(1, abs=0.25)
    assert abs(steps[change]) > 2 * steps.drop(change).abs().sum()


@pytest.mark.parametrize("change", [None, "reopened"])
def test_no_step_moves_on_a_book_that_pays_as_it_did(change):
    assert walk_to_the_truth(change).abs().max() < 1e-3


def test_a_stated_inflation_that_the_model_does_not_share_shows_as_inflation():
    stated = {"past": dict.fromkeys(range(2011, 2018), 0.0), "future": {2018: 0.2}}
    steps = walk_to_the_truth(None, inflation=stated)
    assert steps["inflation"] < -0.2
    assert steps.drop("inflation").abs().max() < 1e-3


def test_a_judgement_on_both_reserves_is_not_taken_for_a_cause():
    steps = walk_to_the_truth("mix", judgement={"scale": 2.0, "reason": "prudence"})
    assert steps["mix"] / steps.sum() == pytest.approx(1, abs=0.25)
