"""The run's tail and the actuary's judgement, applied to every model's forecast alike."""

from dataclasses import replace

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.flows import Flows, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.settings import Judgement, Tail
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.models.classical.tail import fitted_tail

PAID = ("rbns_paid", "ibnr_paid", "total_paid")
_UNFINISHED = 1.005  # growth in the triangle's last year of development


def with_tail(
    forecast: Forecast, snapshot: Snapshot, tail: Tail | None, count_tail: Tail | None
) -> Forecast:
    """Add the stated tail to flows that stop at the triangle's edge, or warn that it is missing."""
    flows, warnings = dict(forecast.flows), list(forecast.warnings)
    for setting, stated, known, concerned in (
        ("count_tail", count_tail, "reported_count", ("ibnr_count",)),
        ("tail", tail, "paid", PAID),
    ):
        measures = tuple(m for m in concerned if m in flows and not flows[m].runs_off)
        if not measures:
            continue
        factors = _development(snapshot, known)
        if stated is None:
            warnings += _missing_tail(snapshot, factors, setting)
            continue
        factor = np.array([fitted_tail(f) if stated == "fitted" else stated for f in factors])
        for measure in measures:
            to_date = forecast.to_date[known] * (measure != "ibnr_paid")
            flows[measure] = _extended(flows[measure], to_date, factor)
    return replace(forecast, flows=flows, warnings=tuple(warnings))


def with_judgement(forecast: Forecast, judgement: Judgement) -> Forecast:
    """Scale future payments, and inflate them from the evaluation date to when they fall."""
    neutral = judgement.scale == 1 and judgement.future_inflation == 0
    too_early = judgement.since is not None and forecast.evaluation_date < judgement.since
    if neutral or too_early or not forecast.flows.keys() & PAID:
        return forecast
    flows = dict(forecast.flows)
    for measure in flows.keys() & PAID:
        years = years_ahead(forecast, flows[measure].horizon)
        factor = judgement.scale * (1 + judgement.future_inflation) ** years
        flows[measure] = flows[measure].moved_to(flows[measure].expected * factor)
    note = (
        f"Judgement: future payments × {judgement.scale:g}, with {judgement.future_inflation:.2%} "
        f"a year of further inflation. {judgement.reason}"
    )
    return replace(forecast, flows=flows, notes=(*forecast.notes, note.strip()))


def years_ahead(forecast: Forecast, horizon: int) -> Floats:
    """When each future cell falls, in years from the evaluation date, (origins, horizon + 1).

    A dated cell falls in the middle of its period; an origin's tail in the period after the one in
    which it reaches the triangle's edge.
    """
    origins = len(forecast.origins)
    ends = forecast.calendar_periods(max(horizon, origins))
    edges = np.append(0.0, (ends - as_days(forecast.evaluation_date)).astype(float)) / 365.25
    middles = (edges[1:] + edges[:-1]) / 2
    return np.column_stack([np.tile(middles[:horizon], (origins, 1)), middles[:origins]])


def _development(snapshot: Snapshot, measure: str) -> Floats:
    """Plain chain ladder factors, (segments, developments - 1); 1 where there is no volume."""
    triangle = snapshot.triangle("paid" if measure == "paid" else "reported_count")
    used, cumulative = triangle.fitted[:, 1:], triangle.cumulative
    after = np.where(used, cumulative[:, :, 1:], 0.0).sum(axis=1)
    before = np.where(used, cumulative[:, :, :-1], 0.0).sum(axis=1)
    return np.divide(after, before, out=np.ones_like(after), where=before > 0)


def _missing_tail(snapshot: Snapshot, factors: Floats, setting: str) -> list[str]:
    growth = factors[:, -snapshot.periods.per_year :].prod(axis=1)
    unfinished = (growth > _UNFINISHED) | (factors.shape[1] == 0)
    if setting == "tail" and snapshot.has_status:
        oldest = snapshot.period_of(snapshot.claims["accident_date"]) == 0
        segment = snapshot.segment_index[oldest]
        still_open = np.bincount(segment, snapshot.is_open[oldest], len(growth))
        unfinished |= still_open > 0.02 * np.bincount(segment, minlength=len(growth))
    names = [name for name, flag in zip(snapshot.segments, unfinished, strict=True) if flag]
    if not names:
        return []
    what = "Payments are" if setting == "tail" else "Reports are"
    where = "" if names == [ALL] else f" in {', '.join(names)}"
    return [
        f"{what} still developing at the triangle's edge{where}, and there is no tail, so the "
        f'ultimate is too low. Set {setting} under [valuation] to a factor or to "fitted".'
    ]


def _extended(flow: Flows, to_date: Floats, factor: Floats) -> Flows:
    """Add (factor - 1) × the ultimate at the edge to the tail. `factor` is (segments,)."""
    extra = factor - 1
    expected, by_period = flow.expected.copy(), flow.by_period.copy()
    expected[:, :, -1] += extra[:, None] * (to_date + flow.expected.sum(axis=2))
    by_period[:, :, -1] += extra * (to_date.sum(axis=1) + flow.by_period.sum(axis=2))
    by_origin = flow.by_origin + extra[:, None] * (to_date + flow.by_origin)
    errors = flow.errors
    if errors is not None:
        variance = (errors.process_sd**2 + errors.estimation_sd**2)[:-1] + 1e-300
        ratio = np.sqrt(with_total(variance * factor**2) / with_total(variance))
        errors = errors.scaled(ratio, factor[:, None])
    return Flows(expected, by_period, by_origin, errors)
