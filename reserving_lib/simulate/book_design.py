"""The terms of each long-tailed book, and what its change does to the calendar."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Literal, cast

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import MONTHS, Grain, Periods

INFLATION = 0.03

Change = Literal[
    "case_adequacy",
    "settlement_speed",
    "inflation",
    "volume",
    "frequency",
    "reporting_speed",
    "backlog",
    "large_claims",
]


@dataclass(frozen=True)
class Book:
    """A change holds from its date on, in every segment: for good, unless `lasts_months` ends it.

    `change_size` is relative: +0.3 is 30% stronger, faster or more. For inflation it is the
    points a year above the base 3%; for a backlog, minus the share of reports held up; for large
    claims, what the two add to the reserve.
    """

    change: Change | None = None
    change_size: float = 0.0
    months_ago: int = 12  # the change's date, unless `change_date` gives it
    change_date: date | None = None
    lasts_months: int | None = None  # the book then returns to its earlier terms
    review_days: int = 60  # open claims move to a new adequacy over this time
    season: float = 0.0  # midwinter's frequency above the year's mean
    years: int = 10  # of accidents, up to the evaluation date
    run_off_years: float = 10.0  # the longest time from accident to settlement, before any change
    adequacy: float = 0.9  # case reserves ÷ what open claims will still cost, before any change
    evaluation_date: date = date(2024, 12, 31)
    grain: Grain = "quarter"
    segments: int = 1
    exposure: bool = True

    def __post_init__(self) -> None:
        if not Periods("month").is_end(self.evaluation_date):
            raise InputError(f"evaluation_date must end a month, got {self.evaluation_date}.")
        if self.grain not in MONTHS:
            raise InputError(f"Unknown grain {self.grain!r}. {', '.join(MONTHS)} are known.")
        if min(self.years, self.segments, self.run_off_years) < 1 or self.adequacy <= 0:
            raise InputError("years, segments and run_off_years start at 1, and adequacy above 0.")
        if self.change and not self.start < self.changed_on <= self.evaluation_date:
            raise InputError(
                f"The change on {self.changed_on} must lie after {self.start} and by "
                f"{self.evaluation_date}: set change_date or years."
            )
        may_vanish = self.change in ("volume", "frequency", "backlog")
        if self.change_size < -1 or (self.change_size == -1 and not may_vanish):
            raise InputError(f"change_size must lie above -1, got {self.change_size}.")

    @property
    def start(self) -> date:
        return self._months_back(12 * self.years)

    @property
    def changed_on(self) -> date:
        """The first day under the change."""
        return self.change_date or self._months_back(self.months_ago)

    def _months_back(self, months: int) -> date:
        return Periods("month").end_of(self.evaluation_date, -months) + timedelta(days=1)


BOOKS: dict[str, Book] = {
    "calm": Book(),
    "seasonal": Book(season=0.4),
    "young": Book(years=4, run_off_years=12),
    "reserves-85-to-100": Book("case_adequacy", 100 / 85 - 1, adequacy=0.85),
    "reserves-up-30": Book("case_adequacy", 0.3, months_ago=9, review_days=180),
    "reserves-65-to-100": Book("case_adequacy", 100 / 65 - 1, adequacy=0.65),
    "reserves-weakened": Book("case_adequacy", -0.25, adequacy=1.0),
    "settlement-faster": Book("settlement_speed", 0.4, months_ago=24),
    "settlement-slower": Book("settlement_speed", 1 / 1.4 - 1, months_ago=24),
    "inflation-goes-on": Book("inflation", 0.07, months_ago=36),
    "inflation-stops": Book("inflation", 0.07, months_ago=36, lasts_months=24),
    "volume-halved": Book("volume", -0.5),
    "volume-doubled": Book("volume", 1.0),
    "closed": Book("volume", -1.0, months_ago=6),
    "reporting-faster": Book("reporting_speed", 1.0, months_ago=9),
    "reporting-slower": Book("reporting_speed", 1 / 1.5 - 1, months_ago=9),
    "backlog": Book("backlog", -0.3, months_ago=6),
    "fewer-claims": Book("frequency", -0.3, months_ago=6),
    "two-large-claims": Book("large_claims", 0.3, months_ago=6),
    "claims-halved-long-ago": Book("frequency", -0.5, months_ago=36),
    "volume-halved-long-ago": Book("volume", -0.5, months_ago=36),
    "reserves-up-long-ago": Book("case_adequacy", 0.3, months_ago=42),
    "settlement-faster-long-ago": Book("settlement_speed", 0.4, months_ago=48),
    "reporting-faster-long-ago": Book("reporting_speed", 1.0, months_ago=36),
    "claims-down-and-back": Book("frequency", -0.4, months_ago=30, lasts_months=12),
    "reserves-up-and-back": Book("case_adequacy", 0.3, months_ago=33, lasts_months=15),
    "settlement-slower-and-back": Book("settlement_speed", -0.3, months_ago=39, lasts_months=18),
    "reporting-slower-and-back": Book("reporting_speed", -0.4, months_ago=30, lasts_months=12),
}


class Timeline:
    """A book's calendar in days from its start. The evaluation date is day `end` − 1."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self.end = (book.evaluation_date - book.start).days + 1
        self.change = (book.changed_on - book.start).days
        self.lasts = np.inf if book.lasts_months is None else book.lasts_months * 365.25 / 12

    def size(self, change: Change) -> float:
        return self.book.change_size if self.book.change == change else 0.0

    def factor(self, change: Change, days: Any) -> Floats:
        return 1 + self.size(change) * ((days >= self.change) & (days < self.change + self.lasts))

    def after(self, change: Change, begun: Floats, work: Floats) -> Floats:
        """When work of so many days at the old speed ends, on a clock that changes its speed."""
        at_old_speed = np.clip(self.change - begun, 0, work)
        speed = 1 + self.size(change)
        days_left = np.maximum(self.change + self.lasts - np.maximum(begun, self.change), 0)
        at_new_speed = np.minimum(work - at_old_speed, speed * days_left)
        return begun + at_old_speed + at_new_speed / speed + (work - at_old_speed - at_new_speed)

    def shock(self, days: Floats) -> Floats:
        """Prices relative to those that the base inflation would have brought."""
        years = np.clip(days - self.change, 0, self.lasts) / 365.25
        return cast(Floats, (1 + self.size("inflation") / (1 + INFLATION)) ** years)
