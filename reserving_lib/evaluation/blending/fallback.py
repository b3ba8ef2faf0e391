"""Members for the segments that every model has skipped."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.settings import Settings
from reserving_lib.models import registry
from reserving_lib.models.classical.development import listed
from reserving_lib.models.parts.adjustments import as_in_a_run, dated, within_edge

LAST_RESORT = "case_reserves"


def with_fallback(
    members: Mapping[str, Forecast], measure: str, settings: Settings
) -> tuple[dict[str, Forecast], list[str]]:
    """The members and, where none covers a segment, the chain ladders or the case reserves."""
    members, warnings = dict(members), []
    first = next(iter(members.values()))
    snapshot, draws = first.snapshot, first.draw_count(measure)
    for name in ("chain_ladder", "incurred_chain_ladder", LAST_RESORT):
        lacking = ~np.any([each.fitted_segments(measure) for each in members.values()], axis=0)
        if not lacking.any():
            break
        forecast = _case_reserves(first, measure, draws, settings) if name == LAST_RESORT else None
        if forecast is None and snapshot is not None and name not in members:
            with suppress(Skip):
                fit = registry.create(name).fit(snapshot, settings.valuation.seed)
                forecast = as_in_a_run(fit.forecast(draws), snapshot, settings)
        if forecast is None or measure not in forecast.flows:
            continue
        used = lacking & forecast.fitted_segments(measure)
        segments = np.array(first.segments)
        if used.any():
            unused = {measure: dict.fromkeys(segments[~used].tolist(), "it is not needed")}
            members[name] = replace(
                forecast,
                flows={**forecast.flows, measure: forecast.flows[measure].only(used)},
                skipped=unused,
            )
            warnings += _warnings(
                name,
                measure,
                segments[used],
                forecast.flows[measure].expected[used].any(axis=(1, 2)),
            )
    return members, warnings


def _case_reserves(like: Forecast, measure: str, draws: int, settings: Settings) -> Forecast:
    nothing = np.zeros(like.periods_to_edge.shape)
    case = like.to_date.get("case_reserve", nothing) if measure == "total_paid" else nothing
    expected = np.stack([case, nothing], axis=2) * (like.periods_to_edge > 0)[..., None]
    expected[:, :, 1] = case - expected[:, :, 0]
    flow = Flows.certain(expected, draws, runs_off=bool(case.any()))
    if settings.valuation.tail == 1:
        flow = within_edge(flow, like.periods_to_edge)
    own = replace(like, model=LAST_RESORT, flows={measure: flow}, unread=None)
    forecast = replace(own, skipped={}, tables={}, basis="paid")
    return forecast if like.snapshot is None else dated(forecast, like.snapshot)


def _warnings(name: str, measure: str, segments: np.ndarray, has_amount: np.ndarray) -> list[str]:
    what = "claim counts" if measure == "ibnr_count" else "amounts"
    if name != LAST_RESORT:
        return [f"No chosen model gives {what} for {listed(segments)}, so {name} stands in there."]
    outcomes = {
        "the case reserves stand alone there, with nothing for unreported claims": has_amount,
        "nothing is reserved there": ~has_amount,
    }
    return [
        f"No model can give {what} for {listed(segments[chosen])}, so {outcome}."
        for outcome, chosen in outcomes.items()
        if chosen.any()
    ]
