"""`large_claims`: whether a few open claims stand out from the tail of the others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import gammainc, ndtr, ndtri

from reserving_lib.diagnostics.evidence import Evidence, dated
from reserving_lib.diagnostics.revisions import stated_reserves
from reserving_lib.diagnostics.scan import credence
from reserving_lib.domain.arrays import Floats, ramp
from reserving_lib.domain.snapshot import Snapshot

_FEW = 3
_TRIES = 0.5  # the test has one side, and the few largest give much the same answer
_LEAST_OPEN = 20
_LEAST_SHARE = 0.1  # of the segment's case reserves: a smaller one is not worth a flag


def large_claim_evidence(snapshot: Snapshot) -> Iterator[Evidence]:
    reserve = stated_reserves(snapshot)
    claim, days = (snapshot.payments[name].to_numpy() for name in ("claim", "payment_date"))
    stated = np.flatnonzero(np.isfinite(reserve))
    of_stated = claim[stated]
    latest = stated[np.append(of_stated[1:] != of_stated[:-1], True)[: len(stated)]]
    latest = latest[reserve[latest] > 0]
    latest = latest[np.argsort(-reserve[latest], kind="stable")]
    of_segment = snapshot.segment_index[claim[latest]]
    for segment in np.flatnonzero(np.bincount(of_segment) >= _LEAST_OPEN).tolist():
        rows = latest[of_segment == segment]
        scores, shares = (
            _outliers(reserve[rows]),
            reserve[rows[:_FEW]].cumsum() / reserve[rows].sum(),
        )
        few, score, share = scores.argmax() + 1, scores.max(), shares[scores.argmax()]
        # The test has one side and few tries, so it takes a lower statistic than the others.
        effect = (
            credence(scores.clip(0) + 1) * shares * ramp(shares, _LEAST_SHARE / 2, _LEAST_SHARE)
        )
        history = slice(np.searchsorted(claim, claim[rows[0]]), rows[0] + 1)
        grave = np.argmax(reserve[history] >= reserve[rows[0]] / 2)
        since = pd.Timestamp(days[history][grave]).date()
        who = "One open claim holds" if few == 1 else f"The {few} largest open claims hold"
        words = (
            f"{who} {share:.0%} of the case reserves. The largest stands at "
            f"{reserve[rows[0]]:,.0f}, and has been large since {since:%B %Y}. Review large "
            "claims one by one: the others' development says little about them."
        )
        matters = bool(score > 0 and share >= _LEAST_SHARE)
        yield Evidence(
            segment,
            "large_claims",
            score,
            since,
            share,
            words,
            _TRIES,
            matters=matters,
            effects=dated(np.zeros(1), effect.max(keepdims=True)),
        )


def _outliers(descending: Floats) -> Floats:
    """How unlikely the largest amount is under a lognormal tail, the two largest, and so on.

    The tail is a line through the upper half's normal quantile plot, without the largest few.
    """
    count, logs = len(descending), np.log(descending)
    upper = np.arange(_FEW, count // 2)
    quantile = -ndtri((upper + 0.625) / (count + 0.25))
    centred = quantile - quantile.mean()
    slope = max(centred @ logs[upper] / (centred @ centred), 0.1)
    top = quantile.mean() + (logs[:_FEW] - logs[upper].mean()) / slope
    # The line's own error grows with the distance from the points that fixed it.
    top /= np.sqrt(1 + 2 * (top - quantile.mean()) ** 2 / count / (1 + top**2 / 8))
    chance = gammainc(np.arange(1, _FEW + 1), count * ndtr(-top)).clip(1e-300, 1 - 1e-9)
    return -ndtri(chance)
