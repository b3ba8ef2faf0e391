"""Reads the triangle inputs, and settles their grain, window and usual evaluation date."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding, MoneyLine, RowCount
from reserving_lib.domain.periods import GRAINS, MONTHS, Grain, Periods
from reserving_lib.domain.settings import OriginKind, Settings
from reserving_lib.intake.currencies import currency_in
from reserving_lib.intake.files import Input
from reserving_lib.intake.headers import listed
from reserving_lib.intake.reconciliation import PRIOR
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.cells import CellTable, read_cells, usual_month
from reserving_lib.intake.triangles.cumulation import NAMES
from reserving_lib.intake.triangles.money import reconcile
from reserving_lib.intake.triangles.segments import with_segments
from reserving_lib.intake.triangles.survey import survey
from reserving_lib.intake.triangles.timeline import is_numbered, titled_month, year_end_doubt
from reserving_lib.intake.triangles.units import on_one_basis
from reserving_lib.intake.triangles.words import MONEY, VOLUMES
from reserving_lib.intake.window import Window, check_span

_OTHER_ORIGINS = {
    "underwriting": "The origins are underwriting periods, so the reserve includes claims that "
    "have not yet occurred on the policies written. Take their part off for a provision for "
    "incurred claims. The results' accident periods are these underwriting periods.",
    "report": "The origins are report periods, so the reserve has nothing for claims that are not "
    "yet reported. The results' accident periods are these report periods.",
}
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
    findings: list[Finding]
    money: tuple[MoneyLine, ...]
    origins: OriginKind
    unit: float  # the largest in which a table was written
    currency: str


def read_triangles(inputs: Sequence[Input], settings: Settings, scratch: Path) -> TriangleExtract:
    notes: list[str] = []
    findings: list[Finding] = []
    blocks = [
        block for block in survey(inputs, settings.triangles, scratch, notes) if block.measure
    ]
    if not any(block.table.dated for block in blocks):
        raise InputError(
            f"No triangle is left to read. {' '.join(notes)} Say what a table holds with `measure` "
            'under [triangles], or point to it, as in range = "B4:L14".'
        )
    blocks = with_segments(
        on_one_basis(blocks, notes, findings), settings.valuation.segment_columns
    )
    origins = _origins(blocks)
    cells = read_cells(blocks, settings, notes, findings)
    table, valuation = cells.table, settings.valuation
    if not (measures := set(table["measure"])) & {"paid", "incurred", "reported_count"}:
        raise InputError(
            f"{blocks[0].name}: there is only {' and '.join(sorted(measures))}. A reserve "
            "takes paid, incurred or reported_count."
        )
    grain = _coarser(valuation.grain, cells.step, "grain", "valued")
    finest = max(cells.length, MONTHS[grain])
    origin_grain = _coarser(valuation.origin_grain, finest, "origin_grain", "given")
    periods = Periods(grain, valuation.year_end_month)
    developing = table[~table["measure"].isin(VOLUMES)]
    months = np.unique(developing["valued"])
    if (last := usual_month(developing, cells.length)) < months[-1]:
        notes.append(f"The squares are full: the diagonals after {_end(last)} are the actuals.")
    notes += dict.fromkeys(_describe(cells))
    for message in _cautions(cells, origins, last, settings):
        findings.append(Finding(check="triangles_are_consistent", message=message))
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
    others = cells.read[cells.read["reason"] != ""]
    left_out, reasons = len(others), pa.array(others["reason"], pa.string())
    kinds = pa.array(["triangles"] * left_out, pa.string())
    return TriangleExtract(
        _clean_table(cells, table),
        pa.table({"input": kinds, **_places(cells, others), "reason": reasons}),
        window,
        GRAINS[cells.step],
        days,
        _end(last),
        min(_end(developing["first"].max() + cells.length - 1), extracted),
        _provides(measures),
        RowCount(
            read=len(cells.read),
            kept=len(cells.read) - left_out,
            rejected=0,
            left_out=left_out,
            not_data=0,
        ),
        findings,
        tuple(reconcile(cells)),
        origins,
        max(cells.units),
        cells.currency,
    )


def _describe(cells: CellTable) -> Iterator[str]:
    """What each table was taken for."""
    for block, unit, cumulative in zip(cells.blocks, cells.units, cells.cumulative, strict=True):
        currency = block.stated("currency") or next(
            filter(None, map(currency_in, block.clauses)), ""
        )
        said = [
            " ".join(
                filter(None, [NAMES[cumulative] * block.table.dated, block.basis, block.measure])
            ),
            *[f"of {block.segment!r}"] * bool(block.segment),
            *[f"in {currency}"] * bool(currency and block.measure in MONEY),
            *[f"by {block.origins} period"] * bool(block.origins),
        ]
        table = block.table
        if table.when_column is not None:
            keys = (table.header[at] for at in (*table.columns, table.origin_column))
            said.append(
                "from {!r}, by {!r} and {!r}".format(*keys, table.header[table.when_column])
            )
            figures = (at for at in table.label_columns if table.view.count(table.rows[:99], at))
            if spare := [
                table.header[at]
                for at in figures
                if at not in (block.segment_column, *block.further)
            ]:
                yield f"{block.name}: did not use the figures of {listed(spare)}."
        times = f", multiplied by unit = {unit:,.10g}" * (unit != 1)
        yield f"{block.table.view.grid.file}: took {block.table.range} as {' '.join(said)}{times}."


def _origins(blocks: Sequence[Block]) -> Any:
    kinds = {block.origins: block for block in blocks if block.origins and block.table.dated}
    if len(kinds) > 1:
        (one, first), (other, second), *_ = kinds.items()
        raise InputError(
            f"{first.name} is by {one} period and {second.name} by {other} period. A run takes one "
            f'kind: leave a table out under [triangles], as in measure = {{ "{second.key}" = "" }}.'
        )
    return next(iter(kinds), "accident")


def _cautions(cells: CellTable, origins: str, last: int, settings: Settings) -> Iterator[str]:
    if origins != "accident":
        yield _OTHER_ORIGINS[origins]
    if len(prior := cells.read[cells.read["reason"] == PRIOR]):
        yield (
            f"{cells.blocks[prior['block'].iloc[0]].name}: the row of prior origins sets no factor "
            "and gets no reserve. The reconciliation shows it apart."
        )
    triangles = [block for block in cells.blocks if block.table.dated]
    for block in triangles:
        if block.is_foreign and block.measure in MONEY and not block.stated("unit"):
            yield (
                f"{block.name}: we cannot read the title {block.titles[-1][:60]!r}, so 1 in its "
                "cells counts as 1. Confirm or change that with `unit` under [triangles]."
            )
    titled = {month: block for block in triangles if (month := titled_month(block)) is not None}
    if not titled and any(is_numbered(b) and not b.stated("first_origin") for b in triangles):
        yield (
            f"The origins have no dates, so they are given nominal ones, up to {_end(last)}. For "
            'true ones, set first_origin = "2015" or "2015Q1" under [triangles].'
        )
    if not titled or settings.data.extracted or last <= max(titled) <= last + 1:
        return
    month, block = max(titled.items(), key=lambda item: item[0])
    problem = f"{block.name} is titled as valued at {_end(month)}, but it ends at {_end(last)}."
    if month < last or (month < last + 12 and cells.step == 12 and last % 12 == 11):
        raise year_end_doubt(
            f"{problem} If its years end then, set year_end_month = {month % 12 + 1} under "
            "[valuation]. Else give the true ages in months, or set `extracted` under [data], "
            "which overrules the title and leaves out any later diagonal.",
            month % 12 + 1,
        )
    if month not in cells.table["valued"].to_numpy():
        yield f"{problem} Check year_end_month under [valuation], and `ages` under [triangles]."


def _end(month: int) -> date:
    return cast(date, _MONTH.last_day(month).item())


def _coarser(stated: Grain | None, finest: int, setting: str, how: str) -> Grain:
    if stated and MONTHS[stated] < finest:
        raise InputError(
            f'{setting} = "{stated}" is not possible: the triangles are {how} by {GRAINS[finest]}.'
        )
    return stated or GRAINS[finest]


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
    rows = [each.columns if each.table.view.turned else each.rows for each in cells.blocks]
    offsets = np.cumsum([0, *map(len, rows)])
    return {
        "file": pa.array([each.table.view.grid.name for each in cells.blocks]).take(block),
        "row": np.concatenate(rows)[offsets[block] + at],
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
