"""The stored results at the evaluation date as arrays by segment, from which exhibits are cut."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.blocks import of_all_segments
from reserving_lib.domain.booking import accident_years
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.report.content import Content
from reserving_lib.warehouse.extract_changes import followed
from reserving_lib.warehouse.versions import open_clean

F = TypeVar("F", bound=Callable[..., Any])
# A book of few segments is reviewed one by one; of a wider one, the largest.
_ALL_UP_TO, _LARGEST = 60, 20
Style = Literal["amount", "count", "share", "factor", "cost"]


@dataclass(frozen=True, eq=False)
class Exhibit:
    """`table` has its row labels as the index. `marked` cells are excluded, or lie under a flag."""

    title: str
    table: pd.DataFrame
    style: Style | dict[str, Style] = "amount"  # or by column, with amounts for the rest
    note: str = ""
    marked: Bools | None = None
    summary_rows: int = 0  # at the foot
    heat: Ints | None = None  # of link ratios, −3 to 3. A page never cuts such an exhibit.

    @property
    def largest_amount(self) -> float:
        amounts = self.table[[name for name in self.table if self.style_of(name) == "amount"]]
        return float(np.abs(np.nan_to_num(amounts.to_numpy(float))).max(initial=0.0))

    def style_of(self, column: object) -> Style:
        return self.style.get(str(column), "amount") if isinstance(self.style, dict) else self.style


def remembered(function: F) -> F:
    """Works a thing out once for the page and the workbook. The first argument is the book."""

    @wraps(function)
    def once(book: "Book", *arguments: Any) -> Any:
        memo, key = book.content.memo, (function, arguments)
        if key not in memo:
            memo[key] = function(book, *arguments)
        return memo[key]

    return cast(F, once)


@dataclass(frozen=True, eq=False)
class Book:
    content: Content
    forecast: Forecast

    @property
    def measure(self) -> str:
        return self.content.measures[0]

    @cached_property
    def scopes(self) -> list[str]:
        """Those that get exhibits: the total, then the segments by their reserve."""
        if self.content.segment:
            return [self.content.segment]
        segments = self.forecast.segments
        sizes = self.forecast.flows[self.measure].expected.sum(axis=(1, 2))
        order = np.argsort(-sizes, kind="stable")[: None if len(sizes) <= _ALL_UP_TO else _LARGEST]
        return list(dict.fromkeys([ALL, *(segments[at] for at in order)]))

    def rows(self, scope: str) -> slice:
        at = None if scope == ALL else self.forecast.segments.index(scope)
        return slice(None) if at is None else slice(at, at + 1)

    @cached_property
    def years(self) -> Ints:
        return accident_years(self.forecast.origins, self.content.facts.year_end_month)

    @cached_property
    def year_labels(self) -> pd.Index:
        return pd.Index([*map(str, np.unique(self.years)), "Total"], name="Accident year")

    def yearly(self, values: Floats, scope: str) -> Floats:
        """(..., segments, origins) summed to the scope's years and their total. NaN stays NaN."""
        own = of_all_segments(values if scope == ALL else values[..., self.rows(scope), :])
        years = np.add.reduceat(own, np.unique(self.years, return_index=True)[1], axis=-1)
        return np.concatenate([years, years.sum(axis=-1, keepdims=True)], axis=-1)

    def placed(self, rows: pd.DataFrame, column: str, fill: float = np.nan) -> Floats:
        """A column of rows with `segment` and `accident_period` as (segments, origins)."""
        values = np.full(self.forecast.periods_to_edge.shape, fill)
        segment, origin, kept = self.positions(rows)
        values[segment, origin] = rows[column].to_numpy(float)[kept]
        return values

    def positions(self, rows: pd.DataFrame) -> tuple[Ints, Ints, Bools]:
        """The segment and origin of the rows that are in this book, and which rows those are."""
        names = pd.Index([name.casefold() for name in self.forecast.segments])
        codes, labels = rows["segment"].factorize(use_na_sentinel=False)
        segment = names.get_indexer(labels.str.casefold())[codes]
        origin = pd.Index(self.forecast.origins).get_indexer(as_days(rows["accident_period"]))
        kept = (segment >= 0) & (origin >= 0)
        return segment[kept], origin[kept], kept

    @cached_property
    def ultimates(self) -> dict[str, pd.DataFrame]:
        return dict(list(self.content.at_date("ultimates").groupby("model")))

    @cached_property
    def triangles(self) -> dict[str, Floats]:
        """Cumulative, (segments, origins, developments), NaN where not known."""
        cells, squares = self.content.cells, {}
        for measure, rows in cells.groupby("measure"):
            shape = (*self.forecast.periods_to_edge.shape, cells["development"].max() + 1)
            segment, origin, kept = self.positions(rows)
            squares[measure] = np.full(shape, np.nan)
            squares[measure][segment, origin, rows["development"][kept]] = rows["cumulative"][kept]
        return squares

    def triangle(self, measure: str, scope: str) -> Floats:
        """A segment without an origin adds nothing to it; a hole in one leaves it unknown."""
        own = self.triangles[measure][self.rows(scope)]
        absent = np.isnan(own).all(axis=2, keepdims=True)
        total = np.where(absent, 0.0, own).sum(axis=0)
        return np.where(absent.all(axis=0), np.nan, total)

    @cached_property
    def valuations(self) -> np.ndarray:
        """The last day of each cell's calendar period, (origins, developments)."""
        origins, calendar = self.content.facts.origin_periods, self.forecast.periods
        begins = calendar.index(origins.first_day(origins.index(self.forecast.origins)))
        size = next(iter(self.triangles.values())).shape[2]
        return calendar.last_day(begins[:, None] + np.arange(size))

    @cached_property
    def ages(self) -> Ints:
        """Each development's age in months."""
        origins = self.content.facts.origin_periods
        first = origins.first_day(origins.index(self.forecast.origins[0]))
        return (self.valuations[0].astype("datetime64[M]") - first.astype("datetime64[M]")).astype(
            int
        ) + 1

    @cached_property
    def origin_labels(self) -> pd.Index:
        by_year = self.content.facts.origin_periods.months == 12
        labels = self.years if by_year else self.forecast.origins.astype("datetime64[M]")
        return pd.Index(map(str, labels), name="Accident year" if by_year else "Accidents to")

    @remembered
    def table(self, name: str) -> pd.DataFrame:
        return self.content.at_date(name)

    @cached_property
    def weights(self) -> dict[str, Floats]:
        """Each member's in the headline measure, (segments, origins)."""
        rows = self.table("origin_weights")
        by_model = rows[rows["measure"] == self.measure].groupby("model")
        return {str(model): self.placed(own, "weight", 0.0) for model, own in by_model}

    @remembered
    def earned(self, what: Literal["premium", "exposure"]) -> Floats:
        """(segments, origins), NaN where not given. Only a reserve in money has it stored."""
        stored = self.placed(self.table("comparison"), what)
        if self.content.in_money or "exposure or premium" not in self.content.facts.provides:
            return stored
        earned = self.snapshot.earned(what)
        # A locked date's data may have been restated since.
        is_own = self.snapshot.segments == self.forecast.segments
        return earned if earned is not None and is_own else stored

    @cached_property
    def snapshot(self) -> Snapshot:
        content, valuation = self.content, self.content.settings.valuation
        with open_clean(content.results.home, content.publication.data_version) as data:
            return data.snapshot(content.day, valuation.lag_days, valuation.window_years)

    @remembered
    def of_model(self, model: str, column: str) -> Floats:
        """A column of a model's `ultimates`, (segments, origins)."""
        return self.placed(self.ultimates[model], column)

    @cached_property
    def past(self) -> dict[str, tuple[Floats, Floats]]:
        """By evaluation date up to this one: what had come and the recommended ultimate, each
        (segments, origins), with NaN in origins that had not begun."""
        rows = self.content.query("report/past_ultimates")
        for day, entry in self.content.publication.dates.items():
            then, names = rows["evaluation_date"] == pd.Timestamp(day), entry.renamed
            if self.content.facts.layout == "loss_run" and {*rows["segment"][then]} - {
                *self.forecast.segments
            }:
                with open_clean(
                    self.content.results.home, self.content.publication.data_version
                ) as data:
                    names = followed(names, data.relabelled(day, self.content.day))
            rows.loc[then, "segment"] = rows.loc[then, "segment"].replace(names)
        keys = ["evaluation_date", "segment", "accident_period"]
        amounts = list(_COME_AND_ULTIMATE[self.measure])
        rows = rows.groupby(keys)[amounts].sum(min_count=1).reset_index()  # segments may merge
        return {
            f"{day:%Y-%m-%d}": tuple(  # type: ignore[misc]
                np.where(
                    self.forecast.origins <= as_days(own["accident_period"].max()),
                    self.placed(own, column, 0.0),
                    np.nan,
                )
                for column in _COME_AND_ULTIMATE[self.measure]
            )
            for day, own in rows.groupby("evaluation_date")
        }


_COME_AND_ULTIMATE = {
    "total_paid": ("paid", "ultimate"),
    "incurred_change": ("incurred", "ultimate"),
    "ibnr_count": ("reported_count", "ultimate_count"),
}


def divided(top: Floats, bottom: Floats) -> Floats:
    """NaN where the bottom is not positive."""
    return np.divide(
        top, bottom, out=np.full(np.broadcast(top, bottom).shape, np.nan), where=bottom > 0
    )
