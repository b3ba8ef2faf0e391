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
Members = dict[str, set[str]]  # by segment, all in lower case


def segment_keys(count: int) -> list[str]:
    return ["segment", *(f"(segment {at})" for at in range(2, count + 1))][:count]


def read_segments(
    columns: Sequence[list[pa.Array]], valuation: Valuation, members: Members
) -> pa.Array:
    """From each column's parts, a part a file. Null where a single column is blank.

    Under `classes`, `members` gets what each segment was made of.
    """
    names, values, given = valuation.segment_columns or ("segment",), [], []
    for name, parts in zip(names, columns, strict=True):
        given.append(read_feature(parts, name, True, limits.ROWS))
        values.append(own := in_classes(given[-1], valuation))
        if pc.any(pc.equal(own, ALL)).as_py():
            raise InputError(f"{name!r} has the value {ALL!r}, which names the total here.")
        if len(names) > 1 and pc.any(pc.match_substring(own, JOINED)).as_py():
            raise InputError(
                f"{name!r} has a value with {JOINED!r} in it, which parts a segment's columns. "
                "Give that value another name under [valuation.classes]."
            )
    segments = in_classes(_joined(values), valuation) if len(values) > 1 else values[0]
    if valuation.classes:
        pairs = pa.table({"segment": segments.fill_null(MISSING), "member": _joined(given)})
        for pair in pairs.group_by(["segment", "member"]).aggregate([]).to_pylist():
            members.setdefault(pair["segment"].casefold(), set()).add(pair["member"].casefold())
    return read_feature([segments.fill_null("")], JOINED.join(names), True, limits.SEGMENTS)


def _joined(columns: list[pa.Array]) -> pa.Array:
    filled = (each.cast(pa.large_string()).fill_null(MISSING) for each in columns)
    return pc.binary_join_element_wise(*filled, pa.scalar(JOINED, pa.large_string()))


def in_classes(labels: pa.Array, valuation: Valuation) -> pa.Array:
    if not valuation.classes:
        return labels
    classes = {each.casefold(): name for name, own in valuation.classes.items() for each in own}
    encoded = labels.dictionary_encode()
    names = [classes.get(each.casefold(), each) for each in encoded.dictionary.to_pylist()]
    return pa.array(names, pa.large_string()).take(encoded.indices)
