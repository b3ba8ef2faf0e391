"""Why the ultimate moved since the last evaluation."""

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.forecast import Forecast

_KNOWN = {"total_paid": "paid", "ibnr_count": "reported_count", "incurred_change": "incurred"}


def actual_vs_expected(before: Forecast, now: Forecast) -> pd.DataFrame:
    """What `before` expected up to `now` on its accident periods, and what came."""
    parts = []
    for measure in _KNOWN:
        if measure in before.flows and measure in now.flows and _KNOWN[measure] in now.to_date:
            aligned = _Aligned(before, now, measure)
            table = aligned.frame(expected=aligned.expected, actual=aligned.actual)
            ends = pd.Timestamp(now.origins[0]), pd.Timestamp(before.evaluation_date)
            parts.append(table[table["accident_period"].between(*ends)])
    return now.labelled(pd.concat(parts, ignore_index=True)) if parts else pd.DataFrame()


def movement(before: Forecast, now: Forecast) -> pd.DataFrame:
    """The causes that sum exactly to the change in the ultimate.

    `experience` is actual less expected; `re_estimation` is the change in what is still expected
    after now; `new_accident_periods` is the whole ultimate of the periods since. These leave
    out any selections, whose change is `judgement`. `periods_left_out` releases what was still
    expected of the oldest periods, where a rolling extract has dropped them. Amounts are money
    or, where the data have no payments, claims.
    """
    measure = next(
        m for m in ("total_paid", "incurred_change", "ibnr_count") if _KNOWN[m] in now.to_date
    )
    if measure not in before.flows or measure not in now.flows:
        return pd.DataFrame()
    aligned = _Aligned(before.unselected or before, now.unselected or now, measure)
    old = aligned.origins <= before.origins[-1]
    left = aligned.origins < now.origins[0]
    causes = {
        "experience": (aligned.actual - aligned.expected, old & ~left),
        "re_estimation": (
            aligned.reserve - (aligned.reserve_before - aligned.expected),
            old & ~left,
        ),
        "new_accident_periods": (aligned.actual + aligned.reserve, ~old),
        "periods_left_out": (-aligned.reserve_before, left),
    }
    if before.unselected or now.unselected:
        booked = _Aligned(before, now, measure)
        selected = (booked.reserve - aligned.reserve) - (
            booked.reserve_before - aligned.reserve_before
        )
        causes["judgement"] = (selected, np.ones(len(old), dtype=bool))
    parts = [
        aligned.frame(amount=amount).assign(cause=cause)[np.tile(origins, len(amount))]
        for cause, (amount, origins) in causes.items()
    ]
    return now.labelled(pd.concat(parts, ignore_index=True))


class _Aligned:
    """Both dates' figures on the same axes: every segment and origin of either."""

    def __init__(self, before: Forecast, now: Forecast, measure: str) -> None:
        self.measure = measure
        self.names = {name.casefold(): name for name in (*before.segments, *now.segments)}
        self.origins = np.concatenate(
            [before.origins[before.origins < now.origins[0]], now.origins]
        )
        elapsed = int(
            np.diff(before.periods.index([before.evaluation_date, now.evaluation_date]))[0]
        )
        earlier, known = (
            before.flows[measure].without_draws().with_horizon(elapsed).expected,
            _KNOWN[measure],
        )
        self.expected = self._place(earlier[:, :, :-1].sum(axis=2), before)
        self.reserve_before = self._place(earlier.sum(axis=2), before)
        self.reserve = self._place(now.flows[measure].expected.sum(axis=2), now)
        self.actual = self._place(now.to_date[known], now) - self._place(
            before.to_date[known], before
        )
        self.actual[:, self.origins < now.origins[0]] = 0.0
        self.since = pd.Timestamp(before.evaluation_date)

    def _place(self, values: Floats, forecast: Forecast) -> Floats:
        placed = np.zeros((len(self.names), len(self.origins)))
        rows = [list(self.names).index(name.casefold()) for name in forecast.segments]
        first = np.searchsorted(self.origins, forecast.origins[0])
        placed[rows, first : first + values.shape[1]] = values
        return placed

    def frame(self, **columns: Floats) -> pd.DataFrame:
        keys = {
            "measure": self.measure,
            "since": self.since,
            "segment": np.repeat(np.array(list(self.names.values()), object), len(self.origins)),
            "accident_period": np.tile(self.origins, len(self.names)),
        }
        return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})
