"""Penalised maximum likelihood by Newton's method, with ridge strengths chosen from the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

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
    strengths, pull = strengths.copy(), hessian @ coefficients - gradient
    sizes = np.array([len(coefficients[ridge.columns]) for ridge in ridges])
    history: list[Floats] = []
    sound = strengths.copy()
    for _ in range(20):
        penalised = hessian + np.diag(_diagonal(ridges, strengths, len(coefficients)))
        # Where a likelihood curves the wrong way, its quadratic says nothing about a penalty.
        if _is_indefinite(penalised):
            return sound, np.inf
        inverse, sound = _inverse(penalised), strengths.copy()
        estimate, variance = inverse @ pull, np.diag(inverse)
        used = sizes - strengths * np.array([variance[ridge.columns].sum() for ridge in ridges])
        history.append(used)
        if len(history) > 1 and np.abs(used - history[-2]).max() < 0.005:
            break
        for at, ridge in enumerate(ridges):
            if ridge.strength is not None:
                continue
            if ridge.degrees is not None:
                wanted = strengths[at] * (max(used[at], 1e-6) / ridge.degrees) ** 2.5
            else:
                size = float(np.sum(estimate[ridge.columns] ** 2))
                wanted = dispersion * max(used[at], 1e-9) / max(size, 1e-300)
            strengths[at] = min(max(wanted, ridge.weakest), _STRONGEST)
    return strengths, float(np.abs(history[-1] - history[0]).max())
