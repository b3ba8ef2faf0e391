"""Development past the edge of a triangle."""

import numpy as np

from reserving_lib.domain.arrays import Floats

_PERIODS_AHEAD = 100


def fitted_tail(factors: Floats) -> float:
    """The product of the factors that follow, where factor − 1 decays exponentially.

    A line is fitted to log(factor − 1). Only factors above 1 have a logarithm, so the curve is
    scaled by their share of the later half of the triangle. The result is 1 where fewer than two
    are above 1, or where the curve does not even halve over the triangle.
    """
    excess = np.asarray(factors, dtype=float) - 1
    size, growing = len(excess), np.flatnonzero(excess > 1e-9)
    if len(growing) < 2:
        return 1.0
    slope, intercept = np.polyfit(growing, np.log(excess[growing]), 1)
    if slope * size > np.log(0.5):
        return 1.0
    share = np.sum(growing >= size // 2) / (size - size // 2)
    ahead = size + np.arange(max(_PERIODS_AHEAD, 3 * size))
    return float(np.prod(1 + share * np.exp(intercept + slope * ahead)))
