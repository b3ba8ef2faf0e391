"""Adds up the triangles of small segments into their reserving classes."""

import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import JOINED, Valuation
from reserving_lib.intake.values.segments import read_segments

_CELL = ["measure", "origin_start", "origin_end", "valuation_date", "cumulative"]


def cells_in_classes(cells: pa.Table, valuation: Valuation) -> pa.Table:
    """Of the table `triangle_cells`. A sum keeps the file and the row of its first part."""
    if not valuation.classes or cells["segment"].null_count == len(cells):
        return cells
    table, count = cells.to_pandas(), max(len(valuation.segment_columns), 1)
    columns = (
        table["segment"].fillna("").str.split(JOINED, n=count - 1, expand=True)
        if count > 1
        else table[["segment"]].fillna("")
    )
    classes = read_segments([[pa.array(columns[c], pa.large_string())] for c in columns], valuation)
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
