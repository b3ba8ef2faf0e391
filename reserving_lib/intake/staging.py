"""Turns the files of one kind into one typed table, setting aside the rows that cannot be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.accounts import BY
from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.facts import Finding, Meaning
from reserving_lib.domain.periods import Resolution
from reserving_lib.domain.settings import Settings
from reserving_lib.intake import headers, limits
from reserving_lib.intake.currencies import Currencies, currency_column
from reserving_lib.intake.data_rows import data_rows, is_date, unlabelled_totals
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.files import Input
from reserving_lib.intake.formats.encoding import require_legible
from reserving_lib.intake.formats.opening import open_sheets
from reserving_lib.intake.formats.sheet import Sheet, Sought
from reserving_lib.intake.layouts import Columns, choose_columns
from reserving_lib.intake.ledger.basis import Ledger, on_basis
from reserving_lib.intake.ledger.columns import MEASURE_OF
from reserving_lib.intake.ledger.entries import Entries, numbers_of, streams
from reserving_lib.intake.ledger.incurred import stand_in_for_reserves
from reserving_lib.intake.ledger.reading import (
    FileAmounts,
    is_payment_status,
    marks_of,
    not_available,
)
from reserving_lib.intake.ledger.voids import undated_voids
from reserving_lib.intake.typed_file import REJECTS, VOLUMES, TypedFile
from reserving_lib.intake.values.cells import as_text, mask
from reserving_lib.intake.values.labels import read_feature
from reserving_lib.intake.values.segments import EVENT, Members, read_segments, segment_keys

# What the ledger adds to a row. Without a type, a column that is not needed takes no room.
_LEDGER = ("recovered", "aside", "moves", "is_copy", "stream", "currency", "voided_on")


@dataclass
class Staged:
    """`table` has `file` (a position in `files`), `row`, every role of its kind, `attributes` (the
    segment and the features) and `unreadable`, which marks a payment that is already rejected on a
    row whose claim still counts. Amounts are on the chosen basis. `aside` marks a row with an
    amount that is no payment, and `stream` is its claimant, cover or kind of cost."""

    kind: str
    table: pa.Table = None
    files: list[str] = field(default_factory=list)
    headers: list[dict[str, str]] = field(default_factory=list)  # by file, role -> header
    spans: dict[str, Resolution | None] = field(default_factory=dict)  # as spelled, by date role
    rejects: list[pa.Table] = field(default_factory=list)
    read: int = 0
    not_data: int = 0
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    dropped: pa.Table = None  # the rows that cannot be read, as far as they can
    ledger: Ledger | None = None  # where this input's amounts are used
    meanings: list[Meaning] = field(default_factory=list)
    parts: list[str] = field(default_factory=list)  # the headers that go into `stream`
    currency_header: str | None = None
    currency: str = ""  # of the amounts, once converted
    members: Members = field(default_factory=dict)

    def has(self, role: str) -> bool:
        return any(role in roles for roles in self.headers)


def stage(
    kind: str,
    inputs: Mapping[str, Sequence[Input]],
    settings: Settings,
    scratch: Path,
    claims: Staged | None = None,
) -> Staged:
    """`claims` gives the currency of payments that do not have their own."""
    sheets = _sheets(kind, inputs.get(kind, ()), settings, scratch)
    staged = Staged(kind, files=[sheet.name for sheet in sheets])
    chosen = choose_columns(sheets, kind, settings, bool(inputs.get("payments")), staged.notes)
    currencies = Currencies(kind, settings.sources[kind].currency, settings.data.rates)
    tables: list[pa.Table] = []
    attributes, dropped, entries, stand_ins = [], [], [], []
    for sheet, columns in zip(sheets, chosen, strict=True):
        file = _typed(staged, sheet, columns, settings)
        if "paid" in columns.roles:
            totals = _without_totals(file)
            file = _typed(staged, sheet, columns, settings, file, ~totals) if totals.any() else file
            entries.append(_entries(file, currencies, claims, len(sheets) > 1))
            if (
                not any("case_reserve" in own.roles for own in chosen)
                and (at := stand_in_for_reserves(file, entries[-1])) is not None
            ):
                columns = replace(columns, roles=columns.roles | {"case_reserve": at})
                file = _typed(staged, sheet, columns, settings, file, np.ones(len(file.rows), bool))
                entries[-1] = _entries(file, currencies, claims, len(sheets) > 1)
                stand_ins.append(sheet.name)
            staged.notes += entries[-1].notes
            staged.meanings += entries[-1].meanings
        _record(staged, file, entries[-1] if entries else None)
        tables.append(_complete(kind, len(tables), file.rows, file.values))
        whole = not file.dropped.any()
        picked = {name: file.raw[at] for name, at in columns.attributes.items()}
        attributes.append({n: a if whole else a.filter(~file.dropped) for n, a in picked.items()})
        dropped.append(file.dropped)
        del file, picked
    if 0 < len(stand_ins) < len(sheets):
        raise Doubt(
            f"Only {headers.listed(stand_ins)} of the {kind} files can give case reserves, from "
            f"the incurred. Under [{kind}.columns], name that column as case_reserve, or set "
            'case_reserve = "" to do without.',
            Answer(("columns", "case_reserve"), ""),
        )
    empty = [] if tables else [_complete(kind, 0, np.zeros(0, np.int64), {})]
    table = pa.concat_tables(tables + empty, promote_options="permissive")
    if entries:
        staged.notes += currencies.settle()
        staged.currency = currencies.of_results
        day = next((r for r in ("payment_date", "valuation_date") if staged.has(r)), "report_date")
        amounts, staged.ledger = on_basis(entries, table, day, staged.files[0], kind, settings)
        staged.findings += undated_voids(staged.ledger)
        for name, column in amounts.items():
            table = table.set_column(table.column_names.index(name), name, column)
    if kind == "claims" and settings.valuation.origins == "report":
        table = table.set_column(
            table.column_names.index("accident_date"), "accident_date", table["report_date"]
        )
        staged.spans["accident_date"] = staged.spans.get("report_date")
    gone = np.concatenate([np.zeros(0, bool), *dropped])
    staged.dropped = table.take(np.flatnonzero(gone))
    table = table.filter(~gone) if gone.any() else table
    staged.table = table.append_column(
        "attributes", _attributes(attributes, len(table), settings, staged)
    )
    return staged


def _sheets(kind: str, items: Sequence[Input], settings: Settings, scratch: Path) -> list[Sheet]:
    source = settings.sources[kind]
    headers.check_mapping(kind, source)
    tests = (headers.header_score, headers.header_fit)
    sought = Sought(*(partial(test, kind=kind, source=source) for test in tests))
    sheets = []
    for number, item in enumerate(items, 1):
        name = f"{kind} DataFrame {number}" if len(items) > 1 else f"the {kind} DataFrame"
        sheets += open_sheets(item, name, source, sought, scratch)
    return sheets


def _typed(
    staged: Staged,
    sheet: Sheet,
    columns: Columns,
    settings: Settings,
    earlier: TypedFile | None = None,
    keep: np.ndarray | None = None,
) -> TypedFile:
    """The file read, or read again with only some of its rows."""
    if earlier is None:
        rows, raw = data_rows(sheet, columns)
    else:
        rows, raw = (
            earlier.rows[keep],
            {at: cells.filter(keep) for at, cells in earlier.raw.items()},
        )
        sheet.not_data += len(earlier.rows) - len(rows)
    at = columns.roles.get("status")
    if (
        at is not None
        and "payment_date" in columns.roles
        and is_payment_status(sheet.header[at], raw[at], settings.sources[staged.kind])
    ):
        columns = replace(columns, roles={r: p for r, p in columns.roles.items() if r != "status"})
        if earlier is None:
            staged.notes.append(
                f"{sheet.name}: {sheet.header[at]!r} is the payment's status, not the claim's."
            )
    for at in columns.attributes.values() if sheet.guessed_encoding else ():
        require_legible(sheet.name, pc.unique(raw[at]).to_pylist())
    file = TypedFile(sheet, staged.kind, rows, raw, columns, settings)
    file.read()
    return file


def _without_totals(file: TypedFile) -> np.ndarray:
    """Which rows are sums without a label."""
    bare = file.dropped.copy()
    for role, at in file.columns.roles.items():
        if bare.any() and (is_date(role) or role == "claim_id"):
            bare &= mask(pc.equal(as_text(file.raw[at]), ""))
    if not bare.any():
        return bare
    parsed, positions = FileAmounts(
        file.sheet, file.kind, file.columns, file.raw, file.settings
    ).parse()
    header = next(h for h, at in positions.items() if at == file.columns.roles["paid"])
    return unlabelled_totals(np.nan_to_num(numbers_of(parsed[header])), bare)


def _entries(
    file: TypedFile, currencies: Currencies, claims: Staged | None, several: bool
) -> Entries:
    reader = FileAmounts(file.sheet, file.kind, file.columns, file.raw, file.settings)
    parsed, positions = reader.parse()
    by_claim = None
    if claims and claims.currency_header:
        at = pc.index_in(file.values["claim_id"], claims.table["claim_id"].combine_chunks())
        known = claims.table["currency"].take(at).combine_chunks()
        # The payment of an unknown claim is rejected, whatever its currency.
        usual = pc.min(claims.table["currency"])
        by_claim = (
            f"the claims' {claims.currency_header}",
            pc.if_else(pc.is_null(at), usual, known),
        )
    entries = reader.read(parsed, file.values, currencies, by_claim, several)
    for header, meaning in entries.columns.items():
        if role := MEASURE_OF.get(meaning):
            bad = parsed[header].unreadable
            if role == "paid" and len(entries.amounts) == 1:
                bad = bad | not_available(file.raw[positions[header]])
            file.fail(role, positions[header], bad, "not a possible amount")
    return entries


def _record(staged: Staged, file: TypedFile, entries: Entries | None) -> None:
    sheet, columns = file.sheet, file.columns
    staged.headers.append({role: sheet.header[at] for role, at in columns.roles.items()})
    staged.read += len(file.rows) + len(sheet.malformed)
    staged.not_data += sheet.not_data
    named = {
        role: header
        for role, header in staged.headers[-1].items()
        if not entries
        or role not in headers.MONEY
        or MEASURE_OF.get(entries.columns.get(header.strip(), "")) == role
    }
    staged.notes += sheet.notes + _synonyms(sheet.name, named) + file.notes
    staged.findings += file.findings
    staged.rejects += [_malformed(sheet), *file.rejects]
    staged.parts = [sheet.header[at].strip() for at in columns.parts]
    for role, span in file.spans.items():
        staged.spans[role] = span if staged.spans.get(role, span) == span else None
    file.values["unreadable"] = pa.array(file.payment_dropped)
    stream = entries.stream if entries else streams([file.raw[at] for at in columns.parts], [])
    if stream is not None:
        file.values["stream"] = stream
    if entries and entries.voided_on is not None:
        file.values["voided_on"] = entries.voided_on
    marks = {} if entries else marks_of(sheet, columns, file.raw)
    if header := currency_column(marks):
        staged.currency_header, file.values["currency"] = header, as_text(marks[header])


def _synonyms(file: str, found: dict[str, str]) -> list[str]:
    """Says which column was taken for which role, wherever its header has another name."""
    taken = [
        f"{header.strip()!r} as {role}"
        for role, header in found.items()
        if headers.normalise(header) != headers.normalise(role)
    ]
    return [f"{file}: took {', '.join(taken)}."] if taken else []


def _malformed(sheet: Sheet) -> pa.Table:
    rows = [
        {"file": sheet.name, "row": row, "column": None, "value": text, "reason": reason}
        for row, text, reason in sheet.malformed
    ]
    return pa.Table.from_pylist(rows, REJECTS)


def _complete(kind: str, file: int, rows: Ints, values: dict[str, pa.Array]) -> pa.Table:
    """Every role of the kind, null where the file lacks it."""
    columns = {"file": pa.array(np.full(len(rows), file, np.int32)), "row": pa.array(rows)}
    for role in headers.ROLES[kind]:
        typed = (
            pa.date32()
            if is_date(role)
            else pa.float64()
            if role in (*headers.MONEY, *VOLUMES)
            else None
        )
        absent = pa.nulls(len(rows), typed or pa.string()) if role not in values else None
        columns[role] = values.get(role, absent)
    for name in (*_LEDGER, "incurred"):
        columns.setdefault(name, values.get(name, pa.nulls(len(rows))))
    return pa.table(columns | {"unreadable": values.get("unreadable", pa.array([], pa.bool_()))})


def _attributes(
    files: list[dict[str, pa.Array]], rows: int, settings: Settings, staged: Staged
) -> pa.StructArray:
    columns = {"segment": pa.nulls(rows, pa.large_string())}
    parts = {name: [file[name] for file in files] for name in (files[0] if files else ())}
    if "segment" in parts:
        keys = segment_keys(len(settings.valuation.segment_columns))
        given = [parts.pop(key) for key in keys]
        columns["segment"] = read_segments(given, settings.valuation, staged.members)
    for name, own in parts.items():
        categorical = (
            name == EVENT
            or name.startswith(BY)
            or name in settings.sources[staged.kind].categorical
        )
        most = limits.ROWS if name == EVENT else limits.FEATURE_LEVELS
        columns[name] = read_feature(own, name, categorical, most)
    return pa.StructArray.from_arrays(list(columns.values()), list(columns))
