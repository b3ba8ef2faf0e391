"""One table of a file, whatever its format: a header and batches of rows."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.intake import limits
from reserving_lib.intake.values.cells import mask
from reserving_lib.intake.values.words import component

_IS_DATA = re.compile(r"\W*\d(?!00)|.*\d[-/. ]\d")


@dataclass(frozen=True)
class Sought:
    """The table that the caller looks for in a file."""

    score: Callable[[list[str]], int]  # how many of a row's cells are headers that it knows
    fit: Callable[[list[str]], int]  # how well a header suits it; 0 if a needed column is missing


@dataclass
class Sheet:
    name: str
    header: list[str]
    # The wanted column positions -> batches of (row numbers, a table whose columns are named by
    # position). Rows are numbered as a spreadsheet shows them. Text formats give all columns.
    batches: Callable[[list[int]], Iterator[tuple[Ints, pa.Table]]]
    is_text: bool = True
    notes: list[str] = field(default_factory=list)
    malformed: list[tuple[int, str, str]] = field(default_factory=list)  # row, text, reason
    not_data: int = 0
    titles: str = ""  # the text above the header
    title: str = ""  # of the sheet, or else the file's name
    guessed_encoding: bool = False

    def __post_init__(self) -> None:
        require_few_columns(self.name, len(self.header))


def require_few_columns(name: str, count: int) -> None:
    if count > limits.COLUMNS:
        raise InputError(
            f"{name} has {count:,} columns; the limit is {limits.COLUMNS:,}. Export fewer."
        )


@dataclass(frozen=True)
class Header:
    cells: list[str]
    row: int  # the position of its last row
    merit: tuple[int, int]  # known headers, filled cells
    titles: str  # the text above it


def find_header(rows: list[list[str]], sought: Sought) -> Header:
    """The likeliest header among a file's first rows. It may take up two of them."""
    merits = [(sought.score(row), _filled(row)) for row in rows]
    if not merits:
        return Header([], 0, (0, 0), "")
    best = merits.index(max(merits))
    cells, first, last, merit = rows[best], best, best, merits[best]
    for at, (upper, lower) in enumerate(pairwise(rows)):
        if min(_filled(upper), _filled(lower)) < 2 or any(map(_IS_DATA.match, upper + lower)):
            continue
        joined = _joined(upper, lower)
        score = sought.score(joined)
        names = [cell for cell in lower if cell.strip()]
        completes = _filled(joined) > merit[1] if at == best else len(set(names)) < len(names)
        if score > merit[0] or (score == merit[0] and best in (at, at + 1) and completes):
            cells, first, last, merit = joined, at, at + 1, (score, _filled(joined))
    return Header(cells, last, merit, " ".join(cell for row in rows[:first] for cell in row))


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """A title such as "Paid" also covers the parts to its right that have no title."""
    joined, title = [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        is_part = component(below) or below.strip().casefold() == "total" or lower.count(below) > 1
        title = above.strip() or (title if is_part and below.strip() else "")
        joined.append(title if title == below.strip() else f"{title} {below.strip()}".strip())
    return joined


def require_few_titles(name: str, rows: list[list[str]], header: Header, sought: Sought) -> None:
    """`rows` reach well past those in which the header was sought."""
    if sought.fit(header.cells):
        return
    for at, row in enumerate(rows[limits.TITLE_ROWS + 1 :], limits.TITLE_ROWS + 1):
        if sought.fit(row):
            raise InputError(
                f"{name} has {at} rows above its header; the limit is {limits.TITLE_ROWS}. "
                "Remove some."
            )


def from_table(name: str, table: pa.Table) -> Sheet:
    """A typed table, as Parquet and DataFrames give. Its first row is row 1."""

    def batches(wanted: list[int]) -> Iterator[tuple[Ints, pa.Table]]:
        picked = table.select(wanted).rename_columns([str(at) for at in wanted])
        yield np.arange(1, len(table) + 1), picked

    return Sheet(name, list(table.column_names), batches, is_text=False)


def too_long(name: str, row: int) -> InputError:
    return InputError(
        f"{name}, from row {row}: a field is longer than the limit of "
        f"{limits.FIELD_CHARACTERS:,} characters. Look for a quote that is never closed."
    )


def require_short_fields(name: str, text: pa.Array, rows: Ints) -> None:
    long = np.flatnonzero(mask(pc.greater(pc.utf8_length(text), limits.FIELD_CHARACTERS)))
    if len(long):
        raise too_long(name, rows[long[0]])
