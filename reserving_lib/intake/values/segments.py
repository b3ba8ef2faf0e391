"""Makes each row's segment from its columns, and puts small segments into their classes."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import JOINED, Valuation
from reserving_lib.domain.snapshot import ALL, MISSING
from reserving_lib.intake import limits
from reserving_lib.intake.values.labels import read_feature

EVENT = "claim_event"  # the attribute that groups claims


def segment_keys(count: int) -> list[str]:
    return ["segment", *(f"(segment {at})" for at in range(2, count + 1))][:count]


def read_segments(columns: Sequence[list[pa.Array]], valuation: Valuation) -> pa.Array:
    """From each column's parts, a part a file. Null where a single column is blank."""
    names, values = valuation.segment_columns or ("segment",), []
    for name, parts in zip(names, columns, strict=True):
        values.append(own := in_classes(read_feature(parts, name, True, limits.ROWS), valuation))
        if pc.any(pc.equal(own, ALL)).as_py():
            raise InputError(f"{name!r} has the value {ALL!r}, which names the total here.")
        if len(names) > 1 and pc.any(pc.match_substring(own, JOINED)).as_py():
            raise InputError(
                f"{name!r} has a value with {JOINED!r} in it, which parts a segment's columns. "
                "Give that value another name under [valuation.classes]."
            )
    if len(values) > 1:
        separator = pa.scalar(JOINED, pa.large_string())
        joined = pc.binary_join_element_wise(
            *(each.fill_null(MISSING) for each in values), separator
        )
        values = [in_classes(joined, valuation)]
    return read_feature([values[0].fill_null("")], JOINED.join(names), True, limits.SEGMENTS)


def in_classes(labels: pa.Array, valuation: Valuation) -> pa.Array:
    if not valuation.classes:
        return labels
    classes = {each.casefold(): name for name, own in valuation.classes.items() for each in own}
    encoded = labels.dictionary_encode()
    names = [classes.get(each.casefold(), each) for each in encoded.dictionary.to_pylist()]
    return pa.array(names, pa.large_string()).take(encoded.indices)
