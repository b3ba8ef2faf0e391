"""Puts a tail on a forecast, and gives its amounts their dates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints, ratio
from reserving_lib.domain.assumptions import Tail
from reserving_lib.domain.basis import segment_rng
from reserving_lib.domain.blocks import made, sums
from reserving_lib.domain.flows import Flows, with_total
from reserving_lib.domain.forecast import PAID, Forecast
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.factors.plain import plain
from reserving_lib.tails.estimate import SegmentTail, estimate_tail, tail_shares
from reserving_lib.tails.notices import tail_notices


def with_tail(
    forecast: Forecast,
    snapshot: Snapshot,
    tail: Tail | None,
    count_tail: Tail | None,
    seed: int = 0,
) -> Forecast:
    """Give the run's tail to every flow without one of its own, or warn that it is missing.

    A tail that the model's options set is its own. So is a claim-level model's run-off, unless the
    run states the factor.
    """
    flows, warnings, offered = dict(forecast.flows), list(forecast.warnings), dict(forecast.offered)
    by_claim = forecast.traits is not None and forecast.traits.family == "by_claim"
    concerns: list[tuple[Tail | None, TriangleMeasure, tuple[str, ...]]] = [
        (count_tail, "reported_count", ("ibnr_count",)),
        (tail, "paid", PAID),
    ]
    for stated, known, concerned in concerns:
        is_factor = isinstance(stated, int | float)
        overrides = stated is not None and known == "paid" and (is_factor or not by_claim)
        measures = [
            m
            for m in concerned
            if m in flows and not flows[m].tail_is_set and (overrides or not flows[m].runs_off)
        ]
        warnings += tail_notices(snapshot, known, stated) if measures else []
        if stated is None or not measures:
            continue
        tails = [estimate_tail(snapshot, known, at, stated) for at in range(len(snapshot.segments))]
        noise = _noise(tails, snapshot.segments, len(flows[measures[0]].by_period), seed)
        edges = forecast.periods_to_edge
        if known == "reported_count" and not is_factor:
            # Where no curve can be fitted, a model's own reports past the edge stand.
            failed = np.array([[each.factor == 1] for each in tails])
            edges = np.where(failed, flows["ibnr_count"].horizon, edges)
        for measure in measures:
            to_date = forecast.to_date[known] * (measure != "ibnr_paid")
            inside = within_edge(flows[measure], edges)
            tailed = _extended(inside, to_date, tails, noise, _case_share(forecast, measure))
            fitted = tailed.only(forecast.fitted_segments(measure))
            flows[measure] = replace(fitted, tail_is_set=is_factor)
        if "total_paid" in measures and "outlier" in offered:
            change = offered["outlier"] - forecast.past_edge(offered["outlier"])
            change[..., -1] = change.sum(axis=2) * [[each.excess] for each in tails]
            offered["outlier"] = change
    if tail is not None and "paid" not in snapshot.measures and "incurred_change" in flows:
        warnings.append(
            "tail is a tail of payments, which the data lack, and has no effect. Set an incurred "
            "tail under the model's own options."
        )
    said = tuple(dict.fromkeys(warnings))
    return dated(replace(forecast, flows=flows, warnings=said, offered=offered), snapshot)


def fitted_tail(forecast: Forecast, snapshot: Snapshot) -> Floats:
    """The tail that the blend takes for a model of payments that has none, shaped like `expected`.

    A stated prior holds the whole ultimate, so there the tail only makes what is paid a smaller
    share of it.
    """
    own = forecast.own("total_paid")
    tails = [estimate_tail(snapshot, "paid", at, "fitted") for at in range(len(own))]
    inside, paid = own - forecast.past_edge(own), forecast.to_date["paid"]
    at_edge, cells = paid + inside.sum(axis=2), np.zeros(own.shape)
    amounts = np.array([each.excess * at_edge[at] + each.amounts for at, each in enumerate(tails)])
    if forecast.traits and forecast.traits.states_prior:
        amounts *= ratio(paid, at_edge + amounts).clip(0, 1)
    cells[..., -1] = amounts * forecast.fitted_segments("total_paid")[:, None]
    flows = {"total_paid": Flows.certain(inside + cells, 0)}
    tailed = dated(replace(forecast, flows=flows), snapshot).flows["total_paid"].expected
    return forecast.past_edge(tailed)


def _case_share(forecast: Forecast, measure: str) -> Floats | float:
    """A measure's part of the tail that the case reserves give, (segments, origins)."""
    if measure not in ("rbns_paid", "ibnr_paid") or "ibnr_paid" not in forecast.flows:
        return 1.0
    ibnr, total = (forecast.flows[m].expected.sum(axis=2) for m in ("ibnr_paid", "total_paid"))
    share = ratio(ibnr, total).clip(0, 1)
    return share if measure == "ibnr_paid" else 1 - share


def _noise(tails: list[SegmentTail], segments: tuple[str, ...], draws: int, seed: int) -> Floats:
    """Lognormal factors of mean 1, (draws, segments), the same for every model."""
    normal = [segment_rng(seed, name, "tail").standard_normal(draws) for name in segments]
    noise = np.exp(np.transpose(normal) * [each.spread for each in tails])
    return noise / noise.mean(axis=0)


def within_edge(flow: Flows, periods_to_edge: Ints) -> Flows:
    """The flows without whatever falls past each origin's edge."""
    beyond = np.arange(flow.horizon + 1) >= np.minimum(periods_to_edge, flow.horizon)[..., None]
    if not (flow.expected * beyond).any():
        return flow
    cut = flow.moved_to(flow.expected * ~beyond)
    if not (has_inside := periods_to_edge.max(axis=1) > 0).all():
        cut = cut.only(has_inside)  # draws can stray into periods in which nothing is expected
    return cut.with_horizon(min(flow.horizon, max(int(periods_to_edge.max()), 1)))


def _extended(
    flow: Flows,
    to_date: Floats,
    tails: list[SegmentTail],
    noise: Floats,
    share: Floats | float = 1.0,
) -> Flows:
    """Flows that stop at the edge, with the tails in their last, undated column."""
    excess = np.array([each.excess for each in tails])[:, None]
    amounts = np.array([each.amounts for each in tails]) * share
    mean = excess * (to_date + flow.expected.sum(axis=2)) + amounts

    def in_tail(rows: slice, inside: Floats) -> Floats:
        return (excess[rows] * (to_date[rows] + inside) + amounts[rows]) * noise[:, rows, None]

    def with_last(rows: slice, periods: Floats) -> Floats:
        periods = periods.copy("K")
        periods[:, :, -1] += undated[:, rows]
        return periods

    drawn, expected = made(flow.by_origin.shape, in_tail, flow.by_origin), flow.expected.copy()
    expected[:, :, -1] += mean
    undated = sums(drawn)
    by_period = made(flow.by_period.shape, with_last, flow.by_period)
    by_origin = made(drawn.shape, lambda _, inside, tail: inside + tail, flow.by_origin, drawn)
    errors = flow.errors
    if errors is not None:
        variance = (errors.process_sd**2 + errors.estimation_sd**2)[:-1] + 1e-300
        growth = np.sqrt(with_total(variance * (1 + excess[:, 0]) ** 2) / with_total(variance))
        errors = errors.scaled(growth, 1 + excess)
        own = mean * noise.std(axis=0)[:, None]
        of_tail = np.sqrt(with_total(own.sum(axis=1) ** 2))
        origin_sd = None if errors.origin_sd is None else np.hypot(errors.origin_sd, own)
        errors = replace(
            errors, estimation_sd=np.hypot(errors.estimation_sd, of_tail), origin_sd=origin_sd
        )
    return Flows(expected, by_period, by_origin, errors, runs_off=True)


def dated(
    forecast: Forecast,
    snapshot: Snapshot,
    patterns: Mapping[str, Mapping[int, Floats]] | None = None,
) -> Forecast:
    """Spread every undated tail over the periods after each origin's edge.

    `patterns` has, by measure and segment, a model's own shares for those periods.
    """
    undated = [m for m, flow in forecast.flows.items() if flow.expected[:, :, -1].any()]
    flows, known = dict(forecast.flows), {}
    for measure in undated:
        # The parts of the payments take the total's dates, and so still add up to it.
        whole = "total_paid" if measure in PAID and "total_paid" in undated else measure
        if whole not in known:
            known[whole] = _tail_dates(forecast, snapshot, whole, (patterns or {}).get(whole, {}))
        flows[measure] = flows[measure].with_tail_dated(*known[whole])
    return replace(forecast, flows=flows)


def _tail_dates(
    forecast: Forecast, snapshot: Snapshot, measure: str, patterns: Mapping[int, Floats]
) -> tuple[Ints, list[Floats]]:
    """The first future period of each origin's tail, and each segment's shares from there."""
    expected = forecast.flows[measure].expected
    develops: TriangleMeasure = "paid" if measure in PAID else "incurred"
    develops = "reported_count" if measure == "ibnr_count" else develops
    shares = []
    for at, tail in enumerate(expected[:, :, -1].sum(axis=1)):
        if at in patterns and patterns[at].sum() > 0:
            shares.append(patterns[at] / patterns[at].sum())
        elif not expected[at, :, -1].any():
            shares.append(np.ones(1))
        else:
            development = plain(snapshot, develops, at)
            at_edge = abs(development.latest.sum() + expected[at, :, :-1].sum())
            factor = 1 + abs(tail) / at_edge if at_edge else np.inf
            shares.append(tail_shares(development, factor, snapshot.periods.per_year))
    used = (expected[:, :, :-1] != 0) * np.arange(1, expected.shape[2])
    return np.maximum(forecast.periods_to_edge, used.max(axis=2, initial=0)), shares
