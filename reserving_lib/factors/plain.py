"""A segment's development with no choice made. Every model asks for it, so it is kept."""

from weakref import WeakKeyDictionary

from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.factors.averages import averaged, bridged
from reserving_lib.factors.development import Development
from reserving_lib.factors.outliers import spread_moves

_KEPT: WeakKeyDictionary[Snapshot, dict[tuple[str, int, bool], Development]] = WeakKeyDictionary()


def plain(
    snapshot: Snapshot, measure: TriangleMeasure, segment: int, restrain: bool = False
) -> Development:
    """With `restrain`, its outliers are spread."""
    known, key = _KEPT.setdefault(snapshot, {}), (measure, segment, restrain)
    if key not in known:
        if restrain:
            own = plain(snapshot, measure, segment)
            own = averaged(own, moves=spread_moves(own, snapshot.periods.per_year))
        else:
            own = Development.of(snapshot.triangle(measure), segment, edge=snapshot.edges[segment])
            _ = own.typical_payment  # cached for every model's copy
        known[key] = own.using(bridged(own))
    return known[key]
