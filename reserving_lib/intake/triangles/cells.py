"""The cells of all blocks as one checked table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding
from reserving_lib.domain.periods import GRAINS
from reserving_lib.domain.settings import Settings
from reserving_lib.intake.currencies import Currencies
from reserving_lib.intake.reconciliation import BEFORE_START, PRIOR
from reserving_lib.intake.triangles import repeats
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.consistency import require_consistent
from reserving_lib.intake.triangles.cumulation import settle_cumulation, with_zeros
from reserving_lib.intake.triangles.labels import is_prior, period_text, usual
from reserving_lib.intake.triangles.segments import segments_of
from reserving_lib.intake.triangles.timeline import origin_months, titled_month, valuation_months
from reserving_lib.intake.triangles.units import not_an_amount, read_amounts, settle_units
from reserving_lib.intake.triangles.words import VOLUMES

_NOT_AVAILABLE = ("#n/a", "n/a")  # blank before the first diagonal and after the last
_DASHES = ("-", "--", "–", "—")


@dataclass(eq=False)
class CellTable:
    """`table` has `block`, `at` (the cell's position in it), `segment`, `part`, `measure`, `first`
    and `valued` (months since 1970), `amount` and `cumulative`. `read` has every cell that was
    read, with its amount as `written` too, and the `reason` if it was left out."""

    blocks: Sequence[Block]
    table: pd.DataFrame
    read: pd.DataFrame
    length: int  # months in an origin
    step: int = 0  # months between valuations
    units: list[float] = field(default_factory=list)  # by block
    cumulative: list[bool] = field(default_factory=list)
    currency: str = ""  # of the amounts, once converted

    def keep(self, kept: pd.DataFrame, reason: str) -> None:
        self.read.loc[self.table.index.difference(kept.index), "reason"] = reason
        self.table = kept


def read_cells(
    blocks: Sequence[Block], settings: Settings, notes: list[str], findings: list[Finding]
) -> CellTable:
    cells = _as_read(blocks, settings, notes)
    cells.keep(_until(cells.table, settings.data.extracted), "after extracted")
    cells.keep(cells.table[~cells.table["prior"]], PRIOR)
    cells.keep(_from_start(cells.table, settings.data.start, cells.length), BEFORE_START)
    cells.keep(_without_padding(blocks, cells.table, cells.length, notes), "a zero in the future")
    if cells.table["measure"].isin(VOLUMES).all():
        raise InputError(f"{blocks[0].name}: no triangle has a figure in the data's window.")
    cells.keep(_without_projections(blocks, cells.table, cells.length, notes), "a projection")
    table = cells.table
    developing = table[~table["measure"].isin(VOLUMES)]
    cells.step, phase = _grid(blocks, table[~table["undated"]], cells.length)
    cells.cumulative = settle_cumulation(blocks, table[~table["dash"]], findings)
    cells.read["cumulative"] = np.array(cells.cumulative)[cells.read["block"]]
    cells.table = table.assign(
        valued=table["valued"].mask(
            table["undated"], table["first"] + (phase - table["first"]) % cells.step
        ),
        cumulative=cells.read["cumulative"],
    ).sort_values([*repeats.CELL, "block", "at"])
    within = cells.table["first"].between(developing["first"].min(), developing["first"].max())
    cells.keep(cells.table[within], "no triangle has this accident period")
    for key in ("part", "segment"):
        cells.keep(
            repeats.without_total(cells.table, key, findings), f"the total of the other {key}s"
        )
    has_triangle = cells.table["segment"].isin(developing["segment"].unique())
    cells.keep(cells.table[has_triangle], "no triangle has this segment")
    cells.keep(_without_gaps(cells.table), "a dash after a cumulative amount")
    cells.keep(repeats.without_copies(cells.table), "repeated in another table")
    cells.table = with_zeros(
        blocks, repeats.added_up(blocks, cells.table, notes), cells.step, findings
    )
    cells.table = cells.table.sort_values(repeats.CELL, ignore_index=True)
    require_consistent(cells.table, blocks, notes, findings)
    return cells


def _as_read(blocks: Sequence[Block], settings: Settings, notes: list[str]) -> CellTable:
    currencies = Currencies("triangles", None, settings.data.rates)
    parts, lengths = [], []
    for at, (amounts, rates) in enumerate(read_amounts(blocks, currencies)):
        part, length = _block_cells(blocks[at], amounts, settings, notes)
        parts.append(part.assign(block=at, amount=part["written"] * rates[part["at"]]))
        lengths.append(length)
        if length != lengths[0]:
            raise InputError(
                f"{blocks[0].name} and {blocks[at].name} have accident periods of different "
                "lengths. Give premium or exposure by other periods under [exposure]."
            )
    notes += currencies.settle()
    table = pd.concat(parts, ignore_index=True)
    table["segment"] = segments_of(blocks, table)
    units = settle_units(blocks, table)
    converted = table["amount"] * np.array(units)[table["block"]]
    table["amount"] = converted.round(6).mask(converted == table["written"], table["written"])
    read, currency = table.assign(reason=""), currencies.of_results
    return CellTable(blocks, table, read, lengths[0], units=units, currency=currency)


def _block_cells(
    block: Block, amounts: Floats, settings: Settings, notes: list[str]
) -> tuple[pd.DataFrame, int]:
    table, texts = block.table, block.texts()
    priors = {label for label in set(block.texts(table.origin_column)) if is_prior(label)}
    prior_rows = [row for row in table.rows if table.view.cells[row, table.origin_column] in priors]
    prior, filled = np.isin(block.rows, prior_rows), ~np.isnan(amounts)
    own = block.only(np.setdiff1d(table.rows, prior_rows).tolist()) if priors else block
    # The prior origins have no ages. Their cells only keep their order, to give the latest.
    first, valued = np.full(len(texts), -(10**6)), np.arange(len(texts)) - 10**6
    first[~prior], length = origin_months(own, settings)
    valued[~prior] = first[~prior]
    if table.dated and filled[~prior].any():
        moved = filled & (amounts != 0) if (amounts[filled] != 0).any() else filled
        valued[~prior], note = valuation_months(own, first[~prior], length, moved[~prior], settings)
        if note and (note := f"{block.name}: {note}.") not in notes:
            notes.append(note)
        # A fiscal year may go by the year in which it begins, as the title's date then shows.
        is_fiscal = length == 12 != settings.valuation.year_end_month
        is_bare = all(period_text(x).isdigit() for x in set(own.texts(table.origin_column)))
        if is_fiscal and is_bare and titled_month(block) == valued[moved].max() + 12:
            first, valued = first + 12, valued + 12
            notes.append(f"{block.name}: by the title's date, years go by their beginning.")
    # With valuations across, the cells before an origin begins may hold zeros.
    early = filled & (valued < first)
    if len(wrong := np.flatnonzero(early & (amounts != 0))):
        raise InputError(
            f"{block.place(int(wrong[0]))}: {texts[wrong[0]]!r} is valued before its accident "
            "period begins. Check the row, and `ages` under [triangles]."
        )
    known = valued[filled & ~prior] if filled[~prior].any() else np.array([-1])
    for at in np.flatnonzero(~filled & (known.min() <= valued) & (valued <= known.max())):
        if texts[at].casefold() in _NOT_AVAILABLE and valued[at] >= first[at] and table.dated:
            raise not_an_amount(block, int(at))
    labels = [block.texts(at) for at in repeats.part_columns(block)]
    columns = {
        "at": np.arange(len(texts)),
        "part": ["|".join(each).casefold() for each in zip(*labels, strict=True)] if labels else "",
        "measure": block.measure,
        "first": first,
        "valued": valued,
        "written": amounts,
        "dash": np.isin(texts, _DASHES),
        "undated": not table.dated,
        "prior": prior,
    }
    return pd.DataFrame(columns)[filled & ~early], length


def _from_start(table: pd.DataFrame, start: date | None, length: int) -> pd.DataFrame:
    if start is None:
        return table
    return table[table["first"] + length > np.datetime64(start, "M").astype(int)]


def _until(table: pd.DataFrame, extracted: date | None) -> pd.DataFrame:
    if extracted is None:
        return table
    after = (np.datetime64(extracted) + 1).astype("datetime64[M]").astype(int)
    return table[table["valued"] < after]


def _without_padding(
    blocks: Sequence[Block], table: pd.DataFrame, length: int, notes: list[str]
) -> pd.DataFrame:
    """Leave out the zeros or dashes that fill the future half of a rectangle."""
    developing = table[~table["measure"].isin(VOLUMES)]
    used = developing[developing["amount"] != 0]
    if used.empty:
        return table
    age = developing["valued"] - developing["first"]
    youngest = developing["first"] == developing["first"].max()
    if age[youngest].max() < age.max():
        return table
    first_seen = developing.loc[youngest, "valued"].min()
    last = max(used["valued"].max(), first_seen)
    # Increments that have run off, and origins without business, also end in zeros.
    if last >= developing["first"].max() + length and not _drop_to_zero(developing, last):
        return table
    future = ~table["undated"] & (table["valued"] > last)
    if future.any():
        name = blocks[table.loc[future, "block"].iloc[0]].name
        notes.append(f"{name}: the {future.sum():,} zeros after the last diagonal count as blank.")
    return table[~future]


def usual_month(table: pd.DataFrame, length: int) -> int:
    """The last diagonal or, in a square that is filled in, the one that ends its accidents."""
    age, newest = table["valued"] - table["first"], table["first"].max()
    last = int(table["valued"].max())
    if table["first"].nunique() < 2 or age[table["first"] == newest].max() < age.max():
        return last
    begun = table.loc[table["valued"] >= newest, "valued"]
    return int(begun[begun < newest + length].max()) if begun.min() < newest + length else last


def _without_projections(
    blocks: Sequence[Block], table: pd.DataFrame, length: int, notes: list[str]
) -> pd.DataFrame:
    """The lower half of a square is no outcome to test against, if its titles say so."""
    for at, own in table[~table["measure"].isin(VOLUMES)].groupby("block"):
        block, last = blocks[at], usual_month(own, length)
        said = re.search(r"(?i)projected|forecast", " ".join(block.lines))
        if len(later := own.index[own["valued"] > last]) and (said or titled_month(block) == last):
            notes.append(f"{block.name}: did not use {len(later):,} cells that are projections.")
            table = table.drop(later)
    return table


def _drop_to_zero(table: pd.DataFrame, last: int) -> bool:
    """Whether most origins that go on after the diagonal `last` have a figure on it."""
    rows = table.groupby(["measure", "segment", "first"])
    going_on = (rows["valued"].transform("max") > last) & (rows["amount"].transform("max") > 0)
    return bool((table.loc[going_on & (table["valued"] == last), "amount"] != 0).mean() > 0.8)


def _grid(blocks: Sequence[Block], table: pd.DataFrame, length: int) -> tuple[int, int]:
    """The months between valuations, and the remainder that each valuation's month leaves."""
    cells = table.drop_duplicates(["first", "valued"]).sort_values(["first", "valued"])
    gaps = cells.groupby("first")["valued"].diff().dropna().to_numpy(dtype=np.int64)
    step = min(usual(gaps), length) if len(gaps) else length
    # Of ages such as 12, 24 and 30, the last is the odd one.
    if len(gaps) and (gaps == step).sum() == (gaps == gaps[0]).sum():
        step = min(int(gaps[0]), length)
    step = step if step in GRAINS else length
    phase = usual(cells["valued"].to_numpy() % step)
    off = table[table["valued"] % step != phase]
    if len(off):
        block, at = blocks[off["block"].iloc[0]], int(off["at"].iloc[0])
        raise InputError(
            f"{block.place_of_when(at)}: {block.whens()[at]!r} is off the grid, on which "
            f"valuations lie {step} months apart. Mend it or, to leave out a last diagonal that "
            "is cut short, set extracted under [data]."
        )
    return step, phase


def _without_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """A dash is zero, but after a cumulative amount it can only mean unknown."""
    origin = [table[key] for key in ("block", "segment", "part", "first")]
    begun = (table["amount"] != 0).groupby(origin).cummax()
    running = table["cumulative"] & (table["measure"] != "case_reserve")
    return table[~(table["dash"] & running & begun)]
