"""Adds up the triangles of small segments into their classes, and checks that those are whole."""

from collections.abc import Mapping

import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import JOINED, Valuation
from reserving_lib.intake.staging import Staged
from reserving_lib.intake.values.segments import Members, in_classes, read_segments

_CELL = ["measure", "origin_start", "origin_end", "valuation_date", "cumulative"]


def cells_in_classes(cells: pa.Table, valuation: Valuation, given: Members) -> pa.Table:
    """Of the table `triangle_cells`. A sum keeps the file and the row of its first part."""
    if not valuation.classes or cells["segment"].null_count == len(cells):
        return cells
    table, count = cells.to_pandas(), max(len(valuation.segment_columns), 1)
    columns = (
        table["segment"].fillna("").str.split(JOINED, n=count - 1, expand=True)
        if count > 1
        else table[["segment"]].fillna("")
    )
    parts = [[pa.array(columns[c], pa.large_string())] for c in columns]
    classes = read_segments(parts, valuation, given)
    table = table.assign(member=table["segment"], segment=classes.to_pandas())
    by_cell = table.groupby(["segment", *_CELL], dropna=False)
    members = table.groupby(["segment", "origin_start"], dropna=False)["member"].transform(
        "nunique"
    )
    for cell in table[by_cell["member"].transform("size") < members].head(1).itertuples():
        raise InputError(
            f"[valuation.classes] {cell.segment}: {cell.member} has {cell.measure} for the period "
            f"to {cell.origin_end} at {cell.valuation_date}, and another of the class has not, so "
            "they cannot be added up. Give them the same cells, or leave it out of the class."
        )
    table = table.assign(amount=by_cell["amount"].transform("sum")).drop_duplicates(
        ["segment", *_CELL]
    )
    return pa.Table.from_pandas(table[cells.column_names], cells.schema, preserve_index=False)


def check_classes(staged: Mapping[str, Staged], valuation: Valuation) -> list[Finding]:
    """Raises `InputError` where a class has the premium of only some of its members."""
    claimed = staged["claims"].members
    for kind in ("policies", "exposure"):
        for name, own in sorted(staged[kind].members.items()):
            for member in sorted(claimed.get(name, set()) - own) if own != {name} else ():
                raise InputError(
                    f"[valuation.classes] {name}: {member} has claims but no row in the {kind}, "
                    "so the class would stand on too little. Add its rows, or leave it out of "
                    "the class."
                )
    given = {each for part in staged.values() for own in part.members.values() for each in own}
    for parts in [each.split(JOINED) for each in given]:
        given |= {
            *parts,
            JOINED.join(in_classes(pa.array(parts), valuation).to_pylist()).casefold(),
        }
    known = sorted(given)[:50]
    return [
        Finding(
            check="classes_are_whole",
            message=f"[valuation.classes] {name}: no row has {each!r}. {hint(each, known)}",
        )
        for name, own in valuation.classes.items()
        for each in own
        if each.casefold() not in given
    ]
