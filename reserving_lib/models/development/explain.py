"""What fitted layers have learnt, and whether claim-level information adds to the triangle."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.models.development.design import Design
from reserving_lib.models.development.families import Gamma, Poisson, Share
from reserving_lib.models.development.history import History
from reserving_lib.models.development.layers import FittedLayer, Layer
from reserving_lib.models.development.learners import GLM, Task
from reserving_lib.models.development.terms import Levels, State, column_of, place_knots, take

PERIODS = ("reporting_period", "development")

_ROWS = 5000
_RECORDS = 40_000
_TIME = ("calendar", "season")


def likelihood_ratios(
    layers: Sequence[Layer], state: State, levels: Levels, weights: Floats, periods: Sequence[str]
) -> pd.DataFrame:
    """The test of φ = 1 (Crevecoeur 2020, section 3.3.1), by layer and for all together.

    Unpenalised GLMs with a free effect for each of the `periods` are compared with and without the
    layer's own features. The statistic is scaled by the larger model's dispersion.
    """
    learner, rows = GLM(penalised=False, factors=tuple(periods), bins=3), []
    for layer in layers:
        task = layer.task(state, levels, weights)
        if not isinstance(task, Task):
            continue
        own = [x for x in layer.features if ":" not in x and x not in (*periods, *_TIME)]
        small, large = (learner.fit(task, [*periods, *more], 0) for more in ([], own))
        degrees = round(large.solution.degrees.sum() - small.solution.degrees.sum())
        if degrees > 0 and len(task.rows) > 2 * large.solution.degrees.sum():
            gain = max(small.solution.loss - large.solution.loss, 0.0)
            rows.append((layer.label, 2 * gain / large.dispersion, degrees))
    rows.append(("(all)", sum(row[1] for row in rows), sum(row[2] for row in rows)))
    table = pd.DataFrame(rows, columns=["layer", "statistic", "degrees"])
    return table.assign(p_value=chdtrc(table["degrees"], table["statistic"].clip(lower=0)))


def aggregate_test(history: History, segment: int) -> pd.DataFrame:
    """The test of φ = ψ = 1 (section 3.3.2) in one segment: whether a claim pays, and how much.

    Every period after a report is a record, open or closed, since the triangles know no status.
    """
    (updates, weights), (closed, more) = (history.updates(_RECORDS, each) for each in (False, True))
    state = {name: np.append(column, closed[name]) for name, column in updates.items()}
    weights = np.append(weights * updates["open"], more)
    weights *= history.segment[state["claim"]] == segment
    state = Design(history, np.ones(history.size), GLM(), Gamma(), Share()).features(state)
    state["reporting_period"] = state["reported"].astype(float)
    own = [*history.features, "delay", "head_start", "open", "idle", "log_paid", "log_payments"]
    own += ["log_last_size", "log_reserve"]
    layers = [
        Layer("payment", Poisson(), own),
        Layer("size", Gamma(), own, filter=lambda records: records["payment"] == 1),
    ]
    return likelihood_ratios(layers, state, history.levels, weights, PERIODS)


def _sample(task: Task) -> Task:
    part = task.part(slice(None, None, -(-len(task.rows) // _ROWS)))
    return replace(part, state=take(task.state, part.rows), rows=np.arange(len(part.rows)))


def _plain_features(fitted: FittedLayer, task: Task) -> list[str]:
    return [x for x in fitted.layer.features if x in task.state or x in task.levels]


def importance(layers: Iterable[FittedLayer], seed: int = 0) -> pd.DataFrame:
    """The rise in each layer's loss when a feature is shuffled, scaled to sum to 100."""
    rng, rows = np.random.default_rng(seed), []
    for fitted in layers:
        if fitted.task is None or fitted.predictor is None:
            continue
        task = _sample(fitted.task)
        loss, rises = task.loss(fitted.predictor(task.state, task.rows))[0], {}
        for feature in _plain_features(fitted, task):
            column = column_of(feature, task.state, task.levels)
            shuffled = task.state | {column: rng.permutation(task.state[column])}
            rises[feature] = max(task.loss(fitted.predictor(shuffled, task.rows))[0] - loss, 0.0)
        total = sum(rises.values()) or 1.0
        ranked = sorted(rises.items(), key=lambda item: -item[1])
        rows += [(fitted.layer.label, name, 100 * rise / total) for name, rise in ranked]
    return pd.DataFrame(rows, columns=["layer", "feature", "importance"])


def partial_dependence(fitted: FittedLayer, feature: str) -> pd.DataFrame:
    if fitted.task is None:
        raise InputError(f"The layer {fitted.layer.label!r} is constant.")
    task = _sample(fitted.task)
    if feature not in (known := _plain_features(fitted, task)):
        raise InputError(f"The layer has no feature {feature!r}. {hint(feature, known)}")
    column = column_of(feature, task.state, task.levels)
    seen = task.state[column][~np.isnan(task.state[column])]
    values = np.unique(seen) if feature in task.levels else place_knots(seen, 20)
    means = [
        np.average(
            fitted.mean(task.state | {column: np.full(len(task.rows), value)}, task.rows),
            weights=task.weights,
        )
        for value in values
    ]
    if feature in task.levels:
        values = np.array(["(other)", *task.levels[feature].levels])[values.astype(int)]
    return pd.DataFrame({feature: values, "mean": means})
