"""Expected reports for each future day, with a band for monitoring."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.periods import as_days
from reserving_lib.models.parts.counts.rules import extra_poisson

if TYPE_CHECKING:
    from reserving_lib.models.calendar.fitted import TimeChangeFit

OUTSIDE = 0.001  # on each side: about one false alarm in a year of days
_PAST_DAYS = 120  # whose scatter sets the band's width
_LEAST_SCATTER = 0.03**2  # stands in for the error of the estimates
_CELLS_AT_ONCE = 500_000


def expected_reports(fit: "TimeChangeFit", days: int) -> pd.DataFrame:
    """The days of the lag are known, so their band is just what came."""
    reports, lag = fit.reports, fit.snapshot.lag_days
    past = min(_PAST_DAYS, reports.last_step) if days > 0 else 0
    first = reports.last_step - past
    fitted = _by_report_day(fit, first, past + max(days - lag, 0)) if days > 0 else np.zeros(0)
    came = np.bincount(reports.step + reports.delay, reports.count, reports.last_step + 1).astype(
        float
    )
    scatter = max(extra_poisson(came[None, first + 1 :], fitted[None, :past])[1], _LEAST_SCATTER)
    future, known = fitted[past:], came[reports.steps :]
    band = stats.nbinom(1 / scatter, 1 / (1 + scatter * future))
    columns = {"expected": future, "low": band.ppf(OUTSIDE), "high": band.isf(OUTSIDE)}
    table = pd.DataFrame({name: np.append(known, v)[: max(days, 0)] for name, v in columns.items()})
    dates = as_days(fit.snapshot.evaluation_date) + 1 + np.arange(len(table))
    table.insert(0, "report_date", dates.astype("datetime64[s]"))
    return table


def _by_report_day(fit: "TimeChangeFit", first: int, count: int) -> Floats:
    """The expected reports, over all segments, on the `count` days after day `first`."""
    cumulative, steps = np.zeros(count + 1), np.arange(fit.reports.steps)
    for cohorts in fit.cohorts.values():
        size = len(steps) * len(cohorts.profiles) * (count + 1)
        for chunk in np.array_split(steps, min(1 + size // _CELLS_AT_ONCE, len(steps))):
            delays = first + np.arange(count + 1) - chunk[:, None]
            shares = fit.law(cohorts.profiles, chunk, np.maximum(delays, 0)) * (delays >= 0)
            cumulative += np.tensordot(cohorts.occurrence.rate[:, chunk], shares, 2)
    return np.maximum(np.diff(cumulative), 0.0)
