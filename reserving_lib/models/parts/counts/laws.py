"""What a count model supplies: the share of its claims that is reported by each delay."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.grid import Grid
from reserving_lib.domain.periods import Periods

# (profiles, accident steps, delays) -> the share of such claims reported with at most that delay.
# Shapes: (g,), (n,) and (n, k) -> (g, n, k). The profiles are of one segment. Delays are steps of
# the grid, never negative, and may exceed any that was seen. What the share lacks of 1 at the end
# of the projection is the tail.
DelayLaw = Callable[[Ints, Ints, Ints], Floats]
# The same under many draws of the law's parameters at once, (variants, g, n, k).
VariedLaw = Callable[[Ints, Ints, Ints], Floats]

_CELLS_AT_ONCE = 500_000


def stacked(laws: Sequence[DelayLaw]) -> VariedLaw:
    return lambda *cohorts: np.array([law(*cohorts) for law in laws])


def some_at_a_time(count: int, cells: int) -> Iterator[slice]:
    """Slices of `count` rows of so many cells each, which stay small in memory."""
    size = max(_CELLS_AT_ONCE // max(cells, 1), 1)
    return (slice(first, first + size) for first in range(0, count, size))


def reported_by_development(
    law: DelayLaw,
    profiles: Ints,
    grid: Grid,
    periods: Periods,
    weights: Floats,
    last: int | None = None,
) -> Floats:
    """Cumulative reports, (profiles, origins, developments), of `weights` (profiles, steps) claims.

    Every grain sums the same cohorts, so factors taken from this agree across grains. `last` is
    the last development wanted.
    """
    origin, delays = development_ends(grid, periods, weights.shape[1], last)
    starts, steps = np.flatnonzero(np.diff(origin, prepend=-1)), np.arange(len(origin))
    cumulative = np.zeros((len(profiles), origin[-1] + 1, delays.shape[1]))
    for some in some_at_a_time(len(profiles), delays.size):
        shares = law(profiles[some], steps, delays) * weights[some, :, None]
        cumulative[some, origin[starts]] = np.add.reduceat(shares, starts, axis=1)
    return cumulative


@lru_cache(maxsize=2)
def development_ends(
    grid: Grid, periods: Periods, count: int, last: int | None
) -> tuple[Ints, Ints]:
    """Each step's origin, and its delay at the end of each development."""
    steps = np.arange(count)
    origin = periods.index(grid.accident_day(steps)) - periods.index(grid.start)
    size = int(origin[-1]) + 1
    ends = grid.last_complete(periods.last_day(periods.index(grid.start) + np.arange(2 * size)))
    developments = size if last is None else min(last + 1, size)
    return origin, np.maximum(ends[origin[:, None] + np.arange(developments)] - steps[:, None], 0)
