"""Bornhuetter–Ferguson, Cape Cod and Benktander: the undeveloped share of an expected ultimate."""

from abc import abstractmethod
from collections.abc import Collection
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.flows import Errors
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.classical.development import pattern, ratio
from reserving_lib.models.classical.drawn import Drawn
from reserving_lib.models.classical.fit import Projection, TriangleFit
from reserving_lib.models.classical.selection import HasBasis, Measure, require_some_segment
from reserving_lib.models.classical.volumes import Volume, season, volume_for
from reserving_lib.models.parts.segments import about

LossRatio = Annotated[float, Field(gt=0, le=10)]


class ExpectedLoss(HasBasis):
    grosses_up: ClassVar[bool] = False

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
        return None

    def revised(self, prior: Floats, latest: Floats, developed: Floats) -> Floats:
        """The expected ultimate whose undeveloped share is the reserve."""
        return prior

    @property
    def follows_season(self) -> bool:
        return False

    def _fit(self, snapshot: Snapshot, seed: int) -> "ExpectedLossFit":
        return ExpectedLossFit(self, snapshot, seed)


class _StatesLossRatio(ExpectedLoss):
    expected_loss_ratio: LossRatio | dict[str, LossRatio] | None = None
    loss_ratio_cv: float = Field(default=0.1, ge=0, le=1)

    def obstacle(self, segment: str) -> str | None:
        ratios = self.expected_loss_ratio
        lacking = isinstance(ratios, dict) and segment not in ratios
        return f"no expected_loss_ratio is set for segment {segment}" if lacking else None

    def stated_rates(self, segment: str, like: Floats) -> Floats:
        ratios = self.expected_loss_ratio
        return np.full(like.shape, ratios.get(segment, 0.0) if isinstance(ratios, dict) else ratios)

    def rate_noise(self, draws: int, rng: np.random.Generator) -> Floats:
        spread = np.sqrt(np.log1p(self.loss_ratio_cv**2)) * (self.expected_loss_ratio is not None)
        return rng.lognormal(-(spread**2) / 2, spread, draws)


class BornhuetterFerguson(_StatesLossRatio):
    """Your expected loss ratio times premium, for the share that has yet to develop."""

    name: ClassVar[str] = "bornhuetter_ferguson"
    needs: ClassVar[tuple[str, ...]] = ("amounts", "premium")
    quick: ClassVar[bool] = True

    def is_default(self, provides: Collection[str]) -> bool:
        return self.expected_loss_ratio is not None and super().is_default(provides)

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if self.expected_loss_ratio is None:
            return f"no expected_loss_ratio is set under [models.{self.name}]"
        return super().unmet_need(snapshot)

    def main_measure(self, snapshot: Snapshot) -> Measure:
        return _amounts(self, snapshot)

    def volumes(self, snapshot: Snapshot) -> dict[Measure, tuple[Volume, ...]]:
        return {self.main_measure(snapshot): ("premium",)}

    def rates(
        self,
        snapshot: Snapshot,
        measure: Measure,
        segment: int,
        latest: Floats,
        used_volume: Floats,
    ) -> Floats:
        return self.stated_rates(snapshot.segments[segment], latest)


def _amounts(model: HasBasis, snapshot: Snapshot) -> Measure:
    return "total_paid" if model.basis == "paid" and snapshot.has_payments else "incurred_change"


class CapeCod(ExpectedLoss):
    """Bornhuetter–Ferguson with the loss ratio and claim frequency that the triangles imply."""

    name: ClassVar[str] = "cape_cod"
    needs: ClassVar[tuple[str, ...]] = ("exposure or premium",)
    quick: ClassVar[bool] = True

    trend: float = Field(default=0.0, gt=-1, le=1)
    decay: float = Field(default=1.0, gt=0, le=1)
    season: bool = True

    @property
    def follows_season(self) -> bool:
        return self.season

    def volumes(self, snapshot: Snapshot) -> dict[Measure, tuple[Volume, ...]]:
        volumes: dict[Measure, tuple[Volume, ...]] = {}
        if "reported_count" in snapshot.measures:
            volumes["ibnr_count"] = ("exposure", "premium")
        volumes.setdefault(self.main_measure(snapshot), ("premium", "exposure"))
        return volumes

    def rates(
        self,
        snapshot: Snapshot,
        measure: Measure,
        segment: int,
        latest: Floats,
        used_volume: Floats,
    ) -> Floats:
        """Gluck's (1997) form: trended amounts over used-up volume, near origins weighing more."""
        years = np.arange(len(snapshot.origins)) / snapshot.origin_periods.per_year
        weights = self.decay ** np.abs(years[:, None] - years)
        level = (1 + self.trend * (measure == self.main_measure(snapshot))) ** years
        return level * ratio((latest / level) @ weights, used_volume @ weights)


class IncurredCapeCod(CapeCod):
    """Cape Cod on paid plus case reserves."""

    name: ClassVar[str] = "incurred_cape_cod"
    needs: ClassVar[tuple[str, ...]] = ("incurred", "exposure or premium")

    basis: Literal["incurred"] = "incurred"

    def volumes(self, snapshot: Snapshot) -> dict[Measure, tuple[Volume, ...]]:
        return {"incurred_change": ("premium", "exposure")}


class Benktander(_StatesLossRatio, CapeCod):
    """Bornhuetter–Ferguson once more on its own ultimate: a step towards the chain ladder."""

    name: ClassVar[str] = "benktander"
    needs: ClassVar[tuple[str, ...]] = ("amounts", "exposure or premium")
    quick: ClassVar[bool] = False

    iterations: int = Field(default=2, ge=1, le=100)  # 1 is Bornhuetter–Ferguson

    @property
    def follows_season(self) -> bool:
        return self.season and self.expected_loss_ratio is None

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if self.expected_loss_ratio is not None and snapshot.earned("premium") is None:
            return "an expected_loss_ratio is set, but the data have no premium by segment"
        return super().unmet_need(snapshot)

    def main_measure(self, snapshot: Snapshot) -> Measure:
        return _amounts(self, snapshot)

    def volumes(self, snapshot: Snapshot) -> dict[Measure, tuple[Volume, ...]]:
        return {self.main_measure(snapshot): ("premium", "exposure")}

    def rates(
        self,
        snapshot: Snapshot,
        measure: Measure,
        segment: int,
        latest: Floats,
        used_volume: Floats,
    ) -> Floats:
        if self.expected_loss_ratio is not None:
            return self.stated_rates(snapshot.segments[segment], latest)
        return CapeCod.rates(self, snapshot, measure, segment, latest, used_volume)

    def revised(self, prior: Floats, latest: Floats, developed: Floats) -> Floats:
        for _ in range(self.iterations - 1):
            prior = latest + (1 - developed) * prior
        return prior


class ExpectedLossFit(TriangleFit[ExpectedLoss]):
    def __init__(self, model: ExpectedLoss, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.main, wanted = model.main_measure(snapshot), model.volumes(snapshot)
        self.warnings += model.idle_choices(snapshot, list(wanted))
        self.volumes: dict[Measure, Floats] = {}
        for measure, preferred in wanted.items():
            volume, warnings = volume_for(snapshot, *preferred)
            assert volume is not None
            ladder = model.ladder(snapshot, measure, self.main)
            self.add_ladder(ladder, ladder.odp_warnings(snapshot) + warnings)
            for at, (name, each) in enumerate(
                zip(snapshot.segments, ladder.developments, strict=True)
            ):
                if name in ladder.skipped:
                    continue
                if reason := model.obstacle(name) or self._check_volume(measure, at, volume[at]):
                    self.skipped[measure][name] = reason
                elif model.follows_season:
                    used = volume[at] * each.developed(each.factors)
                    volume[at] *= season(
                        each.latest * (used > 0), used, snapshot.origin_periods.per_year
                    )
            self.volumes[measure] = volume
            require_some_segment(snapshot.segments, self.skipped[measure])

    def _check_volume(self, measure: Measure, segment: int, volume: Floats) -> str | None:
        """Why the volumes will not do, if so."""
        snapshot = self.snapshot
        used = np.any([snapshot.to_date(each)[segment] != 0 for each in snapshot.measures], axis=0)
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

    def _rates(self, measure: Measure, segment: int, latest: Floats, factors: Floats) -> Floats:
        development = self.ladders[measure].developments[segment]
        # An origin of which nothing is known says nothing about the rate.
        volume = self.volumes[measure][segment] * ~np.isnan(development.cumulative).all(axis=1)
        used = volume * development.developed(factors)
        return self.model.rates(self.snapshot, measure, segment, latest * (volume > 0), used)

    def _ultimates(
        self, measure: Measure, segment: int, latest: Floats, factors: Floats, noise: Any = 1.0
    ) -> Floats:
        developed = self.ladders[measure].developments[segment].developed(factors)
        prior = self.volumes[measure][segment] * self._rates(measure, segment, latest, factors)
        return self.model.revised(prior * noise, latest, developed)

    def _projection(self, measure: Measure, segment: int) -> Projection:
        odp, covered = self.ladders[measure].odps[segment], self.volumes[measure][segment] > 0
        each = odp.development
        ultimates = self._ultimates(measure, segment, each.latest, each.factors)
        square = np.outer(ultimates, pattern(each.factors))
        expected = np.where(covered[:, None], each.to_future(square), each.future)

        def simulate(draws: int, whole: bool, rng: np.random.Generator) -> Drawn:
            noise = self.model.rate_noise(draws, rng)[:, None]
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
            str(measure): self.flows_of(measure, partial(self._projection, measure), draws, rng)
            for measure in self.volumes
        }
        if self.main == "incurred_change":
            flows |= self.payments_from(flows[self.main])
        return self.result(flows)

    def state(self) -> dict[str, Any]:
        return {
            measure: {
                self.snapshot.segments[segment]: {
                    "factors": each.factors[:-1],
                    "tail": float(each.factors[-1]),
                    "volume": volume[segment],
                    "rate": self._rates(measure, segment, each.latest, each.factors),
                }
                for segment, each in enumerate(self.ladders[measure].developments)
            }
            for measure, volume in self.volumes.items()
        }
