"""Weighted observations, exact or interval-censored, each with its own truncation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError


@dataclass(frozen=True, eq=False)
class Terms:
    """A conditional log-likelihood as Σ count · log P(lower, upper] over distinct intervals.

    An observation and its truncation enter apart, the truncation with a negative count. So delays
    in whole days make two terms a day at most, however many claims there are.
    """

    lower: Floats
    upper: Floats
    count: Floats


class Sample:
    """Weighted observations, exact or censored, each with its own truncation.

    Each argument is a column of shape (rows,), or one number for all rows. A censored row that
    runs past its truncation is cut to it: (4, ∞) seen only up to 8 is (4, 8]. A missing value, or
    a row wholly outside its truncation, raises `InputError`.

    Args:
        lower: the values, or the lower ends of the intervals (lower, upper] that hold them.
        upper: those intervals' upper ends; infinity for a value known only to exceed `lower`. A row
            is exact where it is equal or not given.
        truncated_below: a row could be seen only above this, such as a deductible.
        truncated_above: and only up to this, such as the age of the accident.
        weight: how many observations a row stands for; by default 1.

    Example:
        >>> Sample([800, 5000], [800, float("inf")], truncated_below=500)
        Sample(2 rows, 1 censored)
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike | None = None,
        truncated_below: ArrayLike = -np.inf,
        truncated_above: ArrayLike = np.inf,
        weight: ArrayLike = 1.0,
    ) -> None:
        given = (lower, lower if upper is None else upper, truncated_below, truncated_above, weight)
        try:
            columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(c, float)) for c in given))
        except (TypeError, ValueError):
            raise InputError("A sample takes single numbers, or columns of one length.") from None
        self.lower, self.upper, self.truncated_below, self.truncated_above, self.weight = (
            np.array(column) for column in columns
        )
        if self.lower.ndim != 1:
            raise InputError(f"A sample takes flat columns, not the shape {self.lower.shape}.")
        low = np.maximum(self.lower, self.truncated_below)
        high = np.minimum(self.upper, self.truncated_above)
        outside = np.where(self.lower < self.upper, low >= high, low > high)
        self.reject(np.isnan(columns).any(axis=0), "has a missing value")
        self.reject(self.lower > self.upper, "has its lower end above its upper end")
        self.reject((self.lower == self.upper) & np.isinf(self.lower), "is infinite")
        self.reject(outside, "lies outside its truncation interval")
        self.reject(
            self.truncated_below == self.truncated_above, "has an empty truncation interval"
        )
        self.reject((self.weight < 0) | np.isinf(self.weight), "has a negative or infinite weight")
        self.lower, self.upper = low, high
        if not self.weight.sum() > 0:
            raise InputError("The sample is empty: give an observation with a positive weight.")

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        return f"Sample({len(self):,} rows, {np.sum(self.lower < self.upper):,} censored)"

    def reject(self, bad: Any, reason: str) -> None:
        """Raise an `InputError` that shows the first of the `bad` rows, if there is one."""
        if bad.any():
            at = int(np.argmax(bad))
            columns = self.lower, self.upper, self.truncated_below, self.truncated_above
            low, high, below, above, weight = (
                np.format_float_positional(each[at], 6, trim="-")
                for each in (*columns, self.weight)
            )
            value = low if low == high else f"({low}, {high}]"
            raise InputError(
                f"Observation {at} {reason}: {value}, truncated to ({below}, {above}], "
                f"weight {weight}. Rows like it: {bad.sum():,} of {len(self):,}."
            )

    @cached_property
    def intervals(self) -> tuple[Floats, Floats]:
        """Lower and upper ends, each (rows, 2): the observation's, then the truncation's."""
        return (
            np.column_stack([self.lower, self.truncated_below]),
            np.column_stack([self.upper, self.truncated_above]),
        )

    @cached_property
    def terms(self) -> Terms:
        seen = _distinct(self.lower, self.upper, self.weight)
        due = _distinct(self.truncated_below, self.truncated_above, -self.weight)
        return Terms(*(np.concatenate(pair) for pair in zip(seen, due, strict=True)))

    def points(self) -> tuple[Floats, Floats]:
        """A value and a weight for each distinct observation, ascending: for starting values."""
        terms = self.terms
        low, high, count = (a[terms.count > 0] for a in (terms.lower, terms.upper, terms.count))
        low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        middle = (low + np.where(np.isfinite(high), high, low)) / 2
        order = np.argsort(middle, kind="stable")
        return middle[order], count[order]


def _distinct(lower: Floats, upper: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    low, lows = pd.factorize(lower, sort=True)
    high, highs = pd.factorize(upper, sort=True)
    pair, pairs = pd.factorize(low * len(highs) + high, sort=True)
    count = np.bincount(pair, weight).astype(float)
    pairs = pairs[count != 0]
    return lows[pairs // len(highs)], highs[pairs % len(highs)], count[count != 0]
