"""`case_adequacy` and `calendar_trend`, from how each claim's estimate is revised.

Between two statements of a claim's reserve, with A the log adequacy and P the log price level,

    log((paid between + new reserve) ÷ old reserve) ≈ w·A(new) − A(old) + P(new) − P(old),

where w is the new reserve's share of the numerator. Stronger reserves give one wave of upward
revisions and then savings at settlement. Inflation gives upward revisions while it lasts, and no
savings. A new speed of settlement gives neither.
"""

from dataclasses import replace

import numpy as np

from reserving_lib.diagnostics.cells import tally
from reserving_lib.diagnostics.paths import adequacy_paths, price_paths
from reserving_lib.diagnostics.scan import Found, Means, enough_claims, needing, scan
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Floats, Ints, ratio
from reserving_lib.domain.snapshot import Snapshot

_LARGEST = 1.5  # log revisions are capped, so that a few claims cannot make a change
_RANK_BANDS = np.array([2, 3, 4, 6, 9, 14])  # first revisions differ from later ones


def stated_reserves(snapshot: Snapshot) -> Floats:
    """Each payment row's case reserve: nil on a closing row that states none, else NaN if none."""
    reserve = snapshot.payments["case_reserve"].to_numpy(dtype=float)
    return np.where(np.isnan(reserve) & (snapshot.payments["is_open"] == 0), 0.0, reserve)


def revision_scan(snapshot: Snapshot, steps: Steps) -> dict[str, Found]:
    """The best change of case adequacy and of inflation, under their tests' names."""
    segment, old, new, rank, revision, kept = _revisions(snapshot, steps)
    segments, closing = len(snapshot.segments), (kept == 0).astype(np.int64)
    band = (segment, closing, np.searchsorted(_RANK_BANDS, rank, side="right"))
    bands = (segments, 2, len(_RANK_BANDS) + 1)
    excess = revision - ratio(tally(bands, *band, weights=revision), tally(bands, *band))[band]

    # The series has a cell for each step's open claims, and one for its closing claims.
    shape, cell = (segments, 2, steps.count), (segment, closing, new)
    moves = tally((*shape, steps.count), *cell, old)
    count = moves.sum(axis=3)
    mean = ratio(tally(shape, *cell, weights=excess), count)
    squares = tally(shape[:2], segment, closing, weights=(excess - mean[cell]) ** 2)
    # A few revisions may agree by chance, so one of 30% is added to them.
    variance = (squares + 0.3**2) / (np.maximum(count - 1, 0).sum(axis=2) + 1)
    came_from = ratio(moves, count[..., None])
    share_kept = ratio(tally(shape, *cell, weights=kept), count)[..., None]

    def flat(columns: Floats) -> Floats:
        return columns.reshape(segments, 2 * steps.count, columns.shape[-1])

    adequacy, prices = adequacy_paths(steps), price_paths(steps)
    of_adequacy = share_kept * adequacy.columns[0] - came_from @ adequacy.columns[0]
    of_prices = prices.columns[0] - came_from @ prices.columns[0]
    kinds = {
        "case_adequacy": replace(adequacy, columns=flat(of_adequacy)),
        "calendar_trend": replace(prices, columns=flat(of_prices)),
    }
    usual = np.column_stack([np.tile(steps.usual(), (2, 1)), np.repeat([0, 1], steps.count)])
    series = Means(*(each.reshape(segments, -1) for each in (mean, count / variance[..., None])))
    enough = enough_claims(count.sum(axis=(1, 2)) / 2)
    return {
        test: needing(found, enough) for test, found in scan(series, usual, kinds, steps).items()
    }


def _revisions(snapshot: Snapshot, steps: Steps) -> tuple[Ints, Ints, Ints, Ints, Floats, Floats]:
    """A row per revision: segment, old and new step, rank in its claim, log ratio, and w.

    A claim that closes without a payment says nothing about the level, and is left out. One
    that stays open with its reserve struck out is the largest fall.
    """
    payments, reserve = snapshot.payments, stated_reserves(snapshot)
    rows = np.flatnonzero(np.isfinite(reserve))
    claim, reserve = payments["claim"].to_numpy()[rows], reserve[rows]
    step = steps.of(payments["payment_date"])[rows]
    worth = np.diff(np.cumsum(payments["paid"].to_numpy(dtype=float))[rows]).round(2) + reserve[1:]
    position = np.arange(len(rows))
    rank = position - np.maximum.accumulate(position * (np.diff(claim, prepend=-1) != 0))
    struck_out = (worth == 0) & (payments["is_open"].to_numpy()[rows[1:]] == 1)
    usable = (rank[1:] > 0) & (reserve[:-1] > 0) & (reserve[1:] >= 0) & ((worth > 0) | struck_out)
    old = np.flatnonzero(usable & (step[1:] >= 0) & (step[1:] < steps.count))
    return (
        snapshot.segment_index[claim[old]],
        np.maximum(step[old], 0),
        step[old + 1],
        rank[old + 1],
        np.log((worth[old] / reserve[old]).clip(np.exp(-_LARGEST), np.exp(_LARGEST))),
        np.minimum(ratio(reserve[old + 1], worth[old]) + struck_out[old], 1.0),
    )
