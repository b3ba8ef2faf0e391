"""One table of a file, whatever its format: a header and batches of rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.intake import limits

# How many of a row's cells are headers that the caller knows.
HeaderScore = Callable[[list[str]], int]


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

    def __post_init__(self) -> None:
        require_few_columns(self.name, len(self.header))


def require_few_columns(name: str, count: int) -> None:
    if count > limits.COLUMNS:
        raise InputError(
            f"{name} has {count:,} columns; the limit is {limits.COLUMNS:,}. Export fewer."
        )


def find_header(rows: list[list[str]], score: HeaderScore) -> tuple[int, tuple[int, int]]:
    """The position of the likeliest header among a file's first rows, and how good it is."""
    merits = [(score(row), sum(bool(cell.strip()) for cell in row)) for row in rows]
    if not merits:
        return 0, (0, 0)
    best = merits.index(max(merits))
    return best, merits[best]


def from_table(name: str, table: pa.Table) -> Sheet:
    """A typed table, as Parquet and DataFrames give. Its first row is row 1."""

    def batches(wanted: list[int]) -> Iterator[tuple[Ints, pa.Table]]:
        picked = table.select(wanted).rename_columns([str(at) for at in wanted])
        yield np.arange(1, len(table) + 1), picked

    return Sheet(name, list(table.column_names), batches, is_text=False)
