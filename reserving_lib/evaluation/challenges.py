"""One model against another: the paired difference in their errors over the next year."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.errors import InputError
from reserving_lib.evaluation.backtest import told_apart

BENCHMARK = "chain_ladder"
COLUMNS = (
    "model",
    "against",
    "measure",
    "segment",
    "difference",
    "low",
    "high",
    "dates",
    "verdict",
)
_KEYS = ["measure", "segment", "evaluation_date"]
_ROUNDING = 1e-7  # a smaller share of the actual is no difference


def challenges(
    backtests: pd.DataFrame, per_year: int, variants: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """Set each variant against its model, and every model against the chain ladder.

    A pair is compared at the dates at which both were scored on the same outcome of a whole year.

    Args:
        backtests: the rows of `backtest`, from any number of dates and models of one book.
        per_year: the periods in a year, such as 4 for quarters.
        variants: each variant's model, by name. A second set of options of one model is a variant
            of it without that.

    Returns:
        A row for each `model`, `against`, `measure` and `segment`. `difference` is the model's
        weighted absolute error less the other's, so below 0 is better. `low` and `high` are its 90%
        interval, which takes `dates` at least a year apart. The `verdict` is "better", "worse" or
        "cannot tell yet".

    Example:
        >>> import pandas as pd
        >>> rows = [
        ...     backtest(model.fit(portfolio.snapshot(day)).forecast(20), portfolio.actuals(day))
        ...     for day in ("2022-12-31", "2023-12-31")
        ...     for model in (ChainLadder(), Additive())
        ... ]
        >>> challenges(pd.concat(rows), per_year=4)
    """
    rows = told_apart(backtests)
    rows = rows[rows["periods"] == per_year]
    rows = rows.assign(evaluation_date=pd.to_datetime(rows["evaluation_date"]))
    if (twice := rows.duplicated(["model", *_KEYS])).any():
        first = rows[twice].iloc[0]
        raise InputError(
            f"{first['model']} is scored twice at {first['evaluation_date']:%Y-%m-%d}. Give the "
            "backtests of one book, with a name for each model."
        )
    models = {str(name): own.set_index(_KEYS) for name, own in rows.groupby("model")}
    parts = [
        part.assign(model=name, against=other)
        for name in models
        for other in dict.fromkeys([(variants or {}).get(name, name.partition("(")[0]), BENCHMARK])
        if other != name and other in models
        for part in _compared(models[name], models[other])
    ]
    if not parts:
        return pd.DataFrame(columns=list(COLUMNS))
    table = pd.concat(parts, ignore_index=True)
    sides = [table["high"] < 0, table["low"] > 0]
    table["verdict"] = np.select(sides, ["better", "worse"], "cannot tell yet")
    return table[list(COLUMNS)].sort_values(list(COLUMNS[:4]), ignore_index=True)


def _compared(own: pd.DataFrame, other: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """In blocks of the measures and segments that have the same dates."""
    own, other = (each[["predicted", "actual"]].astype(float) for each in (own, other))
    own, other = own.align(other, join="inner", axis=0)
    # A total's outcome leaves out the segments that its model skipped.
    is_fair = np.isclose(own["actual"], other["actual"], rtol=1e-9)
    if not is_fair.any():
        return
    first, second = ((each["predicted"] - each["actual"]).abs() for each in (own, other))
    gaps, sizes = (each[is_fair].unstack() for each in (first - second, own["actual"].abs()))
    years = (gaps.columns - gaps.columns[0]).days.to_numpy() / 365.25
    patterns, pattern = np.unique(gaps.notna().to_numpy(), axis=0, return_inverse=True)
    for at, dates in enumerate(patterns):
        size = sizes.to_numpy()[:, dates].mean(axis=1, keepdims=True)
        if (chosen := (pattern.ravel() == at) & (size[:, 0] > 0)).any():
            shares = ratio(gaps.to_numpy()[chosen][:, dates], size[chosen])
            shares[np.abs(shares) < _ROUNDING] = 0.0
            mean, margin = shares.mean(axis=1), _margin(shares, np.rint(12 * years[dates]) / 12)
            columns = {"difference": mean, "low": mean - margin, "high": mean + margin}
            yield gaps.index[chosen].to_frame(index=False).assign(**columns, dates=int(dates.sum()))


def _margin(series: Floats, years: Floats) -> Floats:
    """Half the 90% interval of each row's mean; `years` are the dates of its columns.

    Forecasts under a year apart share part of their outcome, so the variance is taken from the
    series' slowest cosines alone, one fewer than it has independent years, with Student's t for
    that many. Without any overlap this is the paired t-test.
    """
    count = len(years)
    if np.ptp(years) < 1:
        return np.full(len(series), np.nan)
    overlap = (1 - np.abs(years[:, None] - years)).clip(0)
    waves = max(round(count**2 / overlap.sum()) - 1, 1)
    angles = np.pi * np.outer(np.arange(count) + 0.5, np.arange(1, waves + 1)) / count
    cosines = np.sqrt(2 / count) * np.cos(angles)
    # Even slow cosines vary less than the mean. Errors' sizes correlate as about overlap².
    shortfall = (overlap**2).sum() / count / (np.trace(cosines.T @ overlap**2 @ cosines) / waves)
    variance = shortfall * np.mean((series @ cosines) ** 2, axis=1) / count
    return stdtrit(waves, 0.95) * np.sqrt(variance)
