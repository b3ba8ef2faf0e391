"""A segment's development with no model's own choice made. All ask for it, so it is kept."""

from collections.abc import Iterable
from datetime import date
from typing import Protocol
from weakref import WeakKeyDictionary

from reserving_lib.domain.arrays import Bools
from reserving_lib.domain.assumptions import Picks, TypedFactor
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.domain.triangle import Triangle
from reserving_lib.factors.averages import averaged, bridged, recent_links
from reserving_lib.factors.development import Development, usable_links
from reserving_lib.factors.outliers import spread_moves

_KEPT: WeakKeyDictionary[Snapshot, dict[tuple[str, int, bool], Development]] = WeakKeyDictionary()
_NO_PICKS = Picks()


class Cell(Protocol):
    @property
    def accident_period(self) -> date: ...

    @property
    def development(self) -> int: ...


def picks_of(snapshot: Snapshot, measure: str) -> Picks:
    picks = (snapshot.picks or {}).get(measure, _NO_PICKS)
    if idle := of_other_ages(snapshot, measure):
        kept = tuple(each for each in picks.factors or () if each not in idle)
        return picks.model_copy(update={"factors": kept})
    return picks


def of_other_ages(snapshot: Snapshot, measure: str) -> list[TypedFactor]:
    """Typed at another grain, or on a yearly triangle that was valued in another month."""
    factors = (snapshot.picks or {}).get(measure, _NO_PICKS).factors or ()
    day, periods = snapshot.evaluation_date, snapshot.periods
    return [f for f in factors if f.age not in (None, periods.age_at(day, f.development - 1))]


def links_without(snapshot: Snapshot, triangle: Triangle, at: int, cells: Iterable[Cell]) -> Bools:
    links = usable_links(triangle, at, edge := int(snapshot.edges[at]))
    for cell in cells:
        origin = snapshot.period_of(cell.accident_period)
        if 0 <= origin < len(links) and cell.development <= edge:
            links[origin, cell.development - 1] = False
    return links


def plain(
    snapshot: Snapshot, measure: TriangleMeasure, segment: int, restrain: bool = False
) -> Development:
    """With the picks that belong to the triangle. With `restrain`, its outliers are spread."""
    known, key = _KEPT.setdefault(snapshot, {}), (measure, segment, restrain)
    if key not in known:
        picks, moves = picks_of(snapshot, measure), None
        if restrain:
            own = plain(snapshot, measure, segment)
            moves = spread_moves(own, snapshot.periods.per_year)
        else:
            triangle = snapshot.triangle(measure)
            links = links_without(snapshot, triangle, segment, picks.exclude or ())
            links = recent_links(links, triangle.calendar, picks.last_diagonals)[0]
            own = Development.of(triangle, segment, links, snapshot.edges[segment])
            _ = own.typical_payment  # cached for every model's copy
        dropped = picks.drop_high or 0, picks.drop_low or 0
        own = averaged(own, picks.average or "volume", *dropped, moves=moves)
        factors = bridged(own)
        for typed in (each for each in picks.factors or () if each.development <= own.edge):
            factors[typed.development - 1] = typed.factor
        known[key] = own.using(factors)
    return known[key]
