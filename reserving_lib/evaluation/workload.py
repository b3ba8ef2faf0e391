"""The forecast numbers of open claims, closures and payments against those that came."""

import numpy as np
import pandas as pd

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import ALL


def backtest_workload(forecast: Forecast, actuals: Actuals) -> pd.DataFrame:
    """Set the forecast numbers of open claims, closures and payments against those that came.

    The total counts segments that appeared later, but not those that the model skipped.

    Args:
        forecast: of a claim-by-claim model, which has the table `workload`.
        actuals: `Portfolio.actuals` of its evaluation date.

    Returns:
        The rows of `workload` whose period has passed, with `actual` and with `periods`, how far
        ahead it lay. The numbers are not cumulative.

    Example:
        >>> earlier = HierarchicalGLM(paths=10).fit(portfolio.snapshot("2023-12-31")).forecast(100)
        >>> backtest_workload(earlier, portfolio.actuals("2023-12-31"))
    """
    table, periods = forecast.table("workload"), forecast.periods
    ahead = periods.index(table["calendar_period"]) - periods.index(forecast.evaluation_date)
    table = table.assign(periods=ahead, actual=np.nan)[ahead <= actuals.observed]
    counted = np.append(forecast.fitted_segments("rbns_paid"), True)
    position = {name: at for at, name in enumerate(forecast.segments)} | {ALL: -1}
    for (claims, measure), rows in table.groupby(["claims", "measure"]):
        came = sum(
            actuals.array(f"{kind}_{measure}", forecast.segments, len(forecast.origins))
            for kind in (("rbns", "ibnr") if claims == "all" else ("rbns",))
        )
        by_period = np.sum(came, axis=1)
        by_period[-1] = by_period[counted].sum(axis=0)
        if measure == "open_claims":
            by_period = by_period.cumsum(axis=1)
        cells = rows["segment"].map(position).to_numpy(int), rows["periods"].to_numpy() - 1
        table.loc[rows.index, "actual"] = by_period[cells]
    return table.reset_index(drop=True)
