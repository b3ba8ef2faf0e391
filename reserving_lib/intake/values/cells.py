"""What the readers of dates, amounts and labels share."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.arrays import Bools, Ints

SPACES = " \t\r\n\u00a0\u202f\u2009\u200b\ufeff"
PLACEHOLDERS = (
    *("", "-", "--", "–", "—", ".", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none"),
    *("\\n", "(null)", "<null>", "[null]", "<na>", "(blank)"),
)
TOTALS = r"(?i)^\W*((grand|sub|overall)\W?)?(totals?|totaal|totale?s?|sum|summe|gesamt\w*)\b"
SPREADSHEET_ERROR = r"^(#[\pL/0_]+[!?]?|#{3,}|Err:\d+)$"


@dataclass(frozen=True, eq=False)
class Parsed:
    values: pa.Array  # null where missing or unreadable
    unreadable: Bools


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def plain(column: pa.ChunkedArray) -> pa.Array:
    """One array without dictionary or view encoding."""
    if isinstance(column.type, pa.BaseExtensionType):
        column = _spelled_out(column)
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    textual = (pa.types.is_string_view, pa.types.is_null, pa.types.is_binary, pa.types.is_string)
    return column.cast(
        pa.large_string() if any(t(kind) for t in textual) else kind
    ).combine_chunks()


def _spelled_out(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """pandas' periods and intervals, and UUIDs, as the text that they print."""
    values = column.to_pandas()
    if isinstance(values.dtype, pd.PeriodDtype):
        code = values.dtype.freq.rule_code
        # Only calendar years and quarters begin where their names say.
        if code.startswith("W") or (code[0] in "QY" and not code.endswith("DEC")):
            values = values.dt.start_time
    return pa.chunked_array([pa.array(values.astype("string"), pa.string(), from_pandas=True)])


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


def as_label(column: pa.Array) -> pa.Array:
    """Trimmed text, without the exponent by which a workbook's numbers are marked."""
    text = as_text(column)
    if pc.any(pc.ends_with(text, "e0")).as_py():
        return pc.replace_substring_regex(text, r"^(-?\d+\.\d+)e0$", r"\1")
    return text


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def in_words(text: str) -> str:
    """Lower-case words with one space between: "PaidALAE_amt" is "paid alae amt"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", unaccented(text[:200]))
    return " ".join(re.findall(r"[^\W\d_]+|\d+|%|#", parted.casefold()))
