"""Triangles that were given as such: their cells on a grid, and the snapshot that holds them."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, Ints, has_begun
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.periods import Periods, as_days
from reserving_lib.domain.snapshot import TRIANGLES, Snapshot, TriangleMeasure
from reserving_lib.domain.triangle import Triangle, carried, last_known

_FILLING_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Cells:
    """Puts cells on the accident periods and calendar of a snapshot, which may be coarser.

    `table` has `segment` (categorical), `measure`, `origin_start`, `origin_end`, `valuation_date`,
    `amount` and `cumulative`, which is False for an increment. All cells lie on one grid.
    """

    table: pd.DataFrame
    step: int  # months from one valuation to the next
    start: date
    origin_periods: Periods
    calendar: Periods
    origins: int
    until: date

    @cached_property
    def given(self) -> frozenset[str]:
        return frozenset(self.table["measure"].unique())

    @property
    def measures(self) -> tuple[TriangleMeasure, ...]:
        """Any two of paid, incurred and the case reserve give the third."""
        amounts = self.given & {"paid", "incurred", "case_reserve"}
        known = self.given | ({"paid", "incurred"} if len(amounts) > 1 else set())
        return tuple(measure for measure in TRIANGLES if measure in known)

    def by_valuation(self, measure: str) -> Floats:
        """Cumulative amounts, (segments, origins, calendar periods from the first origin's)."""
        amounts = self._coarse(self._fine(measure))
        other = {"paid": "incurred", "incurred": "paid"}.get(measure)
        if other and {other, "case_reserve"} <= self.given:
            sign = 1 if measure == "incurred" else -1
            derived = self._coarse(self._fine(other) + sign * self._fine("case_reserve"))
            amounts = np.where(np.isnan(amounts), derived, amounts)
        return amounts

    def estimated(self, measure: str) -> Ints:
        """By segment, how many blank increments were filled in to give cumulative amounts."""
        return (np.isnan(self._as_given(measure)) & ~np.isnan(self._fine(measure))).sum(axis=(1, 2))

    def volume(self, what: str, running: str | None) -> tuple[Floats, str | None]:
        """The premium or exposure earned, (segments, origins), and a note on a guess that it took.

        `running` says how a running origin's is meant. See docs/triangles.md.
        """
        cells = self._as_given(what)
        stated = np.where(cells == 0, np.nan, cells)
        amount = last_known(stated)[0]
        among_increments = not self._is_cumulative(what)
        if among_increments and not self._is_repeated(stated):
            amount, stated = np.nansum(stated, axis=2), np.nancumsum(stated, axis=2)
        share, note = self.running_share, None
        if share < 1 and running is None:
            running = "to_date" if self._is_to_date(stated, amount, share) else "whole"
            meant = "the part earned so far" if running == "to_date" else "that of its whole period"
            note = (
                f"The last accident period's {what} is taken as {meant}. To be sure, set "
                'running_premium = "to_date" or "whole" under [triangles].'
            )
        amount[:, -1] *= share if running == "whole" else 1.0
        return amount @ self._grouping.T, note

    def _is_repeated(self, stated: Floats) -> bool:
        """Whether a volume stands in every row, rather than being earned and then adjusted."""
        first, last = self._months
        within = int(last[0] + 1 - first[0]) // self.step
        earned, later = (np.nan_to_num(stated[..., at : at + 1]) for at in (within - 1, within))
        return bool(later.size and later.sum() > 0.5 * earned[:, self._fine_ages >= within].sum())

    @property
    def running_share(self) -> float:
        """How much of the last origin, as given, has gone by."""
        first, last = self._months
        return min(float((_month(self.until) + 1 - first[-1]) / (last[-1] + 1 - first[-1])), 1.0)

    def _is_to_date(self, stated: Floats, amount: Floats, share: float) -> bool:
        """Whether a running origin's volume is the part earned so far rather than the whole.

        It is if the earlier origins' grew after the same age, or if it is that much below them.
        """
        then, whole = carried(stated)[:, :-1, self._fine_ages[-1]], amount[:, :-1]
        grew = 2 * ((then > 0) & (then < 0.9 * whole)).sum() > (then > 0).sum()
        return bool(grew or amount[:, -1].sum() < np.sqrt(share) * whole[:, -1:].sum())

    @cached_property
    def _months(self) -> tuple[Ints, Ints]:
        """The first and the last month of each origin as given."""
        first, at = np.unique(_month(self.table["origin_start"]), return_index=True)
        return first, _month(self.table["origin_end"])[at]

    @property
    def _grouping(self) -> Floats:
        """Adds the origins as given up to accident periods, (origins, origins as given)."""
        days = self._months[0].astype("datetime64[M]")
        origin = self.origin_periods.index(days) - self.origin_periods.index(self.start)
        return (origin == np.arange(self.origins)[:, None]).astype(float)

    @property
    def _fine_ages(self) -> Ints:
        return (_month(self.until) - self._months[0]) // self.step

    def _as_given(self, measure: str) -> Floats:
        """(segments, origins as given, developments as given), NaN where there is no cell."""
        segments = len(self.table["segment"].cat.categories)
        cells = np.full((segments, len(self._months[0]), self._fine_ages.max() + 1), np.nan)
        rows, places, amounts = self._rows
        mine = rows.get(measure, [])
        cells[tuple(places[:, mine])] = amounts[mine]
        return cells

    @cached_property
    def _rows(self) -> tuple[dict[Any, Any], Ints, Floats]:
        """Each measure's rows; and each row's place in `_as_given`, and its amount."""
        table, begins = self.table, _month(self.table["origin_start"])
        development = (_month(table["valuation_date"]) - begins) // self.step
        places = table["segment"].cat.codes, np.searchsorted(self._months[0], begins), development
        rows = table.groupby("measure", observed=True).indices
        return rows, np.array(places, dtype=np.int64), table["amount"].to_numpy(float)

    def _is_cumulative(self, measure: str) -> bool:
        return bool(self.table["cumulative"].to_numpy()[self._rows[0].get(measure, [])].all())

    def _fine(self, measure: str) -> Floats:
        cells = self._as_given(measure)
        if self._is_cumulative(measure):
            return cells
        return np.stack([_accumulated(increments) for increments in cells])

    def _coarse(self, fine: Floats) -> Floats:
        first, calendar = self._months[0], self.calendar
        begins, ends = calendar.index([self.origin_periods.start_of(self.start), self.until])
        valued = _month(calendar.last_day(np.arange(int(begins), int(ends) + 1)))
        development = (valued - first[:, None]) // self.step
        picked = np.take_along_axis(fine, development.clip(0)[None], axis=2)
        present = ~np.isnan(fine).all(axis=2, keepdims=True)
        picked = np.where((development >= 0) & present, picked, 0.0)
        unknown = (self._grouping @ np.isnan(picked) > 0) | (self._grouping @ present == 0)
        return np.where(unknown, np.nan, self._grouping @ np.nan_to_num(picked))


def _month(dates: object) -> Ints:
    return as_days(dates).astype("datetime64[M]").astype(np.int64)


def _accumulated(increments: Floats) -> Floats:
    """Cumulative amounts up to each origin's last known increment.

    A blank before that is filled with the product of an origin's level and a development's share,
    fitted to the known cells. That is the chain ladder's own model, so the factors stay as it has
    them.
    """
    known = ~np.isnan(increments)
    reached = np.arange(known.shape[1]) <= last_known(increments)[1][:, None]
    amounts = np.nan_to_num(increments)
    if (reached & ~known).any():
        share = np.ones(known.shape[1])
        for _ in range(_FILLING_ROUNDS):
            level = _ratio(amounts.sum(axis=1), known @ share)
            share = _ratio(amounts.sum(axis=0), level @ known)
        amounts = np.where(known, amounts, np.outer(level, share))
    return np.where(reached, np.cumsum(amounts, axis=1), np.nan)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


@dataclass(frozen=True, eq=False, repr=False)
class TriangleSnapshot(Snapshot):
    """A snapshot without claims. `cells` are those valued by the evaluation date: see `Cells`."""

    cells: pd.DataFrame = field(default_factory=pd.DataFrame)
    step: int = 12
    running_premium: str | None = None

    def __repr__(self) -> str:
        return (
            f"Snapshot({self.evaluation_date}, {self.periods.grain}, {len(self.cells):,} cells of "
            f"{', '.join(self.measures) or 'no triangle'})"
        )

    @cached_property
    def _placed(self) -> Cells:
        axes = (self.origin_periods, self.calendar, len(self.origins))
        return Cells(self.cells, self.step, self.start, *axes, self.evaluation_date)

    @property
    def has_claims(self) -> bool:
        return False

    @cached_property
    def segments(self) -> tuple[str, ...]:
        return tuple(self.cells["segment"].cat.categories)

    @cached_property
    def measures(self) -> tuple[TriangleMeasure, ...]:
        return self._placed.measures

    @cached_property
    def has_payments(self) -> bool:
        return "paid" in self.measures

    @cached_property
    def has_case_reserves(self) -> bool:
        return {"paid", "incurred"} <= set(self.measures)

    @cached_property
    def edges(self) -> Ints:
        """The last known development of any origin from the first that has anything in it."""
        edges = np.zeros(len(self.segments), dtype=np.int64)
        for measure in self.measures:
            last = last_known(self.triangle(measure).cumulative)[1]
            edges = np.maximum(edges, np.where(self.has_begun, last, 0).max(axis=1))
        return edges

    @cached_property
    def has_begun(self) -> Bools:
        squares = (np.nan_to_num(self.triangle(measure).cumulative) for measure in self.measures)
        begun = [has_begun(np.abs(square).max(axis=2)) for square in squares]
        return np.any([np.zeros_like(self._used), *begun], axis=0)

    @cached_property
    def _used(self) -> Bools:
        used = np.zeros((len(self.segments), len(self.origins)), dtype=bool)
        for measure in self.measures:
            used |= np.nan_to_num(self.triangle(measure).cumulative).any(axis=2)
        return used

    def _triangle(self, measure: TriangleMeasure, by: str) -> Triangle:
        if by == "report" or measure not in self.measures:
            raise Skip(f"the triangles do not give {measure} by {by} period")
        amounts = self._placed.by_valuation(measure)
        size = amounts.shape[2]
        calendar = np.add.outer(self.stride * np.arange(len(self.origins)), np.arange(size))
        cumulative = np.take_along_axis(amounts, calendar.clip(max=size - 1)[None], axis=2)
        cumulative[:, calendar >= size] = np.nan
        incremental, first = np.diff(cumulative, prepend=0.0), self._calendar_of(self.fit_from)
        return Triangle(
            measure, self.segments, self.origins, incremental, first, self.stride, cumulative
        )

    def to_date(self, measure: TriangleMeasure) -> Floats:
        latest = self.triangle(measure).latest
        if measure != "incurred" or not self.has_case_reserves:
            return latest
        # Without both, no case reserve is known.
        return np.where(
            self.lacking("incurred") | self.lacking("paid"), self.to_date("paid"), latest
        )

    def lacking(self, measure: TriangleMeasure) -> Bools:
        return self._used & self.triangle(measure).is_blank

    def _earned(self, what: Literal["exposure", "premium"]) -> Floats | None:
        if what not in self._placed.given:
            return super()._earned(what)
        return self._placed.volume(what, self.running_premium)[0]

    def volume_notes(self, what: Literal["exposure", "premium"]) -> list[str]:
        if what not in self._placed.given:
            return super().volume_notes(what)
        note = self._placed.volume(what, self.running_premium)[1]
        return [note] if note else []

    def _has_accidents_after(self, day: date) -> bool:
        return bool(self._used[:, self.origins > as_days(day)].any())

    def cautions(self, measure: TriangleMeasure) -> list[tuple[str, str]]:
        counts = self._placed.estimated(measure) if measure in self._placed.given else ()
        return [
            (segment, f"{count} blank increments were estimated, and count in the amount to date")
            for segment, count in zip(self.segments, counts, strict=False)
            if count
        ]

    def _only(self, names: tuple[str, ...]) -> Snapshot:
        cells = self.cells[self.cells["segment"].isin(names)].reset_index(drop=True)
        cells = cells.assign(segment=cells["segment"].cat.set_categories(names))
        return replace(super()._only(names), cells=cells)  # type: ignore[call-arg]

    def at(self, day: date) -> "TriangleSnapshot":
        earlier = super().at(day)
        assert isinstance(earlier, TriangleSnapshot)
        known = self.cells["valuation_date"] <= pd.Timestamp(day)
        return replace(earlier, cells=self.cells[known].reset_index(drop=True))
