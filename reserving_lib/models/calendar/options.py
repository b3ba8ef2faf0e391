"""The options of `time_change`."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from reserving_lib.domain.settings import Names
from reserving_lib.models.base import Model
from reserving_lib.models.calendar.holidays import named_days, national_days
from reserving_lib.models.parts.counts import Rule


class TimeChangeOptions(Model):
    """The options of `TimeChange`.

    Args:
        country: the ISO code, such as "NL", whose national holidays count.
        subdivision: the code of a state or province of that country.
        holidays: further national holidays: dates, days such as "12-24", or "good friday".
        unofficial_holidays: days with an effect of their own, spelled likewise. With a country,
            None is Good Friday and 31 December.
        breaks: dates from which the weekday and holiday effects may change.
        distribution: of a claim's threshold, "exponential" or "lognormal". None chooses by AIC.
        features: the claims' features to use; None takes all.
        weekday: an effect of the report's weekday.
        first_week: the weekday acts apart on delays of 1 to 6 days, "pooled" or "by_day".
        report_month: an effect of the report's month.
        accident_month: an effect of the accident's month.
        accident_day: an effect of the accident's day of the month.
        drift: lets the pace of reporting wander.
        delay_bins: the most bins of the delay.
        occurrence: how the number of claims that occurred is found. "credibility" shrinks each
            day's towards a smooth level, "exposure" does so per unit of exposure, "auto" is that
            where there is any, and "gross_up" is reported ÷ share reported.
        tail_years: how far reports are expected past the longest observable delay.
        daily_days: the days ahead in the table `daily_reports`.
    """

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
