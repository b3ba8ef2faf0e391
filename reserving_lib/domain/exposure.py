"""Earns exposure and premium evenly over the days of a policy term or an exposure period."""

from datetime import date

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.periods import as_days


def earned_by_day(
    policies: pd.DataFrame,
    exposure: pd.DataFrame,
    what: str,
    segments: tuple[str, ...],
    start: date,
    end: date,
) -> Floats | None:
    """Shape (segments, days from `start` to `end`). Policies come before the exposure table."""
    from_policies = bool(policies[what].notna().any())
    terms = (policies if from_policies else exposure).dropna(subset=what)
    if terms.empty:
        return None
    days = (end - start).days + 1
    first = (as_days(terms["start_date"]) - as_days(start)).astype(np.int64)
    after = (as_days(terms["end_date"]) - as_days(start)).astype(np.int64) + 1
    spread = 365.25 if from_policies and what == "exposure" else after - first
    per_day = terms[what].to_numpy(dtype=float) / spread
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
