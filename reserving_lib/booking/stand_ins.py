"""The models that are fitted only for segments that every chosen one has skipped."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from reserving_lib.booking.panel import by_measure
from reserving_lib.domain.forecast import Forecast
from reserving_lib.models import registry


def stand_ins(
    chosen: Mapping[str, Forecast],
    fit: Callable[[str], Forecast | None],
    is_default: bool = False,
    unblended: Collection[str] = (),
) -> dict[str, Forecast]:
    """Those that are needed, in their order. `fit` gives None for one that is skipped.

    Where every one of the default models is skipped, any case reserves stand alone. The
    `unblended` models neither cover a segment nor stand in.
    """
    chosen = {name: each for name, each in chosen.items() if name not in unblended}
    candidates = [name for name in registry.STAND_INS if name not in unblended]
    name = registry.STAND_INS[-1]
    if is_default and not chosen and name in candidates and (made := fit(name)):
        return {name: made} if any(flow.expected.any() for flow in made.flows.values()) else {}
    lacking = {
        measure: ~np.any([each.fitted_segments(measure) for each in members.values()], axis=0)
        for measure, members in by_measure(chosen).items()
    }
    found = {}
    for name in candidates:
        if name in chosen or not np.any([*lacking.values()]) or (made := fit(name)) is None:
            continue
        for measure in lacking.keys() & made.flows.keys():
            if (covered := lacking[measure] & made.fitted_segments(measure)).any():
                found[name], lacking[measure] = made, lacking[measure] & ~covered
    return found
