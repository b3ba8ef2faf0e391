"""Simulated claims with a known run-off, for choosing and checking the collective models."""

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Days, Floats

FIRST_YEAR = 2000
# Yearly changes: of the delay between a claim's payments, and of prices; and how many years of a
# claim's life the first of them acts on.
SCENARIOS = {
    "steady": (0.0, 0.0, np.inf),
    "inflation": (0.0, 0.05, np.inf),
    "slowing": (0.02, 0.02, np.inf),
    "quickening": (-0.02, 0.02, np.inf),
    "slowing at first": (0.02, 0.02, 2.0),
    "quickening at first": (-0.02, 0.02, 2.0),
}


def simulate(
    scenario: str, claims_a_year: int, years: int, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Claims and payments, run off in full. Late reports cost more and are paid more slowly."""
    slowing, inflation, reach = SCENARIOS[scenario]
    rng = np.random.default_rng(seed)
    count = rng.poisson(claims_a_year * years)
    accident = rng.uniform(0, years, count)
    delay = rng.lognormal(-3.0, 1.3, count)
    claim = np.repeat(np.arange(count), rng.geometric(0.55, count) * (rng.random(count) > 0.15))
    pace = rng.lognormal(-1.3, 0.7, count) * (1 + delay) ** 0.5
    waited = pd.Series(rng.exponential(pace[claim])).groupby(claim).cumsum().to_numpy()
    stretch = ((1 + slowing) ** accident)[claim]
    # Within a finite reach the change bends time, and leaves every later payment where it was.
    waited = waited * stretch ** np.maximum(1 - waited / reach, 0.0)
    paid_at = (accident + delay)[claim] + waited
    size = (rng.lognormal(6.0, 0.8, count) * (1 + delay) ** 0.3)[claim] * (1 + waited) ** 0.5
    paid = size * rng.gamma(2.0, 0.5, len(claim)) * (1 + inflation) ** np.minimum(paid_at, 50)
    claims = {
        "claim_id": np.arange(count),
        "accident_date": _dates(accident),
        "report_date": _dates(accident + delay),
    }
    payments = {"claim_id": claim, "payment_date": _dates(paid_at), "paid": paid.round(2)}
    return pd.DataFrame(claims), pd.DataFrame(payments)


def _dates(years: Floats) -> Days:
    days = (np.minimum(years, 60) * 365.25).astype(int)
    return (np.datetime64(f"{FIRST_YEAR}-01-01") + days).astype("M8[s]")
