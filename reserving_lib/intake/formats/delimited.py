"""Reads comma, semicolon, tab or pipe separated text."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Files, Source
from reserving_lib.intake import limits
from reserving_lib.intake.formats.encoding import as_utf8, require_legible
from reserving_lib.intake.formats.grid import Grid
from reserving_lib.intake.formats.sheet import (
    Sheet,
    Sought,
    find_header,
    require_few_titles,
    require_short_fields,
    too_long,
)
from reserving_lib.intake.values.amounts import is_figure
from reserving_lib.intake.values.cells import TOTALS

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}
_BLOCK = 2**23
_MOST_RAGGED = 2_000_000


def open_delimited(name: str, path: Path, source: Source, sought: Sought, scratch: Path) -> Sheet:
    path, encoding = as_utf8(name, path, source.encoding, scratch)
    mark, lines = _lines(path, 2**20)
    candidates = []
    for delimiter in source.delimiter or _DELIMITERS:
        rows, ends = _first_rows(lines, delimiter)
        header = find_header(rows[: limits.TITLE_ROWS + 1], sought)
        if header.merit[1]:
            candidates.append((header, delimiter, rows, ends[header.row]))
    if not candidates:
        if max(map(len, lines), default=0) > limits.FIELD_CHARACTERS:
            raise too_long(name, 1)
        raise InputError(f"{name} has no header row in its first {limits.TITLE_ROWS + 1} rows.")
    header, delimiter, _, used_lines = max(candidates, key=lambda candidate: candidate[0].merit)
    for _, _, rows, _ in candidates:
        require_few_titles(name, rows, header, sought)
    offset, row = mark + len("".join(lines[:used_lines]).encode()), header.row + 1
    sheet = Sheet(
        name,
        header.cells,
        lambda _: _Reader(sheet, path, delimiter, offset, row).batches(),
        titles=header.titles,
        title=Path(name).name,
        guessed_encoding=encoding == "cp1252" and not source.encoding,
    )
    if sheet.guessed_encoding and not sought.fit(header.cells):
        require_legible(name, header.cells)
    if encoding != "utf-8" or delimiter != "," or row > 1:
        separator = _DELIMITERS.get(delimiter, repr(delimiter))
        sheet.notes.append(f"{name}: read as {encoding}, {separator}, header in row {row}.")
    return sheet


def read_delimited(name: str, path: Path, source: Files, scratch: Path) -> Grid:
    """The whole of a small file, by the delimiter that sets the most numbers apart."""
    path, encoding = as_utf8(name, path, source.encoding, scratch)
    if path.stat().st_size > 20 * limits.TRIANGLE_CELLS:
        raise InputError(f"{name} is too large for triangles. Is it a claims file?")
    _, lines = _lines(path, -1)

    def merit(delimiter: str) -> tuple[int, bool]:
        rows = [row for row in _first_rows(lines, delimiter)[0] if len(row) > 1]
        numbers = sum(is_figure(cell.strip()) for row in rows for cell in row)
        # Commas come last, since they also stand in the amounts of files that use another mark.
        return numbers, delimiter != ","

    delimiter = max(source.delimiter or _DELIMITERS, key=merit)
    rows = [] if source.delimiter else _aligned(lines)
    if (
        sum(is_figure(cell) for row in rows[: 4 * limits.TITLE_ROWS] for cell in row)
        > merit(delimiter)[0]
    ):
        return Grid(name, "", rows).padded()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise InputError(f"{name}, row {reader.line_num}: {error}.") from None
    for number, row in enumerate(rows, 1) if len(rows) < len(lines) else ():
        if re.search(rf"[\r\n].*\d{re.escape(delimiter)}\d", " ".join(row)):
            raise _unclosed(name, number)
    if encoding == "cp1252" and not source.encoding:
        require_legible(name, sorted({cell for row in rows for cell in row}))
    return Grid(name, "", rows, delimiter=delimiter).padded()


def _aligned(lines: list[str]) -> list[list[str]]:
    """A printed table, whose columns are parted by spaces that all its lines have."""
    cells = [re.split(" {2,}", line.strip()) for line in lines]
    is_row = [len(own) > 2 or (len(own) == 2 and all(map(is_figure, own))) for own in cells]
    body = list(compress(lines, is_row))
    if 2 * len(body) < sum(map(any, cells)) or re.search(r"[\t;|]|, ", "".join(body)):
        return []
    inked = "".join("x" if "".join(c).strip() else " " for c in zip_longest(*body, fillvalue=""))
    spans = [slice(*match.span()) for match in re.finditer("x+( x+)*", inked)]
    return [
        [line[span].strip() for span in spans] if cut else [line.strip()]
        for line, cut in zip(lines, is_row, strict=True)
    ] * bool(body)


def _lines(path: Path, size: int) -> tuple[int, list[str]]:
    """The length of the byte order mark, and the lines in the first `size` bytes."""
    with path.open("rb") as stream:
        raw = stream.read(size)
    mark = len(codecs.BOM_UTF8) * raw.startswith(codecs.BOM_UTF8)
    return mark, io.StringIO(raw[mark:].decode(errors="ignore"), newline="").readlines()


def _unclosed(name: str, row: int) -> InputError:
    return InputError(
        f"{name}, row {row}: a quote is not closed, so the rows after it run into one field. "
        "Close the quote or remove it."
    )


def _first_rows(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first records, and how many lines have been used up after each."""
    rows, ends = [], []
    # An overlong field ends the search: the full read names it.
    with suppress(csv.Error, ValueError):
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for row in islice(reader, 4 * limits.TITLE_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    return rows, ends


@dataclass
class _Reader:
    sheet: Sheet
    path: Path
    delimiter: str
    offset: int  # bytes before the first data row
    header_row: int

    def batches(self) -> Iterator[tuple[Ints, pa.Table]]:
        if self.path.stat().st_size <= self.offset:
            return
        ragged: list[tuple[int, str]] = []
        done, ends_empty = 0, False
        for table in self._regular_rows(ragged):
            # Ragged rows leave holes in the numbering of the regular ones.
            holes = np.array([number for number, _ in ragged], dtype=np.int64)
            holes -= np.arange(1, len(holes) + 1)
            position = done + np.arange(len(table))
            rows = self.header_row + 1 + position + np.searchsorted(holes, position, side="right")
            self._check_fields(table, rows)
            open_ended = pc.and_(pc.equal(table.columns[-1], ""), pc.not_equal(table[0], ""))
            ends_empty = ends_empty or bool(pc.any(open_ended).as_py())
            done += len(table)
            yield rows, table
        if ragged:
            yield self._mend(ragged, trims_empty_fields=not ends_empty)

    def _regular_rows(self, ragged: list[tuple[int, str]]) -> Iterator[pa.Table]:
        def set_aside(row: Any) -> str:
            ragged.append((row.number, row.text))
            return "skip" if len(ragged) < _MOST_RAGGED else "error"

        names = [str(at) for at in range(len(self.sheet.header))]
        count = 0
        with pa.OSFile(str(self.path)) as stream:
            stream.seek(self.offset)
            try:
                for batch in pyarrow.csv.open_csv(
                    stream,
                    pyarrow.csv.ReadOptions(
                        use_threads=False, block_size=_BLOCK, column_names=names
                    ),
                    pyarrow.csv.ParseOptions(
                        delimiter=self.delimiter,
                        newlines_in_values=True,
                        ignore_empty_lines=False,
                        invalid_row_handler=set_aside,
                    ),
                    pyarrow.csv.ConvertOptions(
                        check_utf8=False, column_types=dict.fromkeys(names, pa.string())
                    ),
                ):
                    count += len(batch)
                    if len(batch):
                        yield pa.Table.from_batches([batch])
            except pa.ArrowInvalid as error:
                if "straddl" in str(error):
                    raise too_long(self.sheet.name, self.header_row + count + 1) from None
                raise InputError(
                    f"{self.sheet.name}: the rows do not match the header's {len(names)} columns "
                    f"({str(error)[:200]}). Check the delimiter."
                ) from None

    def _check_fields(self, table: pa.Table, rows: Ints) -> None:
        for column in table.columns:
            longest = pc.max(pc.binary_length(column)).as_py()
            if longest > limits.FIELD_CHARACTERS:
                require_short_fields(self.sheet.name, column, rows)
            if longest >= 16:
                broken = pc.indices_nonzero(pc.match_substring(column, "\n"))
                swallowed = pc.match_substring_regex(column.take(broken), self._swallowed_row)
                if pc.any(swallowed).as_py():
                    raise _unclosed(self.sheet.name, rows[broken.filter(swallowed)[0].as_py()])

    @property
    def _swallowed_row(self) -> str:
        """A line in a field with as many delimiters as a data row, one of them beside a digit."""
        mark, others = re.escape(self.delimiter), np.clip(len(self.sheet.header) - 2, 0, 500)
        cells, digit = rf"([^\n{mark}]*{mark}){{{others}}}", rf"[^\n]*\d{mark}[^ ]"
        return rf"\n{digit}{cells}|\n{cells}{digit}"

    def _mend(
        self, ragged: list[tuple[int, str]], trims_empty_fields: bool
    ) -> tuple[Ints, pa.Table]:
        """Rows that differ from the header only by empty fields at the end; the rest is set aside.

        A short row counts as such only in a file that never writes an empty last field.
        """
        width = len(self.sheet.header)
        numbers, mended = [], []
        for number, text in ragged:
            row = self.header_row + number
            if len(text) > limits.FIELD_CHARACTERS:
                raise too_long(self.sheet.name, row)
            lines = io.StringIO(text, newline="")
            fields = next(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True), [])
            if any("\n" in cell and re.search(self._swallowed_row, cell) for cell in fields):
                raise _unclosed(self.sheet.name, row)
            filled = [cell for cell in fields if cell.strip()]
            if not filled or re.match(TOTALS, filled[0]):
                self.sheet.not_data += 1
            elif (len(fields) >= width and not "".join(fields[width:]).strip()) or (
                len(fields) < width and trims_empty_fields
            ):
                numbers.append(row)
                mended.append((fields + [""] * width)[:width])
            else:
                reason = f"{len(fields)} fields where the header has {width}"
                self.sheet.malformed.append((row, text[:200], reason))
        columns = {str(at): pa.array([m[at] for m in mended], pa.string()) for at in range(width)}
        return np.array(numbers, dtype=np.int64), pa.table(columns)
