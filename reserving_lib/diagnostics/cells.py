"""Array arithmetic that the tests share. Empty cells give zeros, never NaN."""

from math import prod
from typing import Any

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints, ratio

_SWEEPS = 12


def tally(shape: tuple[int, ...], *index: Ints, weights: Any = None) -> Floats:
    """Count rows, or add up their weights, in the cells that they index."""
    flat = np.ravel_multi_index(index, shape)
    return np.bincount(flat, weights, prod(shape)).reshape(shape).astype(float)


def mean_over(axis: int, values: Floats, weights: Any) -> Floats:
    """The weighted mean along an axis, which is kept. Count it from the end where shapes differ."""
    return ratio((values * weights).sum(axis, keepdims=True), weights.sum(axis, keepdims=True))


def a_step_earlier(cumulative: Floats) -> Floats:
    """The same cohorts' amounts one step before, on (segments, calendar steps, delays)."""
    before = np.full_like(cumulative, np.nan)
    before[..., 0] = 0.0
    before[:, 1:, 1:] = cumulative[:, :-1, :-1]
    return before


def age_effects(values: Floats, weights: Floats, sweeps: int = _SWEEPS) -> Floats:
    """The age terms of value = step + age, by backfitting, on (..., steps, ages)."""
    by_age = mean_over(-2, values, weights)
    for _ in range(sweeps):
        by_age = mean_over(-2, values - mean_over(-1, values - by_age, weights), weights)
    return by_age


def expected_by_step(events: Floats, at_risk: Floats) -> Floats:
    """Each step's events at the usual rates for its mix of ages, from (segments, steps, ages)."""
    by_step, by_age = np.ones((*events.shape[:2], 1)), events.sum(axis=1, keepdims=True)
    for _ in range(_SWEEPS):
        rate = ratio(by_age, (at_risk * by_step).sum(axis=1, keepdims=True))
        expected = (at_risk * rate).sum(axis=2, keepdims=True)
        by_step = ratio(events.sum(axis=2, keepdims=True), expected)
    return expected[..., 0]
