"""For models that treat each segment apart: one segment's flows, and their joining."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.blocks import Gathered
from reserving_lib.domain.flows import LABELS, Errors, Flows
from reserving_lib.domain.snapshot import ALL

_CELLS_AT_ONCE = 200_000
_FEWEST_DRAWS = 64


def batch_sizes(draws: int, origins: int) -> Iterator[int]:
    """Splits the draws so that a batch of squares stays small."""
    step = max(_CELLS_AT_ONCE // origins**2, _FEWEST_DRAWS)
    return (min(step, draws - done) for done in range(0, draws, step))


def whole_claims(future: Floats, rng: np.random.Generator) -> Floats:
    """Round each origin's running count up or down at random, which keeps every mean."""
    running = np.cumsum(future, axis=-1) + rng.random((*future.shape[:-1], 1))
    return np.diff(np.floor(running), axis=-1, prepend=0.0)


class Tally:
    """Collects one segment's draws batch by batch; a batch is (draws, origins, periods + 1)."""

    def __init__(self, expected: Floats) -> None:
        self.expected = expected
        self._margins: list[tuple[Floats, Floats]] = []
        self._reserves: list[Floats] = []

    def add(self, outcomes: Floats, means: Floats | None = None) -> None:
        """`means` are the refitted forecasts behind the outcomes, or just their totals."""
        self._margins.append((np.einsum("dop->dp", outcomes), np.einsum("dop->do", outcomes)))
        if means is not None:
            self._reserves.append(means.reshape(len(means), -1).sum(axis=1))

    def estimation_variance(self) -> float:
        """The refits' mean squared distance from the reserve."""
        return float(np.mean((np.concatenate(self._reserves) - self.expected.sum()) ** 2))

    def flows(self, process_variance: float, estimation_variance: float) -> Flows:
        by_period, by_origin = (np.concatenate(part) for part in zip(*self._margins, strict=True))
        errors = Errors(np.sqrt([process_variance] * 2), np.sqrt([estimation_variance] * 2))
        return Flows(self.expected[None], by_period[:, None], by_origin[:, None], errors)


class Joiner:
    """Stacks flows of one segment each, as they come."""

    def __init__(self, segments: int) -> None:
        self._segments, self._parts, self._margins = segments, list[Flows](), list[Gathered]()

    def add(self, part: Flows) -> None:
        self._margins = self._margins or [
            Gathered(len(each), self._segments, each.shape[2]) for each in part.margins
        ]
        for gathered, own in zip(self._margins, part.margins, strict=True):
            gathered[len(self._parts)] = own[:, 0]
        self._parts.append(part.without_draws())

    def flows(self) -> Flows:
        parts, (by_period, by_origin) = self._parts, (each.draws for each in self._margins)
        expected = np.concatenate([part.expected for part in parts])
        return Flows(expected, by_period, by_origin, _errors(parts), parts[0].runs_off)


def join_segments(parts: Sequence[Flows]) -> Flows:
    joiner = Joiner(len(parts))
    for part in parts:
        joiner.add(part)
    return joiner.flows()


def _errors(parts: Sequence[Flows]) -> Errors | None:
    """The total's take the segments as independent."""

    def combined(kind: str) -> Floats:
        each = np.array([getattr(part.errors, kind)[0] for part in parts])
        return np.append(each, np.linalg.norm(each))

    def stated(kind: str) -> bool:
        return all(getattr(part.errors, kind) is not None for part in parts)

    if not all(part.errors for part in parts):
        return None
    origin_sd: list[Any] = [part.errors.origin_sd for part in parts if part.errors]
    return Errors(
        combined("process_sd"),
        combined("estimation_sd"),
        combined("one_year_sd") if stated("one_year_sd") else None,
        np.vstack(origin_sd) if stated("origin_sd") else None,
    )


def not_forecast(measure: str, reason: str) -> str:
    """The warning that a model leaves a whole measure out."""
    return f"It gives no forecast of {LABELS[measure].lower()}: {reason}."


def about(segment: str, subject: str, note: str) -> str:
    """A warning that says which figures it concerns. `subject` is a measure, or plain words."""
    subject = LABELS.get(subject, subject[:1].upper() + subject[1:])
    where = subject if segment == ALL else f"{subject} of {segment}"
    return f"{where}: {note}."
