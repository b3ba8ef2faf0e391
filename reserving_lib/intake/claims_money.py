"""The lines of the reconciliation for claims and payments."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from reserving_lib.domain.facts import MoneyLine
from reserving_lib.domain.queries import Connection, sql
from reserving_lib.domain.settings import Layout
from reserving_lib.intake.ledger.basis import Aside, Ledger
from reserving_lib.intake.reconciliation import COPIES, OUTCOMES
from reserving_lib.intake.staging import Staged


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
    names = ["file", "row", "claim_id", "paid", "case_reserve", "incurred", "status", "voided_on"]
    tables = [
        t.select([*names, day]).rename_columns([*names, "day"]) for t in (part.table, part.dropped)
    ]
    connection.register("money_rows", pa.concat_tables(tables, promote_options="permissive"))
    connection.execute("SET VARIABLE money_kind = ?", [part.kind])
    connection.execute(sql("quality/money_rows"))
    lines, lost = [], {}
    for measure in ("paid", "case_reserve"):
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
            if "size" in r and r["reason"] not in COPIES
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
