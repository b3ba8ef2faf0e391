"""One file's amounts by what they are: payments, expenses, recoveries, reserves, or none."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.facts import Meaning
from reserving_lib.domain.settings import Settings
from reserving_lib.intake.currencies import Currencies
from reserving_lib.intake.formats.sheet import Sheet
from reserving_lib.intake.ledger.columns import MEASURE_OF
from reserving_lib.intake.ledger.types import Types, described
from reserving_lib.intake.values.amounts import ParsedAmounts
from reserving_lib.intake.values.cells import as_text, mask
from reserving_lib.intake.values.units import unit_in
from reserving_lib.intake.values.words import component

Amounts = dict[str, Floats]  # by meaning; NaN where a row has none


@dataclass
class Entries:
    rows: int
    amounts: Amounts
    written: float  # the sum of the columns of payments, as they stand
    converted: float  # the same in units, and in one currency
    moves: Bools | None = None  # rows that change a reserve, rather than set it
    stream: pa.Array | None = None  # the claimant, cover or kind of cost within a claim
    voided_on: pa.Array | None = None  # of payments that count until they are voided
    typed_reserves: str | None = None  # the header of the types that mark rows of reserves
    columns: dict[str, str] = field(default_factory=dict)  # header -> meaning
    meanings: list[Meaning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unit: float = 1.0


def plus(*columns: Floats | None) -> Floats | None:
    """The sum, which is blank only where all are."""
    given = [column for column in columns if column is not None]
    return (
        reduce(lambda a, b: np.where(np.isnan(a), b, a + np.nan_to_num(b)), given)
        if given
        else None
    )


def add(amounts: Amounts, meaning: str, values: Floats) -> None:
    amounts[meaning] = values if (total := plus(amounts.get(meaning), values)) is None else total


def numbers_of(parsed: ParsedAmounts) -> Floats:
    return parsed.values.to_numpy(zero_copy_only=False)


def convert(
    sheet: Sheet,
    kind: str,
    parsed: Mapping[str, ParsedAmounts],
    columns: dict[str, str],
    currency: tuple[str, pa.Array] | None,
    currencies: Currencies,
    settings: Settings,
) -> Entries:
    """The used columns in units and in one currency, added up by meaning."""
    used = {header: meaning for header, meaning in columns.items() if meaning != "ignore"}
    entries = Entries(len(next(iter(parsed.values())).values), {}, 0.0, 0.0, columns=columns)
    # A unit in one header holds for the file's other amounts too.
    shared = next(filter(None, map(unit_in, (*used, *columns, sheet.titles))), 1.0)
    for header, meaning in columns.items():
        values = numbers_of(parsed[header])
        total, filled = float(np.nansum(values)), np.nan_to_num(values) != 0
        entries.meanings.append(
            Meaning(
                input=kind,
                column=header,
                value=None,
                meaning=(meaning,),
                rows=int(filled.sum()),
                amount=round(total, 2),
            )
        )
        if meaning == "ignore":
            continue
        unit = settings.sources[kind].unit or unit_in(header) or shared
        names, titles = (sheet.name, sheet.title), (sheet.titles, sheet.title)
        rate = unit * currencies.rate(
            names, titles, header, filled, parsed[header].currencies, currency
        )
        values = values if np.all(rate == 1) else (values * rate).round(6)
        if MEASURE_OF[meaning] == "paid" and not meaning.startswith("included"):
            entries.written += total
            entries.converted += float(np.nansum(values))
        entries.unit = entries.unit if unit == 1 else unit
        add(entries.amounts, meaning, values)
    if (credits := entries.amounts.pop("credit", None)) is not None:
        add(entries.amounts, "payment", -credits if np.nansum(credits) > 0 else credits)
    if entries.unit != 1:
        entries.notes.append(
            f"{sheet.name}: amounts are multiplied by unit = {entries.unit:,.10g}."
        )
    if len(columns) > len({MEASURE_OF[meaning] for meaning in used.values()}):
        told = ", ".join(
            f"{h!r} {'is not needed' if m == 'ignore' else f'as {m}'}" for h, m in columns.items()
        )
        entries.notes.append(f"{sheet.name}: took {told}.")
    return entries


def apply_types(
    entries: Entries,
    columns: list[Types],
    written: Floats,
    voided_on: pa.Array | None,
    file: str,
    kind: str,
) -> None:
    """Moves each row's amounts to the meaning that its types give it."""
    if not columns:
        return

    def marked(meaning: str) -> Bools:
        return np.any([types.rows(meaning) for types in columns], axis=0)

    def move(source: str, rows: Bools, target: str) -> None:
        if source in amounts and rows.any():
            add(amounts, target, np.where(rows, amounts[source], np.nan))
            amounts[source] = np.where(rows, np.nan, amounts[source])

    for types in columns:
        counts, sums = (np.bincount(types.position, w, len(types.values)) for w in (None, written))
        entries.meanings += [
            Meaning(
                input=kind,
                column=types.header,
                value=value,
                meaning=meaning,
                rows=int(count),
                amount=round(float(total), 2),
            )
            for value, meaning, count, total in zip(
                types.values, types.meanings, counts, sums, strict=True
            )
        ]
        if told := described(types):
            entries.notes.append(f"{file}: took, in {types.header!r}, {told}.")
    amounts = entries.amounts
    reserve, recovery, expense = (
        marked("reserve") | marked("movement"),
        marked("recovery"),
        marked("expense"),
    )
    sign = _signs(columns, written, np.where(reserve, 2, recovery))
    void = marked("void")
    if voided_on is not None:
        later = void & ~reserve & ~marked("ignore") & mask(pc.is_valid(voided_on))
        entries.voided_on, void = pc.if_else(later, voided_on, None), void & ~later
    for name in ("payment", "expense", "recovery"):
        if name in amounts:
            amounts[name] = amounts[name] * sign
        move(name, void, "void")
        move(name, marked("ignore"), "ignore")
        move(name, reserve & (recovery | (name == "recovery")), "expected_recovery")
    move("payment", recovery, "recovery")
    for loss, own in (
        ("payment", "expense"),
        ("reserve", "expense_reserve"),
        ("incurred", "expense_incurred"),
    ):
        move(loss, expense, own)
    for name in ("reserve", "expense_reserve"):
        move(name, marked("ignore"), "ignored_reserve")
    for name in amounts.keys() & {"incurred", "expense_incurred", "net_incurred"}:
        amounts[name] = np.where(marked("ignore"), np.nan, amounts[name])
    has_column = "reserve" in amounts
    for name, target in (("payment", "reserve"), ("expense", "expense_reserve")):
        if name in amounts and (reserve & ~np.isnan(amounts[name])).any():
            if not has_column:
                add(amounts, target, np.where(reserve, amounts[name], np.nan))
                entries.typed_reserves = next(
                    t.header for t in columns if (t.rows("reserve") | t.rows("movement")).any()
                )
            move(name, reserve, "reserve_row")
    if "incurred" in amounts:  # on a loss run's row of recoveries, nothing is outstanding
        for name in ("reserve", "incurred"):
            if name in amounts:
                amounts[name] = np.where(recovery, np.nan, amounts[name])
    entries.moves = marked("movement") if entries.typed_reserves else None


def _signs(columns: list[Types], written: Floats, family: np.ndarray) -> Floats:
    """-1 on credits and reversals that are written with the same sign as what they undo."""
    sign = np.ones(len(written))
    # A debit or credit says it all.
    columns = [types for types in columns if types.gives_sides] or columns
    against = np.any([t.rows("credit") | t.rows("reversal") for t in columns], axis=0)
    for types in columns:
        for at, meaning in enumerate(types.meanings):
            for own in np.unique(family) if {"credit", "reversal"} & set(meaning) else ():
                rows = (types.position == at) & (family == own)
                usual = written[~against & (family == own)].sum() or 1.0
                sign[rows] = -1.0 if written[rows].sum() * usual > 0 else 1.0
    return sign


def streams(parts: list[pa.Array], columns: list[Types]) -> pa.Array | None:
    """Each row's claimant, cover and kind of cost, as one label."""
    labels = [as_text(part) for part in parts]
    for types in columns:
        names = [
            component(value).removeprefix("loss") or "expense" * ("expense" in meaning)
            for value, meaning in zip(types.values, types.meanings, strict=True)
        ]
        if any(names):
            labels.append(pa.array(names, pa.large_string()).take(types.position))
    separator = pa.scalar("/", pa.large_string())
    return pc.binary_join_element_wise(*labels, separator) if labels else None
