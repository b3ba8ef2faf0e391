"""Cape Cod: an expected ultimate at the rate that the data show."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.classical.expected_loss import ExpectedLoss
from reserving_lib.models.classical.selection import Measure
from reserving_lib.models.classical.volumes import Volume


class CapeCod(ExpectedLoss):
    """Bornhuetter–Ferguson with the loss ratio and claim frequency that the triangles imply.

    The rate is the amount to date over the volume used up so far, in the form of Gluck (1997). It
    needs premium or exposure, and prefers premium for amounts and exposure for counts.

    Args:
        trend: the yearly change in the main triangle's rate, such as 0.03. Without it, the
            basis's `loss_trend`.
        decay: the weight of an accident period one year away; 1 weighs all alike.
        season: a level for each period of the year, where the data show one.

    Example:
        >>> CapeCod(trend=0.03, decay=0.75).fit(snapshot).forecast().ultimates()
    """

    name: ClassVar[str] = "cape_cod"
    needs: ClassVar[tuple[str, ...]] = ("exposure or premium",)
    quick: ClassVar[bool] = True

    trend: float = Field(default=0.0, gt=-1, le=1)
    decay: float = Field(default=1.0, gt=0, le=1)
    season: bool = True

    @property
    def follows_season(self) -> bool:
        return self.season

    def decay_in(self, snapshot: Snapshot, measure: Measure, segment: int) -> float:
        return self.decay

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
        weights = self.decay_in(snapshot, measure, segment) ** np.abs(years[:, None] - years)
        trend = self.trend or self._loss_trend * (measure != "ibnr_count")
        trend *= measure == self.main_measure(snapshot)
        return self.pooled_rates(snapshot, weights, trend, latest, used_volume)


class IncurredCapeCod(CapeCod):
    """Cape Cod on paid plus case reserves.

    The reserve is the incurred ultimate less what is paid, and is paid out as the past was. It
    needs an incurred triangle or case reserves, and premium or exposure.

    Example:
        >>> IncurredCapeCod(decay=0.75).fit(snapshot).forecast().total("total_paid")
    """

    name: ClassVar[str] = "incurred_cape_cod"
    needs: ClassVar[tuple[str, ...]] = ("incurred", "exposure or premium")

    basis: Literal["incurred"] = "incurred"

    def volumes(self, snapshot: Snapshot) -> dict[Measure, tuple[Volume, ...]]:
        return {"incurred_change": ("premium", "exposure")}
