"""The exhibits and charts of one segment's triangle."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from markupsafe import Markup

from reserving_lib.booking.assumptions import stated
from reserving_lib.domain.arrays import Bools
from reserving_lib.domain.assumptions import TailCurve
from reserving_lib.domain.snapshot import ALL
from reserving_lib.report import charts
from reserving_lib.report.content import TERMS
from reserving_lib.report.exhibits.book import Book, Exhibit
from reserving_lib.report.exhibits.layout import factor_text
from reserving_lib.report.exhibits.ratios import LADDERS, Ladder, ladder_of, ratios_of
from reserving_lib.tails.curve import fit_curve
from reserving_lib.workbench.choices import TAILS
from reserving_lib.workbench.desk import Desk
from reserving_lib.workbench.picks import selections_of
from reserving_lib.workbench.shown import Shown

_PICKED = ("picks.", "tail", "methods", "models.")


def triangles_of(book: Book) -> list[str]:
    return [name for name in LADDERS if name in book.triangles]


@dataclass(frozen=True, eq=False)
class Development:
    desk: Desk
    book: Book  # with the draft
    triangle: str

    @property
    def segment(self) -> str:
        return self.book.scopes[0]

    @cached_property
    def ladder(self) -> Ladder:
        return ladder_of(self.book, self.triangle, self.segment)

    @cached_property
    def _before(self) -> Book | None:
        earlier = self.desk.booked.earlier
        has_it = earlier and earlier.forecast and self.segment in earlier.forecast.segments
        return Shown.booked(earlier, self.segment).book if earlier and has_it else None

    @cached_property
    def ratios(self) -> Exhibit | None:
        """With the factors of the evaluation date before under the selected ones."""
        below = {}
        if (before := self._before) and self.triangle in before.triangles:
            then = ladder_of(before, self.triangle, self.segment)
            if then.selected is not None:
                ages = (
                    "" if before.ages[0] == self.book.ages[0] else f", from {before.ages[0]} months"
                )
                below[f"At {before.content.day}{ages}"] = np.append(then.selected, then.tail)
        return ratios_of(self.book, self.triangle, self.segment, below)

    def origin(self, row: int) -> date:
        return date.fromisoformat(str(self.book.forecast.origins[row]))

    @cached_property
    def struck(self) -> Bools:
        """The ratios that a pick names, unlike those that an average leaves out."""
        struck, periods = np.zeros_like(self.ladder.used), self.book.content.facts.origin_periods
        first = periods.index(self.book.forecast.origins[0])
        for each in self.picked("exclude"):
            row, step = periods.index(each["accident_period"]) - first, each["development"] - 1
            if 0 <= row < len(struck) and step < struck.shape[1]:
                struck[row, step] = True
        return struck

    def picked(self, option: str) -> list[dict]:
        entries = self.book.content.basis.of_segment(self.segment).entries
        entry = entries.get(("picks", self.triangle, option))
        return entry.value if entry else []

    def is_typed(self, step: int) -> bool:
        return any(
            each["development"] == step + 1 and each.get("age") in (None, self.book.ages[step])
            for each in self.picked("factors")
        )

    def amounts(self, incremental: bool = False) -> Exhibit:
        square = self.book.triangle(self.triangle, self.segment)
        square = np.diff(square, prepend=0.0) if incremental else square
        table = pd.DataFrame(square, self.book.origin_labels, list(map(str, self.book.ages)))
        kind = "in each period" if incremental else "cumulative"
        return Exhibit(f"{LADDERS[self.triangle][0]}, {kind}", table, note="Ages are in months.")

    def effect(self) -> Exhibit:
        """By year: the chain ladder's ultimate and the figure to book, with what the draft does."""
        booked, columns = Shown.booked(self.desk.booked.content, self.segment).book, {}

        def add(title: str, now: np.ndarray, then: np.ndarray | None) -> None:
            columns[title] = now
            if self.desk.picks and then is not None:
                columns[f"{title}: change"] = now - then

        def yearly(book: Book) -> np.ndarray | None:
            ultimates = ladder_of(book, self.triangle, self.segment).ultimates
            return None if ultimates is None else book.yearly(ultimates[None], ALL)

        if (ultimates := yearly(self.book)) is not None:
            add("Chain ladder's ultimate", ultimates, yearly(booked))
        add(TERMS[self.book.measure][0], to_come(self.book), to_come(booked))
        return Exhibit("By year", pd.DataFrame(columns, self.book.year_labels), summary_rows=1)

    def picks_table(self) -> pd.DataFrame:
        """What is in force now, beside what was at the evaluation date before."""

        def of(book: Book) -> dict[str, str]:
            content = book.content
            assert isinstance(content, Shown)
            found = {
                key: value
                for key, value, *_ in stated(content.basis.of_segment(self.segment))
                if key.startswith(_PICKED)
            }
            chosen = selections_of(content.in_force, content.day, self.segment).values()
            texts = [f"{each.place}: {each.choice}" for each in chosen]
            return found | ({"selections": "; ".join(texts)} if texts else {})

        sides = {"Now": of(self.book)}
        sides |= {f"At {self._before.content.day}": of(self._before)} if self._before else {}
        return pd.DataFrame(sides).fillna("").rename_axis("Pick").reset_index()

    def step_chart(self, step: int) -> Markup:
        assert self.ratios is not None
        ladder, step = self.ladder, min(step, self.ladder.used.shape[1] - 1)
        columns = {"ratio": ladder.ratios[:, step], "used": ladder.used[:, step]}
        rows = pd.DataFrame({"origin": self.book.origin_labels, **columns}).dropna()
        factor = (ladder.average(ladder.used) if ladder.selected is None else ladder.selected)[step]
        title = f"Ratios at {self.ratios.table.columns[step]} months, and their factor"
        return charts.step_ratios(rows, factor, title)

    def tail_chart(self, first: int | None) -> Markup:
        """Each curve through the selected factors, from step `first` on."""
        ladder, periods = self.ladder, self.book.forecast.periods
        factors = ladder.average(ladder.used) if ladder.selected is None else ladder.selected
        size = len(factors) + max(len(factors) // 2, 3)
        ages = self.book.ages[0] + periods.months * np.arange(1, size + 1)
        series = {"Factors": factors}
        for name in ("exponential", "inverse_power"):
            options = TailCurve(curve=name, first=first)
            curve = fit_curve(np.nan_to_num(factors, nan=1.0), options, periods.per_year)
            line = np.array(curve.line[:size])
            line[: (first or 1) - 1] = np.nan
            series[f"{TAILS[name].removesuffix(' curve')}, tail {factor_text(curve.factor)}"] = line
        lines = pd.concat(
            pd.DataFrame({"series": name, "age": ages[: len(own)], "factor": own})
            for name, own in series.items()
        )
        row, step = np.nonzero(ladder.used)
        ratios = pd.DataFrame({"age": ages[step], "factor": ladder.ratios[row, step]})
        return charts.tail_curves(ratios, lines, "Tail curves through the ratios")


def to_come(book: Book) -> np.ndarray:
    """The segment's figure by year, and its total."""
    return book.yearly(book.forecast.flows[book.measure].expected.sum(axis=2), book.scopes[0])
