"""The main job and the backfill: the order in which the assets are materialized."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Protocol
from uuid import uuid4

import dagster as dg

from dagster_project.execution import instance_for, materialize
from dagster_project.instance import fail_orphans, open_instance, update_partitions
from dagster_project.resources import tracker_for
from dagster_project.workers import fit_dates
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.settings import Settings
from reserving_lib.report import report_paths
from reserving_lib.runs import planning
from reserving_lib.runs.fitting import DateWork
from reserving_lib.runs.publishing import locked_entries, require_locks_fit
from reserving_lib.runs.rolling import stored_settings
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Plan, Publication
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import data_version, find_extract, ingest, open_clean


class Listener(Protocol):
    def note(self, message: str) -> None: ...

    def warn(self, message: str) -> None: ...

    def task(self, title: str, steps: int) -> AbstractContextManager[Callable[[], None]]:
        """Shows progress; the function marks a step as done."""


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    publication: Publication
    fitted: int
    reused: int
    failures: list[str]


def run(home: Home, settings: Settings, listener: Listener) -> Outcome:
    """Read the extract, fit what is not yet stored, blend, score, publish and report."""
    with _session(home, listener) as instance:
        with listener.task("Reading the extract", 1) as done:
            reading = home.save_plan(Plan(settings=settings))
            materialize(home, instance, reading, "read_files", ("extract_files", "clean_tables"))
            done()
        version = ingest(home, find_extract(settings), settings)
        notes = list(version.facts.notes)
        try:
            dates = planning.run_dates(settings, version.facts, notes)
        finally:
            for note in notes:
                listener.note(note)
        for finding in version.facts.findings:
            listener.warn(finding.message)
        models = _models(settings, version.facts, listener)
        plan = Plan(settings=settings, models=models, data_version=version.version, dates=dates)
        return _carry_out(home, instance, plan, settings, listener)


def backfill(
    home: Home,
    first: date,
    last: date,
    change: Callable[[Settings], Settings],
    force: bool,
    listener: Listener,
) -> Outcome:
    """Fit a range of dates on the home's data. `change` alters the settings for this once."""
    with _session(home, listener) as instance:
        current, stored = home.current(), stored_settings(home)
        settings, facts = change(stored), data_version(home, current.data_version).facts
        planning.check_models(settings)
        lag = settings.valuation.lag_days
        plan = Plan(
            settings=stored,
            models=_models(settings, facts, listener),
            data_version=current.data_version,
            dates=planning.backfill_dates(facts, current.evaluation_date, first, last, lag),
            is_backfill=True,
            refit=uuid4().hex if force else "",
        )
        return _carry_out(home, instance, plan, settings, listener)


@contextmanager
def _session(home: Home, listener: Listener) -> Iterator[dg.DagsterInstance]:
    tracker_for.cache_clear()
    instance_for.cache_clear()
    waiting = f"Another run is using {home.path}. Waiting for it to finish."
    with home.lock("run", lambda: listener.note(waiting)), open_instance(home) as instance:
        home.sweep()
        fail_orphans(instance)
        yield instance


def _models(settings: Settings, facts: Facts, listener: Listener) -> tuple[str, ...]:
    models = planning.chosen_models(settings, facts)
    if planning.named_models(settings) is None:
        listener.note(f"models = {', '.join(models)}: the quick ones that the data allow.")
    return models


def _carry_out(
    home: Home, instance: dg.DagsterInstance, plan: Plan, settings: Settings, listener: Listener
) -> Outcome:
    with open_clean(home, plan.data_version) as data:
        require_locks_fit(home, plan, data.facts)
    plan_id, before, locked = home.save_plan(plan), home.published(), locked_entries(home)
    if skipped := [str(day) for day in plan.dates if day in locked]:
        listener.note(f"Locked, so not refitted: {', '.join(skipped)}.")
    works = [DateWork(home, plan_id, plan, day) for day in plan.dates if day not in locked]
    due = [w.day for w in works if not (w.is_known and all(map(w.reusable, plan.models)))]
    existing = {result.id for result in Result.every(home)}
    tracker = tracker_for(home, plan_id)
    update_partitions(instance, plan.dates)
    settled = (
        before is not None
        and before.plan == plan_id
        and not before.notes
        and not due
        and all(
            (found := work.stored(name)) and found.id == before.dates[work.day].results.get(name)
            for work in works
            for name in plan.models
        )
    )
    if due:
        with listener.task("Fitting evaluation dates", len(due)) as done:
            fit_dates(home, plan_id, due, settings.run, lambda _: done())
    if (
        not (before and settled)
        or tracker.pending(before)
        or not report_paths(home, before)[0].exists()
    ):
        with listener.task("Blending, scoring and reporting", 1) as done:
            assets = ("recommended", "backtest", "scores", "report")
            materialize(home, instance, plan_id, "publish_results", assets, plan.dates[-1])
            done()
    publication = home.current()
    update_partitions(instance, publication.dates, before.dates if before else ())
    for message in (*publication.notes, *filter(None, [tracker.problem])):
        listener.warn(message)
    results = [
        Result(home, publication.dates[w.day].results[m]) for w in works for m in plan.models
    ]
    records = [result.record for result in results]
    fitted = sum(result.id not in existing for result in results)
    failures = [
        f"{r.model} at {r.evaluation_date}: {r.reason}" for r in records if r.status == "failed"
    ]
    return Outcome(plan, publication, fitted, len(results) - fitted, failures)
