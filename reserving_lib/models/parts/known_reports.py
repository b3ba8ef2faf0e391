"""Gives a model that works by whole periods the reports seen in the `lag_days`."""

from dataclasses import dataclass, replace

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.triangle import by_development


def late_counts(snapshot: Snapshot, horizon: int) -> Floats:
    """The known late reports as future cells, (segments, origins, horizon + 1)."""
    late = snapshot.late_claims
    cells = np.zeros((len(snapshot.segments), len(snapshot.origins), horizon + 1))
    period = np.searchsorted(snapshot.future_periods(horizon), as_days(late["report_date"]))
    origin = snapshot.period_of(late["accident_date"])
    np.add.at(cells, (late["segment"].cat.codes.to_numpy(), origin, period), 1.0)
    return cells


def _unseen_share(snapshot: Snapshot, horizon: int) -> Floats:
    """The share of each future cell's reports that falls after the lag, (origins, horizon + 1).

    The rest is the share of a period's late reports that came in its first days in the past,
    taken apart for the latest accident period, whose reports crowd at the start.
    """
    periods, claims = snapshot.periods, snapshot.claims
    starts = periods.first_day(periods.index(snapshot.future_periods(horizon)))
    ends = snapshot.future_periods(horizon)
    report_period = periods.index(claims["report_date"])
    delay = report_period - periods.index(claims["accident_date"])
    day = (as_days(claims["report_date"]) - periods.first_day(report_period)).astype(np.int64)
    seen_until = as_days(snapshot.reports_until)
    remaining = np.ones((len(snapshot.origins), horizon + 1))
    remaining[:, :-1][:, ends <= seen_until] = 0.0
    for period in np.flatnonzero((starts <= seen_until) & (seen_until < ends)):
        elapsed = (seen_until - starts[period]).astype(np.int64) + 1
        even = elapsed / ((ends[period] - starts[period]).astype(np.int64) + 1)
        for origins, past in ((slice(None), delay > 1), (slice(-1, None), delay == period + 1)):
            remaining[origins, period] = 1 - ((day[past] < elapsed).sum() + even) / (past.sum() + 1)
    return remaining


@dataclass(frozen=True, eq=False)
class LateReports:
    """What the lag tells of one segment's future claims, by origin and reporting delay.

    It lets a model price the very claims that `with_known_reports` counts.
    """

    unseen_share: Floats | float = 1.0  # (n, n)
    known: Floats | float = 0.0  # (n, n)

    @classmethod
    def by_segment(cls, snapshot: Snapshot) -> list["LateReports"]:
        if snapshot.lag_days == 0:
            return [cls()] * len(snapshot.segments)
        horizon = len(snapshot.origins) - 1
        share = by_development(_unseen_share(snapshot, horizon))
        return [cls(share, known) for known in by_development(late_counts(snapshot, horizon))]

    def update(self, claims: Floats) -> Floats:
        """Squares of future claims, (..., n, n), with the lag's part replaced by what was seen."""
        return claims * self.unseen_share + self.known


def with_known_reports(forecast: Forecast, snapshot: Snapshot) -> Forecast:
    """Replace the part of the count forecast that falls in the lag by what was seen."""
    if snapshot.lag_days == 0 or "ibnr_count" not in forecast.flows:
        return forecast
    flow = forecast.flows["ibnr_count"]
    remaining = _unseen_share(snapshot, flow.horizon)
    unseen = flow.moved_to(flow.expected * remaining, power=0.5)
    known = late_counts(snapshot, flow.horizon)
    counted = replace(
        unseen,
        expected=unseen.expected + known,
        by_period=unseen.by_period.clip(0) + known.sum(axis=1),
        by_origin=unseen.by_origin.clip(0) + known.sum(axis=2),
    )
    return replace(forecast, flows={**forecast.flows, "ibnr_count": counted})
