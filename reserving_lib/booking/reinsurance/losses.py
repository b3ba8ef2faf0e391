"""Draws the claims that may be ceded, in step with the gross reserve."""

from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.booking.reinsurance.claims import Claims, unreported
from reserving_lib.booking.reinsurance.programme import Losses, Programme
from reserving_lib.domain.arrays import Floats, Ints, ratio
from reserving_lib.domain.basis import segment_rng
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot

_CLAIMS_AT_ONCE = 500
_LOWEST_LEVEL = 0.5  # of a draw's gross against its simulated claims, for choosing those to draw


def from_layers(
    forecast: Forecast, snapshot: Snapshot, claims: Claims, programme: Programme, seed: int
) -> Floats:
    """What is still to be ceded beyond the quota shares, (draws, segments, origins).

    Each draw of the claims is paired by rank with a draw of the gross reserve, and scaled to it. So
    the layers see the model error too, and take nothing that the gross does not hold.
    """
    cell = claims.segment, claims.origin
    in_event = programme.covered("is_per_event")[cell] & (claims.event >= 0)
    # A claim that is settled matters only where it is added to others.
    counts = (claims.mean + claims.added > 0) | programme.covered("has_aggregate")[cell] | in_event
    single = counts & (claims.utmost > _LOWEST_LEVEL * programme.attachment[cell])
    drawn = [
        _of_segment(forecast, snapshot, claims, programme, at, (single, in_event), seed)
        for at in np.flatnonzero(np.isfinite(programme.attachment).any(axis=1)).tolist()
    ]
    draws = len(forecast.flows["total_paid"].by_origin)
    so_far = on_paid(claims, programme, np.flatnonzero(single | in_event))
    return programme.beyond_share(Losses.joined(drawn), draws) - so_far


def on_paid(claims: Claims, programme: Programme, rows: Ints) -> Floats:
    """What is ceded beyond the quota shares of these claims' paid, (1, segments, origins)."""
    columns: list[Any] = [
        claims.segment,
        claims.origin,
        claims.event,
        claims.paid != 0,
        claims.paid,
    ]
    return programme.beyond_share(Losses(0 * rows, *(each[rows] for each in columns)), 1)


def _of_segment(
    forecast: Forecast,
    snapshot: Snapshot,
    claims: Claims,
    programme: Programme,
    segment: int,
    kinds: tuple[np.ndarray, np.ndarray],
    seed: int,
) -> Losses:
    gross, rng = (
        forecast.flows["total_paid"],
        segment_rng(seed, snapshot.segments[segment], "layers"),
    )
    single, in_event = (each & (claims.segment == segment) for each in kinds)
    added = claims.added[claims.segment == segment].sum()
    totals, reach = (
        gross.by_period[:, segment].sum(axis=1) - added,
        _LOWEST_LEVEL * programme.attachment[segment],
    )
    sizes = claims.sizes(segment, snapshot.origin_periods.per_year, rng)
    certain, count = claims.paid + claims.added, len(totals)
    drawn: list[tuple[Any, ...]] = []  # draw, origin, event, is_single, certain and future amounts
    deviation = np.zeros(count)

    def keep(draw: Ints, future: Floats, *columns: Any) -> None:
        drawn.append((draw, *(np.broadcast_to(each, len(draw)) for each in columns), future))

    # A claim's draws are the same with and without a selection on it.
    is_drawn = single & (claims.utmost - claims.added > reach[claims.origin]) & (claims.mean > 0)
    for own in (np.flatnonzero(is_drawn), np.flatnonzero(single & ~is_drawn)):
        for rows in np.array_split(own, len(own) // _CLAIMS_AT_ONCE + 1):
            future = np.tile(claims.mean[rows], (count, 1))
            if is_drawn[rows].any():
                future = claims.future(rows, rng.standard_normal((count, len(rows))))
            deviation += (future - claims.mean[rows]).sum(axis=1)
            draw, at = np.nonzero(
                (certain[rows] + future > reach[claims.origin[rows]]) | in_event[rows]
            )
            row = rows[at]
            keep(draw, future[draw, at], claims.origin[row], claims.event[row], True, certain[row])
    # An event's small claims move with the gross reserve alone.
    small = pd.DataFrame(
        {"certain": certain, "mean": claims.mean, "origin": claims.origin, "event": claims.event}
    )
    for (origin, event), own in (
        small[in_event & ~single].groupby(["origin", "event"]).sum().iterrows()
    ):
        keep(np.arange(count), np.full(count, own["mean"]), origin, event, False, own["certain"])
    counts, costs = (each[segment] for each in unreported(forecast))
    for origin in np.flatnonzero(counts * costs > 0):
        if len(large := sizes[sizes * costs[origin] > reach[origin]] * costs[origin]):
            expected = counts[origin] * len(large) / len(sizes)
            draw = np.repeat(np.arange(count), rng.poisson(expected, count))
            future = rng.choice(large, len(draw))
            deviation += np.bincount(draw, future, count) - expected * large.mean()
            keep(draw, future, origin, -1, True, 0.0)
    partner = np.empty(count, dtype=np.int64)
    partner[np.argsort(deviation, kind="stable")] = np.argsort(totals, kind="stable")
    level = ratio(totals[partner].clip(0), gross.expected[segment].sum() - added + deviation, 1.0)
    draw, origin, event, is_single, known, future = map(np.concatenate, zip(*drawn, strict=True))
    amounts = known + level[draw] * future
    return Losses(partner[draw], np.full(len(draw), segment), origin, event, is_single, amounts)
