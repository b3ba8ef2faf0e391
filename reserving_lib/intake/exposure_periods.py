"""Gives each row of an exposure table its first and last day."""

from typing import cast

import numpy as np
import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import Grain, Periods, as_days
from reserving_lib.intake.staging import Staged

_BY_SPACING = ((360, "year"), (88, "quarter"), (28, "month"), (7, "week"), (1, "day"))


def with_period_bounds(exposure: Staged, periods: Periods) -> pa.Table:
    """A period is as long as its spelling says or, for full dates, as the closest two lie apart."""
    days = as_days(exposure.table["period"].to_numpy())
    gaps = np.diff(np.unique(days)).astype(np.int64)
    length: str | None = exposure.spans.get("period")
    if length is None and len(gaps):
        length = next(name for least, name in _BY_SPACING if gaps.min() >= least)
        if gaps.min() > {"quarter": 92, "month": 31, "week": 7, "day": 1}.get(length, np.inf):
            raise InputError(
                f"{exposure.files[0]}: its periods lie {gaps.min()} days apart. "
                "Give exposure by day, week, month, quarter or year."
            )
    length = length or periods.grain
    if length in ("day", "week"):
        # An ISO week is read as its Monday; a full date names a period by its last day.
        last = days + 6 if exposure.spans.get("period") == "week" else days
        first = last - (6 if length == "week" else 0)
    else:
        own = Periods(cast(Grain, length), periods.year_end_month)
        first, last = own.first_day(own.index(days)), own.last_day(own.index(days))
    if exposure.files:
        exposure.notes.append(f"The exposure is by {length}.")
    table = exposure.table.append_column("start_date", pa.array(first, pa.date32()))
    return table.append_column("end_date", pa.array(last, pa.date32()))
