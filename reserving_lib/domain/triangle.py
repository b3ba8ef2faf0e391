"""Run-off triangles."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Days, Floats, Ints
from reserving_lib.domain.periods import Periods


@dataclass(frozen=True, eq=False)
class Triangle:
    """The run-off triangles of one measure, one per segment, as `Snapshot.triangle` gives them.

    A cell with nothing in it is 0; an unknown or future cell is NaN. Development 0 is the origin's
    first period. `cumulative` is shaped like `incremental`, and `latest` is (segments, origins).

    Attributes:
        measure: "paid", "incurred", "reported_count" or "closed_count".
        segments: their names.
        origins: each period's last day, (origins,).
        incremental: amounts or counts, (segments, origins, developments).
        first_calendar: the first calendar period that models learn from, counted from 0.
        stride: the development periods in an origin period.
        given: the cumulative amounts, where the input stated them.
        periods: those of the origins.
        valued: the evaluation date.

    Example:
        >>> paid = snapshot.triangle("paid")
        >>> paid.cumulative.shape
        (2, 24, 24)
    """

    measure: str
    segments: tuple[str, ...]
    origins: Days  # (origins,), each period's last day
    incremental: Floats  # (segments, origins, developments)
    first_calendar: int = 0  # increments of calendar periods before this one are not fitted
    stride: int = 1  # development periods in an origin period
    # Cumulative amounts as they were given, which go on after a hole where increments cannot.
    given: Floats | None = None
    periods: Periods | None = None
    valued: date | None = None

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.incremental, axis=2) if self.given is None else self.given

    @cached_property
    def latest(self) -> Floats:
        """The last known cumulative amount, (segments, origins)."""
        return last_known(self.cumulative)[0]

    @cached_property
    def is_blank(self) -> Bools:
        """The origins of which no cell is known, (segments, origins)."""
        return np.asarray(np.isnan(self.cumulative).all(axis=2))

    @cached_property
    def calendar(self) -> Ints:
        """Each cell's calendar period, counted from the first origin, (origins, developments)."""
        first = self.stride * np.arange(len(self.origins))
        return np.add.outer(first, np.arange(self.incremental.shape[2]))

    @property
    def ages(self) -> Ints:
        """Each origin's development at the evaluation date."""
        return self.incremental.shape[2] - 1 - self.stride * np.arange(len(self.origins))

    @property
    def observed(self) -> Bools:
        return self.calendar < self.incremental.shape[2]

    @cached_property
    def fitted(self) -> Bools:
        """The observed increments that a model may learn from, (origins, developments)."""
        return self.observed & (self.calendar >= self.first_calendar)

    def to_frame(self) -> pd.DataFrame:
        """The known cells, a row each. After a hole, the increment is that since the last one.

        The columns are measure, segment, accident_period, development, incremental and cumulative.

        Example:
            >>> cells = snapshot.triangle("paid").to_frame().query("segment == 'motor'")
            >>> cells.pivot(index="accident_period", columns="development", values="cumulative")
        """
        shown = ~np.isnan(self.cumulative)
        segment, origin, development = np.nonzero(shown)
        return pd.DataFrame(
            {
                "measure": self.measure,
                "segment": np.array(self.segments, dtype=object)[segment],
                "accident_period": self.origins[origin],
                "development": development,
                "incremental": np.diff(carried(self.cumulative), prepend=0.0)[shown],
                "cumulative": self.cumulative[shown],
            }
        )

    def to_chainladder(self) -> Any:
        """The same cumulative cells as a `Triangle` of the chainladder package, indexed by segment.

        That package must be installed. It stores a zero as missing.

        Example:
            >>> snapshot.triangle("paid").to_chainladder().shape
            (2, 1, 24, 24)
        """
        chainladder = import_module("chainladder")
        assert self.periods and self.valued, "it needs the dates that `Snapshot.triangle` gives"
        segment, origin, development = np.nonzero(~np.isnan(self.cumulative))
        step = self.periods.months // self.stride
        months = np.datetime64(self.valued, "M") - step * (self.ages[origin] - development)
        cells = {
            "segment": np.array(self.segments)[segment],
            "origin": self.periods.first_day(self.periods.index(self.origins))[origin],
            "valuation": (months + 1).astype("datetime64[D]") - 1,
            self.measure: self.cumulative[segment, origin, development],
        }
        return chainladder.Triangle(
            pd.DataFrame(cells),
            origin="origin",
            development="valuation",
            columns=self.measure,
            index="segment",
            cumulative=True,
            trailing=self.periods.year_end_month != 12,
        )


def last_known(cumulative: Floats) -> tuple[Floats, Ints]:
    """Each row's last known amount and its development; 0 and −1 where none is known."""
    at = np.where(np.isnan(cumulative), -1, np.arange(cumulative.shape[-1])).max(axis=-1)
    return np.nan_to_num(np.take_along_axis(cumulative, at[..., None], -1)[..., 0]), at


def carried(cumulative: Floats) -> Floats:
    """Unknown cells filled with the last known amount before them, or with 0."""
    at = _known_up_to(cumulative)
    return np.where(at < 0, 0.0, np.take_along_axis(cumulative, at, -1))


def _known_up_to(cumulative: Floats) -> Ints:
    position = np.where(np.isnan(cumulative), -1, np.arange(cumulative.shape[-1]))
    return np.maximum.accumulate(position, axis=-1)


def by_calendar(square: Floats, ages: Ints | None = None) -> Floats:
    """Rearrange (..., origins, developments) increments as (..., origins, future periods + 1).

    Observed cells are left behind, and the last column, the tail, is zero. Without `ages` the
    youngest origin is at development 0 and each other is one period older.
    """
    origins, developments = square.shape[-2:]
    future = np.zeros((*square.shape[:-1], developments))
    for origin, age in enumerate(np.arange(origins)[::-1] if ages is None else ages):
        ahead = square[..., origin, age + 1 :]
        future[..., origin, : ahead.shape[-1]] = ahead
    return future


def by_development(future: Floats) -> Floats:
    """Undo `by_calendar` for a square. Cells past the triangle's edge are left behind."""
    origins = future.shape[-2]
    square = np.zeros((*future.shape[:-1], origins))
    for origin in range(1, origins):
        square[..., origin, origins - origin :] = future[..., origin, :origin]
    return square
