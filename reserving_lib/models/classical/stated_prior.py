"""Bornhuetter–Ferguson and Benktander: an expected ultimate at the user's loss ratio."""

from collections.abc import Collection
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.booking import accident_years, is_meant
from reserving_lib.domain.inflation import Year
from reserving_lib.domain.notices import listed
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.classical.cape_cod import CapeCod
from reserving_lib.models.classical.expected_loss import ExpectedLoss
from reserving_lib.models.classical.selection import HasBasis, Measure
from reserving_lib.models.classical.volumes import Volume

LossRatio = Annotated[float, Field(gt=0, le=10)]


class _StatesLossRatio(ExpectedLoss):
    """The options of a method that can take the user's loss ratio.

    Args:
        expected_loss_ratio: ultimate ÷ earned premium, such as 0.7, or a dict of them by segment.
        expected_loss_ratio_by_year: a dict of them by accident year, which comes first.
        prior_years: in place of a ratio, that of so many accident years before each, on today's
            premium rates and trended.
        loss_ratio_cv: that ratio's coefficient of variation. It bears on the range alone.
    """

    expected_loss_ratio: LossRatio | dict[str, LossRatio] | None = None
    expected_loss_ratio_by_year: dict[Year, LossRatio] = Field(default_factory=dict)
    prior_years: int | None = Field(default=None, ge=1, le=100)
    loss_ratio_cv: float = Field(default=0.1, ge=0, le=1)

    @model_validator(mode="after")
    def _has_one_prior(self) -> Self:
        if self.prior_years and self.states_prior:
            raise ValueError("give prior_years or expected loss ratios, not both")
        return self

    @property
    def states_prior(self) -> bool:
        return self.expected_loss_ratio is not None or bool(self.expected_loss_ratio_by_year)

    @property
    def has_prior(self) -> bool:
        return self.states_prior or self.prior_years is not None

    def _loss_ratio(self, segment: str) -> float | None:
        ratios = self.expected_loss_ratio
        if not isinstance(ratios, dict):
            return ratios
        return next((ratios[name] for name in ratios if is_meant(name, segment)), None)

    def stated_rates(self, segment: str, like: Floats) -> Floats:
        """The segment's usual loss ratio, or 0, in the shape of `like`."""
        return np.full(like.shape, self._loss_ratio(segment) or 0.0)

    def _loss_ratios(self, snapshot: Snapshot, segment: int) -> Floats:
        """By origin; NaN where none is stated."""
        usual = self._loss_ratio(snapshot.segments[segment]) or np.nan
        years = accident_years(snapshot.origins, snapshot.periods.year_end_month)
        return np.array([self.expected_loss_ratio_by_year.get(year, usual) for year in years])

    def obstacle(self, segment: str) -> str | None:
        lacking = self.states_prior and self._loss_ratio(segment) is None
        return f"no expected_loss_ratio is set for segment {segment}" if lacking else None

    def obstacle_in(self, snapshot: Snapshot, segment: int) -> str | None:
        begun = snapshot.has_begun[segment]
        lacking = np.isnan(self._loss_ratios(snapshot, segment))
        if not self.states_prior or not (lacking & begun).any():
            return None
        if not self.expected_loss_ratio_by_year:
            return self.obstacle(snapshot.segments[segment])
        years = accident_years(snapshot.origins[lacking & begun], snapshot.periods.year_end_month)
        return (
            f"expected_loss_ratio_by_year lacks {listed(np.unique(years))}, and no "
            "expected_loss_ratio is set for the other years"
        )

    def prior_rates(
        self, snapshot: Snapshot, segment: int, latest: Floats, used_volume: Floats
    ) -> Floats:
        if self.prior_years is None:
            return np.broadcast_to(
                np.nan_to_num(self._loss_ratios(snapshot, segment)), latest.shape
            )
        years = accident_years(snapshot.origins, snapshot.periods.year_end_month)
        ago = years - years[:, None]
        weights = (ago >= 1) & (ago <= self.prior_years)
        # The first year has only itself to go by.
        weights |= (ago == 0) & (snapshot.has_figures[segment] @ weights == 0)
        trend = getattr(self, "trend", 0.0) or self._loss_trend
        return self.pooled_rates(snapshot, weights.astype(float), trend, latest, used_volume)

    def rate_noise(self, draws: int, rng: np.random.Generator) -> Floats:
        spread = np.sqrt(np.log1p(self.loss_ratio_cv**2)) * self.states_prior
        return rng.lognormal(-(spread**2) / 2, spread, draws)


def _amounts(model: HasBasis, snapshot: Snapshot) -> Measure:
    return "total_paid" if model.basis == "paid" and snapshot.has_payments else "incurred_change"


class BornhuetterFerguson(_StatesLossRatio):
    """Your expected loss ratio times premium, for the share that has yet to develop.

    The method of Bornhuetter and Ferguson (1972), for young periods whose own figures say little.
    The share comes from the development factors, and the range from the over-dispersed Poisson
    bootstrap. It is skipped without premium or an `expected_loss_ratio`.

    Example:
        >>> plan = BornhuetterFerguson(expected_loss_ratio={"motor": 0.7, "liability": 0.8})
        >>> plan.fit(snapshot).forecast().ultimates()
    """

    name: ClassVar[str] = "bornhuetter_ferguson"
    needs: ClassVar[tuple[str, ...]] = ("amounts", "premium")
    quick: ClassVar[bool] = True

    def is_default(self, provides: Collection[str]) -> bool:
        return self.has_prior and super().is_default(provides)

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if not self.has_prior:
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
        return self.prior_rates(snapshot, segment, latest, used_volume)


class Benktander(_StatesLossRatio, CapeCod):
    """Bornhuetter–Ferguson once more on its own ultimate: a step towards the chain ladder.

    The method of Benktander (1976). It starts from `expected_loss_ratio` or, without one, from Cape
    Cod's rate, and needs premium or exposure.

    Args:
        iterations: 1 is Bornhuetter–Ferguson, and many are the chain ladder.

    Example:
        >>> Benktander(expected_loss_ratio=0.75).fit(snapshot).forecast().ultimates()
    """

    name: ClassVar[str] = "benktander"
    needs: ClassVar[tuple[str, ...]] = ("amounts", "exposure or premium")
    quick: ClassVar[bool] = False

    iterations: int = Field(default=2, ge=1, le=100)

    @property
    def follows_season(self) -> bool:
        return self.season and not self.has_prior

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if self.states_prior and snapshot.earned("premium") is None:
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
        if self.has_prior:
            return self.prior_rates(snapshot, segment, latest, used_volume)
        return CapeCod.rates(self, snapshot, measure, segment, latest, used_volume)

    def revised(self, prior: Floats, latest: Floats, developed: Floats) -> Floats:
        for _ in range(self.iterations - 1):
            prior = latest + (1 - developed) * prior
        return prior
