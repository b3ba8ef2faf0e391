"""The Munich chain ladder (Quarg and Mack 2004).

An origin whose paid is low for its incurred will pay more, and add less to its incurred, than the
factors say. Each factor is corrected by λ·σ/ρ times the distance of that ratio from its mean.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.factors.development import Development
from reserving_lib.kernels.draws import gamma_draws
from reserving_lib.models.classical.drawn import in_batches
from reserving_lib.models.classical.fit import Projection, TriangleFit
from reserving_lib.models.classical.mack import Mack
from reserving_lib.models.classical.selection import SelectsFactors, require_some_segment

_MEASURES = ("total_paid", "incurred_change")


class MunichChainLadder(SelectsFactors):
    """Paid and incurred chain ladders, each corrected by how far it stands from the other.

    Each factor moves with how far the accident period's ratio of paid to incurred lies from its
    mean (Quarg and Mack 2004). Choose it where the two chain ladders drift apart. The reserve is
    the paid side's. It needs payments and case reserves.

    Args:
        last_sigma: Mack's σ of the last step. None extrapolates it log-linearly.

    Example:
        >>> MunichChainLadder().fit(snapshot).forecast(200).ultimates()
    """

    name: ClassVar[str] = "munich_chain_ladder"
    needs: ClassVar[tuple[str, ...]] = ("payments", "case reserves")
    on_triangles: ClassVar[bool] = True

    last_sigma: float | None = Field(default=None, ge=0)

    def _fit(self, snapshot: Snapshot, seed: int) -> "MunichFit":
        return MunichFit(self, snapshot, seed)


@dataclass(frozen=True, eq=False)
class _Side:
    """Paid or incurred, with the other as its guide. Arrays are (developments,)."""

    mack: Mack
    mean_ratio: Floats  # of the other to this one
    slope: Floats  # λ·σ/ρ
    correlation: float  # λ

    @classmethod
    def of(cls, own: Development, other: Development, last_sigma: float | None) -> "_Side":
        mack = Mack.of(own)
        mack = replace(mack, sigma2=_with_last_variance(mack, last_sigma))
        both = (own.cumulative > 0) & (other.cumulative > 0)
        amount, guide = (np.where(both, each.cumulative, 0.0) for each in (own, other))
        mean_ratio = ratio(guide.sum(axis=0), amount.sum(axis=0))
        distance = ratio(guide - mean_ratio * amount, np.sqrt(amount))
        rho = np.sqrt(ratio((distance**2).sum(axis=0), both.sum(axis=0) - 1.0))
        rho = np.where(rho > 1e-9 * np.sqrt(amount.max(initial=0.0)), rho, 0.0)
        sigma, used = np.sqrt(mack.sigma2), own.links & both[:, :-1]
        used &= (used.sum(axis=0) > 1) & (rho[:-1] > 0) & (sigma[:-1] > 0)
        step = np.nan_to_num(own.cumulative[:, 1:]) - own.estimated[:-1] * amount[:, :-1]
        x = ratio(distance, rho)[:, :-1][used]
        y = ratio(step, sigma[:-1] * np.sqrt(amount[:, :-1]))[used]
        # A negative λ would drive the two apart.
        correlation = float(np.clip(x @ y / (x @ x), 0.0, 1.0)) if x.any() else 0.0
        # No step may close more than the whole gap, as one with a ρ near zero would. So an amount
        # that is positive stays so.
        most = np.abs(own.factors) / np.maximum(mean_ratio, 0.5)
        slope = np.minimum(correlation * ratio(sigma, rho), most)
        return cls(mack, mean_ratio, slope, correlation)

    def step(self, step: int, own: Floats, other: Floats, factor: Floats | float) -> Floats:
        gap = np.where((own > 0) & (other > 0), other - self.mean_ratio[step] * own, 0.0)
        return own * factor + self.slope[step] * gap


def _with_last_variance(mack: Mack, last_sigma: float | None) -> Floats:
    """The last σ scales a correction, so it follows the trend of all the others, in logarithms."""
    sigma2, last = mack.sigma2.copy(), mack.development.edge - 1
    seen = mack.development.links.sum(axis=0)
    steps = np.flatnonzero((seen > 1) & (sigma2[:-1] > 0))
    if last >= 0 and last_sigma is not None:
        sigma2[last] = last_sigma**2
    elif last >= 0 and seen[last] < 2 and len(steps) > 2:
        trend = np.exp(np.polyval(np.polyfit(steps, np.log(sigma2[steps]), 1), last))
        sigma2[last] = min(trend, sigma2[steps].max())
    return sigma2


class MunichFit(TriangleFit[MunichChainLadder]):
    def __init__(self, model: MunichChainLadder, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.warnings += model.idle_choices(snapshot, list(_MEASURES))
        paid = self.add_ladder(model.ladder(snapshot, "total_paid", "total_paid"))
        incurred = self.add_ladder(model.ladder(snapshot, "incurred_change", "total_paid"))
        skipped = incurred.skipped | paid.skipped
        require_some_segment(snapshot.segments, skipped)
        self.skipped, self.basis = dict.fromkeys(_MEASURES, skipped), "incurred"
        self.sides = [
            (_Side.of(p, i, model.last_sigma), _Side.of(i, p, model.last_sigma))
            for p, i in zip(paid.developments, incurred.developments, strict=True)
        ]

    def _run(self, segment: int, draws: int, rng: np.random.Generator | None) -> Floats:
        """Both sides' futures, (2, draws, origins, future periods + 1); the means without `rng`."""
        sides = self.sides[segment]
        developments = [side.mack.development for side in sides]
        amounts = np.array([np.tile(each.latest, (draws, 1)) for each in developments])
        squares = np.zeros((*amounts.shape, developments[0].size + 1))
        for step in (*range(developments[0].edge), developments[0].size - 1):
            before = amounts.copy()
            level = np.all([each.known <= step for each in developments], axis=0)
            for at, (side, each) in enumerate(zip(sides, developments, strict=True)):
                factor = np.full(draws, each.factors[step])
                if rng:
                    factor = gamma_draws(
                        factor, np.full(draws, side.mack.factor_variance[step]), rng
                    )
                guide = before[1 - at] * (level & (step < each.edge))
                after = side.step(step, before[at], guide, factor[:, None])
                if rng:
                    variance = (
                        (1 - side.correlation**2) * side.mack.sigma2[step] * np.abs(before[at])
                    )
                    after = gamma_draws(after.ravel(), variance.ravel(), rng).reshape(after.shape)
                squares[at, ..., step + 1] = (after - before[at]) * (each.known <= step)
                amounts[at] += squares[at, ..., step + 1]
        return np.array([each.to_future(s) for each, s in zip(developments, squares, strict=True)])

    def _projection(self, side: int, segment: int) -> Projection:
        def simulate(count: int, rng: np.random.Generator) -> tuple[Floats, None]:
            return self._run(segment, count, rng)[side], None

        latest = self.sides[segment][side].mack.development.latest[-1]
        expected = self._run(segment, 1, None)[side, 0]
        return Projection(expected, latest, in_batches(simulate, max(expected.shape)))

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        flows = {
            measure: replace(
                self.flows_of(measure, partial(self._projection, side), draws), errors=None
            )
            for side, measure in enumerate(_MEASURES)
        }
        return self.result(flows)

    def state(self) -> dict[str, Any]:
        return {
            segment: {
                name: {
                    "factors": side.mack.development.factors,
                    "lambda": side.correlation,
                    "mean_ratio": side.mean_ratio,
                    "slope": side.slope,
                }
                for name, side in zip(("paid", "incurred"), sides, strict=True)
            }
            for segment, sides in zip(self.snapshot.segments, self.sides, strict=True)
        }
