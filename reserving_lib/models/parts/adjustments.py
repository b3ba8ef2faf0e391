"""The run's tail and the actuary's judgement, applied to every model's forecast alike."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.flows import Flows, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.settings import Judgement, Settings, Tail
from reserving_lib.domain.snapshot import ALL, Snapshot, TriangleMeasure
from reserving_lib.models import registry
from reserving_lib.models.classical.development import listed, ratio
from reserving_lib.models.classical.tail import SegmentTail, plain, shared_tails, tail_shares
from reserving_lib.models.parts.segments import about

PAID = ("rbns_paid", "ibnr_paid", "total_paid")
_UNFINISHED = 1.005  # growth in the triangle's last year of development


def as_in_a_run(forecast: Forecast, snapshot: Snapshot, settings: Settings) -> Forecast:
    """With the run's tail and judgement."""
    valuation = settings.valuation
    tailed = with_tail(forecast, snapshot, valuation.tail, valuation.count_tail, valuation.seed)
    return with_judgement(tailed, settings.judgement)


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
    flows, warnings = dict(forecast.flows), list(forecast.warnings)
    by_claim = (
        forecast.model in registry.MODELS and not registry.model_class(forecast.model).on_triangles
    )
    concerns: list[tuple[Tail | None, TriangleMeasure, tuple[str, ...]]] = [
        (count_tail, "reported_count", ("ibnr_count",)),
        (tail, "paid", PAID),
    ]
    for stated, known, concerned in concerns:
        overrides = (
            stated is not None
            and known == "paid"
            and (isinstance(stated, int | float) or not by_claim)
        )
        measures = [
            m
            for m in concerned
            if m in flows and not flows[m].tail_is_set and (overrides or not flows[m].runs_off)
        ]
        if not measures:
            continue
        warnings += tail_warnings(snapshot, measures[0], stated)
        if stated is None:
            continue
        tails = shared_tails(snapshot, known, stated)
        noise = tail_noise(tails, len(flows[measures[0]].by_period), seed)
        edges = forecast.periods_to_edge
        if known == "reported_count" and not isinstance(stated, int | float):
            # Where no curve can be fitted, a model's own reports past the edge stand.
            failed = np.array([[each.factor == 1] for each in tails])
            edges = np.where(failed, flows["ibnr_count"].horizon, edges)
        for measure in measures:
            fitted = forecast.fitted_segments(measure)
            to_date = forecast.to_date[known] * (measure != "ibnr_paid")
            inside = within_edge(flows[measure], edges)
            tailed = extended(inside, to_date, tails, noise, _case_share(forecast, measure))
            flows[measure] = replace(
                tailed.only(fitted), tail_is_set=isinstance(stated, int | float)
            )
    if tail is not None and "paid" not in snapshot.measures and "incurred_change" in flows:
        warnings.append(
            "tail is a tail of payments, which the data lack, and has no effect. Set an incurred "
            "tail under the model's own options."
        )
    return dated(replace(forecast, flows=flows, warnings=tuple(dict.fromkeys(warnings))), snapshot)


def _case_share(forecast: Forecast, measure: str) -> Floats | float:
    """A measure's part of the tail that the case reserves give, (segments, origins)."""
    if measure not in ("rbns_paid", "ibnr_paid") or "ibnr_paid" not in forecast.flows:
        return 1.0
    ibnr, total = (forecast.flows[m].expected.sum(axis=2) for m in ("ibnr_paid", "total_paid"))
    share = ratio(ibnr, total).clip(0, 1)
    return share if measure == "ibnr_paid" else 1 - share


def tail_noise(tails: list[SegmentTail], draws: int, seed: int) -> Floats:
    """Lognormal factors of mean 1, (draws, segments), the same for every model."""
    normal = np.random.default_rng([seed, 7]).standard_normal((draws, len(tails)))
    noise = np.exp(normal * [each.spread for each in tails])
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


def extended(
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
    drawn = (excess * (to_date + flow.by_origin) + amounts) * noise[..., None]
    expected, by_period = flow.expected.copy(), flow.by_period.copy()
    expected[:, :, -1] += mean
    by_period[:, :, -1] += drawn.sum(axis=2)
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
    return Flows(expected, by_period, flow.by_origin + drawn, errors, runs_off=True)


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


def with_judgement(forecast: Forecast, judgement: Judgement) -> Forecast:
    """Scale future payments, and inflate them from the evaluation date to when they fall."""
    if not _applies(judgement, forecast) or not forecast.flows.keys() & PAID:
        return forecast
    flows = dict(forecast.flows)
    for measure in flows.keys() & PAID:
        factor = judgement_factors(forecast, judgement, flows[measure].horizon)
        flows[measure] = flows[measure].moved_to(flows[measure].expected * factor)
    note = (
        f"Judgement: future payments × {judgement.scale:g}, with {judgement.future_inflation:.2%} "
        f"a year of further inflation. {judgement.reason}"
    )
    return replace(forecast, flows=flows, notes=(*forecast.notes, note.strip()))


def _applies(judgement: Judgement, forecast: Forecast) -> bool:
    neutral = judgement.scale == 1 and judgement.future_inflation == 0
    return not neutral and (judgement.since is None or judgement.since <= forecast.evaluation_date)


def judgement_factors(forecast: Forecast, judgement: Judgement, horizon: int) -> Floats:
    """On each future payment, (origins, horizon + 1)."""
    factors = judgement.scale * (1 + judgement.future_inflation) ** years_ahead(forecast, horizon)
    return factors if _applies(judgement, forecast) else np.ones_like(factors)


def years_ahead(forecast: Forecast, horizon: int) -> Floats:
    """When each future cell falls, in years from the evaluation date, (origins, horizon + 1).

    A dated cell falls in the middle of its period; an origin's undated rest in the period after the
    one in which it reaches the triangle's edge.
    """
    at_edge = forecast.periods_to_edge.max(axis=0)
    ends = forecast.calendar_periods(max(horizon, at_edge.max() + 1))
    edges = np.append(0.0, (ends - as_days(forecast.evaluation_date)).astype(float)) / 365.25
    middles = (edges[1:] + edges[:-1]) / 2
    return np.column_stack([np.tile(middles[:horizon], (len(at_edge), 1)), middles[at_edge]])


def tail_warnings(snapshot: Snapshot, measure: str, stated: Tail | None) -> list[str]:
    """That a needed tail is missing, or what went amiss in fitting it."""
    known: TriangleMeasure = "paid" if measure in PAID else "reported_count"
    setting = "tail" if measure in PAID else "count_tail"
    if stated is None:
        return _missing_tail(snapshot, known, setting)
    segments: dict[str, list[str]] = {}
    for name, tail in zip(snapshot.segments, shared_tails(snapshot, known, stated), strict=True):
        for note in tail.notes:
            segments.setdefault(note, []).append(name)
    return [about(listed(np.array(names)), setting, note) for note, names in segments.items()]


def _missing_tail(snapshot: Snapshot, measure: TriangleMeasure, setting: str) -> list[str]:
    unfinished = np.zeros(len(snapshot.segments), dtype=bool)
    has_incurred = measure == "paid" and snapshot.has_case_reserves
    incurred = snapshot.to_date("incurred") if has_incurred else None
    for at in range(len(unfinished)):
        each = plain(snapshot, measure, at)
        growth = each.factors[: each.edge][-snapshot.periods.per_year :].prod()
        unfinished[at] = each.latest.any() and (growth > _UNFINISHED or each.edge == 0)
        oldest = each.ages >= each.edge
        if incurred is not None:
            unfinished[at] |= incurred[at, oldest].sum() > 1.02 * each.latest[oldest].sum() > 0
        if measure == "paid" and {"reported_count", "closed_count"} <= set(snapshot.measures):
            reported, closed = (
                snapshot.triangle(m).latest[at, oldest].sum()
                for m in ("reported_count", "closed_count")
            )
            unfinished[at] |= closed < 0.98 * reported
    names = np.array(snapshot.segments)[unfinished]
    if not len(names):
        return []
    what = "Payments are" if setting == "tail" else "Reports are"
    where = "" if names[0] == ALL else f" in {listed(names)}"
    return [
        f"{what} still developing at the triangle's edge{where}, and there is no tail, so the "
        f'ultimate is too low. Set {setting} under [valuation] to a factor or to "fitted".'
    ]
