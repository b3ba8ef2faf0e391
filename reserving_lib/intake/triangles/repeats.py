"""Deals with cells that are given more than once: as totals, as copies, or in parts."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.headers import listed
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.labels import is_period
from reserving_lib.intake.triangles.segments import BY_NAME, names_by
from reserving_lib.intake.triangles.words import VOLUMES, name_in
from reserving_lib.intake.values.cells import in_words

CELL = ["measure", "segment", "first", "valued"]
_TOTAL = r"(?i)(.*\|)?((grand |sub)?totals?|\(all\)|gesamt|summe)(\|.*)?"
# Words for another view of the same claims, which must never be added to the first.
_VERSIONS = (
    r"\b(version|scenario|run|extract|basis|source|method|view|actuals?|budget|plan|old|new|prior|"
    r"previous|last|final|draft|copy|backup|v|adj\w*|restated|indexed|inflat\w+|(un)?capped|raw|"
    r"revised|original|before|after|incl\w*|excl\w*|ex|discounted)\b"
)


def part_columns(block: Block) -> list[int]:
    """Those that split a cell into parts which add up, such as regions."""
    table, found = block.table, []
    for at in table.label_columns:
        labels = set(table.view.cells[table.rows, at])
        is_few = at not in (block.segment_column, *block.further) and 1 <= len(labels) <= max(
            len(table.rows) / 2, 1
        )
        if is_few and not any(map(is_period, labels)):
            said = " ".join(map(in_words, [table.header[at], *labels]))
            is_code = not any(re.fullmatch(r".*\d[.,]\d.*", label) for label in labels)
            found += [at] * (is_code and not re.search(_VERSIONS, said.replace("new ", "")))
    return found


def without_total(table: pd.DataFrame, key: str, findings: list[Finding]) -> pd.DataFrame:
    """Leave out a segment or a part that is named a total, or is named like one and adds up."""
    names = [name for name in table[key].unique() if name]
    totals = [name for name in names if re.fullmatch(_TOTAL, name)]
    rest = table[~table[key].isin(totals)] if len(totals) < len(names) else table
    if table[key].nunique() < 2:
        return table
    largest = table["amount"].abs().groupby(table[key]).sum().idxmax()
    signed = table["amount"].where(table[key] == largest, -table["amount"])
    cells = [table[each] for each in CELL if each != key]
    gap, size = signed.groupby(cells).sum().abs(), table["amount"].abs().groupby(cells).sum()
    others = (table[key] != largest) & (table["amount"] != 0) & ~table["measure"].isin(VOLUMES)
    is_sum = table.loc[others, key].nunique() > 1 and np.all(
        (gap <= 0.002 * size + 1).drop(list(VOLUMES), errors="ignore")
    )
    is_named = not largest or re.search(
        r"\b(all|totals?|overall|combined|sum)\b", in_words(largest)
    )
    if is_sum:
        outcome = "is left out" if is_named else "counts beside them. If it is a total, remove it"
        message = f"The {key} {largest!r} is the sum of the others, and {outcome}."
    elif len(rest) < len(table):
        message = (
            f"{listed(totals)} is left out as a total. Check that the other {key}s hold all of it."
        )
    else:
        return table
    findings.append(Finding(check="triangles_are_consistent", message=message))
    return rest[rest[key] != largest] if is_sum and is_named else rest


def without_copies(table: pd.DataFrame) -> pd.DataFrame:
    """A workbook may show premium beside each triangle, and a triangle again or as increments."""
    key = [*CELL, "part"]
    if table["block"].nunique() < 2:
        return table
    flows = table[~table["cumulative"] & ~table["measure"].isin(VOLUMES)].sort_values("valued")
    to_date = table["amount"].copy()
    to_date[flows.index] = flows.groupby(["block", "segment", "part", "first"])["amount"].cumsum()
    ranked = table.assign(to_date=to_date).sort_values(
        ["cumulative", "block"], ascending=[False, True]
    )
    first = ranked.groupby(key)[["to_date", "block", "cumulative"]].transform("first")
    # Increments that were rounded one by one add up to a little more or less.
    leeway = (
        np.where(first["cumulative"] == ranked["cumulative"], 1e-9, 5e-3) * first["to_date"].abs()
    )
    is_same = (ranked["to_date"] - first["to_date"]).abs() <= leeway
    return table.drop(ranked.index[is_same & (ranked["block"] != first["block"])])


def added_up(blocks: Sequence[Block], table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """One row for each cell. Only the parts in one table add up."""
    twice = table[table.duplicated(CELL, keep=False)]
    if twice.empty:
        return table
    home = twice["block"].map(lambda at: blocks[at].table.name)
    cells = twice.assign(home=home).groupby(CELL)
    clash = twice.duplicated([*CELL, "part"], keep=False) | (cells["home"].transform("nunique") > 1)
    is_equal = (cells["amount"].transform("nunique") == 1) & (twice["amount"] != 0)
    is_volume = twice["measure"].isin(VOLUMES)
    if not clash.any() and is_equal[~is_volume].mean() > 0.5:
        clash = is_equal
    if clash.any():
        raise _given_twice(blocks, next(iter(twice[clash].groupby(CELL, sort=False)))[1], twice)
    _require_all_parts(blocks, table[table["cumulative"] & ~table["measure"].isin(VOLUMES)])
    for block in {blocks[at].table.name: blocks[at] for at in twice["block"].unique()}.values():
        heads = [block.table.header[at] for at in part_columns(block)]
        notes.append(
            f"{block.name}: added up the rows of {listed(heads)}; `segment` keeps them apart."
        )
    summed = table.assign(amount=table.groupby(CELL)["amount"].transform("sum"), part="")
    if is_volume.any() and is_equal[is_volume].all():  # the whole origin's, repeated on each part
        summed["amount"] = summed["amount"].mask(table["measure"].isin(VOLUMES), table["amount"])
    return summed.drop_duplicates(CELL)


def _require_all_parts(blocks: Sequence[Block], table: pd.DataFrame) -> None:
    """A cumulative sum would fall where one of its parts has no row."""
    origin = table.groupby(CELL[:3])["valued"]
    ranked = table.assign(rank=origin.rank(method="dense"), last=origin.transform("nunique"))
    own = ranked.groupby([*CELL[:3], "part"])["rank"]
    short = ranked[own.transform("size") <= ranked["last"] - own.transform("min")]
    if len(short):
        cell = short.iloc[-1]
        raise InputError(
            f"{blocks[cell['block']].place(cell['at'])}: {cell['part']!r} lacks a valuation that "
            "other rows of its origin have, so they cannot be added up. Add it, or set `segment`."
        )


def _given_twice(blocks: Sequence[Block], cells: pd.DataFrame, twice: pd.DataFrame) -> InputError:
    (one, at), (other, again) = ((blocks[row.block], row.at) for row in cells[:2].itertuples())
    message = (
        f"{other.place(again)} gives {one.measure} for {one.texts(one.table.origin_column)[at]} at "
        f"{one.whens()[at]} a second time; the first is {one.place(at)}. Remove one."
    )
    if one is other:
        spare = listed([one.table.header[at] for at in one.table.label_columns])
        return InputError(
            message + f" If one of {spare} tells them apart, set it as the segment." * bool(spare)
        )
    message += f' To leave a table out, set measure = {{ "{other.key}" = "" }} under [triangles].'
    rivals = [blocks[at] for at in twice.loc[twice["measure"] == one.measure, "block"].unique()]
    for kind in BY_NAME:
        names = dict(zip(map(id, blocks), names_by(kind, blocks), strict=True))
        own = [name_in(names[id(block)]).casefold() for block in rivals]
        if len(set(own)) == len(own) and one.measure not in VOLUMES:
            # "Motor" and "Motor large", or "Actual" and "Budget", are not two classes of business.
            within = any(set(a.split()) < set(b.split()) for a in own for b in own)
            sure = not within and not re.search(
                _VERSIONS, " ".join(names[id(b)].casefold() for b in rivals)
            )
            return Doubt(
                f'{message} If each {kind} is a segment, set segment = "{kind}" under [valuation].',
                Answer(("segment",), kind, f'"{kind}": each is reserved apart', sure, "valuation"),
            )
    return InputError(message + " To make each a segment, name it in [[triangles.tables]].")
