"""What intake learned about an extract, and the evaluation dates that it allows."""

from datetime import date, timedelta
from typing import Literal

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import Options
from reserving_lib.domain.periods import MONTHS, Grain, Periods, Resolution, is_month_end
from reserving_lib.domain.settings import Layout, OriginKind, Reconciled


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


class MoneyLine(Options):
    """A line of the reconciliation. The lines "read" add up to all the others of their measure."""

    input: str
    measure: Reconciled
    outcome: Literal["read", "kept", "rejected", "left out", "not a payment"]
    reason: str
    rows: int | None
    amount: float | None  # None where it could not be read


class Meaning(Options):
    """What a column of amounts, or one `value` of a column of types, was taken for."""

    input: str
    column: str
    value: str | None
    meaning: tuple[str, ...]
    rows: int
    amount: float  # as written


class LargeAmount(Options):
    """One of an extract's largest amounts: a payment or, in triangles, a rise of paid."""

    file: str
    row: int
    claim_id: str | None
    day: date
    amount: float
    held: float  # the largest case reserve that its claim or accident period had had
    rest: float | None  # all that was paid in amounts of up to half its size

    def __str__(self) -> str:
        whose = f" on claim {self.claim_id}" if self.claim_id else ""
        return f"{self.amount:,.2f}{whose} at {self.day} ({self.file}, row {self.row})"


class Facts(Options):
    layout: Layout | Literal["triangles"]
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
    origin_grain: Grain | None = None
    event_resolution: Resolution = "year"  # the coarsest of the report and payment dates
    valuations: tuple[date, ...] = ()  # of a loss run or triangles: no amount is known between
    running_premium: str | None = None  # of triangles, as the settings have it
    origins: OriginKind = "accident"  # what dates a claim's origin period
    apart: tuple[str, ...] = ()  # the kinds of money in the table `payment_parts`
    usual_date: date | None = None  # of triangles: the diagonal to evaluate by default
    reconciliation: tuple[MoneyLine, ...] = ()
    meanings: tuple[Meaning, ...] = ()
    largest_payments: tuple[LargeAmount, ...] = ()
    currency: str = ""  # of the amounts, if the extract or the settings name one

    @property
    def periods(self) -> Periods:
        return Periods(self.grain, self.year_end_month)

    @property
    def origin_periods(self) -> Periods:
        return Periods(self.origin_grain or self.grain, self.year_end_month)

    @property
    def _first_day(self) -> date:
        return max(self.start, self.first_valuation or self.start)

    @property
    def first_date(self) -> date:
        return self.periods.end_of(self._first_day)

    def default_date(self, lag_days: int = 0) -> date:
        """The last period end that the data cover."""
        if self.usual_date:
            return self.usual_date
        covered = self.periods.last_end_by(self.extracted - timedelta(days=lag_days))
        if covered < self.first_date:
            raise InputError(
                f"The data ({self.start} to {self.extracted}) do not reach the end of a "
                f"{self.grain}. Choose a finer grain, or set `extracted` under [data]."
            )
        return covered

    def require_covered(self, day: date, lag_days: int = 0) -> None:
        if not self._first_day <= day <= self.extracted:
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
        if self.layout == "triangles" and day not in self.valuations:
            near = sorted(sorted(self.valuations, key=lambda other: abs(other - day))[:2])
            raise InputError(
                f"The triangles have no diagonal at {day}. The nearest are "
                f"{' and '.join(map(str, near))}."
            )
        if not self.periods.is_end(day) and not self._allows_mid_period(day, lag_days):
            raise InputError(
                f"The evaluation date {day} is not the end of a {self.grain}. The nearest are "
                f"{self.periods.end_of(day, -1)} and {self.periods.end_of(day)}."
            )

    def _allows_mid_period(self, day: date, lag_days: int) -> bool:
        """Years and half-years can be valued at any month's end at which the amounts are known."""
        if self.layout == "triangles":
            return True
        if self.periods.months < 6 or lag_days or not is_month_end(day):
            return False
        if self.layout == "loss_run":
            return set(self.dates_back_from(day)) <= set(self.valuations)
        return (day.month - self.year_end_month) % MONTHS.get(self.event_resolution, 1) == 0

    def dates_back_from(self, last: date) -> list[date]:
        """`last` and every period before it, oldest first; at the monthly grain, every third."""
        step, periods = 3 if self.grain == "month" else 1, self.periods.ending_on(last)
        count = int(periods.index(last) - periods.index(self._first_day))
        days = [periods.end_of(last, -back) for back in range(0, count + 1, step)][::-1]
        return [day for day in days if self.layout != "triangles" or day in self.valuations]
