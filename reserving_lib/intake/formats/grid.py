"""A sheet, a table of a web page, a text file or a DataFrame as cells, with no header chosen yet.

A cell is text that keeps its type: a true number has an exponent unless it is whole, and a true
date is in ISO form. So neither can be misread by a decimal comma or a month that comes first.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from reserving_lib.domain.errors import InputError
from reserving_lib.intake import limits


@dataclass(eq=False)
class Grid:
    file: str
    sheet: str  # "" outside a workbook or a web page
    rows: list[list[str]]
    # The first and last (row, column) of each block of merged cells.
    merged: list[tuple[tuple[int, int], tuple[int, int]]] = field(default_factory=list)
    hidden: bool = False
    delimiter: str = ""  # of a text file
    shows_scaled: bool = False  # a number format of its workbook shows 1,234,000 as 1,234
    # The text of a web page since the table before, and that further up; the nearest first.
    caption: tuple[str, ...] = ()
    above: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.file}, sheet {self.sheet!r}" if self.sheet else self.file

    def padded(self) -> "Grid":
        """Gives all its rows one length."""
        width = max(map(len, self.rows), default=0)
        if width * len(self.rows) > limits.SHEET_CELLS:
            raise InputError(f"{self.name} has over {limits.SHEET_CELLS:,} cells: the limit.")
        self.rows = [row + [""] * (width - len(row)) for row in self.rows]
        return self


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
    return cell.isoformat()[:10] if isinstance(cell, date) else str(cell)


def from_frame(name: str, frame: pd.DataFrame) -> Grid:
    # A filtered table keeps row numbers in its index; a wide triangle keeps its origins there.
    first = str(frame.columns[0]) if len(frame.columns) else ""
    numbered = frame.index.dtype.kind in "iu" and not frame.index.name
    has_years = bool(numbered and len(frame) and frame.index[0] > 1900)
    if not numbered or first[:1].isdigit() or (has_years and not first[:1].isalpha()):
        names = [name or "" for name in frame.index.names]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)

    def text(value: Any) -> str:
        if isinstance(value, pd.Period):  # its spelling hides a fiscal year's bounds
            return cell_text(value.start_time)
        return "" if pd.isna(value) else cell_text(value)

    columns = [
        [*map(text, head if isinstance(head, tuple) else [head]), *map(text, column.tolist())]
        for head, column in frame.items()
    ]
    return Grid(name, "", [list(row) for row in zip(*columns, strict=True)])
