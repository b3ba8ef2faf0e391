"""A refusal that a setting settles, in a form that `reserving init` can write down."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from reserving_lib.domain.errors import InputError


@dataclass(frozen=True)
class Answer:
    key: tuple[str, ...]  # within its section, such as ("types", "Code", "R")
    guess: Any  # good enough to look for the next doubt; written down only if `sure`
    comment: str = ""
    sure: bool = False
    section: str | None = None  # by default that of the files in doubt


class Doubt(InputError):
    def __init__(self, message: str, *answers: Answer) -> None:
        super().__init__(message)
        self.answers = answers
        self.kind = "claims"


@contextmanager
def about(kind: str) -> Iterator[None]:
    """Marks the doubts raised inside as being about this kind of input."""
    try:
        yield
    except Doubt as doubt:
        doubt.kind = kind
        raise
