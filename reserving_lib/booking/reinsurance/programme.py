"""The treaties that cover each part of the book, in their order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.booking import Treaty, accident_years
from reserving_lib.domain.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Programme:
    """Each treaty takes its part of what the ones before it leave of a claim."""

    treaties: tuple[Treaty, ...]
    cells: Bools  # (segments, origins): where exactly these apply

    @property
    def share(self) -> float:
        """What the quota shares cede of a claim that reaches no layer."""
        return 1 - float(np.prod([1 - (each.quota_share or 0.0) for each in self.treaties]))

    @property
    def attachment(self) -> float:
        """The gross amount of a claim from which a layer pays; infinite without a layer."""
        kept, lowest = 1.0, np.inf
        for treaty in self.treaties:
            if treaty.retention is not None and kept > 0:
                lowest = min(lowest, treaty.retention / kept)
            kept *= 1 - (treaty.quota_share or 0.0)
        return lowest

    def beyond_share(self, amounts: Floats) -> Floats:
        """What is ceded of each claim beyond `share` of it."""
        net = amounts
        for treaty in self.treaties:
            net = net - treaty.ceded(net)
        return (1 - self.share) * amounts - net


def _towers_from_the_top(treaties: Sequence[Treaty]) -> tuple[Treaty, ...]:
    """A layer that begins at or above the top of the one before stands on the same amount."""
    ordered: list[Treaty] = []
    for treaty in treaties:
        at = len(ordered)
        while at and (cover := ordered[at - 1].cover):
            if (treaty.retention or 0.0) < (ordered[at - 1].retention or 0.0) + cover:
                break
            at -= 1
        ordered.insert(at, treaty)
    return tuple(ordered)


def programmes(treaties: Sequence[Treaty], snapshot: Snapshot) -> list[Programme]:
    years = accident_years(snapshot.origins, snapshot.periods.year_end_month)
    covers = np.array([treaty.cells(snapshot.segments, years) for treaty in treaties])
    kinds, kind = np.unique(covers.reshape(len(treaties), -1), axis=1, return_inverse=True)
    return [
        Programme(
            _towers_from_the_top(
                [t for t, applies in zip(treaties, applying, strict=True) if applies]
            ),
            (kind == at).reshape(covers.shape[1:]),
        )
        for at, applying in enumerate(kinds.T)
        if applying.any()
    ]
