"""Turns the development of incurred amounts into future payments."""

from collections.abc import Sequence

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.blocks import made
from reserving_lib.domain.flows import Flows
from reserving_lib.factors.development import Development
from reserving_lib.kernels.factors import payout_square

_USUAL_SHARE = 0.4  # of what is outstanding that a year pays, where no step shows it


def paid_from_incurred(
    change: Flows, paid: Sequence[Development], incurred: Sequence[Development], per_year: int
) -> Flows:
    """Case reserves plus their development, paid out as `payout` says.

    What is still outstanding at the edge is the tail, so the flows run off.
    """
    pairs = list(zip(paid, incurred, strict=True))
    case = np.array([case_reserves(p, i) for p, i in pairs])
    timing = np.stack([payout(p, i, per_year) for p, i in pairs])
    inside = change.expected[:, :, :-1].sum(axis=2)
    expected = (case + inside)[..., None] * timing
    expected[:, :, -1] += change.expected[:, :, -1]
    total = expected.sum(axis=2, keepdims=True)
    timing = np.divide(
        expected,
        total,
        out=timing,
        where=(expected * total >= 0).all(axis=2, keepdims=True) & (total != 0),
    )
    due = expected.sum(axis=1)

    def paid_out(rows: slice, reserves: Floats) -> Floats:
        strayed = timing[rows].swapaxes(1, 2) @ (reserves - total[rows, :, 0]).transpose(1, 2, 0)
        paid = np.empty_like(reserves, shape=(*reserves.shape[:2], due.shape[1]))
        return np.add(due[rows], strayed.transpose(2, 0, 1), out=paid)

    by_origin = made(change.by_origin.shape, lambda rows, own: case[rows] + own, change.by_origin)
    by_period = made((len(by_origin), *due.shape), paid_out, by_origin)
    return Flows(expected, by_period, by_origin, change.errors, True, change.tail_is_set)


def case_reserves(paid: Development, incurred: Development) -> Floats:
    """By origin; none where one of the two is not given."""
    return (incurred.latest - paid.latest) * (paid.is_given & incurred.is_given)


def payout(paid: Development, incurred: Development, per_year: int) -> Floats:
    """The share of an origin's reserve that each future period pays, and the rest as the tail.

    Each step pays the share of the amount outstanding that it paid in the past, where outstanding
    is the incurred chain ladder's amount at the edge less what had been paid.
    """
    at_edge = np.maximum(incurred.at_edge, paid.latest)
    outstanding = np.maximum(at_edge[:, None] - np.nan_to_num(paid.cumulative[:, :-1]), 0.0)
    links = paid.links & incurred.is_given[:, None]
    seen, payments = ((each * links).sum(axis=0) for each in (outstanding, paid.incremental[:, 1:]))
    share, reserve = 1 - (1 - _USUAL_SHARE) ** (1 / per_year), at_edge - paid.latest
    return paid.to_future(payout_square(reserve, paid.known, seen, payments, paid.edge, share))
