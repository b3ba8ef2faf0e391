"""The chain ladder on counts, payments and incurred amounts."""

from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit
from reserving_lib.models.classical.development import develop, to_future
from reserving_lib.models.classical.incurred import paid_from_incurred
from reserving_lib.models.classical.mack import Mack
from reserving_lib.models.classical.odp import draw_odp
from reserving_lib.models.classical.selection import (
    TOO_SMALL,
    HasBasis,
    Ladder,
    Measure,
    factor_tables,
)
from reserving_lib.models.segments import Tally, about, batch_sizes, join_segments, whole_claims


class ChainLadder(HasBasis):
    """Volume-weighted chain ladder on counts and amounts, with Mack's standard errors."""

    name: ClassVar[str] = "chain_ladder"
    quick: ClassVar[bool] = True

    errors: Literal["mack", "odp"] = "mack"

    def _fit(self, snapshot: Snapshot, seed: int) -> "ChainLadderFit":
        main = self.main_measure(snapshot)
        measures: list[Measure] = ["ibnr_count"]
        if main != "ibnr_count":
            measures += ["total_paid"]
        if main == "total_paid":
            measures += ["rbns_paid"]
        if snapshot.has_case_reserves:
            measures += ["incurred_change"]
        ladders: dict[str, Ladder] = {}
        warnings = self.idle_choices(snapshot, list(measures))
        for measure in measures:
            try:
                ladders[measure] = self.ladder(snapshot, measure, main)
            except Skip as skip:
                # A loss run's first valuation shows how claims were reported, but not how paid.
                if not ladders:
                    raise
                warnings.append(f"{measure} is not forecast: {skip}.")
        return ChainLadderFit(self, snapshot, seed, ladders, warnings)


class ChainLadderFit(Fit[ChainLadder]):
    def __init__(
        self,
        model: ChainLadder,
        snapshot: Snapshot,
        seed: int,
        ladders: dict[str, Ladder],
        warnings: list[str],
    ) -> None:
        super().__init__(model, snapshot, seed)
        self.ladders = ladders
        self.warnings = warnings
        self.macks = {
            measure: [Mack.of(development) for development in ladder.developments]
            for measure, ladder in ladders.items()
        }
        for measure, ladder in ladders.items():
            self.warnings += ladder.warnings
            for segment, mack in zip(snapshot.segments, self.macks[measure], strict=True):
                if mack.guessed:
                    self.warnings.append(about(segment, measure, TOO_SMALL))

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        on_incurred = self.model.basis == "incurred"
        flows = {}
        for measure, ladder in self.ladders.items():
            if not (on_incurred and measure == "total_paid"):
                parts = [
                    self._segment_flows(measure, segment, draws, rng)
                    for segment in range(len(ladder.developments))
                ]
                flows[measure] = replace(join_segments(parts), runs_off=ladder.has_tail)
        if on_incurred and "incurred_change" in flows:
            flows["total_paid"] = paid_from_incurred(
                self.snapshot, flows["incurred_change"], self.ladders["total_paid"]
            )
        tables = factor_tables(self.snapshot, self.ladders.values())
        return Forecast.of(self.snapshot, flows, tables, self.warnings)

    def _segment_flows(
        self, measure: str, segment: int, draws: int, rng: np.random.Generator
    ) -> Flows:
        mack = self.macks[measure][segment]
        development = mack.development
        by_report = measure == "rbns_paid"
        shares = self._accident_shares(segment) if by_report else np.eye(development.size)
        odp = self.ladders[measure].odps[segment] if self.model.errors == "odp" else None
        tally = Tally(shares @ development.future)
        for count in batch_sizes(draws, development.size):
            means = None
            if odp is None:
                outcomes = mack.simulate(count, rng)
            else:
                means = to_future(develop(*odp.resample(count, rng)))
                outcomes = draw_odp(means, odp.dispersion, rng)
            if measure == "ibnr_count":
                outcomes = whole_claims(outcomes, rng)
            tally.add(shares @ outcomes if by_report else outcomes, means)

        origin_sd = None
        if odp is None:
            process, estimation = mack.process_variance(), mack.estimation_covariance()
            flows = tally.flows(process.sum(), max(estimation.sum(), 0.0))
            variance = np.abs(shares) @ process + ((shares @ estimation) * shares).sum(axis=1)
            origin_sd = np.sqrt(np.maximum(variance, 0.0))[None]
        else:
            process_variance = odp.dispersion * np.abs(development.future).sum()
            flows = tally.flows(process_variance, tally.estimation_variance())
        one_year = max(mack.one_year_covariance(self.snapshot.periods.per_year).sum(), 0.0)
        assert flows.errors is not None
        errors = replace(flows.errors, one_year_sd=np.sqrt([one_year] * 2), origin_sd=origin_sd)
        return replace(flows, errors=errors)

    def _accident_shares(self, segment: int) -> Floats:
        """Each accident period's share of what a reporting period has paid, (accident, report)."""
        cube = self.snapshot.cube[self.snapshot.cube["segment"] == segment]
        latest = self.ladders["rbns_paid"].developments[segment].latest
        paid = np.zeros((len(latest), len(latest)))
        np.add.at(paid, (cube["origin"], cube["origin"] + cube["report_delay"]), cube["paid"])
        return np.divide(paid, latest, out=np.eye(len(latest)), where=latest != 0)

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
