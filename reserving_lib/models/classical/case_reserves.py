"""Projects payments and case reserves together from the case reserves (Dahms 2008).

At each age, the next period's payments are a·X and its change in incurred g·X. Classically X is the
opening case reserve. Here it also holds an allowance for claims still to emerge, so that an origin
with no case reserve is not taken for finished.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.assumptions import Tail
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits, on_either_basis
from reserving_lib.factors.development import Development, not_given
from reserving_lib.factors.payout import case_reserves
from reserving_lib.factors.plain import plain
from reserving_lib.kernels.draws import gamma_draws
from reserving_lib.kernels.triangles import case_reserve_futures
from reserving_lib.models.base import Model
from reserving_lib.models.classical.drawn import Drawn
from reserving_lib.models.classical.fit import Projection, TriangleFit
from reserving_lib.models.classical.selection import TOO_SMALL, require_some_segment
from reserving_lib.models.classical.volumes import volume_for
from reserving_lib.models.parts.segments import about

_MEASURES = ("total_paid", "incurred_change")
# What a step is expected to be like, given the step a year before it.
_PAYMENT_DRIFT = 0.5  # the standard deviation of a, as a share of it
_GROWTH_DRIFT = 0.5  # that of g, as a share of a, beside half of the earlier g
_GROWTH_KEPT = 0.5
_VARIANCE_KEPT = 0.7
_WILD = 3.0  # standard deviations
_NEGLIGIBLE = 1e-5  # of the reserve: a cell with a smaller standard deviation is not drawn
_LEVEL_DECAY = 0.75  # the weight of an origin a year away in the expected ultimate


class CaseReserveProjection(Model):
    """Payments and new case reserves in proportion to the case reserves that stand.

    At each age, the next period's payments and change in incurred are multiples of the opening case
    reserve plus an allowance for claims still to emerge (after Dahms 2008). `emergence=0`,
    `recency=1` and `smooth=False` give the classical method.

    Args:
        recency: the weight of a diagonal one year older.
        emergence: the allowance at 12 months, as a share of the expected ultimate.
        emergence_decay: its factor for each further year of age.
        smooth: a noisy step's rates lean on those of the step before.
        tail: a factor, "fitted", "exponential", "inverse_power", or a dict of `curve`, `first` and
            `last`. It comes before the run's tail.

    Example:
        >>> CaseReserveProjection(recency=0.8).fit(snapshot).forecast().ultimates()
    """

    name: ClassVar[str] = "case_reserve_projection"
    needs: ClassVar[tuple[str, ...]] = ("case reserves",)
    quick: ClassVar[bool] = True
    on_triangles: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits("case_projection", on_either_basis(), needs_many_claims=True)

    # Round values. Fitted to Schedule P they did worse on other companies, and ran low.
    recency: float = Field(default=0.6, gt=0, le=1)
    emergence: float = Field(default=0.5, ge=0, le=10)
    emergence_decay: float = Field(default=0.6, gt=0, le=1)
    smooth: bool = True
    tail: Tail | None = None

    def _fit(self, snapshot: Snapshot, seed: int) -> "CaseReserveFit":
        return CaseReserveFit(self, snapshot, seed)


@dataclass(frozen=True, eq=False)
class _Steps:
    """One segment's steps. The first axis of a pair is (payments, change in incurred)."""

    paid: Development
    case: Floats  # (origins,), to date
    allowance: Floats  # (origins, n)
    rates: Floats  # (2, n − 1)
    variance: Floats  # (2, n − 1), per unit of X
    leverage: Floats  # (n − 1,): a rate's variance, per unit of `variance`
    guessed: bool  # no step was seen twice, so the variances are assumed

    @classmethod
    def of(
        cls,
        paid: Development,
        incurred: Development,
        allowance: Floats,
        weights: Floats,
        per_year: int,
        smooth: bool,
    ) -> "_Steps":
        case = incurred.cumulative - paid.cumulative
        links = paid.links & incurred.links
        base = np.where(links, (np.maximum(case, 0.0) + allowance)[:, :-1], 0.0)
        if not base.any():
            raise Skip("no development of a case reserve is seen yet")
        weights = weights * (base > 0)
        moves = np.array([paid.incremental[:, 1:], incurred.incremental[:, 1:]])
        volume, count = (weights * base).sum(axis=0), (base > 0).sum(axis=0)
        rates = ratio((weights * moves).sum(axis=1), volume)
        variance = ratio(ratio((moves - rates[:, None] * base) ** 2, base).sum(axis=1), count - 1.0)
        leverage = ratio((weights**2 * base).sum(axis=0), volume**2)
        if guessed := bool(count.max() < 2):  # as large as the one move that was seen
            variance = rates**2 * base.sum(axis=0)
        for step in range(1, paid.edge):
            before = rates[:, step - 1]
            # Two degrees of freedom from the step before.
            free = max(count[step] - 1, 0)
            earlier = _VARIANCE_KEPT ** (1 / per_year) * variance[:, step - 1]
            variance[:, step] = (free * variance[:, step] + 2 * earlier) / (free + 2)
            if count[step] == 0:  # what stands goes on being paid, at its face value
                rates[:, step] = min(max(before[0], 0.1), 1.0), 0.0
            elif smooth:
                noise, once = variance[:, step] * leverage[step], count[step] == 1
                rates[:, step] = _smoothed(rates[:, step], before, noise, once, per_year)
        # No step takes away more than stands.
        rates[1] = np.maximum(rates[1], rates[0] - 1)
        return cls(
            paid, case_reserves(paid, incurred), allowance, rates, variance, leverage, guessed
        )

    @cached_property
    def expected(self) -> Floats:
        """Both futures, (2, origins, future periods + 1)."""
        return self._run(1, 0.0, np.inf, np.random.default_rng(0))[1]

    def simulate(self, draws: int, rng: np.random.Generator) -> list[Drawn]:
        negligible = (_NEGLIGIBLE * np.abs(self.expected[0]).sum()) ** 2
        return [Drawn.of(each, len(self.case)) for each in self._run(draws, 1, negligible, rng)[0]]

    def _run(
        self, draws: int, noise: float, negligible: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        paid = self.paid
        # The closing reserve's rate is 1 + g − a. It and the payments' are drawn apart.
        pays, grows = self.rates[:, : paid.edge]
        rates = np.repeat(np.array([pays, 1 + grows - pays])[..., None], draws, axis=2)
        variance = noise * np.array([[1.0], [0.5]]) * self.variance[:, : paid.edge]
        rates = gamma_draws(rates, (variance * self.leverage[: paid.edge])[..., None], rng)
        origins = (self.case, self.allowance, paid.known, paid.ages)
        return case_reserve_futures(*origins, rates, variance, negligible, rng)


def _smoothed(own: Floats, before: Floats, noise: Floats, once: bool, per_year: int) -> Floats:
    """A step's two rates between its own and what the step before suggests, by credibility."""
    pays = max(abs(before[0]), min(abs(own[0]), 1.0) / 2)  # recoveries set the scale too
    drift = np.array([_PAYMENT_DRIFT * pays, np.hypot(_GROWTH_DRIFT * pays, before[1] / 2)])
    prior = before * [1.0, _GROWTH_KEPT ** (1 / per_year)]
    if once:  # with no variance of its own to show, a wild rate must count as noise itself
        noise = noise + np.maximum((own - prior) ** 2 - _WILD**2 * (drift**2 + noise), 0.0)
    return prior + ratio(drift**2 / per_year, drift**2 / per_year + noise, 1.0) * (own - prior)


class CaseReserveFit(TriangleFit[CaseReserveProjection]):
    def __init__(self, model: CaseReserveProjection, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        volumes, warnings = volume_for(snapshot, "premium", "exposure")
        self.warnings += warnings * (model.emergence > 0)
        per_year, calendar = snapshot.periods.per_year, snapshot.triangle("paid").calendar
        weights = model.recency ** ((snapshot.ages[0] - calendar[:, 1:]).clip(0) / per_year)
        years = (np.arange(calendar.shape[1]) + 1) / per_year - 1
        origins = np.arange(len(snapshot.origins)) / snapshot.origin_periods.per_year
        near = _LEVEL_DECAY ** np.abs(origins[:, None] - origins)
        self.steps: dict[int, _Steps] = {}
        skipped = {}
        for at, name in enumerate(snapshot.segments):
            paid, incurred = plain(snapshot, "paid", at), plain(snapshot, "incurred", at)
            usual = plain(snapshot, "incurred", at, restrain=True)
            sizes = _sizes(usual, None if volumes is None else volumes[at], near)
            allowance = np.outer(sizes, model.emergence * model.emergence_decay**years)
            try:
                if not np.nan_to_num(incurred.cumulative - paid.cumulative).any():
                    raise Skip("there are no case reserves")
                if reason := not_given(snapshot, at, "paid", "incurred"):
                    raise Skip(reason)
                if (paid.known != incurred.known)[paid.is_given & incurred.is_given].any():
                    raise Skip("paid and incurred are not known up to the same date")
                self.steps[at] = _Steps.of(
                    paid, incurred, allowance, weights, per_year, model.smooth
                )
            except Skip as skip:
                skipped[name] = str(skip)
            else:
                notes = paid.blank_diagonal(snapshot.origins) + [TOO_SMALL] * self.steps[at].guessed
                self.warnings += [about(name, "total_paid", note) for note in notes]
        require_some_segment(snapshot.segments, skipped)
        self.skipped, self.basis = dict.fromkeys(_MEASURES, skipped), "incurred"

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        names = self.snapshot.segments

        @lru_cache(maxsize=1)
        def drawn(at: int) -> Any:
            return self.steps[at].simulate(draws, self.rng_of(names[at]))

        def projection(side: int, at: int) -> Projection:
            steps = self.steps[at]
            to_date = steps.paid.latest[-1] + side * steps.case[-1]
            return Projection(steps.expected[side], to_date, lambda *_: drawn(at)[side])

        sides = {measure: partial(projection, side) for side, measure in enumerate(_MEASURES)}
        flows = {
            measure: replace(flow, errors=None, runs_off=measure == "total_paid")
            for measure, flow in self.flows_together(sides, draws).items()
        }
        return self.with_own_tail(self.result(flows), self.model.tail)

    def state(self) -> dict[str, Any]:
        return {
            self.snapshot.segments[at]: {
                "payment_rates": steps.rates[0],
                "incurred_rates": steps.rates[1],
                "allowance": steps.allowance[:, 0],
            }
            for at, steps in self.steps.items()
        }


def _sizes(incurred: Development, volume: Floats | None, near: Floats) -> Floats:
    """Each origin's expected ultimate: by Cape Cod, or without a volume the chain ladder's."""
    own = np.maximum(incurred.at_edge, 0.0)
    if volume is None or not (volume > 0).any():
        return own
    used = volume * incurred.developed(incurred.factors)
    rate = ratio((incurred.latest * (volume > 0)) @ near, used @ near).clip(0)
    return np.where(volume > 0, rate * volume, own)
