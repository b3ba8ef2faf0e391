"""Months, quarters, half-years and years on a fiscal calendar, and how finely dates are known."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Days, Ints
from reserving_lib.domain.errors import InputError

Grain = Literal["month", "quarter", "half-year", "year"]
Resolution = Literal["day", "week", "month", "quarter", "half-year", "year"]

MONTHS: dict[str, int] = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}
GRAINS = {months: cast(Grain, grain) for grain, months in MONTHS.items()}
RESOLUTIONS: tuple[Resolution, ...] = ("day", "week", "month", "quarter", "half-year", "year")


def as_days(dates: Any) -> Days:
    """Any date, or array or Series of dates, as `datetime64[D]`."""
    return np.asarray(dates).astype("datetime64[D]")


def as_date(day: date | str) -> date:
    """A user's date, or their text for one."""
    try:
        return date.fromisoformat(day) if isinstance(day, str) else pd.Timestamp(day).date()
    except (TypeError, ValueError):
        raise InputError(f"{day!r} is not a date like 2024-12-31.") from None


@dataclass(frozen=True)
class Periods:
    """Numbers the periods of a grain consecutively. A period is named by its last day."""

    grain: Grain = "quarter"
    year_end_month: int = 12

    @property
    def months(self) -> int:
        return MONTHS[self.grain]

    @property
    def per_year(self) -> int:
        return 12 // self.months

    def index(self, dates: Any) -> Ints:
        """The number of the period that holds each date."""
        month = as_days(dates).astype("datetime64[M]").astype(np.int64)
        return (month - self.year_end_month) // self.months

    def first_day(self, index: Any) -> Days:
        month = np.asarray(index, dtype=np.int64) * self.months + self.year_end_month
        return month.astype("datetime64[M]").astype("datetime64[D]")

    def last_day(self, index: Any) -> Days:
        return self.first_day(np.asarray(index) + 1) - np.timedelta64(1, "D")

    def start_of(self, day: date) -> date:
        return cast(date, self.first_day(self.index(day)).item())

    def end_of(self, day: date, shift: int = 0) -> date:
        """The end of the period that holds `day`, or of the one `shift` periods later."""
        return cast(date, self.last_day(self.index(day) + shift).item())

    def is_end(self, day: date) -> bool:
        return self.end_of(day) == day

    def last_end_by(self, day: date) -> date:
        return day if self.is_end(day) else self.end_of(day, -1)

    def ending_on(self, day: date) -> "Periods":
        """The periods of this grain of which one ends with the month of `day`."""
        aligned = (day.month - self.year_end_month) % self.months == 0
        return self if aligned else Periods(self.grain, day.month)

    def age_at(self, day: date, development: int = 0) -> int:
        """An origin's age in months at that development, in a triangle that is valued on `day`."""
        return (day.month - self.year_end_month - 1) % self.months + 1 + self.months * development


def is_month_end(day: date) -> bool:
    return Periods("month").is_end(day)


def coarsest(*resolutions: Resolution) -> Resolution:
    return max(resolutions, key=RESOLUTIONS.index)


def resolution_of(dates: Any) -> Resolution:
    """How finely a column of dates is known, judged from the days that occur in it."""
    days = as_days(dates)
    days = days[~np.isnat(days)].astype(np.int64)
    if len(days) == 0:
        return "day"
    distinct = np.flatnonzero(np.bincount(days - days.min())) + days.min()
    return resolution_of_distinct(distinct.astype("datetime64[D]"), len(days))


def resolution_of_distinct(distinct: Days, rows: int) -> Resolution:
    """As `resolution_of`, from the distinct days of a column that has `rows` dates."""
    if len(distinct) == 0:
        return "day"
    month = distinct.astype("datetime64[M]")
    day_of_month = (distinct - month).astype(np.int64)
    month_ends = bool(((distinct + 1).astype("datetime64[M]") != month).all())
    month_number = month.astype(np.int64) % 12
    year_bounds = (month_ends and (month_number == 11).all()) or (
        (day_of_month == 0).all() and (month_number == 0).all()
    )
    if year_bounds:
        return "year"
    # A handful of dates can share a day of the month, or a weekday, by chance.
    if len(distinct) < 2 or (len(distinct) < 6 and rows < 20):
        return "day"
    if month_ends or (day_of_month == day_of_month[0]).all():
        shared = [m for m in GRAINS if (month_number % m == month_number[0] % m).all()]
        return GRAINS[max(shared)]
    weekday = distinct.astype(np.int64) % 7
    return "week" if len(distinct) >= 6 and (weekday == weekday[0]).all() else "day"
