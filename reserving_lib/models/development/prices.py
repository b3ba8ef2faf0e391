"""The price index by which amounts are deflated, and future ones reinflated."""

from collections.abc import Mapping

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.newton import Ridge
from reserving_lib.models.development.design import Design
from reserving_lib.models.development.families import Gamma
from reserving_lib.models.development.layers import Layer
from reserving_lib.models.development.learners import GLM, Task
from reserving_lib.models.development.terms import State

_PRIOR_SD = 0.03
_LIMITS = (-0.03, 0.08)


def price_index(snapshot: Snapshot, inflation: float | Mapping[int, float], periods: int) -> Floats:
    """From a yearly rate, or from levels by calendar year, which hold at mid-year.

    Beyond the years given it keeps the nearest yearly rate. It is 1 in the last period seen.
    """
    per_year, size = snapshot.periods.per_year, len(snapshot.origins)
    ahead = (np.arange(periods) - (size - 1)) / per_year
    if not isinstance(inflation, Mapping):
        return (1 + inflation) ** ahead
    day = snapshot.evaluation_date
    time = day.year + day.month / 12 - 0.5 / per_year + ahead - 0.5
    years = np.array(sorted(inflation))
    logs = np.log([inflation[year] for year in years])
    slopes = np.diff(logs) / np.diff(years)
    index = np.interp(time, years, logs)
    index += slopes[0] * (time - years[0]).clip(max=0) + slopes[-1] * (time - years[-1]).clip(0)
    return np.exp(index - index[size - 1])


def fitted_inflation(design: Design, records: State, weights: Floats) -> float:
    """The yearly trend in the size of payments, at like age and features, shrunk towards 0."""
    history = design.history
    features = ["segment", *history.features, "delay", "age", "open", "close", "close:age"]
    layer = Layer("size", Gamma(), filter=lambda state: state["size"] > 0)
    task = layer.task(records, history.levels, weights)
    if not isinstance(task, Task):
        return 0.0
    level = GLM().fit(task, features, 0)
    years = records["calendar"][task.rows] / history.per_year
    columns = np.column_stack([task.design(level.terms), years - years.mean()])
    # A claim's payments rise and fall together, so they count as one.
    per_claim = len(task.rows) / len(np.unique(records["claim"][task.rows]))
    ridges = [
        Ridge(slice(1, -1), level.dispersion),
        Ridge(slice(-1, None), per_claim * level.dispersion / _PRIOR_SD**2),
    ]
    trend = task.solve(columns, ridges, np.append(level.solution.coefficients, 0.0))
    return float(np.clip(np.expm1(trend.coefficients[-1]), *_LIMITS))
