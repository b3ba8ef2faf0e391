import numpy as np
import pandas as pd
import pytest

from reserving_lib import HierarchicalAggregate
from tests.models.development.test_development_models import yearly

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

SIZE = 5


def book(kinds_differ=False, recovered=0.0):
    """Claims whose chance of a payment and its size are products of year and development."""
    rng = np.random.default_rng(0)
    claim, age = np.divmod(np.arange(2500 * SIZE), SIZE)
    year, kind = claim % SIZE, claim % 2
    pays = rng.random(len(claim)) < (0.5 + 0.05 * year) * 0.7**age * (1 - 0.4 * kind * kinds_differ)
    size = rng.gamma(3, 100 * (1 + age) * 1.1**year * (1 + kind * kinds_differ))
    cells = pd.DataFrame({"claim": claim, "i": year, "j": age, "paid": size * pays, "n": pays})
    cells.loc[~pays & (age == 1), "paid"] = -recovered
    rows = [(c, 2010 + i + j, x, None, "open") for c, i, j, x, _ in cells.itertuples(index=False)]
    kinds = np.array(["a", "b"])[np.arange(2500) % 2]
    return yearly(rows, kind=kinds).snapshot("2014-12-31"), cells


@pytest.fixture(scope="module")
def plain():
    return book()


def test_it_agrees_with_two_glms_in_statsmodels(plain):
    formula, api = (pytest.importorskip(f"statsmodels.{m}") for m in ("formula.api", "api"))
    snapshot, cells = plain
    square = cells.groupby(["i", "j"], as_index=False)[["n", "paid"]].sum()
    past, future = (square[(square["i"] + square["j"] < SIZE) == side] for side in (True, False))
    poisson = api.families.Poisson()
    payments = formula.glm("n ~ C(i) + C(j)", past, family=poisson).fit().predict(future)
    sizes = formula.glm("paid ~ C(i) + C(j)", past, family=poisson, exposure=past["n"]).fit()
    reserves = sizes.predict(future, exposure=payments).groupby(future["i"]).sum()

    flow = HierarchicalAggregate(smooth=False).fit(snapshot).forecast(400).flows["rbns_paid"]
    assert flow.expected[0, 1:].sum(axis=1) == pytest.approx(reserves.to_numpy(), rel=1e-4)
    totals = flow.by_origin.sum(axis=(1, 2))
    assert totals.mean() == pytest.approx(reserves.sum(), rel=0.01)
    assert abs(future["paid"].sum() - reserves.sum()) < 3 * totals.std() < 0.25 * reserves.sum()


def test_recoveries_are_taken_off(plain):
    gross, net = (
        HierarchicalAggregate().fit(snapshot).forecast(2).total("rbns_paid")
        for snapshot in (plain[0], book(recovered=100.0)[0])
    )
    assert gross - net == pytest.approx(500 * 100 * (1 - 0.7 * 0.575), rel=0.1)


def test_the_test_prefers_the_individual_model_only_where_the_claims_differ(plain):
    alike, differing = (
        HierarchicalAggregate().fit(snapshot).individual_test().set_index("layer")["p_value"]
        for snapshot in (plain[0], book(kinds_differ=True)[0])
    )
    assert (alike > 0.01).all() and (differing < 0.01).all()
    assert list(alike.index) == ["payment", "size", "(all)"]
