"""The processes that do a run's work. Each piece reads only the home, and leaves results there."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Piece = TypeVar("Piece")
Done = TypeVar("Done")

# A piece logs each step as it begins it, such as "2024-12-31 chain_ladder".
STEPS = logging.Logger("reserving.steps")


class Pool:
    """This process alone."""

    size = 1

    def expect(self, pieces: int) -> None:
        """Up to so many are coming, for which workers may start now."""

    def do(
        self, title: str, steps: int, work: Callable[[Piece], Done], pieces: Sequence[Piece]
    ) -> Iterator[Done]:
        """What `work` returns for each piece, in any order. The pieces begin in theirs."""
        return map(work, pieces)
