"""Gives each block its segment: from a column, or from the name of its sheet, file or title."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import pandas as pd
import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import JOINED
from reserving_lib.domain.snapshot import MISSING
from reserving_lib.intake import limits
from reserving_lib.intake.headers import find_column, listed, normalise
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.words import VOLUMES, name_in, segment_in
from reserving_lib.intake.values.labels import read_feature

BY_NAME = ("file", "sheet", "title")  # as the segment, these take it from that name
_LINES = (
    "(business|product|reserving)?(line|class|segment)(ofbusiness|name)?|lob(name)?|portfolio|"
    "product|sparte|branche?|ramo"
)


def with_segments(blocks: Sequence[Block], settings: Sequence[str]) -> list[Block]:
    """With several columns, each block takes all but the first as `further` ones."""
    named: list[str | None] = [*settings] or [None]
    first, *others = (_by_one(blocks, setting) for setting in named)
    return [
        replace(
            block,
            further=tuple(o.segment if o.segment_column is None else o.segment_column for o in own),
        )
        for block, *own in zip(first, *others, strict=True)
    ]


def _by_one(blocks: Sequence[Block], setting: str | None) -> list[Block]:
    names = names_by(setting, blocks) if setting in BY_NAME else [""] * len(blocks)
    placed = [
        replace(
            block,
            segment=block.table.stated.get("segment", name),
            segment_column=_column(block, setting),
        )
        for block, name in zip(blocks, names, strict=True)
    ]
    triangles = [block for block in placed if block.measure not in VOLUMES]
    split = [block for block in triangles if block.segment_column is not None]
    known = {name.casefold() for block in triangles for name in set(_labels(block))} - {""}
    for block in triangles:
        if split and block.segment_column is None and not block.segment:
            raise InputError(f"{split[0].name} has a segment column and {block.name} has none.")
    return [_matched(block, known) if block.measure in VOLUMES else block for block in placed]


def _matched(block: Block, known: set[str]) -> Block:
    """Premium that stands apart is often headed or titled by its segment."""
    names = [block.segment, *(f(line) for line in block.lines for f in (segment_in, name_in))]
    unknown = block.segment or name_in(block.table.heads[0]) * bool(known)
    return replace(block, segment=next((n for n in names if n.casefold() in known), unknown))


def names_by(setting: str | None, blocks: Sequence[Block]) -> list[str]:
    if setting != "title":
        grids = [block.table.view.grid for block in blocks]
        return [segment_in(g.sheet if setting == "sheet" else PurePath(g.file).stem) for g in grids]
    # What all the titles say tells none apart.
    own = [
        set(" ".join(map(name_in, b.titles)).split()) for b in blocks if b.measure not in VOLUMES
    ]
    shared = set.intersection(*own) if len(own) > 1 else set()
    names = []
    for block in blocks:
        lines = (name_in(line).split() for line in (*block.titles, *block.above))
        names.append(" ".join(next((line for line in lines if set(line) - shared), [])))
    return names


def _column(block: Block, setting: str | None) -> int | None:
    """A column of lines of business needs no setting, if it has several."""
    table = block.table
    left, right = table.box[1], table.box[3]
    header = [""] * left + list(table.header[left : right + 1])
    found = find_column(header, setting or "segment", block.name)
    if found is None and not setting:
        for at in (at for at in table.label_columns if re.fullmatch(_LINES, normalise(header[at]))):
            cells = table.view.cells[table.box[0] : table.box[2] + 1, at]
            if len({normalise(cell) for cell in cells if not cell.isdigit()} - {""}) > 2:
                return at
    elif found is None and setting not in BY_NAME and table.dated and "segment" not in table.stated:
        raise InputError(
            f"{block.name} has no column {setting!r} for the segment among {listed(header[left:])}."
        )
    return found


def _labels(block: Block) -> Sequence[str]:
    first = block.segment if block.segment_column is None else block.segment_column
    parts = [
        [each] * len(block.rows) if isinstance(each, str) else block.texts(each)
        for each in (first, *block.further)
    ]
    return [
        JOINED.join(name or MISSING for name in own) if block.further and any(own) else own[0]
        for own in zip(*parts, strict=True)
    ]


def segments_of(blocks: Sequence[Block], table: pd.DataFrame) -> pd.Series:
    """Each cell's, in one spelling."""
    labels = [_labels(block) for block in blocks]
    written = [labels[block][at] for block, at in zip(table["block"], table["at"], strict=True)]
    levels = read_feature([pa.array(written, pa.large_string())], "segment", True, limits.SEGMENTS)
    return pd.Series(levels.fill_null("").to_pylist(), table.index, dtype="str")
