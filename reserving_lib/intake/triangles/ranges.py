"""Finds the tables of a file: those that the settings point to, or else all."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
from xlsxwriter.utility import xl_cell_to_rowcol

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import Triangles, TriangleTable
from reserving_lib.intake.formats.grid import Grid
from reserving_lib.intake.triangles.labels import age_in, is_regular, month_of, number_of
from reserving_lib.intake.triangles.long import find_long
from reserving_lib.intake.triangles.tables import Box, Table, View, add_titles, is_word
from reserving_lib.intake.triangles.wide import find_wide
from reserving_lib.intake.triangles.words import VOLUMES
from reserving_lib.intake.values.amounts import is_figure

_RANGE = re.compile(r"(?i)(?:'?(.*?)'?!)?\$?([a-z]{1,3})\$?([1-9]\d*):\$?([a-z]{1,3})\$?([1-9]\d*)")


def found_tables(view: View, source: Triangles, lenient: bool = False) -> list[Table]:
    tables = [*find_long(view, source), *find_wide(view, source, lenient)]
    add_titles(view, tables)
    return sorted(tables, key=lambda table: table.view.on_sheet(table.box))


def pointed_tables(grids: Sequence[Grid], source: Triangles) -> Iterator[list[Table]]:
    """Those of each entry. One without a range has all the tables of its file."""
    for entry in source.tables or [TriangleTable(range=source.range)]:
        stated = entry.model_dump(exclude_none=True)
        own = source.model_copy(
            update={k: stated[k] for k in ("orientation", "first_origin") if k in stated}
        )
        match = _RANGE.fullmatch(entry.range or "")
        sheet = (match[1] if match else entry.range) or ""
        chosen = [
            grid
            for grid in grids
            if entry.file in (None, grid.file, PurePath(grid.file).name)
            and sheet.casefold() in ("", grid.sheet.casefold())
        ]
        if not chosen or (match and len(chosen) > 1 and source.tables):
            names = [f"{grid.file}: {grid.sheet}".strip(": ") for grid in grids]
            raise InputError(
                f"The table with file = {entry.file or ''!r} and range = {entry.range or ''!r} is "
                f'on {len(chosen)} sheets. Name one, as in "Paid!B4:L14". {hint(sheet, names)}'
            )
        for grid in chosen if entry.measure != "" else ():
            view = View.of(grid)
            tables = _within(view, match, own, entry.measure) if match else found_tables(view, own)
            if not tables:
                raise InputError(
                    f"{grid.name} has no figures by origin in {entry.range or 'it'}. Check `range`."
                )
            yield [replace(table, stated=stated) for table in tables]


def _within(
    whole: View, match: re.Match[str], source: Triangles, measure: str | None
) -> list[Table]:
    corners = np.array([xl_cell_to_rowcol((match[at] + match[at + 1]).upper()) for at in (2, 4)])
    inside = np.minimum(np.sort(corners, axis=0) + 1, np.array(whole.cells.shape) - 2)
    top, left, bottom, right = inside.ravel().tolist()
    view = replace(whole, cells=np.full_like(whole.cells, ""))
    view.cells[top : bottom + 1, left : right + 1] = whole.cells[top : bottom + 1, left : right + 1]
    tables = [*find_long(view, source), *find_wide(view, source)]
    is_volume = tables and measure in (None, *VOLUMES) and not any(table.dated for table in tables)
    if not is_volume and not any(table.has_ages for table in tables):
        turned = source.orientation == "origins_across"
        sides = (view.turn(), whole.turn()) if turned else (view, whole)
        view.taken[:] = False
        tables = _by_position(*sides, sides[0].on_sheet((top, left, bottom, right)), source)
    for table in tables:
        _require_whole(whole.turn() if table.view.turned else whole, table)
    for side in (np.s_[top : bottom + 1, :left], np.s_[top : bottom + 1, right + 1 :]):
        figures = np.vectorize(is_figure, [bool])(whole.cells[side])
        if figures.any(axis=0).sum() > 3:  # another table, whose title is not this one's
            whole.taken[side] |= figures
    add_titles(whole, tables)
    return tables


def _by_position(view: View, whole: View, box: Box, source: Triangles) -> list[Table]:
    """Labels are in the range's first row and column or just outside; else we count from 1."""
    top, left, bottom, right = box
    top -= not _are_labels(whole.cells[top, left + 1 : right + 1])
    left -= not _are_labels(whole.cells[top + 1 : bottom + 1, left])
    origins, ages = (slice(top + 1, bottom + 1), left), (top, slice(left + 1, right + 1))
    for side, positions in ((origins, [month_of]), (ages, [age_in, month_of])):
        texts = whole.cells[side]
        is_read = any(all(position(text) is not None for text in texts) for position in positions)
        view.cells[side] = texts if is_read else [str(at + 1) for at in range(len(texts))]
    rows, columns = list(range(top + 1, bottom + 1)), list(range(left + 1, right + 1))
    view.take(box := (top, left, bottom, right))
    table = Table(view, box, top, left, rows, columns, [], dated=len(columns) > 1)
    return [replace(table, heads=(whole.cells[top, left],))] * bool(rows and columns)


def _are_labels(texts: np.ndarray) -> bool:
    return 2 * sum(map(is_word, texts)) > len(texts) or any(
        is_regular(map(position, texts)) and all(position(text) is not None for text in texts)
        for position in (age_in, month_of)
    )


def _require_whole(whole: View, table: Table) -> None:
    """A range that was right last quarter would cut off the newest origin in silence."""
    row, column = table.box[2] + 1, table.origin_column
    for position in (month_of, number_of):
        last, following = (position(whole.cells[at, column]) for at in (row - 1, row))
        if last is not None and following is not None and whole.count(row, table.columns):
            raise InputError(
                f"{whole.place(row, column)}: the table goes on past its range, {table.range}. "
                "Widen `range`. To leave a part out, set start or extracted under [data]."
            )
