"""Draws of future reports, summed by period and by origin as they are made."""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats, Ints
from reserving_lib.kernels.draws import to_gammas, to_poissons

_NEGLIGIBLE = 0.003  # extra variance, as a share of a cell's Poisson variance


@njit(cache=True)
def to_counts(means: Floats, variance: float, rng: np.random.Generator) -> None:
    """Replace each mean by a Poisson count around it times a gamma factor of this variance."""
    matters = False
    for at in range(len(means)):
        matters |= variance * means[at] > _NEGLIGIBLE
    if matters:
        to_gammas(means, variance * means**2, rng)
    to_poissons(means, 1.0, rng)


@njit(cache=True)
def future_reports(
    expected: Floats,
    starts: Ints,
    block: Ints,
    span: Ints,
    factors: Floats,
    calendar: Floats,
    variance: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """The counts by (periods, draws) and by (origins, draws), and each draw's mean total.

    `expected` is (pieces, periods), and an origin's pieces run from its `starts` to the next one's.
    A piece's `block` and a period's `span` pick the `factors` (blocks, spans, draws) on its mean.
    `calendar` (periods, draws) and `variance` are the shocks by period and by cell.
    """
    periods, draws = calendar.shape
    by_period, by_origin = np.zeros((periods, draws)), np.zeros((len(starts) - 1, draws))
    means, cell = np.zeros(draws), np.empty(draws)
    for origin in range(len(starts) - 1):
        for period in range(periods):
            if not expected[starts[origin] : starts[origin + 1], period].any():
                continue
            cell[:] = 0.0
            for piece in range(starts[origin], starts[origin + 1]):
                size, factor = expected[piece, period], factors[block[piece], span[period]]
                for at in range(draws):
                    cell[at] += size * factor[at]
            for at in range(draws):
                means[at] += cell[at]
                cell[at] *= calendar[period, at]
            to_counts(cell, variance, rng)
            for at in range(draws):
                by_period[period, at] += cell[at]
                by_origin[origin, at] += cell[at]
    return by_period, by_origin, means
