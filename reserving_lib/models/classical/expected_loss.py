"""Bornhuetter–Ferguson and Cape Cod: the undeveloped share of a rate times a volume."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit
from reserving_lib.models.classical.development import develop, pattern, to_future
from reserving_lib.models.classical.incurred import paid_from_incurred
from reserving_lib.models.classical.odp import draw_odp
from reserving_lib.models.classical.selection import HasBasis, Measure, factor_tables
from reserving_lib.models.segments import Tally, about, batch_sizes, join_segments, whole_claims

LossRatio = Annotated[float, Field(gt=0, le=10)]


class ExpectedLoss(HasBasis):
    grosses_up: ClassVar[bool] = False

    @abstractmethod
    def volumes(self, snapshot: Snapshot) -> dict[Measure, Floats]:
        """The measures to forecast, each with its premium or exposure, (segments, origins)."""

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

    def _fit(self, snapshot: Snapshot, seed: int) -> "ExpectedLossFit":
        return ExpectedLossFit(self, snapshot, seed)


class BornhuetterFerguson(ExpectedLoss):
    """Your expected loss ratio times premium, for the share that has yet to develop."""

    name: ClassVar[str] = "bornhuetter_ferguson"
    needs: ClassVar[tuple[str, ...]] = ("payments", "premium")
    quick: ClassVar[bool] = True

    expected_loss_ratio: LossRatio | dict[str, LossRatio] | None = None
    loss_ratio_cv: float = Field(default=0.1, ge=0, le=1)

    def is_default(self, provides: Collection[str]) -> bool:
        return self.expected_loss_ratio is not None and super().is_default(provides)

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        ratios = self.expected_loss_ratio
        if ratios is None:
            return f"no expected_loss_ratio is set under [models.{self.name}]"
        if isinstance(ratios, dict) and (missing := set(snapshot.segments) - set(ratios)):
            return f"no expected_loss_ratio is set for segment {', '.join(sorted(missing))}"
        return super().unmet_need(snapshot)

    def volumes(self, snapshot: Snapshot) -> dict[Measure, Floats]:
        premium = snapshot.earned("premium")
        assert premium is not None
        return {self.main_measure(snapshot): premium}

    def rates(
        self,
        snapshot: Snapshot,
        measure: Measure,
        segment: int,
        latest: Floats,
        used_volume: Floats,
    ) -> Floats:
        ratios = self.expected_loss_ratio
        ratio = ratios[snapshot.segments[segment]] if isinstance(ratios, dict) else ratios
        return np.full(latest.shape, ratio)

    def rate_noise(self, draws: int, rng: np.random.Generator) -> Floats:
        spread = np.sqrt(np.log1p(self.loss_ratio_cv**2))
        return rng.lognormal(-(spread**2) / 2, spread, draws)


class CapeCod(ExpectedLoss):
    """Bornhuetter–Ferguson with the loss ratio and claim frequency that the triangles imply."""

    name: ClassVar[str] = "cape_cod"
    needs: ClassVar[tuple[str, ...]] = ("exposure or premium",)
    quick: ClassVar[bool] = True

    trend: float = Field(default=0.0, gt=-1, le=1)
    decay: float = Field(default=1.0, gt=0, le=1)

    def volumes(self, snapshot: Snapshot) -> dict[Measure, Floats]:
        earned = (snapshot.earned("exposure"), snapshot.earned("premium"))
        given = [volume for volume in earned if volume is not None]
        volumes: dict[Measure, Floats] = {"ibnr_count": given[0]}
        volumes.setdefault(self.main_measure(snapshot), given[-1])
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
        years = np.arange(len(snapshot.origins)) / snapshot.periods.per_year
        weights = self.decay ** np.abs(years[:, None] - years)
        level = (1 + self.trend * (measure == self.main_measure(snapshot))) ** years
        amount, volume = (latest / level) @ weights, used_volume @ weights
        return level * np.divide(amount, volume, out=np.zeros_like(amount), where=volume > 0)


class ExpectedLossFit(Fit[ExpectedLoss]):
    def __init__(self, model: ExpectedLoss, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.volumes, self.main = model.volumes(snapshot), model.main_measure(snapshot)
        self.ladders = {
            measure: model.ladder(snapshot, measure, self.main) for measure in self.volumes
        }
        self.warnings = model.idle_choices(snapshot, list(self.volumes))
        for measure, ladder in self.ladders.items():
            self.warnings += ladder.odp_warnings(snapshot)
            for segment in range(len(snapshot.segments)):
                self._check_volume(measure, segment)
        if self.main == "incurred_change":
            self.ladders["total_paid"] = model.ladder(snapshot, "total_paid", self.main)

    def _check_volume(self, measure: Measure, segment: int) -> None:
        name, origins = self.snapshot.segments[segment], self.snapshot.origins
        volume = self.volumes[measure][segment]
        uncovered = (volume <= 0) & (self.snapshot.to_date("reported_count")[segment] > 0)
        if uncovered[-1] or (uncovered.any() and not (volume > 0).any()):
            lack = f"no premium or exposure is earned in {origins[uncovered][-1]}, which has claims"
            raise Skip(about(name, measure, lack).removesuffix("."))
        if uncovered.any():
            note = (
                f"{uncovered.sum()} accident periods up to {origins[uncovered][-1]} have claims "
                "but no premium or exposure, and keep the chain ladder's figure"
            )
            self.warnings.append(about(name, measure, note))

    def _rates(self, measure: Measure, segment: int, latest: Floats, factors: Floats) -> Floats:
        volume = np.maximum(self.volumes[measure][segment], 0.0)
        developed = np.cumsum(pattern(factors), axis=-1)[..., -2::-1]
        covered = latest * (volume > 0)
        return self.model.rates(self.snapshot, measure, segment, covered, volume * developed)

    def _project(
        self, measure: Measure, segment: int, latest: Floats, factors: Floats, noise: Any = 1.0
    ) -> Floats:
        volume = self.volumes[measure][segment]
        prior = volume * self._rates(measure, segment, latest, factors) * noise
        square = prior[..., None] * pattern(factors)[..., None, :]
        if (volume <= 0).any():
            square = np.where(volume[:, None] > 0, square, develop(latest, factors))
        return to_future(square)

    def _segment_flows(
        self, measure: Measure, segment: int, draws: int, rng: np.random.Generator
    ) -> Flows:
        odp = self.ladders[measure].odps[segment]
        development = odp.development
        tally = Tally(self._project(measure, segment, development.latest, development.factors))
        for count in batch_sizes(draws, development.size):
            noise = self.model.rate_noise(count, rng)[:, None]
            means = self._project(measure, segment, *odp.resample(count, rng), noise)
            outcomes = draw_odp(means, odp.dispersion, rng)
            tally.add(whole_claims(outcomes, rng) if measure == "ibnr_count" else outcomes, means)
        process_variance = odp.dispersion * np.abs(tally.expected).sum()
        return tally.flows(process_variance, tally.estimation_variance())

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        flows: dict[str, Flows] = {}
        segments = range(len(self.snapshot.segments))
        for measure in self.volumes:
            parts = [self._segment_flows(measure, segment, draws, rng) for segment in segments]
            flows[measure] = replace(join_segments(parts), runs_off=self.ladders[measure].has_tail)
        if self.main == "incurred_change":
            change, paid = flows["incurred_change"], self.ladders["total_paid"]
            flows["total_paid"] = paid_from_incurred(self.snapshot, change, paid)
        tables = factor_tables(self.snapshot, self.ladders.values())
        return Forecast.of(self.snapshot, flows, tables, self.warnings)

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
