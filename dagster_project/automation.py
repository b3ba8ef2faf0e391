"""The jobs, and the schedules and the sensor that launch them."""

import os
import time
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import dagster as dg

from dagster_project.extract_check import extract_check, report_outside_a_run
from dagster_project.graph import Graph
from dagster_project.launcher import fail_dead_runs
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.intake.database import one_reading, watched
from reserving_lib.intake.files import find_paths
from reserving_lib.runs import rolling
from reserving_lib.runs.extracts import review
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.versions import data_version, find_extract, ingest

QUIET_SECONDS = 60  # a file that changed more recently may still be arriving


def jobs(graph: Graph, day: date | None = None) -> tuple[Any, Any]:
    """`day` is the partition of a main job that is launched without one."""
    keys, dated = graph.keys, graph.date_assets()
    return (
        dg.define_asset_job(
            keys.name("main_job"),
            [*map(keys.key, ("extract_files", "clean_tables", *dated))],
            description="From the files as they are now to the report, on the home's settings.",
            run_tags={"dagster/partition": str(day)} if day else None,
            executor_def=dg.in_process_executor,
        ),
        dg.define_asset_job(
            keys.name("evaluate_date"),
            [*map(keys.key, dated)],
            description="One date through to the report, on the home's data: the job to backfill.",
            executor_def=dg.in_process_executor,
        ),
    )


def quarterly_schedule(
    graph: Graph, job: Any, year_end_month: int, path: Path | None = None
) -> dg.ScheduleDefinition:
    months = sorted((year_end_month + 3 * quarter) % 12 + 1 for quarter in range(4))

    @dg.schedule(
        name=graph.keys.name("quarterly"),
        job=job,
        cron_schedule=f"0 6 * {','.join(map(str, months))} *",
        execution_timezone="UTC",
        description="Daily in the month after a fiscal quarter, until its extract is complete.",
        default_status=dg.DefaultScheduleStatus[_status("schedule")],
    )
    @one_reading()
    def quarterly(context: dg.ScheduleEvaluationContext) -> Any:
        try:
            home = Home.open(path)
            day = rolling.last_quarter_end(home, context.scheduled_execution_time.date())
            if home.current().evaluation_date >= day:
                return dg.SkipReason(f"{day} has been evaluated.")
            if not (reason := _arriving(home)):
                _require_sound_extract(context, graph, home, day)
            if reason := reason or rolling.why_incomplete(home, day):
                return dg.SkipReason(f"Waiting for a complete extract to {day}. {reason}")
            return _request(graph, day)
        except InputError as error:
            return dg.SkipReason(f"Waiting for a sound extract. {error}")

    return quarterly


def monthly_schedule(graph: Graph, job: Any, path: Path | None = None) -> dg.ScheduleDefinition:
    @dg.schedule(
        name=graph.keys.name("monthly_nowcast"),
        job=job,
        cron_schedule="0 7 5 * *",
        execution_timezone="UTC",
        description="On the fifth of each month, an hour after the quarterly schedule's tick.",
        default_status=dg.DefaultScheduleStatus[_status("nowcast")],
    )
    def monthly_nowcast() -> Any:
        try:
            reason = _arriving(Home.open(path))
        except InputError as error:
            reason = str(error)
        return dg.SkipReason(reason) if reason else dg.RunRequest()

    return monthly_nowcast


def extract_sensor(graph: Graph, job: Any, path: Path | None = None) -> dg.SensorDefinition:
    @dg.sensor(
        name=graph.keys.name("extract_changed"),
        job=job,
        minimum_interval_seconds=60,
        description="Runs the main job when an input file, or a watched database, has changed.",
        default_status=dg.DefaultSensorStatus[_status("sensor")],
    )
    @one_reading()
    def extract_changed(context: dg.SensorEvaluationContext) -> Any:
        try:
            home = Home.open(path)
            sources = rolling.stored_settings(home).inputs
            stamps = [(p, p.stat().st_size, p.stat().st_mtime_ns) for p in _paths(home)]
            if not (signs := [*stamps, *watched(sources)]):
                return dg.SkipReason("To follow a database, set `watch` to a cheap query.")
            if (stamp := fingerprint(signs)) == context.cursor:
                return dg.SkipReason("No input file has changed.")
            if reason := _arriving(home):
                return dg.SkipReason(reason)
            extract = find_extract(rolling.stored_settings(home))
            known = data_version(home, rolling.standing_plan(home).data_version).files
            found = sorted(file.sha256 for files in extract.values() for file in files)
            if found == sorted(file.sha256 for file in known):
                context.update_cursor(stamp)
                return dg.SkipReason("The input files are those of the last run.")
            day = rolling.latest_date(home)
            _require_sound_extract(context, graph, home, day)
            request = _request(graph, day, stamp)
        except InputError as error:
            return dg.SkipReason(str(error))
        context.update_cursor(stamp)
        return request

    return extract_changed


def dead_run_sensor(graph: Graph, path: Path) -> dg.SensorDefinition:
    @dg.sensor(
        name=graph.keys.name("dead_runs"),
        minimum_interval_seconds=15,
        description="Fails a run of this home whose process has died, so that the queue moves on.",
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def dead_runs(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        failed = fail_dead_runs(context.instance, Home(path))
        return dg.SkipReason(f"Failed {', '.join(failed)}." if failed else "No run has died.")

    return dead_runs


def _require_sound_extract(context: Any, graph: Graph, home: Home, day: date) -> None:
    settings = rolling.rolled_settings(home, day)
    found = review(home, settings, ingest(home, find_extract(settings), settings).version)
    if found.refusal:
        with suppress(dg.DagsterInvariantViolationError):  # a script's tick may have no instance
            report_outside_a_run(context.instance, extract_check(home, found), graph.keys)
        raise InputError(found.refusal)


def _request(graph: Graph, day: date, key: str | None = None) -> dg.RunRequest:
    if day not in dict(graph.blends):
        raise InputError(f"{day} is not yet a partition: reload the definitions.")
    return dg.RunRequest(key, partition_key=str(day), tags={"evaluation_date": str(day)})


def _status(what: str) -> str:
    return "RUNNING" if what in os.environ.get("RESERVING_AUTOMATION", "").split(",") else "STOPPED"


def _paths(home: Home) -> list[Path]:
    sources = rolling.stored_settings(home).inputs
    return [path for kind, source in sources.items() for path in find_paths(source.files, kind)]


def _arriving(home: Home) -> str | None:
    fresh = [p for p in _paths(home) if abs(time.time() - p.stat().st_mtime) < QUIET_SECONDS]
    return f"{fresh[0].name} may still be being written." if fresh else None
