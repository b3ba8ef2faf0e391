"""Keeps one odd cell of a triangle from moving most members at once."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.models import registry
from reserving_lib.models.classical.tail import odd_in, plain
from reserving_lib.models.parts.segments import about

# A model's name and a snapshot -> its forecast as in the run, but with `restrain = true`.
# Only its expected amounts are read.
Refit = Callable[[str, Snapshot], Forecast]

_MOST_WARNINGS = 4
_DEVELOPED: tuple[TriangleMeasure, ...] = ("paid", "incurred")


def with_restraint(
    members: Mapping[str, Forecast], refit: Refit | None
) -> tuple[dict[str, Forecast], list[str]]:
    """The members, of which those that would repeat an odd cell are fitted again; and warnings.

    Without `refit` they stay as they are, and the warnings say so.
    """
    snapshot = next(iter(members.values())).snapshot
    if snapshot is None:
        return dict(members), []
    develops = {
        name: each.basis if "paid" in snapshot.measures else "incurred"
        for name, each in members.items()
        if name in registry.MODELS and "restrain" in registry.model_class(name).model_fields
    }
    found = [
        (cell, name, measure)
        for measure in _DEVELOPED
        if measure in develops.values()
        for at, name in enumerate(snapshot.segments)
        for cell in odd_in(snapshot, measure, at, plain(snapshot, measure, at))
    ]
    found.sort(key=lambda each: -abs(each[0].effect))
    warnings = [
        about(name, f"The blend's {measure} methods", cell.note(snapshot.origins, bool(refit)))
        for cell, name, measure in found[:_MOST_WARNINGS]
    ]
    if (more := len(found) - _MOST_WARNINGS) > 0:
        warnings.append(f"The same holds for {more:,} smaller movements.")
    odd = {measure for _, _, measure in found}
    again = {
        name: _moved(members[name], refit(name, snapshot))
        for name, measure in develops.items()
        if refit and measure in odd
    }
    return {**members, **again}, warnings


def _moved(own: Forecast, restrained: Forecast) -> Forecast:
    """The restrained amounts, with the plain draws around them. Their error shrinks less than they
    do, since the odd cell may recur."""
    drawn = {"total_paid", "ibnr_paid"} if "total_paid" in own.flows else {"incurred_change"}
    flows = {
        measure: own.flows[measure].moved_to(flow.expected, power=0.5)
        if measure in drawn
        else flow.without_draws()
        for measure, flow in restrained.flows.items()
    }
    return replace(own, flows=flows)
