"""Linear algebra on penalised Hessians: dense ones, and those of a category with many levels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import lapack

from reserving_lib.domain.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Arrow:
    """A symmetric matrix that is diagonal among some columns, as among the levels of a category.

    Through the Schur complement of that block, all work on it grows only as the levels do.
    """

    columns: slice  # of the levels
    tip: Floats  # (others, others)
    border: Floats  # (others, levels)
    shaft: Floats  # (levels,)

    @cached_property
    def others(self) -> Ints:
        return np.delete(np.arange(len(self.tip) + len(self.shaft)), self.columns)

    def _joined(self, others: Floats, levels: Floats) -> Floats:
        return np.concatenate([others[: self.columns.start], levels, others[self.columns.start :]])

    def __matmul__(self, values: Floats) -> Floats:
        others, levels = values[self.others], values[self.columns]
        return self._joined(
            self.tip @ others + self.border @ levels, others @ self.border + self.shaft * levels
        )

    def dense(self) -> Floats:
        top = self._joined(self.tip, self.border.T).T
        return self._joined(top, self._joined(self.border, np.diag(self.shaft)).T)

    def plus(self, diagonal: Floats) -> "Arrow":
        tip = self.tip + np.diag(diagonal[self.others])
        return replace(self, tip=tip, shaft=self.shaft + diagonal[self.columns])

    def solved(self, pull: Floats, variances: bool = True) -> tuple[Floats, Floats] | None:
        """As `estimates`, but None unless it is clearly positive definite. `pull` may have
        several columns."""
        if not (self.shaft > 0).all():
            return None
        spread = np.sqrt(self.shaft)
        scaled, own = self.border * (1 / spread), (pull[self.columns].T / spread).T
        if (root := _inverse_root(self.tip - scaled @ scaled.T, self.tip.diagonal())) is None:
            return None
        others = root.T @ (root @ (pull[self.others] - scaled @ own))
        solution = self._joined(others, ((own - scaled.T @ others).T / spread).T)
        if not variances:
            return solution, np.zeros(0)
        return solution, self._joined(_squares(root), (1 + _squares(root @ scaled)) / self.shaft)

    def over_root(self, values: Floats) -> Floats:
        """The symmetric root of the inverse times `values` (size, count), to rounding.

        It is (2/π) ∫ (matrix + t²)⁻¹ dt over t > 0, by the midpoint rule in u, where t is a
        multiple of Jacobi's sn(u) / cn(u). The matrix must be one that is `solved`.
        """
        found = self.solved(np.zeros(len(values)))
        assert found is not None
        # The traces of the inverse and of the matrix bound the eigenvalues.
        low, high = 1 / found[1].sum(), self.tip.trace() + self.shaft.sum()
        ratio, nodes = low / high, int(1.6 * (np.log(high / low) + 3)) + 1
        period, total = special.ellipkm1(ratio), np.zeros_like(values)
        at = (np.arange(nodes) + 0.5) * period / nodes
        sn, cn, dn, _ = special.ellipj(np.minimum(at, period - at), 1 - ratio)
        # The nodes of the upper half mirror those of the lower, where the functions are accurate.
        shifts, weights = low * (sn / cn) ** 2, dn / cn**2
        upper = at > period / 2
        weights = np.where(upper, weights * high / shifts * np.sqrt(ratio), weights)
        shifts = np.where(upper, low * high / shifts, shifts)
        for shift, weight in zip(shifts, weights, strict=True):
            found = self.plus(np.full(len(values), shift)).solved(values, variances=False)
            assert found is not None
            total += weight * found[0]
        return total * (2 * period * np.sqrt(low) / (np.pi * nodes))


Hessian = Floats | Arrow


def is_finite(hessian: Hessian) -> bool:
    parts = (hessian.tip, hessian.shaft) if isinstance(hessian, Arrow) else (hessian,)
    return all(np.isfinite(part).all() for part in parts)


def penalised(hessian: Hessian, penalty: Floats) -> Floats:
    matrix = hessian.dense() if isinstance(hessian, Arrow) else hessian.copy()
    matrix.flat[:: len(matrix) + 1] += penalty
    return matrix


def _inverse_root(matrix: Floats, diagonal: Floats) -> Floats | None:
    """Triangular R, where R'R is the inverse; None if a pivot is as nothing beside `diagonal`."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed or not (factor.diagonal() ** 2 > 1e-12 * diagonal).all():
        return None
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


def _squares(matrix: Floats) -> Floats:
    return np.einsum("ij,ij->j", matrix, matrix)


def inverse(matrix: Floats) -> Floats:
    """The inverse; or, if singular or indefinite, one that gives a descent direction."""
    if matrix.size == 0:
        return matrix
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    scales = scale[:, None] * scale
    factor, failed = lapack.dpotrf(matrix / scales, lower=True)
    if not failed and factor.diagonal().min() > 1e-6:
        lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        whole = np.add(lower, lower.T, order="C")
        whole.flat[:: len(whole) + 1] = lower.diagonal()
        return whole / scales
    values, vectors = np.linalg.eigh(matrix / scales)
    kept = np.abs(values) > 1e-11 * max(np.abs(values).max(), 1e-300)
    return (vectors[:, kept] / np.abs(values[kept])) @ vectors[:, kept].T / scales


def solve(hessian: Hessian, penalty: Floats, slope: Floats) -> Floats:
    """The penalised Hessian's `inverse` times `slope`."""
    if isinstance(hessian, Arrow) and (found := hessian.plus(penalty).solved(slope, False)):
        return found[0]
    return inverse(penalised(hessian, penalty)) @ slope


def estimates(hessian: Hessian, penalty: Floats, pull: Floats) -> tuple[Floats, Floats] | None:
    """As `solve`, with the inverse's diagonal; None where the matrix is indefinite."""
    if isinstance(hessian, Arrow) and (found := hessian.plus(penalty).solved(pull)):
        return found
    matrix = penalised(hessian, penalty)
    if (root := _inverse_root(matrix, matrix.diagonal())) is not None:
        return (root @ pull) @ root, _squares(root)
    if lapack.dpotrf(matrix + np.diag(1e-8 * np.abs(np.diag(matrix)) + 1e-12))[1]:
        return None
    nearly = inverse(matrix)
    return nearly @ pull, nearly.diagonal()
