"""The options of `time_change`."""

from datetime import date
from typing import TYPE_CHECKING, ClassVar, Literal, Self

from pydantic import Field, model_validator

from reserving_lib.domain.errors import Skip
from reserving_lib.domain.settings import Names
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Model, one_thread
from reserving_lib.models.calendar.holidays import named_days, national_days
from reserving_lib.models.parts.counts import Rule

if TYPE_CHECKING:
    from reserving_lib.models.calendar.fitted import TimeChangeFit


class TimeChange(Model):
    """Unreported claims by day, with weekends, holidays and breaks in how claims are reported."""

    name: ClassVar[str] = "time_change"
    needs: ClassVar[tuple[str, ...]] = ("daily dates",)
    quick: ClassVar[bool] = True

    country: str | None = None
    subdivision: str | None = None
    holidays: tuple[date | str, ...] = ()
    unofficial_holidays: tuple[date | str, ...] | None = None
    breaks: tuple[date, ...] = ()
    distribution: Literal["exponential", "lognormal"] | None = None
    features: Names | None = None
    weekday: bool = True
    first_week: Literal["pooled", "by_day"] = "pooled"
    report_month: bool = True
    accident_month: bool = True
    accident_day: bool = True
    drift: bool = True
    delay_bins: int = Field(24, ge=8, le=100)
    occurrence: Rule = "auto"
    tail_years: float = Field(0.0, ge=0, le=50)
    daily_days: int = Field(366, ge=0, le=3660)

    @model_validator(mode="after")
    def _calendar_is_known(self) -> Self:
        named_days((*self.holidays, *(self.unofficial_holidays or ())), [2001])
        if self.subdivision and not self.country:
            raise ValueError("subdivision needs a country")
        if self.country:
            national_days(self.country, self.subdivision, [2001])
        return self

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
