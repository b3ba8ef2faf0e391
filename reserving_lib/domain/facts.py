"""What intake learned about an extract, and the evaluation dates that it allows."""

from datetime import date, timedelta

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import Options
from reserving_lib.domain.periods import Grain, Periods, Resolution
from reserving_lib.domain.settings import Layout


class RowCount(Options):
    """read = kept + rejected + left_out. `not_data` are blank, header and totals lines."""

    read: int
    kept: int
    rejected: int
    left_out: int
    not_data: int


class Finding(Options):
    """A warning about the data, under the name of the check that raised it."""

    check: str
    message: str


class Facts(Options):
    layout: Layout
    grain: Grain
    year_end_month: int
    resolution: Resolution
    stated_resolution: Resolution | None
    start: date
    extracted: date
    last_accident: date
    first_valuation: date | None
    segmented: bool
    provides: tuple[str, ...]  # which of the things that a model can need the extract has
    categorical: dict[str, tuple[str, ...]]  # by kind, the features whose numbers are codes
    rows: dict[str, RowCount]
    notes: tuple[str, ...]  # defaults taken and forms recognised
    findings: tuple[Finding, ...]

    @property
    def periods(self) -> Periods:
        return Periods(self.grain, self.year_end_month)

    @property
    def first_date(self) -> date:
        return self.periods.end_of(max(self.start, self.first_valuation or self.start))

    def default_date(self, lag_days: int = 0) -> date:
        """The last period end that the data cover, and no later than the last accident period."""
        covered = self.periods.last_end_by(self.extracted - timedelta(days=lag_days))
        if covered < self.first_date:
            raise InputError(
                f"The data ({self.start} to {self.extracted}) do not reach the end of a "
                f"{self.grain}. Choose a finer grain, or set `extracted` under [data]."
            )
        return max(self.first_date, min(covered, self.periods.end_of(self.last_accident)))

    def require_covered(self, day: date, lag_days: int = 0) -> None:
        if not max(self.start, self.first_valuation or self.start) <= day <= self.extracted:
            raise InputError(
                f"The evaluation date {day} is outside the data, which run from "
                f"{self.first_valuation or self.start} to {self.extracted}."
            )
        if day + timedelta(days=lag_days) > self.extracted:
            raise InputError(
                f"The evaluation date {day} with lag_days = {lag_days} needs reports past "
                f"{self.extracted}, where the data end. Lower lag_days or take an earlier date."
            )
        if lag_days and (self.resolution != "day" or self.layout == "loss_run"):
            raise InputError("lag_days needs daily dates, and cannot be used with a loss run.")

    def require_evaluation_date(self, day: date, lag_days: int = 0) -> None:
        self.require_covered(day, lag_days)
        if not self.periods.is_end(day):
            raise InputError(
                f"The evaluation date {day} is not the end of a {self.grain}. The nearest are "
                f"{self.periods.end_of(day, -1)} and {self.periods.end_of(day)}."
            )

    def dates_back_from(self, last: date) -> list[date]:
        """`last` and every quarter (at the yearly grain, year) before it, oldest first."""
        step = 3 if self.grain == "month" else 1
        count = int(self.periods.index(last) - self.periods.index(self.first_date))
        return [self.periods.end_of(last, -back) for back in range(0, count + 1, step)][::-1]
