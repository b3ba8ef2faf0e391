"""The second pass: the blend, the backtests, the scores and the report."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from dagster_project.assets.fits import finite_check
from dagster_project.assets.shown import ADDS_UP, published
from dagster_project.graph import Graph
from dagster_project.resources import Reserving
from reserving_lib.booking.options import DESCRIPTION, NAME
from reserving_lib.diagnostics import TESTS
from reserving_lib.domain.queries import sql
from reserving_lib.report import write_reports
from reserving_lib.warehouse.views import Results


def result_assets(graph: Graph) -> list[dg.AssetsDefinition]:
    diagnostics = [
        dg.AssetCheckSpec(test, asset=NAME, description=quiet, partitions_def=graph.partitions)
        for test, quiet in TESTS.items()
    ]

    def step(name: str, asset: str, text: str, *checks: dg.AssetCheckSpec) -> dg.AssetsDefinition:
        @dg.multi_asset(
            name=name,
            specs=[dg.AssetSpec(asset, deps=graph.deps(asset), description=text)],
            check_specs=checks,
            partitions_def=graph.partitions,
            group_name="results",
        )
        def record(
            context: dg.AssetExecutionContext, reserving: dg.ResourceParam[Reserving]
        ) -> Iterator[Any]:
            yield from published(context, reserving, graph)

        return record

    scoring = "Every forecast against what came, and the movement since the date before."
    text = "Each line of the roll-forward is worked out alone, and together they give the closing."
    adds_up = dg.AssetCheckSpec(
        ADDS_UP, asset="backtest", description=text, partitions_def=graph.partitions
    )
    return [
        step("blend", NAME, DESCRIPTION, finite_check(graph, NAME), *diagnostics),
        step("score", "backtest", scoring, adds_up),
    ]


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            "scores",
            deps=["backtest"],
            description="Errors, CRPS and coverage of each model over the evaluation dates.",
            kinds={"duckdb"},
        ),
        dg.AssetSpec(
            "report",
            deps=["scores", NAME],
            description="The HTML report and the Excel workbook of the last evaluation date.",
        ),
    ],
    group_name="results",
)
def summarise(
    context: dg.AssetExecutionContext, reserving: dg.ResourceParam[Reserving]
) -> Iterator[Any]:
    listener = reserving.session.listener
    with listener.task("Reporting"), Results(reserving.task.home.path) as results:
        version = dg.DataVersion(results.publication.id)
        rows = len(results.arrow(sql("summary/scores")))
        paths = write_reports(results, listener.warn, False, reserving.page)
    reserving.await_tracker()
    # Scripts ask Dagster for the evaluated dates under this name.
    context.instance.add_dynamic_partitions(
        "evaluation_dates", [*map(str, results.publication.dates)]
    )
    count = {"scores of the whole book": rows}
    yield dg.MaterializeResult(asset_key="scores", metadata=count, data_version=version)
    files = {path.suffix[1:]: dg.MetadataValue.path(path) for path in paths}
    yield dg.MaterializeResult(asset_key="report", metadata=files, data_version=version)
    reserving.raise_failures()
