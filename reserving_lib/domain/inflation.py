"""Stated inflation and premium rates, as levels by period."""

import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import Options
from reserving_lib.domain.side_tables import read_table

Year = Annotated[int, Field(ge=1900, le=2200)]


def _from_percent(value: Any) -> Any:
    is_percent = isinstance(value, str) and re.fullmatch(r"[+-]?[\d.]+ ?%", value)
    return float(value[:-1]) / 100 if is_percent else value


# From 100% on it is far more often a percentage without its sign.
Rate = Annotated[float, Field(gt=-0.9, lt=1), BeforeValidator(_from_percent)]


class Indexation(Options):
    """An amount that holds for one accident `year`, and moves by `rate` with each year from it."""

    year: Year
    rate: Rate

    def factors(self, years: Any) -> Floats:
        return np.asarray((1 + self.rate) ** (np.asarray(years) - self.year), dtype=float)


class PriceIndex(Options):
    """A file's index. The settings hold its values, so that a stored run does not need the file."""

    file: str
    values: dict[date, float]  # by the last day of each year, quarter or month

    @classmethod
    def read(cls, path: str | Path) -> "PriceIndex":
        table = read_table(path).reset_index(drop=True)
        if table.shape[1] != 2 or len(table) < 2:
            raise InputError(f"{path} must have two columns, a period and its index, and two rows")
        if re.search(r"rate|change|growth|%", name := table.columns[1]) and "index" not in name:
            raise InputError(f"{path} has rates, not an index. Type them under past, by year")
        days = _period_ends(table.iloc[:, 0])
        levels = pd.to_numeric(table.iloc[:, -1].str.replace(",", "."), errors="coerce")
        for at in np.flatnonzero(days.isna() | days.duplicated() | ~(levels > 0))[:1]:
            raise InputError(
                f"{path}, row {at + 2}: give each year, quarter or month once, with an index above "
                f"zero, not {' and '.join(map(repr, table.iloc[at]))}"
            )
        return cls(file=str(path), values=dict(sorted(zip(days.dt.date, levels, strict=True))))


def _period_ends(labels: pd.Series) -> pd.Series:
    """A date stands for the period that it ends, and the first of a month for the one it begins."""

    def end(label: str) -> Any:
        try:
            period = pd.Period(label.strip())
        except ValueError:
            return pd.NaT
        return pd.NaT if period is pd.NaT else period.end_time.normalize()

    days = pd.to_datetime(labels.map(end))
    if (days.dt.day == 1).all():
        months = max(round(days.sort_values().diff().min().days / 30.44), 1)
        return days + pd.DateOffset(months=months) - pd.Timedelta(days=1)
    return days


class _Typed(Options):
    rates: dict[Year, Rate]


def _index_of_file(value: Any) -> Any:
    if isinstance(value, dict) and "file" not in value:
        return _Typed(rates=value).rates
    return PriceIndex.read(value) if isinstance(value, str | Path) else value


class Inflation(Options):
    """A year's rate takes prices from the middle of the year before to its own middle."""

    past: Annotated[dict[Year, Rate] | PriceIndex, BeforeValidator(_index_of_file)]
    future: dict[Year, Rate] = Field(min_length=1)  # the last goes on
    since: date | None = None

    @model_validator(mode="after")
    def _is_of_one_mind(self) -> Self:
        for year in self.future.keys() & (self.past if isinstance(self.past, dict) else ()):
            raise ValueError(f"{year} is in both past and future. Take it out of one")
        return self

    def log_levels(self, times: Floats, day: date) -> Floats:
        """At times in years, such as 2024.5, from what was known on `day`."""
        knots, logs = self._past(int(times.min()), day)
        years = np.arange(int(knots[-1] + 0.5), int(times.max()) + 2)
        stated = np.array(sorted(self.future))
        rates = [self.future[stated[stated <= year].max(initial=stated[0])] for year in years]
        ahead = np.diff(years + 0.5, prepend=knots[-1]) * np.log1p(rates)
        knots, logs = np.append(knots, years + 0.5), np.append(logs, logs[-1] + ahead.cumsum())
        slope = (logs[1] - logs[0]) / (knots[1] - knots[0])
        return np.interp(times, knots, logs) + slope * (times - knots[0]).clip(max=0)

    def _past(self, first: int, day: date) -> tuple[Floats, Floats]:
        if isinstance(self.past, PriceIndex):
            ends = in_years(np.array(list(self.past.values), dtype="datetime64[D]") + 1)
            lengths = np.diff(ends, prepend=2 * ends[0] - ends[1])
            known = np.array([each <= day for each in self.past.values])
            if ends[0] - lengths[0] >= first + 1:
                raise InputError(
                    f"inflation.past: {self.past.file} begins after the data, in {first}. Add the "
                    "earlier periods."
                )
            last = max(self.past.values).year
            if last < min(day.year, min(self.future) - 1):
                raise InputError(
                    f"inflation.past: {self.past.file} ends in {last}, and future begins with "
                    f"{min(self.future)}. Update the file, or give future from {last + 1}."
                )
            known[0] = True  # one level says nothing of growth
            return (ends - lengths / 2)[known], np.log(list(self.past.values.values()))[known]
        rates = self.future | self.past
        years = range(first + 1, min(day.year, max(*self.past, min(self.future) - 1, first)) + 1)
        if lacking := [year for year in years if year not in rates]:
            raise InputError(
                f"inflation.past has no rate for {', '.join(map(str, lacking))}. Give one for "
                f"every year from {first + 1} on, 0 where there was none."
            )
        # Its own rate only shapes the first year from within.
        growth = [rates.get(first, rates.get(first + 1, 0.0)), *(rates[year] for year in years)]
        middles = np.asarray(first - 0.5 + np.arange(len(growth) + 1), dtype=float)
        return middles, np.append(0, np.log1p(growth).cumsum())


def in_years(days: Any) -> Floats:
    """The start of each day as a time in years, with all months equally long."""
    days = np.asarray(days, dtype="datetime64[D]")
    months = days.astype("datetime64[M]")
    length = (months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")
    return np.asarray(1970 + (months.astype(int) + (days - months) / length) / 12, dtype=float)


def earned_share(times: Floats, first: Any, last: Any, term: float) -> Floats:
    """Of policies of `term` years, written evenly from `first` to `last`, by each time."""

    def area(since: Floats) -> Floats:
        return (since.clip(0) ** 2 - (since - term).clip(0) ** 2) / (2 * term)

    return (area(times - first) - area(times - last)) / (last - first)


def on_level_factors(
    changes: Mapping[date, float], first: Floats, last: Floats, term: float
) -> Floats:
    """The parallelogram method: today's rate level ÷ the mean of the premium that each period, from
    `first` to `last`, has earned. A `term` near zero gives that of the premium written."""
    level, mean = 1.0, np.ones(len(first))
    for day, change in sorted(changes.items()):
        # A period's share on the new rates mirrors what its own policies have earned by then.
        share = 1 - earned_share(in_years(day) + term, first, last, term)
        mean, level = mean + level * change * share, level * (1 + change)
    return level / mean
