"""The finest time axis that the dates allow: days, weeks, or the periods of a grain."""

from dataclasses import dataclass
from datetime import date
from typing import Any, cast

import numpy as np

from reserving_lib.domain.arrays import Days, Ints
from reserving_lib.domain.periods import MONTHS, Grain, Periods, Resolution, as_days

_DAYS = {"day": 1.0, "week": 7.0} | {grain: 365.25 * n / 12 for grain, n in MONTHS.items()}


@dataclass(frozen=True)
class Grid:
    """Steps counted from 0, the step that holds `start`. A delay is a difference of steps."""

    resolution: Resolution
    start: date
    year_end_month: int = 12
    week_end: date = date(1970, 1, 4)  # any day on which a weekly step ends
    accident_offset: int = 0  # days from the date that a week's accidents bear to the week's end

    @property
    def days_per_step(self) -> float:
        return _DAYS[self.resolution]

    @property
    def _periods(self) -> Periods:
        return Periods(cast(Grain, self.resolution), self.year_end_month)

    def _absolute(self, dates: Any) -> Ints:
        if self.resolution == "day":
            return as_days(dates).astype(np.int64)
        if self.resolution == "week":
            return -((as_days(self.week_end) - as_days(dates)).astype(np.int64) // 7)
        return self._periods.index(dates)

    def step(self, dates: Any) -> Ints:
        """The step that holds each date."""
        return self._absolute(dates) - self._absolute(self.start)

    def last_day(self, steps: Any) -> Days:
        absolute = np.asarray(steps, dtype=np.int64) + self._absolute(self.start)
        if self.resolution == "day":
            return absolute.astype("datetime64[D]")
        if self.resolution == "week":
            return as_days(self.week_end) + 7 * absolute
        return self._periods.last_day(absolute)

    def accident_day(self, steps: Any) -> Days:
        """The date by which a step's accidents are placed in an accident period."""
        return self.last_day(steps) - self.accident_offset

    def last_complete(self, dates: Any) -> Ints:
        """The last step that has ended by each date."""
        return self.step(as_days(dates) + 1) - 1
