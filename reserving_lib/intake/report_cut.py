"""Notices an extract that holds the reports from some day on, rather than the accidents."""

import math

import numpy as np

from reserving_lib.domain.arrays import Ints


def cut_by_report(accident: Ints, report: Ints) -> int | None:
    """The day of the cut, if it is beyond chance that so few accidents were reported before it.

    Only the first years of reports are weighed, so later data cannot change the answer.
    """
    first = np.sort(np.partition(report, min(len(report), 1000) - 1)[:1000])
    # A few reports may have slipped in before the cut. They come far more thinly than the rest.
    few = np.arange(1, min(max(4, len(first) // 30), (len(first) - 5) // 3))
    before, after = first[few] - first[0], first[2 * few + 5] - first[few]
    gap = first[few] - first[few - 1]
    sparse = few[(before > np.maximum(14, 5 * after)) & (gap * (few + 5) > 3 * after) & (gap > 0)]
    tried = [0, *sparse[np.argsort(first[sparse - 1] - first[sparse], kind="stable")[:5]]]
    surprise = [_surprise(accident, report, int(first[slipped]), slipped) for slipped in tried]
    return int(first[tried[int(np.argmax(surprise))]]) if max(surprise) > 12 else None


def _surprise(accident: Ints, report: Ints, cut: int, slipped: int) -> float:
    """Minus the log of the Poisson chance of no more than `slipped` reports before the cut."""
    early = (report >= cut) & (report <= cut + 730)
    delays = np.sort((report - accident)[early & (accident >= cut)])
    waits = cut - accident[early & (accident < cut)]
    if len(delays) == 0:
        return 0.0
    reported_sooner = np.minimum(np.searchsorted(delays, waits) / len(delays), 0.95)
    expected = float(-np.log1p(-reported_sooner).sum())
    if expected <= 2 * slipped:
        return 0.0
    terms = [k * math.log(expected) - math.lgamma(k + 1) for k in range(slipped + 1)]
    return expected - float(np.logaddexp.reduce(terms))
