"""Gamma and Poisson draws that cost little where, as in most cells, next to nothing is expected."""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats

_BY_INVERSION = 40.0  # the largest mean
_RECIPROCALS = 1 / np.arange(1.0, 129.0)  # a count beyond these has a probability below 1e-27


@njit(cache=True, error_model="numpy")
def to_gammas(means: Floats, variances: Floats, rng: np.random.Generator) -> None:
    """Replace each mean by a draw with these moments and its sign. A mean of zero stays zero."""
    for at in range(len(means)):
        mean, variance = means[at], variances[at]
        if not (variance > 1e-24 * mean**2 and abs(mean) > 1e-100):
            continue
        scale = variance / mean
        shape = mean / scale
        if shape < 1:
            # A gamma is one of the next shape times a uniform to the power 1 / shape.
            power = rng.standard_exponential() / shape
            if power > 30:
                means[at] = 0.0
                continue
            shape, scale = shape + 1, scale * np.exp(-power)
        means[at] = rng.standard_gamma(shape) * scale


@njit(cache=True, error_model="numpy")
def to_poissons(means: Floats, unit: float, rng: np.random.Generator) -> None:
    """Replace each mean m by unit · Poisson(|m| / unit), with the sign of m.

    Small means are laid end to end along one Poisson process, so only an event costs a draw.
    """
    wait, per_unit = rng.standard_exponential(), 1 / unit
    for at in range(len(means)):
        mean, count = abs(means[at]) * per_unit, 0
        if mean < 1:
            wait -= mean
            while wait < 0:
                wait += rng.standard_exponential()
                count += 1
        elif mean <= _BY_INVERSION:
            mass = np.exp(-mean)
            left = rng.random() - mass
            while left > 0 and count < len(_RECIPROCALS):
                mass *= mean * _RECIPROCALS[count]
                left -= mass
                count += 1
        elif mean < 1e15:
            count = rng.poisson(mean)
        else:
            continue
        means[at] = np.copysign(count * unit, means[at])


def gamma_draws(means: Floats, variances: Floats, rng: np.random.Generator) -> Floats:
    """As `to_gammas`, as a new array of any shape."""
    drawn = np.array(means, dtype=float, order="C")
    to_gammas(drawn.reshape(-1), np.broadcast_to(variances, drawn.shape).flatten(), rng)
    return drawn
