import numpy as np
import pytest

from reserving_lib import ChainLadder, DoubleChainLadder
from tests.models.triangle_inputs import by_origin, from_cube

SEVERITY, PAYING = (100, 110, 130, 120), (0.5, 0.3, 0.2)


def exact(reporting):
    """A cube without noise, and its true future by (i, j, k)."""
    counts = {(i, j): n * (i + 1) for i in range(4) for j, n in enumerate(reporting)}
    paid = {
        (i, j, k): count * SEVERITY[i] * share
        for (i, j), count in counts.items()
        for k, share in enumerate(PAYING)
    }
    known = [{cell: v for cell, v in table.items() if sum(cell) < 4} for table in (counts, paid)]
    return known, {cell: v for cell, v in paid.items() if sum(cell) >= 4}


@pytest.mark.parametrize("reporting", [(8, 2), (1, 9)], ids=["quick", "slow and unstable"])
def test_it_recovers_the_true_rbns_and_ibnr(reporting):
    known, future = exact(reporting)
    forecast = DoubleChainLadder().fit(from_cube(*known)).forecast(10)
    rbns = sum(v for (i, j, _), v in future.items() if i + j < 4)
    assert forecast.total("rbns_paid") == pytest.approx(rbns)
    assert forecast.total("ibnr_paid") == pytest.approx(sum(future.values()) - rbns)
    assert any("unstable" in warning for warning in forecast.warnings) == (reporting == (1, 9))


def test_with_fitted_counts_its_total_is_the_chain_ladders():
    (counts, paid), _ = exact((8, 2))
    rng = np.random.default_rng(0)
    counts = {cell: count + int(rng.integers(3)) for cell, count in counts.items()}
    snapshot = from_cube(counts, {cell: v * rng.uniform(0.7, 1.3) for cell, v in paid.items()})
    double = DoubleChainLadder(rbns_counts="fitted", tail=1.05).fit(snapshot).forecast(10)
    single = ChainLadder(tail=1.05).fit(snapshot).forecast(10)
    assert by_origin(double) == pytest.approx(by_origin(single))
