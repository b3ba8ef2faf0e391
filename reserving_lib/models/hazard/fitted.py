"""A fitted hazard model: its forecast, and what it says about any cohort."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Grain
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit
from reserving_lib.models.hazard import explain
from reserving_lib.models.hazard.base import WIDEST_SCORE, HazardModel, Learned, Problem
from reserving_lib.models.hazard.baseline import Baseline
from reserving_lib.models.hazard.cox import LinearScore
from reserving_lib.models.hazard.inputs import Cohorts
from reserving_lib.models.hazard.law import Scores, hazard_law
from reserving_lib.models.hazard.tuning import cross_validated_loss
from reserving_lib.models.parts.counts import DelayLaw, Exposure, Groups, count_flows
from reserving_lib.models.parts.counts.exposure import first_steps

_VARIANTS = 100


class HazardFit(Fit[HazardModel]):
    uses_late_reports: ClassVar[bool] = True

    def __init__(
        self,
        model: HazardModel,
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
        self._stratum = problem.strata.number(problem.reports.profiles, problem.reports.segment)
        self._paper = model.factors == "paper"
        tail = round(model.tail_years * 365.25 / snapshot.grid.days_per_step)
        seen = problem.sets.delays - first_steps(snapshot)[problem.strata.segments]
        self.baseline = Baseline.estimate(
            problem.sets, self.score, self._paper, model.smooth_baseline, seen, tail
        )

    def law(self, profiles: pd.DataFrame, segment: Ints, scores: Scores | None = None) -> DelayLaw:
        """The delay law of any profiles, each a row of feature values and a segment's position."""
        stratum = self.problem.strata.number(profiles, segment)
        scores = scores or self._scores(profiles, segment)
        return hazard_law(self.baseline.hazard, stratum, scores, self._paper)

    def _scores(self, profiles: pd.DataFrame, segment: Ints) -> Scores:
        every_step = np.arange(self.problem.reports.steps)
        known: dict[int, Floats] = {}

        def scores(chosen: Ints, steps: Ints) -> Floats:
            if new := [at for at in chosen.tolist() if at not in known]:
                cohorts = Cohorts.crossing(profiles.iloc[new], segment[new], every_step)
                rows = np.clip(self.learned.score(cohorts), -WIDEST_SCORE, WIDEST_SCORE)
                known.update(zip(new, rows.reshape(len(new), -1), strict=True))
            return np.array([known[at][steps] for at in chosen.tolist()])

        return scores

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        reports, model = self.problem.reports, self.model
        scores = self._scores(reports.profiles, reports.segment)
        law = self.law(reports.profiles, reports.segment, scores)
        flows = count_flows(
            self.snapshot,
            reports,
            Groups.of(reports, self._slowness(), stratum=self._stratum),
            law,
            model.occurrence,
            self._variants(scores, min(draws, _VARIANTS), rng),
            draws,
            rng,
            model.season_days,
            runs_off=model.tail_years > 0,
        )
        longest = f"{reports.last_step:,} {reports.grid.resolution}s"
        no_tail = f"No tail of its own: it expects no report after more than {longest}."
        notes = self._notes + ([] if model.tail_years else [no_tail])
        if model.strata is None and (chosen := self.problem.strata.features):
            notes.append(f"Hazards are not proportional: {' × '.join(chosen)} splits the baseline.")
        return Forecast.of(
            self.snapshot,
            {"ibnr_count": flows},
            {
                "development_factors": explain.factor_table(self, law),
                "feature_effects": explain.effects_table(self),
            },
            (*self.learned.warnings, *Exposure.of(self.snapshot, model.occurrence).warnings),
            notes,
        )

    def _slowness(self) -> Floats:
        """By profile, the log of the hazard that remains after the median delay, lately."""
        reports = self.problem.reports
        recent = np.unique(np.linspace(0.75, 1.0, 3) * (reports.steps - 1)).astype(np.int64)
        score = self.learned.score(Cohorts.crossing(reports.profiles, reports.segment, recent))
        median = int(np.quantile(reports.delay, 0.5, weights=reports.count, method="inverted_cdf"))
        remaining = self.baseline.hazard[:, median + 1 :].sum(axis=1) + 1e-9
        return score.reshape(-1, len(recent)).mean(axis=1) + np.log(remaining[self._stratum])

    @cached_property
    def _linear(self) -> LinearScore:
        """The Cox fit. Its covariance stands in for that of trees and networks, which have none."""
        if isinstance(self.learned.score, LinearScore):
            return self.learned.score
        return self.model.as_cox().linear_score(self.problem, self.problem.sets)

    def _variants(self, central: Scores, count: int, rng: np.random.Generator) -> list[DelayLaw]:
        """The law under draws of the coefficients and of the baseline."""
        reports, sets, linear = self.problem.reports, self.problem.sets, self._linear
        shifts = linear.solution.sample(rng, count) - linear.solution.coefficients
        borrowed = linear is not self.learned.score
        gap = float(np.mean(linear(self.problem.cohorts) - self.score)) if borrowed else 0.0
        if borrowed:
            shifts = np.column_stack([shifts, rng.standard_normal(count)])

        def directions(rows: Cohorts, own: Floats) -> Floats:
            """Trees and networks also err by as much as their score differs from the Cox fit's."""
            design = linear.design.matrix(rows)
            return np.column_stack([design, linear(rows) - own - gap]) if borrowed else design

        # A change of coefficients moves the baseline the other way, by the risk set's mean row.
        risk = sets.weight * np.exp(self.score)
        at_risk = sets.sums(risk)[0]
        mean_row = sets.design_sums(directions(self.problem.cohorts, self.score), risk)[0]
        mean_row = np.where(
            at_risk[:, None] > 0, mean_row / np.maximum(at_risk, 1e-300)[:, None], 0
        )
        offsets = (shifts @ mean_row.T).reshape(count, -1, sets.delays).clip(-3, 3)
        hazards = self.baseline.sample(rng, count)
        hazards[:, :, : sets.delays] *= np.exp(-offsets)
        designs: dict[tuple[bytes, bytes], tuple[Floats, Floats]] = {}

        def moved(shift: Floats, chosen: Ints, steps: Ints) -> Floats:
            key = (chosen.tobytes(), steps.tobytes())
            if key not in designs:
                rows = Cohorts.crossing(
                    reports.profiles.iloc[chosen], reports.segment[chosen], steps
                )
                own = central(chosen, steps)
                designs[key] = (own, directions(rows, own.ravel()))
            scores, design = designs[key]
            return scores + (design @ shift).reshape(scores.shape).clip(-3, 3)

        return [
            hazard_law(hazard, self._stratum, partial(moved, shift), self._paper)
            for hazard, shift in zip(hazards, shifts, strict=True)
        ]

    def state(self) -> dict[str, Any]:
        inputs = self.problem.inputs
        return {
            **self.learned.state,
            "options": self.model.model_dump(mode="json"),
            "encoder": inputs.encoder.state(),
            "grid": inputs.grid,
            "strata": [list(key) for key in self.problem.strata.keys],
            "baseline": self.baseline.hazard,
        }

    def metrics(self) -> dict[str, float]:
        sets = self.problem.sets
        loss = sets.loss(self.score)[0]
        return {
            "partial_log_likelihood": -loss,
            "in_sample_loss": loss / sets.events,
            "cohorts": float(len(sets.step)),
            "cells": float(len(sets.count)),
            **self.learned.metrics,
        }

    def trials(self) -> pd.DataFrame:
        return self._trials

    def out_of_sample_loss(self) -> float:
        """The negative log partial likelihood per claim under 3-fold cross-validation."""
        return cross_validated_loss(self.model, self.problem, self.seed)

    def coefficients(self) -> pd.DataFrame:
        """The Cox model's terms with standard errors. A higher risk means a longer delay."""
        if not isinstance(self.learned.score, LinearScore):
            raise InputError(f"{self.model.name} has no coefficients: see feature_effects().")
        return self.learned.score.coefficients()

    def development_factors(
        self,
        features: Mapping[str, Any] | None = None,
        segment: str | None = None,
        grain: Grain | None = None,
    ) -> pd.DataFrame:
        """Factors by accident period and development, beside the chain ladder's.

        A feature that is not given takes its commonest level or its median.
        """
        return explain.development_factors(self, features or {}, segment, grain)

    def survival(
        self,
        features: Mapping[str, Any] | None = None,
        accident_date: Any = None,
        segment: str | None = None,
    ) -> pd.DataFrame:
        """The share of such claims still unreported after each delay, in steps of the grid."""
        return explain.survival(self, features or {}, accident_date, segment)

    def feature_effects(
        self, development: int = 1, segment: str | None = None, grain: Grain | None = None
    ) -> pd.DataFrame:
        """One factor as each feature and the accident period vary, beside the chain ladder's."""
        return explain.feature_effects(self, development, segment, grain)

    def delay_crps(self, later: Snapshot) -> float:
        """The mean CRPS of the delay, in steps, over the late claims that `later` reveals."""
        return explain.delay_crps(self, later)

    def chart(self, kind: str = "effects", **arguments: Any) -> Any:
        """An Altair chart of "factors", "survival" or "effects", given that method's arguments."""
        from reserving_lib.models.hazard.charts import chart

        return chart(self, kind, arguments)
