"""Growth curves fitted to a triangle's increments by quasi-likelihood (Clark 2003)."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import scipy
from pydantic import Field
from scipy.special import expit, xlogy

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.assumptions import Tail
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits
from reserving_lib.factors.development import Development, not_given, pattern
from reserving_lib.factors.plain import plain
from reserving_lib.kernels.draws import gamma_draws
from reserving_lib.models.base import Model
from reserving_lib.models.classical.drawn import in_batches
from reserving_lib.models.classical.fit import Projection, TriangleFit
from reserving_lib.models.classical.odp import draw_odp
from reserving_lib.models.classical.selection import (
    DEVELOPS,
    LADDER,
    Ladder,
    Measure,
    require_some_segment,
)
from reserving_lib.models.classical.volumes import volume_for
from reserving_lib.models.parts.segments import about

_BOUNDS = np.log([(0.1, 10.0), (0.1, 2400.0)])  # of ω, and of θ in months
_WILDEST = 10.0  # times the reserve
_WIDEST = 0.5  # standard error of log ω or log θ in the draws, where the curve is hardly determined


class Clark(Model):
    """A two-parameter growth curve in place of a factor for each development.

    The curve is fitted to the increments by over-dispersed Poisson likelihood (Clark 2003). Choose
    it where late factors are erratic. A triangle that falls by much is skipped.

    Args:
        growth: the curve, "loglogistic" or "weibull".
        method: "ldf" for an ultimate of each accident period, or "cape_cod" for one rate per unit
            of premium or exposure.
        basis: "paid", or "incurred" to develop paid plus case reserves.
        max_age: the age, in months, to which the curve is carried on. None stops at the edge.
        tail: a factor, "fitted", "exponential", "inverse_power", or a dict of `curve`, `first` and
            `last`. It comes before the run's tail.

    Example:
        >>> Clark(growth="weibull", max_age=120).fit(snapshot).forecast(200).ultimates()
    """

    name: ClassVar[str] = "clark"
    on_triangles: ClassVar[bool] = True
    traits: ClassVar[Traits] = LADDER

    growth: Literal["loglogistic", "weibull"] = "loglogistic"
    method: Literal["ldf", "cape_cod"] = "ldf"
    basis: Literal["paid", "incurred"] = "paid"
    max_age: int | None = Field(default=None, ge=1, le=1200)
    tail: Tail | None = None

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if self.basis == "incurred" and "incurred" not in snapshot.measures:
            return "the data have no case reserves"
        if self.method == "cape_cod" and volume_for(snapshot, "premium", "exposure")[0] is None:
            return "the data have no exposure or premium"
        return super().unmet_need(snapshot)

    def _fit(self, snapshot: Snapshot, seed: int) -> "ClarkFit":
        return ClarkFit(self, snapshot, seed)


@dataclass(frozen=True, eq=False)
class _Curve:
    """One segment's likelihood. `logs` is (..., 2): log ω and log θ."""

    growth: str
    development: Development
    months: Floats  # (n,): each development's age
    origin_months: int
    last_age: float | None
    volume: Floats | None  # for the Cape Cod method
    cells: tuple[np.ndarray, np.ndarray, np.ndarray]  # origin, and the developments around each
    amounts: Floats  # of those increments

    def developed(self, logs: Floats, months: Floats) -> Floats:
        """G at the mean age of the accidents so far, times their share (Clark's appendix B)."""
        age = np.maximum(months - self.origin_months / 2, months / 2)
        power = np.exp(logs[..., :1]) * (np.log(age) - logs[..., 1:])
        curve = (
            expit(power) if self.growth == "loglogistic" else -np.expm1(-np.exp(power.clip(max=30)))
        )
        return curve * np.minimum(months / self.origin_months, 1.0)

    def shares(self, logs: Floats) -> Floats:
        """Of the ultimate, in each increment."""
        developed = self.developed(logs, self.months)
        padded = np.concatenate([np.zeros_like(developed[..., :1]), developed], axis=-1)
        return np.maximum(padded[..., self.cells[2] + 1] - padded[..., self.cells[1] + 1], 1e-300)

    def levels(self, logs: Floats) -> tuple[Floats, Floats]:
        """The amounts seen and the shares that they stand for, by origin or for the one rate."""
        origins = np.eye(len(self.development.ages))[self.cells[0]]
        seen, used = self.amounts @ origins, self.shares(logs) @ origins
        if self.volume is None:
            return seen, used
        return seen.sum(keepdims=True), (used * self.volume).sum(axis=-1, keepdims=True)

    def ultimates(self, seen: Floats, used: Floats) -> Floats:
        return ratio(seen, used) * (1.0 if self.volume is None else self.volume)

    def fitted(self, logs: Floats) -> Floats:
        return self.ultimates(*self.levels(logs))[self.cells[0]] * self.shares(logs)

    def loss(self, logs: Floats) -> float:
        """Minus the log-likelihood per unit of amount, with the ultimates profiled out."""
        return float(-xlogy(self.amounts, self.fitted(logs)).sum() / self.amounts.sum())

    def factors(self, logs: Floats) -> Floats:
        edge, developed = self.development.edge, self.developed(logs, self.months)
        factors = np.ones_like(developed)
        factors[..., :edge] = ratio(developed[..., 1 : edge + 1], developed[..., :edge], 1.0)
        if self.last_age:
            last = self.developed(logs, np.array([max(self.last_age, self.months[edge])]))
            factors[..., -1] = ratio(last[..., 0], developed[..., edge], 1.0)
        return factors

    def future(self, logs: Floats, seen: Floats, used: Floats) -> Floats:
        """The curve's share of each future cell, times the origin's ultimate."""
        each, factors = self.development, self.factors(logs)
        at_edge = self.developed(logs, self.months[each.edge : each.edge + 1])
        ultimates = self.ultimates(seen, used) * at_edge * factors[..., -1:]
        return each.to_future(ultimates[..., None] * pattern(factors)[..., None, :])


@dataclass(frozen=True, eq=False)
class _Estimate:
    curve: _Curve
    logs: Floats
    dispersion: float
    root: Floats  # of the covariance of `logs`

    @classmethod
    def of(cls, curve: _Curve) -> "_Estimate":
        levels = 1 if curve.volume is not None else len(np.unique(curve.cells[0]))
        if len(curve.amounts) <= levels + 2:
            raise Skip("the triangle has too few cells for a curve")
        starts = [np.log([omega, theta]) for omega in (0.8, 1.6) for theta in (3.0, 12.0, 48.0)]
        tight = {"xatol": 1e-7, "fatol": 1e-13, "maxiter": 1000}
        start = min(starts, key=curve.loss)
        logs = scipy.optimize.minimize(
            curve.loss, start, method="Nelder-Mead", bounds=_BOUNDS, options=tight
        ).x
        fitted = curve.fitted(logs)
        # Where the curve has all but ended, one small amount would make up the whole of χ².
        squares = (curve.amounts - fitted) ** 2 / np.maximum(fitted, 1e-3 * fitted.mean())
        dispersion = float(squares.sum() / (len(fitted) - levels - 2))
        steps = 1e-4 * np.eye(2)
        slopes = np.array([curve.fitted(logs + s) - curve.fitted(logs - s) for s in steps]) / 2e-4
        values, vectors = np.linalg.eigh(slopes / np.maximum(fitted, 1e-300) @ slopes.T)
        errors = np.sqrt(ratio(np.full(2, dispersion), values, _WIDEST**2)).clip(max=_WIDEST)
        return cls(curve, logs, dispersion, vectors * errors)

    def projection(self) -> Projection:
        curve, (seen, used) = self.curve, self.curve.levels(self.logs)
        expected = curve.future(self.logs, seen, used)

        def simulate(count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
            logs = self.logs + rng.standard_normal((count, 2)) @ self.root.T
            level = np.tile(seen, count)
            level = gamma_draws(level, self.dispersion * level, rng).reshape(count, -1)
            means = curve.future(logs, level, curve.levels(logs)[1])
            # Where the curve is barely known, a drawn one can have next to nothing developed.
            sizes = np.abs(means).sum(axis=(1, 2), keepdims=True)
            most = _WILDEST * (np.abs(expected).sum() + self.dispersion)
            means *= ratio(np.array(most), sizes, 1.0).clip(max=1)
            return draw_odp(means, self.dispersion, rng), means

        to_date = curve.ultimates(seen, used)[-1] * curve.developed(self.logs, curve.months)
        return Projection(
            expected,
            to_date[curve.development.known[-1]],
            in_batches(simulate, max(expected.shape)),
        )


class ClarkFit(TriangleFit[Clark]):
    def __init__(self, model: Clark, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.measure: Measure = "total_paid"
        if model.basis == "incurred" or not snapshot.has_payments:
            counted = model.basis == "paid" and "reported_count" in snapshot.measures
            self.measure = "ibnr_count" if counted else "incurred_change"
        self.volumes: Floats | None = None
        warnings: list[str] = []
        if model.method == "cape_cod":
            self.volumes, warnings = volume_for(snapshot, "premium", "exposure")
        self.estimates: dict[int, _Estimate] = {}
        developments, skipped, patterns = [], {}, {}
        for at, name in enumerate(snapshot.segments):
            development = plain(snapshot, DEVELOPS[self.measure], at)
            try:
                estimate = self.estimates[at] = _Estimate.of(self._curve(at, development))
            except Skip as skip:
                skipped[name] = str(skip)
            else:
                curve, logs = estimate.curve, estimate.logs
                development = development.using(curve.factors(logs))
                notes = development.blank_diagonal(snapshot.origins)
                notes += development.empty_origins(snapshot.origins) * (model.method == "ldf")
                warnings += [about(name, self.measure, note) for note in notes]
                edge_age, step = curve.months[development.edge], snapshot.periods.months
                last = model.max_age or 0
                ages = np.minimum(np.arange(edge_age, last + step, step), last)
                patterns[at] = np.diff(curve.developed(logs, ages))
            developments.append(development)
        require_some_segment(snapshot.segments, skipped)
        has_tail = model.max_age is not None
        self.add_ladder(Ladder(self.measure, developments, has_tail, warnings, skipped, patterns))

    def _curve(self, segment: int, development: Development) -> _Curve:
        snapshot, cumulative = self.snapshot, development.cumulative
        if reason := not_given(snapshot, segment, DEVELOPS[self.measure]):
            raise Skip(reason)
        volume = None if self.volumes is None else self.volumes[segment]
        known = ~np.isnan(cumulative) & (np.arange(development.size) <= development.edge)
        origin, to = np.nonzero(known)
        start = np.where(np.diff(origin, prepend=-1) == 0, np.append(-1, to[:-1]), -1)
        amounts = development.incremental[origin, to]
        used = snapshot.triangle(DEVELOPS[self.measure]).fitted[origin, to]
        if snapshot.picks:  # a step that they leave out
            used &= ~np.pad(development.left_out, ((0, 0), (1, 0)))[origin, to]
        totals = np.bincount(origin, amounts * used, len(cumulative))
        if volume is not None and (volume[totals != 0] <= 0).any():
            raise Skip("an accident period has claims but no premium or exposure")
        used &= (totals > 0 if volume is None else volume > 0)[origin]
        if amounts[used].sum() <= 0:
            raise Skip("nothing positive has developed")
        if -amounts[used].clip(max=0).sum() > 0.25 * amounts[used].sum():
            raise Skip("the amounts fall too much for a growth curve")
        months = snapshot.first_age + snapshot.periods.months * np.arange(
            development.size, dtype=float
        )
        cells = (origin[used], start[used], to[used])
        shape = (months, snapshot.origin_periods.months, self.model.max_age)
        return _Curve(self.model.growth, development, *shape, volume, cells, amounts[used])

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        own = self.flows_of(self.measure, lambda at: self.estimates[at].projection(), draws)
        flows: dict[str, Flows] = {self.measure: own}
        if self.measure == "incurred_change":
            flows |= self.payments_from(own)
        return self.with_own_tail(self.result(flows), self.model.tail)

    def state(self) -> dict[str, Any]:
        return {
            self.snapshot.segments[at]: {
                "omega": float(np.exp(estimate.logs[0])),
                "theta": float(np.exp(estimate.logs[1])),
                "scale": estimate.dispersion,
                "ultimates": estimate.curve.ultimates(*estimate.curve.levels(estimate.logs)),
            }
            for at, estimate in self.estimates.items()
        }

    def metrics(self) -> dict[str, float]:
        """The curve's parameters, on average over the segments."""
        states = self.state().values()
        return {
            key: float(np.mean([s[key] for s in states])) for key in ("omega", "theta", "scale")
        }
