"""Runs reported and new claims to settlement, a bounded block of claims and paths at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.kernels.claim_paths import waiting_times
from reserving_lib.models.development.design import Design
from reserving_lib.models.development.hierarchy import ROWS_AT_ONCE, FittedHierarchy, blocks
from reserving_lib.models.development.layers import FittedLayer
from reserving_lib.models.development.terms import State, take

_DONORS = 30


@dataclass(frozen=True, eq=False)
class Step:
    """One period of some claims. `row` numbers a claim among those that the run began with."""

    path: Ints
    row: Ints
    ahead: Ints  # future period, from 0; the simulator's horizon stands for all later ones
    cash: Floats
    expected_cash: Floats  # given all that was drawn before the amount itself
    paid: Floats  # to the end of the period
    reserve_change: Floats
    capped: int = 0


@dataclass(frozen=True, eq=False)
class Simulator:
    """Each claim keeps its own clock: a closed one jumps to the period in which it reopens."""

    design: Design
    updates: FittedHierarchy
    reopening: FittedLayer
    reports: FittedHierarchy | None
    horizon: int
    reopening_levels: Floats | None = None  # a factor for each path

    def varied(self, paths: int, rng: np.random.Generator) -> "Simulator":
        levels = None
        if (task := self.reopening.task) is not None:
            events = float(task.outcome.sum())
            levels = rng.gamma(events, 1 / events, paths)
        return replace(
            self,
            updates=self.updates.varied(paths, self.horizon, rng),
            reports=self.reports and self.reports.varied(paths, self.horizon, rng),
            reopening_levels=levels,
        )

    def reported(self, start: State, paths: int, rng: np.random.Generator) -> Iterator[Step]:
        """The future of claims whose state at the evaluation date is `start`."""
        is_open = np.flatnonzero(start["open"])
        for path, at in blocks(paths, len(is_open)):
            yield from self._run(take(start, is_open[at]) | {"path": path, "row": is_open[at]}, rng)
        closed = np.flatnonzero(start["open"] == 0)
        if self.reopening.task is None or len(closed) == 0:
            return
        risks = np.concatenate(
            [self._risks(take(start, closed[at])) for _, at in blocks(1, len(closed))]
        )
        waited, hazards = (start["period"] - start["last_event"] - 1)[closed], self._hazards()
        woken: list[Ints] = []
        for one in range(paths):
            level = 1.0 if self.reopening_levels is None else self.reopening_levels[one]
            waits = waiting_times(risks * level, waited, hazards, rng.random(len(closed)))
            at = np.flatnonzero(waits >= 0)
            woken.append(np.array([np.full(len(at), one), closed[at], waits[at]]))
            if one == paths - 1 or sum(part.shape[1] for part in woken) > ROWS_AT_ONCE:
                on_path, row, wait = np.hstack(woken)
                state = take(start, row) | {"path": on_path, "row": row}
                yield from self._run(state | {"period": state["period"] + wait}, rng)
                woken = []

    def new(self, claims: State, rng: np.random.Generator) -> Iterator[Step]:
        """The lives of new claims, given by `claim` (whose features each takes), `period` of the
        report, `path`, `row`, and `delay` or any other feature that is to be its own."""
        for _, at in blocks(1, len(claims["claim"])):
            block = take(claims, at)
            state = self.design.history.at_report(block["claim"], block["period"]) | block
            yield from self._run(state, rng, self.reports)

    def _run(
        self, state: State, rng: np.random.Generator, first: FittedHierarchy | None = None
    ) -> Iterator[Step]:
        design, layers = self.design, first or self.updates
        size, own = design.history.size, state.keys() & design.history.claims.keys()
        carried = ["path", "row", *sorted(own - {"reported"})]
        while True:
            late = state["period"] >= size + self.horizon
            if late.any():
                yield self._cut_off(take(state, late & (state["open"] == 1)))
                state = take(state, ~late)
            if len(state["period"]) == 0:
                return
            now = design.features(state) | {"step": state["period"] - size}
            capped = layers.draw(now, rng)
            state = design.next_state(now) | {name: now[name] for name in carried}
            amounts = (now["cash"], now["expected_cash"], state["paid"])
            change = state["reserve"] - now["reserve"]
            yield Step(now["path"], now["row"], now["step"], *amounts, change, capped)
            state, layers = self._awake(state, rng), self.updates

    def _cut_off(self, state: State) -> Step:
        """A claim still open at the horizon pays its case reserve."""
        reserve, ahead = state["reserve"], np.full(len(state["path"]), self.horizon)
        paid = state["paid"] + reserve
        return Step(state["path"], state["row"], ahead, reserve, reserve, paid, -reserve)

    def _awake(self, state: State, rng: np.random.Generator) -> State:
        keep, closed = state["open"] == 1, np.flatnonzero(state["open"] == 0)
        if self.reopening.task is not None and len(closed):
            risks = self._risks(take(state, closed))
            if self.reopening_levels is not None:
                risks *= self.reopening_levels[state["path"][closed]]
            waited = np.zeros(len(closed), dtype=np.int64)
            waits = waiting_times(risks, waited, self._hazards(), rng.random(len(closed)))
            state["period"][closed] += waits
            keep[closed] = waits >= 0
        return take(state, np.flatnonzero(keep))

    def _risks(self, state: State) -> Floats:
        """The chance of reopening in the first period after closing."""
        rows = np.arange(len(state["period"]))
        features = self.design.closed_features(state) | {"closed_for": np.zeros(len(rows))}
        return self.reopening.mean(features, rows)

    def _hazards(self) -> Floats:
        """Each later period's chance over the first's, for as long as claims were seen closed."""
        task, predictor = self.reopening.task, self.reopening.predictor
        assert task is not None and predictor is not None
        longest = round(float(np.exp(task.state["closed_for"].max())))
        state = take(task.state, np.zeros(longest, dtype=int))
        state["closed_for"] = np.log(np.arange(1.0, longest + 1))
        values = predictor(state, np.arange(longest))
        return np.exp(values - values[0])


def donor_picker(design: Design, segment_of: Ints) -> Callable[[Ints, Ints, Any], Ints]:
    """Draws reported claims of given segments and like reporting delays, recent ones first."""
    history = design.history
    delay, reported = (
        history.claims["reported"] - history.claims["origin"],
        history.claims["reported"],
    )
    order = np.lexsort((reported, delay, segment_of))
    keys = (segment_of * (history.size + 1) + delay.clip(0))[order]
    recent = np.append(0, np.cumsum(reported[order] >= history.size - 3 * history.per_year))

    def pick(segment: Ints, delays: Ints, rng: np.random.Generator) -> Ints:
        base = segment * (history.size + 1)
        first, last = np.searchsorted(keys, base), np.searchsorted(keys, base + history.size + 1)
        key = base + delays.clip(max=history.size)
        low, high = np.searchsorted(keys, key), np.searchsorted(keys, key, side="right")
        low = np.maximum(low, high - np.maximum(recent[high] - recent[low], _DONORS))
        # Too few at this delay: add those of longer delays, then of shorter ones.
        high = np.minimum(np.maximum(high, low + _DONORS), last)
        low = np.maximum(np.minimum(low, high - _DONORS), first)
        at = low + (rng.random(len(low)) * (high - low)).astype(np.int64)
        return order[at.clip(max=len(order) - 1)]

    return pick
