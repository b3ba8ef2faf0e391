"""A fitted hazard model: its forecast, and what it says about any cohort."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Grain
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.hazard import explain
from reserving_lib.models.hazard.fitted_hazard import FittedHazard
from reserving_lib.models.hazard.inputs import Cohorts
from reserving_lib.models.hazard.linear import LinearScore
from reserving_lib.models.hazard.scorer import HazardScorer
from reserving_lib.models.hazard.variants import varied_law
from reserving_lib.models.parts.counts import Exposure, Groups, count_flows
from reserving_lib.models.parts.scorer import Reader

_VARIANTS = 100


class HazardFit(FittedHazard):
    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        reports, model = self.problem.reports, self.model
        groups = Groups.of(reports, self._slowness(), stratum=self.stratum, in_logs=True)
        chosen = groups.representative[np.argsort(groups.segment, kind="stable")]
        scores = self.scores(reports.profiles, reports.segment, chosen)
        flows = count_flows(
            self.snapshot,
            reports,
            groups,
            self.law(reports.profiles, reports.segment, scores),
            model.occurrence,
            varied_law(self, scores, chosen, min(draws, _VARIANTS), rng),
            draws,
            rng,
            model.season_days,
            runs_off=model.tail_years > 0,
        )
        longest = f"{reports.last_step:,} {reports.grid.resolution}s"
        no_tail = f"No tail of its own: it expects no report after more than {longest}."
        notes = self._notes + ([] if model.tail_years else [no_tail])
        if model.strata is None and (split := self.problem.strata.features):
            notes.append(f"Hazards are not proportional: {' × '.join(split)} splits the baseline.")
        return Forecast.of(
            self.snapshot,
            {"ibnr_count": flows},
            {
                "development_factors": explain.factor_table(self),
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
        return score.reshape(-1, len(recent)).mean(axis=1) + np.log(remaining[self.stratum])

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

    def chosen_options(self) -> dict[str, Any]:
        return self.model.searched | {"strata": list(self.problem.strata.features)}

    def scorer(self) -> HazardScorer:
        reports = self.problem.reports
        reader = Reader.of(self.snapshot, reports.profiles)
        law = self.learned.score, self.problem.strata, self.baseline.hazard, self.paper
        return HazardScorer(reader, reports.grid, *law)

    def trials(self) -> pd.DataFrame:
        return self._trials

    def out_of_sample_loss(self) -> float:
        """The negative log partial likelihood per claim under 3-fold cross-validation."""
        return self.model.cross_validated_loss(self.problem, self.seed)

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
        """Factors by accident period and development, against the chain ladder's.

        Features that are not given are those of the real claims most like the given ones.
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
        """One factor for the real claims with each value of a feature, and by accident period."""
        return explain.feature_effects(self, development, segment, grain)

    def delay_crps(self, later: Snapshot) -> float:
        """The mean CRPS of the delay, in steps, over the late claims that `later` reveals."""
        return explain.delay_crps(self, later)

    def chart(self, kind: str = "effects", **arguments: Any) -> Any:
        """An Altair chart of "factors", "survival" or "effects", given that method's arguments."""
        from reserving_lib.models.hazard.charts import chart

        tables: dict[str, Any] = {
            "factors": self.development_factors,
            "survival": self.survival,
            "effects": self.feature_effects,
        }
        if kind not in tables:
            raise InputError(f'Unknown chart {kind!r}: use "factors", "survival" or "effects".')
        return chart(kind, tables[kind](**arguments), self.snapshot.grid.resolution)
