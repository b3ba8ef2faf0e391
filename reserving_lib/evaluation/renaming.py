"""An earlier forecast under the names that a later extract has for its segments."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast


def as_named_now(forecast: Forecast, names: Mapping[str, str]) -> Forecast:
    """Segments that now share a name are added up, draw by draw, in all that scoring reads."""
    if not names:
        return forecast
    now = [names.get(each, each) for each in forecast.segments]
    renamed = replace(
        forecast,
        segments=tuple(dict.fromkeys(now)),
        skipped={
            measure: {names.get(each, each): why for each, why in own.items()}
            for measure, own in forecast.skipped.items()
        },
        unselected=forecast.unselected and as_named_now(forecast.unselected, names),
    )
    if len(renamed.segments) == len(now):
        return renamed
    members = [np.flatnonzero(np.array(now) == name) for name in renamed.segments]

    def added(values: Floats, axis: int = 0) -> Floats:
        return np.stack([values.take(own, axis).sum(axis) for own in members], axis)

    def merged(flow: Flows) -> Flows:
        draws = added(flow.by_period, 1), added(flow.by_origin, 1)
        return Flows(added(flow.expected), *draws, None, flow.runs_off, flow.tail_is_set)

    return replace(
        renamed,
        to_date={name: added(values) for name, values in forecast.to_date.items()},
        flows={measure: merged(flow) for measure, flow in forecast.flows.items()},
        edges=np.stack([forecast.periods_to_edge[own].max(axis=0) for own in members]),
    )


def workload_as_named_now(table: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """Without the segments that merged, whose quantiles cannot be added up. The total stays."""
    now = table["segment"].replace(dict(names))
    return table.assign(segment=now)[table["segment"].groupby(now).transform("nunique") == 1]
