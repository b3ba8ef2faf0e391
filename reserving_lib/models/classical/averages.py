"""From link ratios to factors: which ratios count, and how they are averaged."""

from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.models.classical.development import Development, ratio

Average = Literal["volume", "simple", "geometric"]


def recent_links(usable: Bools, calendar: np.ndarray, diagonals: int | None) -> tuple[Bools, Bools]:
    """The links on the last diagonals, and the steps that have none there and take earlier ones."""
    if diagonals is None:
        return usable, np.zeros(usable.shape[1], dtype=bool)
    recent = usable & (calendar[:, 1:] >= calendar.shape[1] - diagonals)
    lacking = usable.any(axis=0) & ~recent.any(axis=0)
    last_few = usable & (np.cumsum(usable[::-1], axis=0)[::-1] <= diagonals)
    return np.where(lacking, last_few, recent), lacking


def averaged(development: Development, average: Average, high: int, low: int) -> Development:
    """With the `high` highest and `low` lowest ratios left out wherever one is left over."""
    if average == "volume" and not high and not low:
        return development
    cumulative = np.nan_to_num(development.cumulative)
    before, after = cumulative[:, :-1], cumulative[:, 1:]
    ratios, has_ratio = ratio(after, before), development.links & (before > 0)
    rank = np.where(has_ratio, ratios, np.inf).argsort(axis=0, kind="stable").argsort(axis=0)
    count = has_ratio.sum(axis=0)
    dropped = has_ratio & (count > high + low) & ((rank < low) | (rank >= count - high))
    if average == "volume":
        used = development.links & ~dropped
        weights, factors = before * used, ratio((after * used).sum(0), (before * used).sum(0), 1.0)
    else:
        used = has_ratio & ~dropped & ((ratios > 0) | (average == "simple"))
        values = np.where(used, ratios, 1.0)
        values = values if average == "simple" else np.log(values)
        weights, mean = used.astype(float), ratio((values * used).sum(axis=0), used.sum(axis=0))
        mean = mean if average == "simple" else np.exp(mean)
        factors = np.where(used.any(axis=0), mean, development.estimated[:-1])
    return replace(development, factors=np.append(factors, 1.0), weights=weights)


def bridged(development: Development) -> Floats:
    """The factors, with those that no link gives taken from the growth across holes."""
    factors, cumulative = development.factors.copy(), development.cumulative
    lacking = np.append(~development.links.any(axis=0), False)
    lacking[development.edge :] = False
    if not lacking.any():
        return factors
    reached, expected, spread = np.zeros((3, development.size))
    for row in cumulative:
        known = np.flatnonzero(~np.isnan(row))
        for first, last in pairwise(known):
            steps = first + np.flatnonzero(lacking[first:last])
            if last - first > 1 and len(steps) and row[first] > 0 and row[last] > 0:
                reached[steps] += row[last]
                expected[steps] += row[first] * development.factors[first:last].prod()
                spread[steps] = len(steps)
    spanned = expected > 0
    factors[spanned] = (reached[spanned] / expected[spanned]) ** (1 / spread[spanned])
    return factors
