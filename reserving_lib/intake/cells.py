"""What the readers of dates, amounts and labels share."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.arrays import Bools, Ints

SPACES = " \t\r\n\u00a0\u202f\u2009\u200b\ufeff"
PLACEHOLDERS = (
    "",
    "-",
    "--",
    "–",
    "—",
    ".",
    "?",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "nat",
    "null",
    "none",
)


@dataclass(frozen=True, eq=False)
class Parsed:
    values: pa.Array  # null where missing or unreadable
    unreadable: Bools


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def plain(column: pa.ChunkedArray) -> pa.Array:
    """One array without dictionary or view encoding."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    textual = (pa.types.is_string_view, pa.types.is_null, pa.types.is_binary, pa.types.is_string)
    return column.cast(
        pa.large_string() if any(t(kind) for t in textual) else kind
    ).combine_chunks()


def as_text(column: pa.Array) -> pa.Array:
    """Trimmed text, with 7.0 as 7 and nothing as the empty string."""
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
        whole = pc.and_(pc.equal(column, pc.floor(column)), pc.less(pc.abs(column), 2.0**63))
        digits = pc.if_else(whole, column, 0).cast(pa.int64(), safe=False).cast(pa.large_string())
        column = pc.if_else(whole, digits, column.cast(pa.large_string()))
    return pc.utf8_trim(pc.fill_null(column.cast(pa.large_string()), ""), SPACES)


def distinct(column: pa.Array) -> tuple[pa.Array, Ints]:
    """The distinct values, and each row's position among them."""
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy()


def mask(condition: pa.Array) -> Bools:
    return np.asarray(pc.fill_null(condition, False))
