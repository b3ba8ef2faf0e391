"""Tells storm days from ordinary ones, where the counts fall into two regimes.

One gamma prior for both would make the last ordinary days follow their few reports too closely.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from reserving_lib.domain.arrays import Floats

_FEWEST_STEPS = 60
_ITERATIONS = 25


@dataclass(frozen=True, eq=False)
class Storms:
    factor: Floats  # (steps,): the expected multiplier of the level, given the step's reports
    variance: Floats  # its squared coefficient of variation


def find_storms(reported: Floats, due: Floats, variance: float) -> Storms | None:
    """A mixture of two negative binomials, fitted by EM, if the BIC prefers it to one.

    `due` is what the level expects of each step so far, and `variance` that of the single prior.
    """
    if len(reported) < _FEWEST_STEPS or variance < 0.02:
        return None
    due = np.maximum(due, 1e-12)
    stormy = reported > due + 2 * np.sqrt(due + 0.25 * variance * due**2)
    if not 1 < stormy.sum() < len(due) / 2:
        return None
    weights = np.array([~stormy, stormy], dtype=float)
    for _ in range(_ITERATIONS):
        means = (weights @ reported / (weights @ due + 1e-12) + 1e-9)[:, None]
        excess = np.sum(weights * ((reported - means * due) ** 2 - reported), axis=1)
        spreads = (excess / (np.sum(weights * (means * due) ** 2, axis=1) + 1e-12)).clip(1e-4)[
            :, None
        ]
        logs = np.log(weights.mean(axis=1, keepdims=True) + 1e-12) + _log_mass(
            reported, means * due, spreads
        )
        total = np.logaddexp(*logs)
        weights = np.exp(logs - total)
    single = max(
        _log_mass(reported, due * reported.sum() / due.sum(), variance * scale).sum()
        for scale in (0.25, 0.5, 0.75, 1.0)
    )
    if total.sum() - single < 1.5 * np.log(len(due)) or means[1, 0] < 2 * means[0, 0]:
        return None
    calm, spread = means[0, 0], spreads[1, 0]
    storm = means[1, 0] * (1 + spread * reported) / (1 + spread * means[1, 0] * due)
    factor = weights[0] * calm + weights[1] * storm
    square = weights[0] * calm**2 + weights[1] * storm**2 * (1 + spread / (1 + spread * reported))
    return Storms(factor, np.maximum(square / factor**2 - 1, 0.0))


def _log_mass(count: Floats, mean: Floats, variance: Floats | float) -> Floats:
    return stats.nbinom.logpmf(np.rint(count), 1 / variance, 1 / (1 + variance * mean))
