"""Poisson draws by inversion, which for small means is quicker than NumPy's methods."""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats

LARGEST_MEAN = 40.0
_RECIPROCALS = 1 / np.arange(1.0, 129.0)  # a count beyond these has a probability below 1e-27


@njit(cache=True)
def poisson_quantiles(means: Floats, levels: Floats) -> Floats:
    """Each mean's quantile at its level, both (draws,); NaN for a mean above `LARGEST_MEAN`."""
    counts = np.full(len(means), np.nan)
    for at, mean in enumerate(means):
        if not mean <= LARGEST_MEAN:
            continue
        mass, count = np.exp(-mean), 0
        left = levels[at] - mass
        while left > 0 and count < len(_RECIPROCALS):
            mass *= mean * _RECIPROCALS[count]
            left -= mass
            count += 1
        counts[at] = count
    return counts
