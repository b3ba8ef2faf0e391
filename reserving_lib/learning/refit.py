"""Refits one Poisson regression to many outcomes at once, for a bootstrap."""

import numpy as np

from reserving_lib.domain.arrays import Floats

_SHARED_STEPS = 5
_MOST_STEPS = 60
_LONGEST_STEP = 3.0  # in any row's logarithm
_TOLERANCE = 1e-4  # in log-likelihood: a hundredth of a standard error
_NUMBERS_AT_ONCE = 2_000_000


def refit_poisson(
    design: Floats,
    outcomes: Floats,
    offset: Floats,
    start: Floats,
    penalty: Floats,
    centres: Floats,
) -> Floats:
    """Coefficients (copies, columns) for outcomes (copies, rows), from the original fit `start`.

    Each copy minimises its loss plus ½ Σ penalty · (coefficient − its centre)², where every penalty
    is positive. The first steps share the original fit's Hessian; copies that are still moving
    then take Newton steps of their own.
    """
    mean = np.exp(design @ start + offset)
    shared = np.linalg.inv((design.T * mean) @ design + np.diag(penalty))
    coefficients = np.tile(start, (len(outcomes), 1))
    moving = np.arange(len(outcomes))
    for iteration in range(_MOST_STEPS):
        current = coefficients[moving]
        means = np.exp(current @ design.T + offset)
        residuals, pull = means - outcomes[moving], penalty * (current - centres[moving])
        slope = residuals @ design + pull
        own = iteration >= _SHARED_STEPS
        step = -(_newton(design, means, penalty, slope) if own else slope @ shared)
        promised = -0.5 * np.sum(slope * step, axis=1)
        change = step @ design.T
        length = _LONGEST_STEP / np.maximum(np.abs(change).max(axis=1), _LONGEST_STEP)
        rising = np.arange(len(moving))
        while len(rising := rising[length[rising] > 1e-9]):
            share = length[rising, None]
            moved = share * change[rising]
            curved = np.sum(means[rising] * (np.expm1(moved) - moved), axis=1)
            curved += 0.5 * (share * step[rising]) ** 2 @ penalty
            rising = rising[curved > 1.8 * length[rising] * promised[rising]]
            length[rising] /= 2
        coefficients[moving] += length[:, None] * step
        if not len(moving := moving[promised > _TOLERANCE]):
            break
    return coefficients


def _newton(design: Floats, means: Floats, penalty: Floats, slope: Floats) -> Floats:
    steps, at_once = np.empty_like(slope), max(_NUMBERS_AT_ONCE // design.size, 1)
    for first in range(0, len(slope), at_once):
        some = slice(first, first + at_once)
        hessians = (design.T * means[some, None, :]) @ design + np.diag(penalty)
        steps[some] = np.linalg.solve(hessians, slope[some, :, None])[..., 0]
    return steps
