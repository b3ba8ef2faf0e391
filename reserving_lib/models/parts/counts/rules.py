"""Occurrence rules: how many claims each cohort had, given how many it has reported.

All arrays are (groups, accident steps) for one segment, unless stated.
"""

from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.grid import Grid
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.counts.exposure import Rule
from reserving_lib.models.parts.counts.level import Level, Smooth, group_mix
from reserving_lib.models.parts.counts.storms import find_storms

SMALLEST_SHARE = 1e-9
_THIN = 300  # claims: fewer, and far fewer than steps, cannot show a level month by month


@dataclass(frozen=True, eq=False)
class Occurrence:
    rate: Floats  # the expected ultimate number of claims
    credibility: Floats  # the weight of the cohort's own reports in `rate`
    own_variance: Floats  # squared coefficient of variation of `rate`, for each cohort apart
    shared_variance: Floats  # (steps,): the same for what all groups of a step share
    level: Level | None = None
    mix_error: Floats | None = None


def gross_up(reported: Floats, share_reported: Floats) -> Occurrence:
    """Each cohort's own reports ÷ its share reported (Crevecoeur 2020, eq. 2.9).

    Zero or explosive where the share is near zero: see `credibility`.
    """
    rate = reported / np.maximum(share_reported, SMALLEST_SHARE)
    variance = 1 / np.maximum(reported, 1.0)
    return Occurrence(rate, np.ones_like(rate), variance, np.zeros(rate.shape[1]))


def credibility(
    reported: Floats, share_reported: Floats, exposure: Floats, grid: Grid, season_days: float
) -> Occurrence:
    """Shrink each cohort towards a smooth level, as far as its extra-Poisson variation allows.

    The rate is exposure × level × mix × two gamma factors, one shared by the groups of an accident
    step and one for each cohort. Their variances are moment estimates (Bühlmann 1967).
    Storm days, if the data have them, get a prior of their own. `exposure` has shape (steps,).
    """
    steps = reported.shape[1]
    share = np.maximum(share_reported, SMALLEST_SHARE)
    total, slow = reported.sum(axis=0), Smooth.over(grid, steps, season_days, False)
    fine = Smooth.over(grid, steps, season_days, bool(total.sum() >= min(_THIN, steps / 4)))
    mix = reported.sum(axis=1, keepdims=True) / (share * exposure).sum(axis=1, keepdims=True)
    mix, storm_variance = mix / mix.sum(), np.zeros(steps)
    seen = exposure * (mix * share).sum(axis=0)
    level = Level.fit(fine, total, seen, np.ones(steps))
    variance = extra_poisson(total[None], level.rate[None] * seen)[1]
    if variance > 0:
        level = Level.fit(fine, total, seen, _robust(variance, level.rate * seen))
        variance = extra_poisson(total[None], level.rate[None] * seen)[1]
    if storms := find_storms(total, level.rate * seen, variance):
        # Once more on a level that the storms no longer blur; they then count as exposure.
        level = Level.fit(fine, total, seen * storms.factor, np.ones(steps))
        storms = find_storms(total, level.rate * seen, variance) or storms
        exposure, seen, storm_variance = (
            exposure * storms.factor,
            seen * storms.factor,
            storms.variance,
        )
        level = Level.fit(fine, total, seen, np.ones(steps))
        variance = extra_poisson(total[None], level.rate[None] * seen)[1]
    weights = _robust(variance, level.rate * seen)
    claims = exposure * level.rate * (1 + variance * total) * weights
    mix, mix_error = group_mix(slow, reported, claims * share)
    if len(reported) > 1:
        level = Level.fit(fine, total, exposure * (mix * share).sum(axis=0), weights)
    prior = exposure * level.rate * mix
    due = prior * share
    shared, own = extra_poisson(reported, due, level.solution.degrees.sum())
    damping = 1 / (1 + own * due)
    evidence, expected = (damping * reported).sum(axis=0), (damping * due).sum(axis=0)
    step_factor = (1 + shared * evidence) / (1 + shared * expected)
    own_factor = (1 + own * reported) / (1 + own * due * step_factor)
    weight = 1 - 1 / ((1 + shared * expected) * (1 + own * due * step_factor))
    return Occurrence(
        prior * step_factor * own_factor,
        weight,
        own / (1 + own * reported),
        shared / (1 + shared * evidence) + storm_variance,
        level,
        mix_error,
    )


def _robust(variance: float, due: Floats) -> Floats:
    """Negative binomial weights, so that one wild step does not drag the level with it."""
    return 1 / (1 + variance * due)


def extra_poisson(actual: Floats, expected: Floats, degrees: float = 0.0) -> tuple[float, float]:
    """The relative variance beyond Poisson that a column's cells share, and that each has alone.

    `degrees` is how many parameters were fitted to the column totals.
    """
    residual = actual - expected
    columns = np.count_nonzero(expected.sum(axis=0))
    inflation = columns / max(columns - degrees, 0.25 * columns, 1e-9)
    squares = float(np.sum(expected**2))
    if squares == 0:
        return 0.0, 0.0
    pairs = float(np.sum(expected.sum(axis=0) ** 2)) - squares
    products = float(np.sum(residual.sum(axis=0) ** 2) - np.sum(residual**2))
    both = max((inflation * float(np.sum(residual**2)) - float(actual.sum())) / squares, 0.0)
    shared = min(max(inflation * products / pairs, 0.0), both) if pairs > 1e-9 * squares else 0.0
    return shared, both - shared


def estimate(
    snapshot: Snapshot,
    rule: Rule,
    reported: Floats,
    share_reported: Floats,
    exposure: Floats,
    season_days: float,
) -> Occurrence:
    """Apply a rule to one segment. `exposure` is its row of `Exposure.by_step`."""
    if rule == "gross_up":
        return gross_up(reported, share_reported)
    return credibility(reported, share_reported, exposure, snapshot.grid, season_days)
