"""Logarithms of the incomplete gamma and beta functions, finite where the functions underflow."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_PRECISION = 1e-16
_MOST_TERMS = 100_000


@njit(cache=True, error_model="numpy")
def gamma_tail_ratio(shape: float, z: float) -> float:
    """The gamma law's tail away from its mean, over z^shape · e^−z / Γ(shape).

    That is the lower tail for z < shape (DLMF 8.7.1) and else the upper (8.4.10 or 8.9.2).
    """
    total = term = 1.0
    if z < shape:
        for k in range(1, _MOST_TERMS):
            term *= z / (shape + k)
            total += term
            if term < _PRECISION * total:
                break
        return total / shape
    if shape == int(shape):
        for k in range(1, int(shape)):
            term *= (shape - k) / z
            total += term
        return total / z
    fraction = 0.0
    for k in range(200, 0, -1):
        fraction = k * (shape - k) / (z - shape + 2 * k + 1 + fraction)
    return 1 / (z - shape + 1 + fraction)


@njit(cache=True, error_model="numpy")
def log_far_gamma_tail(shape: Floats, z: Floats) -> Floats:
    """The log of the tail beyond z, on whichever side z lies far from the mean."""
    result = np.empty(len(z))
    for row in range(len(z)):
        front = shape[row] * math.log(z[row]) - z[row] - math.lgamma(shape[row])
        result[row] = front + math.log(gamma_tail_ratio(shape[row], z[row]))
    return result


@njit(cache=True, error_model="numpy")
def log_far_beta_tail(first: Floats, second: Floats, z: Floats) -> Floats:
    """log I_z(first, second) for z far below the mean (DLMF 8.17.22)."""
    result = np.empty(len(z))
    for row in range(len(z)):
        a, b, x = first[row], second[row], z[row]
        fraction = 1.0
        for k in range(200, 0, -1):
            fraction = 1 + k * (b - k) * x / ((a + 2 * k - 1) * (a + 2 * k)) / fraction
            odd = (a + k - 1) * (a + b + k - 1) * x / ((a + 2 * k - 2) * (a + 2 * k - 1))
            fraction = 1 - odd / fraction
        log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
        result[row] = a * math.log(x) + b * math.log1p(-x) - log_beta - math.log(a * fraction)
    return result
