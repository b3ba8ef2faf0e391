"""How a run tells what it is doing."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from statistics import fmean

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
        self.steps, self.done = steps, 0
        self._begun: dict[object, float | None] = {}  # by worker; None for a model's first step
        self._seen: set[tuple[object, str]] = set()
        self._seconds: list[float] = []

    def begin(self, step: str, worker: object) -> str:
        """The step, its number, and the time left if the rest go as fast as those before.

        A worker's first step of each model loads and compiles, and so says nothing of the rest.
        """
        now, kind = time.monotonic(), (worker, step.rpartition(" ")[2])
        self.done += worker in self._begun
        if (begun := self._begun.get(worker)) is not None:
            self._seconds.append(now - begun)
        self._begun[worker] = now if kind in self._seen else None
        self._seen.add(kind)
        text = f"{step}: {min(self.done + len(self._begun), self.steps)} of {self.steps}"
        if not self._seconds:
            return text
        left = fmean(self._seconds) * max(self.steps - self.done, 0) / len(self._begun)
        return f"{text}, about {timedelta(seconds=round(left))} left"
