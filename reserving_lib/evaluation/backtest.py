"""A forecast against what came, as far as that has been observed."""

import numpy as np
import pandas as pd

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.flows import Flows, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.queries import query_frames

COLUMNS = (
    *("measure", "segment", "periods", "predicted", "actual", "percentile", "q05", "q95", "crps"),
    *("accident_period_rmse", "cell_error", "diagonal_error"),
)
_DEVELOPS_FROM = {"ibnr_count": "reported_count", "total_paid": "paid"}


def backtest(forecast: Forecast, actuals: Actuals) -> pd.DataFrame:
    """Set a forecast against what came: a row per measure, segment and number of periods ahead.

    The total also counts segments that first appear after the evaluation date. Cells of which the
    outcome is not known, and segments that the model skipped, count on neither side. A forecast
    with selections is scored without them too.

    Args:
        forecast: made at an earlier evaluation date.
        actuals: `Portfolio.actuals` of that date.

    Returns:
        `predicted` and `actual`, cumulative over the first `periods`; the actual's `percentile`
        among the draws, from 0 to 1; their `q05`, `q95` and `crps`; the errors that `scores`
        sums up; and the model's `options`.

    Example:
        >>> earlier = ChainLadder().fit(portfolio.snapshot("2023-12-31")).forecast()
        >>> backtest(earlier, portfolio.actuals("2023-12-31")).query("periods == 4")
    """
    observed, shown = actuals.observed, len(forecast.segments_and_total)
    rows = np.append(np.arange(shown - 1), -1)
    parts = []
    for measure, flow in forecast.flows.items() if observed > 0 else ():
        flow, came = scorable(forecast, measure, actuals)
        actual = np.concatenate([came[:-1], came.sum(axis=0, keepdims=True)])[rows]
        predicted = with_total(flow.expected[:, :, :-1])[rows]
        draws = with_total(flow.by_period[:, :, :-1], axis=1)[:, rows].cumsum(axis=2)
        outcome, error = actual.sum(axis=1).cumsum(axis=1), predicted - actual
        q05, q95 = np.quantile(draws, [0.05, 0.95], axis=0)
        diagonal = np.full_like(outcome, np.nan)
        if measure in _DEVELOPS_FROM:
            known = forecast.to_date[_DEVELOPS_FROM[measure]]
            updated = with_total(_one_step_ahead(flow.expected[:, :, :-1], came[:-1], known))[rows]
            diagonal = np.abs(updated - actual).sum(axis=1).cumsum(axis=1)
        values = (
            measure,
            np.repeat(np.array(forecast.segments_and_total, dtype=object), observed),
            np.tile(np.arange(1, observed + 1), shown),
            predicted.sum(axis=1).cumsum(axis=1).ravel(),
            outcome.ravel(),
            percentile(draws, outcome).ravel(),
            q05.ravel(),
            q95.ravel(),
            crps(draws, outcome).ravel(),
            np.sqrt(np.mean(error.cumsum(axis=2) ** 2, axis=1)).ravel(),
            np.abs(error).sum(axis=1).cumsum(axis=1).ravel(),
            diagonal.ravel(),
        )
        part = pd.DataFrame(dict(zip(COLUMNS, values, strict=True)))
        told = with_total(_told(forecast, measure, actuals).mean(axis=1))[rows]
        parts.append(part[told.ravel() > 0])
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(COLUMNS))
    table = forecast.labelled(table).assign(options=forecast.options)
    if forecast.unselected is None or table.empty:
        return table
    return pd.concat([table, backtest(forecast.unselected, actuals)], ignore_index=True)


def scorable(forecast: Forecast, measure: str, actuals: Actuals) -> tuple[Flows, Floats]:
    """The forecast and what came, as `Actuals.array`, in the cells where both are known."""
    flow = forecast.flows[measure].with_horizon(actuals.observed)
    came = actuals.array(measure, forecast.segments, len(forecast.origins))
    told = _told(forecast, measure, actuals)
    came[:-1] *= told
    if flow.expected[:, :, :-1][~told].any():
        flow = flow.moved_to(flow.expected * np.pad(told, ((0, 0), (0, 0), (0, 1))))
    return flow, came


def _told(forecast: Forecast, measure: str, actuals: Actuals) -> Bools:
    known = actuals.known(measure, forecast.segments, len(forecast.origins))
    return known & forecast.fitted_segments(measure)[:, None, None]


def scores(backtests: pd.DataFrame) -> pd.DataFrame:
    """Sum backtests up over their dates: a row per model, measure, segment, periods and metric.

    Args:
        backtests: the rows of `backtest`, from any number of dates and models. Where one
            model has several sets of options at a date, each is scored apart, under a name such
            as `hazard_cox(season=false)`.

    Returns:
        Each `metric` with its `value` and its number of `dates`. Among them are
        `weighted_absolute_error` (Σ|predicted − actual| ÷ Σ|actual|), `percentage_error` (a share;
        above 0 is too high), `crps` and `coverage_90`. Compare models only on the same dates.

    Example:
        >>> earlier = ChainLadder().fit(portfolio.snapshot("2023-12-31")).forecast()
        >>> scores(backtest(earlier, portfolio.actuals("2023-12-31"))).query("periods == 4")
    """
    return query_frames("scores", {}, backtest=told_apart(backtests))


def told_apart(backtests: pd.DataFrame) -> pd.DataFrame:
    """With the options in the name of any model that has more than one set of them at a date."""
    if not {"options", "evaluation_date"} <= set(backtests.columns) or backtests.empty:
        return backtests
    rows = backtests.reset_index(drop=True)
    model, options = rows["model"].astype(str), rows["options"].fillna("").astype(str)
    sets = options.groupby([model, rows["evaluation_date"]]).transform("nunique")
    is_renamed = model.isin(model[sets > 1]) & (options != "")
    return rows.assign(model=model.mask(is_renamed, model + "(" + options + ")"))


def percentile(draws: Floats, outcome: Floats) -> Floats:
    """The share of draws (axis 0) below the outcome, with ties counted half."""
    tied = np.isclose(draws, outcome, rtol=1e-9, atol=1e-9)
    return np.mean(((draws < outcome) & ~tied) + 0.5 * tied, axis=0)


def crps(draws: Floats, outcome: Floats) -> Floats:
    """E|X - y| - ½ E|X - X'| over draws along axis 0 (Gneiting and Raftery 2007)."""
    count = len(draws)
    ranks = (2 * np.arange(1, count + 1) - count - 1) / count**2
    return np.abs(draws - outcome).mean(axis=0) - np.tensordot(ranks, np.sort(draws, axis=0), 1)


def _one_step_ahead(predicted: Floats, actual: Floats, known: Floats) -> Floats:
    """Each cell as the forecast's (factor - 1) × the true cumulative amount before it.

    This is the prediction of ARE^CAL (Hiabu, Hofman and Pittarello, eq. 7).
    """
    assumed, true = (known[:, :, None] + a.cumsum(axis=2) - a for a in (predicted, actual))
    return predicted * np.divide(true, assumed, out=np.ones_like(true), where=assumed > 0)
