"""The second pass: the blend, the backtests, the scores and the report."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from dagster_project.assets.fits import finite_check
from dagster_project.assets.shown import ADDS_UP, published
from dagster_project.assets.step import Steps
from dagster_project.keys import Keys
from dagster_project.resources import Reserving
from reserving_lib.booking.options import DESCRIPTION, NAME
from reserving_lib.diagnostics import TESTS
from reserving_lib.domain.queries import sql
from reserving_lib.report import write_reports
from reserving_lib.warehouse.views import Results


def result_assets(steps: Steps) -> list[dg.AssetsDefinition]:
    graph, key = steps.graph, steps.graph.keys.key

    def dated(name: str, asset: str, text: str, *checks: dg.AssetCheckSpec) -> dg.AssetsDefinition:
        return steps.step(
            name,
            lambda context, run: published(context, run, graph),
            [steps.asset(asset, description=text)],
            check_specs=checks,
            partitions_def=graph.partitions,
            group_name="results",
        )

    diagnostics = [steps.check(test, NAME, quiet) for test, quiet in TESTS.items()]
    scoring = "Every forecast against what came, and the movement since the date before."
    adding = (
        "Each line of the roll-forward is worked out alone, and together they give the closing."
    )
    scores = "Errors, CRPS and coverage of each model over the evaluation dates."
    report = "The HTML report and the Excel workbook of the last evaluation date."
    summaries = [
        steps.asset("scores", deps=[key("backtest")], description=scores, kinds={"duckdb"}),
        steps.asset("report", deps=[key("scores"), key(NAME)], description=report),
    ]
    return [
        dated("blend", NAME, DESCRIPTION, finite_check(steps, NAME), *diagnostics),
        dated("score", "backtest", scoring, steps.check(ADDS_UP, "backtest", adding)),
        steps.step(
            "summarise",
            lambda context, run: _summarise(context, run, graph.keys),
            summaries,
            group_name="results",
        ),
    ]


def _summarise(
    context: dg.AssetExecutionContext, reserving: Reserving, keys: Keys
) -> Iterator[Any]:
    listener = reserving.session.listener
    with listener.task("Reporting"), Results(reserving.task.home.path) as results:
        version = dg.DataVersion(results.publication.id)
        rows = len(results.arrow(sql("summary/scores")))
        paths = write_reports(results, listener.warn, False, reserving.session.aside)
    reserving.await_tracker()
    # Scripts ask Dagster for the evaluated dates under this name.
    context.instance.add_dynamic_partitions(
        keys.name("evaluation_dates"), [*map(str, results.publication.dates)]
    )
    said: dict[str, dict[str, Any]] = {
        "scores": {"scores of the whole book": rows},
        "report": {path.suffix[1:]: dg.MetadataValue.path(path) for path in paths},
    }
    for asset, metadata in said.items():
        if (key := keys.key(asset)) in context.selected_asset_keys:
            yield dg.MaterializeResult(asset_key=key, metadata=metadata, data_version=version)
    reserving.raise_failures()
