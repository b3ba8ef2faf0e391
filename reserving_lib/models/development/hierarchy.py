"""Layers in order, fitted to claims' records and simulated (Crevecoeur 2020, Algorithm 1)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.learning.encoder import respelled
from reserving_lib.models.development.layers import FittedLayer, Layer
from reserving_lib.models.development.terms import Levels, State, as_state, find_levels, take

ROWS_AT_ONCE = 30_000


def shift_weights(reported: Floats) -> Floats:
    """Eq. 3.2's weight for each development period: records to predict over records seen.

    `reported` counts claims by reporting period. The reporting period itself gets 0.
    """
    seen = np.cumsum(reported)[::-1]
    return np.divide(seen[0] - seen, seen, out=np.zeros(len(seen)), where=seen > 0)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """A claim's period is its layers in order; `update` then gives the columns that change.

    A claim develops for as long as `active`, which sees the updated state, is true. With
    `calendar`, the records' column of calendar periods, paths can share calendar shocks.
    """

    layers: Sequence[Layer]
    update: Callable[[State], State] | None = None
    active: Callable[[State], Bools] | None = None
    calendar: str | None = None

    def __post_init__(self) -> None:
        labels = [layer.label for layer in self.layers]
        if len(set(labels)) < len(labels):
            raise InputError("Layers that share an outcome need a name each.")
        for at, layer in enumerate(self.layers):
            used = {name for feature in layer.features for name in feature.split(":")}
            if early := used & {later.outcome for later in self.layers[at:]}:
                raise InputError(
                    f"The layer {layer.label!r} uses {min(early)!r} before it is drawn: "
                    "change the order of the layers."
                )

    def fit(
        self, records: pd.DataFrame, weights: Floats | None = None, seed: int = 0
    ) -> "FittedHierarchy":
        """`records` has a row per claim and period: the state at its start, and its outcomes."""
        weights = np.ones(len(records)) if weights is None else np.asarray(weights, dtype=float)
        if weights.shape != (len(records),) or not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError("Give one weight of 0 or more for each record.")
        levels = find_levels(records)
        return self.fit_state(as_state(records, levels), levels, weights, seed)

    def fit_state(
        self, state: State, levels: Levels, weights: Floats, seed: int
    ) -> "FittedHierarchy":
        fitted = [layer.fit(state, levels, weights, self.calendar, seed) for layer in self.layers]
        return FittedHierarchy(self, levels, tuple(fitted))


@dataclass(frozen=True, eq=False)
class FittedHierarchy:
    hierarchy: Hierarchy
    levels: Levels
    layers: tuple[FittedLayer, ...]

    def __getitem__(self, label: str) -> FittedLayer:
        known = {fitted.layer.label: fitted for fitted in self.layers}
        if label not in known:
            raise InputError(f"There is no layer {label!r}. {hint(label, known)}")
        return known[label]

    def warnings(self) -> list[str]:
        return [warning for layer in self.layers for warning in layer.warnings()]

    def varied(self, paths: int, periods: int, rng: np.random.Generator) -> "FittedHierarchy":
        return replace(self, layers=tuple(each.varied(paths, periods, rng) for each in self.layers))

    def draw(self, state: State, rng: np.random.Generator) -> int:
        """Add one period's outcomes to the state. Returns how many amounts were capped."""
        outcomes = {fitted.layer.outcome for fitted in self.layers} | {"cash", "expected_cash"}
        state |= {name: np.zeros(len(state["path"])) for name in outcomes}
        return sum(layer.draw(state, rng) for layer in self.layers)

    def _encoded(self, changes: State) -> State:
        labels = {name: column for name, column in changes.items() if name in self.levels}
        numbers = {k: np.ascontiguousarray(v, float) for k, v in changes.items() if k not in labels}
        return numbers | (as_state(pd.DataFrame(labels), self.levels) if labels else {})

    def simulate(
        self,
        claims: pd.DataFrame,
        paths: int,
        periods: int,
        seed: int = 0,
        uncertain: bool = True,
    ) -> tuple[Floats, Floats]:
        """The cash layers' sums by (paths, claims) and by (paths, periods).

        `claims` is each claim's state at the start of the first future period. Unless `uncertain`
        is false, each path has its own coefficients and calendar shocks.
        """
        if paths < 1 or periods < 1:
            raise InputError(f"paths and periods must be at least 1, got {paths} and {periods}.")
        rng, rules = np.random.default_rng(seed), self.hierarchy
        model = self.varied(paths, periods, rng) if uncertain else self
        claims = respelled(claims, {name: each.levels for name, each in self.levels.items()})
        start = as_state(claims, self.levels, labels=True)
        by_claim, by_period = np.zeros((paths, len(claims))), np.zeros((paths, periods))
        live = np.flatnonzero(rules.active(start)) if rules.active else np.arange(len(claims))
        for path, at in blocks(paths, len(live)):
            state = take(start, live[at]) | {"path": path, "row": live[at]}
            for step in range(periods):
                if len(state["path"]) == 0:
                    break
                state["step"] = np.full(len(state["path"]), step)
                model.draw(state, rng)
                cell = state["path"] * len(claims) + state["row"]
                np.add.at(by_claim.reshape(-1), cell, state["cash"])
                starts = np.flatnonzero(np.diff(state["path"], prepend=-1))
                by_period[state["path"][starts], step] += np.add.reduceat(state["cash"], starts)
                changes = rules.update(state) if rules.update else {}
                state |= self._encoded(changes)
                going_on = np.flatnonzero(rules.active(state)) if rules.active else slice(None)
                state = take({k: state[k] for k in (*start, *changes, "path", "row")}, going_on)
        return by_claim, by_period


def blocks(paths: int, claims: int, size: int = ROWS_AT_ONCE) -> Iterator[tuple[Ints, Ints]]:
    """Every pair of a path and a claim, a bounded number at a time."""
    for first in range(0, paths * claims, size):
        yield np.divmod(np.arange(first, min(first + size, paths * claims)), claims)
