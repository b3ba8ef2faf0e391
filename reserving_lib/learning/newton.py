"""Penalised maximum likelihood by Newton's method, with ridge strengths chosen from the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.learning import hessians
from reserving_lib.learning.hessians import Arrow, Hessian

# Coefficients -> the negative log-likelihood, its gradient and its Hessian.
Objective = Callable[[Floats], tuple[float, Floats, Hessian]]

_STRONGEST = 1e10
_ADAPTING_STEPS = 12
_LARGEST_DENSE = 500  # coefficients: up to here an `Arrow` is sampled sooner as a dense matrix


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


@dataclass(frozen=True, eq=False)
class _WideSolution(Solution):
    """Of so many coefficients that the `covariance` is left empty."""

    precision: Arrow
    dispersion: float

    def without_covariance(self) -> Solution:
        return Solution(*(getattr(self, each.name) for each in fields(Solution)))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        noise = rng.standard_normal((count, len(self.coefficients)))
        return self.coefficients + self.precision.over_root(noise.T).T * self.dispersion**0.5


def minimise(
    objective: Objective,
    start: Floats,
    ridges: Sequence[Ridge] = (),
    dispersion: float = 1.0,
    tolerance: float = 1e-10,
    max_iterations: int = 100,
    up_to: Callable[[Floats, float], tuple[float, Floats, Hessian]] | None = None,
) -> Solution:
    """Minimise a negative log-likelihood plus ridge penalties, halving steps that do not help.

    `up_to` is the objective with a ceiling on the loss, above which its derivatives are not read.
    """
    coefficients = np.array(start, dtype=float)
    strengths = np.array([10.0 if r.strength is None else r.strength for r in ridges], float)
    loss, gradient, hessian = objective(coefficients)
    members = np.zeros((len(ridges), len(coefficients)))
    for row, ridge in zip(members, ridges, strict=True):
        row[ridge.columns] = 1.0
    aims = np.array([(r.strength, r.degrees or None, r.weakest) for r in ridges], dtype=float)
    adapting = any(ridge.strength is None for ridge in ridges)
    converged, iteration = len(coefficients) == 0, 0
    while not converged and iteration < max_iterations:
        iteration += 1
        if adapting:
            pull = hessian @ coefficients - gradient
            strengths, moved = _adapt(members, aims, strengths, pull, hessian, dispersion)
            adapting = iteration < 3 or (moved > 0.05 and iteration < _ADAPTING_STEPS)
        penalty = strengths @ members
        slope = gradient + penalty * coefficients
        step = -hessians.solve(hessian, penalty, slope)
        promised = -0.5 * float(slope @ step)
        current = loss + 0.5 * float(penalty @ coefficients**2)
        noise = 1e-12 * (1.0 + abs(current))
        for halving in range(40):
            trial = coefficients + step * 0.5**halving
            ceiling = current + noise - 0.5 * float(penalty @ trial**2)
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                result = up_to(trial, ceiling) if up_to else objective(trial)
            if result[0] <= ceiling and hessians.is_finite(result[2]):
                coefficients, (loss, gradient, hessian) = trial, result
                break
        else:
            break
        converged = not adapting and promised < max(tolerance, noise)
    penalty = strengths @ members
    ending = tuple(strengths), converged, iteration
    if isinstance(hessian, Arrow):
        precision = hessian.plus(penalty)
        if len(penalty) > _LARGEST_DENSE and (found := precision.solved(gradient)):
            degrees, none = 1 - penalty * found[1], np.zeros((0, 0))
            return _WideSolution(coefficients, none, loss, degrees, *ending, precision, dispersion)
        hessian = hessian.dense()
    inverse = hessians.inverse(hessians.penalised(hessian, penalty))
    degrees = np.einsum("ij,ji->i", inverse, hessian)
    return Solution(coefficients, inverse * dispersion, loss, degrees, *ending)


def _adapt(
    members: Floats,
    aims: Floats,
    strengths: Floats,
    pull: Floats,
    hessian: Hessian,
    dispersion: float,
) -> tuple[Floats, float]:
    """Schall's (1991) updates on the quadratic approximation, which cost no pass over the data.

    `members` (ridges, coefficients) are 0 or 1. A row of `aims` is a ridge's strength, degrees and
    weakest strength, with NaN for none. Also returns the largest change in a term's degrees of
    freedom.
    """
    fixed, degrees, weakest = aims.T
    sizes, aimed, free = members.sum(axis=1), ~np.isnan(degrees), np.isnan(fixed)
    history: list[Floats] = []
    sound = strengths
    for _ in range(20):
        # Where a likelihood curves the wrong way, its quadratic says nothing about a penalty.
        if (found := hessians.estimates(hessian, strengths @ members, pull)) is None:
            return sound, np.inf
        sound, used = strengths, sizes - strengths * (members @ found[1])
        history.append(used)
        if len(history) > 1 and np.abs(used - history[-2]).max() < 0.005:
            break
        size = np.maximum(members @ found[0] ** 2, 1e-200)
        wanted = dispersion * np.maximum(used, 1e-9) / size
        if aimed.any():
            wanted = np.where(aimed, strengths * (np.maximum(used, 1e-6) / degrees) ** 2.5, wanted)
        strengths = np.where(free, np.minimum(np.maximum(wanted, weakest), _STRONGEST), fixed)
    return strengths, float(np.abs(history[-1] - history[0]).max())
