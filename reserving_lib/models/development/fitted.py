"""A fitted claim-by-claim model's forecast."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import compress
from typing import ClassVar

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.models.development import workload
from reserving_lib.models.development.fitted_layers import FittedLayers
from reserving_lib.models.development.lattice import Lattice
from reserving_lib.models.development.odds import claim_odds
from reserving_lib.models.development.paths import Step
from reserving_lib.models.development.remarks import notes_of, warnings_of
from reserving_lib.models.development.safeguards import phased_in
from reserving_lib.models.development.scorer import DevelopmentScorer
from reserving_lib.models.development.tallies import (
    Batch,
    Tally,
    new_claims,
    reserve_changes,
    with_errors,
)

_RECORDS_A_RUN = 1_200_000
_PATHS = (6, 1000)  # the least and the most that are chosen for the point forecast
_LEAST_VARIED = 24


class DevelopmentFit(FittedLayers):
    uses_late_reports: ClassVar[bool] = True  # any counts come from a model that has used them
    has_whole_workload: ClassVar[bool] = False  # else it is that of the reported claims

    def scorer(self) -> DevelopmentScorer | None:
        return DevelopmentScorer.of(self) if self.simulator.reports else None

    def _tallies(
        self,
        paths: int,
        counts: Flows | None,
        varied: bool,
        rng: np.random.Generator,
        share: Callable[[Iterable[Step]], Iterable[Step]] = iter,
    ) -> list[Tally]:
        """Of reported claims and, with counts, unreported ones. `share` alters each step."""
        simulator = self.simulator.varied(paths, rng) if varied else self.simulator
        segment, size = self.snapshot.segment_index, self.history.size
        shape = (len(self.snapshot.segments), size, simulator.horizon + 1)
        listed = np.full(len(segment), -1)
        listed[self.open_claims] = np.arange(len(self.open_claims))
        cohorts = segment * size + self.history.claims["origin"]
        reported = (
            share(simulator.reported(self.start, paths, rng)),
            cohorts,
        )
        counted = workload.YEARS * self.history.per_year
        tallies = [Tally.of([reported], paths, shape, counted, listed)]
        if counts is not None:
            claims = new_claims(simulator, segment, counts, paths, varied, rng)
            batches: Iterator[Batch] = ((share(simulator.new(new, rng)), at) for new, at in claims)
            tallies.append(Tally.of(batches, paths, shape, counted))
        return tallies

    def _paths(self, counts: Flows | None) -> int:
        """As many as a fixed amount of work allows, judged from one path."""
        if self.model.paths is not None:
            return self.model.paths
        trial = self._tallies(1, counts, False, np.random.default_rng(self.seed))
        records = sum(tally.records for tally in trial)
        return int(np.clip(_RECORDS_A_RUN // (records + 1), *_PATHS))

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        unreported = self.unreported(draws)
        counts = unreported.counts
        paths = self._paths(counts)
        # The point forecast has a stream of its own, so that the number of draws cannot move it.
        # It is spread so evenly that half the paths give less noise than all would at random.
        fewer = self.model.paths or max(paths // 2, _PATHS[0])
        central = self._tallies(fewer, counts, False, Lattice([self.seed, 1]))
        varied = self._tallies(
            min(self.model.paths or max(paths, _LEAST_VARIED), draws), counts, True, rng
        )
        lean = self._lean(central[0])
        odds = (
            claim_odds(self, (central[0], varied[0]), lean) if self.history.has_reserves else None
        )
        factors = phased_in(lean, central[0].paid.mean.sum(axis=(0, 1)))
        for point, drawn in zip(central, varied, strict=True):
            drawn.scale_payments(factors, point)
            point.scale_payments(factors, point)
        step_sd = self.model.price_risk / np.sqrt(self.history.per_year)
        steps = rng.normal(-0.5 * step_sd**2, step_sd, (draws, self.simulator.horizon + 1))
        levels = np.exp(steps.cumsum(axis=1)) * self.credibility.errors(draws, rng)[:, None]
        parts = list(zip(central, varied, strict=True))
        paid = [point.paid.flows(drawn.paid, levels) for point, drawn in parts]
        flows = dict(zip(("rbns_paid", "ibnr_paid"), paid, strict=False))
        if counts is not None:
            flows["ibnr_count"] = counts
            flows["total_paid"] = with_errors(paid[0] + paid[1], paid)
            if self.history.has_reserves:
                known, new = (reserve_changes(*pair, draws) for pair in parts)
                flows["incurred_change"] = flows["total_paid"] + known + new
        # Without a status no claim is followed for longer than one was seen to lie dormant.
        pays, own_tail = self._pays(), self.history.has_status
        amounts = [measure for measure in flows if measure != "ibnr_count"]
        flows |= {m: replace(flows[m].only(pays), runs_off=own_tail) for m in amounts}
        idle = dict.fromkeys(compress(self.snapshot.segments, ~pays), "nothing is paid or reserved")
        table = self._claim_reserves(central[0], varied[0])
        listed = pays[self.history.segment[self.open_claims]]
        tables = {"claim_reserves": table[listed].reset_index(drop=True)}
        tables["closed_claim_reserves"] = self._closed_claim_reserves(central[0], pays)
        tables |= {} if odds is None else {"claim_odds": odds[listed].reset_index(drop=True)}
        tables["price_index"] = self._price_index()
        if not self.design.priority:
            last = None if self.has_whole_workload else 1
            mean, spread = ([tally.events for tally in run[:last]] for run in (central, varied))
            tables["workload"] = workload.workload_table(
                self.snapshot, mean, spread, pays, self.history.has_status
            )
        warnings, notes = warnings_of(self, central, varied, lean), notes_of(self, central[0], lean)
        skipped = (dict.fromkeys(amounts, idle) if idle else {}) | unreported.skipped
        warnings += unreported.warnings
        return Forecast.of(self.snapshot, flows, tables, warnings, notes, skipped or None)

    def _pays(self) -> Bools:
        """Which segments have any payment or case reserve to learn from."""
        events = self.history.events
        claims = events["claim"][(events["net"] != 0) | (events["reserve"] > 0)]
        return np.isin(np.arange(len(self.snapshot.segments)), self.history.segment[claims])

    def _lean(self, central: Tally) -> float:
        """The factor on all payments that the ordinary claims with a case reserve call for."""
        reserve = self.start["reserve"][self.open_claims]
        judged = (reserve > 0) & (self.units[self.open_claims] == 1)
        modelled, total = central.claim_means[judged].sum(), central.paid.mean.sum()
        factor = self.credibility.factor(modelled, reserve[judged].sum())
        return 1 + (factor - 1) * float(modelled / max(total, modelled, 1e-300))

    def _claim_reserves(self, central: Tally, varied: Tally) -> pd.DataFrame:
        low, high = np.quantile(varied.by_claim, [0.05, 0.95], axis=0).astype(float)
        ids = self.snapshot.claims["claim_id"].array[self.open_claims]
        mean = central.claim_means
        if 2 * central.paid.paths + 1 < varied.paid.paths and varied.claim_means.sum() > 0:
            mean = varied.claim_means * mean.sum() / varied.claim_means.sum()
        return pd.DataFrame({"claim_id": ids, "mean": mean, "q05": low, "q95": high})

    def _price_index(self) -> pd.DataFrame:
        prices, periods = self.design.prices, self.snapshot.periods
        days = periods.last_day(periods.index(self.snapshot.start) + np.arange(len(prices)))
        return pd.DataFrame({"calendar_period": days.astype("M8[s]"), "level": prices})

    def _closed_claim_reserves(self, central: Tally, pays: Bools) -> pd.DataFrame:
        means = central.unlisted.reshape(len(pays), -1) * pays[:, None]
        segment, origin = np.nonzero(means)
        columns = {
            "segment": np.array(self.snapshot.segments, dtype=object)[segment],
            "accident_period": self.snapshot.origins[origin].astype("M8[s]"),
            "mean": means[segment, origin],
        }
        return pd.DataFrame(columns)
