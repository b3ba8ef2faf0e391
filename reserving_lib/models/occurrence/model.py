"""The options of `occurrence_em`, its fit and its forecast."""

from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from reserving_lib.domain.blocks import Gathered, sums
from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.flows import Errors, Flows, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import Names
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import ON_WHOLE_PERIODS, Traits
from reserving_lib.domain.triangle import by_calendar
from reserving_lib.learning.boosting import Trees
from reserving_lib.models.base import Fit, Model
from reserving_lib.models.occurrence import em
from reserving_lib.models.occurrence.segment import SegmentFit
from reserving_lib.models.occurrence.units import Units
from reserving_lib.models.parts.counts.cover import Cover
from reserving_lib.models.parts.counts.exposure import Exposure
from reserving_lib.models.parts.unlearnt import learnt_nothing

_PATIENCE = 4
_TOO_YOUNG = "its claims are all of the latest accident period, so no late report is seen yet"


class OccurrenceEM(Model):
    """Unreported claims by policy or period: Poisson occurrence and reporting, fitted by EM.

    EM alternates between filling in the unreported claims and fitting both parts (Crevecoeur 2020,
    section 4.2.1). Choose it where the book grows or its mix of policies shifts. It works from
    policies, else from exposure or premium, else from the claims alone.

    Args:
        learner: "glm", or "boosted" to add trees on the policies' features.
        period_effects: of the accident periods: "smooth", "free" or "none".
        features: the policies' features to use; None takes all.
        max_iterations: of EM.
        max_depth: of a tree.
        learning_rate: the factor on each tree.

    Example:
        >>> OccurrenceEM(features=["region"]).fit(snapshot).policy_ibnr()
    """

    name: ClassVar[str] = "occurrence_em"
    quick: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits("counts", counts_misled_by=ON_WHOLE_PERIODS)

    learner: Literal["glm", "boosted"] = "glm"
    period_effects: Literal["smooth", "free", "none"] = "smooth"
    features: Names | None = None
    max_iterations: int = Field(100, ge=1)
    max_depth: int = Field(2, ge=1)
    learning_rate: float = Field(0.2, gt=0, le=1)

    def _fit(self, snapshot: Snapshot, seed: int) -> "OccurrenceFit":
        if len(snapshot.origins) < 2 or not snapshot.periods.is_end(snapshot.evaluation_date):
            raise Skip("it needs at least two whole accident periods")
        known = list(snapshot.policy_features.columns)
        names = list(known if self.features is None else self.features)
        for name in set(names) - set(known):
            raise InputError(f"{name!r} is not among the policies' features. {hint(name, known)}")
        linked = bool((snapshot.claims["policy"] >= 0).any())
        cover = Cover.of(snapshot) if linked else None
        parts, exposure = {}, Exposure.of(snapshot)
        notes: list[str] = []
        of_claim = np.full(len(snapshot.claims), -1)
        if cover is not None:
            of_claim[snapshot.claims["policy"] >= 0] = cover.rows_of(snapshot.claims)
        if not snapshot.edges.any():
            raise Skip(_TOO_YOUNG)
        for segment in np.unique(snapshot.segment_index).tolist():
            earned = exposure.by_origin(segment, len(snapshot.origins))
            if cover is not None:
                units = Units.by_policy(snapshot, segment, cover, of_claim, names, earned)
            else:
                units = Units.by_period(snapshot, segment, earned)
            parts[segment] = self._fit_segment(units, snapshot.periods.per_year, seed)
        if snapshot.has_policies and not linked:
            notes.append("No claim is linked to a policy, so it works on exposure by period.")
        return OccurrenceFit(self, snapshot, seed, parts, cover, notes, exposure.warnings)

    def _fit_segment(self, units: Units, per_year: int, seed: int) -> SegmentFit:
        linear = em.Linear.start(units, self.period_effects, per_year, True)
        linear, values, converged = em.climb(units, linear, self.max_iterations)
        part = SegmentFit(units, linear, linear.estimate(), values, converged)
        if self.learner == "glm" or not units.blocks:
            return part
        # The number of boosted steps is the best on held-out claims; then all claims are used.
        rest, held_out = units.thinned(0.2, np.random.default_rng(seed))
        scores = self._boost(rest, per_year, seed, self.max_iterations, held_out)[1]
        best = int(np.argmax(scores))
        estimate, values, trees = self._boost(units, per_year, seed, best, None)
        if not any(each.rounds for each in trees):
            return part
        converged = len(scores) - 1 - best >= _PATIENCE
        return replace(
            part, estimate=estimate, values=values, converged=converged, trees=tuple(trees)
        )

    def _boost(
        self, units: Units, per_year: int, seed: int, steps: int, held_out: Units | None
    ) -> tuple[em.Estimate, list[float], list[Trees]]:
        parameters = {"max_depth": self.max_depth, "eta": self.learning_rate, "max_delta_step": 1.0}
        parameters |= {"min_child_weight": 10.0, "gamma": 4.0, "lambda": 5.0}
        estimate = em.Linear.start(units, self.period_effects, per_year, False).estimate()
        values, trees = [estimate.log_likelihood(held_out or units)], []
        while len(values) <= steps and not (
            held_out and len(values) - np.argmax(values) > _PATIENCE
        ):
            estimate, grown = em.boosted_step(units, estimate, parameters, seed)
            values.append(estimate.log_likelihood(held_out or units))
            trees += grown
        return estimate, values, trees


class OccurrenceFit(Fit[OccurrenceEM]):
    def __init__(
        self,
        model: OccurrenceEM,
        snapshot: Snapshot,
        seed: int,
        parts: dict[int, SegmentFit],
        cover: Cover | None,
        notes: list[str],
        doubts: tuple[str, ...],
    ) -> None:
        super().__init__(model, snapshot, seed)
        self.parts, self.cover, self._notes, self._doubts = parts, cover, notes, doubts

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        segments, size = len(self.snapshot.segments), len(self.snapshot.origins)
        expected, means = np.zeros((segments, size, size)), np.zeros((draws, segments))
        periods, origins = (Gathered(draws, segments, size) for _ in range(2))
        for segment, part in self.parts.items():
            expected[segment] = by_calendar(part.square)
            periods[segment], origins[segment], means[:, segment] = part.draws(draws, rng)
        by_period, by_origin = periods.draws, origins.draws
        noise = sums(by_period) - means
        errors = Errors(*(with_total(part, axis=1).std(axis=0) for part in (noise, means)))
        tables = {"policy_ibnr": self.policy_ibnr()} if self.cover else {}
        flows = {"ibnr_count": Flows(expected, by_period, by_origin, errors)}
        young = [self.snapshot.segments[at] for at in self.parts if not self.snapshot.edges[at]]
        skipped = {"ibnr_count": dict.fromkeys(young, _TOO_YOUNG)} if young else None
        kept = np.array([name not in young for name in self.snapshot.segments])
        flows = {measure: flow.only(kept) for measure, flow in flows.items()}
        return Forecast.of(self.snapshot, flows, tables, self._warnings(), self._notes, skipped)

    def _warnings(self) -> list[str]:
        names, claims = self.snapshot.segments, self.snapshot.claims
        warnings = [
            f"EM did not converge in {names[at]}."
            for at, p in self.parts.items()
            if not p.converged
        ]
        plain = [names[at] for at, part in self.parts.items() if not part.units.blocks]
        if self.model.learner == "boosted" and plain:
            where = "" if len(plain) == len(self.parts) else f" in {', '.join(plain)}"
            warnings.append(
                f'learner = "boosted" has no policy features to split on{where}, '
                "so the GLM is fitted."
            )
        bare = [names[at] for at, p in self.parts.items() if p.units.blocks and not p.trees]
        if self.model.learner == "boosted" and bare:
            warnings.append(learnt_nothing("the GLM is fitted", bare * (len(names) > 1)))
        loose = claims["claim_id"][claims["policy"] < 0]
        if self.cover and len(loose):
            warnings.append(
                f"{len(loose):,} claims, such as {', '.join(loose[:3])}, lie outside any policy's "
                "cover. They are forecast apart, and are in no row of policy_ibnr."
            )
        return [*warnings, *self._doubts]

    def policy_ibnr(self) -> pd.DataFrame:
        """Each policy's claims unreported at the evaluation date, and its yearly frequency."""
        if self.cover is None:
            raise InputError("policy_ibnr needs policies, and claims that name them.")
        frequency, unreported = np.zeros((2, len(self.cover.policy)))
        for part in self.parts.values():
            assert part.units.cover is not None
            (mine, row), rate = part.units.cover, np.exp(part.estimate.log_rate)
            frequency[mine] += rate[row]
            unreported[mine] += (rate * (1 - part.estimate.share_so_far(part.units)))[row]
        return self.cover.table(unreported * self.cover.years, frequency)

    def likelihoods(self) -> pd.DataFrame:
        """The log-likelihood, less any penalty, at the start and after each EM step."""
        rows = [
            (self.snapshot.segments[at], step, value)
            for at, part in self.parts.items()
            for step, value in enumerate(part.values)
        ]
        return pd.DataFrame(rows, columns=["segment", "step", "log_likelihood"])

    def state(self) -> dict[str, Any]:
        return {
            self.snapshot.segments[at]: {
                "rate_coefficients": part.linear.rate.coefficients,
                "reporting_coefficients": part.linear.late.coefficients,
                "reporting_offsets": part.linear.late_offset[: part.estimate.late.shape[1]],
                "trees": [trees.state() for trees in part.trees],
            }
            for at, part in self.parts.items()
        }

    def metrics(self) -> dict[str, float]:
        parts = self.parts.values()
        return {
            "log_likelihood": sum(part.estimate.log_likelihood(part.units) for part in parts),
            "iterations": max(len(part.values) - 1 for part in parts),
            "converged": float(all(part.converged for part in parts)),
        }
