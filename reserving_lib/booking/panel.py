"""The models' forecasts of one measure at one date, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats, Ints, normalised, ratio
from reserving_lib.domain.flows import resized
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days

# The measures that are blended: what has come of each, and its name in a message.
BLENDED = {
    "ibnr_count": ("reported_count", "claim counts"),
    "total_paid": ("paid", "payments"),
    "incurred_change": ("incurred", "incurred"),
}


def by_measure(forecasts: Mapping[str, Forecast]) -> dict[str, dict[str, Forecast]]:
    """The forecasts that give each. Incurred is blended only for want of payments."""
    giving = {m: {n: f for n, f in sorted(forecasts.items()) if m in f.flows} for m in BLENDED}
    if any("paid" in forecast.to_date for forecast in forecasts.values()):
        del giving["incurred_change"]
    return {measure: members for measure, members in giving.items() if members}


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays have models, segments, origins and future periods as axes, as far as they need."""

    measure: str
    period: int  # the number of the evaluation date's period
    per_year: int
    segments: tuple[str, ...]
    names: tuple[str, ...]
    fitted: Bools  # (models, segments)
    inside: Floats  # the expected amounts up to each origin's edge, before any judgement
    edges: Ints  # (segments, origins): the future periods up to it
    to_date: Floats  # (segments, origins)
    incurred: dict[str, Floats]  # as `inside`, the change in incurred of those that rest on it
    ended: Bools  # (origins,): False for an accident period that is still running

    @classmethod
    def of(cls, forecasts: Mapping[str, Forecast], measure: str) -> "Panel":
        first = next(iter(forecasts.values()))
        edges = first.periods_to_edge
        horizon = max(int(edges.max()), 1)

        def inside(forecast: Forecast, measure: str) -> Floats:
            expected = resized(forecast.flows[measure].expected, horizon)
            if measure == "total_paid" and "judgement" in forecast.included:
                expected -= resized(forecast.included["judgement"], horizon)
            return expected[:, :, :-1] * (np.arange(horizon) < edges[..., None])

        return cls(
            measure,
            int(first.periods.index(first.evaluation_date)),
            first.periods.per_year,
            first.segments,
            tuple(forecasts),
            np.array([forecast.fitted_segments(measure) for forecast in forecasts.values()]),
            np.array([inside(forecast, measure) for forecast in forecasts.values()]),
            edges,
            first.to_date.get(BLENDED[measure][0], np.zeros(edges.shape)),
            {
                name: np.where(own[:, None, None], inside(forecast, "incurred_change"), np.nan)
                for name, forecast in forecasts.items()
                if measure == "total_paid" and (own := forecast.on_incurred).any()
            },
            first.origins <= as_days(first.evaluation_date),
        )

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.segments)}

    @cached_property
    def reserves(self) -> Floats:
        """Up to the edge, (models, segments, origins)."""
        return self.inside.sum(axis=3)

    @cached_property
    def maturity(self) -> Floats:
        """The share that has come of the median model's amount at the edge, by origin."""
        voices = np.broadcast_to(self.fitted[..., None], self.reserves.shape).astype(float)
        ahead, come = weighted_median(self.reserves, voices).clip(0), self.to_date.clip(0)
        return ratio(come, come + ahead, 1.0)


def weighted_median(values: Floats, weights: Floats) -> Floats:
    """Over the first axis: the mean of the middle fifth of the weight, which has no jump."""
    order = np.where(weights > 0, values, np.inf).argsort(axis=0, kind="stable")
    values, weights = (np.take_along_axis(each, order, axis=0) for each in (values, weights))
    upper = normalised(weights).cumsum(axis=0)
    middle = (np.minimum(upper, 0.6) - np.maximum(upper - normalised(weights), 0.4)).clip(0)
    return (values * normalised(middle)).sum(axis=0)
