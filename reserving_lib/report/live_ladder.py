"""The chain ladder as formulas, so that a reviewer can follow it in the workbook and change it."""

from typing import Any

import numpy as np
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from reserving_lib.domain.snapshot import ALL
from reserving_lib.domain.triangle import last_known
from reserving_lib.report.exhibits.book import Book, divided
from reserving_lib.report.exhibits.ratios import LADDERS, Ladder, ladder_of, shown_triangles
from reserving_lib.report.live import Grid, Link

_MOST_CELLS = 150_000  # of one sheet's triangles
_NOTE = (
    "Blue cells are inputs. Set a ratio's weight to 0 to leave it out, or type over a selected "
    'factor or the tail. "Other" is what no factor gives: a tail from the case reserves, the '
    "unearned part of a running period, what is reserved apart, stated inflation and judgement. "
    "Under a cap the triangle is of the capped claims."
)


def add_live_ladders(
    workbook: Any, formats: dict[str, Any], book: Book
) -> dict[tuple[str, str], Link]:
    """A sheet for each triangle, with a block for each segment that its chain ladder fitted.

    Returns where the results stand, by triangle and segment.
    """
    links = {}
    for triangle in shown_triangles(book):
        scopes = [scope for scope in book.scopes if scope in book.forecast.segments]
        most = max(_MOST_CELLS // book.triangles[triangle][0].size, 1)
        ladders = {scope: ladder_of(book, triangle, scope) for scope in scopes[:most]}
        ladders = {scope: each for scope, each in ladders.items() if each.model and each.used.size}
        if not ladders:
            continue
        sheet = workbook.add_worksheet(f"{LADDERS[triangle][0]} chain ladder")
        sheet.set_column(0, 0, 30)
        sheet.set_column(1, len(book.ages) + 5, 13)
        shown = len(scopes[:most])
        is_cut = shown < len(book.forecast.segments) and not book.content.segment
        sheet.write_string(0, 0, _NOTE + f" These are the {shown} largest segments." * is_cut)
        grid = Grid(sheet, formats, list(book.origin_labels), 2)
        for scope, ladder in ladders.items():
            links[triangle, scope] = _Block(grid, book, ladder).write(scope)
            grid.row += 2
    return links


class _Block:
    """One segment. A triangle's development j, and the step from it, are both in column j + 1."""

    def __init__(self, grid: Grid, book: Book, ladder: Ladder) -> None:
        self.grid, self.book, self.ladder = grid, book, ladder
        self.origins, self.steps = ladder.used.shape
        self.headers = [
            f"{a}–{b}" for a, b in zip(book.ages[: self.steps], book.ages[1:], strict=False)
        ]

    def write(self, scope: str) -> Link:
        ladder, name = self.ladder, "" if scope == ALL else f": {scope}"
        amounts = self.grid.begin(
            f"Cumulative{name}", [str(age) for age in self.book.ages[: self.steps + 1]]
        )
        for origin, at in zip(*np.nonzero(~np.isnan(ladder.cumulative)), strict=True):
            self.grid.number(
                amounts + origin,
                at + 1,
                ladder.cumulative[origin, at],
                "amount",
            )
        weights = self.grid.begin("Weight of each ratio", self.headers)
        ratios = self.grid.begin("Link ratios", self.headers)
        values = divided(ladder.cumulative[:, 1:], ladder.cumulative[:, :-1])
        for origin, at in zip(*np.nonzero(ladder.known), strict=True):
            self.grid.number(weights + origin, at + 1, int(ladder.used[origin, at]), "weight")
            before, after = (xl_rowcol_to_cell(amounts + origin, at + k) for k in (1, 2))
            self.grid.formula(
                ratios + origin, at + 1, f'IF({before}>0,{after}/{before},"")', values[origin, at]
            )
        self.grid.row -= 1
        to_edge, tail = self._factors(amounts, weights, ratios)
        return self._ultimates(amounts, to_edge, tail)

    def _factors(self, amounts: int, weights: int, ratios: int) -> tuple[int, str]:
        """Returns the row of the factors to the edge, and the tail's cell."""
        ladder = self.ladder
        weighted, simple, selected, to_edge, tail = range(self.grid.row, self.grid.row + 5)
        assert ladder.selected is not None
        labels = ("Volume-weighted", "Simple average", "Selected", "To the last age", "Tail")
        for row, label in enumerate(labels, weighted):
            self.grid.title(row, 0, label)
        average = np.nan_to_num(ladder.average(ladder.used), nan=1.0)
        own = divided(ladder.cumulative[:, 1:], ladder.cumulative[:, :-1])
        has = ladder.used & ~np.isnan(own)
        means = divided(np.where(has, own, 0.0).sum(axis=0), has.sum(axis=0))
        for step in range(self.steps):
            weight, before, after, ratio = (
                xl_range(top, step + k, top + self.origins - 1, step + k)
                for top, k in ((weights, 1), (amounts, 1), (amounts, 2), (ratios, 1))
            )
            volume = f"SUMPRODUCT({weight},{before})"
            self.grid.formula(
                weighted,
                step + 1,
                f"IF({volume}>0,SUMPRODUCT({weight},{after})/{volume},1)",
                average[step],
            )
            self.grid.formula(
                simple, step + 1, f'IFERROR(AVERAGEIF({weight},1,{ratio}),"")', means[step]
            )
            factor = ladder.selected[step]
            same = [
                row
                for row, values in ((weighted, average), (simple, means))
                if np.isclose(values[step], factor, rtol=1e-12)
            ]
            if same:
                self.grid.formula(selected, step + 1, xl_rowcol_to_cell(same[0], step + 1), factor)
            else:
                self.grid.number(selected, step + 1, factor, "factor")
            product = f"PRODUCT({xl_range(selected, step + 1, selected, self.steps)})"
            self.grid.formula(to_edge, step + 1, product, ladder.selected[step:].prod())
        self.grid.formula(to_edge, self.steps + 1, "1", 1.0)
        self.grid.number(tail, 1, ladder.tail, "factor")
        self.grid.row = tail + 2
        return to_edge, xl_rowcol_to_cell(tail, 1, True, True)

    def _ultimates(self, amounts: int, to_edge: int, tail: str) -> Link:
        ladder = self.ladder
        assert ladder.model and ladder.selected is not None and ladder.ultimates is not None
        latest, known = last_known(ladder.cumulative)
        # A triangle that is capped or deflated does not end with what has come.
        come = latest if ladder.to_date is None else ladder.to_date
        is_whole = np.allclose(come, latest)
        titles = ["Latest", "To ultimate", "Other", "Ultimate", "To come"]
        first = self.grid.begin(
            f"Ultimates of {ladder.model}", titles + ["To date"] * (not is_whole)
        )
        factors = np.append(np.cumprod(ladder.selected[::-1])[::-1], 1.0)[known] * ladder.tail
        other = ladder.ultimates - latest * factors
        other[np.abs(other) <= 1e-9 * np.abs(ladder.ultimates)] = 0.0
        for origin, row in enumerate(range(first, first + self.origins)):
            column = int(known[origin]) + 1 or self.steps + 1
            b, c, d, e = (xl_rowcol_to_cell(row, at) for at in range(1, 5))
            self.grid.formula(
                row, 1, xl_rowcol_to_cell(amounts + origin, column), latest[origin], "amount"
            )
            self.grid.formula(
                row, 2, f"{xl_rowcol_to_cell(to_edge, column)}*{tail}", factors[origin]
            )
            self.grid.number(row, 3, other[origin], "amount")
            self.grid.formula(row, 4, f"{b}*{c}+{d}", ladder.ultimates[origin], "amount")
            if not is_whole:
                self.grid.number(row, 6, come[origin], "amount")
            left = f"{e}-{b if is_whole else xl_rowcol_to_cell(row, 6)}"
            self.grid.formula(row, 5, left, ladder.ultimates[origin] - come[origin], "amount")
        totals = {1: latest, 3: other, 4: ladder.ultimates, 5: ladder.ultimates - come}
        self.grid.totals(first, totals | ({} if is_whole else {6: come}))
        return Link(self.grid.sheet.name, first, ladder.model, latest, ladder.ultimates)
