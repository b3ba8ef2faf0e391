"""Learned risk scores with their baseline: the delay law of any cohort."""

from typing import ClassVar

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit
from reserving_lib.models.hazard.baseline import Baseline
from reserving_lib.models.hazard.inputs import Cohorts
from reserving_lib.models.hazard.law import Scores, hazard_law
from reserving_lib.models.hazard.options import HazardOptions
from reserving_lib.models.hazard.problem import WIDEST_SCORE, Learned, Problem
from reserving_lib.models.parts.counts import DelayLaw
from reserving_lib.models.parts.counts.exposure import first_steps

_CELLS_AT_ONCE = 500_000


class FittedHazard(Fit[HazardOptions]):
    uses_late_reports: ClassVar[bool] = True

    def __init__(
        self,
        model: HazardOptions,
        snapshot: Snapshot,
        seed: int,
        problem: Problem,
        learned: Learned,
        trials: pd.DataFrame,
        notes: list[str],
    ) -> None:
        super().__init__(model, snapshot, seed)
        self.problem, self.learned, self._trials, self._notes = problem, learned, trials, notes
        self.score = np.clip(learned.score(problem.cohorts), -WIDEST_SCORE, WIDEST_SCORE)
        self.stratum = problem.strata.number(problem.reports.profiles, problem.reports.segment)
        self.paper = model.factors == "paper"
        tail = round(model.tail_years * 365.25 / snapshot.grid.days_per_step)
        seen = problem.sets.delays - first_steps(snapshot)[problem.strata.segments]
        self.baseline = Baseline.estimate(
            problem.sets, self.score, self.paper, model.smooth_baseline, seen, tail
        )

    def law(self, profiles: pd.DataFrame, segment: Ints, scores: Scores | None = None) -> DelayLaw:
        """The delay law of any profiles, each a row of feature values and a segment's position."""
        stratum = self.problem.strata.number(profiles, segment)
        scores = scores or self.scores(profiles, segment)
        return hazard_law(self.baseline.hazard, stratum, scores, self.paper)

    def scores(self, profiles: pd.DataFrame, segment: Ints, expected: Ints | None = None) -> Scores:
        """The `expected` profiles are scored many at a time, in that order, as they are needed."""
        every_step, known = np.arange(self.problem.reports.steps), dict[int, Floats]()
        queue = [] if expected is None else expected.tolist()

        def scores(chosen: Ints, steps: Ints) -> Floats:
            if new := [at for at in chosen.tolist() if at not in known]:
                ahead = _CELLS_AT_ONCE // len(every_step)
                new = list(dict.fromkeys(new + queue[:ahead]))
                del queue[:ahead]
                cohorts = Cohorts.crossing(profiles.iloc[new], segment[new], every_step)
                rows = np.clip(self.learned.score(cohorts), -WIDEST_SCORE, WIDEST_SCORE)
                known.update(zip(new, rows.reshape(len(new), -1), strict=True))
            return np.array([known[at][steps] for at in chosen.tolist()])

        return scores
