"""A rectangle of figures on a sheet, with its labels and titles but no meaning yet."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from reserving_lib.domain.arrays import Bools
from reserving_lib.domain.errors import InputError
from reserving_lib.intake import limits
from reserving_lib.intake.formats.grid import Grid
from reserving_lib.intake.triangles.labels import age_in, is_period, is_regular, month_of
from reserving_lib.intake.values.amounts import is_figure
from reserving_lib.intake.values.cells import PLACEHOLDERS, SPACES

Texts = np.ndarray[Any, np.dtype[np.object_]]
Box = tuple[int, int, int, int]  # top, left, bottom and right, all inside
BLANKS = frozenset({*PLACEHOLDERS, "x", "xx", "xxx", "n.a."})


@dataclass(frozen=True, eq=False)
class View:
    """A grid with origins down: as it is, or `turned` so that its rows are columns.

    It has a blank margin, so rows and columns count from 1 and each cell has neighbours.
    """

    grid: Grid
    cells: Texts
    taken: Bools  # the cells of the tables that have been found
    turned: bool = False

    @classmethod
    def of(cls, grid: Grid) -> "View":
        height, width = len(grid.rows), max(map(len, grid.rows), default=0)
        if height * width > limits.TRIANGLE_CELLS:
            raise InputError(f"{grid.name} has over {limits.TRIANGLE_CELLS:,} cells: the limit.")
        cells = np.full((height + 2, width + 2), "", dtype=object)
        for at, row in enumerate(grid.rows, 1):
            cells[at, 1:-1] = [cell.strip(SPACES) for cell in row]
        return cls(grid, cells, np.zeros(cells.shape, dtype=bool))

    def turn(self) -> "View":
        return View(self.grid, self.cells.T, self.taken.T, not self.turned)

    def take(self, box: Box) -> None:
        top, left, bottom, right = box
        self.taken[top : bottom + 1, left : right + 1] = True

    def on_sheet(self, box: Box) -> Box:
        top, left, bottom, right = box
        return (left, top, right, bottom) if self.turned else box

    def place(self, row: int, column: int, header: str = "") -> str:
        """A cell as a message names it."""
        row, column, _, _ = self.on_sheet((row, column, row, column))
        under = f", column {header!r}" if header and not self.turned else ""
        cell = xl_rowcol_to_cell(max(row - 1, 0), max(column - 1, 0))
        return f"{self.grid.name}, cell {cell} (row {row}{under})"

    def figures(self, taken: bool) -> list[tuple[int, int]]:
        """The places of those inside the tables that have been found, or outside."""
        filled = np.argwhere((self.taken == taken) & (self.cells != "")).tolist()
        return [(row, column) for row, column in filled if is_figure(self.cells[row, column])]

    def count(self, rows: Any, columns: Any) -> int:
        """The figures in some rows of one column, or in some columns of one row."""
        return sum(map(is_figure, self.cells[rows, columns]))


def is_word(cell: str) -> bool:
    return cell.casefold() not in BLANKS and not is_figure(cell)


@dataclass(eq=False)
class Table:
    """Figures that share their origins and one heading: a wide triangle, a column of a long one,
    or a column that has no ages, such as premium. Tables that stand together share their `box`."""

    view: View
    box: Box
    header_row: int
    origin_column: int
    rows: list[int]
    columns: list[int]
    label_columns: list[int]  # those that may tell the rows of one origin apart
    when_column: int | None = None  # in the long form; in the wide one the header gives the age
    dated: bool = True
    heads: tuple[str, ...] = ()  # what stands over just these figures, the nearest first
    titles: tuple[str, ...] = ()  # the lines above the header, the nearest first; "" for a gap
    span: tuple[int, int] | None = None  # the columns in which to look for them
    stated: dict[str, Any] = field(default_factory=dict)  # by an entry of the settings

    @property
    def header(self) -> Texts:
        return self.view.cells[self.header_row]

    @property
    def has_ages(self) -> bool:
        """Or valuations. A triangle has none if its header cannot be read."""
        heads = self.header[self.columns]
        return bool(self.when_column) or (
            self.dated and all(age_in(h) is not None or is_period(h) for h in heads)
        )

    @cached_property
    def range(self) -> str:
        """As the setting takes it, such as Paid!B4:L14."""
        cells = xl_range(*(max(at - 1, 0) for at in self.view.on_sheet(self.box)))
        return f"{self.view.grid.sheet}!{cells}".lstrip("!")

    @property
    def name(self) -> str:
        return f"{self.view.grid.file}, {self.range}"


def add_titles(sheet: View, tables: list[Table]) -> None:
    """Give each table the lines of text above it, up to the next figures."""
    for table in tables:
        top, left, bottom, right = table.view.on_sheet(table.box)
        first, last = table.span if table.span and not table.view.turned else (left, right)
        # A title may begin to the left of its table, or run on to the right, where no other is.
        beside = sheet.taken[top : bottom + 1].max(axis=0)
        before = np.flatnonzero(beside[:left])
        start = first if first > left else before[-1] + 1 if len(before) else 0
        alone = last == right and not beside[right + 1 :].any()
        zone = slice(start, None if alone else last + 1)
        margin = sheet.cells[top : bottom + 1, left - 1]
        if sum(map(bool, margin)) == 1 and not beside[left - 1] and start < left:
            table.titles += (line_of(margin),)
        for row in range(top - 1, max(top - 1 - limits.TITLE_ROWS, 0), -1):
            cells, has_figures = sheet.cells[row, zone], sheet.count(row, zone) > 1
            is_header = any(is_regular(map(position, cells)) for position in (age_in, month_of))
            if sheet.taken[row, first : last + 1].any() or (has_figures and not is_header):
                break
            table.titles += (line_of(filter(is_word, cells) if has_figures else cells),)
        table.titles += sheet.grid.caption


def line_of(cells: Any) -> str:
    return " ".join(dict.fromkeys(filter(None, cells)))


def fill_down(cells: Texts) -> None:
    """A merged cell, or a pivot table's label, holds for the blank ones after it."""
    for at in range(1, len(cells)):
        cells[at] = cells[at] or cells[at - 1]
