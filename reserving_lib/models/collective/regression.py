"""An over-dispersed Poisson regression on cells, and its parametric bootstrap (appendix C.2).

Outcomes are divided by the dispersion φ before fitting. They are then plain Poisson counts, so
priors and learning rates mean the same in any currency.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from reserving_lib.domain.arrays import Floats
from reserving_lib.learning.glm import fit_glm, pearson_dispersion
from reserving_lib.learning.newton import Ridge, Solution, minimise
from reserving_lib.learning.refit import refit_poisson
from reserving_lib.models.collective.cells import Cells
from reserving_lib.models.collective.design import Design

_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Observations:
    """Outcomes whose means are `exposure` (observations, cells) times the cells' rates."""

    exposure: sparse.csr_array
    outcome: Floats

    @classmethod
    def of(cls, cells: Cells) -> "Observations":
        """Each observed cell on its own, as in Models 2 and 3."""
        diagonal = sparse.diags_array(cells.exposure, format="csr")
        return cls(diagonal[np.flatnonzero(cells.seen)], cells.outcome[cells.seen])

    @property
    def are_sums(self) -> bool:
        return bool(self.exposure.nnz > len(self.outcome))

    def solve(
        self,
        design: Floats,
        dispersion: float,
        ridges: tuple[Ridge, ...],
        start: Floats,
        shift: Floats | None = None,
    ) -> Solution:
        """The coefficients of the rates, in which `shift` is a fixed part of each logarithm."""
        exposure, counts = self.exposure / dispersion, self.outcome / dispersion
        if shift is not None:
            exposure = sparse.csr_array(exposure * np.exp(shift))
        if not self.are_sums:
            rows, offset = design[exposure.indices], np.log(exposure.data)
            return fit_glm(rows, counts, "poisson", None, offset, ridges, start, 1.0, _TOLERANCE)

        def objective(coefficients: Floats) -> tuple[float, Floats, Floats]:
            """Model 1: the mean is a sum of rates, so it has no log link (Remark 2a)."""
            rates = np.exp(design @ coefficients)
            mean, slopes = exposure @ rates, exposure @ (rates[:, None] * design)
            loss = float(np.sum(mean - counts * np.log(mean)))
            return loss, (1 - counts / mean) @ slopes, (slopes.T / mean) @ slopes

        return minimise(objective, start, ridges, tolerance=1e-5, max_iterations=300)


@dataclass(frozen=True, eq=False)
class Regression:
    cells: Cells
    observations: Observations
    design: Design
    solution: Solution
    dispersion: float
    guessed: bool  # there are no more observations than parameters, so φ is assumed

    @classmethod
    def fit(
        cls, cells: Cells, design: Design, observations: Observations | None = None
    ) -> "Regression":
        """Alternates between the effects and Pearson's φ, on which their smoothing depends."""
        observations = observations or Observations.of(cells)
        outcome = observations.outcome
        typical = float(outcome.sum() / np.count_nonzero(outcome))
        least = 1.0 if cells.are_claims else 1e-6 * typical
        start = np.zeros(design.matrix.shape[1])
        start[0] = np.log(outcome.sum() / observations.exposure.sum())
        dispersion = least if cells.are_claims else typical
        for _ in range(4):
            solution = observations.solve(design.matrix, dispersion, design.ridges, start)
            start, used = solution.coefficients, float(solution.degrees.sum())
            mean = observations.exposure @ np.exp(design.matrix @ start)
            # Cells of a band that is empty throughout fit perfectly, and say nothing about φ.
            telling = (mean > 1e-6 * typical) | (outcome > 0)
            if guessed := bool(telling.sum() - used < 0.5):
                break
            pearson = pearson_dispersion("poisson", outcome[telling], mean[telling], used)
            before, dispersion = dispersion, max(pearson, least)
            if abs(np.log(dispersion / before)) < 0.2:
                break
        return cls(cells, observations, design, solution, dispersion, guessed)

    def with_dispersion_of(self, log_rates: Floats) -> "Regression":
        """With Pearson's φ around other rates, where these fit worse than its own."""
        mean, used = self.observations.exposure @ np.exp(log_rates), self.solution.degrees.sum()
        pearson = pearson_dispersion("poisson", self.observations.outcome, mean, float(used))
        return replace(self, dispersion=max(pearson, self.dispersion))

    @cached_property
    def log_rates(self) -> Floats:
        """Of every cell, observed or not."""
        return self.design.matrix @ self.solution.coefficients

    @property
    def is_unbounded(self) -> bool:
        """Whether a free effect has run off to infinity, as where only zeros precede an amount."""
        excess = self.log_rates.max() - self.log_rates[self.cells.seen].max()
        return bool(not self.design.smooth and excess > np.log(100))

    @cached_property
    def _fixed_ridges(self) -> tuple[Ridge, ...]:
        chosen = zip(self.design.ridges, self.solution.strengths, strict=True)
        return tuple(replace(ridge, strength=strength) for ridge, strength in chosen)

    def posterior(self, copies: int, rng: np.random.Generator) -> Floats:
        """Log rates from the normal approximation, (copies, cells): `refit` to the first order."""
        return self.solution.sample(rng, copies) @ self.design.matrix.T

    def pseudo_counts(self, log_rates: Floats, copies: int, rng: np.random.Generator) -> Floats:
        """Outcomes over φ, drawn from these rates, (copies, observations)."""
        mean = self.observations.exposure @ np.exp(log_rates) / self.dispersion
        return rng.poisson(mean, (copies, len(mean))).astype(float)

    def refit(self, counts: Floats, rng: np.random.Generator) -> Floats:
        """The log rates fitted to each row of `pseudo_counts`, (copies, cells).

        A smoothed refit is pulled towards a draw from the prior around the estimate. It so varies
        as the posterior does, and smoothing does not pass for certainty.
        """
        matrix, estimate = self.design.matrix, self.solution.coefficients
        penalty = np.zeros(len(estimate))
        for ridge in self._fixed_ridges:
            penalty[ridge.columns] = ridge.strength
        noise = rng.standard_normal((len(counts), len(estimate))) / np.sqrt(penalty)
        noise[:, 0] = 0.0
        centres = estimate + noise * self.design.smooth
        if self.observations.are_sums:
            refits = [self._refit_sums(*pair) for pair in zip(counts, centres, strict=True)]
            return np.array(refits) @ matrix.T
        exposure = self.observations.exposure
        offset = np.log(exposure.data / self.dispersion)
        rows = matrix[exposure.indices]
        return refit_poisson(rows, counts, offset, estimate, penalty, centres) @ matrix.T

    def _refit_sums(self, counts: Floats, centre: Floats) -> Floats:
        observations = replace(self.observations, outcome=counts * self.dispersion)
        matrix, start = self.design.matrix, self.solution.coefficients - centre
        ridges, shift = self._fixed_ridges, matrix @ centre
        return (
            centre + observations.solve(matrix, self.dispersion, ridges, start, shift).coefficients
        )

    def log_rates_of(self, part: Cells) -> Floats:
        """The same regression fitted to a part of the data."""
        start = self.solution.coefficients
        solution = Observations.of(part).solve(
            self.design.matrix, self.dispersion, self._fixed_ridges, start
        )
        return self.design.matrix @ solution.coefficients

    def state(self) -> dict[str, Any]:
        terms = zip(self.design.names, self.design.ridges, strict=True)
        return {
            "band_edges": [axis.edges for axis in self.cells.axes],
            "dispersion": self.dispersion,
            "coefficients": {name: self.solution.coefficients[r.columns] for name, r in terms},
        }
