"""`recommended` on real triangles from outside the US, cut three and six years before their ends.

python -m benchmarks.world

It is scored on the payments of the next three years, for the origins and ages that the cut triangle
has seen, with `tail = 1`. One rule was added after a first look at them: that several
outliers of like size are not spread.
"""

import numpy as np
import pandas as pd

from benchmarks import studies
from benchmarks.harness import show
from reserving_lib import ChainLadder


def main() -> None:
    rows = {}
    for name, portfolio, day in studies.world():
        forecast, actuals = portfolio.recommend(), portfolio.actuals(day)
        periods, axes = 3 * forecast.periods.per_year, (forecast.segments, len(forecast.origins))
        scored = np.arange(periods) < forecast.periods_to_edge[..., None]
        scored &= actuals.known("total_paid", *axes)[..., :periods]
        came = (actuals.array("total_paid", *axes)[:-1, :, :periods] * scored).sum()
        both = {
            "chain ladder": ChainLadder().fit(forecast.snapshot).forecast(2),
            "recommended": forecast,
        }
        rows[name] = {
            model: (
                each.flows["total_paid"].with_horizon(periods).expected[..., :-1] * scored
            ).sum()
            / came
            - 1
            for model, each in both.items()
        }
    table = pd.DataFrame(rows).T
    show("Error", pd.concat([table, table.abs().agg(["median", "mean"])]))


if __name__ == "__main__":
    main()
