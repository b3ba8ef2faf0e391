"""Futures of a triangle with Mack's moments."""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats, Ints


@njit(cache=True)
def _gamma(mean: float, variance: float, rng: np.random.Generator) -> float:
    """A draw with these moments and the mean's sign; a mean of zero stays zero."""
    if not (variance > 1e-24 * mean**2 and abs(mean) > 1e-100):
        return mean
    scale = variance / mean
    return rng.standard_gamma(mean / scale) * scale


@njit(cache=True)
def gamma_draws(means: Floats, variances: Floats, rng: np.random.Generator) -> Floats:
    """As `_gamma`, for arrays of shape (values,)."""
    drawn = np.empty(len(means))
    for at in range(len(means)):
        drawn[at] = _gamma(means[at], variances[at], rng)
    return drawn


@njit(cache=True)
def mack_futures(
    latest: Floats,
    known: Ints,
    ages: Ints,
    factors: Floats,
    floors: Floats,
    sigma2: Floats,
    factor_variance: Floats,
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """Increments by future period, (draws, origins, developments); the last is the tail.

    `latest`, its development `known` and `ages` are (origins,), and the others (developments,).
    A factor's excess over its floor is gamma, and so is each step's.
    """
    size = len(factors)
    future = np.zeros((draws, len(latest), size))
    excess = np.empty(size)
    for draw in range(draws):
        for step in range(size):
            excess[step] = _gamma(factors[step] - floors[step], factor_variance[step], rng)
        for origin in range(len(latest)):
            amount = latest[origin]
            for step in range(known[origin], size):
                above = _gamma(excess[step] * amount, sigma2[step] * abs(amount), rng)
                increment = above + (floors[step] - 1) * amount
                period = size - 1 if step == size - 1 else max(step - ages[origin], 0)
                future[draw, origin, period] += increment
                amount += increment
    return future
