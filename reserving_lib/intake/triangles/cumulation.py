"""Decides whether amounts are cumulative or incremental, where nothing leaves a doubt."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from reserving_lib.domain.facts import Finding
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.words import VOLUMES, cumulative_in

_FEWEST_STEPS = 6
NAMES = {True: "cumulative", False: "incremental"}


def settle_cumulation(
    blocks: Sequence[Block], cells: pd.DataFrame, findings: list[Finding]
) -> list[bool]:
    """For each block. `cells` has `block`, `segment`, `part`, `first`, `valued` and `amount`.

    The setting counts first, then the title, the block's own figures, the other measures in its
    table, and the text around it. A case reserve is always the amount outstanding.
    """
    flowing = [at for at, b in enumerate(blocks) if b.measure not in ("case_reserve", *VOLUMES)]
    shown = {at: _shown(cells[cells["block"] == at]) for at in flowing}
    own = {
        at: _first(
            [
                blocks[at].stated("cumulative"),
                *map(cumulative_in, blocks[at].titles),
                cumulative_in(blocks[at].table.view.grid.sheet or blocks[at].names[-1]),
                shown[at],
            ]
        )
        for at in flowing
    }
    settled = []
    for at, block in enumerate(blocks):
        beside = {own[o] for o in flowing if blocks[o].table.name == block.table.name} - {None}
        verdict = _first([own.get(at), *(beside if len(beside) == 1 else ())])
        if at not in flowing:
            settled.append(block.measure == "case_reserve" or verdict is not False)
            continue
        verdict = _first([verdict, *map(cumulative_in, block.clauses)])
        if verdict is None:
            raise Doubt(
                f"{block.name}: neither a title nor the figures show beyond doubt whether "
                f"{block.measure} is cumulative. Set cumulative = true or false under [triangles].",
                Answer(("cumulative",), True, "true, or false for increments"),
            )
        if verdict and shown[at] is False and block.stated("cumulative") is None:
            raise Doubt(
                f"{block.name}: {block.measure} seems to be titled as cumulative, but its figures "
                "fall away like increments. Set cumulative = true or false under [triangles].",
                Answer(("cumulative",), False, "true, or false for increments"),
            )
        if shown[at] not in (None, verdict):
            message = (
                f"{block.name}: {block.measure} is read as {NAMES[verdict]}, as stated, but "
                f"its figures look {NAMES[not verdict]}. Check `cumulative` under [triangles]."
            )
            findings.append(Finding(check="triangles_are_consistent", message=message))
        settled.append(verdict)
    return settled


def _first(verdicts: Sequence[bool | None]) -> bool | None:
    return next((verdict for verdict in verdicts if verdict is not None), None)


def _shown(cells: pd.DataFrame) -> bool | None:
    """Cumulative rows keep their level and flatten out; increments fall far below their peak."""
    key = ["segment", "part", "first", "valued"]
    cells = cells.drop_duplicates(key).sort_values(key)
    rows = cells.groupby(["segment", "part", "first"], dropna=False)["amount"]
    steps = rows.diff().dropna()
    if (steps != 0).sum() < _FEWEST_STEPS:
        return None
    size = rows.transform("size")
    longer = cells[size >= max(3, size.max() // 2)]
    long_rows = longer.groupby(["segment", "part", "first"], dropna=False)["amount"]
    peak = long_rows.max()
    if not (peak > 0).any():
        return None
    kept = float(np.median((long_rows.last() / peak)[peak > 0]))
    if kept <= 0.4:
        return False
    growth = (long_rows.diff() / long_rows.transform("max").where(lambda top: top > 0)).dropna()
    falls, rises = -growth.clip(upper=0).sum(), growth.clip(lower=0).sum()
    # In their first two years, increments too may rise throughout.
    reach = (cells["valued"] - cells["first"]).max() + 1
    steady = falls <= 0.2 * rises or growth.abs().median() <= 0.05
    return True if kept >= 0.7 and steady and reach > 24 else None


def with_zeros(
    blocks: Sequence[Block], table: pd.DataFrame, step: int, findings: list[Finding]
) -> pd.DataFrame:
    """The increments that were not written because they are zero, as in a sum of payments.

    That is so where `missing` says it, in a pivot table, and where a long table has no row for
    them and none that is blank or zero either. They lie between its first and last valuation.
    """
    flows = table[~table["cumulative"] & ~table["measure"].isin(VOLUMES)]
    zeros = []
    for number, cells in flows.groupby("block"):
        block, same = blocks[number], flows[flows["measure"] == blocks[number].measure]
        origins = (
            cells.drop_duplicates(["segment", "first"]).drop(columns="valued").assign(amount=0.0)
        )
        dates = pd.DataFrame(
            {"valued": np.arange(same["valued"].min(), flows["valued"].max() + 1, step)}
        )
        every = origins.merge(dates, how="cross")
        ages = every["valued"] - every["first"]
        every = every[ages.between(0, (same["valued"] - same["first"]).max())]
        key = ["segment", "first", "valued"]
        absent = every[
            ~pd.MultiIndex.from_frame(every[key]).isin(pd.MultiIndex.from_frame(same[key]))
        ]
        stated = block.stated("missing")
        if absent.empty or stated == "unknown":
            continue
        is_zero = stated == "zero" or _writes_no_zeros(block, blocks, flows)
        zeros += [absent] * is_zero
        if not stated:
            taken = "count as zero" if is_zero else "are taken as unknown, and estimated"
            message = (
                f"{block.name}: {len(absent):,} increments of {block.measure} are not given, and "
                f'{taken}. To be sure, set missing = "zero" or "unknown" under [triangles].'
            )
            findings.append(Finding(check="triangles_are_consistent", message=message))
    return pd.concat([table, *zeros], ignore_index=True).drop_duplicates(
        ["measure", "segment", "first", "valued"]
    )


def _writes_no_zeros(block: Block, blocks: Sequence[Block], flows: pd.DataFrame) -> bool:
    if block.table.when_column is None:
        return any(re.search(r"(?i)\bsum of|\brow labels", line) for line in block.titles)
    beside = [at for at, other in enumerate(blocks) if other.table.name == block.table.name]
    cells = flows[flows["block"].isin(beside)]
    moved = (cells["amount"] != 0).groupby([cells[k] for k in ("segment", "first", "valued")]).any()
    return bool(moved.all()) and all(block.texts())
