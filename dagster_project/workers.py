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
from datetime import date

from reserving_lib.domain.errors import InputError, RunError
from reserving_lib.domain.settings import Run
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.versions import code_version


class WorkerLost(RunError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f"A worker died ({cause}), perhaps for lack of memory. The finished fits are stored "
            "and the earlier results are unchanged: run again, if need be with fewer jobs."
        )


def fit_dates(
    home: Home, plan_id: str, days: Sequence[date], run: Run, done: Callable[[date], None]
) -> None:
    # The latest dates take longest, so they go first.
    waiting = deque(sorted(days, reverse=True))
    if run.dask and days:
        _on_dask(run.dask, home, plan_id, list(waiting), done)
        return

    def work_through(fit: Callable[[date], None]) -> None:
        try:
            while day := _next(waiting):
                fit(day)
                done(day)
        except BaseException:
            waiting.clear()
            raise

    # This process is one of the workers. The others are spawned: a fork hangs after numba or torch.
    others = min(run.jobs, len(days)) - 1
    if others < 1:
        work_through(lambda day: _fit(str(home.path), plan_id, day))
        return
    context = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(others, context, _start_worker) as pool,
        ThreadPoolExecutor(others) as lanes,
    ):

        def elsewhere(day: date) -> None:
            pool.submit(_fit_with_same_code, str(home.path), plan_id, day, code_version()).result()

        running = [lanes.submit(work_through, elsewhere) for _ in range(others)]
        try:
            work_through(lambda day: _fit(str(home.path), plan_id, day))
            for lane in running:
                lane.result()
        except BrokenProcessPool:
            raise WorkerLost("its process ended abruptly") from None


def _next(waiting: deque[date]) -> date | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _fit(home_path: str, plan_id: str, day: date) -> None:
    from dagster_project.execution import fit_date

    fit_date(home_path, plan_id, day)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _fit_with_same_code(home_path: str, plan_id: str, day: date, code: str) -> date:
    if code_version() != code:
        raise InputError(f"A worker has claims-reserving {code_version()}, not {code}.")
    _fit(home_path, plan_id, day)
    return day


def _on_dask(
    address: str, home: Home, plan_id: str, days: list[date], done: Callable[[date], None]
) -> None:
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
        arguments = [(str(home.path), plan_id, day, code_version()) for day in days]
        futures = [client.submit(_fit_with_same_code, *each, pure=False) for each in arguments]
        finished = as_completed(futures, loop=client.loop)
        while not finished.is_empty():
            if finished.has_ready():
                try:
                    done(next(finished).result())
                except KilledWorker as error:
                    raise WorkerLost(str(error)) from None
                continue
            time.sleep(0.2)
            if not client.nthreads():
                try:
                    client.wait_for_workers(1, timeout=60)
                except TimeoutError:
                    raise WorkerLost("the cluster has no workers left") from None
