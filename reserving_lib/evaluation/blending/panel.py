"""The members' forecasts of one measure at one date, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days

# What each model's figure rests on. A model that is not listed is of a kind of its own.
KINDS = {
    "paid_ladder": ("chain_ladder", "double_chain_ladder", "clark"),
    "paid_expected": ("cape_cod", "bornhuetter_ferguson", "benktander"),
    "incurred_ladder": ("incurred_chain_ladder", "munich_chain_ladder"),
    "incurred_expected": ("incurred_cape_cod",),
    "case_projection": ("case_reserve_projection",),
    "restated": ("berquist_sherman",),
    "collective": ("collective_glm", "collective_gbm", "collective_nn", "hierarchical_aggregate"),
    "by_claim": ("hierarchical_glm", "hierarchical_gbm", "occurrence_development"),
}
_KNOWN = {"ibnr_count": "reported_count", "total_paid": "paid", "incurred_change": "incurred"}


def kind_of(name: str, forecast: Forecast) -> str:
    kind = next((kind for kind, names in KINDS.items() if name in names), name)
    if forecast.basis == "incurred":
        return kind.replace("paid_", "incurred_")
    return "restated_paid" if kind == "restated" else kind


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays have members, segments, origins and future periods as axes, as far as they need."""

    measure: str
    period: int  # the number of the evaluation date's period
    per_year: int
    segments: tuple[str, ...]
    names: tuple[str, ...]
    kinds: tuple[str, ...]
    fitted: Bools  # (members, segments)
    inside: Floats  # the expected amounts up to each origin's edge
    edges: Ints  # (segments, origins): the future periods up to it
    to_date: Floats  # (segments, origins)
    incurred: dict[str, Floats]  # as `inside`, the change in incurred of those who rest on it
    has_case_reserves: bool
    ended: Bools  # (origins,): False for an accident period that is still running
    is_bare: bool  # the forecasts were not made from a snapshot, so nothing is known of their kind

    @classmethod
    def of(cls, forecasts: Mapping[str, Forecast], measure: str) -> "Panel":
        first = next(iter(forecasts.values()))
        edges = first.periods_to_edge
        horizon = max(int(edges.max()), 1)

        def inside(forecast: Forecast, measure: str) -> Floats:
            expected = forecast.flows[measure].without_draws().with_horizon(horizon).expected
            return expected[:, :, :-1] * (np.arange(horizon) < edges[..., None])

        return cls(
            measure,
            int(first.periods.index(first.evaluation_date)),
            first.periods.per_year,
            first.segments,
            tuple(forecasts),
            tuple(kind_of(name, forecast) for name, forecast in forecasts.items()),
            np.array([forecast.fitted_segments(measure) for forecast in forecasts.values()]),
            np.array([inside(forecast, measure) for forecast in forecasts.values()]),
            edges,
            first.to_date.get(_KNOWN[measure], np.zeros(edges.shape)),
            {
                name: inside(forecast, "incurred_change")
                for name, forecast in forecasts.items()
                if measure == "total_paid" and forecast.basis == "incurred"
            },
            "case_reserve" in first.to_date,
            first.origins <= as_days(first.evaluation_date),
            first.edges is None,
        )

    @cached_property
    def reserves(self) -> Floats:
        """Up to the edge, (members, segments, origins)."""
        return self.inside.sum(axis=3)

    @cached_property
    def maturity(self) -> Floats:
        """The share that has come of the median member's amount at the edge, by origin."""
        weights = np.broadcast_to(self.fitted[..., None], self.reserves.shape).astype(float)
        ahead, come = weighted_median(self.reserves, weights).clip(0), self.to_date.clip(0)
        return np.divide(come, come + ahead, out=np.ones_like(come), where=come + ahead > 0)

    @cached_property
    def copies(self) -> Floats:
        """How many members give each one's forecast, itself included, (members, segments)."""
        apart = np.abs(self.reserves[:, None] - self.reserves).sum(axis=3)
        size = np.abs(self.reserves).sum(axis=2)
        return np.maximum(((apart <= 1e-4 * size) & self.fitted).sum(axis=1), 1).astype(float)


def weighted_median(values: Floats, weights: Floats) -> Floats:
    """Over the first axis, interpolated, so that it moves smoothly with the weights."""
    order = np.where(weights > 0, values, np.inf).argsort(axis=0, kind="stable")
    values, weights = (np.take_along_axis(each, order, axis=0) for each in (values, weights))
    upper = normalised(weights).cumsum(axis=0)
    lower = upper - normalised(weights)
    # The mean of the middle fifth of the weight.
    middle = (np.minimum(upper, 0.6) - np.maximum(lower, 0.4)).clip(0)
    return (values * normalised(middle)).sum(axis=0)


def normalised(weights: Floats) -> Floats:
    """Shares over the first axis; zero where there is no weight."""
    total = weights.sum(axis=0)
    return np.divide(weights, total, out=np.zeros(weights.shape), where=total > 0)
