"""What all tabs share: one desk, at which their work takes turns."""

import asyncio
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from reserving_lib.domain.errors import InputError
from reserving_lib.warehouse.home import Home, has_results, home_path
from reserving_lib.workbench import settings_file
from reserving_lib.workbench.desk import Desk

T = TypeVar("T")
NOW, SOON, IDLE = range(3)  # what the user waits for, charts, and the past dates


class Bench:
    def __init__(self, home: Path | None, config: Path | None, say: Callable[[str], None]) -> None:
        self.home, self._config, self._say = home_path(home), config, say
        self.progress, self.log = "", list[str]()  # of the work in hand, and of the last command
        self.is_closing, self.is_running = False, False
        self._desk: Desk | None = None
        self._threads = ThreadPoolExecutor(64)
        self._turn = threading.Condition()
        self._waiting, self._rank = list[int](), -1  # the rank at work, or -1

    def desk(self) -> Desk | None:
        """None while the home is empty."""
        if self._desk is None and has_results(self.home):
            home = Home.open(self.home)
            path = self._config or settings_file.find(home, self._say)
            self._desk = Desk(home, path.absolute(), self._step)
        return self._desk

    async def do(self, work: Callable[[], T], rank: int = NOW) -> T:
        def in_turn() -> T:
            self._take(rank)
            try:
                return work()
            finally:
                self._leave()

        return await asyncio.wrap_future(self._threads.submit(in_turn))

    def _take(self, rank: int) -> None:
        with self._turn:
            self._waiting.append(rank)
            self._turn.wait_for(lambda: self._rank < 0 and rank == min(self._waiting))
            self._waiting.remove(rank)
            self._rank = rank

    def _leave(self) -> None:
        with self._turn:
            self._rank, self.progress = -1, ""
            self._turn.notify_all()

    def _step(self, what: str) -> None:
        """Between two fits, slow work makes way for what is more urgent."""
        rank = self._rank
        if rank > min([*self._waiting], default=rank):
            self._leave()
            self._take(rank)
        if self.is_closing:
            raise CancelledError
        if rank == NOW:
            self.progress = f"Working out {what.partition(' ')[2]} at {what.partition(' ')[0]}"

    def command(self, words: Sequence[str]) -> str:
        """Runs `reserving` as a user would, in a process of its own. Gives its error, if any."""
        self.log, self.is_running, self.progress = [], True, f"Starting: reserving {words[0]}"
        try:
            with subprocess.Popen(
                [sys.executable, "-m", "dagster_project.cli", *words, "--home", str(self.home)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="replace",
            ) as process:
                for line in filter(None, map(str.strip, process.stderr or ())):
                    self.log.append(line)
                    self.progress = self.progress if line.startswith("Warning") else line
        except OSError as error:
            raise InputError(f"`reserving {words[0]}` could not be started: {error}.") from None
        finally:
            self.is_running = False
        said = [line for line in self.log if line.startswith(("Error", "Failed", "Stopped"))]
        failure = " ".join(said or self.log[-1:]) or f"It ended with {process.returncode}."
        return failure if process.returncode else ""
