"""A fitted claim-by-claim model and its forecast."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit
from reserving_lib.models.development import explain
from reserving_lib.models.development.basis import Basis, with_prices
from reserving_lib.models.development.design import Design
from reserving_lib.models.development.families import Family, Gamma, LogitNormal, PowerNormal, Share
from reserving_lib.models.development.hierarchy import Hierarchy, shift_weights
from reserving_lib.models.development.history import History
from reserving_lib.models.development.lattice import Lattice
from reserving_lib.models.development.layers import FittedLayer
from reserving_lib.models.development.paths import Simulator, Step
from reserving_lib.models.development.remarks import notes_of, warnings_of
from reserving_lib.models.development.safeguards import Credibility, outsized, phased_in
from reserving_lib.models.development.tallies import (
    Batch,
    Tally,
    new_claims,
    reserve_changes,
    with_errors,
)
from reserving_lib.models.development.terms import State

if TYPE_CHECKING:
    from reserving_lib.models.development.models import Development

_YEARS_PAST_THE_TRIANGLE = 10
_RECORDS_A_RUN = 1_200_000
_PATHS = (6, 1000)  # the least and the most that are chosen for the point forecast
_LEAST_VARIED = 24
_FAMILIES: dict[str, tuple[Family, Family]] = {  # of amounts and of shares
    "empirical": (Gamma(empirical=True, variance_power=1.25), Share()),
    "gamma": (Gamma(), LogitNormal()),
    "power_normal": (PowerNormal(), LogitNormal()),
}


class DevelopmentFit(Fit["Development"]):
    """Reported claims' development. `simulator` holds the fitted layers."""

    uses_late_reports: ClassVar[bool] = True  # any counts come from a model that has used them
    has_new_claims: ClassVar[bool] = False

    def __init__(
        self, model: "Development", snapshot: Snapshot, seed: int, priority: float = 0.0
    ) -> None:
        super().__init__(model, snapshot, seed)
        reserves = model.case_reserves and snapshot.has_case_reserves
        self.history = history = History.of(snapshot, model.feature_names(snapshot), reserves)
        horizon = history.size + _YEARS_PAST_THE_TRIANGLE * history.per_year
        periods = history.size + horizon + 1
        families = _FAMILIES[model.amounts]
        design = Design(history, np.ones(periods), model.build_learner(), *families, model.balance)
        updates, reported = history.updates(model.max_records), history.reports(model.max_records)
        if len(updates[1]) == 0:
            raise Skip("no claim is seen to develop after the period of its report")
        guarded = model.safeguards and reserves
        self.units = outsized(history) if guarded else np.ones(len(snapshot.claims))
        self.credibility = Credibility.of(history, self.units) if guarded else Credibility()
        stated = None if isinstance(model.inflation, str) else model.inflation
        self.basis = basis = Basis.of(snapshot, design, updates, reported, stated, guarded)
        self.inflation = basis.inflation
        if (basis.restatement != 1).any():
            self.history = history = replace(history, restatement=basis.restatement)
            updates, reported = (f(model.max_records) for f in (history.updates, history.reports))
        (records, self._sampling), (reports, report_weights) = updates, reported
        weights = self._sampling * self._relevance(records)
        design = with_prices(replace(design, history=history), basis.prices, records, weights)
        self.design = design = replace(design, priority=priority).with_tail(*updates)

        def fit(layers: Any, state: State, weights: Floats) -> Any:
            hierarchy = Hierarchy(layers, calendar="calendar")
            return hierarchy.fit_state(
                state, history.levels, weights * self._relevance(state), seed
            )

        self._records = records = design.features(records)
        layers = fit(model.layers(design), records, self._sampling * self._shift(records))
        closed, weights = history.updates(model.max_records, closed=True)
        reopening = fit([design.reopening_layer()], design.closed_features(closed), weights)
        initial = None
        if self.has_new_claims:
            if len(report_weights) == 0:
                raise Skip(f"no claim is reported since {snapshot.fit_payments_from}")
            reports = design.features(reports | design.report_outcomes(reports))
            initial = fit(design.report_layers(), reports, report_weights)
        simulator = Simulator(design, layers, reopening.layers[0], initial, horizon)
        self.simulator = simulator.with_outsized(self.start, self.units, seed)

    def _relevance(self, records: State) -> Floats:
        """Older records count for less, and an outsized claim as an ordinary large one."""
        years = (self.history.size - 1 - records["period"]) / self.history.per_year
        return (
            0.5 ** (years / (self.model.half_life_years or np.inf)) / self.units[records["claim"]]
        )

    def _shift(self, records: State) -> Floats:
        reported = np.bincount(self.history.claims["reported"], minlength=self.history.size)
        weights = shift_weights(reported.astype(float) + 0.5)
        return weights[records["development"].astype(int)] ** self.model.shift

    @property
    def layers(self) -> dict[str, FittedLayer]:
        """Every layer by name, in the order in which they are drawn."""
        simulator = self.simulator
        initial = simulator.reports.layers if self.has_new_claims and simulator.reports else ()
        every = (*initial, simulator.reopening, *simulator.updates.layers)
        return {fitted.layer.label: fitted for fitted in every}

    @cached_property
    def start(self) -> State:
        """Each reported claim's state at the evaluation date."""
        return self.history.after(np.flatnonzero(self.history.is_latest), self.history.size)

    @cached_property
    def open_claims(self) -> Ints:
        """Without any status, those reported or paid in the last year."""
        if self.history.has_status:
            return np.flatnonzero(self.start["open"])
        return np.flatnonzero(self.start["last_event"] >= self.history.size - self.history.per_year)

    def counts(self, draws: int) -> Flows | None:
        return None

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
        tallies = [Tally.of([reported], paths, shape, listed)]
        if counts is not None:
            claims = new_claims(simulator, segment, counts, paths, varied, rng)
            batches: Iterator[Batch] = ((share(simulator.new(new, rng)), at) for new, at in claims)
            tallies.append(Tally.of(batches, paths, shape))
        return tallies

    def _paths(self, counts: Flows | None) -> int:
        """As many as a fixed amount of work allows, judged from one path."""
        if self.model.paths is not None:
            return self.model.paths
        trial = self._tallies(1, counts, False, np.random.default_rng(self.seed))
        records = sum(tally.records for tally in trial)
        return int(np.clip(_RECORDS_A_RUN // (records + 1), *_PATHS))

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        counts = self.counts(draws)
        paths = self._paths(counts)
        # The point forecast has a stream of its own, so that the number of draws cannot move it.
        # It is spread so evenly that half the paths give less noise than all would at random.
        fewer = self.model.paths or max(paths // 2, _PATHS[0])
        central = self._tallies(fewer, counts, False, Lattice([self.seed, 1]))
        varied = self._tallies(
            min(self.model.paths or max(paths, _LEAST_VARIED), draws), counts, True, rng
        )
        lean = self._lean(central[0])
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
        remarks = warnings_of(self, central, varied, lean), notes_of(self, central[0], lean)
        skipped = dict.fromkeys(amounts, idle) if idle else None
        return Forecast.of(self.snapshot, flows, tables, *remarks, skipped)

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
        ids = self.snapshot.claims["claim_id"].to_numpy()[self.open_claims]
        mean = central.claim_means
        if 2 * central.paid.paths + 1 < varied.paid.paths and varied.claim_means.sum() > 0:
            mean = varied.claim_means * mean.sum() / varied.claim_means.sum()
        return pd.DataFrame({"claim_id": ids, "mean": mean, "q05": low, "q95": high})

    def triangle_test(self) -> pd.DataFrame:
        """For each layer: do claims' features and histories add to the periods' effects?"""
        state = self._records | {"reporting_period": self._records["reported"].astype(float)}
        layers = [fitted.layer for fitted in self.simulator.updates.layers]
        periods = ("reporting_period", "development")
        return explain.likelihood_ratios(
            layers, state, self.history.levels, self._sampling, periods
        )

    def importance(self) -> pd.DataFrame:
        """Each feature's share, in percent, of what shuffling features costs each layer."""
        return explain.importance(self.layers.values(), self.seed)

    def partial_dependence(self, layer: str, feature: str) -> pd.DataFrame:
        """A layer's mean outcome with one feature set to each of its values."""
        every = replace(self.simulator.updates, layers=tuple(self.layers.values()))
        return explain.partial_dependence(every[layer], feature)

    def state(self) -> dict[str, Any]:
        layers = {name: layer.state() for name, layer in self.layers.items()}
        return {
            "prices": self.design.prices,
            "restatement": self.basis.restatement,
            "unit": self.history.unit,
            "layers": layers,
        }

    def metrics(self) -> dict[str, float]:
        return {"records": len(self._sampling), "open_claims": len(self.open_claims)}
