"""Cuts an exhibit into tables that fit a page, with their cells as text."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from reserving_lib.report.exhibits.book import Exhibit, Style

_MOST_COLUMNS = {"factor": 13, "share": 13, "count": 11, "cost": 11, "amount": 10}
_MOST_ROWS = 12  # of a triangle's block: its latest
_MOST_BLOCKS = 4


@dataclass(frozen=True)
class Row:
    label: str
    cells: list[tuple[str, bool]]  # the text, and whether it is marked
    is_summary: bool


@dataclass(frozen=True)
class Block:
    header: list[str]
    rows: list[Row]


def unit_for(largest: float) -> tuple[float, str]:
    """What amounts are divided by, so that none has more than eight digits."""
    return (
        (1e6, "millions")
        if largest >= 1e11
        else (1e3, "thousands")
        if largest >= 1e8
        else (1.0, "")
    )


def blocks(exhibit: Exhibit, unit: float) -> Iterator[Block]:
    table = exhibit.table
    values, styles = table.to_numpy(float), [exhibit.style_of(name) for name in table.columns]
    marked = np.zeros(values.shape, dtype=bool) if exhibit.marked is None else exhibit.marked
    filled = np.flatnonzero(~np.isnan(values).all(axis=0))
    if len(filled) == 0:
        return
    count = -(-len(filled) // min(_MOST_COLUMNS[style] for style in styles))
    body, labels = len(table) - exhibit.summary_rows, list(table.index)
    for columns in np.array_split(filled, count)[:_MOST_BLOCKS]:
        shown = np.flatnonzero(~np.isnan(values[:body, columns]).all(axis=1))
        shown = shown[-_MOST_ROWS:] if count > 1 and exhibit.summary_rows != 1 else shown
        rows = [
            Row(
                labels[row],
                [(_text(values[row, at], styles[at], unit), marked[row, at]) for at in columns],
                row >= body,
            )
            for row in (*shown, *range(body, len(table)))
        ]
        yield Block([str(table.index.name), *table.columns[columns]], rows)


def _text(value: float, style: Style, unit: float) -> str:
    if not np.isfinite(value):
        return ""
    if style == "share":
        text = f"{value:.1%}"
    elif style == "factor":
        text = f"{value:.3f}" if abs(value) < 100 else f"{value:,.0f}"
    else:
        value = value / unit if style == "amount" else value
        text = (
            f"{value:,.1f}"
            if abs(value) < 100 and abs(value - round(value)) > 0.05
            else f"{round(value):,}"
        )
    return text.replace("-", "−")
