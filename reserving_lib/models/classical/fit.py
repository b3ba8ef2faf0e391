"""What the fits on triangles share: segments apart, the running origin, and a dated forecast."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.assumptions import Tail
from reserving_lib.domain.flows import Errors, Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.factors.development import not_given
from reserving_lib.factors.payout import paid_from_incurred
from reserving_lib.factors.plain import plain
from reserving_lib.models.base import Fit, Model
from reserving_lib.models.classical.drawn import Simulate
from reserving_lib.models.classical.running import EarnedPart
from reserving_lib.models.classical.selection import Ladder, factor_tables
from reserving_lib.models.parts.segments import (
    Joiner,
    about,
    not_forecast,
    whole_claims,
)
from reserving_lib.tails.apply import dated, with_tail, within_edge

M = TypeVar("M", bound=Model)


@dataclass(frozen=True, eq=False)
class Projection:
    """One segment's forecast of one measure. Futures are (..., origins, future periods + 1)."""

    expected: Floats
    to_date: float  # of the last origin, as the method expects it
    simulate: Simulate
    # The factor on each origin's deviations -> errors by formula, in place of those of the draws.
    errors: Callable[[Floats], Errors] | None = None


class TriangleFit(Fit[M]):
    def __init__(self, model: M, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.ladders: dict[str, Ladder] = {}
        self.warnings: list[str] = []
        self.skipped: dict[str, dict[str, str]] = {}  # by measure and segment, the reason
        self.basis = "paid"

    def add_ladder(self, ladder: Ladder, warnings: list[str] | None = None) -> Ladder:
        self.ladders[ladder.measure] = ladder
        self.skipped[ladder.measure] = dict(ladder.skipped)
        self.warnings += ladder.warnings if warnings is None else warnings
        return ladder

    def flows_of(self, measure: str, project: Callable[[int], Projection], draws: int) -> Flows:
        """The flows of all segments; those of a skipped one are zero."""
        return self.flows_together({measure: project}, draws)[measure]

    def flows_together(
        self, projects: Mapping[str, Callable[[int], Projection]], draws: int
    ) -> dict[str, Flows]:
        """Of several measures, segment by segment, so that they can share a simulation."""
        snapshot, flows = self.snapshot, {}
        nothing = Flows.zeros(len(snapshot.origins), int(snapshot.ages[0]), draws)
        joiners = {measure: Joiner(len(snapshot.segments)) for measure in projects}
        for (at, name), measure in product(enumerate(snapshot.segments), projects):
            joiners[measure].add(
                nothing
                if name in self.skipped.get(measure, ())
                else self._segment_flows(measure, name, projects[measure](at), draws)
            )
        for measure, joiner in joiners.items():
            has_tail = measure in self.ladders and bool(self.ladders[measure].has_tail)
            flows[measure] = replace(joiner.flows(), runs_off=has_tail, tail_is_set=has_tail)
        return flows

    def _segment_flows(self, measure: str, name: str, projection: Projection, draws: int) -> Flows:
        whole, rng = projection.expected, self.rng_of(name, measure)
        earned = EarnedPart.of(
            self.snapshot, whole[-1], projection.to_date, measure == "incurred_change"
        )
        if earned.exhausted:
            note = (
                "the running period has already reached its earned share of the ultimate, "
                "so nothing is reserved for it"
            )
            self.warnings.append(about(name, measure, note))
        expected = np.vstack([whole[:-1], earned.earned])
        drawn = projection.simulate(draws, measure == "ibnr_count", rng)
        last = earned.cut(drawn.last)
        last = whole_claims(last, rng) if measure == "ibnr_count" else last
        by_origin = np.vstack([drawn.by_origin.T, last.sum(axis=1)]).T
        scale, estimation = np.append(np.ones(len(whole) - 1), earned.scale), 0.0
        if drawn.refitted is not None:
            estimation = float(np.mean(((drawn.refitted - whole.sum(axis=1)) @ scale) ** 2))
        if projection.errors:
            errors = projection.errors(scale)
        else:
            process = max(by_origin.sum(axis=1).var() - estimation, 0.0)
            errors = Errors(np.sqrt([process] * 2), np.zeros(2))
        if drawn.refitted is not None:
            errors = replace(errors, estimation_sd=np.sqrt([estimation] * 2))
        return Flows(expected[None], (drawn.by_period + last)[:, None], by_origin[:, None], errors)

    def payments_from(self, change: Flows) -> dict[str, Flows]:
        """`total_paid` from the development of incurred, where the payments are known."""
        snapshot, ladder = self.snapshot, self.ladders["incurred_change"]
        if "paid" not in snapshot.measures:
            return {}
        self.basis = "incurred"
        paid = [plain(snapshot, "paid", at) for at in range(len(snapshot.segments))]
        reasons = {
            name: not_given(snapshot, at, "paid") for at, name in enumerate(snapshot.segments)
        }
        reasons |= {
            n: "paid is not given"
            for n, each in zip(reasons, paid, strict=True)
            if not each.is_given.any()
        }
        self.skipped["total_paid"] = {n: r for n, r in reasons.items() if r} | self.skipped[
            "incurred_change"
        ]
        if len(self.skipped["total_paid"]) == len(snapshot.segments):
            self.warnings.append(
                not_forecast("total_paid", next(iter(self.skipped["total_paid"].values())))
            )
            return {}
        flows = paid_from_incurred(change, paid, ladder.developments, snapshot.periods.per_year)
        flows = flows.only(
            np.array([n not in self.skipped["total_paid"] for n in snapshot.segments])
        )
        if getattr(self.model, "tail", None) == 1:
            flows = within_edge(flows, np.full(flows.expected.shape[:2], flows.horizon))
        return {"total_paid": flows}

    def with_own_tail(self, forecast: Forecast, tail: Tail | None) -> Forecast:
        """For a method without factors of its own to extend: the shared tail, by its own option."""
        if tail is None:
            return forecast
        tailed = with_tail(forecast, self.snapshot, tail, tail, self.seed)
        return replace(
            tailed, flows={m: replace(f, tail_is_set=f.runs_off) for m, f in tailed.flows.items()}
        )

    def result(
        self, flows: dict[str, Flows], tables: dict[str, pd.DataFrame] | None = None
    ) -> Forecast:
        """The forecast, with the ladders' factors and a date for every amount."""
        snapshot = self.snapshot
        tables = (factor_tables(snapshot, self.ladders.values()) if self.ladders else {}) | (
            tables or {}
        )
        skipped = {m: self.skipped[m] for m in flows if self.skipped.get(m)}
        forecast = Forecast.of(
            snapshot, flows, tables, dict.fromkeys(self.warnings), skipped=skipped
        )
        patterns = {measure: ladder.patterns for measure, ladder in self.ladders.items()}
        return dated(
            replace(forecast, periods=snapshot.calendar, basis=self.basis), snapshot, patterns
        )
