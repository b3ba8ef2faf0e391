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
    """Unreported claims by day, with weekends, holidays and breaks in how claims are reported.

    Each day offers a claim some exposure to being reported, and it is reported once their sum
    passes a random threshold (Crevecoeur 2020, chapter 2). It needs claims with daily dates, and
    forecasts `ibnr_count`. Any day can be its evaluation date.

    Example:
        >>> fit = TimeChange(country="NL", distribution="lognormal").fit(snapshot)
        >>> fit.unreported(), fit.effects()
    """

    name: ClassVar[str] = "time_change"
    needs: ClassVar[tuple[str, ...]] = ("daily dates",)
    quick: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits("counts", counts_misled_by={}, shares_fit=True)

    def fit(
        self, snapshot: Snapshot, seed: int = 0, warm_start: "TimeChangeFit | None" = None
    ) -> "TimeChangeFit":
        """The fitted model, with its `effects()`, `daily_reports()` and `forecast(draws)`.

        Args:
            snapshot: what was known at the evaluation date, from `Portfolio.snapshot`.
            seed: of every random number in the fit and its forecasts.
            warm_start: an earlier fit to start from, whose distribution is kept.

        Example:
            >>> model = TimeChange(distribution="exponential")
            >>> saturday = model.fit(portfolio.snapshot("2020-01-04"))
            >>> model.fit(portfolio.snapshot("2020-01-05"), warm_start=saturday).unreported()
        """
        from reserving_lib.models.calendar.fitted import TimeChangeFit

        if reason := self.unmet_need(snapshot):
            raise Skip(reason)
        with one_thread():
            return TimeChangeFit(self, snapshot, seed, warm_start)

    def _fit(self, snapshot: Snapshot, seed: int) -> "TimeChangeFit":
        return self.fit(snapshot, seed)
