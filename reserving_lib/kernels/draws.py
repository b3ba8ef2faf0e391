"""Gamma and Poisson draws that cost little where, as in most cells, next to nothing is expected."""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats

_AT_ONCE = 1024
_BY_INVERSION = 40.0  # the largest mean
_RECIPROCALS = 1 / np.arange(1.0, 129.0)  # a count beyond these has a probability below 1e-27


@njit(inline="always")
def _gamma(d: float, c: float, rng: np.random.Generator) -> float:
    """Of shape d + 1/3, with c = 1/√(9d): Marsaglia and Tsang (2000), draw for draw as NumPy's."""
    while True:
        x = rng.standard_normal()
        root = 1 + c * x
        if root > 0:
            v, u, square = root * root * root, rng.random(), x * x
            # The last test decides. The first is a sharper bound on it than the paper's second.
            if (
                square * square < 108 * d * min(root, 1.0) * (0.999 - u)
                or u < 1 - 0.0331 * square * square
                or np.log(u) < 0.5 * x * x + d * (1 - v + np.log(v))
            ):
                return d * v


@njit(cache=True, error_model="numpy")
def to_gammas(means: Floats, variances: Floats, rng: np.random.Generator) -> None:
    """Replace each mean by a draw with these moments and its sign. A mean of zero stays zero.

    Only one loop takes random numbers. All else is kept out of it, in loops that have no branches.
    """
    shapes, scales, slopes, powers = np.empty((4, min(len(means), _AT_ONCE)))
    places = np.empty(len(shapes), np.uint32)
    for first in range(0, len(means), _AT_ONCE):
        own, spreads, count = means[first : first + _AT_ONCE], variances[first:], 0
        for at in range(len(own)):
            scales[at] = spreads[at] / own[at]
            shapes[at] = shape = own[at] / scales[at]
            slopes[at] = 1 / np.sqrt(9 * (shape + (shape < 1) - 1 / 3))
        for at in range(len(own)):
            places[count] = at
            count += (spreads[at] > 1e-24 * own[at] ** 2) & (abs(own[at]) > 1e-100)
        small = 0
        for place in range(count):
            at = places[place]
            shape, slope = shapes[at], slopes[at]
            if shape == 1:
                own[at] = rng.standard_exponential() * scales[at]
                continue
            if shape < 1:
                # A gamma is one of the next shape times a uniform to the power 1 / shape.
                wait = rng.standard_exponential()
                if wait > 30 * shape:
                    own[at] = 0.0
                    continue
                powers[small], places[small] = wait / shape, at
                shape, small = shape + 1, small + 1
            shapes[at] = _gamma(shape - 1 / 3, slope, rng)
            own[at] = shapes[at] * scales[at]
        for place in range(small):
            at = places[place]
            own[at] = shapes[at] * (scales[at] * np.exp(-powers[place]))


@njit(cache=True, fastmath={"reassoc"})
def total_size(values: Floats) -> float:
    total = 0.0
    for at in range(len(values)):
        total += abs(values[at])
    return total


@njit(cache=True, error_model="numpy")
def to_poissons(means: Floats, unit: float, rng: np.random.Generator) -> None:
    """Replace each mean m by unit · Poisson(|m| / unit), with the sign of m.

    Small means are laid end to end along one Poisson process, so only an event costs a draw.
    """
    wait, per_unit = rng.standard_exponential(), 1 / unit
    if total_size(means) * per_unit < min(wait, 1.0):
        for at in range(len(means)):
            means[at] = 0.0
        return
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


@njit(cache=True, error_model="numpy")
def fill_poissons(values: Floats, mean: float, unit: float, rng: np.random.Generator) -> None:
    """As `to_poissons` where all have one mean, so that it can leap from event to event."""
    rate = abs(mean) * (1 / unit)
    for at in range(len(values)):
        values[at] = 0.0 if rate < 1 else mean
    if not rate < 1:
        to_poissons(values, unit, rng)
        return
    position = rng.standard_exponential() / rate
    while position < len(values):
        values[int(position)] += 1.0
        position += rng.standard_exponential() / rate
    for at in range(len(values)):
        values[at] *= np.copysign(unit, mean)


@njit(cache=True)
def normals(rows: int, columns: int, rng: np.random.Generator) -> Floats:
    """The same as `rng.standard_normal((rows, columns))`, in a third of the time."""
    drawn = np.empty((rows, columns))
    for row in range(rows):
        for column in range(columns):
            drawn[row, column] = rng.standard_normal()
    return drawn


def gamma_draws(means: Floats, variances: Floats, rng: np.random.Generator) -> Floats:
    """As `to_gammas`, as a new array of any shape."""
    drawn = np.array(means, dtype=float, order="C")
    to_gammas(drawn.reshape(-1), np.broadcast_to(variances, drawn.shape).flatten(), rng)
    return drawn
