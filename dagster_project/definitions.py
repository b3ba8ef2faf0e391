"""What `dagster dev` and `reserving ui` load. The home is `RESERVING_HOME`."""

import dagster as dg

from dagster_project.assets import build_assets
from dagster_project.automation import extract_sensor, jobs, quarterly_schedule
from dagster_project.graph import Graph
from dagster_project.resources import reserving_resource
from reserving_lib.runs.rolling import standing_plan
from reserving_lib.warehouse.home import Home, has_results


def build_definitions() -> dg.Definitions:
    graph, day, year_end_month = Graph.without_a_home(), None, 12
    if has_results():
        home = Home.open()
        plan = standing_plan(home)
        graph, day = Graph.of(home, plan), plan.dates[-1]
        year_end_month = plan.settings.valuation.year_end_month
    main_job, evaluate_date = jobs(graph, day)
    return dg.Definitions(
        assets=build_assets(graph),
        jobs=[main_job, evaluate_date],
        schedules=[quarterly_schedule(graph, main_job, year_end_month)],
        sensors=[extract_sensor(graph, main_job)],
        resources={"reserving": reserving_resource(lambda: None)},
        # A process for each step would cost ten times what the steps do.
        executor=dg.in_process_executor,
    )


defs = build_definitions()
