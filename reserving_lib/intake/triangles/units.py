"""Brings the amounts of all tables to units of one currency, on one basis."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding
from reserving_lib.intake.currencies import Currencies
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.formats.workbook import UNCALCULATED
from reserving_lib.intake.triangles.blocks import Block
from reserving_lib.intake.triangles.tables import BLANKS
from reserving_lib.intake.triangles.words import MONEY, VOLUMES
from reserving_lib.intake.values.amounts import ParsedAmounts, parse_amounts
from reserving_lib.intake.values.units import unit_in

ALIKE = 20  # paid, incurred and premium of one book are within this factor of each other
ABSURD = 200  # and are never this far apart


def on_one_basis(blocks: Sequence[Block], notes: list[str], findings: list[Finding]) -> list[Block]:
    """Those of the chosen basis, and those that name none."""
    claims = [block for block in blocks if block.measure in MONEY and block.measure not in VOLUMES]
    named = {block.basis: block for block in claims if block.basis}
    basis: str | None = blocks[0].source.basis
    if not basis and len(named.keys() - {"ceded"}) > 1:
        raise Doubt(
            f"{named['net'].name} has net {named['net'].measure} and {named['gross'].name} gross "
            f'{named["gross"].measure}. A run takes one basis: set basis = "gross" or "net" under '
            "[triangles], and the other is left out.",
            Answer(("basis",), "gross", "gross | net"),
        )
    if not basis and claims and all(block.basis == "ceded" for block in claims):
        raise InputError(
            f"{claims[0].name}: the word 'ceded' leaves in doubt whether these are the claims to "
            'reserve. If they are, set basis = "ceded" under [triangles].'
        )
    basis = basis or min(named.keys() - {"ceded"}, default=None)
    kept = []
    for block in blocks:
        alike = [other.basis for other in blocks if other.measure == block.measure]
        wanted = basis or ("gross" if "gross" in alike else "net")
        is_other = block.basis not in (None, wanted)
        if is_other and (
            (block.measure in MONEY and block.measure not in VOLUMES) or wanted in alike
        ):
            notes.append(f"{block.name}: did not use {block.basis} {block.measure}.")
            continue
        if is_other and block.measure == "premium":
            message = f"{block.name}: the premium is {block.basis}, and the claims are not."
            findings.append(Finding(check="triangles_are_consistent", message=message))
        kept.append(block)
    return kept


def read_amounts(blocks: Sequence[Block], currencies: Currencies) -> list[tuple[Floats, Floats]]:
    """Each block's amounts as written, and the rates of their currencies."""
    parsed: dict[str, ParsedAmounts] = {}
    names = [f"{block.measure}, table {at}" for at, block in enumerate(blocks, 1)]
    for grid in dict.fromkeys(block.table.view.grid for block in blocks):
        own = {
            name: pa.array(block.texts(), pa.large_string())
            for name, block in zip(names, blocks, strict=True)
            if block.table.view.grid is grid
        }
        try:
            parsed |= parse_amounts(own, grid.name, blocks[0].source.decimal, False)
        except InputError as error:
            # Commas part the fields where a point marks decimals, semicolons where a comma does.
            mark, thousands = {",": (".", ","), ";": (",", ".")}.get(grid.delimiter, ("", ""))
            written = {text for column in own.values() for text in column.to_pylist()}
            if (
                not mark
                or any(mark in text for text in written)
                or "ambiguous" not in str(error)
                or sum(thousands in text for text in written) < 10
            ):
                raise Doubt(str(error), Answer(("decimal",), ".", '"." or ","')) from None
            parsed |= parse_amounts(own, grid.name, mark, False)
    found = []
    for name, block in zip(names, blocks, strict=True):
        amounts, texts = parsed[name].values.to_numpy(zero_copy_only=False), block.texts()
        for at in np.flatnonzero(np.isnan(amounts)):
            if texts[at].casefold() not in BLANKS:
                raise not_an_amount(block, int(at))
        rates: Floats | float = 1.0
        if block.measure in MONEY:
            titles = (block.stated("currency") or "", *block.clauses)
            rates = currencies.rate(
                [block.name], titles, "", ~np.isnan(amounts), parsed[name].currencies, None
            )
        found.append((amounts, np.broadcast_to(rates, amounts.shape)))
    return found


def not_an_amount(block: Block, at: int) -> InputError:
    text = block.texts()[at]
    if text == UNCALCULATED:
        return InputError(
            f"{block.place(at)} holds a formula that no spreadsheet has calculated. Open the "
            "workbook, recalculate and save it, or have the script write values."
        )
    return InputError(
        f"{block.place(at)}: {text[:60]!r} is not an amount. Give a number, or leave the cell "
        "blank if it is unknown."
    )


def settle_units(blocks: Sequence[Block], table: pd.DataFrame) -> list[float]:
    """Each block's: by the setting, the titles, or its size beside a table that states one."""
    money = table[table["measure"].isin(MONEY) & (table["amount"] != 0)]
    sizes = money["amount"].abs().groupby(money["block"]).max().to_dict()
    segments = money.groupby("block")["segment"].agg(set).to_dict() if len(sizes) > 1 else {}
    said = {at: _titled_unit(blocks[at]) for at in sizes}
    units = {at: unit for at, unit in said.items() if unit}
    scaled = [at for at in units if units[at] != 1]
    for at in (at for at in sizes if at not in units):
        fitting = (
            {1.0}
            if not scaled
            else {
                unit
                for other in scaled
                for unit in (1.0, units[other])
                if segments[at] & segments[other]
                and 1 / ALIKE < sizes[at] * unit / (sizes[other] * units[other]) < ALIKE
            }
        )
        if len(fitting) != 1:
            raise _unit_doubt(
                blocks[at],
                f"says no unit, but {blocks[scaled[0]].name} is in {units[scaled[0]]:,.10g}s",
            )
        units[at] = fitting.pop()
    for small, large in ((a, b) for a in sizes for b in sizes if a != b):
        one, other = blocks[small], blocks[large]
        ratio = sizes[large] * units[large] / (sizes[small] * units[small])
        apart = one.table.name != other.table.name or units[small] != units[large]
        are_alike = one.measure not in (other.measure, "case_reserve")
        if ratio > ABSURD and apart and are_alike and segments[small] & segments[large]:
            if not one.stated("unit"):
                raise _unit_doubt(one, f"is {ratio:,.0f} times smaller than {other.name}")
            if not other.stated("unit") and units[large] != 1:
                raise _unit_doubt(other, f"is {ratio:,.0f} times larger than {one.name}")
    return [units.get(at, 1.0) for at in range(len(blocks))]


def _titled_unit(block: Block) -> float | None:
    if stated := block.stated("unit"):
        return float(stated)
    unit = next(filter(None, map(unit_in, block.clauses)), None)
    if unit and block.table.view.grid.shows_scaled:
        raise _unit_doubt(
            block, f"is titled in {unit:,.10g}s, but a number format may only show it so"
        )
    return unit


def _unit_doubt(block: Block, problem: str) -> Doubt:
    return Doubt(
        f"{block.name}: the {block.measure} {problem}. Under [triangles], say what 1 in its cells "
        f'is worth, as in unit = {{ "{block.key}" = 1000 }} or 1.',
        Answer(("unit", block.key), 1, "1000 for thousands, or 1"),
    )
