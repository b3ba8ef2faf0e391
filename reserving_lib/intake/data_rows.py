"""A sheet's rows of data, without blank rows, repeated headers, totals and subtotals."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.intake.formats.sheet import Sheet, require_short_fields
from reserving_lib.intake.layouts import Columns
from reserving_lib.intake.values.cells import TOTALS, as_text, is_text, mask, plain

_SUBTOTALS = rf"{TOTALS}|\s((sub-?)?totals?|totaal|totale|sum|summe|ergebnis)\W*$"
MOST_TYPES = 100


def is_date(role: str) -> bool:
    return role.endswith("_date") or role == "period"


def data_rows(sheet: Sheet, columns: Columns) -> tuple[Ints, dict[int, pa.Array]]:
    """The wanted columns by position, and those of the watched that have only a few words."""
    wanted = columns.positions
    watched = [at for at in columns.watched if at not in wanted]
    numbers: list[Ints] = []
    chunks: dict[int, list[pa.Array]] = {at: [] for at in (*wanted, *watched)}
    for rows, table in sheet.batches(sorted(chunks)):
        if sheet.is_text and (skip := _not_data(table, sheet, columns)).any():
            sheet.not_data += int(skip.sum())
            rows, table = rows[~skip], table.filter(~skip)
        numbers.append(rows)
        for at in list(chunks):
            column = table[str(at)]
            if at in watched and not _has_few_words(column):
                del chunks[at]
            elif pa.types.is_nested(column.type):
                raise InputError(f"{sheet.name}: {sheet.header[at]!r} holds lists or records.")
            else:
                chunks[at] += column.chunks
    if not sum(map(len, numbers)):
        return np.zeros(0, np.int64), {at: pa.array([], pa.large_string()) for at in wanted}
    rows, raw = np.concatenate(numbers), {}
    for at in list(chunks):
        try:
            raw[at] = plain(pa.chunked_array(chunks.pop(at)))
        except pa.ArrowException:
            raise InputError(f"{sheet.name}: {sheet.header[at]!r} holds bytes, not text.") from None
        if not sheet.is_text and is_text(raw[at]):
            require_short_fields(sheet.name, raw[at], rows)
    return rows, raw


def _has_few_words(column: pa.ChunkedArray) -> bool:
    textual = is_text(column) or pa.types.is_dictionary(column.type)
    return textual and all(len(pc.unique(part)) <= MOST_TYPES for part in (column[:2000], column))


def _not_data(table: pa.Table, sheet: Sheet, columns: Columns) -> Bools:
    dated = [at for role, at in columns.roles.items() if is_date(role)]
    anchor = table[str(dated[0])]
    # Only a row whose first date does not begin with a digit can be anything but data.
    suspects = np.flatnonzero(mask(pc.or_(pc.less(anchor, "0"), pc.greater_equal(anchor, ":"))))
    skip = np.zeros(len(table), dtype=bool)
    if len(suspects) == 0:
        return skip
    cells = [as_text(plain(column)) for column in table.take(suspects).columns]

    def matches(positions: Sequence[int], pattern: str) -> Bools:
        return np.any([mask(pc.match_substring_regex(cells[at], pattern)) for at in positions], 0)

    everywhere = range(len(cells))
    blank = ~matches(everywhere, r"[^-=_\s]")
    header = mask(pc.equal(cells[dated[0]], sheet.header[dated[0]].strip()))
    totals = matches(everywhere, _SUBTOTALS) & ~matches(dated, r"^\d|\d{4}$")
    # "Total loss" is a kind of claim, not a sum.
    skip[suspects] = blank | header | (totals & ~matches(everywhere, r"(?i)^total\W*loss$"))
    return skip


def unlabelled_totals(amounts: Floats, bare: Bools) -> Bools:
    """Of the rows without an id or a date, those that add up the rows above them."""
    totals = np.zeros(len(amounts), dtype=bool)
    running, before = np.cumsum(np.where(bare, 0, amounts)), 0.0
    for at in np.flatnonzero(bare & (amounts != 0)):
        totals[at] = min(abs(amounts[at] - running[at] + start) for start in (0, before)) < 0.02
        before = running[at]
    return totals
