"""The risk score as a sum of penalised terms."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.settings import Names
from reserving_lib.models.hazard.base import HazardModel, Learned, Problem

if TYPE_CHECKING:
    from reserving_lib.learning.newton import Solution
    from reserving_lib.models.hazard.inputs import Cohorts
    from reserving_lib.models.hazard.risk_sets import RiskSets
    from reserving_lib.models.hazard.terms import Design


@dataclass(frozen=True, eq=False)
class LinearScore:
    design: "Design"
    solution: "Solution"
    widths: list[int]

    def __call__(self, cohorts: "Cohorts") -> Floats:
        score, ends = np.zeros(len(cohorts.step)), np.cumsum(self.widths)
        for term, end, width in zip(self.design.terms, ends, self.widths, strict=True):
            score += term.score(cohorts, self.solution.coefficients[end - width : end])
        return score

    def coefficients(self) -> pd.DataFrame:
        """A row per column of the design. A higher risk means a longer delay."""
        rows = [
            (term.name, term.labels[at] if term.labels else str(at + 1))
            for term, width in zip(self.design.terms, self.widths, strict=True)
            for at in range(width)
        ]
        return pd.DataFrame(rows, columns=["term", "level"]).assign(
            coefficient=self.solution.coefficients,
            se=np.sqrt(np.diag(self.solution.covariance).clip(0)),
            degrees=self.solution.degrees,
        )


class HazardCox(HazardModel):
    """Unreported claims from a reverse-time Cox model with splines, season and weekday."""

    name: ClassVar[str] = "hazard_cox"
    quick: ClassVar[bool] = True
    search: ClassVar[dict[str, tuple[float, float]]] = {"spline_degrees": (1.1, 10.0)}

    linear: Names = ()  # continuous features, or accident_date, that enter without a spline
    interactions: tuple[tuple[str, str], ...] | None = None  # default: category × accident_date
    shrink: bool = True
    spline_degrees: float | None = Field(None, gt=1, le=12)

    def linear_score(self, problem: Problem, sets: "RiskSets") -> LinearScore:
        from reserving_lib.learning.newton import minimise
        from reserving_lib.models.hazard.terms import Design

        design = Design.of(
            problem.inputs,
            list(problem.reports.profiles.columns),
            self.linear,
            self.interactions,
            problem.strata.features,
            self.shrink,
            self.spline_degrees,
        )
        known = problem.linear
        if known and sets is problem.sets and known.design.degrees == self.spline_degrees:
            return known
        matrix, widths = design.matrix(problem.cohorts), design.widths(problem.cohorts)
        objective = partial(sets.linear_loss, matrix)
        solution = minimise(objective, np.zeros(sum(widths)), design.ridges(widths), tolerance=1e-4)
        return LinearScore(design, solution, widths)

    def learn(self, problem: Problem, sets: "RiskSets", seed: int) -> Learned:
        score = self.linear_score(problem, sets)
        solution = score.solution
        warning = f"The Cox fit did not converge in {solution.iterations} iterations."
        return Learned(
            score,
            {"coefficients": score.coefficients(), "covariance": solution.covariance},
            {"degrees_of_freedom": solution.degrees.sum(), "converged": float(solution.converged)},
            () if solution.converged else (warning,),
        )
