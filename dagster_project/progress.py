"""How a run tells what it is doing."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

SECONDS_BETWEEN_LINES = 5


class Listener:
    """Progress as lines of text, which suit a log."""

    def __init__(self, note: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self.note, self.warn = note, warn

    @contextmanager
    def task(self, title: str, steps: int = 0) -> Iterator[Callable[[str], None]]:
        """The function is given the name of each step as it begins."""
        pace, said = Pace(steps), [time.monotonic()]

        def begin(step: str) -> None:
            text = pace.begin(step)
            if pace.begun <= 2 or time.monotonic() - said[0] > SECONDS_BETWEEN_LINES:
                said[0] = time.monotonic()
                self.note(f"{title} {text}")

        if not steps:
            self.note(title)
        yield begin


class Pace:
    def __init__(self, steps: int) -> None:
        self.steps, self.begun, self._start = steps, 0, time.monotonic()

    def begin(self, step: str) -> str:
        """The step, its number, and the time left if the rest go as fast as those before."""
        done, self.begun = self.begun, min(self.begun + 1, self.steps)
        text = f"{step}: {self.begun} of {self.steps}"
        if not done:
            return text
        left = (time.monotonic() - self._start) / done * (self.steps - done)
        return f"{text}, about {timedelta(seconds=round(left))} left"
