"""How far an accident period's payments are belied by its premium, or by its case reserves."""

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats, ratio
from reserving_lib.domain.constants import constants
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.factors.plain import plain
from reserving_lib.models.classical.volumes import volume_for


def against_paid(snapshot: Snapshot, segment: int) -> tuple[Floats, Floats]:
    """The odds against grossing its payments up, and against going by payments at all, by origin.

    Methods that share a blind spot agree with each other, so their distance cannot show it.
    """
    paid = plain(snapshot, "paid", segment, restrain=True)
    by_premium, by_incurred = np.zeros((2, len(paid.ages)))
    developed, begun = paid.developed(paid.factors).clip(0, 1), snapshot.has_begun[segment]
    if (volume := volume_for(snapshot, "premium", "exposure", rows=segment)[0]) is not None:
        used = volume * developed * paid.is_given * begun
        expected = used * ratio(paid.latest @ (used > 0), used.sum())
        off = ratio(paid.latest - expected, expected)
        off -= np.median(off[used > 0]) if used.any() else 0.0
        by_premium = _odds(off, off, used > 0) * (1 - developed) ** 2
    if snapshot.has_case_reserves:
        incurred = plain(snapshot, "incurred", segment, restrain=True)
        both = begun & paid.is_given & incurred.is_given
        size = np.abs(paid.at_edge) + np.abs(paid.at_edge) @ both / max(both.sum(), 1)
        beyond, apart = (
            ratio(2 * (each - paid.at_edge), size) for each in (incurred.latest, incurred.at_edge)
        )
        by_incurred = _odds(beyond.clip(0), apart, both)
    return by_premium, by_incurred


def _odds(distance: Floats, usual: Floats, known: Bools) -> Floats:
    if not known.any():
        return 0 * distance
    table = constants()
    scale = np.hypot(1.5 * np.median(np.abs(usual[known])), table.least_distance)
    return np.minimum(np.abs(distance) / (table.implausible * scale), 30.0) ** 4 * known
