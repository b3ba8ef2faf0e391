"""Penalised maximum likelihood by Newton's method, with ridge strengths chosen from the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from reserving_lib.domain.arrays import Floats

# Coefficients -> the negative log-likelihood, its gradient and its Hessian.
Objective = Callable[[Floats], tuple[float, Floats, Floats]]

_STRONGEST = 1e10
_ADAPTING_STEPS = 12


@dataclass(frozen=True)
class Ridge:
    """Adds ½ · strength · Σ coefficient² over some columns.

    Without a strength it is chosen to give `degrees` effective degrees of freedom or, without
    those, to maximise the marginal likelihood, which removes a term that the data do not support.
    """

    columns: slice
    strength: float | None = None
    degrees: float | None = None
    weakest: float = 1e-2  # the floor of a chosen strength


@dataclass(frozen=True, eq=False)
class Solution:
    coefficients: Floats
    covariance: Floats  # the inverse of the penalised Hessian, times the dispersion
    loss: float  # the negative log-likelihood, without the penalty
    degrees: Floats  # effective degrees of freedom of each coefficient
    strengths: tuple[float, ...]
    converged: bool
    iterations: int

    def without_covariance(self) -> "Solution":
        """For a stored estimate, most of whose size that would be."""
        return replace(self, covariance=np.zeros((0, 0)))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws from the normal approximation, (count, coefficients)."""
        values, vectors = np.linalg.eigh(self.covariance)
        root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        return self.coefficients + rng.standard_normal((count, len(values))) @ root


def minimise(
    objective: Objective,
    start: Floats,
    ridges: Sequence[Ridge] = (),
    dispersion: float = 1.0,
    tolerance: float = 1e-10,
    max_iterations: int = 100,
) -> Solution:
    """Minimise a negative log-likelihood plus ridge penalties, halving steps that do not help."""
    coefficients = np.array(start, dtype=float)
    strengths = np.array([10.0 if r.strength is None else r.strength for r in ridges])
    loss, gradient, hessian = objective(coefficients)
    adapting = any(ridge.strength is None for ridge in ridges)
    converged, iteration = len(coefficients) == 0, 0
    while not converged and iteration < max_iterations:
        iteration += 1
        if adapting:
            strengths, moved = _adapt(
                ridges, strengths, coefficients, gradient, hessian, dispersion
            )
            adapting = iteration < 3 or (moved > 0.05 and iteration < _ADAPTING_STEPS)
        penalty = _diagonal(ridges, strengths, len(coefficients))
        slope = gradient + penalty * coefficients
        step = -_inverse(hessian + np.diag(penalty)) @ slope
        promised = -0.5 * float(slope @ step)
        current = loss + 0.5 * float(penalty @ coefficients**2)
        noise = 1e-12 * (1.0 + abs(current))
        for halving in range(40):
            trial = coefficients + step * 0.5**halving
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                result = objective(trial)
            penalised = result[0] + 0.5 * float(penalty @ trial**2)
            if penalised <= current + noise and np.isfinite(result[2]).all():
                coefficients, (loss, gradient, hessian) = trial, result
                break
        else:
            break
        converged = not adapting and promised < max(tolerance, noise)
    penalty = _diagonal(ridges, strengths, len(coefficients))
    inverse = _inverse(hessian + np.diag(penalty))
    degrees = np.einsum("ij,ji->i", inverse, hessian)
    return Solution(
        coefficients, inverse * dispersion, loss, degrees, tuple(strengths), converged, iteration
    )


def _diagonal(ridges: Sequence[Ridge], strengths: Floats, size: int) -> Floats:
    diagonal = np.zeros(size)
    for ridge, strength in zip(ridges, strengths, strict=True):
        diagonal[ridge.columns] += strength
    return diagonal


def _is_indefinite(matrix: Floats) -> bool:
    return bool(lapack.dpotrf(matrix + np.diag(1e-8 * np.abs(np.diag(matrix)) + 1e-12))[1])


def _inverse(matrix: Floats) -> Floats:
    """The inverse; or, if singular or indefinite, one that gives a descent direction."""
    if matrix.size == 0:
        return matrix
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    scales = np.outer(scale, scale)
    factor, failed = lapack.dpotrf(matrix / scales, lower=True)
    if not failed and np.diag(factor).min() > 1e-6:
        lower = lapack.dpotri(factor, lower=True)[0]
        return (lower + lower.T - np.diag(np.diag(lower))) / scales
    values, vectors = np.linalg.eigh(matrix / scales)
    kept = np.abs(values) > 1e-11 * max(np.abs(values).max(), 1e-300)
    return (vectors[:, kept] / np.abs(values[kept])) @ vectors[:, kept].T / scales


def _estimates(penalised: Floats, pull: Floats) -> tuple[Floats, Floats] | None:
    """The inverse times `pull`, and its diagonal; None where the matrix is indefinite."""
    factor, failed = lapack.dpotrf(penalised.T, lower=True)
    if not failed and (factor.diagonal() ** 2 > 1e-12 * penalised.diagonal()).all():
        root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        return (root @ pull) @ root, np.einsum("ij,ij->j", root, root)
    if _is_indefinite(penalised):
        return None
    inverse = _inverse(penalised)
    return inverse @ pull, inverse.diagonal()


def _adapt(
    ridges: Sequence[Ridge],
    strengths: Floats,
    coefficients: Floats,
    gradient: Floats,
    hessian: Floats,
    dispersion: float,
) -> tuple[Floats, float]:
    """Schall's (1991) updates on the quadratic approximation, which cost no pass over the data.

    Also returns the largest change in a term's degrees of freedom.
    """
    pull, penalised = hessian @ coefficients - gradient, hessian.copy()
    members = np.zeros((len(ridges), len(coefficients)))
    for row, ridge in zip(members, ridges, strict=True):
        row[ridge.columns] = 1.0
    fixed = np.array([ridge.strength is not None for ridge in ridges])
    degrees, weakest = np.array([(r.degrees or np.nan, r.weakest) for r in ridges]).T
    sizes, aimed = members.sum(axis=1), ~np.isnan(degrees)
    history: list[Floats] = []
    sound = strengths
    for _ in range(20):
        np.fill_diagonal(penalised, hessian.diagonal() + strengths @ members)
        # Where a likelihood curves the wrong way, its quadratic says nothing about a penalty.
        if (found := _estimates(penalised, pull)) is None:
            return sound, np.inf
        sound, used = strengths, sizes - strengths * (members @ found[1])
        history.append(used)
        if len(history) > 1 and np.abs(used - history[-2]).max() < 0.005:
            break
        size = np.maximum(members @ found[0] ** 2, 1e-200)
        wanted = dispersion * np.maximum(used, 1e-9) / size
        if aimed.any():
            wanted = np.where(aimed, strengths * (np.maximum(used, 1e-6) / degrees) ** 2.5, wanted)
        strengths = np.where(fixed, strengths, np.minimum(np.maximum(wanted, weakest), _STRONGEST))
    return strengths, float(np.abs(history[-1] - history[0]).max())
