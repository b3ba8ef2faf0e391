"""The price index by which amounts are deflated, and future ones reinflated."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.sampling import sample_weights
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.factors.payment_errors import PaymentErrors
from reserving_lib.learning.newton import Ridge
from reserving_lib.models.development.design import Design
from reserving_lib.models.development.families import Gamma
from reserving_lib.models.development.history import History
from reserving_lib.models.development.layers import Layer
from reserving_lib.models.development.learners import GLM, Predictor, Task
from reserving_lib.models.development.levels import Series, log_like
from reserving_lib.models.development.terms import State

_PRIOR_SD = 0.03
_MOST_CLAIMS = 250_000  # whose payments are read one by one
_LIMITS = np.log([0.97, 1.25])  # of a future year's growth
_FADES_IN = 3.0  # years in which the latest rate comes halfway back to the trend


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


def fitted_index(trend: float, departures: Floats, per_year: int, periods: int) -> Floats:
    """A yearly trend with the past's departures from it, whose latest rate then fades."""
    size, rate = len(departures), np.log1p(trend)
    past = departures + rate * np.arange(1 - size, 1) / per_year
    latest = (departures[-1] - departures[-2]) * per_year
    ahead = np.arange(periods - size) / per_year
    rates = (rate + latest * 0.5 ** (ahead / _FADES_IN)).clip(*_LIMITS)
    return np.exp(np.append(past, rates.cumsum() / per_year))


def payment_trend(
    snapshot: Snapshot, design: Design, records: State, weights: Floats
) -> tuple[float, Series | None]:
    """The yearly trend in the size of payments at like age and features, shrunk towards 0, and
    how each period departs from it."""
    history = design.history
    features = ["segment", *history.features, "delay", "age", "open", "close", "close:age"]
    # Weighted towards the large payments, which are the reserve; small ones may inflate faster.
    layer = Layer(
        "size", Gamma(variance_power=1.25), scale="price", filter=lambda state: state["size"] > 0
    )
    task = layer.task(records, history.levels, weights)
    if not isinstance(task, Task):
        return 0.0, None
    level = GLM().fit(task, features, 0)
    years = records["calendar"][task.rows] / history.per_year
    columns = task.design(level.terms).with_column(years - years.mean())
    # A claim's payments rise and fall together, so they count as one.
    per_claim = len(task.rows) / len(np.unique(records["claim"][task.rows]))
    ridges = [
        Ridge(slice(1, -1), level.dispersion),
        Ridge(slice(-1, None), per_claim * level.dispersion / _PRIOR_SD**2),
    ]
    fitted = task.solve(columns, ridges, np.append(level.solution.coefficients, 0.0)).coefficients
    trend = float(np.expm1(fitted[-1].clip(*_LIMITS)))
    # With case reserves, it is their revisions that set each claim against its own past.
    if not history.has_reserves:
        return trend, _errors(snapshot, history, level)
    left = log_like(task.outcome * np.exp(-(columns @ fitted)), task.weights)
    period = records["period"][task.rows]
    age = np.log2(1 + period - records["reported"][task.rows]).astype(np.int64)
    group = 2 * age + records["close"][task.rows].astype(np.int64)
    series = Series.of(left, task.weights, period, group, history.per_year)
    series.variance[:] *= (1 + per_claim) / 2
    return trend, series


def _errors(snapshot: Snapshot, history: History, sizes: Predictor) -> Series:
    """Of the payments, given their claims' features and earlier payments."""
    claims = len(history.segment)
    alike = dict.fromkeys(("age", "open", "close"), np.zeros(claims))
    usual = sizes(history.claims | alike, np.arange(claims))
    read = sample_weights(history.segment, _MOST_CLAIMS) > 0
    seen = range(history.first, history.size)
    errors = PaymentErrors.of(snapshot, snapshot.period_of, seen, read, usual)
    kept = errors.precision > 0
    logs, weights, period = errors.logs[kept], errors.precision[kept], errors.period[kept]
    series = Series.of(logs, weights, period, 0 * period, history.per_year)
    doubt = ratio(np.bincount(period, weights * errors.doubt[kept]), np.bincount(period, weights))
    response = errors.response(errors.period, (history.size, history.size))
    return replace(series, variance=series.variance + doubt[series.period], response=response)
