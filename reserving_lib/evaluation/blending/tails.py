"""The one tail that the blend puts past the edge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.settings import Judgement
from reserving_lib.evaluation.blending.panel import normalised
from reserving_lib.evaluation.blending.weights import restrained
from reserving_lib.models.classical.tail import LEAST_SPREAD
from reserving_lib.models.parts.adjustments import with_judgement, with_tail


@dataclass(frozen=True, eq=False)
class SharedTail:
    expected: Floats  # (segments, origins, future periods + 1)
    sd: Floats  # (segments,)
    runs_off: bool = False  # it goes on to the end, and is not just what members put past the edge

    def added_to(self, flow: Flows, rng: np.random.Generator) -> Flows:
        if not self.expected.any():
            return flow
        size = np.abs(self.expected).sum(axis=(1, 2))
        spread = np.sqrt(
            np.log1p(np.divide(self.sd, size, out=np.zeros_like(size), where=size > 0) ** 2)
        )
        noise = np.exp(spread * rng.standard_normal(flow.by_period.shape[:2]))[..., None]
        noise /= noise.mean(axis=0)
        return flow + Flows(
            self.expected, noise * self.expected.sum(axis=1), noise * self.expected.sum(axis=2)
        )


def shared_tail(
    members: Sequence[Forecast], measure: str, weights: Floats, stated: bool, judgement: Judgement
) -> SharedTail:
    """The members' tails by their weights, (members, segments, origins).

    There is a tail if any member with weight has one. A member without one then takes the fitted
    tail, so that a lightly weighted member does not speak for all; and a tail that a model's
    options set stands for all.
    """
    speaking = weights * _speaking(members, measure, weights, stated)[..., None]
    if speaking.any():
        weights = speaking
    elif weights.any() and any(m.tail(measure).any() for m in members):
        # Members without a tail still carry some past the edge: large claims' excess, and the
        # reports of delays that are seen in days but not yet in whole periods.
        stated = True
    else:
        return SharedTail(np.zeros((*weights.shape[1:], 1)), np.zeros(weights.shape[1]))
    tailed = [
        each
        if stated or each.flows[measure].runs_off or not weights[at].any()
        else _with_fitted_tail(each, measure, judgement)
        for at, each in enumerate(members)
    ]
    horizon = max(each.flows[measure].horizon for each in tailed)
    amounts = np.array([_beyond(each, measure, horizon) for each in tailed])
    totals = amounts.sum(axis=3)
    weights = restrained(totals, weights)
    expected = np.einsum("mso,msoh->soh", weights, amounts)
    share = normalised((weights * np.abs(expected).sum(axis=2)).sum(axis=2))
    mean = expected.sum(axis=(1, 2))
    apart = (share * (totals.sum(axis=2) - mean) ** 2).sum(axis=0)
    runs_off = expected.any() and (speaking.any() or measure == "total_paid")
    return SharedTail(expected, np.sqrt(apart + (LEAST_SPREAD * mean) ** 2), bool(runs_off))


def _speaking(members: Sequence[Forecast], measure: str, weights: Floats, stated: bool) -> Bools:
    """Whose tail counts, (members, segments)."""
    flows, counted = [each.flows[measure] for each in members], weights.any(axis=2)
    is_set = np.array([[flow.tail_is_set] for flow in flows]) & counted
    runs_off = np.array([[flow.runs_off] for flow in flows]) & counted
    can_fit = members[0].snapshot is not None and measure != "incurred_change"
    unstated = np.where(is_set.any(axis=0), is_set, runs_off | (can_fit & runs_off.any(axis=0)))
    return stated | unstated


def _with_fitted_tail(forecast: Forecast, measure: str, judgement: Judgement) -> Forecast:
    """With the fitted tail under the judgement. Only that tail is to be read."""
    assert forecast.snapshot is not None
    few = Flows.certain(forecast.flows[measure].expected, 2)
    plain = replace(forecast, flows={measure: few}, unread=None)
    return with_judgement(with_tail(plain, forecast.snapshot, "fitted", "fitted"), judgement)


def _beyond(forecast: Forecast, measure: str, horizon: int) -> Floats:
    expected = forecast.flows[measure].without_draws().with_horizon(horizon).expected
    return expected * (
        np.arange(horizon + 1) >= np.minimum(forecast.periods_to_edge, horizon)[..., None]
    )
