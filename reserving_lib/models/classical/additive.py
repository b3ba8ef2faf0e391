"""The additive method (Mack 2002), on a level that neighbouring accident years set."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.constants import constants
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits, on_either_basis
from reserving_lib.factors.development import Development, pattern
from reserving_lib.factors.plain import plain
from reserving_lib.models.classical.cape_cod import CapeCod
from reserving_lib.models.classical.selection import DEVELOPS, Measure
from reserving_lib.models.classical.volumes import Volume, volume_for

_ROUNDS = 3  # between the level and the pattern


class Additive(CapeCod):
    """Each age's recent share of an ultimate that the neighbouring years suggest.

    No amount is divided by a small one, so it stays sound in a thin book. The ultimate is Cape
    Cod's, on premium or exposure where there is any, and else on a volume that grows as prices do.

    Args:
        recency: the weight of a diagonal one year older.
        decay: the weight of a period one year away in the expected ultimate. By default the
            thinner the book, the more its neighbours count.

    Example:
        >>> Additive(recency=0.5).fit(snapshot).forecast().ultimates()
    """

    name: ClassVar[str] = "additive"
    needs: ClassVar[tuple[str, ...]] = ("payments",)
    traits: ClassVar[Traits] = Traits(
        "additive", on_either_basis(calendar_trend=0.5), has_prior=True
    )

    recency: float = Field(default=0.7, gt=0, le=1)
    decay: float | None = Field(default=None, gt=0, le=1)  # type: ignore[assignment]
    # It averages amounts, not ratios.
    average: Literal["volume"] = "volume"
    drop_high: Literal[0] = 0
    drop_low: Literal[0] = 0

    def volumes(self, snapshot: Snapshot) -> dict[Measure, tuple[Volume, ...]]:
        return {self.main_measure(snapshot): ("premium", "exposure")}

    def volume(
        self, snapshot: Snapshot, measure: Measure, rows: int | slice = slice(None)
    ) -> tuple[Floats, list[str]]:
        """A segment that lacks a volume for some period with claims goes without any."""
        volume, warnings = volume_for(snapshot, "premium", "exposure", rows=rows)
        used = snapshot.has_figures[rows] & snapshot.has_begun[rows]
        years = np.arange(used.shape[-1]) / snapshot.origin_periods.per_year
        is_real = snapshot.prices is not None and np.ptp(snapshot.prices.levels) > 0
        growth = 0.0 if is_real else constants().usual_growth
        units = snapshot.has_begun[rows] * (1 + growth) ** years
        if volume is None:
            return units, []
        lacks = (used & (volume <= 0)).any(axis=-1, keepdims=True)
        return np.where(lacks, units, volume), warnings

    def decay_in(self, snapshot: Snapshot, measure: Measure, segment: int) -> float:
        """That of exponential smoothing, for a level that drifts and is seen through noise."""
        if self.decay is not None:
            return self.decay
        noise = plain(snapshot, DEVELOPS[measure], segment).thinness(snapshot.periods.per_year)
        signal = constants().level_drift ** 2 / (noise + 1e-6)
        return float(1 / (1 + signal / 2 + np.sqrt(signal + signal**2 / 4)))

    def _refined(
        self,
        snapshot: Snapshot,
        measure: Measure,
        segment: int,
        own: Development,
        weights: Floats,
        moves: Floats,
    ) -> Development:
        if self.average != "volume" or self.drop_high or self.drop_low:
            return own  # the triangle's picks have set the factors
        volume = self.volume(snapshot, measure, segment)[0] * own.is_given
        ladder = pattern(own.factors)[:-1]
        amounts = np.column_stack([own.incremental[:, 0], moves]) * weights
        factors = own.factors
        for _ in range(_ROUNDS):
            used = volume * own.developed(factors).clip(0)
            level = (volume * self.rates(snapshot, measure, segment, own.latest, used)).clip(0)
            # An age without a known movement keeps the chain ladder's share.
            shares = ratio(amounts.sum(axis=0), level @ weights, ladder)
            developed = np.maximum(np.cumsum(shares), 1e-6 * np.abs(shares).sum())
            factors = np.append(ratio(developed[1:], developed[:-1], 1.0), 1.0)
        return own.using(factors)


class IncurredAdditive(Additive):
    """The additive method on paid plus case reserves.

    It takes the options of `Additive`, and needs an incurred triangle or case reserves.

    Example:
        >>> IncurredAdditive().fit(snapshot).forecast().total("total_paid")
    """

    name: ClassVar[str] = "incurred_additive"
    needs: ClassVar[tuple[str, ...]] = ("incurred",)

    basis: Literal["incurred"] = "incurred"
