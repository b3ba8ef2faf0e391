"""From the inputs to the blocks that are used: finds the tables, and then says what they hold."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Triangles
from reserving_lib.intake import limits
from reserving_lib.intake.doubts import Doubt
from reserving_lib.intake.files import Input, InputFile
from reserving_lib.intake.formats.grid import Grid
from reserving_lib.intake.formats.opening import read_grids
from reserving_lib.intake.headers import SYNONYMS, listed, normalise
from reserving_lib.intake.triangles.blocks import Block, blocks_of, with_measures
from reserving_lib.intake.triangles.labels import is_period
from reserving_lib.intake.triangles.ranges import found_tables, pointed_tables
from reserving_lib.intake.triangles.tables import Table, View, line_of
from reserving_lib.intake.triangles.words import check_roles

_LARGEST_TO_RECOGNISE = 2**26  # bytes; a larger file is taken for claims


def survey(
    inputs: Sequence[Input], source: Triangles, scratch: Path, notes: list[str]
) -> list[Block]:
    """Every block, with no measure if it is not used."""
    check_roles(source)
    files = [read_grids(item, source, scratch) for item in inputs]
    if source.tables or source.range:
        notes.append("Only the ranges in the settings are read.")
        sheets = list(pointed_tables([grid for grids in files for grid in grids], source))
        return with_measures([b for tables in sheets for b in blocks_of(tables, source, ())], notes)
    return [
        block for grids in files for block in with_measures(_blocks(grids, source, notes), notes)
    ]


def _blocks(grids: list[Grid], source: Triangles, notes: list[str]) -> list[Block]:
    shown = [grid for grid in grids if not grid.hidden or source.sheet] or grids
    notes += [f"{grid.name}: passed over, as it is hidden." for grid in grids if grid not in shown]
    left_out = (
        {normalise(n) for n, m in source.measure.items() if not m}
        if isinstance(source.measure, dict)
        else set()
    )
    shown = [
        grid
        for grid in shown
        if not left_out
        & {normalise(grid.sheet), normalise(grid.file), normalise(Path(grid.file).stem)}
    ]
    found = _tables(shown, source)
    if shown and not any(found.values()):
        first = next((row for row in shown[0].rows if any(row)), [])
        raise InputError(
            f"{shown[0].file} holds no triangle that we recognise; it begins {listed(first)}. The "
            "long form has the columns origin, development or valuation_date, and an amount such "
            "as paid; name others under [triangles.columns]. For any other layout, point to the "
            'figures under [triangles], as in range = "B4:L14", and give `measure`.'
        )
    general = [line for view, tables in found.items() if not tables for line in _remarks(view, [])]
    blocks: list[Block] = []
    for view, tables in found.items():
        loose = view.figures(taken=False)
        if not tables:
            notes.append(f"{view.grid.name}: no triangle was read.")
        elif len(loose) > 1:
            first_place = view.place(*loose[0])
            notes.append(f"{first_place}: did not use {len(loose):,} figures outside the tables.")
        blocks += blocks_of(tables, source, (*_remarks(view, tables), *general))
    return blocks


def _tables(grids: Sequence[Grid], source: Triangles) -> dict[View, list[Table]]:
    def search(view: View, lenient: bool = False) -> list[Table]:
        try:
            return found_tables(view, source, lenient)
        except InputError as error:
            mend = f' To leave the sheet out, set measure = {{ "{view.grid.sheet}" = "" }}.'
            point = ' If the triangle is elsewhere, point to it, as in range = "B4:L14".'
            raise InputError(f"{error}{point}{mend * (len(grids) > 1)}") from None

    found = {view: search(view) for view in map(View.of, grids)}
    if any(table.has_ages for tables in found.values() for table in tables):
        return found
    found = {view: search(view, lenient=True) for view in map(View.of, grids)}
    # A few odd labels are no triangle, if most of the figures lie elsewhere.
    return {
        view: own * (len(view.figures(True)) >= len(view.figures(False)))
        for view, own in found.items()
    }


def _remarks(view: View, tables: Sequence[Table]) -> list[str]:
    """The lines of a sheet that are no table's title."""
    titles = " ".join(line for table in tables for line in table.titles)
    free = np.where(view.taken, "", view.cells)
    lines = (line_of(free[row]) for row in np.flatnonzero((free != "").any(axis=1))[:200])
    return [line for line in lines if line not in titles]


def holds_triangles(file: InputFile, scratch: Path) -> bool:
    """Whether a file looks like triangles, rather than like claims or a table of premium."""
    if file.path.stat().st_size > _LARGEST_TO_RECOGNISE:
        return False
    try:
        grids = read_grids(file, Triangles(), scratch)
    except Doubt:  # of the code page, which the trial run asks again
        grids = read_grids(file, Triangles(encoding="latin-1"), scratch)
    except InputError:
        return False
    per_claim = SYNONYMS["claim_id"][0] | SYNONYMS["policy_id"][0] | SYNONYMS["report_date"][0]

    def lists_claims(grid: Grid) -> bool:
        heads = [row for row in grid.rows[: limits.TITLE_ROWS + 1] if not any(map(is_period, row))]
        return any(
            normalise(cell) in per_claim for row in heads if sum(map(bool, row)) > 1 for cell in row
        )

    def shows_triangles(grid: Grid, lenient: bool) -> bool:
        """In any long list, a few figures look like origins and ages by chance."""
        view = View.of(grid)
        with suppress(InputError):  # a triangle with a fault is still one
            tables = found_tables(view, Triangles(), lenient)
            view.taken[:] = False
            for table in (table for table in tables if table.dated):
                table.view.take(table.box)
        return 3 * len(view.figures(taken=True)) > len(view.figures(taken=False))

    tries = product((False, True), grids)
    return not any(map(lists_claims, grids)) and any(shows_triangles(g, how) for how, g in tries)
