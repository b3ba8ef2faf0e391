"""What the methods share that reserve the undeveloped share of an expected ultimate."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.assumptions import Tail
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.flows import Errors
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import ON_WHOLE_PERIODS, Traits, on_either_basis
from reserving_lib.factors.development import Development, pattern
from reserving_lib.factors.payout import payout
from reserving_lib.factors.plain import plain
from reserving_lib.kernels.draws import normals
from reserving_lib.models.classical.drawn import Drawn
from reserving_lib.models.classical.fit import Projection, TriangleFit
from reserving_lib.models.classical.selection import HasBasis, Ladder, Measure, require_some_segment
from reserving_lib.models.classical.volumes import Volume, season, volume_for
from reserving_lib.models.parts.segments import about
from reserving_lib.tails.estimate import estimate_tail, tail_shares
from reserving_lib.tails.notices import tail_notices


class ExpectedLoss(HasBasis):
    grosses_up: ClassVar[bool] = False
    traits: ClassVar[Traits] = Traits(
        "expected_loss", on_either_basis(calendar_trend=1.0), ON_WHOLE_PERIODS, has_prior=True
    )

    _run_tail: Tail | None = PrivateAttr(None)
    _loss_trend: float = PrivateAttr(0.0)

    def under(self, basis: Basis) -> Self:
        model = self.model_copy()
        model._run_tail, model._loss_trend = basis.tail, basis.loss_trend
        return model

    def volume(self, snapshot: Snapshot, measure: Measure) -> tuple[Floats, list[str]]:
        """(segments, origins), and any warnings."""
        volume, warnings = volume_for(snapshot, *self.volumes(snapshot)[measure])
        assert volume is not None
        return volume, warnings

    def with_run_tail(self, snapshot: Snapshot, ladder: Ladder) -> Ladder:
        """A prior is of the whole ultimate, so the run's tail belongs in the pattern.

        That tail is of payments. An incurred pattern takes the factor that leads to the same
        ultimate, which matters only to a stated prior.
        """
        tail, is_paid = self._run_tail, ladder.measure == "total_paid"
        on_incurred = ladder.measure == "incurred_change" and snapshot.has_case_reserves
        if tail is None or ladder.has_tail or not (is_paid or (on_incurred and self.states_prior)):
            return ladder
        developments, spreads = [], []
        for at, own in enumerate(ladder.developments):
            estimate = estimate_tail(snapshot, "paid", at, tail)
            factor = estimate.factor
            spreads.append(estimate.spread * is_paid)
            if not is_paid:
                paid = plain(snapshot, "paid", at)
                left = payout(paid, own, snapshot.periods.per_year)[:, -1]
                at_edge = own.at_edge - (own.at_edge - paid.latest) * left
                ultimate = (1 + estimate.excess) * at_edge + estimate.amounts
                factor = float(ratio(ultimate.sum(), own.at_edge.sum(), 1.0))
            developments.append(own.using(np.append(own.factors[:-1], factor)))
        warnings = [*ladder.warnings, *tail_notices(snapshot, "paid", tail)]
        return replace(
            ladder,
            developments=developments,
            has_tail=is_paid,
            warnings=warnings,
            tail_spreads=tuple(spreads),
        )

    @abstractmethod
    def volumes(self, snapshot: Snapshot) -> dict[Measure, tuple[Volume, ...]]:
        """The measures to forecast, each with the volumes that it takes, the best first."""

    @abstractmethod
    def rates(
        self,
        snapshot: Snapshot,
        measure: Measure,
        segment: int,
        latest: Floats,
        used_volume: Floats,
    ) -> Floats:
        """The expected ultimate per unit of volume. All arrays are (..., origins)."""

    def rate_noise(self, draws: int, rng: np.random.Generator) -> Floats:
        """Factors for the error in the rate that resampling the triangle does not show."""
        return np.ones(draws)

    def obstacle(self, segment: str) -> str | None:
        """Why its options will not do for a segment, if so."""
        return None

    def obstacle_in(self, snapshot: Snapshot, segment: int) -> str | None:
        return self.obstacle(snapshot.segments[segment])

    def pooled_rates(
        self, snapshot: Snapshot, weights: Floats, trend: float, latest: Floats, used_volume: Floats
    ) -> Floats:
        """Trended amounts over used-up volume. `weights` are (origins lending, origins taking)."""
        level = (1 + trend) ** (np.arange(len(weights)) / snapshot.origin_periods.per_year)
        return level * ratio((latest / level) @ weights, used_volume @ weights)

    def revised(self, prior: Floats, latest: Floats, developed: Floats) -> Floats:
        """The expected ultimate whose undeveloped share is the reserve."""
        return prior

    @property
    def follows_season(self) -> bool:
        return False

    def _fit(self, snapshot: Snapshot, seed: int) -> "ExpectedLossFit":
        return ExpectedLossFit(self, snapshot, seed)


class ExpectedLossFit(TriangleFit[ExpectedLoss]):
    def __init__(self, model: ExpectedLoss, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.main, wanted = model.main_measure(snapshot), model.volumes(snapshot)
        self.warnings += model.idle_choices(snapshot, list(wanted))
        self.volumes: dict[Measure, Floats] = {}
        for measure in wanted:
            volume, warnings = model.volume(snapshot, measure)
            ladder = model.with_run_tail(snapshot, model.ladder(snapshot, measure, self.main))
            self.add_ladder(ladder, ladder.odp_warnings(snapshot) + warnings)
            for at, (name, each) in enumerate(
                zip(snapshot.segments, ladder.developments, strict=True)
            ):
                if name in ladder.skipped:
                    continue
                if reason := model.obstacle_in(snapshot, at) or self._check_volume(
                    measure, at, volume[at]
                ):
                    self.skipped[measure][name] = reason
                elif model.states_prior and snapshot.prices:
                    volume[at] /= snapshot.prices.premium * self._mean_level(measure, at, each)
                elif model.follows_season:
                    used = volume[at] * each.developed(each.factors)
                    volume[at] *= season(
                        each.latest * (used > 0), used, snapshot.origin_periods.per_year
                    )
            self.volumes[measure] = volume
            require_some_segment(snapshot.segments, self.skipped[measure])

    def _mean_level(self, measure: Measure, segment: int, own: Development) -> Floats:
        """Of the prices at which each origin is paid. A stated prior holds that inflation."""
        snapshot = self.snapshot
        assert snapshot.prices is not None
        factors = own.factors
        if measure != "total_paid" and snapshot.has_payments:
            own, tail = plain(snapshot, "paid", segment), self.model._run_tail
            factor = estimate_tail(snapshot, "paid", segment, tail).factor if tail else 1.0
            factors = np.append(own.factors[:-1], factor)
        *inside, beyond = pattern(factors)
        late = tail_shares(own, 1 + abs(factors[-1] - 1), snapshot.periods.per_year)
        ages = np.append(np.arange(own.size), own.edge + 1 + np.arange(len(late)))
        periods = snapshot.stride * np.arange(len(snapshot.origins))[:, None] + ages
        return snapshot.prices.at(periods) @ np.append(inside, beyond * late)

    def _check_volume(self, measure: Measure, segment: int, volume: Floats) -> str | None:
        """Why the volumes will not do, if so."""
        snapshot = self.snapshot
        used = (snapshot.has_figures & snapshot.has_begun)[segment]
        uncovered = (volume <= 0) & used
        if not uncovered.any():
            return None
        last = snapshot.origins[uncovered][-1]
        if uncovered[-1] or not (volume[used] > 0).any():
            return f"no premium or exposure is earned in {last}, which has claims"
        note = (
            f"{uncovered.sum()} accident periods up to {last} have claims but no premium or "
            "exposure, and keep the chain ladder's figure"
        )
        self.warnings.append(about(snapshot.segments[segment], measure, note))
        return None

    def _rates(self, measure: Measure, segment: int, latest: Floats, developed: Floats) -> Floats:
        development = self.ladders[measure].developments[segment]
        # An origin of which nothing is known says nothing about the rate.
        volume = self.volumes[measure][segment] * ~np.isnan(development.cumulative).all(axis=1)
        used = volume * developed
        return self.model.rates(self.snapshot, measure, segment, latest * (volume > 0), used)

    def _ultimates(
        self, measure: Measure, segment: int, latest: Floats, factors: Floats, noise: Any = 1.0
    ) -> Floats:
        developed = self.ladders[measure].developments[segment].developed(factors)
        prior = self.volumes[measure][segment] * self._rates(measure, segment, latest, developed)
        return self.model.revised(prior * noise, latest, developed)

    def _between_origins(self, measure: Measure, segment: int) -> float:
        """The spread of the origins' own rates about the estimated one, beyond what the cells'
        dispersion explains (Bühlmann and Straub 1970). The bootstrap alone has none."""
        odp = self.ladders[measure].odps[segment]
        each, volume = odp.development, self.volumes[measure][segment]
        developed = each.developed(each.factors)
        mean = volume * self._rates(measure, segment, each.latest, developed)
        mean = (mean * developed).clip(0) * ~np.isnan(each.cumulative).all(axis=1)
        beyond = ((each.latest - mean) ** 2 - odp.dispersion * mean)[mean > 0].sum()
        return float(np.sqrt(np.log1p(ratio(max(beyond, 0.0), (mean**2).sum()))))

    def _projection(self, measure: Measure, segment: int) -> Projection:
        odp = self.ladders[measure].odps[segment].for_the_reserve()
        each, covered = odp.development, self.volumes[measure][segment] > 0
        ultimates = self._ultimates(measure, segment, each.latest, each.factors)
        square = np.outer(ultimates, pattern(each.factors))
        expected = np.where(covered[:, None], each.to_future(square), each.future)
        apart = 0.0 if self.model.states_prior else self._between_origins(measure, segment)

        def simulate(draws: int, whole: bool, rng: np.random.Generator) -> Drawn:
            noise = self.model.rate_noise(draws, rng)[:, None]
            noise = noise * np.exp(apart * normals(draws, len(ultimates), rng) - apart**2 / 2)
            latest, factors = odp.resample(draws, rng)
            drawn = self._ultimates(measure, segment, latest, factors, noise)
            if not covered.all():
                drawn = np.where(covered, drawn, ratio(latest, each.developed(factors)))
            return odp.simulate(drawn, factors, whole, rng)

        def errors(scale: Floats) -> Errors:
            process = odp.dispersion * np.abs(expected).sum(axis=1) @ scale**2
            return Errors(np.sqrt([process] * 2), np.zeros(2))

        return Projection(
            expected, (ultimates * each.developed(each.factors))[-1], simulate, errors
        )

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        flows = {
            str(measure): self.flows_of(measure, partial(self._projection, measure), draws)
            for measure in self.volumes
        }
        if self.main == "incurred_change":
            flows |= self.payments_from(flows[self.main])
        traits = replace(self.model.traits, states_prior=self.model.states_prior)
        return replace(self.result(flows), traits=traits)

    def state(self) -> dict[str, Any]:
        return {
            measure: {
                self.snapshot.segments[segment]: {
                    "factors": each.factors[:-1],
                    "tail": float(each.factors[-1]),
                    "volume": volume[segment],
                    "rate": self._rates(
                        measure, segment, each.latest, each.developed(each.factors)
                    ),
                }
                for segment, each in enumerate(self.ladders[measure].developments)
            }
            for measure, volume in self.volumes.items()
        }
