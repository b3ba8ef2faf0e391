"""Decides whether amounts are cumulative or incremental, where nothing leaves a doubt."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.words import VOLUMES, cumulative_in

_FEWEST_STEPS = 6
_NAMES = {True: "cumulative", False: "incremental"}


def settle_cumulation(
    blocks: Sequence[Block],
    cells: pd.DataFrame,
    stated: bool | None,
    notes: list[str],
    findings: list[Finding],
) -> list[bool]:
    """For each block. `cells` has `block`, `segment`, `first`, `valued` and `amount`.

    The setting counts first, then the title, the block's own figures, and the other measures in
    its table. A case reserve is always the amount outstanding.
    """
    flowing = [at for at, b in enumerate(blocks) if b.measure not in ("case_reserve", *VOLUMES)]
    shown = {at: _shown(cells[cells["block"] == at]) for at in flowing}
    said = {at: _titled(blocks[at]) if stated is None else stated for at in flowing}
    own = {at: shown[at] if said[at] is None else said[at] for at in flowing}
    settled = []
    for at, block in enumerate(blocks):
        beside = {own[o] for o in flowing if _same_table(blocks[o], block)} - {None}
        verdict = own.get(at)
        verdict = beside.pop() if verdict is None and len(beside) == 1 else verdict
        if at not in flowing:
            settled.append(block.measure == "case_reserve" or verdict is not False)
            continue
        if verdict is None:
            raise InputError(
                f"{block.grid.name}: neither a title nor the figures show beyond doubt whether "
                f"{block.measure} is cumulative. Set cumulative = true or false under [triangles]."
            )
        if stated is None:
            notes.append(f"{block.grid.name}: {block.measure} is {_NAMES[verdict]}.")
        if shown[at] not in (None, verdict):
            message = (
                f"{block.grid.name}: {block.measure} is read as {_NAMES[verdict]}, as stated, but "
                f"its figures look {_NAMES[not verdict]}. Check `cumulative` under [triangles]."
            )
            findings.append(Finding(check="triangles_are_consistent", message=message))
        settled.append(verdict)
    return settled


def _same_table(one: Block, other: Block) -> bool:
    return one.grid is other.grid and one.header_row == other.header_row


def _titled(block: Block) -> bool | None:
    return next((said for said in map(cumulative_in, block.titles) if said is not None), None)


def _shown(cells: pd.DataFrame) -> bool | None:
    """Cumulative rows keep their level and flatten out; increments fall far below their peak."""
    cells = cells.sort_values(["segment", "first", "valued"])
    rows = cells.groupby(["segment", "first"], dropna=False)["amount"]
    steps = rows.diff().dropna()
    if (steps != 0).sum() < _FEWEST_STEPS:
        return None
    size = rows.transform("size")
    longer = cells[size >= max(3, size.max() // 2)]
    long_rows = longer.groupby(["segment", "first"], dropna=False)["amount"]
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
