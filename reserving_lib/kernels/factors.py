"""The rules on a triangle in which each step depends on those before it."""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats, Ints

Bar = tuple[float, float, float]  # times the usual, times its standard deviation, a typical payment


@njit(cache=True)
def _staying(size: float, usual: float, bar: Bar) -> float:
    """What is left of a movement of this size."""
    multiple, thin, payment = bar
    height = multiple * usual + thin * np.sqrt(payment * (usual + payment))
    return min(size, usual + (height - usual) * (height / size if size > 0 else 1.0))


@njit(cache=True)
def _year_before(growth: Floats, step: int, per_year: int) -> float:
    total = 0.0
    for earlier in range(max(step - per_year, 0), step):
        total += growth[earlier]
    return total / min(step, per_year)


@njit(cache=True)
def outlying(
    moves: Floats,
    sizes: Floats,
    others: Floats,
    growth: Floats,
    volume: Floats,
    edge: int,
    per_year: int,
    bar: Bar,
) -> tuple[Floats, Floats]:
    """What is taken from each of the `moves` (origins, steps), and the share that would be taken
    from a typical outlier in its place.

    The usual movement is `sizes` times the larger of the `others`' growth and that of the year
    before. Each step's `growth` over its `volume` is replaced by that without its outliers.
    """
    origins, steps = moves.shape
    beyond, seen, taken, weighted = np.zeros((origins, steps)), np.zeros((origins, steps)), 0.0, 0.0
    for step in range(1, steps):
        suspect = False  # most steps have no outlier even by the other origins alone
        for at in range(origins):
            suspect |= abs(moves[at, step]) > bar[0] * sizes[at, step] * others[at, step]
        if not suspect:
            continue
        earlier, left = _year_before(growth, step, per_year), 0.0
        for at in range(origins):
            size = abs(moves[at, step])
            stays = _staying(size, sizes[at, step] * max(others[at, step], earlier), bar)
            beyond[at, step] = np.sign(moves[at, step]) * (size - stays)
            left += stays
            taken += abs(beyond[at, step])
            weighted += abs(beyond[at, step]) * size
        if volume[step] > 0:
            growth[step] = left / volume[step]
    for step in range(1, edge if taken else 0):
        earlier, typical = _year_before(growth, step, per_year), weighted / taken
        for at in range(origins):
            usual = sizes[at, step] * max(others[at, step], earlier)
            seen[at, step] = 1 - _staying(typical, usual, bar) / typical
    return beyond, seen


@njit(cache=True)
def payout_square(
    reserve: Floats, known: Ints, seen: Floats, payments: Floats, edge: int, share: float
) -> Floats:
    """The share of each origin's reserve that each development pays, and the rest as the tail.

    A step has `seen` so much outstanding, and made these `payments` of it. `share` is what a step
    pays until one shows otherwise.
    """
    origins = len(reserve)
    square, left = np.zeros((origins, len(seen) + 2)), np.ones(origins)
    for step in range(edge):
        if seen[step] > 0:
            # A step that has seen far less than is coming to it leans on the step before.
            coming, ahead = 0.0, 0
            for at in range(origins):
                if known[at] <= step:
                    coming, ahead = coming + left[at] * reserve[at], ahead + 1
            trust = min(2 * seen[step] / (coming / ahead), 1.0) if coming > 0 else 1.0
            share += trust * (min(max(payments[step] / seen[step], 0.0), 1.0) - share)
        for at in range(origins):
            if known[at] <= step:
                square[at, step + 1] = left[at] * share
                left[at] -= square[at, step + 1]
    for at in range(origins):
        square[at, -1] = left[at]
    return square
