"""The jobs, the quarterly schedule and the sensor that the Dagster daemon runs."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import dagster as dg

from dagster_project import pipeline
from dagster_project.resources import Reserving
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.intake.files import find_paths
from reserving_lib.runs import planning, rolling
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.versions import data_version, find_extract

QUIET_SECONDS = 60  # a file that changed more recently may still be arriving


class MainJobConfig(dg.Config):
    evaluation_date: str = ""  # by default the last that the extract completes


@dataclass
class _Log:
    log: Any

    def note(self, message: str) -> None:
        self.log.info(message)

    def warn(self, message: str) -> None:
        self.log.warning(message)

    @contextmanager
    def task(self, title: str, steps: int) -> Iterator[Callable[[], None]]:
        self.log.info(title)
        yield lambda: None


@dg.op(
    description="What `reserving run` does, on the home's settings and the files as they are now."
)
def run_main_job(
    context: dg.OpExecutionContext, config: MainJobConfig, reserving: Reserving
) -> None:
    home = reserving.open_home()
    day = date.fromisoformat(config.evaluation_date) if config.evaluation_date else None
    outcome = pipeline.run(home, rolling.rolled_settings(home, day), _Log(context.log))
    if outcome.failures:
        raise dg.Failure("; ".join(outcome.failures))


@dg.job(description="From the extract through to the report.")
def main_job() -> None:
    run_main_job()


def evaluate_date_job(home: Home | None) -> Any:
    """One date through to the report, with the home's models: the job to backfill in the UI."""
    models: tuple[str, ...] = ("chain_ladder",)
    if home and (current := home.published()):
        plan = home.plan(current.plan)
        facts = data_version(home, current.data_version).facts
        models = (*plan.models, *planning.chosen_models(plan.settings, facts))
    assets = {"snapshot", "triangles", *models, "recommended", "backtest", "scores", "report"}
    return dg.define_asset_job(
        "evaluate_date", sorted(assets), description=evaluate_date_job.__doc__
    )


def quarterly_schedule(year_end_month: int) -> dg.ScheduleDefinition:
    months = sorted((year_end_month + 3 * quarter) % 12 + 1 for quarter in range(4))

    @dg.schedule(
        name="quarterly",
        job=main_job,
        cron_schedule=f"0 6 * {','.join(map(str, months))} *",
        execution_timezone="UTC",
        description="Daily in the month after a fiscal quarter, until its extract is complete.",
        default_status=dg.DefaultScheduleStatus["RUNNING" if _wanted("schedule") else "STOPPED"],
    )
    def quarterly(context: dg.ScheduleEvaluationContext, reserving: Reserving) -> Any:
        try:
            home = reserving.open_home()
            day = rolling.last_quarter_end(home, context.scheduled_execution_time.date())
            if home.current().evaluation_date >= day:
                return dg.SkipReason(f"{day} has been evaluated.")
            if reason := _arriving(home) or rolling.why_incomplete(home, day):
                return dg.SkipReason(f"Waiting for a complete extract to {day}. {reason}")
        except InputError as error:
            return dg.SkipReason(f"Waiting for a sound extract. {error}")
        config = dg.RunConfig({"run_main_job": MainJobConfig(evaluation_date=str(day))})
        return dg.RunRequest(run_config=config, tags={"evaluation_date": str(day)})

    return quarterly


def _wanted(what: str) -> bool:
    return what in os.environ.get("RESERVING_AUTOMATION", "").split(",")


@dg.sensor(
    job=main_job,
    minimum_interval_seconds=60,
    description="Runs the main job when an input file is new or has changed.",
    default_status=dg.DefaultSensorStatus["RUNNING" if _wanted("sensor") else "STOPPED"],
)
def extract_changed(context: dg.SensorEvaluationContext, reserving: Reserving) -> Any:
    try:
        home = reserving.open_home()
        settings = rolling.stored_settings(home)
        stamps = [(str(p), p.stat().st_size, p.stat().st_mtime_ns) for p in _input_paths(home)]
        if (stamp := fingerprint(stamps)) == context.cursor:
            return dg.SkipReason("No input file has changed.")
        if reason := _arriving(home):
            return dg.SkipReason(reason)
        found = sorted(file.sha256 for files in find_extract(settings).values() for file in files)
    except InputError as error:
        return dg.SkipReason(str(error))
    context.update_cursor(stamp)
    if found == sorted(f.sha256 for f in data_version(home, home.current().data_version).files):
        return dg.SkipReason("The input files are those of the last run.")
    return dg.RunRequest(run_key=stamp)


def _input_paths(home: Home) -> list[Path]:
    sources = rolling.stored_settings(home).inputs
    return [path for kind, source in sources.items() for path in find_paths(source.files, kind)]


def _arriving(home: Home) -> str | None:
    fresh = [p for p in _input_paths(home) if abs(time.time() - p.stat().st_mtime) < QUIET_SECONDS]
    return f"{fresh[0].name} may still be being written." if fresh else None
