"""What a learner of risk scores is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.learning.newton import minimise
from reserving_lib.models.hazard.inputs import Cohorts, Inputs
from reserving_lib.models.hazard.linear import LinearScore
from reserving_lib.models.hazard.risk_sets import RiskSets, Strata
from reserving_lib.models.hazard.terms import Design
from reserving_lib.models.parts.counts.reports import Reports

WIDEST_SCORE = 20.0
ONLY_BASELINES = "features and dates have no effect beyond the baselines"


@dataclass(frozen=True, eq=False)
class Problem:
    """One snapshot's reports, ready for any learner."""

    reports: Reports
    strata: Strata
    sets: RiskSets
    inputs: Inputs
    cohorts: Cohorts
    linear: LinearScore | None = None  # the untuned Cox fit, if choosing the strata made it

    def cox(
        self,
        sets: RiskSets,
        linear: Sequence[str] = (),
        interactions: Sequence[tuple[str, str]] | None = None,
        shrink: bool = True,
        degrees: float | None = None,
    ) -> LinearScore:
        """The Cox model of `sets`, which hold some or all of these claims."""
        if self.linear and sets is self.sets and self.linear.design.degrees == degrees:
            return self.linear
        names, strata = list(self.reports.profiles.columns), self.strata.features
        if interactions is None and _window_is_short(self.reports):
            interactions = [("segment", "accident_date")]
        design = Design.of(self.inputs, names, linear, interactions, strata, shrink, degrees)
        matrix, widths = design.matrix(self.cohorts), design.widths(self.cohorts)
        objective = partial(sets.linear_loss, matrix)
        solution = minimise(objective, np.zeros(sum(widths)), design.ridges(widths), tolerance=1e-4)
        return LinearScore(design, solution, widths)


def _window_is_short(reports: Reports) -> bool:
    """Shorter than the delays, it shows each cohort at a few of them only. A category's trend then
    stands in for the shape of its delays, and misleads where the young cohorts go on."""
    longest = np.quantile(reports.delay, 0.95, weights=reports.count, method="inverted_cdf")
    return bool(reports.first_step > 0 and reports.last_step - reports.first_step < longest)


class Scorer(Protocol):
    def __call__(self, cohorts: Cohorts) -> Floats:
        """The log risk of each cohort."""


@dataclass(frozen=True, eq=False)
class Learned:
    score: Scorer
    state: dict[str, Any]
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
