"""Turns the files of one kind into one typed table, setting aside the rows that cannot be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.arrays import Bools, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding
from reserving_lib.domain.periods import Resolution
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import ALL
from reserving_lib.intake import headers, limits
from reserving_lib.intake.amounts import parse_amounts
from reserving_lib.intake.cells import Parsed, as_text, mask, plain
from reserving_lib.intake.dates import parse_dates
from reserving_lib.intake.delimited import TOTALS
from reserving_lib.intake.files import Input, open_sheet
from reserving_lib.intake.labels import read_feature, read_ids, read_statuses
from reserving_lib.intake.layouts import Columns, choose_columns
from reserving_lib.intake.sheet import Sheet

AMOUNTS = ("paid", "case_reserve", "incurred", "claim_count", "exposure", "premium")
REJECTS = pa.schema(
    {"file": pa.string(), "row": pa.int64()}
    | dict.fromkeys(("column", "value", "reason"), pa.string())
)


def is_date(role: str) -> bool:
    return role.endswith("_date") or role == "period"


@dataclass
class Staged:
    """`table` has `file` (a position in `files`), `row`, every role of its kind, `attributes` (the
    segment and the features) and `unreadable`, which marks a payment that is already rejected on a
    row whose claim still counts."""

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

    def has(self, role: str) -> bool:
        return bool(self.headers) and role in self.headers[0]


def stage(
    kind: str, inputs: Mapping[str, Sequence[Input]], settings: Settings, scratch: Path
) -> Staged:
    source = settings.sources[kind]
    headers.check_mapping(kind, source)
    score = partial(headers.header_score, kind=kind, source=source)
    sheets = [open_sheet(item, kind, source, score, scratch) for item in inputs.get(kind, ())]
    staged = Staged(kind, files=[sheet.name for sheet in sheets])
    chosen = choose_columns(sheets, kind, settings, bool(inputs.get("payments")), staged.notes)
    tables, attributes = [], []
    for sheet, columns in zip(sheets, chosen, strict=True):
        rows, raw = _data_rows(sheet, columns)
        staged.headers.append({role: sheet.header[at] for role, at in columns.roles.items()})
        staged.read += len(rows) + len(sheet.malformed)
        staged.not_data += sheet.not_data
        staged.notes += sheet.notes + _synonyms(sheet.name, staged.headers[-1])
        staged.rejects += [_malformed(sheet)]
        table, keep = _typed(staged, sheet.name, rows, raw, columns, settings)
        whole = bool(keep.all())
        tables.append(table if whole else table.filter(keep))
        picked = {name: raw[at] for name, at in columns.attributes.items()}
        attributes.append({n: a if whole else a.filter(keep) for n, a in picked.items()})
    table = pa.concat_tables(tables) if tables else _complete(kind, 0, np.zeros(0, np.int64), {})
    staged.table = table.append_column(
        "attributes", _attributes(attributes, len(table), settings, kind)
    )
    return staged


def _synonyms(file: str, found: dict[str, str]) -> list[str]:
    """Says which column was taken for which role, wherever its header has another name."""
    taken = [
        f"{header.strip()!r} as {role}"
        for role, header in found.items()
        if headers.normalise(header) != headers.normalise(role)
    ]
    return [f"{file}: took {', '.join(taken)}."] if taken else []


def _data_rows(sheet: Sheet, columns: Columns) -> tuple[Ints, dict[int, pa.Array]]:
    """The wanted columns by position, without blank rows, repeated headers and totals."""
    wanted = columns.positions
    names = [str(at) for at in wanted]
    numbers, tables = [], []
    for rows, table in sheet.batches(wanted):
        if sheet.is_text and (skip := _not_data(table, sheet, columns)).any():
            sheet.not_data += int(skip.sum())
            rows, table = rows[~skip], table.filter(~skip)
        numbers.append(rows)
        tables.append(table.select(names))
    if not tables:
        return np.zeros(0, np.int64), {at: pa.array([], pa.large_string()) for at in wanted}
    table = pa.concat_tables(tables)
    del tables
    raw = {}
    for at in wanted:
        if pa.types.is_nested(table[str(at)].type):
            raise InputError(f"{sheet.name}: {sheet.header[at]!r} holds lists or records.")
        raw[at] = plain(table[str(at)])
        table = table.drop_columns(str(at))
    return np.concatenate(numbers), raw


def _not_data(table: pa.Table, sheet: Sheet, columns: Columns) -> Bools:
    dated = [at for role, at in columns.roles.items() if is_date(role)]
    anchor = table[str(dated[0])]
    # Only a row whose first date does not begin with a digit can be anything but data.
    suspects = np.flatnonzero(mask(pc.or_(pc.less(anchor, "0"), pc.greater_equal(anchor, ":"))))
    skip = np.zeros(len(table), dtype=bool)
    if len(suspects) == 0:
        return skip
    cells = [as_text(plain(column)) for column in table.take(suspects).columns]

    def matches(positions: Sequence[int], pattern: str) -> Bools:
        return np.any([mask(pc.match_substring_regex(cells[at], pattern)) for at in positions], 0)

    everywhere = range(len(cells))
    blank = ~matches(everywhere, ".")
    header = mask(pc.equal(cells[dated[0]], sheet.header[dated[0]].strip()))
    totals = matches(everywhere, TOTALS) & ~matches(dated, r"^\d|\d{4}$")
    # "Total loss" is a kind of claim, not a sum.
    skip[suspects] = blank | header | (totals & ~matches(everywhere, r"(?i)^total\W*loss"))
    return skip


def _malformed(sheet: Sheet) -> pa.Table:
    rows = [
        {"file": sheet.name, "row": row, "column": None, "value": text, "reason": reason}
        for row, text, reason in sheet.malformed
    ]
    return pa.Table.from_pylist(rows, REJECTS)


def _typed(
    staged: Staged,
    file: str,
    rows: Ints,
    raw: dict[int, pa.Array],
    columns: Columns,
    settings: Settings,
) -> tuple[pa.Table, Bools]:
    """The file's roles as typed columns, and which rows to keep."""
    source, header = settings.sources[staged.kind], staged.headers[-1]
    dated = {header[role]: raw[at] for role, at in columns.roles.items() if is_date(role)}
    dates, notes = parse_dates(dated, file, source.date_format, settings.valuation.year_end_month)
    staged.notes += notes
    priced = {header[role]: raw[at] for role, at in columns.roles.items() if role in AMOUNTS}
    amounts = parse_amounts(priced, file, source.decimal)
    values: dict[str, pa.Array] = {}
    dropped, payment_dropped = np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
    for role, at in columns.roles.items():
        nothing = np.zeros(len(rows), dtype=bool)
        if is_date(role):
            parsed: Parsed = dates[header[role]]
            span = dates[header[role]].span
            staged.spans[role] = span if staged.spans.get(role, span) == span else None
        elif role in AMOUNTS:
            parsed = amounts[header[role]]
        elif role == "status":
            statuses, unknown = read_statuses(raw[at], source.statuses)
            parsed = Parsed(statuses, nothing)
            dated_rows = {"payment_date", "valuation_date"} & columns.roles.keys()
            if unknown and dated_rows:
                staged.findings.append(_unknown_status(staged.kind, file, unknown))
        else:
            parts = [raw[key] for key in columns.key] if role == "claim_id" else []
            parsed = Parsed(reduce(_joined, map(read_ids, [*parts, raw[at]])), nothing)
        values[role] = parsed.values
        missing = mask(pc.is_null(parsed.values)) if role in columns.required else nothing
        what = "date" if is_date(role) else "amount"
        for bad, reason in (
            (parsed.unreadable, f"not a possible {what}"),
            (missing & ~parsed.unreadable, f"{role} is missing"),
        ):
            if len(first := np.flatnonzero(bad & ~dropped & ~payment_dropped)):
                text = pc.utf8_slice_codeunits(as_text(raw[at].take(first)), 0, 200)
                cells = [[file] * len(first), rows[first], [header[role]] * len(first), text]
                staged.rejects.append(pa.table([*cells, [reason] * len(first)], schema=REJECTS))
            (payment_dropped if role in columns.payment_only else dropped)[bad] = True
    values["unreadable"] = pa.array(payment_dropped)
    return _complete(staged.kind, len(staged.headers) - 1, rows, values), ~dropped


def _joined(left: pa.Array, right: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(left, right, pa.scalar("/", pa.large_string()))


def _unknown_status(kind: str, file: str, unknown: list[str]) -> Finding:
    return Finding(
        check="statuses_understood",
        message=f"{file}: the status {headers.listed(unknown[:5])} is not understood and counts as "
        f'not stated. Say what it means under [{kind}.statuses], as in "{unknown[0]}" = "closed".',
    )


def _complete(kind: str, file: int, rows: Ints, values: dict[str, pa.Array]) -> pa.Table:
    """Every role of the kind, null where the file lacks it."""
    columns = {"file": pa.array(np.full(len(rows), file, np.int32)), "row": pa.array(rows)}
    for role in headers.ROLES[kind]:
        typed = pa.date32() if is_date(role) else pa.float64() if role in AMOUNTS else None
        absent = pa.nulls(len(rows), typed or pa.string()) if role not in values else None
        columns[role] = values.get(role, absent)
    return pa.table(columns | {"unreadable": values.get("unreadable", pa.array([], pa.bool_()))})


def _attributes(
    files: list[dict[str, pa.Array]], rows: int, settings: Settings, kind: str
) -> pa.StructArray:
    columns = {"segment": pa.nulls(rows, pa.large_string())}
    for name in files[0] if files else ():
        parts = [file[name] for file in files]
        if name == "segment":
            column = settings.valuation.segment or name
            columns[name] = read_feature(parts, column, True, limits.SEGMENTS)
            if pc.any(pc.equal(columns[name], ALL)).as_py():
                raise InputError(f"{column!r} has the value {ALL!r}, which names the total here.")
        else:
            categorical = name in settings.sources[kind].categorical
            columns[name] = read_feature(parts, name, categorical, limits.FEATURE_LEVELS)
    return pa.StructArray.from_arrays(list(columns.values()), list(columns))
