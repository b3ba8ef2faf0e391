"""The chain ladder on counts, payments and incurred amounts."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import Errors
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits, on_either_basis
from reserving_lib.domain.triangle import Triangle
from reserving_lib.models.classical.drawn import Drawn, in_batches
from reserving_lib.models.classical.fit import Projection, TriangleFit
from reserving_lib.models.classical.mack import Mack
from reserving_lib.models.classical.odp import draw_odp
from reserving_lib.models.classical.selection import LADDER, TOO_SMALL, HasBasis, Measure
from reserving_lib.models.parts.segments import about, not_forecast


class ChainLadder(HasBasis):
    """Volume-weighted chain ladder on counts and amounts, with Mack's standard errors.

    Each step's mean and variance are proportional to the amount before it (Mack 1993). It develops
    every triangle that the data have, segment by segment. The one-year error is that of Merz and
    Wüthrich (2008).

    Args:
        errors: "mack" for Mack's formula, or "odp" for the over-dispersed Poisson bootstrap.

    Example:
        >>> model = ChainLadder(diagonals=8, factors=[{"development": 3, "factor": 1.2}])
        >>> forecast = model.fit(snapshot).forecast()
        >>> forecast.reserves(), forecast.table("development_factors")
    """

    name: ClassVar[str] = "chain_ladder"
    quick: ClassVar[bool] = True

    errors: Literal["mack", "odp"] = "mack"

    _amounts_only: bool = PrivateAttr(False)

    def with_outliers_spread(self) -> Self | None:
        """Only the reserve is read of it, so it leaves the other triangles alone."""
        if model := super().with_outliers_spread():
            model._amounts_only = True
        return model

    def triangles(self, snapshot: Snapshot) -> dict[Measure, Triangle | None]:
        """The measures to develop, each with its triangle where that is not the snapshot's own."""
        on_paid = self.main_measure(snapshot) == "total_paid"
        wanted: dict[Measure, bool] = {
            "ibnr_count": "reported_count" in snapshot.measures,
            "total_paid": on_paid,
            "rbns_paid": on_paid and snapshot.has_claims and snapshot.is_square,
            "incurred_change": "incurred" in snapshot.measures,
        }
        if self._amounts_only and on_paid:
            return {"total_paid": None}
        return {measure: None for measure, possible in wanted.items() if possible}

    def _fit(self, snapshot: Snapshot, seed: int) -> "ChainLadderFit":
        return ChainLadderFit(self, snapshot, seed)


class IncurredChainLadder(ChainLadder):
    """The chain ladder on paid plus case reserves, paid out as the past was.

    The reserve is the incurred ultimate less what is paid, and what is still outstanding at the
    edge is its tail. Choose it where settlement has changed speed, or large claims are open. It
    needs an incurred triangle or case reserves.

    Example:
        >>> IncurredChainLadder().fit(snapshot).forecast().ultimates()
    """

    name: ClassVar[str] = "incurred_chain_ladder"
    needs: ClassVar[tuple[str, ...]] = ("incurred",)

    basis: Literal["incurred"] = "incurred"

    def triangles(self, snapshot: Snapshot) -> dict[Measure, Triangle | None]:
        return {"incurred_change": None}


class RecentChainLadder(ChainLadder):
    """The paid chain ladder in which a diagonal counts half as much as the one a year later.

    It follows a drift in the speed of payment that the plain chain ladder averages away, at the
    price of noisier factors. `recency` sets the half.

    Example:
        >>> RecentChainLadder(recency=0.7).fit(snapshot).forecast().table("development_factors")
    """

    name: ClassVar[str] = "recent_chain_ladder"
    needs: ClassVar[tuple[str, ...]] = ("payments",)
    traits: ClassVar[Traits] = replace(LADDER, family="recent_ladder", misled_by=on_either_basis())

    recency: float = Field(default=0.5, gt=0, le=1)

    def triangles(self, snapshot: Snapshot) -> dict[Measure, Triangle | None]:
        return {self.main_measure(snapshot): None}


class ChainLadderFit(TriangleFit[ChainLadder]):
    def __init__(self, model: ChainLadder, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.main, triangles = model.main_measure(snapshot), model.triangles(snapshot)
        self.warnings += model.idle_choices(snapshot, list(triangles))
        reasons = {}
        for measure, triangle in triangles.items():
            try:
                self.add_ladder(model.ladder(snapshot, measure, self.main, triangle))
            except Skip as skip:
                # A loss run's first valuation shows how claims were reported, but not how paid.
                reasons[measure] = str(skip)
        if not self.ladders:
            raise Skip(
                reasons.get(self.main) or next(iter(reasons.values()), "there is no triangle")
            )
        self.warnings += [not_forecast(measure, why) for measure, why in reasons.items()]
        self.macks = {
            measure: [Mack.of(development) for development in ladder.developments]
            for measure, ladder in self.ladders.items()
        }
        self.warnings += [
            about(segment, measure, TOO_SMALL)
            for measure, macks in self.macks.items()
            for segment, mack in zip(snapshot.segments, macks, strict=True)
            if mack.guessed
        ]

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        flows = {
            measure: self.flows_of(measure, partial(self._projection, measure), draws)
            for measure in self.ladders
        }
        if self.main == "incurred_change" and self.main in flows:
            flows |= self.payments_from(flows[self.main])
        return self.result(flows)

    def _projection(self, measure: str, segment: int) -> Projection:
        mack = self.macks[measure][segment]
        development, by_report = mack.development, measure == "rbns_paid"
        shares = self._accident_shares(segment) if by_report else np.eye(len(development.ages))
        odp = self.ladders[measure].odps[segment] if self.model.errors == "odp" else None

        def squares(count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
            assert odp is not None
            means = development.to_future(development.develop(*odp.resample(count, rng)))
            return shares @ draw_odp(means, odp.dispersion, rng), shares @ means

        def by_mack(draws: int, whole: bool, rng: np.random.Generator) -> Drawn:
            drawn = mack.simulate(draws, whole, rng)
            return drawn.regrouped(shares) if by_report else drawn

        simulate = in_batches(squares, development.size) if odp else by_mack

        def errors(scale: Floats) -> Errors:
            one_year = scale @ mack.one_year_covariance(self.snapshot.periods.per_year) @ scale
            process = mack.process_variance() * scale**2
            estimation = mack.estimation_covariance() * np.outer(scale, scale)
            by_origin = np.abs(shares) @ process + ((shares @ estimation) * shares).sum(axis=1)
            if odp is not None:
                process = odp.dispersion * np.abs(development.future).sum(axis=1) * scale**2
            sds = np.sqrt(np.array([[process.sum(), estimation.sum(), one_year]] * 2).clip(0)).T
            return Errors(sds[0], sds[1], sds[2], None if odp else np.sqrt(by_origin.clip(0))[None])

        return Projection(shares @ development.future, development.latest[-1], simulate, errors)

    def _accident_shares(self, segment: int) -> Floats:
        """Each accident period's share of what a reporting period has paid, (accident, report)."""
        cube, latest = self.snapshot.cube, self.ladders["rbns_paid"].developments[segment].latest
        mine = slice(*np.searchsorted(cube["segment"].to_numpy(), [segment, segment + 1]))
        origin, delay, amount = (
            cube[x].to_numpy()[mine] for x in ("origin", "report_delay", "paid")
        )
        paid = np.zeros((len(latest), len(latest)))
        np.add.at(paid, (origin, origin + delay), amount)
        whole = paid.sum(axis=0)
        return np.divide(paid, whole, out=np.eye(len(latest)), where=(latest != 0) & (whole != 0))

    def state(self) -> dict[str, Any]:
        return {
            measure: {
                segment: {
                    "factors": mack.development.factors[:-1],
                    "tail": float(mack.development.factors[-1]),
                    "sigma": np.sqrt(mack.sigma2[:-1]),
                    "factor_se": np.sqrt(mack.factor_variance[:-1]),
                }
                for segment, mack in zip(self.snapshot.segments, macks, strict=True)
            }
            for measure, macks in self.macks.items()
        }

    def metrics(self) -> dict[str, float]:
        """The average over-dispersion of each triangle."""
        return {
            f"{measure}_dispersion": float(np.mean([odp.dispersion for odp in ladder.odps]))
            for measure, ladder in self.ladders.items()
        }
