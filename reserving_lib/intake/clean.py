"""Builds the clean tables and `rejects` in a DuckDB database."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts, Finding, RowCount
from reserving_lib.domain.periods import Periods, coarsest
from reserving_lib.domain.queries import Connection, sql
from reserving_lib.domain.settings import KINDS, Layout, Settings
from reserving_lib.intake import headers, limits, quality
from reserving_lib.intake.exposure_periods import with_period_bounds
from reserving_lib.intake.files import Input
from reserving_lib.intake.staging import REJECTS, Staged, stage
from reserving_lib.intake.triangles.extract import TriangleExtract, read_triangles
from reserving_lib.intake.window import Window, day_numbers, settle_window

_SCRIPTS = {
    "claims": ("claims", "payments_from_claims"),
    "transactions": ("claims_from_transactions", "payments_from_transactions", "payments"),
    "loss_run": ("loss_run",),
}
_HEADERS = pa.schema(
    {"file": pa.int64()} | dict.fromkeys(("kind", "name", "role", "header"), pa.string())
)


def build_clean_tables(
    connection: Connection, inputs: Mapping[str, Sequence[Input]], settings: Settings
) -> Facts:
    """Read the inputs of each kind into an empty database. Bad input raises `InputError`."""
    require_one_kind(inputs)
    with tempfile.TemporaryDirectory(prefix="reserving-") as scratch:
        staged = {k: stage(k, inputs, settings, Path(scratch)) for k in KINDS}
        if inputs.get("triangles"):
            triangles = read_triangles(inputs["triangles"], settings, Path(scratch))
            return _finish(connection, _from_triangles(connection, staged, triangles, settings))
    return _finish(connection, _from_claims(connection, staged, settings))


def require_one_kind(inputs: Mapping[str, Sequence[Any]]) -> None:
    if not inputs.get("claims") and not inputs.get("triangles"):
        raise InputError(
            "No claims file: name one on the command line or under [claims] files, or give "
            "--triangles."
        )
    if inputs.get("triangles") and (inputs.get("claims") or inputs.get("payments")):
        raise InputError("Give claims or triangles, not both. Use a home for each.")


def _finish(connection: Connection, facts: Facts) -> Facts:
    connection.execute(sql("clean/finish"))
    for name in (*(f"raw_{kind}" for kind in KINDS), "unreadable", "headers", "valuations"):
        connection.unregister(name)
    return facts


def _from_triangles(
    connection: Connection,
    staged: Mapping[str, Staged],
    triangles: TriangleExtract,
    settings: Settings,
) -> Facts:
    window = triangles.window
    _require_readable(staged)
    rows = _load_and_count(connection, staged, window, "claims", settings)
    connection.from_arrow(triangles.table).create("triangle_cells")
    segments = triangles.table["segment"]
    return Facts(
        **_window_facts(staged, window, settings),
        layout="triangles",
        resolution=triangles.given_grain,
        last_accident=triangles.last_accident,
        valuations=triangles.valuations,
        usual_date=triangles.usual_date,
        provides=tuple(sorted({*_provides(connection, window), *triangles.provides})),
        segmented=segments.null_count < len(segments),
        rows={"triangles": triangles.count} | rows,
        findings=tuple(triangles.findings),
    )


def _from_claims(connection: Connection, staged: Mapping[str, Staged], settings: Settings) -> Facts:
    claims, payments = staged["claims"], staged["payments"]
    _require_readable(staged)
    if payments.files and not claims.has("claim_id"):
        raise InputError(
            f"{claims.files[0]} has no column for claim_id, so payments cannot be matched. "
            'Name it under [claims.columns], as in claim_id = "...".'
        )
    layout = _layout(claims, settings)
    window = _window(claims, payments, layout, settings, _covered_from(staged, settings))
    if claims.has("claim_count"):
        _require_whole_counts(claims)
    rows = _load_and_count(connection, staged, window, layout, settings)
    (last_accident,) = connection.execute(sql("quality/last_accident")).fetchall()[0]
    if last_accident is None:
        raise InputError(f"No claim is left between {window.start} and {window.extracted}.")
    findings: list[Finding] = [finding for part in staged.values() for finding in part.findings]
    findings += quality.inspect(connection, staged, window, layout, last_accident)
    events = [known for role, known in window.resolutions.items() if role != "accident_date"]
    return Facts(
        **_window_facts(staged, window, settings),
        layout=layout,
        resolution=coarsest(window.resolutions["accident_date"], window.resolutions["report_date"]),
        event_resolution=coarsest(*events),
        last_accident=last_accident,
        valuations=tuple(sorted(set(window.valuations.values()))),
        provides=_provides(connection, window),
        segmented=bool(settings.valuation.segment),
        rows=rows,
        findings=tuple(findings),
    )


def _window_facts(
    staged: Mapping[str, Staged], window: Window, settings: Settings
) -> dict[str, Any]:
    grain = window.periods.grain
    return {
        "grain": grain,
        "origin_grain": None if window.origin_grain == grain else window.origin_grain,
        "year_end_month": window.periods.year_end_month,
        "stated_resolution": settings.data.resolution,
        "start": window.start,
        "extracted": window.extracted,
        "first_valuation": min(window.valuations.values(), default=None),
        "categorical": {kind: source.categorical for kind, source in settings.sources.items()},
        "notes": (*(note for part in staged.values() for note in part.notes), *window.notes),
    }


def _load_and_count(
    connection: Connection,
    staged: Mapping[str, Staged],
    window: Window,
    layout: Layout,
    settings: Settings,
) -> dict[str, RowCount]:
    staged["exposure"].table = with_period_bounds(staged["exposure"], window.periods)
    _load(connection, staged, window, layout)
    rows = {kind: _count(connection, part) for kind, part in staged.items() if part.files}
    _require_few_rejects(connection, staged, rows, settings.data.max_rejected)
    return rows


def _covered_from(staged: Mapping[str, Staged], settings: Settings) -> date | None:
    if len(staged["policies"].table):
        return pc.min(staged["policies"].table["start_date"]).as_py()
    valuation, exposure = settings.valuation, replace(staged["exposure"], notes=[])
    periods = Periods(valuation.grain or "year", valuation.year_end_month)
    return pc.min(with_period_bounds(exposure, periods)["start_date"]).as_py()


def _provides(connection: Connection, window: Window) -> tuple[str, ...]:
    has = connection.sql(sql("quality/provides")).to_arrow_table().to_pylist()[0]
    has["daily dates"] = {window.resolutions[r] for r in ("accident_date", "report_date")} == {
        "day"
    }
    return tuple(need for need, present in has.items() if present)


def _require_readable(staged: Mapping[str, Staged]) -> None:
    """Stop before any default is drawn from a table that is mostly unreadable."""
    if staged["claims"].files and staged["claims"].read == 0:
        raise InputError(f"{', '.join(staged['claims'].files)} holds no claims, only a header.")
    for kind, part in staged.items():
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


def _layout(claims: Staged, settings: Settings) -> Layout:
    table, stated = claims.table, settings.claims.layout
    if not claims.has("payment_date") and not claims.has("valuation_date"):
        return "claims"
    repeats = pc.count_distinct(table["claim_id"]).as_py() < len(table)
    if claims.has("payment_date"):
        header = claims.headers[0]["paid"]
        _refuse_totals(claims, header, repeats and "paid" not in settings.claims.columns)
        return "transactions"
    several = pc.count_distinct(table["valuation_date"]).as_py() > 1
    if stated == "loss_run" or (stated is None and claims.has("paid") and several and repeats):
        return "loss_run"
    return "claims"


def _refuse_totals(part: Staged, header: str, suspect: bool) -> None:
    if suspect and headers.normalise(header) in headers.CUMULATIVE_PAID:
        raise InputError(
            f"{part.files[0]}: {header!r} looks like a running total, but each payment row needs "
            f'its own amount. If it is that, set paid = "{header}" under [{part.kind}.columns].'
        )


def _window(
    claims: Staged, payments: Staged, layout: Layout, settings: Settings, covered_from: date | None
) -> Window:
    table, spans = claims.table, claims.spans | payments.spans
    dates = {role: day_numbers(table[role]) for role in ("accident_date", "report_date")}
    if payments.files:
        _refuse_totals(
            payments, payments.headers[0]["paid"], "paid" not in settings.payments.columns
        )
        dates["payment_date"] = day_numbers(payments.table["payment_date"])
    elif layout == "transactions":
        dates["payment_date"] = day_numbers(table["payment_date"])
    elif layout == "loss_run":
        dates["valuation_date"] = day_numbers(table["valuation_date"])
    elif claims.has("paid") and claims.has("settlement_date"):
        dates["payment_date"] = day_numbers(table["settlement_date"])
        spans["payment_date"] = spans.get("settlement_date")
    valued = pc.unique(table["valuation_date"]).drop_null() if layout == "claims" else []
    if len(valued) == 1 and settings.data.extracted is None:
        claims.notes.append(f"extracted = {valued[0]}, the valuation date of the claims.")
        settings = settings.changed(data={"extracted": valued[0].as_py()})
    return settle_window(dates, spans, settings, covered_from)


def _require_whole_counts(claims: Staged) -> None:
    counts = claims.table["claim_count"].fill_null(-1).to_numpy()
    bad = np.flatnonzero((counts < 0) | (counts != np.floor(counts)))
    header = claims.headers[0]["claim_count"]
    if len(bad) or counts.sum() > limits.ROWS:
        at = int(bad[0] if len(bad) else counts.argmax())
        file, row = claims.files[claims.table["file"][at].as_py()], claims.table["row"][at]
        raise InputError(
            f"{file}, row {row}: {header!r} is not a possible number of claims. If each row is one "
            'claim, set claim_count = "" under [claims.columns].'
        )
    claims.notes.append(f"Each row stands for as many claims as {header!r} says.")


def _load(
    connection: Connection,
    staged: Mapping[str, Staged],
    window: Window,
    layout: Layout,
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
        "several_payment_files": len(staged["payments" if layout == "claims" else "claims"].files)
        > 1,
    }
    for name, value in variables.items():
        connection.execute(f"SET VARIABLE {name} = ?", [value])
    for kind, part in staged.items():
        connection.register(f"raw_{kind}", part.table)
    rejects = [
        table.append_column("kind", pa.array([kind] * len(table), pa.string()))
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
        reasons = connection.execute(sql("quality/reject_reasons"), [staged[kind].files]).df()
        lines = [f"  {r['rows']:,} like: {_example(r)}" for r in reasons.to_dict("records")]
        raise InputError(
            f"{count.rejected:,} of the {count.read:,} {kind} rows were rejected "
            f"({count.rejected / count.read:.1%}); the limit is {limit:.0%}.\n"
            + "\n".join(lines)
            + f"\n{_MEND} To go on without these rows, raise max_rejected under [data]."
        )
