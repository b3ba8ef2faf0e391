"""What a fit needs to score claims that it has not seen: plain data, so that it can be stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Days, Floats, Ints, ratio
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.grid import Grid
from reserving_lib.domain.options import as_known, hint
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import ALL, MISSING, Snapshot
from reserving_lib.learning.encoder import respelled

_LONGEST_DAYS = 36_525  # a median beyond this is given as infinite
_ORIGINS = {"accident": "accident_date", "underwriting": "inception_date", "report": "report_date"}
# Delays in steps of the grid, one for each claim -> the chance that it is reported by then.
Shares = Callable[[Ints], Floats]


def column_of(claims: pd.DataFrame, name: str) -> pd.Series | None:
    """Whatever its case, and with spaces for underscores."""
    if name in claims:
        return claims[name]
    headers = {str(each).replace("_", " "): each for each in claims.columns}
    found = as_known(name.replace("_", " "), headers)
    return claims[headers[found]] if found in headers else None


def labels_of(column: pd.Series) -> pd.Series:
    """As text, as the intake reads a code or a level."""

    def label(value: Any) -> str:
        whole = isinstance(value, float) and value.is_integer()
        return MISSING if pd.isna(value) else str(int(value) if whole else value).strip() or MISSING

    codes, values = pd.factorize(column, use_na_sentinel=False)
    return pd.Series(np.array([*map(label, values)], dtype=object)[codes], column.index)


def segments_in(claims: pd.DataFrame, segments: Sequence[str]) -> Ints:
    """From the column `segment`, or else the only one that holds nothing but segments' names."""

    def positions(column: pd.Series) -> Ints:
        codes, values = pd.factorize(labels_of(column))
        return pd.Index(segments).get_indexer(pd.Index([as_known(v, segments) for v in values]))[
            codes
        ]

    column = column_of(claims, "segment")
    if tuple(segments) == (ALL,) or (column is None and len(segments) == 1):
        return np.zeros(len(claims), dtype=np.int64)
    if column is None:
        # Numbers could match by chance.
        texts = (
            c for _, c in claims.items() if c.dtype.kind == "O" and c.nunique() <= len(segments)
        )
        if len(found := [each for each in texts if (positions(each) >= 0).all()]) != 1:
            raise InputError(f"Give the claims a column 'segment'. {hint('', segments[:20])}")
        column = found[0]
    if ((at := positions(column)) < 0).any():
        name = labels_of(column)[at < 0].iloc[0]
        raise InputError(f"The fit has no segment {name!r}. {hint(name, segments[:20])}")
    return at.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads a user's claims as the snapshot had them."""

    segments: tuple[str, ...]
    features: dict[str, tuple[str, ...] | None]  # each with its levels; None for a number
    origin: str = "accident_date"  # the column that stood for the accident's date

    @classmethod
    def of(cls, snapshot: Snapshot, features: pd.DataFrame) -> "Reader":
        levels = {
            str(name): None if column.dtype.kind in "iuf" else tuple(column.dropna().unique())
            for name, column in features.items()
        }
        return cls(snapshot.segments, levels, _ORIGINS[snapshot.origin_kind or "accident"])

    def values(self, claims: pd.DataFrame) -> pd.DataFrame:
        frame = pd.DataFrame(index=claims.index)
        for name, levels in self.features.items():
            column = _required(claims, name)
            if levels is not None:
                frame[name] = labels_of(column)
                continue
            frame[name] = numbers = pd.to_numeric(column, errors="coerce").astype(float)
            _refuse(
                column,
                np.isinf(numbers) | (numbers.isna() & (labels_of(column) != MISSING)),
                "a number",
            )
        return respelled(frame, {name: own for name, own in self.features.items() if own})

    def dates(self, claims: pd.DataFrame, name: str, earliest: Any) -> Days:
        column = _required(claims, name)
        dates = pd.to_datetime(column.astype(str).str[:10], format="%Y-%m-%d", errors="coerce")
        _refuse(column, dates.isna(), "a date such as 2024-12-31")
        days = as_days(dates)
        limit = self.origin if np.ndim(earliest) else f"{earliest}, where the fit's data begin"
        _refuse(column, days < as_days(earliest), f"no earlier than {limit}")
        return days


def _required(claims: pd.DataFrame, name: str) -> pd.Series:
    if (column := column_of(claims, name)) is None:
        raise InputError(
            f"The claims need a column {name!r}. They have: {', '.join(map(str, claims.columns))}."
        )
    return column


def _refuse(column: pd.Series, bad: Any, wanted: str) -> None:
    if bad.any():
        at = int(np.argmax(bad))
        raise InputError(
            f"{column.name} must be {wanted}, not {str(column.iloc[at])!r}. "
            f"Claims like that one: {bad.sum():,}."
        )


@dataclass(frozen=True, eq=False)
class Scorer(ABC):
    reader: Reader

    dates: ClassVar[tuple[str, ...]] = ()  # the columns that it reads beside the reader's origin
    outputs: ClassVar[tuple[str, ...]]  # beside those for any `delays`

    def predict(self, claims: pd.DataFrame, delays: Sequence[int] = ()) -> pd.DataFrame:
        if not isinstance(claims, pd.DataFrame) or claims.columns.has_duplicates:
            raise InputError("Give the claims as a DataFrame, whose columns have a name each.")
        days = np.atleast_1d(delays)
        if len(days) and (
            days.dtype.kind not in "iuf" or not ((days >= 0) & (days % 1 == 0)).all()
        ):
            raise InputError(f"delays must be whole numbers of days, 0 or more, not {delays!r}.")
        if len(days) and not isinstance(self, DelayScorer):
            raise InputError("This model predicts amounts, so it takes no delays.")
        waits = list(dict.fromkeys(days.astype(int).tolist()))
        names = [*self.outputs, *(f"reported_by_{each}" for each in waits)]
        if not len(rows := claims.reset_index(drop=True)):
            return pd.DataFrame(columns=names, index=claims.index, dtype=float)
        segment = segments_in(rows, self.reader.segments)
        columns = self._columns(rows, self.reader.values(rows), segment, waits)
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index=claims.index)

    @abstractmethod
    def _columns(
        self, claims: pd.DataFrame, features: pd.DataFrame, segment: Ints, delays: list[int]
    ) -> list[Floats]: ...


@dataclass(frozen=True, eq=False)
class DelayScorer(Scorer):
    """On a grid coarser than days, a step's reports are spread evenly over its days."""

    grid: Grid

    outputs: ClassVar[tuple[str, ...]] = ("median_delay",)

    @abstractmethod
    def _shares(self, features: pd.DataFrame, segment: Ints, step: Ints) -> Shares: ...

    def _columns(
        self, claims: pd.DataFrame, features: pd.DataFrame, segment: Ints, delays: list[int]
    ) -> list[Floats]:
        step = self.grid.step(self.reader.dates(claims, self.reader.origin, self.grid.start))
        law, width = self._shares(features, segment, step), self.grid.days_per_step

        def around(steps: Ints) -> tuple[Floats, Floats, Floats, Floats]:
            """The last days of the step before and of this one, and the shares reported by them."""
            first, last = (((steps + end) * width - 0.5).clip(-1) for end in (-0.5, 0.5))
            return first, last, law((steps - 1).clip(0)) * (steps > 0), law(steps)

        low, high = np.full(len(step), -1), np.full(len(step), int(_LONGEST_DAYS / width))
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            reached = law(middle) >= 0.5
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        first, last, before, after = around(high)
        median = np.ceil(first + (last - first) * ratio(0.5 - before, after - before)).clip(0)
        columns = [np.where(after >= 0.5, median + 0.0, np.inf)]
        for days in delays:
            first, last, before, after = around(
                np.full(len(step), int((days + 0.5) / width + 0.5 - 1e-9))
            )
            columns.append(before + (after - before) * (days - first) / (last - first))
        return columns
