"""A book's expected payments, without chance, and how far the chain ladder errs on them.

Axes are segments, classes of claims, origins and development periods. Triangles are square.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reserving_lib.domain.arrays import Bools, Floats, Ints, ratio
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.encoder import Encoder
from reserving_lib.learning.glm import fit_glm
from reserving_lib.learning.newton import Ridge
from reserving_lib.models.parts.open_claims import standing

_CLASSES = 3
_MOST_FITTED = 20_000  # claims
_CREDIBLE_CLAIMS = 50.0  # at which the figures of a period, an origin or a feature count half
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class SmoothBook:
    """Each claim's cell, as its group (segment and class) and origin, and its events' ages."""

    shape: tuple[int, int, int]  # segments, classes, origins
    first: int  # the first calendar period to learn from
    per_year: int
    cohort: Ints  # (claims,): the position in `shape`
    reported: Ints
    closed: Ints  # the number of origins for a claim that has never closed
    payer: Ints  # (payments,): a claim
    paid_at: Ints
    paid: Floats

    @classmethod
    def of(cls, snapshot: Snapshot) -> "SmoothBook":
        claims, rows, size = snapshot.claims, snapshot.payments, len(snapshot.origins)
        origin, payer = snapshot.period_of(claims["accident_date"]), rows["claim"].to_numpy()
        reported = (snapshot.period_of(claims["report_date"]) - origin).clip(0)
        paid_at = np.maximum(snapshot.period_of(rows["payment_date"]) - origin[payer], 0)
        last, settled = reported.copy(), claims["settlement_date"].notna().to_numpy()
        np.maximum.at(last, payer, paid_at)
        last[settled] = snapshot.period_of(claims["settlement_date"][settled]) - origin[settled]
        is_open = snapshot.is_open
        if snapshot.has_case_reserves and not snapshot.has_status:
            is_open = standing(snapshot) > 0
        closed = np.where(is_open, size, np.maximum(last, reported))
        # A claim that reopened counts at its first closure: of a recent one, no later one is known.
        is_released = (rows["case_reserve"] <= 0) & (snapshot.case_reserve_change < 0)
        closes = (rows["is_open"] == 0 if snapshot.has_status else is_released).to_numpy()
        np.minimum.at(closed, payer[closes], np.maximum(paid_at, reported[payer])[closes])
        paid = rows["paid"].to_numpy()
        kind = _classes(snapshot, origin, payer, paid_at, paid.clip(0))
        shape = (len(snapshot.segments), int(kind.max()) + 1, size)
        cohort = np.ravel_multi_index((snapshot.segment_index, kind, origin), shape)
        first = int(snapshot.period_of(snapshot.fit_payments_from))
        per_year = snapshot.periods.per_year
        return cls(shape, first, per_year, cohort, reported, closed, payer, paid_at, paid)

    def chain_ladder_errors(self, counts: Floats, prices: Floats, stated: Floats) -> Floats:
        """The true ultimate ÷ the chain ladder's − 1, (3, segments, origins): with the mix of
        claims as it was, then with their speed too, then with prices too.

        `counts` are the ultimate numbers of claims, and `prices` run from the first origin on.
        The chain ladder allows for the `stated` ones, (segments, 2 × origins − 1).
        """
        segments, classes, size = self.shape
        age = np.arange(size)
        calendar = age[:, None] + age
        prices = prices[calendar.clip(max=len(prices) - 1)]
        real = self.paid / prices[self.cohort[self.payer] % size, self.paid_at]
        events = [
            self._cells(self.cohort, self.reported, 1.0),
            self._cells(self.cohort, self.closed.clip(max=size - 1), self.closed < size),
            self._cells(self.cohort[self.payer], self.paid_at, real),
        ]
        step = max(_CELLS_AT_ONCE // (classes * size * size), 1)
        blocks = [slice(first, first + step) for first in range(0, segments, step)]

        def dense(cells: sparse.csr_array, block: slice) -> Floats:
            return cells[block].toarray().reshape(-1, classes, size, size)

        closures = np.concatenate(
            [self._closures(*(dense(e, b) for e in events[:2])) for b in blocks]
        )
        speeds = _speeds(closures, self.per_year)
        errors = []
        for block in blocks:
            reports, paid = dense(events[0], block), dense(events[2], block)
            claims = _by_class(reports, counts[block], self.per_year)
            is_seen = (calendar < size) & (calendar >= self.first)
            usual = ratio((paid * is_seen).sum(axis=2), claims @ is_seen).clip(0)
            mixed = claims[..., None] * usual[:, :, None]
            ages = speeds[block][:, calendar].cumsum(axis=2) + _head_start(reports, counts[block])
            timed = claims[..., None] * _paid_by(usual, ages)
            levels = stated[block][:, calendar]
            books = mixed.sum(1) * levels, timed.sum(1) * levels, timed.sum(1) * prices
            errors.append([_chain_ladder_error(each, is_seen, levels) for each in books])
        return np.concatenate(errors, axis=1)

    def _cells(self, cohort: Ints, age: Ints, amounts: Floats | Bools | float) -> sparse.csr_array:
        """A row for each segment."""
        segments, classes, size = self.shape
        where = np.divmod(cohort * size + age, classes * size * size)
        return sparse.csr_array(
            (amounts + np.zeros(len(age)), where), (segments, classes * size**2)
        )

    def _closures(self, reports: Floats, closures: Floats) -> Floats:
        """Actual and expected, given the open claims' classes and ages, (segments, 2, periods)."""
        size = reports.shape[-1]
        calendar = np.add.outer(np.arange(size), np.arange(size))
        is_seen = (calendar < size) & (calendar >= self.first)
        closures, exposed = (
            closures * is_seen,
            ((reports - closures).cumsum(3) + closures) * is_seen,
        )
        in_period = sparse.csr_array((calendar.ravel()[:, None] == np.arange(size)) * 1.0)
        actual = closures.sum(axis=1).reshape(len(reports), -1) @ in_period
        speed = np.ones(actual.shape)
        # Late ages are seen in late periods alone, so the two are fitted in turn.
        for _ in range(5):
            at_speed = exposed * speed[:, None, calendar.clip(max=size - 1)]
            rate = ratio(closures.sum(axis=2), at_speed.sum(axis=2))[:, :, None]
            expected = (exposed * rate).sum(axis=1).reshape(len(reports), -1) @ in_period
            speed = (actual + _CREDIBLE_CLAIMS) / (expected + _CREDIBLE_CLAIMS)
        return np.stack([actual, expected], axis=1)


def _classes(snapshot: Snapshot, origin: Ints, payer: Ints, age: Ints, paid: Floats) -> Ints:
    """From quick to slow, by when such features are paid within a segment and an origin."""
    count = len(origin)
    whole = np.bincount(payer, paid, count)
    rows = np.flatnonzero(whole > 0)
    rows = rows[:: len(rows) // _MOST_FITTED + 1]
    if snapshot.features.shape[1] == 0 or len(rows) < _CREDIBLE_CLAIMS:
        return np.zeros(count, dtype=np.int64)
    encoder = Encoder.fit(snapshot.features.iloc[rows], max_levels=30, min_count=10)
    design = encoder.matrix(snapshot.features.iloc[rows])
    columns = np.column_stack(
        [np.log1p(np.bincount(payer, paid * age, count) / whole.clip(1e-300))[rows], design]
    )
    for group in (snapshot.segment_index[rows], origin[rows]):
        members = sparse.csr_array((np.ones(len(rows)), (group, np.arange(len(rows)))))
        columns -= ratio(members @ columns, members.sum(axis=1)[:, None])[group]
    ridge = [Ridge(slice(None), _CREDIBLE_CLAIMS)]
    effects = fit_glm(columns[:, 1:], columns[:, 0], "gaussian", ridges=ridge).coefficients
    blocks = (
        snapshot.features.iloc[at : at + _MOST_FITTED] for at in range(0, count, _MOST_FITTED)
    )
    lateness = np.concatenate([encoder.matrix(block) @ effects for block in blocks])
    low, high = np.quantile(lateness[rows], [0.02, 0.98])
    cuts = np.linspace(low, high, _CLASSES + 1)[1:-1]
    return np.unique(np.searchsorted(cuts, lateness), return_inverse=True)[1]


def _speeds(closures: Floats, per_year: int) -> Floats:
    """Of settlement in each period, and in as many to come, (segments, 2 × periods).

    The book's is a random walk, as smooth as the data allow. A segment departs from it as far as
    its closures stray by more than chance. The last year's speed goes on.
    """
    actual, expected = closures[:, 0], closures[:, 1]
    steps, whole = np.tri(actual.shape[1]), expected.sum(axis=0)
    book = np.ones(len(steps))
    if np.count_nonzero(whole) > 1:
        rates, walk = ratio(actual.sum(axis=0), whole), [Ridge(slice(1, None))]
        book = np.exp(steps @ fit_glm(steps, rates, "poisson", whole, ridges=walk).coefficients)
    own = (actual + book) / (expected + 1)
    strays = ratio((actual - book * expected) ** 2, book * (expected + 1)).sum(axis=1)
    credibility = (1 - ratio(np.count_nonzero(expected, axis=1), strays, 1.0)).clip(0)
    past = book + credibility[:, None] * (own - book)
    return np.hstack([past, past[:, -per_year:].mean(axis=1, keepdims=True) + 0 * past])


def _by_class(reports: Floats, counts: Floats, per_year: int) -> Floats:
    """The ultimate number of claims, (segments, classes, origins). The unreported ones are shared
    out by each class's volume over the year before, and by how late it is reported."""
    age = np.arange(reports.shape[-1])
    known, factors = _developed(reports, age[:, None] + age < len(age))
    in_the_year = (age[:, None] <= age) & (age[:, None] > age - per_year)
    late = ((known * factors) @ in_the_year) * (1 - 1 / factors)
    shares = ratio(late, late.sum(axis=1, keepdims=True), 1 / reports.shape[1])
    return known + (counts - known.sum(axis=1))[:, None] * shares


def _head_start(reports: Floats, counts: Floats) -> Floats:
    """The periods by which an origin's claims were reported earlier than usual, up to each age."""
    size = reports.shape[-1]
    is_seen = np.add.outer(np.arange(size), np.arange(size)) < size
    known = reports.sum(axis=1).cumsum(axis=2) * is_seen
    usual = ratio(known.sum(axis=1), counts @ is_seen)[:, None]
    ahead = (known - counts[..., None] * usual) * is_seen / (counts[..., None] + _CREDIBLE_CLAIMS)
    return ahead.cumsum(axis=2) - ahead / 2


def _paid_by(usual: Floats, ages: Floats) -> Floats:
    """The increments of the `usual` ones, (segments, classes, ages), on other clocks: `ages` are
    how far each origin has come by the end of each period, (segments, origins, periods)."""
    ages = np.maximum.accumulate(ages, axis=2).clip(0, usual.shape[2] - 1e-9)[:, None]
    whole = ages.astype(np.int64)
    before, during = (
        np.take_along_axis(each[:, :, None], whole, axis=3)
        for each in (usual.cumsum(axis=2) - usual, usual)
    )
    return np.diff(before + (ages - whole) * during, axis=3, prepend=0)


def _developed(increments: Floats, is_seen: Bools) -> tuple[Floats, Floats]:
    """Of triangles on the last two axes: each origin's amount to date, and the chain ladder's
    factor from there to the edge."""
    cumulative, age = increments.cumsum(axis=-1), np.arange(increments.shape[-1])
    after = (cumulative[..., 1:] * is_seen[:, 1:]).sum(axis=-2)
    before = (cumulative[..., :-1] * is_seen[:, 1:]).sum(axis=-2)
    factors = np.insert(ratio(after, before, 1.0)[..., ::-1], 0, 1.0, axis=-1)
    return cumulative[..., age, age[::-1]], factors.cumprod(axis=-1)


def _chain_ladder_error(increments: Floats, is_seen: Bools, levels: Floats) -> Floats:
    """Of a chain ladder that develops amounts ÷ `levels`, and inflates its forecast again."""
    known, factors = _developed(increments / levels, is_seen)
    pattern = np.diff(ratio(1.0, factors[..., ::-1]), prepend=0.0)
    age = np.arange(increments.shape[-1])
    future = (known * factors)[..., None] * pattern[..., None, :] * levels
    cells = np.where(age[:, None] + age < len(age), increments, future)
    return ratio(increments.sum(axis=-1), cells.sum(axis=-1), 1.0) - 1
