"""The courses that case adequacy and prices may have taken, as (steps, changes) of logarithms."""

import numpy as np

from reserving_lib.diagnostics.scan import Changes
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.constants import constants


def adequacy_paths(steps: Steps) -> Changes:
    """A new level, reached at once or over up to a year."""
    lengths = sorted({months // steps.months for months in (0, 6, 9, 12)} - {1})
    start, length = (grid.ravel() for grid in np.meshgrid(steps.starts(), lengths))
    path = np.minimum((steps.index[:, None] - start + 1).clip(0) / np.maximum(length, 1), 1)
    changes = Changes(path[None], start, start + length, constants().likely_change, drift=0.6)
    return changes.only(changes.stop <= steps.count)


def price_paths(steps: Steps, at: float = 0.5) -> Changes:
    """Extra inflation for one or two years, or for a year and more up to now.

    Prices are those when the share `at` of each step has gone by.
    """
    year, first = steps.per_year, steps.starts()
    first = first[first <= steps.count - year]
    start = np.tile(first, 3)
    stop = np.concatenate([np.full(len(first), steps.count), first + year, first + 2 * year])
    path = np.clip(steps.index[:, None] + at - start, 0, stop - start) / year
    # Whether it is over cannot be told until a year has passed.
    told = (np.arange(len(start)) < len(first)) | (stop <= steps.count - year)
    return Changes(path[None], start, stop, constants().likely_inflation, drift=0.2).only(told)
