"""Per evaluation date: the snapshot, the triangles, and an asset for each registered model."""

import math
import warnings
from collections.abc import Iterator
from datetime import date
from typing import Any

import dagster as dg
import numpy as np

from dagster_project.instance import DATES
from dagster_project.resources import Reserving
from dagster_project.tracking import Tracker
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.snapshot import ALL
from reserving_lib.models import registry
from reserving_lib.runs.fitting import DateWork
from reserving_lib.runs.publishing import locked_entries
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import data_version

# Checks by partition are in preview, which is why the Dagster version is pinned.
warnings.filterwarnings("ignore", "Specifying a partitions_def on an AssetCheckSpec")

FINITE, RECONCILES = "forecast_is_finite", "reconciles_to_clean_tables"


class FitsFailed(dg.Failure):
    """Raised after every other model of the date has been stored."""


def finite_check(model: str) -> dg.AssetCheckSpec:
    description = "The fit succeeded, and every amount and quantile is a finite number."
    return dg.AssetCheckSpec(FINITE, asset=model, description=description, partitions_def=DATES)


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            "snapshot",
            deps=["clean_tables"],
            description="What was known at the end of the evaluation date: all that a model sees.",
            group_name="data",
            skippable=True,
        ),
        dg.AssetSpec(
            "triangles",
            deps=["snapshot"],
            description="Count, paid and incurred triangles, and the cube by reporting delay.",
            group_name="data",
            kinds={"duckdb"},
            skippable=True,
        ),
        *(
            dg.AssetSpec(
                name,
                deps=["snapshot", "triangles"],
                description=registry.describe(name),
                metadata={"needs": ", ".join(registry.model_class(name).needs) or "claims only"},
                group_name="models",
                kinds={"mlflow"},
                skippable=True,
            )
            for name in registry.MODELS
        ),
    ],
    check_specs=[
        dg.AssetCheckSpec(
            RECONCILES,
            asset="triangles",
            description="The triangles add up to the claims and payments of the clean tables.",
            partitions_def=DATES,
        ),
        *map(finite_check, registry.MODELS),
    ],
    partitions_def=DATES,
    can_subset=True,
)
def fit_date(context: dg.AssetExecutionContext, reserving: Reserving) -> Iterator[Any]:
    home, plan_id, day = reserving.open_home(), reserving.plan_id(), partition_date(context)
    plan = home.plan(plan_id)
    facts = data_version(home, plan.data_version).facts
    facts.require_evaluation_date(day, plan.settings.valuation.lag_days)
    if day in locked_entries(home):
        raise dg.Failure(f"{day} is locked. Use `reserving unlock {day}` to refit it.")
    work = DateWork(home, plan_id, plan, day)
    selected = {key.to_user_string() for key in context.selected_asset_keys}
    checked = {key.asset_key.to_user_string() for key in context.selected_asset_check_keys}
    version, totals = dg.DataVersion(work.snapshot_hash), work.reconciliation()
    if "snapshot" in selected:
        metadata = {"hash": work.snapshot_hash, "data_version": plan.data_version}
        yield dg.MaterializeResult(asset_key="snapshot", metadata=metadata, data_version=version)
    if "triangles" in selected:
        sums = {name: pair[0] for name, pair in totals.items()}
        yield dg.MaterializeResult(asset_key="triangles", metadata=sums, data_version=version)
    agrees = all(math.isclose(*pair, rel_tol=1e-9, abs_tol=1e-3) for pair in totals.values())
    if "triangles" in checked:
        clean = {f"clean {name}": pair[1] for name, pair in totals.items()}
        yield dg.AssetCheckResult(asset_key="triangles", passed=agrees, metadata=clean)
    if not agrees:
        raise dg.Failure(f"The triangles at {day} do not add up to the clean tables: {totals}.")
    failed = []
    for name in [name for name in registry.MODELS if name in selected | checked]:
        stored = work.reusable(name)
        result = stored or work.fit(name, context.run.run_id)
        if result.record.status == "failed":
            failed.append(f"{name}: {result.record.reason}")
        elif name in selected:
            metadata = result_metadata(result, reserving.tracker()) | {"reused": stored is not None}
            version = dg.DataVersion(result.record.key)
            yield dg.MaterializeResult(asset_key=name, metadata=metadata, data_version=version)
        if name in checked:
            yield finite_result(result)
    if failed:
        raise FitsFailed("; ".join(failed))


def partition_date(context: dg.AssetExecutionContext) -> date:
    try:
        return date.fromisoformat(context.partition_key)
    except ValueError:
        raise InputError(
            f"The partition {context.partition_key!r} is not a YYYY-MM-DD date."
        ) from None


def finite_result(result: Result) -> dg.AssetCheckResult:
    record = result.record
    finite = np.isfinite(result.table("reserves").select_dtypes("number").to_numpy(float)).all()
    return dg.AssetCheckResult(
        asset_key=record.model,
        check_name=FINITE,
        passed=bool(finite) and record.status != "failed",
        description=record.reason,
    )


def result_metadata(result: Result, tracker: Tracker) -> dict[str, Any]:
    record = result.record
    metadata: dict[str, Any] = {
        "status": record.status,
        "result": result.id,
        "seconds": record.seconds,
        "data_version": record.data_version,
        "code_version": record.code_version,
    }
    if record.status != "ok":
        return metadata | {"reason": record.reason}
    reserves = result.table("reserves")
    totals = reserves[(reserves["segment"] == ALL) & (reserves["horizon"] == "ultimate")]
    metadata |= {row.measure: float(row.mean) for row in totals.itertuples()}
    if record.warnings:
        metadata["warnings"] = " ".join(record.warnings)
    if tracking := tracker.log_fit(result):
        metadata["mlflow_run_id"] = tracking.run_id
        metadata["mlflow"] = dg.MetadataValue.url(tracker.link(tracking))
    return metadata
