"""How far each change that the diagnostics find still bears on each accident period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib.booking.panel import Panel
from reserving_lib.diagnostics import Diagnostic
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.constants import constants
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days


@dataclass(frozen=True, eq=False)
class Change:
    """What one test found in all segments."""

    size: Floats  # (segments, 1): its logarithm, times the credence
    bearing: Floats  # (segments, origins), from 0 to 1


def changes(
    diagnostics: Sequence[Diagnostic], panel: Panel, like: Forecast, recorded: Floats
) -> dict[str, Change]:
    """By test. `recorded` is how many years each segment's record reaches back."""
    found: dict[str, Change] = {}
    position = {name: at for at, name in enumerate(panel.segments)}
    ended = (as_days(like.evaluation_date) - like.origins).astype(float) / 365.25
    begun = np.append(np.inf, ended[:-1])
    for row in (each for each in diagnostics if each.effects):
        at, (years, effects) = position[row.segment], np.transpose(row.effects)[..., None]
        if row.test == "volume":
            # It only moves the accidents' timing inside the period that it fell in.
            bearing = 1.0 * (ended + 0.02 < years) * (years <= begun + 0.02)
        else:
            # The share of the origin's next factor that still rests on diagonals from before.
            bearing = (1 - ratio((years - 1).clip(0), panel.edges[at] / panel.per_year)).clip(0)
        since = np.minimum((years - 1).clip(0), recorded[at])
        bearing = bearing * constants().change_years / (constants().change_years + since)
        size = abs(effects.sum())
        if row.test == "calendar_trend":  # a rate, which works until the reserve is paid
            amounts = np.abs(panel.inside[:, at]).sum(axis=(0, 1))
            size *= ratio(amounts @ (np.arange(len(amounts)) + 1.0), amounts.sum()) / panel.per_year
        empty = Change(np.zeros((len(position), 1)), np.zeros(panel.edges.shape))
        change = found.setdefault(row.test, empty)
        change.size[at] = size
        change.bearing[at] = (np.abs(effects) * bearing).sum(axis=0) / np.abs(effects).sum()
    return found
