"""Turns the development of incurred amounts into future payments."""

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.classical.development import Development, pattern, to_future
from reserving_lib.models.classical.selection import Ladder


def paid_from_incurred(snapshot: Snapshot, change: Flows, paid: Ladder) -> Flows:
    """Case reserves plus their development, paid out as the paid triangle's pattern says."""
    case = snapshot.to_date("incurred") - snapshot.to_date("paid")
    timing = np.stack([_payout(development) for development in paid.developments])
    expected = (case + change.expected.sum(axis=2))[..., None] * timing
    by_origin = case + change.by_origin
    by_period = np.einsum("dso,sop->dsp", by_origin, timing)
    # Case reserves already hold what is paid past the edge, so no paid tail may be added.
    return Flows(expected, by_period, by_origin, change.errors, runs_off=True)


def _payout(paid: Development) -> Floats:
    """The share of an origin's reserve paid in each future period; undated where none is left."""
    ahead = to_future(np.tile(np.maximum(pattern(paid.factors), 0.0), (paid.size, 1)))
    ahead[ahead.sum(axis=1) == 0, -1] = 1.0
    return ahead / ahead.sum(axis=1, keepdims=True)
