"""Prints progress and tables for people, or CSV or JSON for programs."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time
from decimal import Decimal
from typing import Any

import pyarrow as pa
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from dagster_project.progress import Begin, Listener, Pace

MOST_ROWS = 2_000


class Terminal(Listener):
    """Notes, warnings and progress, on standard error."""

    def __init__(self) -> None:
        self._console = console = Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        super().__init__(
            lambda text: console.print(printable(text), style="dim"),
            lambda text: console.print(printable(f"Warning: {text}"), style="yellow"),
        )

    def task(self, title: str, steps: int = 0) -> Any:
        return (self._bar if self._console.is_terminal else super().task)(title, steps)

    @contextmanager
    def _bar(self, title: str, steps: int) -> Iterator[Begin]:
        columns = (f"{title:9}", BarColumn(8), TimeElapsedColumn(), "{task.description}")
        with Progress(*columns, console=self._console) as progress:
            task, pace = progress.add_task("", total=steps or None), Pace(steps)
            yield lambda *step: progress.update(
                task, description=pace.begin(*step), completed=pace.done
            )
            progress.update(task, total=1, completed=1, description="")


def print_table(table: pa.Table, form: str, title: str | None = None) -> None:
    """CSV and JSON hold text exactly as it is stored, and numbers unrounded."""
    if form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(table.column_names)
        writer.writerows(_rows(table))
    elif form == "json":
        sys.stdout.write("[")
        for at, row in enumerate(_rows(table)):
            record = dict(zip(table.column_names, row, strict=True))
            sys.stdout.write("," * bool(at) + "\n" + json.dumps(record, default=str))
        sys.stdout.write("\n]\n")
    elif table.num_columns:
        _for_people(table, title)


def _rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(50_000):
        yield from zip(*(map(_plain, column.to_pylist()) for column in batch.columns), strict=True)


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, date | time) else value


def _shown(value: Any) -> str:
    if isinstance(value, float):
        whole = abs(value) >= 1000 or value.is_integer()
        if whole or abs(value) >= 100:
            return f"{value:,.0f}" if whole else f"{value:.1f}"
        return f"{round(value, 4) + 0.0:.4g}"
    return "" if value is None else printable(str(value))


def printable(text: str) -> str:
    """Control characters in a user's text must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def _for_people(table: pa.Table, title: str | None) -> None:
    shown = Table(
        box=box.SIMPLE_HEAD, title=title and Text(title), title_justify="left", pad_edge=False
    )
    width = 2
    rows = [[_shown(value) for value in row] for row in _rows(table.slice(0, MOST_ROWS))]
    for at, field in enumerate(table.schema):
        numeric = pa.types.is_integer(field.type) or pa.types.is_floating(field.type)
        longest = max([len(field.name), *(len(row[at]) for row in rows)])
        shown.add_column(
            Text(printable(field.name)),
            justify="right" if numeric or pa.types.is_decimal(field.type) else "left",
            no_wrap=longest <= 40,
            overflow="fold",
        )
        width += min(longest, 40) + 3
    for row in rows:
        shown.add_row(*map(Text, row))
    # A figure is never cut short to fit: a wide table runs past the edge instead.
    console = Console()
    Console(width=max(width, console.width if console.is_terminal else 200)).print(
        shown, crop=False
    )
    if len(table) > MOST_ROWS:
        print(f"The first {MOST_ROWS:,} of {len(table):,} rows. Use --format csv.", file=sys.stderr)
