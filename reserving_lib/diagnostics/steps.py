"""The time axis of a test: equal steps of whole months that end at the evaluation date."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.periods import as_days

RECENT_MONTHS = 48  # an older change is allowed for, but not reported
_HISTORY_MONTHS, _HISTORY_STEPS = 120, 15  # a test looks back over the longer of these


@dataclass(frozen=True)
class Steps:
    """Numbered from 0. Earlier dates have negative steps, and a running month has step `count`."""

    months: int
    count: int
    end: int  # the month after the last step, counted from January 1970

    @classmethod
    def between(cls, start: date, evaluation_date: date, months: int) -> "Steps":
        first = _month(start - timedelta(days=1)) + 1
        end = _month(evaluation_date + timedelta(days=1))
        return cls.ending(evaluation_date, months, max((end - first) // months, 0))

    @classmethod
    def ending(cls, evaluation_date: date, months: int, count: int) -> "Steps":
        most = max(_HISTORY_MONTHS // months, _HISTORY_STEPS)
        return cls(months, min(count, most), _month(evaluation_date + timedelta(days=1)))

    @property
    def per_year(self) -> int:
        return 12 // self.months

    @property
    def index(self) -> Ints:
        return np.arange(self.count)

    def of(self, dates: Any) -> Ints:
        days = as_days(dates).astype(np.int64)
        if len(days) == 0:
            return days
        # Looking days up is several times quicker than converting each.
        span = np.arange(days.min(), days.max() + 1).astype("datetime64[D]")
        month = span.astype("datetime64[M]").astype(np.int64)
        return ((month - self.end) // self.months + self.count)[days - days.min()]

    def first_day(self, step: int) -> date:
        year, month = divmod(self.end - (self.count - int(step)) * self.months, 12)
        return date(1970 + year, month + 1, 1)

    def starts(self) -> Ints:
        """The steps at which a change may begin: those after a year, and after three steps."""
        return np.arange(max(self.per_year, 3), self.count)

    def is_recent(self, steps: Any, months: int = RECENT_MONTHS) -> Any:
        return (self.count - steps) * self.months <= months

    def usual(self, trend: bool = False) -> Floats:
        """Columns for a level, a season and perhaps a steady trend, (steps, columns)."""
        columns = [np.ones((self.count, 1))]
        if self.count >= 3 * self.per_year:
            columns.append(self.index[:, None] % self.per_year == np.arange(1, self.per_year))
        elif self.per_year > 2:
            angle = 2 * np.pi * self.index[:, None] / self.per_year
            columns += [np.cos(angle), np.sin(angle)]
        if trend:
            columns.append(self.index[:, None] / self.count - 0.5)
        return np.hstack(columns)


def _month(day: date) -> int:
    return 12 * (day.year - 1970) + day.month - 1
