"""Delay bins within which the daily hazard is about constant (Crevecoeur 2020, section 2.8.1)."""

import numpy as np
from scipy.special import xlogy

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.kernels.time_change import FIRST_WEEK

_SINGLE_DAYS = 400  # far enough to find a deadline at one year
_KEPT = (14, 28, 56, 112, 224)


def find_bins(delay: Ints, count: Floats, most: int) -> Ints:
    """The first delay of each bin. The first week's days stand alone.

    Neighbours are merged, the most alike first, while the loss of likelihood is within the BIC's
    penalty or there are more than `most` bins. A few edges are kept in preference, so that a small
    portfolio can still show a hazard that falls.
    """
    events = np.bincount(delay, count, FIRST_WEEK + 1).astype(float)
    at_risk = np.cumsum(events[::-1])[::-1]
    wider = _SINGLE_DAYS * 1.05 ** np.arange(200)
    starts = np.unique(np.append(np.arange(FIRST_WEEK, _SINGLE_DAYS), wider.astype(np.int64)))
    starts = starts[starts < len(events)]
    n, exposure = np.add.reduceat(events, starts), np.add.reduceat(at_risk, starts) + 1e-9
    penalty = np.log(count.sum() + 1)

    def fit(reports: Floats, days: Floats) -> Floats:
        return xlogy(reports, reports / days)

    kept = 2 * penalty * np.isin(starts, _KEPT)
    while len(starts) > 1:
        alone = fit(n, exposure)
        loss = alone[:-1] + alone[1:] - fit(n[:-1] + n[1:], exposure[:-1] + exposure[1:])
        loss += kept[1:]
        # The last few claims always seem to be reported quickly, since none is left after them.
        loss[n[::-1].cumsum()[-2::-1] < 10] = 0.0
        at = int(loss.argmin())
        if loss[at] > penalty and len(starts) + FIRST_WEEK <= most:
            break
        n[at], exposure[at] = n[at] + n[at + 1], exposure[at] + exposure[at + 1]
        others = starts != starts[at + 1]
        starts, n, exposure, kept = starts[others], n[others], exposure[others], kept[others]
    return np.append(np.arange(FIRST_WEEK), starts)
