"""The bridge as formulas: from the methods' reserves and their weights to the booked total."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from reserving_lib.booking.options import NAME
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.snapshot import ALL
from reserving_lib.report.exhibits.book import Book
from reserving_lib.report.exhibits.bridge import TITLES, by_model, by_step
from reserving_lib.report.live import Grid, Link

_MOST_CELLS = 100_000
_NOTES = (
    "Blue cells are stored results, and black ones are formulas. The paid and the incurred chain "
    "ladder come from their own sheets, so a change there arrives here, at their weights.",
    "A method counts for its weight × (reserve − excess − judgement − tail). The tail and the "
    "large claims are weighted likewise. The manual describes each method and step.",
)
_PARTS = {"excess": "Less the excess of large claims", "judgement": "Less the judgement"}


def fill_bridge(sheet: Any, formats: dict[str, Any], book: Book, links: Mapping[Any, Link]) -> None:
    """The segments' totals, and under them a block for each, as far as there is room."""
    segments = [book.content.segment] if book.content.segment else list(book.forecast.segments)
    cells = 8 * len(book.origin_labels) * len(by_model(book, "method", "weight"))
    shown = [scope for scope in book.scopes if scope in segments][: _MOST_CELLS // cells + 1]
    segments = list(dict.fromkeys([*shown, *segments]))
    sheet.set_column(0, 0, 34)
    sheet.set_column(1, 60, 15)
    sheet.write_column(0, 0, _NOTES)
    if len(shown) < len(segments):
        sheet.write_string(2, 0, "For another segment's block: reserving report --segment NAME")
    grid = Grid(sheet, formats, segments, 4)
    top = grid.begin("Booked reserve", ["By these formulas", "As stored", "Difference"])
    grid.labels, grid.row = list(book.origin_labels), grid.row + 2
    stored = [float(book.of_model(NAME, "reserve")[book.rows(name)].sum()) for name in segments]
    for row, (name, reserve) in enumerate(zip(segments, stored, strict=True), top):
        if name in shown:
            grid.formula(row, 1, _Block(grid, book, name, links).write(), reserve, "amount")
        else:
            grid.number(row, 1, reserve, "amount")
        grid.number(row, 2, reserve, "amount")
        grid.formula(row, 3, f"ROUND(B{row + 1}-C{row + 1},2)", 0.0, "amount")
    grid.totals(top, {1: stored, 2: stored, 3: np.zeros(len(stored))})


class _Block:
    """One segment's tables. Each has a row for an origin, and a column for a method."""

    def __init__(self, grid: Grid, book: Book, segment: str, links: Mapping[Any, Link]) -> None:
        self.grid, self.book, self.segment, self.links = grid, book, segment, links
        self.at = book.forecast.segments.index(segment)
        weights = [by_model(book, step, "weight") for step in ("method", "tail")]
        self.models = sorted(
            {name for own in weights for name, each in own.items() if each[self.at].any()}
        )

    def write(self) -> str:
        """Returns the cell of the segment's reserve."""
        own = {name: self._stored(name) for name in ("reserve", *_PARTS, "tail")}
        tops = {"reserve": self._reserves(own["reserve"])}
        for name, title in (_PARTS | {"tail": "Less the method's tail"}).items():
            if own[name].any():
                tops[name] = self._table(title, own[name], "amount")
        weights = self._of_bridge("method", "weight")
        weights_top = self._table("Weights", weights, "share")
        weighted = {}
        if "excess" in tops:
            weighted["large_claims"] = weights_top, tops["excess"]
        if (tail_weights := self._of_bridge("tail", "weight")).any():
            amounts = self._of_bridge("tail", "amount")
            tails = np.divide(amounts, tail_weights, out=own["tail"], where=tail_weights > 0)
            weighted["tail"] = (
                self._table("Tails: its own, or the fitted one", tails, "amount"),
                self._table("Weights of the tails", tail_weights, "share"),
            )
        return self._bridge(list(tops.values()), weights_top, weighted)

    def _stored(self, column: str) -> Floats:
        columns = [self.book.of_model(name, column)[self.at] for name in self.models]
        return np.nan_to_num(np.reshape(columns, (-1, len(self.grid.labels))).T)

    def _of_bridge(self, step: str, column: str) -> Floats:
        values, table = by_model(self.book, step, column), self._stored("reserve") * 0
        for at, name in enumerate(self.models):
            table[:, at] = values[name][self.at] if name in values else 0.0
        return table

    def _begin(self, title: str, headers: list[str]) -> int:
        return self.grid.begin(title + f": {self.segment}" * (self.segment != ALL), headers)

    def _table(self, title: str, values: Floats, style: str) -> int:
        top = self._begin(title, self.models)
        for (origin, at), value in np.ndenumerate(values):
            self.grid.number(top + origin, at + 1, value, style)
        return top

    def _reserves(self, values: Floats) -> int:
        top = self._table("Reserve by method", values, "amount")
        paid = self.book.of_model(NAME, "paid")[self.at]
        column = len(self.models) + 2
        self.grid.title(top - 1, column, "Paid")
        for origin, amount in enumerate(paid):
            link = self.links.get(("paid", self.segment))
            if link and np.allclose(link.latest, paid):
                self.grid.formula(top + origin, column, link.latest_cell(origin), amount, "amount")
            else:
                self.grid.number(top + origin, column, amount, "amount")
        for link in (self.links.get((name, self.segment)) for name in ("paid", "incurred")):
            at = self.models.index(link.model) if link and link.model in self.models else None
            if link and at is not None and np.allclose(link.ultimates - paid, values[:, at]):
                for origin, value in enumerate(values[:, at]):
                    less_paid = xl_rowcol_to_cell(top + origin, column)
                    formula = f"{link.ultimate_cell(origin)}-{less_paid}"
                    self.grid.formula(top + origin, at + 1, formula, value, "amount")
        return top

    def _bridge(self, parts: list[int], weights: int, weighted: dict[str, tuple[int, int]]) -> str:
        """`parts` are the tops of the reserves and of what comes off them."""
        steps = {
            step: amounts[self.at]
            for step, amounts in by_step(self.book).items()
            if step != "method" and (amounts[self.at].any() or step in weighted)
        }
        top = self._begin("Bridge", [*self.models, *map(TITLES.__getitem__, steps), "Reserve"])
        amounts = np.column_stack([self._of_bridge("method", "amount"), *steps.values()])
        count, last = len(self.models), amounts.shape[1]
        for origin, values in enumerate(amounts):
            row = top + origin
            for at in range(1, count + 1):
                weight, *own = (xl_rowcol_to_cell(each + origin, at) for each in (weights, *parts))
                self.grid.formula(row, at, f"{weight}*({'-'.join(own)})", values[at - 1], "amount")
            for at, step in enumerate(steps, count + 1):
                if step in weighted:
                    rows = (xl_range(t + origin, 1, t + origin, count) for t in weighted[step])
                    formula = f"SUMPRODUCT({','.join(rows)})"
                    self.grid.formula(row, at, formula, values[at - 1], "amount")
                else:
                    self.grid.number(row, at, values[at - 1], "amount")
            total = f"SUM({xl_range(row, 1, row, last)})" if last else "0"
            self.grid.formula(row, last + 1, total, values.sum(), "amount")
        self.grid.totals(top, dict(enumerate([*amounts.T, amounts.sum(axis=1)], 1)))
        self.grid.row += 2
        return xl_rowcol_to_cell(top + len(amounts), last + 1)
