"""`large_claims`: whether a few open claims stand out from the tail of the others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import gammainc, ndtr, ndtri

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.evaluation.diagnostics.evidence import Evidence
from reserving_lib.evaluation.diagnostics.revisions import stated_reserves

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
        few, score = _outliers(reserve[rows])
        share = reserve[rows[:few]].sum() / reserve[rows].sum()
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
        yield Evidence(segment, "large_claims", score, since, share, words, _TRIES, matters=matters)


def _outliers(descending: Floats) -> tuple[int, float]:
    """How many of the largest amounts are least likely under a lognormal tail, and their score.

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
    return int(chance.argmin()) + 1, float(-ndtri(chance.min()))
