"""Which segments are fitted together."""

import numpy as np

from reserving_lib.domain.arrays import Ints
from reserving_lib.models.parts.counts import Reports

THIN = 1000  # claims
_FEW = 8  # thin segments, which are still fitted apart
_MOST = 24  # in a pool


def pools(reports: Reports) -> list[Ints]:
    """Each segment alone, but many thin ones in pools of like delays.

    A hundred claims cannot show a calendar of their own. In a pool each keeps its own speed.
    """
    segment = reports.segment[reports.profile]
    claims = np.bincount(segment, reports.count)
    thin = np.flatnonzero((claims > 0) & (claims < THIN))
    if len(thin) <= _FEW:
        return list(np.flatnonzero(claims)[:, None])
    slowness = np.bincount(segment, reports.count * np.log1p(reports.delay))[thin] / claims[thin]
    ranked = thin[np.argsort(slowness, kind="stable")]
    count = max(-(-len(thin) // _MOST), int(claims[thin].sum() // (4 * THIN)))
    return [*np.flatnonzero(claims >= THIN)[:, None], *np.array_split(ranked, count)]
