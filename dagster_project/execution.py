"""Materializes assets in this process, recorded in the home's Dagster instance."""

import logging
import threading
from contextlib import suppress
from datetime import date
from functools import cache, lru_cache
from pathlib import Path

import dagster as dg

from dagster_project.assets import ASSETS
from dagster_project.assets.fits import FitsFailed
from dagster_project.instance import PLAN_TAG, open_instance
from dagster_project.resources import Reserving
from reserving_lib.warehouse.home import Home

# Dagster's in-process runs and torch's seeding are global to a process.
_ONE_AT_A_TIME = threading.RLock()


@dg.logger
def _silent(_: dg.InitLoggerContext) -> logging.Logger:
    """Events still reach the instance; only their echo on the console is dropped."""
    logger = logging.Logger("reserving", logging.CRITICAL + 1)
    logger.addHandler(logging.NullHandler())
    return logger


@cache
def _job(name: str, assets: tuple[str, ...]) -> dg.JobDefinition:
    return dg.Definitions(
        assets=ASSETS,
        jobs=[dg.define_asset_job(name, list(assets))],
        resources={"reserving": Reserving.configure_at_launch()},
        loggers={"console": _silent},
    ).resolve_job_def(name)


def materialize(
    home: Home,
    instance: dg.DagsterInstance,
    plan_id: str,
    name: str,
    assets: tuple[str, ...],
    day: date | None = None,
) -> None:
    """Run some assets under a plan. Raises what they raise, except that a model failed."""
    config = {
        "resources": {"reserving": {"config": {"home": str(home.path), "plan": plan_id}}},
        "loggers": {"console": {}},
    }
    with _ONE_AT_A_TIME, suppress(FitsFailed):
        _job(name, assets).execute_in_process(
            config, instance, partition_key=str(day) if day else None, tags={PLAN_TAG: plan_id}
        )


@lru_cache(maxsize=1)
def instance_for(home: Home, plan_id: str) -> dg.DagsterInstance:
    """Kept between a worker's dates, with the statements that it has compiled."""
    return open_instance(home)


def fit_date(home_path: str, plan_id: str, day: date) -> None:
    """One date's snapshot, triangles and models: the unit of work that goes to a worker."""
    home = Home.open(Path(home_path))
    assets = ("snapshot", "triangles", *home.plan(plan_id).models)
    with _ONE_AT_A_TIME:
        materialize(home, instance_for(home, plan_id), plan_id, "fit_models", assets, day)
