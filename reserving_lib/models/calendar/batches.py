"""Reports that come in batches, as from a monthly bordereau or when a backlog is cleared.

The likelihood takes each claim as a witness of its own. One batch near the evaluation date then
passes for overwhelming proof of a slower pace, and the unreported claims come out many times too
high. So what the reports say of the pace is divided by their dispersion by day.
"""

import numpy as np

from reserving_lib.domain.arrays import Bools, ratio
from reserving_lib.models.parts.counts import Reports

_MEMORY = 182  # days in which a day's weight falls to 1/e
_USUAL = 0.25  # a day's squared coefficient of variation that holidays or a new pace can explain


def batch_size(reports: Reports, cells: Bools) -> float:
    """How many recent reports count as one: 1, unless days stray far more than by chance from what
    the accidents, the usual delays and the weekday bring."""
    step, delay, count = reports.step[cells], reports.delay[cells], reports.count[cells]
    days = np.arange(reports.last_step + 1)
    came, accidents, delays = (
        np.bincount(each, count, len(days)).astype(float) for each in (step + delay, step, delay)
    )
    due = np.convolve(ratio(accidents, delays.cumsum()[::-1]), delays)[: len(days)]
    weights, weekday = np.exp((days - days[-1]) / _MEMORY), days % 7
    due *= ratio(*(np.bincount(weekday, weights * each) for each in (came, due)))[weekday]
    beyond = (came - due) ** 2 - came - _USUAL * due**2
    return max(float(ratio(weights @ beyond, weights @ came)), 1.0)
