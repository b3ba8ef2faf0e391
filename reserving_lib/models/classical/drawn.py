"""One segment's simulated futures, held as their sums by period and by origin."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.models.parts.segments import batch_sizes, whole_claims


@dataclass(frozen=True, eq=False)
class Drawn:
    """The last origin is kept apart, since it may be still running and have to be cut down."""

    by_period: Floats  # (draws, future periods + 1), of the earlier origins
    by_origin: Floats  # (draws, origins − 1)
    last: Floats  # (draws, future periods + 1)
    refitted: Floats | None = None  # (draws, origins): the reserves that the outcomes vary around

    @classmethod
    def of(cls, future: Floats, origins: int, refitted: Floats | None = None) -> "Drawn":
        """From a future of `kernels.triangles`."""
        periods = (len(future) - origins) // 2
        earlier = future[periods : periods + origins - 1]
        return cls(future[:periods].T, earlier.T, future[-periods:].T, refitted)

    def regrouped(self, shares: Floats) -> "Drawn":
        """By other origins, each of which takes its `shares` (new, old) of the old ones.

        The last new origin has a share of the last old one alone.
        """
        every = np.column_stack([self.by_origin, self.last.sum(axis=1)])
        last = shares[-1, -1] * self.last
        by_period = self.by_period + self.last - last
        return Drawn(by_period, every @ shares[:-1].T, last, self.refitted)


# A number of draws, and whether the earlier origins are to come in whole numbers.
Simulate = Callable[[int, bool, np.random.Generator], Drawn]
# A number of draws -> outcomes (draws, origins, future periods + 1), and any refits behind them.
Squares = Callable[[int, np.random.Generator], tuple[Floats, Floats | None]]


def fractions(origins: int, draws: int, whole: bool, rng: np.random.Generator) -> Floats:
    """What a kernel needs to round the earlier origins, if they are to be."""
    return rng.random(((origins - 1) * whole, draws))


def in_batches(squares: Squares, size: int) -> Simulate:
    """For a method that simulates whole squares of this size."""

    def simulate(draws: int, whole: bool, rng: np.random.Generator) -> Drawn:
        parts, refits = [], []
        for count in batch_sizes(draws, size):
            outcomes, means = squares(count, rng)
            earlier = whole_claims(outcomes[:, :-1], rng) if whole else outcomes[:, :-1]
            parts.append((earlier.sum(axis=1), earlier.sum(axis=2), outcomes[:, -1].copy()))
            refits += [] if means is None else [means.sum(axis=2)]
        by_period, by_origin, last = (np.concatenate(part) for part in zip(*parts, strict=True))
        return Drawn(by_period, by_origin, last, np.concatenate(refits) if refits else None)

    return simulate
