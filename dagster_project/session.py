"""A run's hold on its home."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import loky

from dagster_project.environment import defaults_meanwhile
from dagster_project.processes import processes
from dagster_project.progress import Listener
from dagster_project.tracking import Tracker
from reserving_lib.runs.pool import Done
from reserving_lib.warehouse.home import Home


@dataclass(frozen=True)
class Session:
    home: Home
    listener: Listener
    tracker: Tracker
    helper: Executor | None  # a process for MLflow and the charts, which are slow to start

    def aside(self, work: Callable[..., Done], *arguments: Any) -> Future[Done] | None:
        """Begin it in the helper, if there is one."""
        with suppress(BrokenExecutor):
            return self.helper.submit(work, *arguments) if self.helper else None
        return None


@contextmanager
def session(home: Home, listener: Listener, jobs: int | None) -> Iterator[Session]:
    """Dagster's queue needs its daemon, which a command cannot count on: hence the lock."""
    apart = processes(1) if (jobs or loky.cpu_count()) > 1 else nullcontext()
    with defaults_meanwhile(), home.running(listener.note), apart as helper:
        home.sweep()
        tracker = Tracker(home, helper)
        from dagster_project.mending import mend  # slow to import, so MLflow starts meanwhile

        mend(home, listener.warn)
        yield Session(home, listener, tracker, helper)
