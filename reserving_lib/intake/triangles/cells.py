"""The cells of all blocks as one checked table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding
from reserving_lib.domain.periods import GRAINS
from reserving_lib.domain.settings import Settings
from reserving_lib.intake import limits
from reserving_lib.intake.amounts import parse_amounts
from reserving_lib.intake.headers import listed
from reserving_lib.intake.labels import read_feature
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.consistency import require_consistent, without_total
from reserving_lib.intake.triangles.cumulation import settle_cumulation
from reserving_lib.intake.triangles.timeline import origin_months, usual, valuation_months
from reserving_lib.intake.triangles.words import VOLUMES

_BLANKS = ("", "na", "nan", "null", "none")
_NOT_AVAILABLE = ("#n/a", "n/a")  # blank in the future, where formulas leave them
_DASHES = ("-", "--", "–", "—")
_KEY = ["segment", "first", "valued"]


@dataclass(frozen=True, eq=False)
class CellTable:
    """`table` has `block`, `at` (the cell's position in it), `segment`, `measure`, `first` and
    `valued` (months since 1970), `amount` and `cumulative`."""

    blocks: Sequence[Block]
    table: pd.DataFrame
    length: int  # months in an origin
    step: int  # months between valuations
    left_out: pd.DataFrame  # the `block` and `at` of the other cells, and the `reason`


def read_cells(
    blocks: Sequence[Block], settings: Settings, notes: list[str], findings: list[Finding]
) -> CellTable:
    parts, lengths = zip(
        *(_block_cells(at, blocks, settings, notes) for at in range(len(blocks))), strict=True
    )
    if len(set(lengths)) > 1:
        other = next(block for block, n in zip(blocks, lengths, strict=True) if n != lengths[0])
        raise InputError(
            f"{blocks[0].grid.name} and {other.grid.name} have accident periods of different "
            "lengths. Give premium or exposure by other periods under [exposure]."
        )
    table = pd.concat(parts, ignore_index=True)
    table["segment"] = _segments(table["segment"], blocks, settings)
    left_out: list[pd.DataFrame] = []

    def only(kept: pd.DataFrame, reason: str) -> pd.DataFrame:
        left_out.append(table.drop(kept.index)[["block", "at"]].assign(reason=reason))
        return kept

    table = only(_from_start(table, settings.data.start, lengths[0]), "accident before start")
    table = only(_until(table, settings.data.extracted), "after extracted")
    table = only(_without_padding(blocks, table, lengths[0], notes), "a zero in the future")
    dated = table[~table["undated"]]
    if dated["measure"].isin(VOLUMES).all():
        raise InputError(f"{blocks[0].grid.name}: no triangle has a figure in the data's window.")
    step, phase = _grid(blocks, dated, lengths[0])
    table["valued"] = table["valued"].mask(
        table["undated"], table["first"] + (phase - table["first"]) % step
    )
    table = only(_without_repeated_volumes(table), "premium or exposure repeated")
    _require_single(blocks, table)
    settled = settle_cumulation(
        blocks, table[~table["dash"]], settings.triangles.cumulative, notes, findings
    )
    table["cumulative"] = np.array(settled)[table["block"]]
    table = only(without_total(table, findings), "the total of the other segments")
    table = table.sort_values(["measure", *_KEY], ignore_index=True)
    table = only(_without_gaps(table), "a dash after a cumulative amount")
    cells = CellTable(blocks, table, lengths[0], step, pd.concat(left_out))
    require_consistent(cells.table, blocks, findings)
    return cells


def _block_cells(
    number: int, blocks: Sequence[Block], settings: Settings, notes: list[str]
) -> tuple[pd.DataFrame, int]:
    block = blocks[number]
    if not block.rows:
        raise InputError(f"{block.grid.name} holds no cells, only a header.")
    texts = block.texts()
    amounts = _amounts(block, texts, settings)
    first, length = origin_months(block, settings)
    filled, valued = ~np.isnan(amounts), first
    if not block.undated and filled.any():
        moved = filled & (amounts != 0) if (amounts[filled] != 0).any() else filled
        valued, note = valuation_months(block, first, length, moved, settings)
        if note and (note := f"{block.grid.name}: {note}.") not in notes:
            notes.append(note)
    # With valuations across, the cells before an origin begins may hold zeros.
    early = filled & (valued < first)
    if len(wrong := np.flatnonzero(early & (amounts != 0))):
        raise InputError(
            f"{block.place(int(wrong[0]))}: {texts[wrong[0]]!r} is valued before its accident "
            "period begins. Check the row, and `ages` under [triangles]."
        )
    for at in np.flatnonzero(~filled & (valued <= valued[filled].max(initial=-(10**6)))):
        if texts[at].casefold() in _NOT_AVAILABLE and valued[at] >= first[at]:
            raise _not_an_amount(block, int(at), texts[at])
    columns = {
        "block": number,
        "at": np.arange(len(texts)),
        "segment": block.segments(settings.valuation.segment) or "",
        "measure": block.measure,
        "first": first,
        "valued": valued,
        "amount": amounts,
        "dash": np.isin(texts, _DASHES),
        "undated": block.undated,
    }
    return pd.DataFrame(columns)[filled & ~early], length


def _amounts(block: Block, texts: list[str], settings: Settings) -> Floats:
    name = block.header[block.columns[0]] if block.when_column is not None else block.measure
    column = {name: pa.array(texts, pa.large_string())}
    parsed = parse_amounts(column, block.grid.name, settings.triangles.decimal)[name]
    amounts = parsed.values.to_numpy(zero_copy_only=False)
    for at in np.flatnonzero(np.isnan(amounts)):
        if texts[at].casefold() not in (*_BLANKS, *_NOT_AVAILABLE):
            raise _not_an_amount(block, int(at), texts[at])
    return amounts


def _not_an_amount(block: Block, at: int, text: str) -> InputError:
    return InputError(
        f"{block.place(at)}: {text[:60]!r} is not an amount. Give a number, or leave the cell "
        "blank if it is unknown."
    )


def _segments(labels: pd.Series, blocks: Sequence[Block], settings: Settings) -> pd.Series:
    split = [block.segment_column is not None for block in blocks]
    if any(split) and not all(split):
        raise InputError(
            f"{blocks[split.index(True)].grid.name} has a segment column and "
            f"{blocks[split.index(False)].grid.name} has none."
        )
    name = settings.valuation.segment or "segment"
    levels = read_feature(
        [pa.array(labels.tolist(), pa.large_string())], name, True, limits.SEGMENTS
    )
    return pd.Series(levels.fill_null("").to_pylist(), labels.index, dtype="str")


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
        name = blocks[table.loc[future, "block"].iloc[0]].grid.name
        notes.append(f"{name}: the {future.sum():,} zeros after the last diagonal count as blank.")
    return table[~future]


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


def _without_repeated_volumes(table: pd.DataFrame) -> pd.DataFrame:
    """Each sheet may repeat the premium beside its triangle."""
    repeated = table["measure"].isin(VOLUMES) & table.duplicated([*_KEY, "measure", "amount"])
    return table[~repeated | table.duplicated([*_KEY, "measure", "block"])]


def _require_single(blocks: Sequence[Block], table: pd.DataFrame) -> None:
    twice = table[table.duplicated([*_KEY, "measure"], keep=False)]
    if twice.empty:
        return
    pair = next(iter(twice.groupby([*_KEY, "measure"], sort=False)))[1]
    one, other = (blocks[row.block].place(row.at) for row in pair[:2].itertuples())
    block, at = blocks[pair["block"].iloc[0]], int(pair["at"].iloc[0])
    apart = f" If one of {listed(block.spare)} tells them apart, set it as the segment."
    if not block.spare:
        own = blocks[pair["block"].iloc[1]].grid
        kind = "sheet" if own.file == block.grid.file else "file"
        apart = f' If each {kind} is a segment, set segment = "{kind}".' * (own is not block.grid)
    raise InputError(
        f"{other} gives {block.measure} for {block.texts(block.origin_column)[at]} at "
        f"{block.whens()[at]} a second time; the first is {one}. Remove one." + apart
    )


def _without_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """A dash is zero, but after a cumulative amount it can only mean unknown."""
    begun = (table["amount"] != 0).groupby([table[k] for k in ("measure", *_KEY[:2])]).cummax()
    running = table["cumulative"] & (table["measure"] != "case_reserve")
    return table[~(table["dash"] & running & begun)].drop(columns=["dash", "undated"])
