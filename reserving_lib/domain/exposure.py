"""Earns exposure and premium evenly over the days of a policy term or an exposure period."""

from datetime import date

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.periods import as_days


def running_period(exposure: pd.DataFrame, day: date) -> date | None:
    """The end of the table's last period, if the one after it has begun by `day` but not ended."""
    if exposure.empty:
        return None
    last = exposure.loc[exposure["end_date"].idxmax()]
    length = (last["end_date"] - last["start_date"]).days + 1
    # Months and quarters differ in length by up to three days.
    waiting = 0 < (day - last["end_date"].date()).days < length - 3
    return last["end_date"].date() if waiting else None


def earned_by_day(
    policies: pd.DataFrame,
    exposure: pd.DataFrame,
    what: str,
    segments: tuple[str, ...],
    start: date,
    end: date,
    carried_from: date | None = None,
) -> Floats | None:
    """Shape (segments, days from `start` to `end`). Policies come before the exposure table.

    From `carried_from` on, the table's last period goes on at its daily rate.
    """
    from_policies = bool(policies[what].notna().any())
    terms = (policies if from_policies else exposure).dropna(subset=what)
    if terms.empty:
        return None
    days = (end - start).days + 1
    first = (as_days(terms["start_date"]) - as_days(start)).astype(np.int64)
    after = (as_days(terms["end_date"]) - as_days(start)).astype(np.int64) + 1
    spread = 365.25 if from_policies and what == "exposure" else after - first
    per_day = terms[what].to_numpy(dtype=float) / spread
    if carried_from and not from_policies:
        after = np.where(after == (carried_from - start).days, days, after)
    first, after = np.clip(first, 0, days), np.clip(after, 0, days)

    def earn(rows: np.ndarray) -> Floats:
        def running(weights: np.ndarray | None) -> np.ndarray:
            begun = np.bincount(first[rows], weights, days + 1)
            return np.cumsum(begun - np.bincount(after[rows], weights, days + 1))[:days]

        # The count of running terms gives exact zeros where the sums leave rounding dust.
        return np.where(running(None) > 0, running(per_day[rows]), 0.0)

    if terms["segment"].notna().any():
        return np.stack([earn((terms["segment"] == name).to_numpy()) for name in segments])
    if what == "premium" and len(segments) > 1:
        return None
    return np.tile(earn(np.ones(len(terms), dtype=bool)), (len(segments), 1))
