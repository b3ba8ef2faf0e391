"""The options of `time_change`."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from reserving_lib.domain.settings import Names
from reserving_lib.models.base import Model
from reserving_lib.models.calendar.holidays import named_days, national_days
from reserving_lib.models.parts.counts import Rule


class TimeChangeOptions(Model):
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
