"""Runs the checks on the staged rows, counts the outcomes, and stops at too many rejects."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import MoneyLine, RowCount
from reserving_lib.domain.periods import coarsest
from reserving_lib.domain.queries import Connection, sql
from reserving_lib.domain.settings import Layout, Settings
from reserving_lib.intake.exposure_periods import with_period_bounds
from reserving_lib.intake.reconciliation import NAMES
from reserving_lib.intake.staging import Staged
from reserving_lib.intake.typed_file import REJECTS
from reserving_lib.intake.window import Window

_SCRIPTS = {
    "claims": ("claims", "payments_from_claims"),
    "transactions": ("claims_from_transactions", "payments_from_transactions", "payments"),
    "loss_run": ("loss_run",),
}
_HEADERS = pa.schema(
    {"file": pa.int64()} | dict.fromkeys(("kind", "name", "role", "header"), pa.string())
)


def load_and_count(
    connection: Connection,
    staged: Mapping[str, Staged],
    window: Window,
    layout: Layout,
    settings: Settings,
) -> dict[str, RowCount]:
    staged["exposure"].table = with_period_bounds(staged["exposure"], window.periods)
    _load(connection, staged, window, layout, settings)
    rows = {kind: _count(connection, part) for kind, part in staged.items() if part.files}
    _require_few_rejects(connection, staged, rows, settings.data.max_rejected)
    return rows


def require_readable(staged: Mapping[str, Staged]) -> None:
    """Stop before any default is drawn from a table that is mostly unreadable."""
    for kind, part in staged.items():
        if part.files and part.read == 0 and kind in ("claims", "payments"):
            raise InputError(
                f"{', '.join(part.files)} holds no {kind}, only a header. Check files under "
                f"[{kind}]."
            )
        if part.read and len(part.table) == 0:
            first = pa.concat_tables(part.rejects).to_pylist()[0]
            raise InputError(f"No row of the {kind} can be read. {_example(first)} {_MEND}")


_MEND = "Mend the rows, or check date_format, decimal and the columns in the settings."


def _example(reject: Mapping[str, Any]) -> str:
    column = f", column {reject['column']!r}" if reject["column"] else ""
    return (
        f"{reject['file']}, row {reject['row']}{column}, value {reject['value']!r}: "
        f"{reject['reason']}."
    )


def _load(
    connection: Connection,
    staged: Mapping[str, Staged],
    window: Window,
    layout: Layout,
    settings: Settings,
) -> None:
    resolution = window.resolutions
    variables = {
        "start": window.start,
        "extracted": window.extracted,
        "earliest": window.earliest,
        "latest": window.latest,
        "year_end": window.periods.year_end_month,
        "accident_resolution": resolution["accident_date"],
        "claim_resolution": coarsest(resolution["accident_date"], resolution["report_date"]),
        "payment_resolution": coarsest(
            resolution["report_date"], resolution.get("payment_date", "day")
        ),
        "any_resolution": coarsest(
            *resolution.values(), staged["claims"].spans.get("settlement_date") or "day"
        ),
        "add_up": settings.claims.add_up,
        "paid_at_settlement": layout == "claims" and staged["claims"].ledger is not None,
    }
    connection.execute("SET VARIABLE first_accident = ?::DATE", [window.first_accident])
    for name, value in variables.items():
        connection.execute(f"SET VARIABLE {name} = ?", [value])
    for kind, part in staged.items():
        connection.register(f"raw_{kind}", part.table)
    rejects = [
        table.append_column("kind", pa.array([kind] * len(table), pa.string())).append_column(
            "position", pc.index_in(table["file"], pa.array(part.files, pa.string()))
        )
        for kind, part in staged.items()
        for table in (REJECTS.empty_table(), *part.rejects)
    ]
    connection.register("unreadable", pa.concat_tables(rejects))
    named = [
        {"kind": kind, "file": at, "name": part.files[at], "role": role, "header": header}
        for kind, part in staged.items()
        for at, roles in enumerate(part.headers)
        for role, header in roles.items()
    ]
    connection.register("headers", pa.Table.from_pylist(named, _HEADERS))
    days = {"written": list(window.valuations), "valuation": list(window.valuations.values())}
    connection.register(
        "valuations", pa.table({k: pa.array(v, pa.date32()) for k, v in days.items()})
    )
    scripts = _SCRIPTS[layout]
    if staged["payments"].files:
        scripts = ("claims", "payments_from_files", "payments")
    elif not staged["claims"].files:
        scripts = ("no_claims",)
    elif layout == "claims" and not pc.count(staged["claims"].table["paid"]).as_py():
        scripts = ("claims",)
    for script in ("checks", *scripts, "policies", "exposure", "rejects"):
        connection.execute(sql(f"clean/{script}"))


def _count(connection: Connection, part: Staged) -> RowCount:
    rejected, left_out = connection.execute(sql("quality/row_counts"), [part.kind]).fetchall()[0]
    kept = part.read - rejected - left_out
    return RowCount(
        read=part.read, kept=kept, rejected=rejected, left_out=left_out, not_data=part.not_data
    )


def _require_few_rejects(
    connection: Connection, staged: Mapping[str, Staged], rows: Mapping[str, RowCount], limit: float
) -> None:
    for kind, count in rows.items():
        if count.rejected <= limit * count.read:
            continue
        raise InputError(
            f"{count.rejected:,} of the {count.read:,} {kind} rows were rejected "
            f"({count.rejected / count.read:.1%}); the limit is {limit:.0%}.\n"
            + _reasons(connection, staged[kind])
        )


def require_little_lost(
    connection: Connection,
    part: Staged,
    money: Sequence[MoneyLine],
    lost: Mapping[str, float],
    limit: float,
) -> None:
    for measure, share in lost.items():
        if share > limit:
            amounts = "; ".join(
                f"{line.amount:,.2f} for {line.reason!r}"
                for line in money
                if (line.measure, line.outcome) == (measure, "rejected") and line.amount
            )
            raise InputError(
                f"The rejected {part.kind} rows hold {share:.1%} of the {NAMES[measure]} "
                f"({amounts}); "
                f"the limit is {limit:.0%}.\n" + _reasons(connection, part)
            )


def _reasons(connection: Connection, part: Staged) -> str:
    reasons = connection.execute(sql("quality/reject_reasons"), [part.files]).df()
    lines = [f"  {r['rows']:,} like: {_example(r)}" for r in reasons.to_dict("records")]
    mend = _MEND
    if reasons["reason"].str.contains("repeated").any():
        mend = (
            "If several claimants or covers share a number, name the column that tells them apart "
            "as key, or set add_up = true, under [claims]. If files or sheets overlap, check files "
            "and sheet. If each row is a payment or a valuation, name its date and paid under "
            "[claims.columns]."
        )
    return "\n".join(
        [*lines, f"{mend} To go on without these rows, raise max_rejected under [data]."]
    )
