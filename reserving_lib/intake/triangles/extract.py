"""Reads the triangle inputs, and settles their grain, window and usual evaluation date."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding, RowCount
from reserving_lib.domain.periods import GRAINS, MONTHS, Grain, Periods
from reserving_lib.domain.settings import Settings
from reserving_lib.intake import limits
from reserving_lib.intake.files import Input, InputFile
from reserving_lib.intake.headers import SYNONYMS, listed, normalise
from reserving_lib.intake.triangles.blocks import Block, find_blocks
from reserving_lib.intake.triangles.cells import CellTable, read_cells
from reserving_lib.intake.triangles.grids import read_grids
from reserving_lib.intake.triangles.words import VOLUMES, check_roles
from reserving_lib.intake.window import Window, check_span

_LARGEST_TO_RECOGNISE = 2**26  # bytes; a larger file is taken for claims
_MONTH = Periods("month", 0)


@dataclass(frozen=True, eq=False)
class TriangleExtract:
    table: pa.Table  # the clean table `triangle_cells`
    left_out: pa.Table  # and its rows of `left_out`
    window: Window
    given_grain: Grain  # of the valuations in the files
    valuations: tuple[date, ...]
    usual_date: date
    last_accident: date
    provides: frozenset[str]
    count: RowCount
    findings: list[Finding] = field(default_factory=list)


def read_triangles(inputs: Sequence[Input], settings: Settings, scratch: Path) -> TriangleExtract:
    check_roles(settings.triangles)
    notes: list[str] = []
    findings: list[Finding] = []
    blocks = [block for item in inputs for block in _blocks(item, settings, scratch, notes)]
    if not blocks:
        raise InputError("The `measure` under [triangles] leaves every triangle out.")
    cells = read_cells(blocks, settings, notes, findings)
    table, valuation = cells.table, settings.valuation
    if not (measures := set(table["measure"])) & {"paid", "incurred", "reported_count"}:
        raise InputError(
            f"{blocks[0].grid.name}: there is only {' and '.join(sorted(measures))}. A reserve "
            "takes paid, incurred or reported_count."
        )
    grain = _coarser(valuation.grain, cells.step, "grain", "valued")
    finest = max(cells.length, MONTHS[grain])
    origin_grain = _coarser(valuation.origin_grain, finest, "origin_grain", "given")
    periods = Periods(grain, valuation.year_end_month)
    developing = table[~table["measure"].isin(VOLUMES)]
    months = np.unique(developing["valued"])
    last = _usual_month(developing, cells.length, notes)
    ends = months[(months + 1 - periods.year_end_month) % periods.months == 0]
    if MONTHS[grain] > cells.step and (ends <= last).any():
        last = ends[ends <= last].max()
    start = _MONTH.start_of(_end(developing["first"].min()))
    extracted, days = _end(months[-1]), tuple(map(_end, months))
    check_span(start, extracted, periods)
    if not valuation.grain:
        coarser = f", with accidents by {origin_grain}" * (origin_grain != grain)
        notes.append(f'grain = "{grain}"{coarser}, as in the triangles.')
    resolutions: dict[str, Any] = dict.fromkeys(("accident_date", "report_date"), grain)
    window = Window(
        periods, start, extracted, start, extracted, resolutions, {}, False, notes, origin_grain
    )
    kept = table[table["first"].between(developing["first"].min(), developing["first"].max())]
    unused = table.drop(kept.index).assign(reason="no triangle has this accident period")
    others = pd.concat([cells.left_out, unused[cells.left_out.columns]])
    left_out, reasons = len(others), pa.array(others["reason"], pa.string())
    kinds = pa.array(["triangles"] * left_out, pa.string())
    return TriangleExtract(
        _clean_table(cells, kept),
        pa.table({"input": kinds, **_places(cells, others), "reason": reasons}),
        window,
        GRAINS[cells.step],
        days,
        _end(last),
        min(_end(developing["first"].max() + cells.length - 1), extracted),
        _provides(measures),
        RowCount(
            read=len(kept) + left_out, kept=len(kept), rejected=0, left_out=left_out, not_data=0
        ),
        findings,
    )


def holds_triangles(file: InputFile, scratch: Path) -> bool:
    """Whether a file looks like triangles, rather than like claims or a table of premium."""
    if file.path.stat().st_size > _LARGEST_TO_RECOGNISE:
        return False
    settings = Settings(triangles={"measure": "paid"})
    try:
        grids = read_grids(file, settings.triangles, scratch)
    except InputError:
        return False
    heads = [row for grid in grids for row in grid.rows[: limits.TITLE_ROWS + 1]]
    per_claim = SYNONYMS["claim_id"][0] | SYNONYMS["report_date"][0] | SYNONYMS["policy_id"][0]
    if any(normalise(cell) in per_claim for row in heads for cell in row):
        return False
    try:
        blocks = [block for grid in grids for block in find_blocks(grid, settings, [])]
    except InputError:
        return True
    return any(not block.undated for block in blocks)


def _blocks(item: Input, settings: Settings, scratch: Path, notes: list[str]) -> list[Block]:
    grids = read_grids(item, settings.triangles, scratch)
    found = [find_blocks(grid, settings, notes) for grid in grids]
    if not any(found) and not isinstance(settings.triangles.measure, dict):
        first = next((row for row in grids[0].rows if any(row)), [])
        raise InputError(
            f"{grids[0].file} holds no triangle that we recognise; it begins {listed(first)}. The "
            "long form has the columns origin, development or valuation_date, and an amount such "
            "as paid; name others under [triangles.columns]. The wide form has accident periods "
            "down, such as 2021 or 2021Q3, and ages or valuation dates across."
        )
    notes += [
        f"{g.name}: no triangle was read." for g, own in zip(grids, found, strict=True) if not own
    ]
    return [block for own in found for block in own]


def _end(month: int) -> date:
    return cast(date, _MONTH.last_day(month).item())


def _coarser(stated: Grain | None, finest: int, setting: str, how: str) -> Grain:
    if stated and MONTHS[stated] < finest:
        raise InputError(
            f'{setting} = "{stated}" is not possible: the triangles are {how} by {GRAINS[finest]}.'
        )
    return stated or GRAINS[finest]


def _usual_month(table: pd.DataFrame, length: int, notes: list[str]) -> int:
    """The last diagonal or, in a square that is filled in, the one that ends its accidents."""
    age, newest = table["valued"] - table["first"], table["first"].max()
    last = int(table["valued"].max())
    if table["first"].nunique() < 2 or age[table["first"] == newest].max() < age.max():
        return last
    begun = table.loc[table["valued"] >= newest, "valued"]
    diagonal = int(begun[begun < newest + length].max()) if begun.min() < newest + length else last
    if diagonal < last:
        notes.append(f"The squares are full: the diagonals after {_end(diagonal)} are the actuals.")
    return diagonal


def _provides(measures: set[str]) -> frozenset[str]:
    both = len(measures & {"paid", "incurred", "case_reserve"}) > 1
    has = {
        "payments": both or "paid" in measures,
        "amounts": bool(measures & {"paid", "incurred"}),
        "incurred": both or "incurred" in measures,
        "case reserves": both,
        "claim counts": "reported_count" in measures,
        "closures": {"reported_count", "closed_count"} <= measures,
        "premium": "premium" in measures,
        "exposure or premium": bool(measures & set(VOLUMES)),
    }
    return frozenset(need for need, met in has.items() if met)


def _places(cells: CellTable, table: pd.DataFrame) -> dict[str, Any]:
    block, at = table["block"].to_numpy(), table["at"].to_numpy()
    offsets = np.cumsum([0, *(len(each.rows) for each in cells.blocks)])
    rows = np.concatenate([each.rows for each in cells.blocks])[offsets[block] + at]
    return {
        "file": pa.array([each.grid.name for each in cells.blocks]).take(block),
        "row": rows + 1,
    }


def _clean_table(cells: CellTable, table: pd.DataFrame) -> pa.Table:
    return pa.table(
        {
            "segment": pa.array(table["segment"].where(table["segment"] != ""), pa.string()),
            "measure": pa.array(table["measure"], pa.string()),
            "origin_start": _MONTH.first_day(table["first"]),
            "origin_end": _MONTH.last_day(table["first"] + cells.length - 1),
            "valuation_date": _MONTH.last_day(table["valued"]),
            "amount": table["amount"].to_numpy(),
            "cumulative": table["cumulative"].to_numpy(),
            **_places(cells, table),
        }
    )
