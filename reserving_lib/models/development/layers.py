"""One outcome of a claim's period, given its history and the period's earlier outcomes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.kernels.claim_paths import add_at, confine
from reserving_lib.models.development.families import Family
from reserving_lib.models.development.learners import GLM, Boosted, Predictor, Task
from reserving_lib.models.development.terms import Levels, State, column_of

_CEILING = 100  # times the largest outcome or scale seen
_MARGIN = 1.0  # by which a predictor may leave the range that it had in the fit
_NO_SHOCKS = np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class Layer:
    """The outcome is `base` + `scale` × a variable of the family; 0 where the filter is false.

    Layers with different filters may share an outcome, under different names.
    """

    outcome: str
    family: Family
    features: Sequence[str] = ()
    learner: GLM | Boosted = field(default_factory=GLM)
    filter: Callable[[State], Bools] | None = None
    scale: str | None = None  # a positive column
    base: str | None = None  # a column
    derive: Callable[[State], State] | None = None  # new columns, for this and later layers
    least: str | None = None  # a column below which the predictor does not fall
    cash: int = 0  # 1 where the outcome is paid out, -1 where it is recovered
    balance: bool = True
    optional: bool = False  # no warning if the data never show it
    name: str = ""

    @property
    def label(self) -> str:
        return self.name or self.outcome

    def rows(self, state: State) -> Ints:
        if self.filter is None:
            return np.arange(len(next(iter(state.values()))))
        return np.asarray(self.filter(state)).nonzero()[0]

    def scales(self, state: State, rows: Ints) -> Any:
        return 1.0 if self.scale is None else state[self.scale][rows]

    def bases(self, state: State, rows: Ints) -> Any:
        return 0.0 if self.base is None else state[self.base][rows]

    def task(self, state: State, levels: Levels, weights: Floats) -> Task | float:
        """What there is to learn from or, where the outcome never varies, its one value."""
        if self.derive:
            state |= self.derive(state)
        for name in filter(None, (self.outcome, self.scale, self.base)):
            column_of(name, state, {})
        rows = self.rows(state)
        rows = rows[weights[rows] > 0]
        scales = self.scales(state, rows)
        outcome = (state[self.outcome][rows] - self.bases(state, rows)) / scales
        if not (np.isfinite(outcome).all() and self.family.allows(outcome)):
            raise InputError(
                f"The outcome of the layer {self.label!r} must be {self.family.support}: "
                "give the layer a filter, or another family."
            )
        if len(rows) == 0 or np.ptp(outcome) == 0:
            return float(outcome[:1].sum())
        shares = weights[rows] * scales**self.family.scale_power
        shares /= shares.mean()
        family, constant = self.family.start(outcome, shares)
        return Task(state, levels, rows, outcome, shares, family, constant)

    def fit(
        self, state: State, levels: Levels, weights: Floats, calendar: str | None, seed: int
    ) -> "FittedLayer":
        task = self.task(state, levels, weights)
        if not isinstance(task, Task):
            return FittedLayer(self, self.family, None, level=task)
        predictor = self.learner.fit(task, self.features, seed)
        values, scales = predictor(state, task.rows), self.scales(state, task.rows)
        family = task.family.with_spread(task.outcome, task.weights, values)
        level = _balance(task, family, values, scales) if self.balance else 0.0
        largest = max(state[name].max() for name in (self.outcome, self.scale, self.base) if name)
        fitted = FittedLayer(
            self,
            family,
            predictor,
            level,
            (values.min() + level - _MARGIN, values.max() + level + _MARGIN),
            _CEILING * largest,
            task,
        )
        if calendar is None:
            return fitted
        shock = _shock_variance(task, values, state[calendar][task.rows], predictor.dispersion)
        return replace(
            fitted, shock_variance=shock, drift_variance=predictor.step_variance(calendar)
        )


def _balance(task: Task, family: Family, values: Floats, scales: Any) -> float:
    """The shift of the predictor that makes the fitted total equal the observed total."""
    weights = task.weights * scales ** (1 - family.scale_power)

    def excess(shift: float, values: Floats, outcome: Floats, weights: Floats) -> float:
        return float(weights @ (family.mean(values + shift) - outcome))

    rows = (values, task.outcome, weights)  # as arguments, since SciPy keeps the function alive
    brackets = excess(-5, *rows) < 0 < excess(5, *rows)
    return float(scipy.optimize.brentq(excess, -5, 5, rows, xtol=1e-9)) if brackets else 0.0


def _shock_variance(task: Task, values: Floats, periods: Floats, dispersion: float) -> float:
    """By how much whole calendar periods stray from the predictor, beyond chance."""
    _, gradient, curvature = task.loss(values)
    period = np.unique(periods, return_inverse=True)[1]
    score, chance, information = (
        np.bincount(period, v) for v in (gradient, gradient**2, curvature)
    )
    excess = np.sum(score**2 - np.maximum(chance, dispersion * information))
    return float(np.clip(excess / np.sum(information**2), 0, 0.25))


@dataclass(frozen=True, eq=False)
class FittedLayer:
    layer: Layer
    family: Family
    predictor: Predictor | None
    level: float  # the balance correction; without a predictor, the outcome itself
    bounds: tuple[float, float] = (-np.inf, np.inf)
    ceiling: float = np.inf
    task: Task | None = None
    shock_variance: float = 0.0  # of each calendar period on its own
    drift_variance: float = 0.0  # of each step of a random walk
    shocks: Floats | None = None  # (paths, future periods), shared by all claims

    def predict(self, state: State, rows: Ints) -> Floats:
        assert self.predictor is not None
        values = self.predictor(state, rows)
        least = np.asarray(state[self.layer.least] if self.layer.least else (), float)
        shocked = (
            (rows, rows, _NO_SHOCKS)
            if self.shocks is None
            else (state["path"], state["step"], self.shocks)
        )
        confine(values, rows, self.level, self.bounds, least, shocked)
        return values

    def mean(self, state: State, rows: Ints) -> Floats:
        mean = np.full(len(rows), self.level)
        if self.predictor is not None and len(rows):
            mean = self.family.mean(self.predict(state, rows))
        return self.layer.bases(state, rows) + mean * self.layer.scales(state, rows)

    def draw(self, state: State, rng: np.random.Generator) -> int:
        """Fill in the outcome, `cash` and `expected_cash`. Returns how many draws were capped."""
        layer = self.layer
        if layer.derive:
            state |= layer.derive(state)
        never = self.predictor is None and self.level == 0 and layer.base is None
        if never or not len(rows := layer.rows(state)):
            return 0
        if self.predictor is None:
            outcome = mean = self.mean(state, rows)
        else:
            values = self.predict(state, rows)
            outcome = self.family.draw(values, rng)
            mean = self.family.mean(values) if layer.cash else outcome
            if layer.scale or layer.base:
                scales, bases = layer.scales(state, rows), layer.bases(state, rows)
                outcome, mean = bases + outcome * scales, bases + mean * scales
        capped = np.count_nonzero(outcome > self.ceiling) if self.family.is_amount else 0
        if capped:
            outcome = outcome.clip(max=self.ceiling)
        column = state[layer.outcome]
        column[rows if len(rows) < len(column) else slice(None)] = outcome
        if layer.cash:
            add_at(state["cash"], rows, layer.cash, outcome, np.inf)
            add_at(state["expected_cash"], rows, layer.cash, mean, self.ceiling)
        return int(capped)

    def varied(self, paths: int, periods: int, rng: np.random.Generator) -> "FittedLayer":
        """With coefficients and calendar shocks drawn for each path."""
        if self.predictor is None:
            return self
        single, steps = rng.standard_normal((2, paths, periods))
        shocks = single * self.shock_variance**0.5 + steps.cumsum(1) * self.drift_variance**0.5
        return replace(self, predictor=self.predictor.varied(paths, rng), shocks=shocks.clip(-1, 1))

    def warnings(self) -> list[str]:
        if self.predictor is None and self.level == 0 and not self.layer.optional:
            return [f"The layer {self.layer.label} has no events to learn from: none are forecast."]
        if self.predictor is not None and not self.predictor.solution.converged:
            return [f"The regression of the layer {self.layer.label} did not converge."]
        return []

    def state(self) -> dict[str, Any]:
        if self.predictor is None:
            return {"constant": self.level}
        return {
            "family": {"name": type(self.family).__name__, **vars(self.family)},
            "coefficients": self.predictor.named_coefficients(),
            "trees": self.predictor.trees.state(),
            "depth": self.predictor.depth,
            "balance": self.level,
            "shock_variance": self.shock_variance,
            "drift_variance": self.drift_variance,
        }
