"""The basis's tail and the actuary's judgement, applied to every model's forecast alike."""

from dataclasses import replace

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.assumptions import Judgement
from reserving_lib.domain.forecast import PAID, Forecast
from reserving_lib.domain.notices import Notice
from reserving_lib.domain.periods import as_days


def with_judgement(forecast: Forecast, judgement: Judgement) -> Forecast:
    """Scale future payments, and inflate them from the evaluation date to when they fall."""
    is_neutral = judgement.scale == 1 and judgement.future_inflation == 0
    is_later = judgement.since is not None and judgement.since > forecast.evaluation_date
    if is_neutral or is_later or not forecast.flows.keys() & PAID:
        return forecast
    flows, included = dict(forecast.flows), dict(forecast.included)
    for measure in flows.keys() & PAID:
        before = flows[measure].expected
        after = before * judgement.factors(years_ahead(forecast, flows[measure].horizon))
        flows[measure] = flows[measure].moved_to(after)
        if measure == "total_paid":
            included["judgement"] = after - before
    notes = (*forecast.notes, judgement_note(judgement))
    return replace(forecast, flows=flows, included=included, notes=notes)


def judgement_note(judgement: Judgement, where: str = "") -> Notice:
    text = (
        f"Judgement{where}: future payments × {judgement.scale:g}, with "
        f"{judgement.future_inflation:.2%} "
        f"a year of further inflation. {judgement.reason}"
    )
    figures = judgement.model_dump(include={"scale", "future_inflation"})
    return Notice(text.strip(), "judgement", **figures)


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
