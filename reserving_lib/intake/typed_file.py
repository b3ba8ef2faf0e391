"""Reads one file's cells as dates, amounts and labels, and notes the cells that fail."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.arrays import Bools, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding
from reserving_lib.domain.periods import Resolution
from reserving_lib.domain.settings import Settings
from reserving_lib.intake import headers
from reserving_lib.intake.data_rows import is_date
from reserving_lib.intake.formats.sheet import Sheet
from reserving_lib.intake.layouts import Columns
from reserving_lib.intake.values.amounts import parse_amounts
from reserving_lib.intake.values.cells import as_text, mask
from reserving_lib.intake.values.dates import parse_dates, without_placeholders
from reserving_lib.intake.values.labels import read_ids, read_statuses
from reserving_lib.intake.values.units import unit_in

VOLUMES = ("claim_count", "exposure", "premium")
REJECTS = pa.schema(
    {"file": pa.string(), "row": pa.int64()}
    | dict.fromkeys(("column", "value", "reason"), pa.string())
)


@dataclass
class TypedFile:
    sheet: Sheet
    kind: str
    rows: Ints
    raw: dict[int, pa.Array]
    columns: Columns
    settings: Settings
    values: dict[str, pa.Array] = field(default_factory=dict)  # by role
    spans: dict[str, Resolution | None] = field(default_factory=dict)
    rejects: list[pa.Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.dropped = np.zeros(len(self.rows), dtype=bool)
        self.payment_dropped = self.dropped.copy()  # the row's claim still counts

    def read(self) -> None:
        """Every role but the money, whose meaning needs the others."""
        source, roles, file = self.settings.sources[self.kind], self.columns.roles, self.sheet.name
        header = {role: self.sheet.header[at] for role, at in roles.items()}
        dated = {header[role]: self.raw[at] for role, at in roles.items() if is_date(role)}
        year_end = self.settings.valuation.year_end_month
        dates, self.notes = parse_dates(dated, file, source.date_format, year_end)
        counted = {header[role]: self.raw[at] for role, at in roles.items() if role in VOLUMES}
        volumes = parse_amounts(counted, file, source.decimal)
        for role, at in roles.items():
            unreadable = np.zeros(len(self.rows), dtype=bool)
            if is_date(role):
                parsed = dates[header[role]]
                values, unreadable, self.spans[role] = parsed.values, parsed.unreadable, parsed.span
                if self.kind in ("claims", "payments"):
                    values = without_placeholders(values)
            elif role in VOLUMES:
                values, unreadable = volumes[header[role]].values, volumes[header[role]].unreadable
                unit = source.unit or unit_in(header[role]) or unit_in(self.sheet.titles)
                if role == "premium" and unit:
                    values = pc.multiply(values, unit)
                    self.notes.append(f"{file}: premium is multiplied by unit = {unit:,.10g}.")
            elif role == "status":
                values, unknown = read_statuses(self.raw[at], source.statuses)
                if unknown and (self.kind == "payments" or "claim_id" in roles):
                    self._unknown_status(unknown)
            elif role in headers.MONEY:
                continue
            else:
                parts = [self.raw[key] for key in self.columns.key] if role == "claim_id" else []
                values = reduce(_joined, map(read_ids, [*parts, self.raw[at]]))
            self.values[role] = values
            self.fail(
                role, at, unreadable, f"not a possible {'date' if is_date(role) else 'amount'}"
            )
            if role in self.columns.required:
                self.fail(role, at, mask(pc.is_null(values)), f"{role} is missing")

    def fail(self, role: str, at: int, bad: Bools, reason: str) -> None:
        """Rejects the rows, or only their payments. Optional cells are only set aside."""
        first = np.flatnonzero(
            bad & ~self.dropped & (~self.payment_dropped | (role not in self.columns.payment_only))
        )
        if len(first) == 0:
            return
        file, header = self.sheet.name, self.sheet.header[at]
        text = pc.utf8_slice_codeunits(as_text(self.raw[at].take(first)), 0, 200)
        if (
            role in ("settlement_date", "case_reserve", "incurred", "valuation_date")
            and role not in self.columns.required
        ):
            place = f"{file}, row {self.rows[first[0]]}, column {header!r}"
            example = f"{place}, value {text[0].as_py()!r}: {reason}."
            filled = pc.sum(pc.not_equal(as_text(self.raw[at]), "")).as_py()
            if len(first) > max(3, self.settings.data.max_rejected * filled):
                raise InputError(
                    f"{len(first):,} cells cannot be read, like: {example} Mend them, check "
                    f'date_format and decimal, set {role} = "" under [{self.kind}.columns], or '
                    f"raise max_rejected."
                )
            message = (
                f"{len(first):,} cells count as blank, and their rows are kept, like: {example}"
            )
            self.findings.append(Finding(check="cells_are_readable", message=message))
            return
        new = pa.array(~self.payment_dropped[first])
        cells = [
            [file] * len(first),
            self.rows[first],
            [header] * len(first),
            text,
            [reason] * len(first),
        ]
        self.rejects.append(pa.table(cells, schema=REJECTS).filter(new))
        (self.payment_dropped if role in self.columns.payment_only else self.dropped)[first] = True

    def _unknown_status(self, unknown: list[str]) -> None:
        message = (
            f"{self.sheet.name}: the status {headers.listed(unknown[:5])} is not understood and "
            f"counts as not stated. Say what it means under [{self.kind}.statuses], as in "
            f'"{unknown[0]}" = "closed".'
        )
        self.findings.append(Finding(check="statuses_understood", message=message))


def _joined(left: pa.Array, right: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(left, right, pa.scalar("/", pa.large_string()))
