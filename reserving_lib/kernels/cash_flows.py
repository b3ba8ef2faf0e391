"""Future payments from claim counts and payment rates, without an origin × delay × delay array.

Claims are (n origins, n reporting delays). Rates end in the axes (origin bands, reporting bands,
payment bands), and `bands` is (3, n): the band of each period on each of them. The rates' first
axis holds payments and, negative, recoveries. Nothing is paid past the triangle's last development.

An over-dispersed Poisson cell is φ times the points that a unit Poisson process puts in its mean
over φ. The cells are laid end to end, and `gap` is the way left to the next point: so only a cell
that comes out non-zero costs a random number. Draw d rests on refit d modulo the refits.
"""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats, Ints


@njit(cache=True, nogil=True)
def _spread(claims: Floats, rates: Floats, bands: Ints, i: int, future: Floats) -> float:
    """Fills `future` with origin i's payments by period, and returns the sum of their sizes."""
    size = len(claims)
    future[:] = 0.0
    for j in range(size):
        if claims[j] != 0.0:
            for k in range(max(size - i - j, 0), size - j):
                future[i + j + k - size] += claims[j] * rates[bands[0, i], bands[1, j], bands[2, k]]
    total = 0.0
    for period in range(i):
        total += abs(future[period])
    return total


@njit(cache=True, nogil=True)
def _add_draw(
    means: Floats,
    scale: float,
    dispersion: float,
    gap: float,
    outcomes: Floats,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Adds a draw around `scale` times each mean, with its sign. Returns their sum and the gap."""
    total, per_unit = 0.0, abs(scale) / dispersion
    for cell in range(len(means)):
        gap -= abs(means[cell]) * per_unit
        if gap < 0.0:
            amount = np.copysign(dispersion * (1 + rng.poisson(-gap)), scale * means[cell])
            outcomes[cell] += amount
            total += amount
            gap = rng.standard_exponential()
    return total, gap


@njit(cache=True, nogil=True)
def spread_payments(claims: Floats, rates: Floats, bands: Ints) -> Floats:
    """Claims × rates by origin and future period, (parts, n, n); the last column stays zero."""
    size = len(claims)
    future = np.zeros((len(rates), size, size))
    for part in range(len(rates)):
        for i in range(size):
            _spread(claims[i], rates[part], bands, i, future[part, i])
    return future


@njit(cache=True, nogil=True)
def draw_payments(
    claims: Floats,
    scales: Floats,
    rates: Floats,
    bands: Ints,
    dispersion: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Payments on given claims, which each draw multiplies by its `scales`, (draws, n).

    `rates` is (parts, refits, *bands). Returns the draws by period and by origin, and their means.
    """
    (draws, size), refits = scales.shape, rates.shape[1]
    by_period, by_origin, means = np.zeros((draws, size)), np.zeros((draws, size)), np.zeros(draws)
    future, gap = np.zeros(size), rng.standard_exponential()
    for part in range(len(rates)):
        for refit in range(refits):
            refitted = rates[part, refit]
            for i in range(size):
                points = _spread(claims[i], refitted, bands, i, future) / dispersion
                reserve = future.sum()
                for draw in range(refit, draws, refits):
                    scale = scales[draw, i]
                    means[draw] += scale * reserve
                    if abs(scale) * points <= gap:
                        gap -= abs(scale) * points
                        continue
                    paid, gap = _add_draw(future[:i], scale, dispersion, gap, by_period[draw], rng)
                    by_origin[draw, i] += paid
    return by_period, by_origin, means


@njit(cache=True, nogil=True)
def draw_unreported(
    frequencies: Floats,
    delay_band: Ints,
    exposure: Floats,
    known: Floats,
    claim_dispersion: float,
    rates: Floats,
    bands: Ints,
    costs: Floats,
    dispersion: float,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Future claims around `frequencies` × `exposure`, plus the `known` ones, and their payments.

    `frequencies` is (refits, n, delay bands), and `costs`, all that a claim is paid, is (refits,
    origin bands, n). Returns the draws by period and by origin, and each refit's mean: each with a
    first axis for whole claims and for payments.
    """
    refits, size = frequencies.shape[:2]
    by_period, by_origin = np.zeros((2, draws, size)), np.zeros((2, draws, size))
    means = np.zeros((2, refits))
    due, claims, future = np.zeros(size), np.zeros(size), np.zeros(size)
    gap = rng.standard_exponential()
    for i in range(1, size):
        first, any_known = size - i, known[i].any()
        for refit in range(refits):
            points = count = cost = 0.0
            for j in range(first, size):
                due[j] = frequencies[refit, i, delay_band[j]] * exposure[i, j]
                points += due[j]
                count += due[j] + known[i, j]
                cost += (due[j] + known[i, j]) * costs[refit, bands[0, i], j]
            points /= claim_dispersion
            means[0, refit] += count
            means[1, refit] += cost
            for draw in range(refit, draws, refits):
                if points <= gap and not any_known:
                    gap -= points
                    continue
                for j in range(first, size):
                    claims[j] = known[i, j]
                _, gap = _add_draw(due[first:], 1.0, claim_dispersion, gap, claims[first:], rng)
                # The running count is rounded up or down at random, which keeps every mean.
                left = rng.random()
                for j in range(first, size):
                    if claims[j] != 0.0:
                        whole = np.floor(left + claims[j])
                        left += claims[j] - whole
                        by_period[0, draw, j - first] += whole
                        by_origin[0, draw, i] += whole
                for part in range(len(rates)):
                    _spread(claims, rates[part, refit], bands, i, future)
                    paid, gap = _add_draw(future[:i], 1.0, dispersion, gap, by_period[1, draw], rng)
                    by_origin[1, draw, i] += paid
    return by_period, by_origin, means
