"""A command's way into Dagster: plan a task, and execute one run of the assets in this process."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import date
from functools import lru_cache, partial

import dagster as dg

from dagster_project.assets import build_assets
from dagster_project.graph import Graph
from dagster_project.instance import open_instance
from dagster_project.launcher import is_dead
from dagster_project.resources import FitsFailed, Listener, Reserving, reserving_resource
from dagster_project.storage import kept_open
from reserving_lib.domain.settings import Run, Settings
from reserving_lib.report import is_copied, report_paths
from reserving_lib.runs import planning, rolling
from reserving_lib.runs.task import Task
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Publication
from reserving_lib.warehouse.versions import data_version

_ASKED: ContextVar[Reserving] = ContextVar("asked")


@dataclass(frozen=True)
class Outcome:
    dates: tuple[date, ...]
    publication: Publication
    fitted: int
    reused: int
    failures: list[str]


def run(
    home: Home,
    settings: Settings,
    listener: Listener,
    new_history: bool = False,
    may_look_back: bool = False,
) -> Outcome:
    """Read the extract, fit what is not yet stored, blend, score, publish and report.

    With `may_look_back`, a run at a date before the home's own leaves the home's settings alone.
    """
    with _session(home, listener) as instance:
        notes: list[str] = []
        try:
            with listener.task("Reading the extract", 1) as done:
                plan = rolling.next_plan(home, settings, notes, new_history)
                done()
        finally:
            for note in notes:
                listener.note(note)
        if planning.named_models(settings) is None:
            listener.note(f"models = {', '.join(plan.models)}: the quick ones that the data allow.")
        own = rolling.standing_plan(home).dates[-1] if home.published() else date.min
        if looks_back := may_look_back and plan.dates[-1] < own:
            listener.note(f"This run looks back. Later ones return to the settings of {own}.")
        graph = Graph.of(home, plan)
        assets = frozenset({"extract_files", "clean_tables", *graph.date_assets()})
        task = Task(home, plan, plan.dates, assets, adopts=True, looks_back=looks_back)
        for finding in task.facts.findings:
            listener.warn(finding.message)
        return _execute(instance, "main_job", graph, task, settings.run, listener)


def backfill(
    home: Home,
    first: date,
    last: date,
    change: Callable[[Settings], Settings],
    force: bool,
    listener: Listener,
) -> Outcome:
    """Fit a range of dates on the home's data. `change` picks the models and the workers."""
    with _session(home, listener) as instance:
        plan = rolling.shown_plan(home)
        settings, facts = change(plan.settings), data_version(home, plan.data_version).facts
        models, lag = planning.named_models(settings), settings.valuation.lag_days
        days = planning.backfill_dates(facts, plan.dates[-1], first, last, lag)
        graph = Graph.of(home, plan)
        assets = graph.date_assets(None if models in (None, plan.models) else models)
        task = Task(home, plan, days, frozenset(assets), force=force)
        return _execute(instance, "evaluate_date", graph, task, settings.run, listener)


@contextmanager
def _session(home: Home, listener: Listener) -> Iterator[dg.DagsterInstance]:
    """Dagster's queue and run monitoring need its daemon, which a command cannot count on."""
    waiting = f"Another run is using {home.path}. Waiting for it to finish."
    with home.lock("run", lambda: listener.note(waiting)), open_instance(home) as instance:
        home.sweep()
        unfinished = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTED]
        for other in instance.get_runs(dg.RunsFilter(statuses=unfinished)):
            if is_dead(instance, other):
                instance.report_run_failed(other, "The process ended before this run did.")
        yield instance


def _execute(
    instance: dg.DagsterInstance, job: str, graph: Graph, task: Task, on: Run, listener: Listener
) -> Outcome:
    if skipped := [str(day) for day in task.days if day in task.locked]:
        listener.note(f"Locked, so left as they are: {', '.join(skipped)}.")
    _ASKED.set(asked := Reserving(task, listener, on))
    if not _is_settled(instance, asked):
        with suppress(FitsFailed), kept_open(task.home):
            _job(job, graph, task.assets).execute_in_process(
                {"loggers": {"console": {}}}, instance, partition_key=str(task.days[-1])
            )
    fitted = len(asked.fitted)
    reused = sum(map(len, task.fits.values())) - fitted
    return Outcome(task.days, task.home.current(), fitted, reused, task.failures())


def _is_settled(instance: dg.DagsterInstance, asked: Reserving) -> bool:
    """Whether the last run left the tables, Dagster, MLflow and the report as this one would."""
    task, before = asked.task, asked.task.before
    if before is None or not task.changes_nothing():
        return False
    event = instance.get_latest_materialization_event(dg.AssetKey("report"))
    report = event.asset_materialization if event else None
    return (
        bool(report and (report.tags or {}).get("dagster/data_version") == before.id)
        and [run.run_id for run in instance.get_runs(limit=1)] == [event and event.run_id]
        and asked.tracker.has(before)
        and all(map(partial(is_copied, task.home), report_paths(task.home, before)))
    )


@dg.logger
def _silent(_: dg.InitLoggerContext) -> logging.Logger:
    """Events still reach the instance; only their echo on the console is dropped."""
    logger = logging.Logger("reserving", logging.CRITICAL + 1)
    logger.addHandler(logging.NullHandler())
    return logger


@lru_cache(maxsize=16)
def _job(name: str, graph: Graph, assets: frozenset[str]) -> dg.JobDefinition:
    return dg.Definitions(
        assets=build_assets(graph),
        jobs=[dg.define_asset_job(name, sorted(assets))],
        resources={"reserving": reserving_resource(_ASKED.get)},
        loggers={"console": _silent},
    ).resolve_job_def(name)
