"""The other processes of a run, on this machine."""

import logging
import os
import queue
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler
from pathlib import Path
from typing import Any

import loky
import psutil

from dagster_project.environment import collect_garbage_seldom
from reserving_lib.runs.pool import STEPS


@contextmanager
def processes(count: int, hears: logging.Handler | None = None) -> Iterator[Any]:
    """A pool, whose steps that handler hears. A fork would hang after numba or torch, and a spawn
    would run a user's script again: loky starts them afresh."""
    steps, ended = loky.backend.get_context().Queue(), threading.Event()
    pool = loky.ProcessPoolExecutor(count, initializer=_start, initargs=(os.getpid(), steps))

    def listen() -> None:
        while hears and not ended.is_set():
            with suppress(queue.Empty):
                hears.handle(steps.get(timeout=0.2))

    threading.Thread(target=listen, daemon=True).start()
    try:
        yield pool
    finally:
        ended.set()
        pool.shutdown(kill_workers=True)


def _start(parent: int, steps: Any) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_garbage_seldom()
    STEPS.addHandler(QueueHandler(steps))

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def room_for(needed: float) -> int:
    """How many processes of so many bytes to run: one a core, in a third of the memory at most."""
    memory = psutil.virtual_memory()
    total = memory.total
    with suppress(OSError, ValueError):  # a container's limit
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return max(min(loky.cpu_count(), int(min(memory.available, total / 3) // needed)), 1)
