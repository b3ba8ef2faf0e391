"""A command's way into Dagster: plan a task, and execute one run of the assets in this process."""

import logging
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from uuid import uuid4

import dagster as dg

from dagster_project.assets import build_assets
from dagster_project.graph import Graph
from dagster_project.instance import is_shared, open_instance
from dagster_project.keys import USUAL_PREFIX, Keys
from dagster_project.launcher import fail_dead_runs, signature
from dagster_project.resources import FitsFailed, Reserving, reserving_resource
from dagster_project.session import Session
from dagster_project.workers import pool_for
from reserving_lib.domain.settings import Run, Settings
from reserving_lib.report import drawing
from reserving_lib.runs import extracts, planning, rolling
from reserving_lib.runs.task import Task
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
    held: Session,
    settings: Settings,
    new_history: bool = False,
    may_look_back: bool = False,
    accept: str | None = None,
) -> Outcome:
    """Read the extract, fit what is not yet stored, blend, score, publish and report.

    `accept` is the reason for letting the extract through, should the limits stop it.
    """
    home, listener, notes = held.home, held.listener, list[str]()
    try:
        with listener.task("Reading the extract"):
            plan = rolling.next_plan(home, settings, notes, new_history)
    finally:
        for note in notes:
            listener.note(note)
    if planning.named_models(settings) is None:
        listener.note(f"models = {', '.join(plan.models)}, by default.")
    graph = Graph.of(home, plan)
    assets = frozenset({"extract_files", "clean_tables", *graph.date_assets()})
    if accept is not None:
        extracts.accept(home, plan.settings, plan.data_version, accept)
    task = Task(home, plan, plan.dates, assets, adopts=True, may_look_back=may_look_back)
    if task.looks_back:
        own = rolling.standing_plan(home).dates[-1]
        listener.note(f"This run looks back. Later ones return to the settings of {own}.")
    for finding in task.facts.findings:
        listener.warn(finding.message)
    task.require_sound_extract()
    return _execute(held, "main_job", graph, task, settings.run)


def backfill(held: Session, first: date, last: date, asked: Settings, force: bool) -> Outcome:
    """Fit a range of dates on the home's data. `asked` gives the models and the workers."""
    home, plan = held.home, rolling.shown_plan(held.home)
    facts, lag = data_version(home, plan.data_version).facts, plan.settings.valuation.lag_days
    days = planning.backfill_dates(facts, plan.dates[-1], first, last, lag)
    graph, models = Graph.of(home, plan), planning.named_models(asked)
    assets = graph.date_assets(None if models in (None, plan.models) else models)
    task = Task(home, plan, days, frozenset(assets), force=force)
    return _execute(held, "evaluate_date", graph, task, asked.run)


def _execute(held: Session, job: str, graph: Graph, task: Task, on: Run) -> Outcome:
    listener = held.listener
    if skipped := [str(day) for day in task.days if day in task.locked]:
        listener.note(f"Locked, so left as they are: {', '.join(skipped)}.")
    if due := task.due():
        drawing.start_up(held.aside)
    with open_instance(task.home) as instance, pool_for(task.home, task.plan, on, listener) as pool:
        pool.expect(sum(len(names) for _, names, _ in due))
        fail_dead_runs(instance, task.home)
        if task.before is None and is_shared(task.home) and not graph.keys.prefix:
            Keys(USUAL_PREFIX).store(task.home)
            graph = Graph.of(task.home, task.plan)
        _ASKED.set(asked := Reserving(held, task, pool))
        with suppress(FitsFailed):
            _job(job, graph, task.assets).execute_in_process(
                {"loggers": {"console": {}}},
                instance,
                partition_key=str(task.days[-1]),
                run_id=(run_id := str(uuid4())),
                tags=signature(task.home, run_id),
            )
    fitted = len(asked.fitted or ())
    reused = sum(map(len, task.fits.values())) - fitted
    return Outcome(task.days, task.home.current(), fitted, reused, task.failures())


@dg.logger
def _silent(_: dg.InitLoggerContext) -> logging.Logger:
    """Events still reach the instance; only their echo on the console is dropped."""
    logger = logging.Logger("reserving", logging.CRITICAL + 1)
    logger.addHandler(logging.NullHandler())
    return logger


@lru_cache(maxsize=16)
def _job(name: str, graph: Graph, assets: frozenset[str]) -> dg.JobDefinition:
    name = graph.keys.name(name)
    return dg.Definitions(
        assets=build_assets(graph),
        jobs=[dg.define_asset_job(name, [*map(graph.keys.key, sorted(assets))])],
        resources={graph.keys.name("reserving"): reserving_resource(_ASKED.get, graph)},
        loggers={"console": _silent},
    ).resolve_job_def(name)
