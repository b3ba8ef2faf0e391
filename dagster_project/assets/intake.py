"""The input files and the clean tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import dagster as dg

from dagster_project.assets.shown import partitions
from dagster_project.assets.step import Steps
from dagster_project.extract_check import extract_check, spec
from dagster_project.lineage import Lineage, of_asset
from dagster_project.resources import FIRST_STEP, Reserving
from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.intake.quality import CHECKS

_DATE = "In place of the partition. One before the home's own date only looks back."


def intake_assets(steps: Steps, upstream: Sequence[Any]) -> dg.AssetsDefinition:
    graph = steps.graph

    def read_extract(context: dg.AssetExecutionContext, reserving: Reserving) -> Iterator[Any]:
        """The files are read as the step starts, since the dates and models follow from them."""
        task, lineage = reserving.task, Lineage(context, graph, reserving.told)
        if task.review.refusal:
            yield of_asset(extract_check(task.home, task.review), graph.keys.key("clean_tables"))
            raise dg.Failure(task.review.refusal, allow_retries=False)
        for asset in ("extract_files", "clean_tables"):
            yield from lineage.record(asset, partitions(reserving, asset, {}))
        if task.before and not task.publishes:
            # Only the dates that the new extract restates are left stale.
            entries = task.before.dates.items()
            same = {d: e for d, e in entries if e.lock or task.snapshot_hash(d) == e.snapshot}
            for asset in ("snapshot", "triangles", *dict(graph.fits), RECOMMENDED):
                yield from lineage.record(asset, partitions(reserving, asset, same))

    files = "The input files, archived by their hashes."
    tables = "Typed claims, payments, policies and exposure, and the rejected rows."
    return steps.step(
        FIRST_STEP,
        read_extract,
        [
            steps.asset("extract_files", deps=upstream, description=files),
            steps.asset("clean_tables", description=tables, kinds={"duckdb"}),
        ],
        check_specs=[
            *(steps.check(name, "clean_tables", text) for name, text in CHECKS.items()),
            spec(graph.keys),
        ],
        group_name="data",
        config_schema={"evaluation_date": dg.Field(str, "", description=_DATE)},
    )
