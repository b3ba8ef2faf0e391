"""What is paid or reported past the edge of a segment's triangle: how much, when, how surely."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.assumptions import Tail, TailCurve
from reserving_lib.domain.constants import constants
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.factors.development import Development, pattern
from reserving_lib.factors.payout import case_reserves, payout
from reserving_lib.factors.plain import plain
from reserving_lib.tails.curve import fit_curve

_MOST_SPREAD = 0.8  # of the logarithm of a tail's amount
_MEAN_YEARS = (0.5, 6.0)  # of the wait past the edge
_DATED = 0.98  # the share after which the rest falls in the same period


@dataclass(frozen=True, eq=False)
class SegmentTail:
    """An origin's tail is `excess` times its amount at the edge, plus its part of `amounts`."""

    excess: float
    amounts: Floats  # (origins,), from the case reserves
    factor: float  # both together, for the whole segment
    spread: float  # of the logarithm of its amount
    notes: tuple[str, ...] = ()


_SHARED: WeakKeyDictionary[Snapshot, dict[tuple[str, int, Tail], SegmentTail]] = WeakKeyDictionary()


def estimate_tail(
    snapshot: Snapshot,
    measure: TriangleMeasure,
    segment: int,
    setting: Tail,
    chosen: Development | None = None,
) -> SegmentTail:
    """From the plain factors, which every model shares, or from those that one has `chosen`."""
    known, key = _SHARED.setdefault(snapshot, {}), (measure, segment, setting)
    if chosen is not None:
        return _estimate(snapshot, measure, segment, setting, chosen)
    if key not in known:
        known[key] = _estimate(
            snapshot, measure, segment, setting, plain(snapshot, measure, segment)
        )
    return known[key]


def _estimate(
    snapshot: Snapshot, measure: TriangleMeasure, segment: int, setting: Tail, own: Development
) -> SegmentTail:
    nothing, least, per_year = (
        np.zeros(len(own.ages)),
        constants().tail_error,
        snapshot.periods.per_year,
    )
    if isinstance(setting, int | float):
        return SegmentTail(setting - 1, nothing, setting, least)
    options = setting if isinstance(setting, TailCurve) else TailCurve()
    options = TailCurve(curve="inverse_power") if setting == "inverse_power" else options
    curve = fit_curve(own.factors[: own.edge], options, per_year)
    with_case = setting == "fitted" and measure == "paid" and snapshot.has_case_reserves
    incurred = plain(snapshot, "incurred", segment, restrain=True) if with_case else None
    if incurred is None or not _has_case_reserves(own, incurred):
        so = ", so the tail falls short and the ultimate is too low. Set a factor" * bool(
            curve.failure
        )
        spread = float(np.clip(curve.spread, least, _MOST_SPREAD))
        notes = tuple(note + so for note in curve.notes)
        return SegmentTail(curve.factor - 1, nothing, curve.factor, spread, notes)
    amounts, at_edge = _from_case_reserves(own, incurred, per_year), own.at_edge.sum()
    by_curve, standing = (curve.factor - 1) * at_edge, np.abs(case_reserves(own, incurred)).sum()
    # Case reserves that are trifling beside the curve's tail do not speak against it.
    weight = max(constants().curve_weight, 1 - float(ratio(standing, by_curve, 1.0)))
    excess = weight * float(ratio(max(by_curve - amounts.sum(), 0.0), at_edge))
    factor = 1 + excess + float(ratio(amounts.sum(), at_edge))
    notes = (f"{curve.notes[0]}, so the case reserves give the tail",) if curve.failure else ()
    return SegmentTail(excess, amounts, factor, least, notes)


def _has_case_reserves(paid: Development, incurred: Development) -> bool:
    """Whether there are any, and they are known for every origin that is still developing."""
    lacking = (paid.is_given != incurred.is_given) & (paid.ages < paid.edge)
    return bool(case_reserves(paid, incurred).any() and not lacking.any())


def _from_case_reserves(paid: Development, incurred: Development, per_year: int) -> Floats:
    """What is still outstanding at the edge, and half its growth as the last steps showed it.

    Steps that paid less than is outstanding show it only in part.
    """
    incurred = _by_volume(incurred)
    outstanding = (incurred.at_edge - paid.latest) * payout(paid, incurred, per_year)[:, -1]
    outstanding = np.maximum(outstanding, 0.0) * (paid.is_given & incurred.is_given)
    last = slice(max(paid.edge - max(per_year, paid.edge // 3), 0), paid.edge)
    both = (paid.links & incurred.links)[:, last]
    standing = np.nan_to_num(incurred.cumulative[:, :-1][:, last]) * both
    growth = (standing * (incurred.factors[last] - 1)).sum()
    payments = (paid.incremental[:, 1:][:, last] * both).sum()
    return outstanding / (1 - ratio(growth, max(payments, abs(growth), outstanding.sum())) / 2)


def _by_volume(own: Development) -> Development:
    """A step that has seen far less than is coming to it says little of the growth."""
    ahead = (own.known[:, None] <= np.arange(own.size - 1)) & own.has_begun[:, None]
    coming = ratio(np.abs(own.latest) @ ahead, ahead.sum(axis=0))
    trust = np.append(ratio(2 * own.volume, coming, 1.0).clip(max=1), 1.0)
    return own.using(1 + trust * (own.factors - 1))


def tail_shares(development: Development, factor: float, per_year: int) -> Floats:
    """A tail's share in each period past the edge.

    It decays geometrically, at the pace that carries on from the last year's amounts.
    """
    edge, excess = development.edge, abs(factor - 1)
    last = pattern(np.append(development.factors[:edge], 1.0))[
        max(edge + 1 - per_year, 0) : edge + 1
    ]
    periods = excess / last.mean() if last.mean() > 0 else np.inf
    periods = per_year * np.clip(periods / per_year, *_MEAN_YEARS)
    decay = periods / (1 + periods)
    left = decay ** np.arange(np.ceil(np.log(1 - _DATED) / np.log(decay)))
    return -np.diff(left, append=0.0)
