"""What the steps of one run share: the home, the task, and MLflow."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import dagster as dg

from dagster_project.graph import Graph
from dagster_project.launcher import signed
from dagster_project.lineage import Memory
from dagster_project.progress import Listener
from dagster_project.session import Session, session
from dagster_project.storage import kept_open
from dagster_project.workers import pool_for
from reserving_lib.domain.errors import InputError
from reserving_lib.intake.database import one_reading
from reserving_lib.report import extract
from reserving_lib.runs import rolling
from reserving_lib.runs.changes import changes
from reserving_lib.runs.fitting import fit_all
from reserving_lib.runs.pool import Pool
from reserving_lib.runs.publishing import publish
from reserving_lib.runs.task import Task
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Plan, Publication
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import data_version

FIRST_STEP = "run_main_job"  # users' run configs name it
_UNDATED = {"extract_files", "clean_tables", "scores", "report"}


class FitsFailed(dg.Failure):
    """Raised last, when all else has been stored."""


@dataclass
class Reserving:
    """Each part of the task is done once, by the first step that needs it."""

    session: Session
    task: Task
    pool: Pool
    awaits_adoption: bool = False  # should it read the extract and no more, later runs take it up
    fitted: list[Result] | None = None
    publication: Publication | None = None
    recorded: set[str] = field(default_factory=set)  # the assets of which Dagster has been told
    told: Memory = field(default_factory=dict)

    def fitting(self) -> Iterator[date]:
        """The date of each batch of fits as it comes. The other workers go on meanwhile."""
        if self.fitted is None:
            self.fitted = []
            for results in fit_all(self.task.due(), self.pool):
                self.fitted += results
                self.session.tracker.log(results)
                yield from {result.record.evaluation_date for result in results}

    def raise_failures(self) -> None:
        if failures := self.task.failures():
            raise FitsFailed("; ".join(failures))

    def publish(self) -> Publication:
        if self.publication is None:
            list(self.fitting())
            home, tracker = self.task.home, self.session.tracker
            self.publication = after = publish(self.task, self.pool, tracker.log)
            # Dagster's events link to MLflow's runs, but need not wait for their backtests.
            tracker.log(Result(home, r) for e in after.dates.values() for r in e.results.values())
            tracker.wait()
            before = self.task.before
            changed = changes(home, before, after) if before else []
            changed += extract.compared(home, after.changes, after.stops)
            if before and before.restated != after.restated:
                changed += extract.restated(after)
            for message in (*changed, *after.notes):
                self.session.listener.warn(message)
            tracker.log(after)
            if "report" not in self.task.assets:
                self.await_tracker()
        return self.publication

    def await_tracker(self) -> None:
        if problem := self.session.tracker.wait():
            self.session.listener.warn(problem)


def reserving_resource(
    asked: Callable[[], Reserving | None], graph: Graph, path: Path | None = None
) -> dg.ResourceDefinition:
    """A command brings its own task and holds the lock. Any other run's follows from the home.

    The resource is a function, which gives None where there is nothing to do. Dagster makes a
    resource as the run starts, when a team's own steps have yet to write the extract.
    """

    @dg.resource({"home": dg.Field(str, "", description="By default that of the definitions.")})
    def reserving(context: dg.InitResourceContext) -> Iterator[Any]:
        run, instance = context.run, context.instance
        if run is None or instance is None:  # a script may hand it to a schedule or a sensor
            yield None
            return
        with ExitStack() as stack:
            if (given := asked()) is None:
                home = Home.open(context.resource_config["home"] or path)
                stack.enter_context(signed(instance, home, run.run_id))

            @cache
            def begun() -> Reserving | None:
                with ExitStack() as held:  # a failure lets go of the home, for a retry
                    if own := given or _launched(held, home, graph, instance, run):
                        own.task = replace(own.task, dagster_run_id=run.run_id)
                        held.enter_context(kept_open(own.task.home, run.run_id))
                    stack.push(held.pop_all())
                return own

            yield begun

    return reserving


def _launched(
    stack: ExitStack, home: Home, graph: Graph, instance: dg.DagsterInstance, run: dg.DagsterRun
) -> Reserving | None:
    log = dg.get_dagster_logger()
    listener, workers = Listener(log.info, log.warning), rolling.stored_settings(home).run
    held = stack.enter_context(session(home, listener, workers.jobs))
    if (task := _launched_task(home, graph, instance, run)) is None:
        log.warning("Nothing is done: the extract does not yet reach this partition's date.")
        return None
    pool = stack.enter_context(pool_for(home, task.plan, workers, listener))
    waits = not task.publishes and task.plan_id != home.current().plan
    return Reserving(held, task, pool, waits)


def _days(home: Home, run: dg.DagsterRun, assets: frozenset[str]) -> tuple[date, ...]:
    first, last = (run.tags.get(f"dagster/asset_partition_range_{end}") for end in ("start", "end"))
    key = run.tags.get("dagster/partition")
    known = {str(day): day for day, _ in Graph.of(home, rolling.standing_plan(home)).blends}
    if assets and assets <= _UNDATED and (first or key) not in known:
        key = None  # it is the partition of a team's asset in the same run
    elif first and last:
        return tuple(day for name, day in known.items() if first <= name <= last)
    return (date.fromisoformat(key) if key else home.current().evaluation_date,)


def _reached(home: Home, plan: Plan, days: tuple[date, ...]) -> tuple[date, ...]:
    return tuple(
        day for day in days if day <= data_version(home, plan.data_version).facts.extracted
    )


@one_reading()
def _launched_task(
    home: Home, graph: Graph, instance: dg.DagsterInstance, run: dg.DagsterRun
) -> Task | None:
    plan_id, keys = run.execution_plan_snapshot_id, graph.keys
    assets = keys.assets(
        instance.get_execution_plan_snapshot(plan_id).asset_selection if plan_id else ()
    )
    assets &= {*graph.parents, *_UNDATED}  # without a prefix, a team's keys look like ours
    days = _days(home, run, assets)
    if "clean_tables" in assets:
        steps: Any = run.run_config.get("ops") or {}
        stated = ((steps.get(keys.name(FIRST_STEP)) or {}).get("config") or {}).get(
            "evaluation_date"
        )
        if not stated and not (days := tuple(d for d in days if d <= rolling.reach(home))):
            return None
        day = date.fromisoformat(stated) if stated else days[-1]
        plan = rolling.next_plan(home, rolling.rolled_settings(home, day, bool(stated)), [])
        return Task(home, plan, days, assets, adopts=True, may_look_back=True)
    # A new extract that was read on its own is taken up by what is materialized after it.
    event = instance.get_latest_materialization_event(keys.key("clean_tables"))
    read = event.asset_materialization.metadata if event and event.asset_materialization else {}
    plan, adopts = rolling.shown_plan(home), False
    if assets and "follows" in read and read["follows"].value == home.current().plan:
        plan, adopts = home.plan(str(read["plan"].value)), True
        if not (home.path / "data" / plan.data_version).exists():
            raise InputError("The extract last read was pruned: materialize clean_tables again.")
    days = _reached(home, plan, days)
    return Task(home, plan, days, assets, adopts) if days else None
