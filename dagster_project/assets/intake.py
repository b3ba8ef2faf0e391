"""The input files and the clean tables."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from dagster_project.resources import Reserving
from reserving_lib.intake.ledger.reconciliation import totals
from reserving_lib.intake.quality import CHECKS
from reserving_lib.warehouse.versions import database_path, find_extract, ingest


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            "extract_files",
            description="The input files, archived under their hashes.",
            group_name="data",
        ),
        dg.AssetSpec(
            "clean_tables",
            deps=["extract_files"],
            description="Typed claims, payments, policies and exposure, and the rejected rows.",
            group_name="data",
            kinds={"duckdb"},
        ),
    ],
    check_specs=[
        dg.AssetCheckSpec(name, asset="clean_tables", description=text)
        for name, text in CHECKS.items()
    ],
)
def read_extract(reserving: Reserving) -> Iterator[Any]:
    home = reserving.open_home()
    plan = home.plan(reserving.plan_id())
    version = ingest(home, find_extract(plan.settings), plan.settings)
    if not reserving.plan and version.version != plan.data_version:
        raise dg.Failure("The extract or the code has changed. Launch main_job, which takes it up.")
    facts, tag = version.facts, dg.DataVersion(version.version)
    hashes = {f"{file.kind}: {file.name}": file.sha256 for file in version.files}
    yield dg.MaterializeResult(asset_key="extract_files", metadata=hashes, data_version=tag)
    metadata: dict[str, Any] = {
        "data_version": version.version,
        "path": dg.MetadataValue.path(database_path(home, version.version)),
        "start": str(facts.start),
        "extracted": str(facts.extracted),
        "notes": "\n".join(facts.notes),
    }
    for kind, count in facts.rows.items():
        metadata |= {f"{kind} {name}": rows for name, rows in count.model_dump().items()}
    yield dg.MaterializeResult(asset_key="clean_tables", metadata=metadata, data_version=tag)
    for name in CHECKS:
        messages = [finding.message for finding in facts.findings if finding.check == name]
        yield dg.AssetCheckResult(
            asset_key="clean_tables",
            check_name=name,
            passed=not messages,
            severity=dg.AssetCheckSeverity.WARN,
            description=" ".join(messages) or None,
            metadata=totals(facts.reconciliation) if name == "money_is_reconciled" else None,
        )
