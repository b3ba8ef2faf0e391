"""Spreads evaluation dates over processes, or over a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field, replace
from datetime import date

from reserving_lib.domain.errors import InputError, RunError
from reserving_lib.domain.settings import Run
from reserving_lib.runs.fitting import DateWork
from reserving_lib.warehouse.versions import code_version


@dataclass(frozen=True)
class Order:
    """The fits to make at one date. A worker needs only the home: no Dagster, and no MLflow."""

    work: DateWork
    models: tuple[str, ...]
    force: bool
    dagster_run_id: str | None
    code: str = field(default_factory=code_version)


class WorkerLost(RunError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f"A worker died ({cause}), perhaps for lack of memory. The finished fits are stored "
            "and the earlier results are unchanged: run again, if need be with fewer jobs."
        )


def fit_dates(orders: Sequence[Order], run: Run, done: Callable[[date, list[str]], None]) -> None:
    """`done` gets each date, and the models that had to be fitted there."""
    # The latest dates take longest, so they go first.
    waiting = deque(sorted(orders, key=lambda order: order.work.day, reverse=True))
    if run.dask:
        _on_dask(run.dask, list(waiting), done)
        return

    def work_through(fit: Callable[[Order], tuple[date, list[str]]]) -> None:
        try:
            while order := _next(waiting):
                done(*fit(order))
        except BaseException:
            waiting.clear()
            raise

    # This process is one of the workers. The others are spawned: a fork hangs after numba or torch.
    others = min(run.jobs, len(orders)) - 1
    if others < 1:
        work_through(_fit)
        return
    context, unrelated = multiprocessing.get_context("spawn"), multiprocessing.active_children()
    with (
        ProcessPoolExecutor(others, context, _start_worker) as pool,
        ThreadPoolExecutor(others) as lanes,
    ):
        running = [
            lanes.submit(work_through, lambda order: pool.submit(_fit, order).result())
            for _ in range(others)
        ]
        try:
            work_through(_fit)
            for lane in running:
                lane.result()
        except BrokenProcessPool:
            raise WorkerLost("its process ended abruptly") from None
        except BaseException:
            waiting.clear()
            for worker in set(multiprocessing.active_children()).difference(unrelated):
                worker.kill()
            raise


def _next(waiting: deque[Order]) -> Order | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _fit(order: Order) -> tuple[date, list[str]]:
    if code_version() != order.code:
        raise InputError(f"A worker has claims-reserving {code_version()}, not {order.code}.")
    work = replace(order.work)  # a copy, so that the snapshot is freed with it
    names = [name for name in order.models if order.force or not work.reusable(name)]
    for name in names:
        work.fit(name, order.dagster_run_id)
    return work.day, names


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_dask(address: str, orders: list[Order], done: Callable[[date, list[str]], None]) -> None:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError('Dask is not installed. In the checkout: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"The Dask cluster at {address} has no workers.") from None
        futures = [client.submit(_fit, order, pure=False) for order in orders]
        finished = as_completed(futures, loop=client.loop)
        while not finished.is_empty():
            if finished.has_ready():
                try:
                    done(*next(finished).result())
                except KilledWorker as error:
                    raise WorkerLost(str(error)) from None
                continue
            time.sleep(0.2)
            if not client.nthreads():
                try:
                    client.wait_for_workers(1, timeout=60)
                except TimeoutError:
                    raise WorkerLost("the cluster has no workers left") from None
