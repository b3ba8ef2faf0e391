"""What `dagster dev` and `reserving ui` load. The home is `RESERVING_HOME`."""

import dagster as dg

from dagster_project.assets import ASSETS
from dagster_project.automation import (
    evaluate_date_job,
    extract_changed,
    main_job,
    quarterly_schedule,
)
from dagster_project.resources import Reserving
from reserving_lib.runs.rolling import stored_settings
from reserving_lib.warehouse.home import Home, home_path


def build_definitions() -> dg.Definitions:
    home = Home.open() if (home_path() / "current.json").exists() else None
    year_end_month = stored_settings(home).valuation.year_end_month if home else 12
    return dg.Definitions(
        assets=ASSETS,
        jobs=[main_job, evaluate_date_job(home)],
        schedules=[quarterly_schedule(year_end_month)],
        sensors=[extract_changed],
        resources={"reserving": Reserving(home=str(home_path()))},
        # A process for each step would cost ten times what the steps do.
        executor=dg.in_process_executor,
    )


defs = build_definitions()
