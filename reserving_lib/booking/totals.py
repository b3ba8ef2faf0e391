"""The booked figure totalled by each of the columns that make up the segments, with its range."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from reserving_lib.domain.blocks import sums
from reserving_lib.domain.forecast import QUANTILES, Forecast
from reserving_lib.domain.settings import JOINED


def totals(forecast: Forecast, columns: Sequence[str]) -> pd.DataFrame:
    """Empty unless there are several columns. The ranges keep the segments' correlation."""
    measure, rows = forecast.amount_measure or "ibnr_count", []
    bases = {"gross": forecast.flows[measure]} if measure in forecast.flows else {}
    if forecast.ceded:
        bases |= {"ceded": forecast.ceded, "net": bases["gross"] - forecast.ceded}
    values = [[*name.split(JOINED), *columns] for name in forecast.segments]
    for at, column in enumerate(columns if len(columns) > 1 else ()):
        members = pd.get_dummies([own[at] for own in values], dtype=float)
        for basis, flow in bases.items():
            mean = flow.expected.sum(axis=(1, 2)) @ members.to_numpy()
            draws = sums(flow.by_period) @ members.to_numpy()
            figures = [
                mean,
                draws.std(axis=0),
                *np.quantile(draws, list(QUANTILES.values()), axis=0),
            ]
            rows += [
                (column, value, measure, basis, *own)
                for value, *own in zip(members, *figures, strict=True)
            ]
    return pd.DataFrame(rows, columns=["by", "value", "measure", "basis", "mean", "sd", *QUANTILES])
