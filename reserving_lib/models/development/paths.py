"""Runs reported and new claims to settlement, a bounded block of claims and paths at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.kernels.claim_paths import waiting_times
from reserving_lib.models.development.design import Design
from reserving_lib.models.development.hierarchy import ROWS_AT_ONCE, FittedHierarchy, blocks
from reserving_lib.models.development.lattice import Lattice
from reserving_lib.models.development.layers import FittedLayer
from reserving_lib.models.development.terms import State, code_of, take
from reserving_lib.models.development.workload import event_codes

_DONORS = 30
_PILOT_PATHS = 2000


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
    events: Ints | None = None  # see `workload.event_codes`


@dataclass(frozen=True, eq=False)
class Outsized:
    """Simulates claims at a size that the layers know. See `safeguards.outsized`."""

    units: Floats  # (claims,): what a claim's amounts are divided by
    payouts: Floats  # and what its simulated payments are multiplied by

    def shrunk(self, start: State) -> State:
        small = {x: start[x] / self.units for x in ("paid", "reserve", "last_size")}
        # The leap to such a reserve is no sign of more leaps.
        incurred = small["paid"].clip(0) + small["reserve"]
        first = np.where(self.units > 1, incurred, start["first_incurred"])
        return start | small | {"first_incurred": first}

    def restored(self, step: Step, start: State) -> Step:
        unit, payout, before = self.units[step.row], self.payouts[step.row], start["paid"][step.row]
        return replace(
            step,
            cash=step.cash * payout,
            expected_cash=step.expected_cash * payout,
            paid=before + (step.paid - before / unit) * payout,
            reserve_change=step.reserve_change * unit,
        )


@dataclass(frozen=True, eq=False)
class Simulator:
    """Each claim keeps its own clock: a closed one jumps to the period in which it reopens."""

    design: Design
    updates: FittedHierarchy
    reopening: FittedLayer
    reports: FittedHierarchy | None
    horizon: int
    reopening_levels: Floats | None = None  # a factor for each path
    outsized: Outsized | None = None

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
        if self.outsized is None:
            return self._run(self._starts(start, paths, rng), rng)
        steps = self._run(self._starts(self.outsized.shrunk(start), paths, rng), rng)
        return (self.outsized.restored(step, start) for step in steps)

    def with_outsized(self, start: State, units: Floats, seed: int) -> "Simulator":
        """Claims whose unit is above 1 then pay their case reserve on average."""
        rows = np.flatnonzero(units > 1)
        if len(rows) == 0:
            return self
        few, payouts = take(Outsized(units, units).shrunk(start), rows), units.copy()
        steps = self.reported(few, _PILOT_PATHS, np.random.default_rng([seed, 5]))
        paid = sum(np.bincount(step.row, step.expected_cash, len(rows)) for step in steps)
        mean = np.asarray(paid) / _PILOT_PATHS
        payouts[rows] = np.divide(start["reserve"][rows], mean, out=units[rows], where=mean > 0)
        return replace(self, outsized=Outsized(units, payouts))

    def _starts(self, start: State, paths: int, rng: np.random.Generator) -> Iterator[State]:
        """The open claims of every path, then the closed ones that reopen."""
        is_open = np.flatnonzero(start["open"])
        is_open = is_open[np.argsort(_sizes(start)[is_open], kind="stable")]
        for at, path in blocks(len(is_open), paths):
            yield take(start, is_open[at]) | {"path": path, "row": is_open[at]}
        closed = np.flatnonzero(start["open"] == 0)
        if self.reopening.task is None or len(closed) == 0:
            return
        risks = np.concatenate(
            [self._risks(take(start, closed[at])) for _, at in blocks(1, len(closed))]
        )
        waited, hazards = (start["period"] - start["last_event"] - 1)[closed], self._hazards
        segments = self._segments(start["claim"][closed])
        woken: list[Ints] = []
        for one in range(paths):
            level = 1.0 if self.reopening_levels is None else self.reopening_levels[one]
            waits = waiting_times(risks * level, waited, segments, hazards, rng.random(len(closed)))
            at = np.flatnonzero(waits >= 0)
            woken.append(np.array([np.full(len(at), one), closed[at], waits[at]]))
            if one == paths - 1 or sum(part.shape[1] for part in woken) > ROWS_AT_ONCE:
                on_path, row, wait = np.hstack(woken)
                state = take(start, row) | {"path": on_path, "row": row}
                yield state | {"period": state["period"] + wait}
                woken = []

    def new(self, claims: State, rng: np.random.Generator) -> Iterator[Step]:
        """The lives of new claims, given by `claim` (whose features each takes), `period` of the
        report, `path`, `row`, and `delay` or any other feature that is to be its own."""
        assert self.reports is not None
        for _, at in blocks(1, len(claims["claim"])):
            block = take(claims, at)
            state = self.design.history.at_report(block["claim"], block["period"]) | block
            step, state = self._step(state, self.reports, rng)
            yield step
            yield from self._run([state], rng)

    def _run(self, starts: Iterable[State], rng: np.random.Generator) -> Iterator[Step]:
        """New claims join as others settle, so that few steps are spent on a handful."""
        waiting, end = iter(starts), self.design.history.size + self.horizon
        state = next(waiting, None)
        while state is not None:
            while len(state["period"]) < ROWS_AT_ONCE // 2 and (more := next(waiting, None)):
                state = {name: np.append(column, more[name]) for name, column in state.items()}
            if (late := state["period"] >= end).any():
                yield self._cut_off(take(state, late & (state["open"] == 1)))
                state = take(state, ~late)
            if len(state["period"]) == 0:
                state = next(waiting, None)
                continue
            step, state = self._step(state, self.updates, rng)
            yield step

    def _step(
        self, state: State, layers: FittedHierarchy, rng: np.random.Generator
    ) -> tuple[Step, State]:
        """One period, and the claims that go on after it."""
        design = self.design
        own = (state.keys() & design.history.claims.keys()) - {"reported"}
        now = design.features(state) | {"step": state["period"] - design.history.size}
        capped = layers.draw(now, rng)
        state = design.next_state(now) | {x: now[x] for x in ("path", "row", *own)}
        change = state["reserve"] - now["reserve"]
        amounts = (now["cash"], now["expected_cash"], state["paid"], change)
        step = Step(now["path"], now["row"], now["step"], *amounts, capped, event_codes(now))
        return step, _ordered(state, np.flatnonzero(self._awake(state, rng)), rng)

    def _cut_off(self, state: State) -> Step:
        """A claim still open at the horizon pays its case reserve."""
        reserve, ahead = state["reserve"], np.full(len(state["path"]), self.horizon)
        amounts = (reserve, reserve, state["paid"] + reserve, -reserve)
        return Step(state["path"], state["row"], ahead, *amounts)

    def _awake(self, state: State, rng: np.random.Generator) -> Bools:
        """Which claims go on. A closed one that will reopen has its period moved on."""
        keep, closed = state["open"] == 1, np.flatnonzero(state["open"] == 0)
        if self.reopening.task is not None and len(closed):
            risks = self._risks(take(state, closed))
            if self.reopening_levels is not None:
                risks *= self.reopening_levels[state["path"][closed]]
            waited = np.zeros(len(closed), dtype=np.int64)
            segments = self._segments(state["claim"][closed])
            waits = waiting_times(risks, waited, segments, self._hazards, rng.random(len(closed)))
            state["period"][closed] += waits
            keep[closed] = waits >= 0
        return keep

    def _risks(self, state: State) -> Floats:
        """The chance of reopening in the first period after closing."""
        rows = np.arange(len(state["period"]))
        features = self.design.closed_features(state) | {"closed_for": np.zeros(len(rows))}
        return self.reopening.mean(features, rows)

    @cached_property
    def _hazards(self) -> Floats:
        """Each later period's chance over the first's, for as long as claims were seen closed,
        (segments' codes, periods)."""
        task, predictor = self.reopening.task, self.reopening.predictor
        assert task is not None and predictor is not None
        longest = round(float(np.exp(task.state["closed_for"].max())))
        code, waited = np.indices((len(task.levels["segment"].levels) + 1, longest), float)
        state = take(task.state, np.zeros(code.size, dtype=int))
        state |= {code_of("segment"): code.ravel(), "closed_for": np.log1p(waited.ravel())}
        values = predictor(state, np.arange(code.size)).reshape(code.shape)
        return np.exp(values - values[:, :1])

    def _segments(self, claims: Ints) -> Ints:
        return self.design.history.claims[code_of("segment")][claims].astype(np.int64)


def _ordered(state: State, rows: Ints, rng: np.random.Generator) -> State:
    """These rows: for a lattice, in order of size to within a percent."""
    if isinstance(rng, Lattice):
        rank = (100 * np.log1p(_sizes(state)[rows])).astype(np.uint16)
        rows = rows[np.argsort(rank, kind="stable")]
    return take(state, rows)


def _sizes(state: State) -> Floats:
    """Roughly what a claim has still to pay."""
    return state["reserve"] + 0.25 * state["last_size"]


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
