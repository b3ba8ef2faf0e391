"""The layers of a claim-by-claim model, fitted to a snapshot, and what they have learnt."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.boosting import Trees
from reserving_lib.models.base import Fit
from reserving_lib.models.development import explain
from reserving_lib.models.development.basis import Basis, with_prices
from reserving_lib.models.development.design import Design
from reserving_lib.models.development.families import Family, Gamma, LogitNormal, PowerNormal, Share
from reserving_lib.models.development.hierarchy import Hierarchy, shift_weights
from reserving_lib.models.development.history import History
from reserving_lib.models.development.layers import FittedLayer
from reserving_lib.models.development.learners import Boosted
from reserving_lib.models.development.options import DevelopmentOptions, Unreported
from reserving_lib.models.development.paths import Simulator
from reserving_lib.models.development.safeguards import Credibility, outsized
from reserving_lib.models.development.terms import State
from reserving_lib.models.parts.tuning import Tunable

_YEARS_PAST_THE_TRIANGLE = 10
_MOST_CLAIMS = 1_500_000  # whose whole past is held in memory
_LEAST_SAMPLE, _CLAIMS_A_RECORD = 250_000, 6  # of the claims of a larger book
_FAMILIES: dict[str, tuple[Family, Family]] = {  # of amounts and of shares
    "empirical": (Gamma(empirical=True, variance_power=1.25), Share()),
    "gamma": (Gamma(), LogitNormal()),
    "power_normal": (PowerNormal(), LogitNormal()),
}


class FittedLayers(Fit[DevelopmentOptions]):
    """Reported claims' development. `simulator` holds the fitted layers."""

    def __init__(
        self, model: DevelopmentOptions, snapshot: Snapshot, seed: int, priority: float = 0.0
    ) -> None:
        super().__init__(model, snapshot, seed)
        self.tuning: tuple[list[dict[str, Any]], list[str]] = [], []  # the trials, and notes
        reserves = model.case_reserves and snapshot.has_case_reserves
        most = max(_CLAIMS_A_RECORD * model.max_records, _LEAST_SAMPLE)
        sample = most if len(snapshot.claims) > _MOST_CLAIMS else None
        features = model.feature_names(snapshot)
        self.history = history = History.of(snapshot, features, reserves, sample)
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
        self._uncounted = Unreported(None)
        if model.counts and len(report_weights) == 0:
            reason = f"no claim is reported since {snapshot.fit_payments_from}"
            self._uncounted = model.without_counts(reason)
        elif model.counts:
            reports = design.features(reports | design.report_outcomes(reports))
            initial = fit(design.report_layers(), reports, report_weights)
        simulator = Simulator(design, layers, reopening.layers[0], initial, horizon)
        self.simulator = simulator.with_outsized(self.start, self.units, seed)

    def unreported(self, draws: int) -> Unreported:
        if self.simulator.reports is None:
            return self._uncounted
        return self.model.unreported(self.snapshot, self.seed, draws)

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
        initial = simulator.reports.layers if simulator.reports else ()
        every = (*initial, simulator.reopening, *simulator.updates.layers)
        return {fitted.layer.label: fitted for fitted in every}

    @property
    def trees(self) -> dict[str, int]:
        """Their number in each layer that is boosted."""
        return {
            name: fitted.predictor.trees.rounds
            for name, fitted in self.layers.items()
            if fitted.predictor and isinstance(fitted.layer.learner, Boosted)
        }

    def loss_with(self, options: dict[str, Any]) -> float:
        """The change in the layers' held-out loss from trees with these options on their GLMs."""
        total = 0.0
        for fitted in self.layers.values():
            layer, predictor = fitted.layer, fitted.predictor
            if predictor and fitted.task and isinstance(layer.learner, Boosted):
                learner, linear = (
                    layer.learner.model_copy(update=options),
                    replace(predictor, trees=Trees(None, 0)),
                )
                total += learner.on_top(linear, fitted.task, layer.features, self.seed)[1]
        return total

    @property
    def _stream(self) -> str:
        is_glm = self.model.name == "hierarchical_gbm" and not any(self.trees.values())
        return "hierarchical_glm" if is_glm else self.model.name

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

    def triangle_test(self) -> pd.DataFrame:
        """For each layer: do claims' features and histories add to the periods' effects?"""
        state = self._records | {"reporting_period": self._records["reported"].astype(float)}
        layers = [fitted.layer for fitted in self.simulator.updates.layers]
        return explain.likelihood_ratios(
            layers, state, self.history.levels, self._sampling, explain.PERIODS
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

    def trials(self) -> pd.DataFrame:
        return pd.DataFrame(self.tuning[0])

    def chosen_options(self) -> dict[str, Any]:
        """A depth that was left open is given by layer."""
        if not self.trees or not isinstance(self.model, Tunable):
            return {}
        fitted = {name: self.layers[name].predictor for name in self.trees}
        depths = {name: predictor.depth for name, predictor in fitted.items() if predictor}
        return self.model.searched | {"max_depth": self.model.searched["max_depth"] or depths}

    def metrics(self) -> dict[str, float]:
        trees = {"trees": sum(self.trees.values())} if self.trees else {}
        return {"records": len(self._sampling), "open_claims": len(self.open_claims), **trees}
