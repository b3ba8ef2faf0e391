"""Accounts for the money: as read = kept + rejected + left out + not a payment."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding, MoneyLine
from reserving_lib.domain.queries import Connection, sql
from reserving_lib.domain.settings import Data, Layout
from reserving_lib.intake.ledger.basis import Aside, Ledger
from reserving_lib.intake.staging import Staged

OUTCOMES = ("read", "kept", "rejected", "left out", "not a payment")
NAMES = {"paid": "paid", "case_reserve": "case reserves"}
BEFORE_START = "accident before start"
_COPIES = ("payment repeated from another file", "repeated row at one valuation")
_COLUMNS = [
    "file",
    "row",
    "claim_id",
    "paid",
    "case_reserve",
    "incurred",
    "status",
    "voided_on",
    "unreadable",
]


def dated_by(part: Staged, layout: Layout) -> str:
    """The column that dates an input's amounts."""
    if part.kind == "payments" or layout == "transactions":
        return "payment_date"
    return "valuation_date" if layout == "loss_run" else "settlement_date"


def reconcile(
    connection: Connection, part: Staged, layout: Layout
) -> tuple[list[MoneyLine], dict[str, float]]:
    """The lines, and by measure the share of the money that was lost to rejected rows."""
    ledger = part.ledger
    assert ledger is not None
    day = dated_by(part, layout)
    dated = day == "payment_date"
    names = [name for name in _COLUMNS if name != "unreadable"]
    tables = [
        t.select([*names, day]).rename_columns([*names, "day"]) for t in (part.table, part.dropped)
    ]
    connection.register("money_rows", pa.concat_tables(tables, promote_options="permissive"))
    connection.execute("SET VARIABLE money_kind = ?", [part.kind])
    connection.execute(sql("quality/money_rows"))
    lines, lost = [], {}
    for measure in NAMES:
        if measure == "case_reserve" and all(
            t[c].null_count == len(t) for t in tables for c in (measure, "incurred")
        ):
            continue
        standing = measure == "case_reserve" or layout == "loss_run"
        query = sql("quality/money_standing" if standing else "quality/money_paid")
        found = (
            connection.sql(query, params={"measure": measure, "dated": dated} if standing else None)
            .to_arrow_table()
            .to_pylist()
        )
        if measure == "case_reserve" and layout == "loss_run":
            found += connection.sql(sql("quality/money_vanished")).to_arrow_table().to_pylist()
        asides = [_aside(a, ledger) for a in ledger.asides if a.measure == measure]
        read = next(row for row in found if row["outcome"] == "read")
        rest = [
            row
            for row in found + asides
            if row is not read and (row["rows"] or row["outcome"] == "kept")
        ]
        if standing or ledger.running:
            total = read["amount"] + sum(row["amount"] for row in asides)
            first = [read | {"reason": "each claim's last figure", "amount": total}]
        else:
            first = list(_as_written(ledger, part.read))
        rest.sort(key=lambda row: (OUTCOMES.index(row["outcome"]), row["reason"]))
        lines += [
            MoneyLine(
                input=part.kind,
                measure=measure,
                **{key: row[key] for key in ("outcome", "reason", "rows")},
                amount=None if row["amount"] is None else round(row["amount"], 6) + 0.0,
            )
            for row in first + rest
        ]
        sizes = [
            (r["outcome"], r["size"] or 0)
            for r in rest
            if "size" in r and r["reason"] not in _COPIES
        ]
        rejected, kept = (
            sum(size for o, size in sizes if o == outcome) for outcome in ("rejected", "kept")
        )
        lost[measure] = rejected / (rejected + kept) if rejected else 0.0
    connection.execute("DROP VIEW judged_money")
    connection.unregister("money_rows")
    return lines, lost


def _as_written(ledger: Ledger, rows: int) -> Iterator[dict[str, Any]]:
    yield {
        "outcome": "read",
        "reason": "as written",
        "rows": rows,
        "amount": round(ledger.written, 4),
    }
    for reason, amount in (
        ("units and currencies converted", ledger.converted - ledger.written),
        ("signs turned: recoveries, credits, reversals", ledger.signed - ledger.converted),
    ):
        if abs(amount) > 0.001:
            yield {"outcome": "read", "reason": reason, "rows": None, "amount": round(amount, 4)}


def _aside(aside: Aside, ledger: Ledger) -> dict[str, Any]:
    amounts = aside.amounts
    if ledger.running if aside.measure == "paid" else not ledger.reserves_move:
        frame = pa.table({"claim": aside.claim_ids, "day": aside.days.cast(pa.int32())}).to_pandas()
        amounts = amounts[frame["day"] == frame.groupby("claim")["day"].transform("max")]
    rows = int((amounts != 0).sum())
    return {
        "outcome": aside.outcome,
        "reason": aside.reason,
        "rows": rows,
        "amount": float(amounts.sum()),
    }


def as_table(lines: Iterable[MoneyLine]) -> pa.Table:
    texts = dict.fromkeys(("input", "measure", "outcome", "reason"), pa.string())
    schema = pa.schema(texts | {"rows": pa.int64(), "amount": pa.float64()})
    return pa.Table.from_pylist([line.model_dump() for line in lines], schema)


def totals(lines: Iterable[MoneyLine]) -> dict[str, dict[str, float]]:
    """By measure, then by outcome."""
    sums: dict[str, dict[str, float]] = defaultdict(lambda: dict.fromkeys(OUTCOMES, 0.0))
    for line in lines:
        sums[line.measure][line.outcome] += line.amount or 0.0
    return dict(sums)


def equations(lines: Iterable[MoneyLine]) -> list[str]:
    return [
        f"{NAMES[measure]}: {sums['read']:,.2f} read = "
        + " + ".join(f"{sums[o]:,.2f} {o}" for o in OUTCOMES[1 : 5 if measure == "paid" else 4])
        for measure, sums in totals(lines).items()
    ]


def findings(lines: Sequence[MoneyLine]) -> Iterator[Finding]:
    for measure, sums in totals(lines).items():
        gap = 2 * sums["read"] - sum(sums.values())
        if abs(gap) > 0.005 + 1e-13 * abs(sums["read"]):
            message = (
                f"{gap:,.2f} of the {NAMES[measure]} read is not accounted for. Please report this."
            )
            yield Finding(check="money_is_reconciled", message=message)
        rejected = [
            line for line in lines if line.measure == measure and line.outcome == "rejected"
        ]
        unknown = sum(line.rows or 0 for line in rejected if line.amount is None)
        if any(line.amount for line in rejected) or unknown:
            more = f", and {unknown:,} amounts that cannot be read" if unknown else ""
            message = (
                f"The rejected rows hold {sums['rejected']:,.2f} of {NAMES[measure]}{more}. That "
                "is in no triangle and gets no reserve: see the reconciliation."
            )
            yield Finding(check="no_money_is_rejected", message=message)


def check_control_totals(lines: Sequence[MoneyLine], data: Data) -> list[str]:
    """The general ledger knows nothing of `start`, of bad rows or of missing dates."""
    notes = []
    for measure, stated in data.control_totals.items():
        own = [line for line in lines if line.measure == measure]
        if not own:
            raise InputError(
                f"control_totals names {measure}, but no {NAMES[measure]} were read from claims or "
                "payments. Remove it under [data]."
            )
        total = sum(
            line.amount or 0.0
            for line in own
            if line.outcome == "kept"
            or (line.outcome == "rejected" and line.reason not in _COPIES)
            or line.reason in (BEFORE_START, "no date", "the same on all rows of a claim")
        )
        if abs(total - stated) > data.control_tolerance + 0.001:
            raise InputError(
                f"The extract has {total:,.2f} of {NAMES[measure]} up to `extracted`, but "
                f"control_totals says {stated:,.2f}: {total - stated:+,.2f}, where "
                f"control_tolerance allows {data.control_tolerance:,.2f}.\n  "
                f"{equations(own)[0]}\nCheck the extract, and the settings recoveries and "
                f"expenses under [data]."
            )
        notes.append(
            f"The control total of {NAMES[measure]} is met: {total:,.2f} against {stated:,.2f}."
        )
    return notes
