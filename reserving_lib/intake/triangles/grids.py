"""A file, a sheet or a DataFrame as rows of text, with nothing taken for a header yet."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from xlsxwriter.utility import xl_rowcol_to_cell

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Triangles
from reserving_lib.intake import limits
from reserving_lib.intake.cells import SPACES
from reserving_lib.intake.encoding import as_utf8
from reserving_lib.intake.files import Input, InputFile, unpacked
from reserving_lib.intake.workbook import cell_text, read_sheets


@dataclass(frozen=True, eq=False)
class Grid:
    file: str
    sheet: str  # "" outside a workbook
    rows: list[list[str]]  # all of one length

    @classmethod
    def of(cls, file: str, sheet: str, rows: Sequence[Sequence[str]]) -> "Grid":
        width = max(map(len, rows), default=0)
        if width * len(rows) > limits.TRIANGLE_CELLS:
            raise InputError(
                f"{file} has over {limits.TRIANGLE_CELLS:,} cells, which is the limit."
            )
        padded = [[cell.strip(SPACES) for cell in row] + [""] * (width - len(row)) for row in rows]
        return cls(file, sheet, padded)

    @property
    def name(self) -> str:
        return f"{self.file}, sheet {self.sheet!r}" if self.sheet else self.file

    def place(self, row: int, column: int, header: str = "") -> str:
        """A cell as a message names it, by positions from 0."""
        under = f", column {header!r}" if header else ""
        return f"{self.name}, cell {xl_rowcol_to_cell(row, column)} (row {row + 1}{under})"


def read_grids(item: Input, source: Triangles, scratch: Path) -> list[Grid]:
    if isinstance(item, pd.DataFrame) and item.columns.nlevels == 2:
        return [_from_frame(str(name), item[name]) for name in item.columns.unique(0)]
    if isinstance(item, pd.DataFrame):
        return [_from_frame(item.attrs.get("title", "the triangles DataFrame"), item)]
    path, form = unpacked(item, scratch)
    if form == "parquet":
        try:
            return [_from_frame(item.name, pd.read_parquet(path))]
        except (ValueError, OSError) as error:
            raise InputError(f"{item.name} is not readable Parquet ({error}).") from None
    if form == "text":
        return [_from_text(item, path, source, scratch)]
    _, sheets = read_sheets(item.name, path, lambda all: [source.sheet] if source.sheet else all)
    return [
        Grid.of(item.name, title, [[cell_text(cell) for cell in row] for row in rows])
        for title, rows in sheets.items()
    ]


def _from_frame(name: str, frame: pd.DataFrame) -> Grid:
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name or frame.index.start > 1900:
        index = frame.index
        # A filtered table keeps row numbers in its index; a wide triangle keeps its origins there.
        numbered = index.dtype.kind in "iu" and not index.name
        titled = any(isinstance(c, str) and c[:1].isalpha() for c in frame.columns[:1])
        if not (numbered and titled):
            frame = frame.rename_axis([n or "" for n in index.names]).reset_index(
                allow_duplicates=True
            )

    def text(value: Any) -> str:
        if isinstance(value, pd.Period):  # its spelling hides a fiscal year's bounds
            return cell_text(value.start_time)
        return "" if pd.isna(value) else cell_text(value)

    columns = [[text(title), *map(text, column.tolist())] for title, column in frame.items()]
    return Grid.of(name, "", list(zip(*columns, strict=True)))


def _from_text(item: InputFile, path: Path, source: Triangles, scratch: Path) -> Grid:
    path, _ = as_utf8(item.name, path, source.encoding, scratch)
    if path.stat().st_size > 20 * limits.TRIANGLE_CELLS:
        raise InputError(f"{item.name} is too large for triangles. Is it a claims file?")
    text = path.read_bytes().decode("utf-8-sig", errors="replace")
    # Commas come last, since they also stand in the amounts of files that use another mark.
    lines = [line for line in text.splitlines()[:200] if line.strip()]
    marks = [mark for mark in "\t;|" if 2 * sum(mark in line for line in lines) > len(lines)]
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=source.delimiter or [*marks, ","][0],
        skipinitialspace=True,
    )
    try:
        return Grid.of(item.name, "", list(reader))
    except csv.Error as error:
        raise InputError(f"{item.name}, row {reader.line_num}: {error}.") from None
