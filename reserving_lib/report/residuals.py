"""How far each link ratio lies from its factor."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from reserving_lib.domain.periods import Periods


def residuals(squares: Sequence[pd.DataFrame], origins: Periods, calendar: Periods) -> pd.DataFrame:
    """Standardised chain ladder residuals of the link ratios (Mack 1993), a row per cell."""
    period, step, residual = map(np.concatenate, zip(*map(_of_square, squares), strict=True))
    begins = calendar.index(origins.first_day(origins.index(period)))
    return pd.DataFrame(
        {
            "accident_period": period,
            "development": step + 1,
            "calendar_period": pd.to_datetime(calendar.last_day(begins + step + 1)),
            "residual": residual,
        }
    )


def _of_square(cumulative: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    square = cumulative.to_numpy()
    before, after = square[:, :-1], square[:, 1:]
    usable = (before > 0) & ~np.isnan(after)
    before, after = np.where(usable, before, 0.0), np.where(usable, after, 0.0)
    factor = after.sum(axis=0) / np.maximum(before.sum(axis=0), 1e-300)
    raw = (after - factor * before) / np.sqrt(np.where(usable, before, 1.0))
    count = usable.sum(axis=0)
    sigma = np.sqrt((raw**2).sum(axis=0) / np.maximum(count - 1, 1))
    origin, step = np.nonzero(
        usable & (count > 1) & (np.abs(factor - 1) + sigma > 1e-9) & (sigma > 0)
    )
    return cumulative.index.to_numpy()[origin], step, raw[origin, step] / sigma[step]
