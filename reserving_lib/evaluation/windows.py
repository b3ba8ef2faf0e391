"""The time since an evaluation date, and the like stretches after earlier period ends.

Time is counted in months, with a day as its share of its month, so that month ends line up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import Snapshot

_YEARS_BACK, _LEAST_WINDOWS = 2, 3
_NO_TIME = 1e-6  # months


def in_months(days: Any) -> Floats:
    """The end of each day."""
    days = as_days(days)
    month = days.astype("M8[M]")
    first, following = month.astype("M8[D]"), (month + 1).astype("M8[D]")
    return month.astype(float) + (days - first + 1) / (following - first)


def positions(today: Snapshot, segments: Sequence[str]) -> Ints:
    """Of the snapshot's segments among these, which hold them in any case of letters."""
    known, own = (pd.Index([n.casefold() for n in each]) for each in (segments, today.segments))
    return known.get_indexer(own)


@dataclass(frozen=True)
class Windows:
    since: float
    length: float
    period: int  # its months
    past: tuple[float, ...]  # where earlier windows begin, the latest first

    @classmethod
    def of(cls, since: date, today: Snapshot, valuations: Sequence[date] = ()) -> "Windows":
        """A loss run shows only those that lie between two of its `valuations`."""
        begins, ends, first = in_months([since, today.evaluation_date, today.start - timedelta(1)])
        now, known = cls(begins, ends - begins, today.periods.months, ()), in_months(valuations)
        count = max(_YEARS_BACK * today.periods.per_year, _LEAST_WINDOWS)
        past = begins - now.period * (now.periods + np.arange(count))
        for each in (past, past + now.length) if len(known) else ():
            first = np.where(np.abs(each[:, None] - known).min(axis=1) < 0.1, first, np.inf)
        return cls(now.since, now.length, now.period, tuple(past[past >= first - _NO_TIME]))

    @property
    def periods(self) -> int:
        """Those that a window touches. Only the last may be unfinished."""
        return max(int(np.ceil(self.length / self.period - _NO_TIME)), 1)

    @property
    def pro_rata(self) -> float:
        """The share of that last period which has gone by."""
        return self.length / self.period - (self.periods - 1)


@dataclass(frozen=True, eq=False)
class Events:
    """Reports, payments or changes in incurred, a row each."""

    segments: int
    segment: Ints
    accident: Floats
    time: Floats
    amount: Floats

    @classmethod
    def of(cls, today: Snapshot, measure: str, segments: Sequence[str], after: float) -> "Events":
        claims, rows = today.claims, today.payments
        claim, days, amount = np.arange(len(claims)), claims["report_date"], np.ones(len(claims))
        if measure != "ibnr_count":
            claim, amount = rows["claim"].to_numpy(), rows["paid"].to_numpy()
            days = np.maximum(as_days(rows["payment_date"]), as_days(days)[claim])
        if measure == "incurred_change":
            amount = amount + today.case_reserve_change
        kept = (time := in_months(days)) > after
        segment = positions(today, segments)[today.segment_index[claim[kept]]]
        accident = in_months(as_days(claims["accident_date"])[claim[kept]])
        return cls(len(segments), segment, accident, time[kept], amount[kept])

    @cached_property
    def sizes(self) -> Floats:
        """Each row's amount, its size and its square, (3, rows)."""
        return np.array([self.amount, np.abs(self.amount), self.amount**2])

    def sums(self, accidents: tuple[float, float], times: tuple[float, float]) -> Floats:
        """Of `sizes`, (3, segments). Each range leaves out its start and takes in its end."""
        rows = _within(self.accident, *accidents) & _within(self.time, *times)
        segment = self.segment[rows]
        return np.array(
            [np.bincount(segment, x, self.segments) for x in self.sizes[:, rows]], float
        )


def _within(values: Floats, start: float, end: float) -> Bools:
    return (values > start + _NO_TIME) & (values <= end + _NO_TIME)
