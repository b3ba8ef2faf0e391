"""Gives each row of an exposure table its first and last day."""

from typing import cast

import numpy as np
import pyarrow as pa

from reserving_lib.domain.arrays import Days
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import MONTHS, Grain, Periods, as_days
from reserving_lib.intake.headers import normalise
from reserving_lib.intake.staging import Staged

# The fewest and the most days from one period to the next.
_SPACING = {
    "year": (360, np.inf),
    "half-year": (181, 184),
    "quarter": (88, 92),
    "month": (28, 31),
    "week": (7, 7),
    "day": (1, 1),
}


def with_period_bounds(exposure: Staged, periods: Periods) -> pa.Table:
    """A period is as long as its spelling says or, for full dates, as the closest two lie apart."""
    days = as_days(exposure.table["period"].to_numpy())
    spelled = exposure.spans.get("period")
    length = spelled or _by_spacing(exposure, days) or periods.grain
    if length in ("day", "week"):
        # An ISO week is read as its Monday; a full date names a period by its last day.
        last = days + 6 if spelled == "week" else days
        first = last - (6 if length == "week" else 0)
    else:
        if spelled == "year" and "calendar" in normalise(exposure.headers[0]["period"]):
            days = as_days(
                Periods("year", periods.year_end_month)
                .last_day(Periods("year", periods.year_end_month).index(days))
                .astype("datetime64[Y]")
            )
        own = Periods(cast(Grain, length), _last_month(days, MONTHS[length], periods))
        first, last = own.first_day(own.index(days)), own.last_day(own.index(days))
    if len(days):
        exposure.notes.append(f"The exposure is by {length}, from {first.min()} to {last.max()}.")
    table = exposure.table.append_column("start_date", pa.array(first, pa.date32()))
    return table.append_column("end_date", pa.array(last, pa.date32()))


def _last_month(days: Days, length: int, periods: Periods) -> int:
    """A month in which periods end. They keep their own bounds, whatever the year end."""
    months = days.astype("datetime64[M]")
    phases = np.unique(months.astype(np.int64) % length)
    if len(phases) == 1 and (days == months).all():
        return int(phases[0])
    if len(phases) == 1 and ((days + 1).astype("datetime64[M]") != months).all():
        return int(phases[0]) + 1
    return periods.year_end_month


def _by_spacing(exposure: Staged, days: Days) -> str | None:
    distinct, position = np.unique(days, return_inverse=True)
    gaps = np.diff(distinct).astype(np.int64)
    if len(gaps) == 0:
        return None
    length = next(name for name, (fewest, _) in _SPACING.items() if gaps.min() >= fewest)
    if gaps.min() > _SPACING[length][1]:
        raise InputError(
            f"{exposure.files[0]}: its periods lie {gaps.min()} days apart. "
            "Give exposure by day, week, month, quarter, half-year or year."
        )
    # A wide gap is a missing row, unless a row beside it is large enough to fill it.
    wide = np.flatnonzero(gaps > 1.8 * gaps.min())
    for role in ("premium", "exposure") if len(wide) else ():
        sums = np.bincount(position, np.nan_to_num(exposure.table[role].to_numpy()))
        close = np.flatnonzero(gaps <= 1.8 * gaps.min())
        usual = np.median(np.minimum(sums[close], sums[close + 1]))
        filling = np.maximum(sums[wide], sums[wide + 1]) > 0.8 * usual * gaps[wide] / gaps.min()
        if usual > 0 and filling.any():
            at = wide[filling][0]
            raise InputError(
                f"{exposure.files[0]}: most periods are a {length} long, but from {distinct[at]} "
                f"to {distinct[at + 1]} they are longer. Give all by one length of period."
            )
    return length
