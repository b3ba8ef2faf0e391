"""Each asset's data version, metadata and checks, from what is stored."""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import partial
from typing import Any

import dagster as dg
import numpy as np

from dagster_project.extract_check import extract_check
from dagster_project.graph import Graph
from dagster_project.lineage import Lineage, Partitions, Shown
from dagster_project.resources import Reserving
from reserving_lib.accounts.roll_forward import largest_gap
from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.diagnostics import TESTS
from reserving_lib.domain.facts import Facts
from reserving_lib.intake import reconciliation
from reserving_lib.intake.quality import CHECKS
from reserving_lib.warehouse.records import DateEntry
from reserving_lib.warehouse.results import Result, read_table, whole_book
from reserving_lib.warehouse.versions import data_version, database_path

FINITE, RECONCILES = "forecast_is_finite", "reconciles_to_clean_tables"
ADDS_UP = "roll_forward_adds_up"
Details = tuple[dict[str, Any], list[dg.AssetCheckResult]]


def published(context: dg.AssetExecutionContext, run: Reserving, graph: Graph) -> Iterator[Any]:
    """Publish, and record every asset up to the first that a later step of this run has."""
    entries, lineage = run.publish().dates, Lineage(context, graph, run.told)
    own = graph.keys.assets(context.selected_asset_keys)
    for asset in graph.parents:
        if asset in run.recorded and asset not in own:
            continue
        if asset in (RECOMMENDED, "backtest") and asset in run.task.assets - own:
            return
        yield from lineage.record(asset, partitions(run, asset, entries), whole=True)
        run.recorded.add(asset)


def partitions(run: Reserving, asset: str, entries: Mapping[date, DateEntry]) -> Partitions:
    if asset in ("extract_files", "clean_tables"):
        # A plan that awaits its blend is part of the state, so that a publication clears it.
        waits = run.task.plan_id if run.publication is None and run.awaits_adoption else ""
        marks = {"plan": waits or None} if asset == "clean_tables" else {}
        return {None: Shown(run.task.plan.data_version, partial(_data, run, asset, waits), marks)}
    shown: dict[str | None, Shown] = {}
    for day, entry in entries.items():
        if asset in ("snapshot", "triangles"):
            shown[str(day)] = Shown(entry.snapshot, partial(_snapshot, run, asset, day, entry))
        elif asset == "backtest":
            shown[str(day)] = Shown(entry.backtest, partial(_backtest, run, entry))
        elif asset in entry.results:
            result = Result(run.task.home, entry.results[asset])
            tracking = run.session.tracker.logged(result)
            marks = {"mlflow": run.session.tracker.link(tracking) if tracking else None}
            shown[str(day)] = Shown(result.id, partial(_result, run, result), marks)
    return shown


def _data(run: Reserving, asset: str, waits: str) -> Details:
    task = run.task
    version, facts = data_version(task.home, task.plan.data_version), task.facts
    if asset == "extract_files":
        return {f"{file.kind}: {file.name}": file.sha256 for file in version.files}, []
    metadata: dict[str, Any] = {
        "data_version": version.version,
        "path": dg.MetadataValue.path(database_path(task.home, version.version)),
        "start": str(facts.start),
        "extracted": str(facts.extracted),
        "notes": "\n".join(facts.notes),
    }
    if waits and task.before:
        metadata |= {"plan": waits, "follows": task.before.plan}
    for kind, count in facts.rows.items():
        metadata |= {f"{kind} {name}": rows for name, rows in count.model_dump().items()}
    return metadata, [*intake_checks(facts), extract_check(task.home, task.review)]


def intake_checks(facts: Facts) -> list[dg.AssetCheckResult]:
    found = {name: [f.message for f in facts.findings if f.check == name] for name in CHECKS}
    sums = {"money_is_reconciled": reconciliation.totals(facts.reconciliation)}
    return [_warning(name, said, sums.get(name)) for name, said in found.items()]


def _snapshot(run: Reserving, asset: str, day: date, entry: DateEntry) -> Details:
    if asset == "snapshot" or run.task.snapshot_hash(day) != entry.snapshot:
        return {"hash": entry.snapshot}, []
    # Triangles that do not add up fail this check in `Steps.step`, before anything is fitted.
    totals = run.task.work(day).reconciled[1]
    clean = {f"clean {name}": pair[1] for name, pair in totals.items()}
    check = dg.AssetCheckResult(check_name=RECONCILES, passed=True, metadata=clean)
    return {name: pair[0] for name, pair in totals.items()}, [check]


def _backtest(run: Reserving, entry: DateEntry) -> Details:
    rows = whole_book(run.task.home.path / "backtests" / entry.backtest, "backtest")
    periods = max((row["periods"] for row in rows), default=0)
    table = read_table(run.task.home.path / "backtests" / entry.backtest, "roll_forward")
    gap, size = (
        (largest_gap(table), float(table["amount"].abs().max())) if len(table) else (0.0, 0.0)
    )
    check = dg.AssetCheckResult(
        check_name=ADDS_UP, passed=gap <= 0.005 + 1e-12 * size, metadata={"largest gap": gap}
    )
    return {"periods observed": periods, "data_version": run.task.plan.data_version}, [check]


def _result(run: Reserving, result: Result) -> Details:
    record = result.record
    metadata: dict[str, Any] = {
        "result": result.id,
        **record.model_dump(include={"status", "seconds", "data_version", "code_version"}),
        "reused": record.dagster_run_id != run.task.dagster_run_id,
        **result.totals(),
    }
    metadata |= _made_of(result) if record.model == RECOMMENDED else {}
    if said := record.reason or " ".join(record.warnings):
        metadata["reason" if record.reason else "warnings"] = said
    if tracking := run.session.tracker.logged(result):
        metadata["mlflow_run_id"] = tracking.run_id
        metadata["mlflow"] = dg.MetadataValue.url(run.session.tracker.link(tracking))
    finite = np.isfinite(result.table("reserves").select_dtypes("number").to_numpy(float)).all()
    # A model may have nothing to go on, but a date without a recommendation has no reserve.
    sound = ("ok",) if record.model == RECOMMENDED else ("ok", "skipped")
    passed = bool(finite) and record.status in sound
    checks = [dg.AssetCheckResult(check_name=FINITE, passed=passed, description=record.reason)]
    rows = result.table("diagnostics").to_dict("records") if record.model == RECOMMENDED else []
    for test in TESTS if record.model == RECOMMENDED else ():
        own = [row for row in rows if row["test"] == test]
        flags = [f"{row['segment']}: {row['message']}" for row in own if row["flagged"]]
        counts = {"segments tested": len(own), "segments flagged": len(flags)}
        untested = None if own else "The data do not support this test."
        checks.append(_warning(test, flags[:20], counts, untested))
    return metadata, checks


def _made_of(blend: Result) -> dict[str, float]:
    """The whole book's bridge, and each method's weight over the segments."""
    if (lines := blend.table("reserve_bridge")).empty:
        return {}
    methods = lines[lines["step"] == "method"].groupby("model")["amount"].sum()
    others = lines[lines["step"] != "method"].groupby("step", sort=False)["amount"].sum()
    sizes = lines.groupby("segment")["amount"].sum().abs()
    weights = blend.table("weights").query("measure == 'total_paid'")
    shares = weights["weight"] * weights["segment"].map(sizes / (sizes.sum() or 1))
    return {
        "reserve": float(lines["amount"].sum()),
        **shares.groupby(weights["model"]).sum().add_prefix("weight: ").to_dict(),
        **methods.add_prefix("weight × method: ").to_dict(),
        **others.add_prefix("adjustment: ").to_dict(),
    }


def _warning(
    name: str, messages: list[str], metadata: Any = None, otherwise: str | None = None
) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        check_name=name,
        passed=not messages,
        severity=dg.AssetCheckSeverity.WARN,
        description=" ".join(messages) or otherwise,
        metadata=metadata,
    )
