"""Builds the clean tables and `rejects` in a DuckDB database."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts, Finding, LargeAmount, MoneyLine
from reserving_lib.domain.periods import Periods, coarsest
from reserving_lib.domain.queries import Connection, sql
from reserving_lib.domain.settings import KINDS, Layout, Settings
from reserving_lib.intake import claims_money, damage, limits, quality, reconciliation
from reserving_lib.intake.claim_numbers import (
    check_shared_numbers,
    match_spellings,
    with_near_misses,
)
from reserving_lib.intake.classes import cells_in_classes, check_classes
from reserving_lib.intake.doubts import Answer, Doubt, about
from reserving_lib.intake.exposure_periods import with_period_bounds
from reserving_lib.intake.files import Input
from reserving_lib.intake.kinds import by_inception, dated_by_origin, store_parts
from reserving_lib.intake.loading import load_and_count, require_little_lost, require_readable
from reserving_lib.intake.restatement import Restatement
from reserving_lib.intake.staging import Staged, stage
from reserving_lib.intake.triangles.extract import TriangleExtract, read_triangles
from reserving_lib.intake.triangles.units import ABSURD, ALIKE
from reserving_lib.intake.window import Window, day_numbers, settle_window

_LEAST_MEMORY = 2_500_000_000


def build_clean_tables(
    connection: Connection,
    inputs: Mapping[str, Sequence[Input]],
    settings: Settings,
    on_disk: bool = False,
) -> Facts:
    """Read the inputs of each kind into an empty database. Bad input raises `InputError`."""
    require_one_kind(inputs)
    settings = dated_by_origin(settings, inputs)
    facts = _build(connection, inputs, settings, on_disk)
    if settings.data.apart:
        store_parts(
            connection, facts, settings, lambda other, own: _build(other, inputs, own, False)
        )
    return facts


def _build(
    connection: Connection, inputs: Mapping[str, Sequence[Input]], settings: Settings, on_disk: bool
) -> Facts:
    with tempfile.TemporaryDirectory(prefix="reserving-") as scratch:
        staged: dict[str, Staged] = {}
        for kind in KINDS:
            with about(kind), by_inception(settings, staged):
                staged[kind] = stage(kind, inputs, settings, Path(scratch), staged.get("claims"))
        if inputs.get("triangles"):
            with about("triangles"):
                triangles = read_triangles(inputs["triangles"], settings, Path(scratch))
            return _finish(connection, _from_triangles(connection, staged, triangles, settings))
    if on_disk:
        _spill_early(connection, sum(each.table.nbytes for each in staged.values()))
    return _finish(connection, _from_claims(connection, staged, settings))


def _spill_early(connection: Connection, staged_bytes: int) -> None:
    """DuckDB takes 80% of the machine before it uses the disk, unaware of the staged tables."""
    pa.default_memory_pool().release_unused()
    limit = max(_LEAST_MEMORY, staged_bytes)
    if limit < 0.8 * psutil.virtual_memory().total:
        connection.execute(f"SET memory_limit = '{limit}B'")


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
    for name in (
        *(f"raw_{kind}" for kind in KINDS),
        "unreadable",
        "headers",
        "valuations",
        "near_misses",
    ):
        connection.unregister(name)
    return facts


def _from_triangles(
    connection: Connection,
    staged: Mapping[str, Staged],
    triangles: TriangleExtract,
    settings: Settings,
) -> Facts:
    window = triangles.window
    require_readable(staged)
    window.notes.extend(reconciliation.check_control_totals(triangles.money, settings.data))
    _require_premium_in_proportion(staged, triangles, settings)
    with_near_misses(connection, {})
    rows = load_and_count(connection, staged, window, "claims", settings)
    cells = cells_in_classes(triangles.table, settings.valuation, staged["claims"].members)
    connection.from_arrow(cells).create("triangle_cells")
    connection.from_arrow(triangles.left_out).insert_into("left_out")
    largest, outsized = damage.largest_in_triangles(connection, window.periods)
    outsized = [*outsized, *check_classes(staged, settings.valuation)]
    segments = triangles.table["segment"]
    return Facts(
        **_window_facts(staged, window, settings),
        layout="triangles",
        resolution=triangles.given_grain,
        last_accident=triangles.last_accident,
        valuations=triangles.valuations,
        usual_date=triangles.usual_date,
        running_premium=settings.triangles.running_premium,
        provides=tuple(sorted({*_provides(connection, window), *triangles.provides})),
        segmented=segments.null_count < len(segments),
        rows={"triangles": triangles.count} | rows,
        findings=(*outsized, *triangles.findings, *reconciliation.findings(triangles.money)),
        reconciliation=triangles.money,
        origins=triangles.origins,
        currency=triangles.currency,
        largest_payments=largest,
    )


def _from_claims(connection: Connection, staged: Mapping[str, Staged], settings: Settings) -> Facts:
    claims, payments = staged["claims"], staged["payments"]
    require_readable(staged)
    if payments.files and not claims.has("claim_id"):
        raise InputError(
            f"{claims.files[0]} has no column for claim_id, so payments cannot be matched. "
            'Name it under [claims.columns], as in claim_id = "...".'
        )
    layout = _layout(connection, claims, settings)
    with_near_misses(connection, match_spellings(connection, claims, payments))
    priced = payments if payments.files else claims
    if priced.ledger and (payments.files or layout != "claims"):
        with about(priced.kind):
            source = settings.sources[priced.kind]
            Restatement(
                connection, priced, priced.ledger, source, claims.table, layout == "loss_run"
            ).run()
    check_shared_numbers(connection, staged, layout, settings)
    _require_premium_unit(staged, priced)
    window = _window(claims, payments, layout, settings, _covered_from(staged, settings))
    if claims.has("claim_count"):
        _require_whole_counts(claims)
    rows = load_and_count(connection, staged, window, layout, settings)
    (last_accident,) = connection.execute(sql("quality/last_accident")).fetchall()[0]
    if last_accident is None:
        raise InputError(f"No claim is left between {window.start} and {window.extracted}.")
    money: list[MoneyLine] = []
    if priced.ledger:
        money, lost = claims_money.reconcile(connection, priced, layout)
        require_little_lost(connection, priced, money, lost, settings.data.max_rejected)
    priced.notes += reconciliation.check_control_totals(money, settings.data)
    largest, findings = tuple[LargeAmount, ...](), list[Finding]()
    if priced.ledger:
        day = claims_money.dated_by(priced, layout)
        largest, findings = damage.largest_in_claims(connection, priced, day, window.periods)
        findings += damage.payments_that_stop(connection)
    findings += [finding for part in staged.values() for finding in part.findings]
    findings += [*reconciliation.findings(money), *check_classes(staged, settings.valuation)]
    findings += quality.inspect(connection, staged, window, layout, last_accident, money)
    _use_claim_statuses(connection, claims, payments, layout, window)
    findings += damage.purged_years(connection, layout)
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
        origins=settings.valuation.origins or "accident",
        rows=rows,
        findings=tuple(findings),
        reconciliation=tuple(money),
        meanings=tuple(priced.meanings),
        currency=priced.currency,
        largest_payments=largest,
    )


def _use_claim_statuses(
    connection: Connection, claims: Staged, payments: Staged, layout: Layout, window: Window
) -> None:
    if layout != "claims" or not claims.has("status") or payments.has("status"):
        return
    if payments.files or claims.has("settlement_date"):
        connection.execute(sql("clean/claim_statuses"))
        claims.notes.append(
            f"The claims' status is as at {window.extracted}; earlier dates do not see it."
        )
    else:
        claims.notes.append("The claims' status is not used: nothing shows when a claim closed.")


def _require_premium_unit(staged: Mapping[str, Staged], priced: Staged) -> None:
    """Premium left in thousands beside claims in units would give absurd loss ratios."""
    unit = priced.ledger.unit if priced.ledger else 1
    for kind, part in staged.items():
        if unit != 1 and part.has("premium") and not any("unit = " in note for note in part.notes):
            raise Doubt(
                f"The claims' amounts are in units of {unit:,.10g}, but {part.files[0]} does not "
                f"say whether its premium is. Under [{kind}], set unit = {unit:.10g} or unit = 1.",
                Answer(
                    ("unit",),
                    1,
                    f"{unit:.10g} if premium is written like the claims, else 1",
                    section=kind,
                ),
            )


def _require_premium_in_proportion(
    staged: Mapping[str, Staged], triangles: TriangleExtract, settings: Settings
) -> None:
    """Premium from a file of its own may be in another unit than the triangles."""
    kept = reconciliation.totals(triangles.money).values()
    claims = max((sums["kept"] for sums in kept), default=0.0)
    for kind, part in staged.items():
        premium = pc.sum(part.table["premium"]).as_py() if part.has("premium") else 0
        if (
            not premium
            or claims <= 0
            or settings.sources[kind].unit
            or (settings.triangles.unit and triangles.unit == 1)
        ):
            continue
        leeway = ABSURD if triangles.unit == 1 else ALIKE
        if not 1 / leeway < claims / premium < leeway:
            raise Doubt(
                f"The triangles hold {claims:,.0f} of claims and {part.files[0]} {premium:,.0f} of "
                f"premium, as if their units differed. Under [triangles] or [{kind}], set "
                "unit = 1000 for amounts in thousands, or unit = 1.",
                Answer(
                    ("unit",),
                    1,
                    "1000 for thousands, or 1",
                    section=kind if claims > premium else "triangles",
                ),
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
        "apart": settings.data.apart,
        "categorical": {kind: source.categorical for kind, source in settings.sources.items()},
        "notes": (*(note for part in staged.values() for note in part.notes), *window.notes),
    }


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


def _layout(connection: Connection, claims: Staged, settings: Settings) -> Layout:
    table, stated = claims.table, settings.claims.layout
    if not claims.has("payment_date") and not claims.has("valuation_date"):
        return "claims"
    repeats = pc.count_distinct(table["claim_id"]).as_py() < len(table)
    if claims.has("payment_date"):
        if claims.has("valuation_date"):
            _refuse_stacked(connection, claims)
        return "transactions"
    several = pc.count_distinct(table["valuation_date"]).as_py() > 1
    if stated == "loss_run" or (stated is None and claims.has("paid") and several and repeats):
        return "loss_run"
    return "claims"


def _refuse_stacked(connection: Connection, claims: Staged) -> None:
    connection.register("stacked", claims.table)
    persists, one_row_each, repeats = connection.execute(
        sql("quality/stacked_valuations")
    ).fetchall()[0]
    connection.unregister("stacked")
    if persists and (one_row_each or repeats):
        header = claims.headers[0]
        raise Doubt(
            f"{claims.files[0]} repeats its claims at each {header['valuation_date']!r}, but also "
            f'has {header["payment_date"]!r}. Under [claims], set layout = "loss_run" if '
            f'{header["paid"]!r} is paid to date, or layout = "transactions" if each row is a '
            f"payment of its own.",
            Answer(("layout",), "loss_run", "loss_run | transactions", one_row_each and repeats),
        )


def _window(
    claims: Staged, payments: Staged, layout: Layout, settings: Settings, covered_from: date | None
) -> Window:
    table, spans = claims.table, claims.spans | payments.spans
    dates = {role: day_numbers(table[role]) for role in ("accident_date", "report_date")}
    if payments.files:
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
