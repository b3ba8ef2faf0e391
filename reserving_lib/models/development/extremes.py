"""The tail of a weighted sample of claim sizes (Crevecoeur 2020, section 4.7)."""

from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError

_POINTS = 400


def _above(sample: pd.DataFrame, threshold: float) -> tuple[Floats, Floats]:
    """The sizes above a threshold, largest first, and their weights."""
    tail = sample[sample["size"] > threshold].sort_values("size", ascending=False)
    if threshold <= 0 or tail.empty:
        raise InputError(
            f"The threshold {threshold:,.15g} must be above 0 and below the largest size."
        )
    return tail["size"].to_numpy(float), tail["weight"].to_numpy(float)


def weighted_hill(sample: pd.DataFrame, threshold: float) -> float:
    """1 / α of a Pareto tail above the threshold (eq. 4.7), from columns `size` and `weight`."""
    sizes, weights = _above(sample, threshold)
    return float(np.average(np.log(sizes / threshold), weights=weights))


def pareto_qq(sample: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """Log sizes against standard exponential quantiles: a Pareto tail follows the `fitted` line."""
    sizes, weights = _above(sample, threshold)
    exponential = -np.log((np.cumsum(weights) - weights / 2) / weights.sum())
    fitted = np.log(threshold) + weighted_hill(sample, threshold) * exponential
    return pd.DataFrame({"exponential": exponential, "log_size": np.log(sizes), "fitted": fitted})


def pareto_qq_chart(sample: pd.DataFrame, threshold: float) -> Any:
    import altair as alt

    from reserving_lib.domain.charts import BLUE, ORANGE, inline_chart

    table = pareto_qq(sample, threshold)
    shown = np.unique(np.geomspace(1, len(table), _POINTS).round().astype(int)) - 1
    base = inline_chart(table.iloc[shown]).encode(
        alt.X("exponential:Q", title="Standard exponential quantile")
    )
    y = alt.Y("log_size:Q", title="Logarithm of the claim's size", scale={"zero": False})
    title = f"Pareto QQ plot above {threshold:,.0f}: 1/α = {weighted_hill(sample, threshold):.2f}"
    layers = (
        base.mark_circle(color=BLUE).encode(y),
        base.mark_line(color=ORANGE).encode(y="fitted:Q"),
    )
    return alt.layer(*layers).properties(title=title, width=420, height=300)
