"""`calendar_trend` from what claims cost, which needs no case reserves."""

import numpy as np

from reserving_lib.diagnostics.cells import age_effects, mean_over, tally
from reserving_lib.diagnostics.paths import price_paths
from reserving_lib.diagnostics.scan import Found, Means, enough_claims, needing, scan
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Floats, Ints, ratio

_BANDS = 10


def cost_scan(
    segments: int, segment: Ints, reported: Ints, day: Ints, step: Ints, cost: Floats, steps: Steps
) -> Found:
    """A bend in the trend of log costs. Each claim has one cost, with its day and step.

    Claims without a cost yet have the step `steps.count` and a day after all others. Costs are
    compared at the same operational time, their place in the order of a reporting step's claims,
    because large claims come last whatever the speed of settlement.
    """
    cohort = (reported - reported.min(initial=0)) * segments + segment
    order = np.argsort(cohort * 2**20 + (day - day.min(initial=0)), kind="stable")
    sizes = np.bincount(cohort)
    place = np.empty(len(order))
    place[order] = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[cohort[order]]
    band = (_BANDS * (place + 0.5) / sizes[cohort]).astype(np.int64)

    used = (cost > 0) & (step >= 0) & (step < steps.count)
    shape, cell = (segments, steps.count, _BANDS), (segment[used], step[used], band[used])
    logs, count = np.log(cost[used]), tally(shape, *cell)
    means = ratio(tally(shape, *cell, weights=logs), count)
    by_band = age_effects(means, count)
    level = mean_over(2, means - by_band, count)
    squares = np.bincount(cell[0], (logs - (level + by_band)[cell]) ** 2, segments)
    claims = count.sum(axis=(1, 2))
    variance = np.maximum(ratio(squares, claims - count.any(axis=2).sum(axis=1) - _BANDS), 0.01)
    series = Means(level[..., 0], count.sum(axis=2) / variance[:, None])
    found = scan(series, steps.usual(trend=True), {"prices": price_paths(steps)}, steps)["prices"]
    return needing(found, enough_claims(claims - steps.count))
