"""What the three collective models share: their options, the fit by segment and the forecast."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from reserving_lib.domain.errors import Skip
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.domain.traits import ON_WHOLE_PERIODS, Traits, on_either_basis
from reserving_lib.models.base import Fit
from reserving_lib.models.collective.cells import Bands, Cells, Experience, balanced_half
from reserving_lib.models.collective.design import Design
from reserving_lib.models.collective.rates import Learner, Rates
from reserving_lib.models.collective.regression import Observations, Regression
from reserving_lib.models.collective.reserves import (
    Claims,
    GivenClaims,
    Projection,
    no_payments,
    nothing,
    own_late_reports,
    widened,
)
from reserving_lib.models.parts.count_source import UsesCounts
from reserving_lib.models.parts.counts.exposure import Exposure, first_origins
from reserving_lib.models.parts.known_reports import LateReports
from reserving_lib.models.parts.segments import Joiner, about
from reserving_lib.models.parts.unlearnt import learnt_nothing

_CLAIMS_FOR_FREE_EFFECTS = 2000  # in an average accident year
_MOST_ORIGIN_BANDS = 40
_GLM_REFITS = 200


class Collective(UsesCounts):
    """What the collective models share.

    Args:
        formulation: the paper's Model 1 (the paid triangle; GLM only), 2 (payments per claim) or 3
            (payments without counts).
        smooth: each effect is a trend plus a random walk. None smooths all but yearly segments of
            at least 2,000 claims a year.
        refits: the refits or draws of the rates behind the estimation error.
    """

    needs: ClassVar[tuple[str, ...]] = ("payments",)
    steps_are: ClassVar[str] = "trees"  # of a learner
    traits: ClassVar[Traits] = Traits("collective", on_either_basis(), ON_WHOLE_PERIODS)

    formulation: Literal[1, 2, 3] = 2
    smooth: bool | None = None
    refits: int = Field(default=_GLM_REFITS, ge=2)

    @model_validator(mode="after")
    def _counts_are_used(self) -> "Collective":
        if self.formulation == 3 and self.counts is not None:
            raise ValueError("formulation 3 uses no claim counts: remove counts, or choose 2")
        return self

    def learner(self) -> Learner | None:
        return None

    def payment_design(self, cells: Cells, smooth: bool) -> Design:
        return Design.of(cells, smooth, (0, 1, 2), per_claim=self.formulation != 3)

    def smooths(self, experience: Experience) -> bool:
        """By default the paper's free effects are kept for large yearly triangles alone."""
        if self.smooth is not None:
            return self.smooth
        large = experience.reported.sum() >= _CLAIMS_FOR_FREE_EFFECTS * experience.size
        return not (large and experience.per_year == 1)

    def cells(
        self, kind: str, experience: Experience, smooth: bool, whole: Experience | None = None
    ) -> Cells:
        """The table of `claims` or of `payments`. Only smoothed months and quarters share bands.

        A part of the claims gets the bands of the `whole`.
        """
        size, banded = experience.size, smooth and experience.per_year > 1
        delays = Bands.widening(size, 0.25 * banded)
        if kind == "claims":
            return experience.claim_cells(delays)
        if self.formulation == 3:
            axes = (Bands.widening(size), delays, delays)
            return experience.payment_cells(axes, np.ones((size, size)))
        origins = Bands.even(size, -(-size // _MOST_ORIGIN_BANDS) if banded else 1)
        if banded and 2 * len(thin := (whole or experience).stretches) <= len(origins):
            origins = thin
        axes = (origins, Bands.widening(size, 0.5 * banded), delays)
        return experience.payment_cells(axes, experience.reported)

    def _fit(self, snapshot: Snapshot, seed: int) -> "CollectiveFit":
        if not snapshot.is_square:
            raise Skip(f"it needs an evaluation date at the end of a {snapshot.periods.grain}")
        if len(snapshot.origins) < 2:
            raise Skip(f"no development from one {snapshot.periods.grain} to the next is seen yet")
        return (_NamedCountsFit if self.counts else CollectiveFit)(self, snapshot, seed)


class CollectiveFit(Fit[Collective]):
    def __init__(self, model: Collective, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        own_counts = model.counts is None and model.formulation != 3
        exposure = Exposure.of(snapshot, "auto" if own_counts else "credibility")
        volumes = [
            exposure.by_origin(at, len(snapshot.origins))[first:]
            for at, first in enumerate(first_origins(snapshot))
        ]
        self.experiences = Experience.by_segment(snapshot, volumes)
        self.warnings = list(exposure.warnings)
        self.skipped: dict[str, dict[str, str]] = {}
        self._learner = model.learner()
        self._halves: list[list[list[Experience]]] = []  # by split, half and segment
        rng = np.random.default_rng(seed)
        learner = self._learner
        for _ in range(learner.splits if learner and not learner.stops_on_diagonals else 0):
            half = balanced_half(snapshot, rng)
            self._halves.append(
                [Experience.by_segment(snapshot.select(h), volumes) for h in (half, ~half)]
            )
        segments = range(len(snapshot.segments))
        self._designs: dict[tuple[object, ...], Design] = {}
        self.claims = [self._rates("claims", at) if own_counts else None for at in segments]
        self.payments = [self._rates("payments", at) for at in segments]
        if not any(self.payments):
            raise Skip(f"nothing but recoveries is paid since {snapshot.fit_payments_from}")
        if learner:
            self._warn_if_unlearnt(learner)

    def _warn_if_unlearnt(self, learner: Learner) -> None:
        steps = {
            kind + f" in {name}" * (name != ALL): rates.steps
            for kind, fitted in self._fitted().items()
            for name, rates in fitted.items()
        }
        if bare := [part for part, count in steps.items() if not count]:
            outcome = "the rates are constant" if learner.from_constant else "the GLM is fitted"
            parts = bare * (len(bare) < len(steps))
            self.warnings.append(learnt_nothing(outcome, parts, self.model.steps_are))

    @property
    def _stream(self) -> str:
        is_glm = not any(rates and rates.learner for rates in (*self.claims, *self.payments))
        return "collective_glm" if self._learner and is_glm else self.model.name

    def _refits(self, segment: int) -> int:
        """A learner's are fewer only because they are slow, and so few narrow the range."""
        own = self.claims[segment], self.payments[segment]
        is_glm = self._learner and not any(rates and rates.learner for rates in own)
        return max(self.model.refits, _GLM_REFITS) if is_glm else self.model.refits

    def _skip(self, kind: str, segment: int, reason: str) -> None:
        concerned = ("ibnr_count" if kind == "claims" else "rbns_paid", "ibnr_paid", "total_paid")
        for measure in concerned:
            self.skipped.setdefault(measure, {})[self.snapshot.segments[segment]] = reason

    def _design(self, cells: Cells, experience: Experience, smooth: bool) -> Design:
        """Segments with the same bands share one, since it is most of a fit's memory."""
        walks = cells.are_claims and smooth and experience.per_year > 1
        walk = experience.stretches if walks else None
        key = (
            smooth,
            walk and walk.edges.tobytes(),
            *(axis.edges.tobytes() for axis in cells.axes),
        )
        if key not in self._designs:
            self._designs[key] = (
                Design.of(cells, smooth, (0, 1), walk=walk)
                if cells.are_claims
                else self.model.payment_design(cells, smooth)
            )
        return self._designs[key]

    def _rates(self, kind: str, segment: int, smooth: bool = False) -> Rates | None:
        """None for a segment with nothing to learn from."""
        model, experience = self.model, self.experiences[segment]
        smooth = smooth or model.smooths(experience)
        cells = model.cells(kind, experience, smooth)

        def warn(note: str) -> None:
            self.warnings.append(about(self.snapshot.segments[segment], kind, note))

        if experience.size == 1:
            self._skip(kind, segment, f"it began in the last {self.snapshot.periods.grain}")
            return None
        if not cells.outcome.any():
            self._skip(kind, segment, f"there are no {kind} to learn from")
            return None
        design = self._design(cells, experience, smooth)
        on_triangle = model.formulation == 1 and not cells.are_claims
        observations = Observations(*experience.paid_triangle(cells)) if on_triangle else None
        regression = Regression.fit(cells, design, observations)
        if regression.is_unbounded:
            cause = "zeros followed by amounts leave an effect unbounded"
            if model.smooth is False and len(self.experiences) == 1:
                raise Skip(f"{kind}: {cause}, so set smooth = true")
            warn(f"{cause}, so the effects are smoothed")
            return self._rates(kind, segment, smooth=True)
        if not regression.solution.converged:
            warn("the regression did not converge")
        if regression.guessed:
            warn("there are too few cells to estimate the dispersion, so it is assumed")
        if (share := cells.recovered.sum() / cells.outcome.sum()) > 0.01:
            size = f"of {share:.0%} of payments" if share <= 1 else "larger than the payments"
            warn(f"recoveries {size} are projected apart, by payment delay alone")
        if self._learner is None:
            return Rates(regression, regression.log_rates)
        splits = []
        for one, other in self._halves:
            halves = [model.cells(kind, half[segment], smooth, experience) for half in (one, other)]
            splits += [(halves[0], halves[1]), (halves[1], halves[0])]
        if self._learner.stops_on_diagonals:
            year = min(experience.per_year, max(experience.size // 8, 1))
            for years in range(1, self._learner.splits + 1):
                earlier = model.cells(kind, replace(experience, held_out=years * year), smooth)
                splits.append((earlier, cells.since(earlier)))
        return Rates.learnt(regression, self._learner, splits, self.seed)

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        model, origins = self.model, len(self.snapshot.origins)
        per_claim = model.formulation != 3
        named = model.named_counts(self.snapshot, self.seed, draws) if model.counts else None
        joiners = defaultdict[str, Joiner](lambda: Joiner(len(self.snapshot.segments)))
        lates = LateReports.by_segment(self.snapshot)
        for at, (counts, payments) in enumerate(zip(self.claims, self.payments, strict=True)):
            experience, size = self.experiences[at], self.experiences[at].size
            late, refits = own_late_reports(lates[at], size), min(self._refits(at), draws)
            claims: Claims | GivenClaims
            if named is not None:
                claims = GivenClaims.named(named, at, size, late)
            elif counts is not None:
                claims = replace(Claims.own(counts, experience.volume, refits, rng), late=late)
            elif per_claim:
                claims = GivenClaims.certain(late.update(np.zeros((size, size))), draws)
            else:
                claims = GivenClaims.certain(1 - np.tri(size)[::-1], draws)
            if payments is not None:
                part = Projection(experience, payments, per_claim).flows(claims, refits, draws, rng)
            else:
                part = no_payments(size, draws)
                if isinstance(claims, Claims):
                    part["ibnr_count"] = claims.flows(draws, rng)
            if per_claim and named is None and counts is None:
                part["ibnr_count"] = nothing(size, draws)
            for name, flow in part.items():
                joiners[name].add(widened(flow, origins))
        flows = {name: joiner.flows() for name, joiner in joiners.items()}
        if named is not None:
            flows["ibnr_count"] = named
        for measure, reasons in self.skipped.items():
            flows[measure] = flows[measure].only(~np.isin(self.snapshot.segments, list(reasons)))
        return Forecast.of(self.snapshot, flows, warnings=self.warnings, skipped=self.skipped)

    def _fitted(self) -> dict[str, dict[str, Rates]]:
        return {
            kind: {s: r for s, r in zip(self.snapshot.segments, rates, strict=True) if r}
            for kind, rates in (("claims", self.claims), ("payments", self.payments))
        }

    def state(self) -> dict[str, Any]:
        return {
            kind: {segment: rates.state() for segment, rates in fitted.items()}
            for kind, fitted in self._fitted().items()
        }

    def metrics(self) -> dict[str, float]:
        """Averages over the segments; `steps` are the trees or epochs that were kept."""
        metrics = {}
        for kind, fitted in self._fitted().items():
            if each := list(fitted.values()):
                metrics[f"{kind}_dispersion"] = np.mean([r.regression.dispersion for r in each])
                if self._learner:
                    metrics[f"{kind}_steps"] = np.mean([rates.steps for rates in each])
        return {name: float(value) for name, value in metrics.items()}


class _NamedCountsFit(CollectiveFit):
    uses_late_reports: ClassVar[bool] = True  # the named model's counts already hold them
