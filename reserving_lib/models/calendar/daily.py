"""Expected reports for each future day, with a band for monitoring."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import nbdtrik

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.counts import DelayLaw, Reports
from reserving_lib.models.parts.counts.future_reports import Cohorts
from reserving_lib.models.parts.counts.laws import some_at_a_time
from reserving_lib.models.parts.counts.rules import extra_poisson

OUTSIDE = 0.001  # on each side: about one false alarm in a year of days
_FEW_SEGMENTS = 8
_PAST_DAYS = 120  # whose scatter sets the band's width
_LEAST_SCATTER = 0.03**2  # stands in for the error of the estimates


def expected_reports(
    snapshot: Snapshot, reports: Reports, law: DelayLaw, cohorts: Collection[Cohorts], days: int
) -> pd.DataFrame:
    """The days of the lag are known, so their band is just what came."""
    lag = snapshot.lag_days
    past = min(_PAST_DAYS, reports.last_step) if days > 0 else 0
    first = reports.last_step - past
    fitted = (
        _by_report_day(law, cohorts, reports.steps, first, past + max(days - lag, 0))
        if days > 0
        else np.zeros(0)
    )
    came = np.bincount(reports.step + reports.delay, reports.count, reports.last_step + 1).astype(
        float
    )
    scatter = max(extra_poisson(came[None, first + 1 :], fitted[None, :past])[1], _LEAST_SCATTER)
    future, known = fitted[past:], came[reports.steps :]
    low, high = (_quantile(level, future, scatter) for level in (OUTSIDE, 1 - OUTSIDE))
    columns = {"expected": future, "low": low, "high": high}
    table = pd.DataFrame({name: np.append(known, v)[: max(days, 0)] for name, v in columns.items()})
    dates = as_days(snapshot.evaluation_date) + 1 + np.arange(len(table))
    table.insert(0, "report_date", dates.astype("datetime64[s]"))
    return table


def _quantile(level: float, means: Floats, scatter: float) -> Floats:
    """Of a negative binomial, without `scipy.stats`, which takes longer to load than the fit."""
    size, chance = 1 / scatter, 1 / (1 + scatter * means)
    return np.where(chance**size >= level, 0.0, np.ceil(nbdtrik(level, size, chance)))


def _by_report_day(
    law: DelayLaw, cohorts: Collection[Cohorts], steps: int, first: int, count: int
) -> Floats:
    """The expected reports, over all segments, on the `count` days after day `first`.

    In many segments, much earlier accident days go in runs an eighth as long as their age.
    """
    day = np.arange(steps)
    old = (first - day > 16) & (len(cohorts) > _FEW_SEGMENTS)
    run = np.where(old, -(8 * np.log((first - day).clip(1))).astype(np.int64), day)
    starts = np.flatnonzero(np.diff(run, prepend=run[0] - 1))
    middles = (starts + np.append(starts[1:], steps) - 1) // 2
    delays, cumulative = first + np.arange(count + 1) - middles[:, None], np.zeros(count + 1)
    for each in cohorts:
        rates = np.add.reduceat(each.occurrence.rate, starts, axis=1)
        for some in some_at_a_time(len(middles), len(rates) * (count + 1)):
            shares = law(each.profiles, middles[some], np.maximum(delays[some], 0))
            cumulative += np.einsum("gs,gsd,sd->d", rates[:, some], shares, delays[some] >= 0)
    return np.maximum(np.diff(cumulative), 0.0)
