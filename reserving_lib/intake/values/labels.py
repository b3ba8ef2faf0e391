"""Reads ids, statuses, segments and features."""

import unicodedata
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.errors import InputError
from reserving_lib.intake.values.amounts import as_numbers
from reserving_lib.intake.values.cells import PLACEHOLDERS, as_label, as_text, distinct, is_text

_STATUSES = {
    spelling: status
    for status, spellings in {
        "open": "o open opened pending active outstanding ongoing inprogress new unsettled "
        "notsettled nonsettled",
        "closed": "c cl closed close settled finalised finalized final complete completed denied "
        "declined withdrawn reclosed closedwithoutpayment closedwithpayment cwp cwop",
        "reopened": "r ro reopen reopened",
    }.items()
    for spelling in spellings.split()
}


def read_ids(column: pa.Array) -> pa.Array:
    """Ids stay text, so 007 is not 7. A blank one is null."""
    text = as_label(column)
    if pc.any(pc.ends_with(text, ".0")).as_py():
        # A spreadsheet's 123.0 is 123, unless 123.1 shows that the point parts a claim's numbers.
        whole = pc.replace_substring_regex(text, r"^(\d+)\.0$", r"\1")
        text = text if pc.any(pc.match_substring_regex(whole, r"^\d+\.\d+$")).as_py() else whole
    if pc.any(pc.starts_with(text, '="')).as_py():
        text = pc.replace_substring_regex(text, '^="(.*)"$', r"\1")
    return pc.if_else(pc.equal(text, ""), None, text)


def read_statuses(column: pa.Array, stated: Mapping[str, str]) -> tuple[pa.Array, list[str]]:
    """open, closed, reopened or null, and the spellings that were not understood."""

    def key(spelling: str) -> str:
        return "".join(filter(str.isalnum, spelling.casefold()))

    known = _STATUSES | {key(spelling): status for spelling, status in stated.items()}
    values, position = distinct(as_text(column))
    spellings = values.to_pylist()
    unknown = [s for s in spellings if key(s) not in known and s.casefold() not in PLACEHOLDERS]
    return pa.array([known.get(key(s)) for s in spellings], pa.string()).take(position), unknown


def read_feature(parts: list[pa.Array], name: str, categorical: bool, most_levels: int) -> pa.Array:
    """One feature over all files: numbers if every value is one, else levels. Blanks are null."""
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    if not categorical and all(any(test(part.type) for test in numeric) for part in parts):
        numbers = pa.concat_arrays([part.cast(pa.float64(), safe=False) for part in parts])
        return pc.if_else(pc.is_finite(numbers), numbers, None)
    if not categorical:
        # File by file, since each may have its own decimal mark.
        converted = [_numbers(part) for part in parts]
        if all(part is not None for part in converted):
            return pa.concat_arrays(converted)
    text = pa.concat_arrays([part if is_text(part) else as_text(part) for part in parts])
    values, position = distinct(text)
    if len(values) > 4 * most_levels:
        raise _too_many(name, len(values), most_levels)
    spellings = [
        " ".join(unicodedata.normalize("NFC", s).split()) for s in as_label(values).to_pylist()
    ]
    frequency: Counter[str] = Counter()
    for spelling, count in zip(spellings, np.bincount(position), strict=True):
        frequency[spelling] += int(count)
    usual: dict[str, str | None] = {"": None}
    for spelling in sorted(frequency, key=lambda s: (-frequency[s], s.isupper(), s)):
        usual.setdefault(spelling.casefold(), spelling)
    if len(usual) - 1 > most_levels:
        raise _too_many(name, len(usual) - 1, most_levels)
    levels = pa.array([usual[spelling.casefold()] for spelling in spellings], pa.large_string())
    return levels.take(position)


def _numbers(part: pa.Array) -> pa.Array | None:
    values, position = distinct(part)
    text = as_text(values)
    if not pc.any(pc.not_equal(text, "")).as_py():
        return pa.nulls(len(part), pa.float64())
    numbers = as_numbers(text)
    return None if numbers is None else numbers.take(position)


def _too_many(name: str, count: int, limit: int) -> InputError:
    return InputError(
        f"The column {name!r} has {count:,} different values; the limit is {limit:,}. "
        "It may be an id or free text: leave it out, or group its values."
    )
