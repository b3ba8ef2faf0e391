"""The input files and the clean tables."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from dagster_project.assets.shown import partitions
from dagster_project.extract_check import SPEC, extract_check
from dagster_project.graph import Graph
from dagster_project.lineage import Lineage
from dagster_project.resources import FIRST_STEP, Reserving
from reserving_lib.intake.quality import CHECKS

_DATE = "In place of the partition. One before the home's own date only looks back."


def intake_assets(graph: Graph) -> dg.AssetsDefinition:
    @dg.multi_asset(
        specs=[
            dg.AssetSpec("extract_files", description="The input files, archived by their hashes."),
            dg.AssetSpec(
                "clean_tables",
                deps=graph.deps("clean_tables"),
                description="Typed claims, payments, policies and exposure, and the rejected rows.",
                kinds={"duckdb"},
            ),
        ],
        check_specs=[
            *(dg.AssetCheckSpec(n, asset="clean_tables", description=d) for n, d in CHECKS.items()),
            SPEC,
        ],
        group_name="data",
        name=FIRST_STEP,
        config_schema={"evaluation_date": dg.Field(str, "", description=_DATE)},
    )
    def read_extract(
        context: dg.AssetExecutionContext, reserving: dg.ResourceParam[Reserving]
    ) -> Iterator[Any]:
        """The files are read as the run starts, since its dates and models follow from them."""
        task, lineage = reserving.task, Lineage(context, graph)
        if task.review.refusal:
            yield extract_check(task.home, task.review)._replace(asset_key=SPEC.asset_key)
            raise dg.Failure(task.review.refusal, allow_retries=False)
        for asset in ("extract_files", "clean_tables"):
            yield from lineage.record(asset, partitions(reserving, asset, {}))
        if task.before and not task.publishes:
            # Only the dates that the new extract restates are left stale.
            entries = task.before.dates.items()
            same = {d: e for d, e in entries if e.lock or task.snapshot_hash(d) == e.snapshot}
            yield from lineage.record("snapshot", partitions(reserving, "snapshot", same))

    return read_extract
