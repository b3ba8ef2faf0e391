"""What the steps of one run share: the home, the task, and MLflow."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Protocol

import dagster as dg

from dagster_project.launcher import sign
from dagster_project.storage import kept_open
from dagster_project.tracking import Tracker
from dagster_project.workers import Order, fit_dates
from reserving_lib.domain.settings import Run
from reserving_lib.runs import rolling
from reserving_lib.runs.changes import changes
from reserving_lib.runs.publishing import publish
from reserving_lib.runs.task import Task
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Publication


class FitsFailed(dg.Failure):
    """Raised last, when all else has been stored."""


class Listener(Protocol):
    def note(self, message: str) -> None: ...

    def warn(self, message: str) -> None: ...

    def task(self, title: str, steps: int) -> AbstractContextManager[Callable[[], None]]:
        """Shows progress; the function marks a step as done."""


class _Log:
    def note(self, message: str) -> None:
        dg.get_dagster_logger().info(message)

    def warn(self, message: str) -> None:
        dg.get_dagster_logger().warning(message)

    @contextmanager
    def task(self, title: str, steps: int) -> Iterator[Callable[[], None]]:
        self.note(title)
        yield lambda: None


@dataclass
class Reserving:
    """Each part of the task is done once, by the first step that needs it."""

    task: Task
    listener: Listener
    workers: Run
    run_id: str = ""
    fitted: list[tuple[date, str]] = field(default_factory=list)
    publication: Publication | None = None
    recorded: set[str] = field(default_factory=set)  # the assets of which Dagster has been told
    awaits_adoption: bool = False  # should it read the extract and no more, later runs take it up
    _has_fitted: bool = False

    @cached_property
    def tracker(self) -> Tracker:
        return Tracker(self.task.home)

    def fit(self) -> None:
        task = self.task
        due = {} if self._has_fitted else task.due()
        self._has_fitted = True
        if not due:
            return
        with self.listener.task("Fitting evaluation dates", len(due)) as advance:

            def done(day: date, names: list[str]) -> None:
                self.fitted += [(day, name) for name in names]
                dg.get_dagster_logger().info(f"{day}: fitted {', '.join(names) or 'nothing new'}.")
                advance()

            orders = [
                Order(task.work(day), names, task.forces(day), self.run_id)
                for day, names in due.items()
            ]
            fit_dates(orders, self.workers, done)

    def raise_failures(self) -> None:
        if failures := self.task.failures():
            raise FitsFailed("; ".join(failures))

    def publish(self) -> Publication:
        if self.publication is None:
            self.fit()
            with self.listener.task("Blending and scoring", 1) as done:
                self.publication = after = publish(self.task, self.run_id)
                self.tracker.catch_up(after)
                done()
            changed = changes(self.task.home, self.task.before, after) if self.task.before else []
            for message in filter(None, (*changed, *after.notes, self.tracker.problem)):
                self.listener.warn(message)
        return self.publication


def reserving_resource(asked: Callable[[], Reserving | None]) -> dg.ResourceDefinition:
    """A command brings its own task and holds the lock. Any other run's follows from the home."""

    @dg.resource
    def reserving(context: dg.InitResourceContext) -> Iterator[Reserving]:
        run, instance = context.run, context.instance
        assert run is not None and instance is not None
        sign(instance, run)
        if given := asked():
            given.run_id = run.run_id
            yield given
            return
        home, waiting = Home.open(), "Waiting for a command that uses the home."
        with home.lock("run", lambda: _Log().note(waiting)), kept_open(home):
            task = _launched_task(home, instance, run)
            waits = not task.publishes and task.plan_id != home.current().plan
            yield Reserving(task, _Log(), task.plan.settings.run, run.run_id, awaits_adoption=waits)

    return reserving


def _launched_task(home: Home, instance: dg.DagsterInstance, run: dg.DagsterRun) -> Task:
    plan_id, key = run.execution_plan_snapshot_id, run.tags.get("dagster/partition")
    planned = instance.get_execution_plan_snapshot(plan_id).asset_selection if plan_id else ()
    assets = frozenset(asset.to_user_string() for asset in planned)
    days = (date.fromisoformat(key) if key else home.current().evaluation_date,)
    if "clean_tables" in assets:
        plan = rolling.next_plan(home, rolling.rolled_settings(home, *days), [])
        return Task(home, plan, days, assets, adopts=True)
    # A new extract that was read on its own is taken up by what is materialized after it.
    event = instance.get_latest_materialization_event(dg.AssetKey("clean_tables"))
    read = event.asset_materialization.metadata if event and event.asset_materialization else {}
    if "follows" in read and read["follows"].value == home.current().plan:
        return Task(home, home.plan(str(read["plan"].value)), days, assets, adopts=True)
    return Task(home, rolling.shown_plan(home), days, assets)
