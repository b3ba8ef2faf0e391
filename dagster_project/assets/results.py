"""The second pass: the blend, the backtests, the scores and the report."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from dagster_project.assets.fits import finite_check, finite_result, partition_date, result_metadata
from dagster_project.instance import DATES
from dagster_project.resources import Reserving
from reserving_lib.evaluation.diagnostics import TESTS
from reserving_lib.evaluation.recommended import DESCRIPTION, NAME
from reserving_lib.models import registry
from reserving_lib.runs.publishing import publish
from reserving_lib.warehouse.results import Result, read_table
from reserving_lib.warehouse.views import Results


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            NAME, deps=list(registry.MODELS), description=DESCRIPTION, group_name="results"
        ),
        dg.AssetSpec(
            "backtest",
            deps=[NAME, "clean_tables"],
            description="Every forecast against what came, and the movement since the date before.",
            group_name="results",
        ),
    ],
    check_specs=[
        finite_check(NAME),
        *(
            dg.AssetCheckSpec(test, asset=NAME, description=quiet, partitions_def=DATES)
            for test, quiet in TESTS.items()
        ),
    ],
    partitions_def=DATES,
)
def blend_and_score(context: dg.AssetExecutionContext, reserving: Reserving) -> Iterator[Any]:
    """Under a plan this one step serves all its dates, and records each date that changed."""
    home, day, tracker = reserving.open_home(), partition_date(context), reserving.tracker()
    before = home.published()
    only = None if reserving.plan else day
    publication = publish(home, reserving.plan_id(), only, context.run.run_id)
    tracker.catch_up(publication)
    if tracker.problem:
        context.log.warning(tracker.problem)
    for other, entry in publication.dates.items():
        old = before.dates.get(other) if before else None
        changed: dict[str, dict[str, Any]] = {}
        blend = entry.results.get(NAME)
        if blend and (other == day or old is None or old.results.get(NAME) != blend):
            changed[NAME] = result_metadata(Result(home, blend), tracker)
        if other == day or old is None or old.backtest != entry.backtest:
            rows = read_table(home.path / "backtests" / entry.backtest, "backtest")
            periods = int(rows["periods"].max()) if len(rows) else 0
            changed["backtest"] = {
                "periods observed": periods,
                "data_version": publication.data_version,
            }
        for asset, metadata in changed.items():
            if other == day:
                yield dg.MaterializeResult(asset_key=asset, metadata=metadata)
            else:
                context.log_event(
                    dg.AssetMaterialization(asset, metadata=metadata, partition=str(other))
                )
    blended = Result(home, publication.dates[day].results[NAME])
    yield finite_result(blended)
    yield from diagnostic_results(blended)


def diagnostic_results(blend: Result) -> Iterator[dg.AssetCheckResult]:
    rows = blend.table("diagnostics").to_dict("records")
    for test in TESTS:
        own = [row for row in rows if row["test"] == test]
        flags = [f"{row['segment']}: {row['message']}" for row in own if row["flagged"]]
        yield dg.AssetCheckResult(
            asset_key=NAME,
            check_name=test,
            passed=not flags,
            severity=dg.AssetCheckSeverity.WARN,
            description=" ".join(flags[:20])
            or (None if own else "The data do not support this test."),
            metadata={"segments tested": len(own), "segments flagged": len(flags)},
        )


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            "scores",
            deps=["backtest"],
            description="Errors, CRPS and coverage of each model over the evaluation dates.",
            group_name="results",
            kinds={"duckdb"},
        ),
        dg.AssetSpec(
            "report",
            deps=["scores", NAME],
            description="The HTML report and the Excel workbook of the last evaluation date.",
            group_name="results",
        ),
    ]
)
def summarise(reserving: Reserving) -> Iterator[Any]:
    from reserving_lib.report import write_reports

    with Results(reserving.open_home().path) as results:
        rows = len(results.table("scores"))
        yield dg.MaterializeResult(asset_key="scores", metadata={"dagster/row_count": rows})
        paths = {path.suffix[1:]: dg.MetadataValue.path(path) for path in write_reports(results)}
    yield dg.MaterializeResult(asset_key="report", metadata=paths)
