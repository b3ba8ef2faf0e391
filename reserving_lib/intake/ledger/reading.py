"""Finds the amounts of one file, and the columns that say what they are."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.settings import Settings, Source
from reserving_lib.intake.currencies import Currencies, currency_column
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.formats.sheet import Sheet
from reserving_lib.intake.headers import MONEY, normalise
from reserving_lib.intake.layouts import Columns
from reserving_lib.intake.ledger.columns import MEASURE_OF, AmountColumns
from reserving_lib.intake.ledger.entries import Entries, apply_types, convert, numbers_of, streams
from reserving_lib.intake.ledger.types import SOURCE, TypeReader
from reserving_lib.intake.ledger.voids import void_days
from reserving_lib.intake.values.amounts import ParsedAmounts, holds_amounts, parse_amounts
from reserving_lib.intake.values.cells import as_text, is_text, mask
from reserving_lib.intake.values.labels import read_statuses
from reserving_lib.intake.values.type_words import of_a_payment, type_meaning
from reserving_lib.intake.values.units import unit_in
from reserving_lib.intake.values.words import label, words_of


def is_payment_status(header: str, column: pa.Array, source: Source) -> bool:
    """Whether a bare "status" beside a payment is the payment's, not the claim's."""
    if "status" in source.columns or source.statuses or "claim" in normalise(header):
        return False
    values = as_text(pc.unique(column))
    statuses = read_statuses(values, {})[0].to_pylist()
    words = [words_of(value) for value in values.to_pylist()]
    shared = ("completed", "complete", "pending", "settled", "outstanding", "declined", "denied")
    if any(status and word not in shared for status, word in zip(statuses, words, strict=True)):
        return False
    return any(of_a_payment(word) or "void" in (type_meaning(word) or ()) for word in words)


def marks_of(sheet: Sheet, columns: Columns, raw: Mapping[int, pa.Array]) -> dict[str, pa.Array]:
    positions = (raw.keys() & {*columns.marks, *columns.watched}) - set(columns.roles.values())
    return {sheet.header[at].strip(): raw[at] for at in sorted(positions)}


@dataclass(frozen=True, eq=False)
class FileAmounts:
    sheet: Sheet
    kind: str
    columns: Columns
    raw: Mapping[int, pa.Array]
    settings: Settings

    def parse(self) -> tuple[dict[str, ParsedAmounts], dict[str, int]]:
        """The columns that hold money, and their positions, by header."""
        source = self.settings.sources[self.kind]
        stated = set(map(normalise, source.amounts))
        measures = {*self.columns.roles, "other"}
        positions = {self._name(at): at for role, at in self.columns.roles.items() if role in MONEY}
        for at in self.columns.amounts:
            name, found = self._name(at), label(self._name(at))
            if normalise(name) in stated or (
                found and found.measure in measures and holds_amounts(self.raw[at])
            ):
                positions[name if positions.get(name, at) == at else f"{name} ({at + 1})"] = at
        positions = dict(sorted(positions.items(), key=lambda item: item[1]))
        cells = {name: self.raw[at] for name, at in positions.items()}
        return parse_amounts(cells, self.sheet.name, source.decimal, one_currency=False), positions

    def _name(self, at: int) -> str:
        return self.sheet.header[at].strip()

    def read(
        self,
        parsed: Mapping[str, ParsedAmounts],
        values: Mapping[str, pa.Array],
        currencies: Currencies,
        by_claim: tuple[str, pa.Array] | None,
        several: bool,
    ) -> Entries:
        """`by_claim` is each row's currency as the claims give it; `several`, whether there are
        other files of this kind."""
        source, roles, name = self.settings.sources[self.kind], self.columns.roles, self.sheet.name
        numbers = {header: np.nan_to_num(numbers_of(column)) for header, column in parsed.items()}
        stated = {normalise(header): meaning for header, meaning in source.amounts.items()}
        meanings = AmountColumns(
            name,
            self.kind,
            numbers,
            {role: self._name(roles[role]) for role in MONEY if role in roles},
            len(source.columns.get("paid", ())) == 1,
            "payment_date" in roles,
            {header: stated[normalise(header)] for header in parsed if normalise(header) in stated},
        ).resolve()
        marks = marks_of(self.sheet, self.columns, self.raw)
        self._refuse_unit_column(marks)
        header = currency_column(marks)
        currency = (header, marks.pop(header)) if header else by_claim
        entries = convert(
            self.sheet, self.kind, parsed, meanings, currency, currencies, self.settings
        )
        if several and SOURCE not in source.ignore:
            marks[SOURCE] = pa.repeat(pa.scalar(self.sheet.title), entries.rows)
        marks = {h: column for h, column in marks.items() if h not in parsed or h in source.types}
        written = sum(
            (
                numbers[h]
                for h, m in meanings.items()
                if MEASURE_OF.get(m) == "paid" and "included" not in m
            ),
            np.zeros(entries.rows),
        )
        data = self.settings.data
        types = TypeReader(
            name,
            self.kind,
            written,
            values.get("claim_id"),
            values.get("payment_date"),
            source.types,
            not data.expenses or data.recoveries == "gross",
        ).read(marks)
        voided_on = None
        if (at := roles.get("payment_date")) is not None and types:
            voided_on = void_days(
                marks, {self._name(at): self.raw[at]}, name, self.kind, self.settings
            )
        apply_types(entries, types, written, voided_on, name, self.kind)
        entries.stream = streams([self.raw[at] for at in self.columns.parts], types)
        return entries

    def _refuse_unit_column(self, marks: Mapping[str, pa.Array]) -> None:
        for header, column in marks.items():
            if (
                re.search(r"\b(units?|scale)$", words_of(header))
                and not self.settings.sources[self.kind].unit
            ):
                for value in as_text(pc.unique(column)).to_pylist():
                    if unit := unit_in(value):
                        raise Doubt(
                            f"{self.sheet.name}: {header!r} has the value {value!r}. If that "
                            f"holds for all the amounts, set unit = {unit:g} under [{self.kind}]; "
                            f"if for none, unit = 1.",
                            Answer(("unit",), unit),
                        )


def not_available(column: pa.Array) -> np.ndarray:
    """Cells that say "n/a", which is neither a blank nor an amount."""
    if not is_text(column):
        return np.zeros(len(column), dtype=bool)
    return mask(pc.is_in(column, pa.array(["n/a", "N/A"], column.type)))
