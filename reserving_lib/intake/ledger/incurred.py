"""Lets a column of incurred give the case reserves, in a list of payments that has none."""

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.facts import Finding
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.headers import listed
from reserving_lib.intake.ledger.entries import Entries, numbers_of
from reserving_lib.intake.typed_file import TypedFile
from reserving_lib.intake.values.amounts import holds_amounts, parse_amounts
from reserving_lib.intake.values.words import label, timing


def stand_in_for_reserves(file: TypedFile, entries: Entries) -> int | None:
    """The position of the column to read as `case_reserve`. One that cannot be is reported."""
    source, header = file.settings.sources[file.kind], file.sheet.header
    if "payment_date" not in file.columns.roles or "case_reserve" in source.columns:
        return None
    labels = {
        at: found
        for at in file.columns.amounts
        if (found := label(header[at]))
        and found.measure == "incurred"
        and found.timing != "stale"
        and header[at].strip() not in entries.columns
        and holds_amounts(file.raw[at])
    }
    if not labels or entries.amounts.keys() & {"reserve", "expense_reserve"}:
        return None
    at = min(labels, key=lambda at: (bool(labels[at].part), labels[at].timing != "periodic"))
    name, moves = header[at].strip(), timing(header[at]) == "periodic"
    # Paid and incurred are surely on one basis only if neither is split.
    split = labels[at].part not in ("", "loss") or any(f.head != "loss" for f in labels.values())
    split |= any("recovery" in m or "included" in m for m in entries.amounts)
    split |= "expense" in entries.amounts and (
        bool(labels[at].part) or not file.settings.data.expenses
    )
    paid, incurred = _figures(file, at)
    if np.array_equal(np.nan_to_num(paid), np.nan_to_num(incurred)):
        return None  # only the payments again
    claims = file.values["claim_id"].dictionary_encode().indices.to_numpy(zero_copy_only=False)
    if not moves and not (pd.Series(incurred).groupby(claims).nunique() > 1).any():
        why = "it never changes within a claim, so it would tell earlier dates the future"
    elif split:
        why = "it may not cover the same recoveries and expenses as paid"
    else:
        return at
    names = listed([header[at].strip() for at in labels])
    mend = (
        f"If it is paid before recoveries plus outstanding at each row's date, or the change in "
        f'that, set case_reserve = "{name}" under [{file.kind}.columns]; '
        'to do without case reserves, set case_reserve = "".'
    )
    message = f"{file.sheet.name}: {names} gives no case reserves: {why}. {mend}"
    if moves:
        comment = f'"{name}" if it covers what paid does, before recoveries; else ""'
        raise Doubt(message, Answer(("columns", "case_reserve"), "", comment))
    file.findings.append(Finding(check="amounts_are_understood", message=message))
    return None


def _figures(file: TypedFile, at: int) -> list[Floats]:
    """Those of paid, and those of the column."""
    cells = {file.sheet.header[p]: file.raw[p] for p in (file.columns.roles["paid"], at)}
    decimal = file.settings.sources[file.kind].decimal
    parsed = parse_amounts(cells, file.sheet.name, decimal, one_currency=False)
    return [numbers_of(parsed[header]) for header in cells]
