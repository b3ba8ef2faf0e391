"""The model `time_change`."""

from typing import TYPE_CHECKING, ClassVar

from reserving_lib.domain.errors import Skip
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits
from reserving_lib.models.base import one_thread
from reserving_lib.models.calendar.options import TimeChangeOptions

if TYPE_CHECKING:
    from reserving_lib.models.calendar.fitted import TimeChangeFit


class TimeChange(TimeChangeOptions):
    """Unreported claims by day, with weekends, holidays and breaks in how claims are reported."""

    name: ClassVar[str] = "time_change"
    needs: ClassVar[tuple[str, ...]] = ("daily dates",)
    quick: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits("counts", counts_misled_by={}, shares_fit=True)

    def fit(
        self, snapshot: Snapshot, seed: int = 0, warm_start: "TimeChangeFit | None" = None
    ) -> "TimeChangeFit":
        """`warm_start` is an earlier fit to start from, whose distribution is kept."""
        from reserving_lib.models.calendar.fitted import TimeChangeFit

        if reason := self.unmet_need(snapshot):
            raise Skip(reason)
        with one_thread():
            return TimeChangeFit(self, snapshot, seed, warm_start)

    def _fit(self, snapshot: Snapshot, seed: int) -> "TimeChangeFit":
        return self.fit(snapshot, seed)
