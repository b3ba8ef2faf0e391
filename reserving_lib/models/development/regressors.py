"""A layer's design matrix, in which a category of many levels needs no columns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.kernels.regression import sums_by_level
from reserving_lib.learning.hessians import Arrow, Hessian


@dataclass(frozen=True, eq=False)
class Regressors:
    """The coefficients of `columns` are those of a category's levels, and the rest `dense`'s."""

    dense: Floats  # (rows, the other coefficients)
    level: Ints | None = None  # (rows,)
    columns: slice = field(default_factory=lambda: slice(0, 0))

    @property
    def _levels(self) -> int:
        return self.columns.stop - self.columns.start

    @property
    def width(self) -> int:
        return self.dense.shape[1] + self._levels

    @cached_property
    def _single(self) -> NDArray[np.float32]:
        return self.dense.astype(np.float32)

    def part(self, keep: Bools) -> "Regressors":
        level = None if self.level is None else self.level[keep]
        return replace(self, dense=self.dense[keep], level=level)

    def with_column(self, column: Floats) -> "Regressors":
        return replace(self, dense=np.column_stack([self.dense, column]))

    def __matmul__(self, coefficients: Floats) -> Floats:
        if self.level is None:
            return self.dense @ coefficients
        own = coefficients[self.columns][self.level]
        return self.dense @ np.delete(coefficients, self.columns) + own

    def sums(self, weights: Floats) -> Floats:
        """X' weights."""
        if self.level is None:
            return weights @ self.dense
        by_level = np.bincount(self.level, weights, self._levels)
        return np.insert(weights @ self.dense, self.columns.start, by_level)

    def cross_product(self, weights: Floats, single: bool) -> Hessian:
        """X' diag(weights) X, perhaps in single precision, as it must be with a category."""
        rows: Any = self._single if single else self.dense
        roots = np.sqrt(weights).astype(rows.dtype)
        scaled = rows * roots[:, None]
        tip = (scaled.T @ scaled).astype(float)
        if self.level is None:
            return tip
        sums = sums_by_level(np.ascontiguousarray(scaled.T), roots, self.level, self._levels)
        # The first column is the intercept, whose sums are the levels' own.
        return Arrow(self.columns, tip, sums.astype(float), sums[0].astype(float))
