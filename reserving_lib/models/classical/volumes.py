"""The premium or exposure that a method sets an origin's amounts against."""

from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import fdtr

from reserving_lib.domain.arrays import Floats, ramp, ratio
from reserving_lib.domain.notices import listed
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.segments import about

Volume = Literal["exposure", "premium"]
_VOLUMES: WeakKeyDictionary[Snapshot, dict[tuple[Volume, ...], tuple[Floats | None, list[str]]]]
_VOLUMES = WeakKeyDictionary()


def volume_for(
    snapshot: Snapshot, *preferred: Volume, rows: int | slice = slice(None)
) -> tuple[Floats | None, list[str]]:
    """The first that is given, for each whole accident period, by segment; and any warnings."""
    known = _VOLUMES.setdefault(snapshot, {})
    if preferred not in known:
        known[preferred] = _volume_for(snapshot, *preferred)
    volume, warnings = known[preferred]
    return None if volume is None else volume[rows].copy(), list(warnings)


def _volume_for(snapshot: Snapshot, *preferred: Volume) -> tuple[Floats | None, list[str]]:
    what = next((what for what in preferred if snapshot.earned(what) is not None), None)
    if what is None:
        return None, []
    volume = np.maximum(np.array(snapshot.earned(what)), 0.0)
    volume[:, -1] /= snapshot.earned_share
    if snapshot.prices and what == "premium":
        volume *= snapshot.prices.premium
    warnings = snapshot.volume_notes(what)
    covered = _covered_share(snapshot, what)
    partly = (covered > 0) & (covered < 0.9)
    for at in np.flatnonzero(partly.any(axis=1)):
        origins = listed(snapshot.origins[partly[at]])
        note = f"it covers only some accidents of {origins}, and is scaled up to all"
        warnings.append(about(snapshot.segments[at], what, note))
    return np.where(partly, ratio(volume, covered), volume), warnings


def _covered_share(snapshot: Snapshot, what: Volume) -> Floats:
    """The share of each origin's accidents, or of its days, on which something is earned."""
    shape = (len(snapshot.segments), len(snapshot.origins))
    daily = snapshot.earned_by_day(what)
    if daily is None:
        return np.ones(shape)
    if snapshot.has_claims and snapshot.grid.resolution in ("day", "week", "month"):
        days, segment = as_days(snapshot.claims["accident_date"]), snapshot.segment_index
    else:
        days = np.tile(as_days(snapshot.start) + np.arange(daily.shape[1]), shape[0])
        segment = np.repeat(np.arange(shape[0]), daily.shape[1])
    earning = daily[segment, (days - as_days(snapshot.start)).astype(np.int64)] > 0
    cell = segment * shape[1] + snapshot.period_of(days)
    some, every = (np.bincount(cell, w, shape[0] * shape[1]) for w in (earning, np.ones(len(cell))))
    return ratio(some, every, 1.0).reshape(shape)


def season(amounts: Floats, used_volume: Floats, per_year: int) -> Floats:
    """Each origin's seasonal level: 1 unless the same periods of each year stand out.

    Each origin's rate is set against that of the year around it, so a trend is no season. The
    levels are shrunk by the share of their variation that chance explains.
    """
    count, flat = len(amounts), np.ones(len(amounts))
    if per_year == 1 or (used_volume > 0).sum() < 2 * per_year:
        return flat
    window = np.convolve(np.ones(per_year), [0.5, 0.5])
    around = ratio(np.convolve(amounts, window, "same"), np.convolve(used_volume, window, "same"))
    weights, part = used_volume * around.clip(0), np.arange(count) % per_year
    relative, totals = ratio(amounts, weights), np.bincount(part, weights)
    levels = ratio(np.bincount(part, weights * relative), totals, 1.0)
    free = (weights > 0).sum() - per_year - count // per_year
    between = totals @ (levels - 1) ** 2 / (per_year - 1)
    within = weights @ (relative - levels[part]) ** 2 / max(free, 1)
    if free < 1 or between <= within:
        return flat
    shown = ramp(fdtr(per_year - 1, free, between / max(within, 1e-300)), 0.9, 0.99)
    return np.maximum(1 + shown * (1 - within / between) * (levels - 1), 0.05)[part]
