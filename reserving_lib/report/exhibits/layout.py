"""Lays an exhibit out as tables of text: whole for a screen, or in blocks that fit a page."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Ints
from reserving_lib.report.exhibits.book import Exhibit, Style

_MOST_COLUMNS = {"factor": 13, "share": 13, "count": 11, "cost": 11, "amount": 10}
_MOST_ROWS = 12  # of a triangle's block: its latest
_MOST_BLOCKS = 4
_HEAT = {at: f"{'cool' if at < 0 else 'warm'}{abs(at)}" for at in (-3, -2, -1, 1, 2, 3)}


@dataclass(frozen=True)
class Row:
    label: str
    cells: list[tuple[str, str]]  # the text, and its class in the style sheet
    is_summary: bool


@dataclass(frozen=True)
class Block:
    header: list[str]
    rows: list[Row]
    lacks: str = ""  # what of the exhibit is not shown, said under its last block


def unit_for(largest: float) -> tuple[float, str]:
    """What amounts are divided by, so that none has more than eight digits."""
    return (
        (1e6, "millions")
        if largest >= 1e11
        else (1e3, "thousands")
        if largest >= 1e8
        else (1.0, "")
    )


def whole(exhibit: Exhibit, unit: float = 1.0) -> Block:
    """Every row and column, so that a cell's place is its place in the exhibit."""
    rows, columns = map(np.arange, exhibit.table.shape)
    return _block(exhibit, unit, rows, columns)


def blocks(exhibit: Exhibit, unit: float) -> Iterator[Block]:
    table = exhibit.table
    is_filled = ~np.isnan(table.to_numpy(float))
    filled, body = np.flatnonzero(is_filled.any(axis=0)), len(table) - exhibit.summary_rows
    if len(filled) == 0:
        return
    count = -(-len(filled) // min(_MOST_COLUMNS[exhibit.style_of(name)] for name in table.columns))
    may_cut = exhibit.heat is None and exhibit.summary_rows != 1 and count > 1
    parts, is_cut = np.array_split(filled, count)[: _MOST_BLOCKS if may_cut else None], False
    for number, columns in enumerate(parts, 1):
        rows = np.flatnonzero(is_filled[:body, columns].any(axis=1))
        if may_cut and len(rows) > _MOST_ROWS:
            rows, is_cut = rows[-_MOST_ROWS:], True
        cuts = [f"each block has its latest {_MOST_ROWS} rows"] * is_cut
        cuts += [f"the columns after {table.columns[columns[-1]]} are left out"] * (
            len(parts) < count
        )
        lacks = f"Here {' and '.join(cuts)}. The workbook has it whole."
        rows = np.append(rows, np.arange(body, len(table)))
        yield _block(exhibit, unit, rows, columns, lacks if cuts and number == len(parts) else "")


def _block(exhibit: Exhibit, unit: float, rows: Ints, columns: Ints, lacks: str = "") -> Block:
    table, body = exhibit.table, len(exhibit.table) - exhibit.summary_rows
    styles, cut = [exhibit.style_of(name) for name in table.columns[columns]], np.ix_(rows, columns)
    kinds = np.full((len(rows), len(columns)), "", dtype=object)
    if exhibit.heat is not None:
        for level, name in _HEAT.items():
            kinds[exhibit.heat[cut] == level] = name
    if exhibit.marked is not None:
        kinds[exhibit.marked[cut]] = "marked" if exhibit.heat is None else "marked out"
    lines = [
        Row(
            str(table.index[row]),
            [
                (_text(value, style, unit, row >= body), kind)
                for value, style, kind in zip(values, styles, own, strict=True)
            ],
            row >= body,
        )
        for row, values, own in zip(rows, table.to_numpy(float)[cut].tolist(), kinds, strict=True)
    ]
    return Block([str(table.index.name), *map(str, table.columns[columns])], lines, lacks)


def factor_text(factor: float) -> str:
    """To three decimals, or to as many more as show how it differs from 1."""
    excess = abs(factor - 1)
    decimals = min(1 - int(np.floor(np.log10(excess))), 7) if 5e-8 < excess < 9.99e-4 else 3
    return f"{factor:.{decimals}f}" if abs(factor) < 100 else f"{factor:,.0f}"


def _text(value: float, style: Style, unit: float, is_summary: bool) -> str:
    if value - value != 0:  # not finite
        return ""
    if style == "share":
        text = f"{value:.1%}"
    elif style == "factor":
        text = factor_text(value if is_summary else round(value, 3))
    else:
        value = value / unit if style == "amount" else value
        text = (
            f"{value:,.1f}"
            if abs(value) < 100 and abs(value - round(value)) > 0.05
            else f"{round(value):,}"
        )
    return text.replace("-", "−")
