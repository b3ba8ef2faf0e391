"""What is paid or reported past the edge of a segment's triangle: how much, when, how surely."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.settings import Tail, TailCurve
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.models.classical.averages import bridged
from reserving_lib.models.classical.development import Development, pattern
from reserving_lib.models.classical.incurred import case_reserves, payout
from reserving_lib.models.classical.outliers import OddCell, held_back, odd_cells
from reserving_lib.models.classical.tail_curve import fit_curve

LEAST_SPREAD = 0.3  # of the logarithm of any tail's amount: nobody has seen it happen
_MOST_SPREAD = 0.8
_CURVE_WEIGHT = 0.2  # where it gives more than the case reserves
_MEAN_YEARS = (0.5, 6.0)  # of the wait past the edge
_DATED = 0.98  # the share after which the rest falls in the same period


@dataclass(frozen=True, eq=False)
class SegmentTail:
    """An origin's tail is `excess` times its amount at the edge, plus its part of `amounts`."""

    excess: float
    amounts: Floats  # (origins,), from the case reserves
    factor: float  # both together, for the whole segment
    spread: float = LEAST_SPREAD
    notes: tuple[str, ...] = ()


def estimate_tail(
    development: Development, setting: Tail, per_year: int, incurred: Development | None = None
) -> SegmentTail:
    """`incurred` gives the case reserves beside a paid development, which "fitted" then uses."""
    nothing = np.zeros(len(development.ages))
    if isinstance(setting, int | float):
        return SegmentTail(setting - 1, nothing, setting)
    options = setting if isinstance(setting, TailCurve) else TailCurve()
    options = TailCurve(curve="inverse_power") if setting == "inverse_power" else options
    curve = fit_curve(development.factors[: development.edge], options, per_year)
    spread = float(np.clip(curve.spread, LEAST_SPREAD, _MOST_SPREAD))
    by_curve = SegmentTail(curve.factor - 1, nothing, curve.factor, spread, tuple(curve.notes))
    if setting != "fitted" or incurred is None or not _has_case_reserves(development, incurred):
        added = ("so no tail is added and the ultimate is too low. Set a factor",) * bool(
            curve.failure
        )
        return replace(by_curve, notes=tuple(", ".join((note, *added)) for note in curve.notes))
    amounts, at_edge = (
        _from_case_reserves(development, incurred, per_year),
        development.at_edge.sum(),
    )
    weight = _CURVE_WEIGHT * (by_curve.excess * at_edge > amounts.sum())
    amounts, excess = (1 - weight) * amounts, weight * by_curve.excess
    factor = 1 + excess + (amounts.sum() / at_edge if at_edge > 0 else 0.0)
    notes = (
        (f"{curve.notes[0]}, so the case reserves alone give the tail",) if curve.failure else ()
    )
    return SegmentTail(excess, amounts, factor, LEAST_SPREAD, notes)


def _has_case_reserves(paid: Development, incurred: Development) -> bool:
    """Whether there are any, and they are known for every origin that is still developing."""
    lacking = (paid.is_given != incurred.is_given) & (paid.ages < paid.edge)
    return bool(case_reserves(paid, incurred).any() and not lacking.any())


def _from_case_reserves(paid: Development, incurred: Development, per_year: int) -> Floats:
    """What is still outstanding at the edge, and half its growth as the last steps showed it.

    An odd cell is not taken for growth that all will have.
    """
    odd = odd_cells(incurred, per_year, paid.latest.sum())
    incurred = held_back(incurred, odd)
    outstanding = (incurred.at_edge - paid.latest) * payout(paid, incurred, per_year)[:, -1]
    outstanding = outstanding * (paid.is_given & incurred.is_given)
    last = slice(max(paid.edge - max(per_year, paid.edge // 3), 0), paid.edge)
    both = (paid.links & incurred.links)[:, last]
    growth, payments = ((d.incremental[:, 1:][:, last] * both).sum() for d in (incurred, paid))
    growth -= sum(cell.amount for cell in odd if cell.cut and cell.step >= last.start)
    unreserved = np.clip(growth / payments, -1.0, 1.0) if payments > 0 else 0.0
    return np.maximum(outstanding, 0.0) / (1 - unreserved / 2)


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


_SHARED: "WeakKeyDictionary[Snapshot, dict[tuple[str, Tail], list[SegmentTail]]]"
_SHARED = WeakKeyDictionary()
_PLAIN: "WeakKeyDictionary[Snapshot, dict[tuple[str, int], Development]]" = WeakKeyDictionary()


def shared_tails(snapshot: Snapshot, measure: TriangleMeasure, setting: Tail) -> list[SegmentTail]:
    """The one tail that a run gives to every model, by segment."""
    known = _SHARED.setdefault(snapshot, {})
    if (measure, setting) not in known:
        with_case = measure == "paid" and snapshot.has_case_reserves
        known[measure, setting] = [
            estimate_tail(
                plain(snapshot, measure, at),
                setting,
                snapshot.periods.per_year,
                plain(snapshot, "incurred", at) if with_case else None,
            )
            for at in range(len(snapshot.segments))
        ]
    return known[measure, setting]


def plain(snapshot: Snapshot, measure: TriangleMeasure, segment: int) -> Development:
    """A segment's development with no choice made. Every model asks for it, so it is kept."""
    known = _PLAIN.setdefault(snapshot, {})
    if (measure, segment) not in known:
        own = Development.of(snapshot.triangle(measure), segment, edge=snapshot.edges[segment])
        known[measure, segment] = replace(own, factors=bridged(own))
    return known[measure, segment]


def odd_in(
    snapshot: Snapshot, measure: TriangleMeasure, segment: int, development: Development
) -> list[OddCell]:
    """The odd cells of a segment's development of this measure."""
    paid = None
    if measure == "incurred" and "paid" in snapshot.measures:
        paid = float(plain(snapshot, "paid", segment).latest.sum())
    return odd_cells(development, snapshot.periods.per_year, paid)


def restrained(snapshot: Snapshot, measure: TriangleMeasure, segment: int) -> Development:
    """As `plain`, with its odd cells held back."""
    development = plain(snapshot, measure, segment)
    return held_back(development, odd_in(snapshot, measure, segment, development))
