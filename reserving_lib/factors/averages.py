"""From link ratios to factors: which ratios count, and how they are averaged."""

from itertools import pairwise

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats, ratio
from reserving_lib.domain.assumptions import Average
from reserving_lib.factors.development import Development


def recent_links(usable: Bools, calendar: np.ndarray, diagonals: int | None) -> tuple[Bools, Bools]:
    """The links on the last diagonals, and the steps that have none there and take earlier ones."""
    if diagonals is None:
        return usable, np.zeros(usable.shape[1], dtype=bool)
    recent = usable & (calendar[:, 1:] >= calendar.shape[1] - diagonals)
    lacking = usable.any(axis=0) & ~recent.any(axis=0)
    last_few = usable & (np.cumsum(usable[::-1], axis=0)[::-1] <= diagonals)
    return np.where(lacking, last_few, recent), lacking


def averaged(
    development: Development,
    average: Average = "volume",
    high: int = 0,
    low: int = 0,
    recency: Floats | None = None,
    moves: Floats | None = None,
) -> Development:
    """With the `high` highest and `low` lowest ratios left out wherever one is left over.

    `recency` weighs each link, and `moves` stand in for the links' own; both are (origins, n − 1).
    """
    if average == "volume" and not high and not low and recency is None and moves is None:
        return development
    cumulative = np.nan_to_num(development.cumulative)
    before = cumulative[:, :-1]
    after = cumulative[:, 1:] if moves is None else before + moves
    ratios, has_ratio = ratio(after, before), development.links & (before > 0)
    dropped, recent = np.zeros(has_ratio.shape, dtype=bool), 1.0 if recency is None else recency
    if high or low:
        rank = np.where(has_ratio, ratios, np.inf).argsort(axis=0, kind="stable").argsort(axis=0)
        count = has_ratio.sum(axis=0)
        dropped = has_ratio & (count > high + low) & ((rank < low) | (rank >= count - high))
    if average == "volume":
        used = recent * (development.links & ~dropped)
        weights, factors = before * used, ratio((after * used).sum(0), (before * used).sum(0), 1.0)
    else:
        counts = has_ratio & ~dropped & ((ratios > 0) | (average == "simple"))
        values = np.where(counts, ratios, 1.0)
        values, weights = (
            values if average == "simple" else np.log(values),
            np.where(counts, recent, 0.0),
        )
        mean = ratio((values * weights).sum(axis=0), weights.sum(axis=0))
        mean = mean if average == "simple" else np.exp(mean)
        factors = np.where(counts.any(axis=0), mean, development.estimated[:-1])
    return development.using(np.append(factors, 1.0), weights)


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
