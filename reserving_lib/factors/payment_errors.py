"""Each payment against what its claim's earlier ones foretold, for the diagnostics and the models.

Claims differ far more than one claim's payments do, so these errors show prices sooner than costs:
after a rise in inflation they run to one side. With P the log of prices, an error in period t holds
P(t) − slope × P(s), where s is when the earlier payments were made. Payments are compared at the
same operational time, because large claims come last whatever the speed of settlement.

Payments also shrink when they are cut finer, as when fees come to be booked apart. Prices change
neither the waits between payments nor the share of very small ones, so a period in which either is
unusual says little of prices.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Bools, Days, Floats, Ints, ratio
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import Snapshot

_BANDS = 10  # of operational time
_KINDS = np.array([1, 2, 4])  # the numbers of earlier payments at which a new kind begins
_TRIFLE = 0.5  # of what was foretold: added to a payment before its logarithm is taken
_PRIOR_PAYMENTS = 10.0  # what a slope of nil, and the variance of all kinds, count for
_FEE, _FEE_WEIGHT = (
    0.1,
    6.0,
)  # a fee's most, of its period's typical payment; its worth in log waits
_USUAL = 0.3  # in mean log waits, beyond chance: what a new speed of settlement can explain


@dataclass(frozen=True, eq=False)
class PaymentErrors:
    """All of shape (payments,), by claim and then day."""

    claim: Ints
    period: Ints
    then: Floats  # the mean period of the claim's earlier payments
    slope: Floats  # of what they foretell, in the log of their mean
    logs: Floats  # of the payment over that
    precision: Floats  # 1 ÷ the variance of such an error
    doubt: Floats  # a further variance, which the errors of a segment and period share

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        period_of: Callable[[Days], Ints],
        periods: range,
        read: Bools,
        usual: Floats | None = None,
    ) -> "PaymentErrors":
        """In these `periods`, of the claims to be `read`. `usual` is the log of the size that each
        claim's features bring."""
        closed_on = first_closings(snapshot)
        claim, day, paid = _payments(snapshot, closed_on, read)
        paid = paid if usual is None else paid * np.exp(-usual[claim])
        period, first = period_of(day), np.searchsorted(claim, claim)
        count = np.arange(len(claim)) - first

        def mean_before(values: Floats) -> Floats:
            before = np.cumsum(values) - values
            return ratio(before - before[first], count)

        group = 2 * snapshot.segment_index[claim] + (day == closed_on[claim])
        if np.isnat(closed_on).all():
            closed_on[claim[count == 0]] = day[count == 0]
        kind = group * (len(_KINDS) + 1) + np.searchsorted(_KINDS, count, side="right")
        cohort = period_of(as_days(snapshot.claims["report_date"]))
        band = (_BANDS * _share_done(snapshot, cohort, closed_on, claim, day)).astype(np.int64)
        earlier, then = np.log(mean_before(paid).clip(1e-9)), mean_before(period.astype(float))
        used = np.flatnonzero((period >= periods.start) & (period < periods.stop))
        columns = (np.log(paid), earlier, group, kind, kind * _BANDS + band)
        waits = (np.diff(day.view(np.int64), prepend=0) * (count > 0)).astype(np.int64)
        segment, since = snapshot.segment_index[claim], period - periods.start
        stage = group * _BANDS + band
        doubt = _doubt(waits[used], paid[used], segment[used], since[used], stage[used])
        errors = _regressed(*(each[used] for each in columns))
        return cls(claim[used], period[used], then[used], *errors, doubt)

    def response(self, row: Ints, shape: tuple[int, int]) -> Floats:
        """Of each row's mean error, by precision, to P. The shape is (rows, periods)."""
        (rows, size), whole = shape, self.then.clip(0).astype(np.int64)
        part, slope = self.then.clip(0) - whole, self.slope
        weights = ratio(self.precision, np.bincount(row, self.precision)[row])
        terms = ((self.period, 1.0), (whole, (part - 1) * slope), (whole + 1, -part * slope))
        sums = [
            np.bincount(row * size + at.clip(max=size - 1), weights * factor, rows * size)
            for at, factor in terms
        ]
        return np.sum(sums, axis=0, dtype=float).reshape(shape)


def first_closings(snapshot: Snapshot) -> Days:
    """Each claim's, so that reopenings still to come do not bias recent periods."""
    payments = snapshot.payments
    if snapshot.has_status:
        closing = (payments["is_open"] == 0).to_numpy()
    else:
        closing = ((payments["case_reserve"] == 0) & (payments["paid"] > 0)).to_numpy()
    rows = np.flatnonzero(closing)
    claim, first = np.unique(payments["claim"].to_numpy()[rows], return_index=True)
    closed_on, days = as_days(snapshot.claims["settlement_date"]), payments["payment_date"]
    closed_on[claim] = np.fmin(closed_on[claim], as_days(days.to_numpy()[rows[first]]))
    return closed_on


def _payments(snapshot: Snapshot, closed_on: Days, read: Bools) -> tuple[Ints, Days, Floats]:
    """The claim, day and amount of each day's net payment, up to the claim's first closing."""
    payments = snapshot.payments
    claim, day = payments["claim"].to_numpy(), as_days(payments["payment_date"])
    rows = np.flatnonzero(read[claim] & ~(day > closed_on[claim]))
    claim, day = claim[rows], day[rows]
    is_new = (np.diff(claim, prepend=-1) != 0) | (np.diff(day.view(np.int64), prepend=0) != 0)
    paid = np.bincount(is_new.cumsum() - 1, payments["paid"].to_numpy(float)[rows]).astype(float)
    pays = paid > 1e-6  # and is not what rounding leaves of a payment and its reversal
    return claim[is_new][pays], day[is_new][pays], paid[pays]


def _share_done(snapshot: Snapshot, cohort: Ints, done: Days, claim: Ints, day: Days) -> Floats:
    """Of the claims in the segment and `cohort` of each `claim`, those `done` by its `day`."""
    cohort = (cohort - cohort.min()) * len(snapshot.segments) + snapshot.segment_index
    done = np.where(np.isnat(done), as_days(snapshot.evaluation_date) + 1, done)
    keys, sizes = np.sort(cohort * 2**20 + done.view(np.int64)), np.bincount(cohort)
    own = cohort[claim] * 2**20 + day.view(np.int64)
    place = (np.searchsorted(keys, own) + np.searchsorted(keys, own, side="right")) / 2
    return (place - (sizes.cumsum() - sizes)[cohort[claim]]) / (sizes[cohort[claim]] + 1e-6)


def _doubt(waits: Ints, paid: Floats, segment: Ints, period: Ints, cell: Ints) -> Floats:
    """From the waits since each claim's last payment, where it has one, and the share of fees."""
    shape = (segment.max(initial=0) + 1, period.max(initial=0) + 1)
    at = np.ravel_multi_index((segment, period), shape)
    typical = ratio(np.bincount(at, np.sqrt(paid)), np.bincount(at))[at] ** 2
    fees, later = np.where(paid < _FEE * typical, _FEE_WEIGHT, 0.0), waits > 0
    by_waits = _unusual(np.log(waits[later]), cell[later], at[later], shape)
    return (by_waits**2 + _unusual(fees, cell, at, shape) ** 2)[segment, period]


def _unusual(values: Floats, cell: Ints, at: Ints, shape: tuple[int, int]) -> Floats:
    """How far beyond the usual the values lie from their median period's, (segments, periods)."""
    values = values - ratio(np.bincount(cell, values), np.bincount(cell))[cell]
    count, sums, squares = (
        np.bincount(at, values**power, shape[0] * shape[1]).reshape(shape) for power in range(3)
    )
    means = np.ma.masked_where(count == 0, ratio(sums, count))
    apart = np.abs(means - np.ma.median(means, axis=1, keepdims=True)).filled(0)
    error = np.sqrt(ratio(ratio(squares.sum(axis=1), count.sum(axis=1))[:, None], count))
    return np.maximum(apart - _USUAL - 3 * error, 0.0)


def _regressed(
    logs: Floats, earlier: Floats, group: Ints, kind: Ints, cell: Ints
) -> tuple[Floats, Floats, Floats]:
    """The slopes, errors and precisions. A cell has a level, and a kind a slope and a variance."""

    def total(values: Floats, by: Ints = kind) -> Floats:
        return np.bincount(by, values)[by].astype(float)

    size = np.bincount(cell)[cell]
    x, y = (each - total(each, cell) / size for each in (earlier, logs))
    slope = (total(x * y) / (total(x**2) + _PRIOR_PAYMENTS)).clip(0, 1)
    # Much less than was foretold says little. So scaled, the mean still rises as log prices do.
    errors = np.logaddexp(y - slope * x, np.log(_TRIFLE))
    errors /= total(1 - _TRIFLE * np.exp(-errors)) / np.bincount(kind)[kind]
    errors -= total(errors, cell) / size
    # A payment draws its cell's level towards itself, which hides that share of its error.
    free = 1 - 1 / size
    usual = ratio(total(errors**2, group), total(free, group))
    variance = (total(errors**2) + _PRIOR_PAYMENTS * usual) / (total(free) + _PRIOR_PAYMENTS)
    return slope, errors, free / np.maximum(variance, 0.01)
