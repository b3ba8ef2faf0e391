"""How a run tells what it is doing."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

SECONDS_BETWEEN_LINES = 5
Begin = Callable[[str, object], None]  # is told of each step as it begins, and of its worker


class Listener:
    """Progress as lines of text, which suit a log."""

    def __init__(self, note: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self.note, self.warn = note, warn

    @contextmanager
    def task(self, title: str, steps: int = 0) -> Iterator[Begin]:
        pace, said = Pace(steps), time.monotonic()

        def begin(step: str, worker: object) -> None:
            nonlocal said
            text = pace.begin(step, worker)
            if pace.done <= 1 or time.monotonic() - said > SECONDS_BETWEEN_LINES:
                said = time.monotonic()
                self.note(f"{title} {text}")

        if not steps:
            self.note(title)
        yield begin


class Pace:
    """A step counts as done when its worker begins another."""

    def __init__(self, steps: int) -> None:
        self.steps, self.done, self._start = steps, 0, time.monotonic()
        self._workers: set[object] = set()

    def begin(self, step: str, worker: object) -> str:
        """The step, its number, and the time left if the rest go as fast as those before."""
        self.done += worker in self._workers
        self._workers.add(worker)
        text = f"{step}: {min(self.done + len(self._workers), self.steps)} of {self.steps}"
        if not self.done:
            return text
        left = (time.monotonic() - self._start) / self.done * max(self.steps - self.done, 0)
        return f"{text}, about {timedelta(seconds=round(left))} left"
