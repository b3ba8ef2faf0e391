"""Two evaluation dates' forecasts on the same axes, and what came between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.arrays import Bools, Floats, ratio
from reserving_lib.domain.flows import resized
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days

_KNOWN = {"total_paid": "paid", "ibnr_count": "reported_count", "incurred_change": "incurred"}


def to_date(forecast: Forecast, measure: str) -> Floats | None:
    known = forecast.to_date
    if measure == "incurred_change" and "case_reserve" in known:
        return known["paid"] + known["case_reserve"]
    return known.get(_KNOWN[measure])


@dataclass(frozen=True, eq=False)
class Came:
    """The time between two dates, as today's extract has it."""

    actuals: Actuals  # after the earlier date, on the accidents up to it
    # Where the extract is another: by measure, its cumulative amounts at the earlier date.
    opening: pd.DataFrame | None = None  # measure, segment, accident_period, cumulative


class Interval:
    """Arrays are (segments, origins), of every segment and origin of either date.

    Without `came` nothing is taken to be restated.
    """

    def __init__(
        self, before: Forecast, now: Forecast, measure: str, came: Came | None = None
    ) -> None:
        self.before, self.now, self.measure = before, now, measure
        self.names = {name.casefold(): name for name in (*before.segments, *now.segments)}
        self.origins = np.concatenate(
            [before.origins[before.origins < now.origins[0]], now.origins]
        )
        days = [before.evaluation_date, now.evaluation_date]
        self.elapsed = int(np.diff(before.periods.index(days))[0])
        self.is_left = self.origins < now.origins[0]  # a rolling extract has dropped it
        self.is_old = self.origins <= before.origins[-1]
        self.is_running = self.is_old & (self.origins > as_days(before.evaluation_date))
        grown = self.placed(to_date(now, measure), now) - self.placed(
            to_date(before, measure), before
        )
        self.grown = grown * ~self.is_left
        seen, is_seen = np.zeros(grown.shape), np.zeros(grown.shape, dtype=bool)
        if came is not None and came.actuals.observed >= self.elapsed:
            axes = (measure, now.segments, len(now.origins))
            seen = self.placed(came.actuals.array(*axes)[:-1, :, : self.elapsed].sum(axis=2), now)
            is_seen = (
                self.placed(came.actuals.known(*axes)[..., : self.elapsed].mean(axis=2), now) == 1
            )
        self._seen = seen
        is_ended = self.is_old & ~self.is_running
        self.restated = (self.grown - seen) * (
            is_seen & is_ended & (np.abs(self.grown - seen) > 0.005)
        )
        if came is not None and came.opening is not None and self.is_running.any():
            rows = came.opening[came.opening["measure"] == _KNOWN[measure]]
            rows = rows[as_days(rows["accident_period"]) == self.origins[self.is_running][0]]
            was = self.placed(to_date(before, measure), before)[:, self.is_running][:, 0]
            then = (
                rows["cumulative"].set_axis(rows["segment"].str.casefold()).reindex([*self.names])
            )
            change = np.nan_to_num(then.to_numpy() - was)
            self.restated[:, self.is_running] = (change * (np.abs(change) > 0.005))[:, None]
        # Triangles cannot tell a running period's earlier accidents from its later ones.
        self.is_known = is_ended | self.is_running & is_seen

    def placed(self, values: Floats | None, forecast: Forecast) -> Floats:
        assert values is not None
        placed = np.zeros((len(self.names), len(self.origins), *values.shape[2:]))
        position = {name: at for at, name in enumerate(self.names)}
        rows = [position[name.casefold()] for name in forecast.segments]
        first = np.searchsorted(self.origins, forecast.origins[0])
        placed[rows, first : first + values.shape[1]] = values
        return placed

    def reserve(self, forecast: Forecast) -> Floats:
        return self.placed(forecast.flows[self.measure].expected.sum(axis=2), forecast)

    def expected(self, cells: Floats | None = None) -> Floats:
        """Between the two dates, of the earlier one's forecast or of other cells on its axes."""
        cells = self.before.flows[self.measure].expected if cells is None else cells
        return self.placed(resized(cells, self.elapsed)[:, :, :-1].sum(axis=2), self.before)

    def actual(self, expected: Floats) -> Floats:
        """On the earlier accidents. Where that is not known, it is taken to be as expected."""
        running = np.where(self.is_known, self._seen, expected)
        return np.where(self.is_running, running, (self.grown - self.restated) * self.is_old)

    def new_accidents(self) -> tuple[Floats, Floats]:
        """What has come of the accidents since, and their share of what is still to come.

        Of a period that was running, they have the ultimate's share of the months since.
        """
        come = self.grown - self.restated - self.actual(self.expected())
        months = np.append(
            self.origins, as_days([self.before.evaluation_date, self.now.evaluation_date])
        )
        *ends, since, day = months.astype("datetime64[M]").astype(int)
        begins = np.append(2 * ends[0] - ends[1] if len(ends) > 1 else ends[0] - 12, ends[:-1])
        later = 1 - ratio(since - begins, np.minimum(ends, day) - begins)
        reserve = self.reserve(self.now)
        ultimate = self.placed(to_date(self.now, self.measure), self.now) + reserve
        share = ratio((later * ultimate - come) * np.sign(reserve), np.abs(reserve)).clip(0, 1)
        return come, np.where(self.is_running, share, 1.0 * ~self.is_old)

    def frame(self, shown: Bools, **columns: np.ndarray) -> pd.DataFrame:
        """A row for each cell that is `shown`, whose last two axes are segments and origins."""
        *_, segment, origin = np.nonzero(shown)
        keys = {
            "measure": self.measure,
            "since": pd.Timestamp(self.before.evaluation_date),
            "segment": np.array(list(self.names.values()), object)[segment],
            "accident_period": self.origins.astype("M8[s]")[origin],
        }
        cells = {name: np.broadcast_to(each, shown.shape)[shown] for name, each in columns.items()}
        return pd.DataFrame(keys | cells)
