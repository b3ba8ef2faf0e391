"""The ultimate of any claim, from what is known of it at its report."""

from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import Periods
from reserving_lib.learning.encoder import distinct_rows
from reserving_lib.models.development.design import Design
from reserving_lib.models.development.fitted_layers import FittedLayers
from reserving_lib.models.development.hierarchy import FittedHierarchy, Hierarchy
from reserving_lib.models.development.history import timing
from reserving_lib.models.development.layers import FittedLayer, Layer
from reserving_lib.models.development.options import DevelopmentOptions
from reserving_lib.models.development.paths import Simulator
from reserving_lib.models.development.terms import State, as_state
from reserving_lib.models.parts.scorer import Reader, Scorer

_PATHS = 10_000
_CLAIMS_AT_ONCE = 50
_YEARS_AHEAD = 5  # a later report would be cut off before it has settled


@dataclass(frozen=True, eq=False)
class DevelopmentScorer(Scorer):
    model: DevelopmentOptions
    design: Design  # without the claims
    layers: dict[str, dict[str, Any]]  # by label, a `FittedLayer` but for its rules
    horizon: int
    periods: Periods
    start: date
    seed: int

    dates: ClassVar[tuple[str, ...]] = ("report_date",)
    outputs: ClassVar[tuple[str, ...]] = ("expected", "q05", "q95")

    @classmethod
    def of(cls, fit: FittedLayers) -> "DevelopmentScorer":
        snapshot, none = fit.snapshot, np.zeros(0, dtype=np.int64)
        unneeded: dict[str, Any] = dict.fromkeys(("segment", "restatement", "weights"), none)
        history = replace(fit.history, claims={}, events={}, **unneeded)
        layers = {
            label: _estimates(fitted, fitted is fit.simulator.reopening)
            for label, fitted in fit.layers.items()
        }
        reader = Reader.of(snapshot, snapshot.features[fit.model.feature_names(snapshot)])
        calendar = fit.simulator.horizon, snapshot.periods, snapshot.start
        return cls(
            reader, fit.model, replace(fit.design, history=history), layers, *calendar, fit.seed
        )

    def _simulator(self, claims: State) -> Simulator:
        design = replace(self.design, history=replace(self.design.history, claims=claims))

        def fitted(layers: list[Layer]) -> FittedHierarchy:
            own = tuple(FittedLayer(layer, **self.layers[layer.label]) for layer in layers)
            return FittedHierarchy(Hierarchy(layers), design.history.levels, own)

        updates, reports = fitted(self.model.layers(design)), fitted(design.report_layers())
        reopening = fitted([design.reopening_layer()]).layers[0]
        return Simulator(design, updates, reopening, reports, self.horizon)

    def _columns(
        self, claims: pd.DataFrame, features: pd.DataFrame, segment: Ints, delays: list[int]
    ) -> list[Floats]:
        history = self.design.history
        accident = self.reader.dates(claims, self.reader.origin, self.start)
        report = self.reader.dates(claims, "report_date", accident)
        frame = features.add_prefix("x_").assign(segment=np.array(self.reader.segments)[segment])
        state = as_state(frame, history.levels, False)
        state |= timing(self.periods, self.start, accident, report)
        if state["reported"].max() >= history.size + _YEARS_AHEAD * history.per_year:
            raise InputError(
                f"A report of {report.max()} lies over {_YEARS_AHEAD} years after the fit."
            )
        # Like claims are simulated once, and in an order that is not the user's.
        ordered = pd.DataFrame(state).sort_values(list(state))
        distinct, position = distinct_rows(ordered)
        simulator = self._simulator({name: distinct[name].to_numpy() for name in state})
        rng, found = np.random.default_rng([self.seed, 6]), np.empty((3, len(distinct)))
        for some in np.array_split(np.arange(len(distinct)), -(-len(distinct) // _CLAIMS_AT_ONCE)):
            claim, row = some.repeat(_PATHS), np.arange(len(some) * _PATHS)
            period = distinct["reported"].to_numpy()[claim]
            means, costs = np.zeros((2, len(row)))
            for step in simulator.new(
                {"claim": claim, "period": period, "path": 0 * row, "row": row}, rng
            ):
                means[step.row] += step.expected_cash
                costs[step.row] += step.cash
            found[0, some] = means.reshape(-1, _PATHS).mean(axis=1)
            found[1:, some] = np.quantile(costs.reshape(-1, _PATHS), [0.05, 0.95], axis=1)
        return list(found[:, position[np.argsort(ordered.index)]])


def _estimates(fitted: FittedLayer, is_reopening: bool) -> dict[str, Any]:
    """Of the records, the simulator reads only how long a claim was seen to stay closed."""
    predictor, task = fitted.predictor, fitted.task if is_reopening else None
    if predictor:
        predictor = replace(predictor, solution=predictor.solution.without_covariance())
    if task:
        state = dict.fromkeys(task.state, np.zeros(1))
        state["closed_for"] = task.state["closed_for"].max(keepdims=True)
        task = replace(task.part(slice(0, 0)), state=state)
    own = {each.name: getattr(fitted, each.name) for each in fields(fitted) if each.name != "layer"}
    return own | {"predictor": predictor, "task": task}
