"""Spreads a run's work over processes, or over a Dask cluster, and shows its progress."""

import gc
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from itertools import islice
from queue import SimpleQueue
from threading import Thread
from typing import Any

import loky
import psutil

from dagster_project.processes import processes, room_for
from dagster_project.progress import Begin, Listener
from reserving_lib.domain.blocks import MOST_NUMBERS
from reserving_lib.domain.errors import InputError, RunError
from reserving_lib.domain.settings import Run
from reserving_lib.kernels.cache import is_compiled
from reserving_lib.runs.pool import STEPS, Done, Piece, Pool
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Plan
from reserving_lib.warehouse.versions import code_version, kept_clean, open_clean


class WorkerLost(RunError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f"A worker died ({cause}), perhaps for lack of memory. The finished fits are stored "
            "and the earlier results are unchanged: run again, if need be with fewer jobs."
        )


@contextmanager
def pool_for(home: Home, plan: Plan, run: Run, listener: Listener) -> Iterator[Pool]:
    if not is_compiled():
        listener.note("Compiling the kernels. Only the first run after an install waits for this.")
    with ExitStack() as stack:
        if run.dask:
            yield _Cluster(listener, stack, run.dask)
            return
        stack.enter_context(kept_clean(home, plan.data_version))
        if (needed := _bytes_needed(home, plan)) > psutil.virtual_memory().total:
            listener.warn(
                f"This run may need {needed / 1e9:.0f} GB, more than the machine has. Fewer "
                "segments, or a coarser grain, need less."
            )
        yield _Processes(listener, stack, run.jobs or room_for(needed))


def _bytes_needed(home: Home, plan: Plan) -> float:
    """By one worker: for the libraries, the snapshot's rows, the segments' fits, and the larger
    of a forecast's draws and all the models' expected amounts."""
    with open_clean(home, plan.data_version) as data:
        facts, segments = data.facts, data.segment_count()
    periods = int(facts.periods.index(plan.dates[-1]) - facts.periods.index(facts.start)) + 1
    draws = min(plan.settings.valuation.draws * segments * periods, MOST_NUMBERS)
    rows = sum(count.kept for count in facts.rows.values())
    return 6e8 + 180 * rows + 1.1e6 * segments + max(300 * draws, 1500 * segments * periods**2)


class _Processes(Pool, logging.Handler):
    """This process is one of the workers. The others start when there is work to share."""

    def __init__(self, listener: Listener, stack: ExitStack, size: int) -> None:
        super().__init__()
        self._listener, self._stack, self.size = listener, stack, size
        self._begin: Begin = lambda step, worker: None
        self._pool: Any = None
        STEPS.addHandler(self)
        stack.callback(STEPS.removeHandler, self)

    def emit(self, record: logging.LogRecord) -> None:
        self._begin(record.getMessage(), record.process)

    def expect(self, pieces: int) -> None:
        if self._pool is None and (others := min(self.size, pieces) - 1) > 0:
            self._pool = self._stack.enter_context(processes(others, self))
            self._starting = [self._pool.submit(_load_library) for _ in range(others)]

    def do(
        self, title: str, steps: int, work: Callable[[Piece], Done], pieces: Sequence[Piece]
    ) -> Iterator[Done]:
        if pieces:
            with self._listener.task(title, steps) as self._begin:
                yield from self._spread(work, pieces)

    def _spread(self, work: Callable[[Piece], Done], pieces: Sequence[Piece]) -> Iterator[Done]:
        if min(self.size, len(pieces)) < 2:
            yield from map(work, pieces)
            return
        self.expect(len(pieces))
        pool, waiting, done = self._pool, iter(pieces), SimpleQueue[Any]()

        def feed(ready: Any) -> None:
            """A worker that is still starting gets nothing, so that a small run does not wait."""
            try:
                ready.result()
                for piece in waiting:
                    done.put(pool.submit(_checked, code_version(), work, piece).result())
            except Exception as error:
                done.put(error)

        for ready in self._starting:
            Thread(target=feed, args=[ready], daemon=True).start()
        for _ in pieces:
            for piece in islice(waiting, int(done.empty())):
                done.put(work(piece))
            if isinstance(outcome := done.get(), loky.BrokenProcessPool):
                raise WorkerLost("its process ended abruptly")
            if isinstance(outcome, Exception):
                raise outcome
            yield outcome


@dataclass
class _Cluster(Pool):
    """It is not asked for until there is work."""

    listener: Listener
    stack: ExitStack
    address: str

    @cached_property
    def _client(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            advice = 'In the checkout: pip install ".[dask]"'
            raise InputError(f"Dask is not installed. {advice}") from None
        try:
            client = Client(self.address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {self.address}: {error}") from None
        self.stack.enter_context(client)
        _require_workers(client, InputError(f"The Dask cluster at {self.address} has no workers."))
        return client

    @cached_property
    def size(self) -> int:  # type: ignore[override]
        return max(len(self._client.nthreads()), 1)

    def do(
        self, title: str, steps: int, work: Callable[[Piece], Done], pieces: Sequence[Piece]
    ) -> Iterator[Done]:
        if not pieces:
            return
        client, task = self._client, partial(_checked, code_version(), work)
        from distributed import KilledWorker, as_completed

        # In a function, since Dask would take a piece apart in search of its own futures.
        futures = [client.submit(partial(task, piece), pure=False) for piece in pieces]
        finished = as_completed(futures, loop=client.loop)
        with self.listener.task(title, len(pieces)) as begin:
            for _ in pieces:
                begin("on the cluster", client)
                while not finished.has_ready():
                    time.sleep(0.1)
                    _require_workers(client, WorkerLost("the cluster has no workers left"))
                try:
                    yield next(finished).result()
                except KilledWorker as error:
                    raise WorkerLost(str(error)) from None


def _require_workers(client: Any, otherwise: Exception) -> None:
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        raise otherwise from None


def _load_library() -> None:
    import_module("reserving_lib.runs.publishing")
    gc.freeze()  # loky collects after a process's first piece, which would walk the libraries


def _checked(code: str, work: Callable[[Piece], Done], piece: Piece) -> Done:
    if code_version() != code:
        raise InputError(f"A worker has claims-reserving {code_version()}, not {code}.")
    return work(piece)
