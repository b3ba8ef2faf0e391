"""The case reserves as they stand: what is booked where no other model can give a figure."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from reserving_lib.domain.constants import constants
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits
from reserving_lib.models.base import Fit, Model
from reserving_lib.tails.apply import dated


class CaseReserves(Model):
    """The case reserves at face value, with nothing for growth or for unreported claims.

    It has no options, and its range is as wide as a tail's. The blend takes it only for a segment
    that every other model has skipped; without case reserves, it reserves nothing there.

    Example:
        >>> CaseReserves().fit(snapshot).forecast().total("total_paid")
    """

    name: ClassVar[str] = "case_reserves"
    needs: ClassVar[tuple[str, ...]] = ("amounts",)
    on_triangles: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits("last_resort")

    def _fit(self, snapshot: Snapshot, seed: int) -> "CaseReservesFit":
        return CaseReservesFit(self, snapshot, seed)


class CaseReservesFit(Fit[CaseReserves]):
    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        known = Forecast.of(self.snapshot, {})
        case = known.to_date.get("case_reserve", np.zeros(known.periods_to_edge.shape))
        case = case * (np.abs(case) > 1e-9 * np.abs(known.to_date.get("paid", 0.0)))  # rounding
        soon, spread = case * (known.periods_to_edge > 0), constants().tail_error
        noise = [
            self.rng_of(name).lognormal(-(spread**2) / 2, spread, draws) for name in known.segments
        ]
        expected = np.stack([soon, case - soon], axis=2)
        by_period, by_origin = (
            np.transpose(noise)[..., None] * expected.sum(axis=at) for at in (1, 2)
        )
        flow = Flows(expected, by_period, by_origin, runs_off=True, tail_is_set=True)
        flows = {"total_paid": flow} if "paid" in known.to_date else {"incurred_change": flow}
        return dated(replace(known, flows=flows, periods=self.snapshot.calendar), self.snapshot)

    def state(self) -> dict[str, Any]:
        return {}
