"""Every count model's 90% range, against the known law of the unreported claims."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from reserving_lib import Portfolio
from reserving_lib.models import registry

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

SEGMENTS, DAYS, CLAIMS_A_DAY, MEAN_DELAY = 6, 1096, 0.8, 50.0
START, END = pd.Timestamp("2018-01-01"), pd.Timestamp("2020-12-31")
# On average a right range holds 90% of the law, and one half as wide 59%.
LEAST_HELD = 0.78
LAW = {"atoms": 1, "components": 2, "threshold": 300, "bandwidth": 100}
OPTIONS = {
    "collective_gbm": {"refits": 20, "splits": 1, "members": 1, "max_rounds": 3},
    "collective_nn": {"refits": 20, "splits": 1, "members": 1, "max_epochs": 3},
    "delay_bdegp": LAW,
    "delay_net": LAW | {"restarts": 1, "epochs": 2},
    "frequency_net": LAW | {"restarts": 1, "epochs": 2},
    "chain_ladder_net": {"epochs": 2},
}
# A new model is tested unless it is named here: as one that counts nothing, or by another model.
OTHERS = (
    *("bornhuetter_ferguson", "benktander", "clark", "berquist_sherman", "munich_chain_ladder"),
    *("incurred_chain_ladder", "incurred_cape_cod", "case_reserve_projection"),
    *("recent_chain_ladder", "additive", "incurred_additive", "case_reserves"),
    *("hierarchical_glm", "hierarchical_gbm", "hierarchical_aggregate", "occurrence_development"),
)


@pytest.fixture(scope="module")
def calm():
    """Independent segments, and the mean of each one's Poisson number of unreported claims."""
    rng = np.random.default_rng(0)
    count = rng.poisson(SEGMENTS * DAYS * CLAIMS_A_DAY)
    line, accident = rng.integers(SEGMENTS, size=count).astype(str), rng.integers(DAYS, size=count)
    report = accident + rng.exponential(MEAN_DELAY, count).astype(int)
    days = {"accident_date": accident, "report_date": report, "payment_date": report + 40}
    table = pd.DataFrame({name: START + pd.to_timedelta(day, "D") for name, day in days.items()})
    table = table.assign(
        claim_id=table.index, line=line, policy_id=line, paid=rng.gamma(2, 50, count)
    )
    policies = table[["policy_id", "line"]].drop_duplicates().assign(start_date=START, end_date=END)
    portfolio = Portfolio(
        table.drop(columns=["payment_date", "paid"]),
        table[["claim_id", "payment_date", "paid"]],
        policies=policies,
        segment="line",
        start=START,
    )
    return portfolio.snapshot(END), CLAIMS_A_DAY * np.exp(
        -np.arange(1, DAYS + 1) / MEAN_DELAY
    ).sum()


@pytest.mark.parametrize("name", [name for name in registry.MODELS if name not in OTHERS])
def test_the_range_holds_the_unreported_claims_and_half_of_it_would_not(name, calm):
    snapshot, mean = calm
    model = registry.create(name, OPTIONS.get(name))
    flow = model.fit(snapshot).forecast(200).flows["ibnr_count"]
    low, middle, high = np.quantile(flow.by_origin.sum(axis=2), [0.05, 0.5, 0.95], axis=0)

    def held(width):
        ends = (middle + width * (end - middle) for end in (low, high))
        return np.diff([stats.poisson.cdf(end, mean) for end in ends], axis=0).mean()

    assert held(0.5) < LEAST_HELD < held(1.0)
