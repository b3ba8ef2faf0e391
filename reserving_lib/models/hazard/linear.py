"""A risk score that is a sum of penalised terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.learning.newton import Solution
from reserving_lib.models.hazard.inputs import Cohorts
from reserving_lib.models.hazard.terms import Design


@dataclass(frozen=True, eq=False)
class LinearScore:
    design: Design
    solution: Solution
    widths: list[int]

    def __call__(self, cohorts: Cohorts) -> Floats:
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
