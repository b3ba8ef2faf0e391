"""Draws of a triangle's future, summed by period and by origin as they are made.

Draws run along the last axis. `known` is the development of each origin's latest amount and `ages`
that at the evaluation date, both (origins,). Step j leads from development j to j + 1, and the last
is the tail. A future has n + origins + n rows for n steps: the sums by period without the last
origin, the sums by origin, and the last origin's own periods, which may yet have to be cut down.
"""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Bools, Floats, Ints
from reserving_lib.kernels.draws import fill_poissons, to_gammas, to_poissons


@njit(cache=True)
def _add(total: Floats, values: Floats) -> None:
    for at in range(len(values)):
        total[at] += values[at]


@njit(cache=True)
def _period(step: int, age: int, steps: int) -> int:
    return steps - 1 if step == steps - 1 else max(step - age, 0)


@njit(cache=True)
def _record(future: Floats, amounts: Floats, origin: int, step: int, ages: Ints) -> None:
    steps = (len(future) - len(ages)) // 2
    period = _period(step, ages[origin], steps)
    _add(future[steps + origin], amounts)
    _add(future[period if origin < len(ages) - 1 else steps + len(ages) + period], amounts)


@njit(cache=True)
def _to_whole(amounts: Floats, fractions: Floats) -> None:
    """Round down, carrying the fractions on. If those start uniform, every mean is kept."""
    for at in range(len(amounts)):
        running = fractions[at] + amounts[at]
        amounts[at] = np.floor(running)
        fractions[at] = running - amounts[at]


@njit(cache=True)
def mack_futures(
    latest: Floats,
    known: Ints,
    ages: Ints,
    excess: Floats,
    floors: Floats,
    sigma2: Floats,
    fractions: Floats,
    rng: np.random.Generator,
) -> Floats:
    """`excess` (steps, draws) is each factor's over its floor, and each step's is gamma around it.

    The origins that have a row of `fractions` come in whole numbers.
    """
    steps, draws = excess.shape
    future = np.zeros((2 * steps + len(latest), draws))
    amounts, moves, variances = np.empty(draws), np.empty(draws), np.empty(draws)
    moving = [sigma2[j] > 0 or (excess[j] != 1 - floors[j]).any() for j in range(steps)]
    for origin in range(len(latest)):
        amounts[:] = latest[origin]
        for step in range(known[origin], steps if latest[origin] else 0):
            if not moving[step]:
                continue
            for at in range(draws):
                moves[at] = excess[step, at] * amounts[at]
                variances[at] = sigma2[step] * abs(amounts[at])
            to_gammas(moves, variances, rng)
            for at in range(draws):
                moves[at] += (floors[step] - 1) * amounts[at]
                amounts[at] += moves[at]
            if origin < len(fractions):
                _to_whole(moves, fractions[origin])
            _record(future, moves, origin, step, ages)
    return future


@njit(cache=True)
def odp_futures(
    ultimates: Floats,
    shares: Floats,
    known: Ints,
    ages: Ints,
    dispersion: float,
    fractions: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Over-dispersed Poisson around `ultimates` (origins, draws) × `shares` (steps, draws)."""
    steps, draws = shares.shape
    future, moves = np.zeros((2 * steps + len(ages), draws)), np.empty(draws)
    for step in range(steps):
        for origin in range(len(ages) if shares[step].any() else 0):
            if known[origin] > step:
                continue
            for at in range(draws):
                moves[at] = ultimates[origin, at] * shares[step, at]
            to_poissons(moves, dispersion, rng)
            if origin < len(fractions):
                _to_whole(moves, fractions[origin])
            _record(future, moves, origin, step, ages)
    return future


@njit(cache=True)
def odp_pasts(
    means: Floats,
    drawn: Bools,
    links: Bools,
    dispersion: float,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Triangles of increments whose `drawn` cells vary around their means.

    Returns each origin's latest amount, and each step's volume and growth over its `links`.
    """
    origins, size = means.shape
    latest, moves = np.zeros((origins, draws)), np.empty(draws)
    volume, growth = np.zeros((size - 1, draws)), np.zeros((size - 1, draws))
    for origin in range(origins):
        for development in range(size):
            linked = development > 0 and links[origin, development - 1]
            if linked:
                _add(volume[development - 1], latest[origin])
            if means[origin, development] == 0:
                continue
            if drawn[origin, development]:
                fill_poissons(moves, means[origin, development], dispersion, rng)
            else:
                moves[:] = means[origin, development]
            _add(latest[origin], moves)
            if linked:
                _add(growth[development - 1], moves)
    return latest, volume, growth


@njit(cache=True)
def case_reserve_futures(
    case: Floats,
    allowance: Floats,
    known: Ints,
    ages: Ints,
    rates: Floats,
    variance: Floats,
    negligible: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """The futures of payments and of the change in incurred, and the first draw's cells of both.

    A step's payment and closing case reserve are gamma, with `rates` (2, steps to the edge, draws)
    and `variance` (2, steps to the edge) per unit of the opening reserve plus its `allowance`
    (origins, steps). What stands at the edge is the tail.
    """
    (origins, steps), (_, edge, draws) = allowance.shape, rates.shape
    futures, cells = np.zeros((2, 2 * steps + origins, draws)), np.zeros((2, origins, steps))
    standing, base, variances = np.empty(draws), np.empty(draws), np.empty(draws)
    moves = np.empty((2, draws))
    for origin in range(origins):
        standing[:] = case[origin]
        floor = min(case[origin], 0.0)
        for step in range(known[origin], edge):
            for at in range(draws):
                base[at] = max(standing[at], 0.0) + allowance[origin, step]
            for side in range(2):
                matters = False
                for at in range(draws):
                    moves[side, at] = rates[side, step, at] * base[at]
                    variances[at] = variance[side, step] * base[at]
                    matters |= variances[at] > negligible
                if matters:
                    to_gammas(moves[side], variances, rng)
            for at in range(draws):
                closing = standing[at] + moves[1, at] - base[at]
                closing = max(closing, floor) if step == edge - 1 else closing
                moves[1, at], standing[at] = moves[0, at] + closing - standing[at], closing
            for side in range(2):
                _record(futures[side], moves[side], origin, step, ages)
                cells[side, origin, _period(step, ages[origin], steps)] += moves[side, 0]
        _record(futures[0], standing, origin, steps - 1, ages)
        cells[0, origin, steps - 1] = standing[0]
    return futures, cells
