"""The `Definitions` of one home, for a code location of your own."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import dagster as dg

from dagster_project.assets import build_assets
from dagster_project.automation import (
    dead_run_sensor,
    extract_sensor,
    jobs,
    monthly_schedule,
    quarterly_schedule,
)
from dagster_project.graph import Graph
from dagster_project.keys import Keys
from dagster_project.nowcast import nowcast_job
from dagster_project.resources import reserving_resource
from reserving_lib.runs.rolling import standing_plan
from reserving_lib.warehouse.home import Home, has_results, home_path


def build_definitions(
    home: str | PathLike[str] | None = None,
    key_prefix: str | None = None,
    upstream: Sequence[str | Sequence[str] | dg.AssetKey] = (),
) -> dg.Definitions:
    """The assets, checks, jobs, schedules and sensors of a home. Those of several can be merged.

    Args:
        home: its folder; by default `RESERVING_HOME`.
        key_prefix: goes before every asset key and name. The home remembers it, and without one
            keeps what it has.
        upstream: your own assets that make the extract.
    """
    path = home_path(None if home is None else Path(home))
    graph, day, year_end_month = Graph.without_a_home(Keys(key_prefix or "")), None, 12
    if has_results(path):
        opened = Home.open(path)
        if key_prefix is not None:
            graph.keys.store(opened)
        plan = standing_plan(opened)
        graph, day = Graph.of(opened, plan), plan.dates[-1]
        year_end_month = plan.settings.valuation.year_end_month
    main_job, evaluate_date = jobs(graph, day)
    nowcast = nowcast_job(graph.keys, path)
    return dg.Definitions(
        assets=build_assets(graph, upstream, is_queued=True),
        jobs=[main_job, evaluate_date, nowcast],
        schedules=[
            quarterly_schedule(graph, main_job, year_end_month, path),
            monthly_schedule(graph, nowcast, path),
        ],
        sensors=[extract_sensor(graph, main_job, path), dead_run_sensor(graph, path)],
        resources={graph.keys.name("reserving"): reserving_resource(lambda: None, graph, path)},
        # A process for each step would cost ten times what the steps do. With a prefix, the
        # location's executor is its owner's choice.
        executor=None if graph.keys.prefix else dg.in_process_executor,
    )
