import numpy as np
import pandas as pd
import pytest

from reserving_lib import Portfolio
from reserving_lib.models import registry

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

COST = {"home": 100.0, "motor": 300.0}
MODELS = [
    ("collective_glm", {}),
    ("collective_glm", {"counts": "chain_ladder"}),
    ("double_chain_ladder", {}),
]


@pytest.fixture(scope="module")
def portfolio():
    """Every claim is paid its line's cost when reported. Motor has 150 more just after 2004."""
    rng = np.random.default_rng(0)
    accident = np.datetime64("2000-01-01") + rng.integers(0, 1827, 4000)
    report = accident + np.minimum(rng.exponential(120, 4000), 700).astype(int)
    claims = pd.DataFrame(
        {
            "claim_id": np.arange(4150),
            "accident_date": np.append(accident, [np.datetime64("2004-12-30")] * 150),
            "report_date": np.append(report, [np.datetime64("2005-01-03")] * 150),
            "line": np.append(rng.choice(list(COST), 4000), ["motor"] * 150),
        }
    )
    payments = claims[["claim_id"]].assign(
        payment_date=claims["report_date"], paid=claims["line"].map(COST)
    )
    return Portfolio(claims, payments, segment="line", grain="year")


@pytest.mark.parametrize(("name", "options"), MODELS)
@pytest.mark.parametrize("lag_days", [0, 20, 366])
def test_ibnr_is_paid_on_the_claims_that_are_counted(portfolio, name, options, lag_days):
    snapshot = portfolio.snapshot("2004-12-31", lag_days=lag_days)
    flows = registry.create(name, options).fit(snapshot).forecast(400).flows
    counts, paid = flows["ibnr_count"].expected, flows["ibnr_paid"]
    assert (counts[1].sum() > counts[0].sum() + 100) == (lag_days > 0)
    assert paid.expected == pytest.approx(counts * [[[100]], [[300]]], rel=2e-3, abs=1)
    drawn = paid.by_origin.sum(axis=2)
    assert drawn.mean(axis=0) == pytest.approx(paid.expected.sum(axis=(1, 2)), rel=0.03)
    total = flows["rbns_paid"].expected + paid.expected
    assert flows["total_paid"].expected == pytest.approx(total)


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_claims_seen_in_the_lag_add_no_error_of_their_number(portfolio, name, options):
    """That error is half of the double chain ladder's variance here, and all of the others'."""
    model = registry.create(name, options)
    unseen, seen = (
        model.fit(portfolio.snapshot("2003-12-31", lag_days=days)).forecast(2000).flows["ibnr_paid"]
        for days in (0, 366)
    )
    assert seen.errors.process_sd[-1] < 0.8 * unseen.errors.process_sd[-1]
    if "counts" not in options:  # a named model's draws are its own
        both = np.hypot(seen.errors.process_sd[-1], seen.errors.estimation_sd[-1])
        assert seen.by_origin.sum(axis=(1, 2)).std() == pytest.approx(both, rel=0.1)
