"""`proportional_hazards`: whether a feature acts alike on short and long reporting delays.

In reverse time a claim is at risk from the longest delay that could have been seen down to its
own. Under proportional hazards, two groups' cumulative hazards have one ratio over any delays.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from reserving_lib.diagnostics.cells import tally
from reserving_lib.diagnostics.evidence import Evidence, strongest
from reserving_lib.domain.arrays import Bools, Floats, Ints, ratio
from reserving_lib.domain.snapshot import Snapshot

_BINS = 40
_LEVELS = 4  # the commonest levels of a category are tested
_LEAST_REPORTS = 15  # of each group, at short and at long delays
_WANDER = 0.08  # the other features, which are left out, bend the ratio a little


def hazard_evidence(snapshot: Snapshot) -> list[Evidence]:
    groups = list(_groups(snapshot.features))
    if not groups:
        return []
    grid = snapshot.grid
    accident = grid.step(snapshot.claims["accident_date"])
    delay = grid.step(snapshot.claims["report_date"]) - accident
    longest = grid.last_complete(snapshot.evaluation_date) - accident
    # A bin holds the delays up to its edge. A claim counts in the bins that it could have filled.
    edges = np.unique(np.quantile(delay, np.linspace(0, 0.99, _BINS), method="lower"))
    own, beyond = np.searchsorted(edges, delay), np.searchsorted(edges, longest, side="right")
    seen = own < beyond
    shape = (len(snapshot.segments), 2, len(edges) + 1)
    sources = []
    for name, inside in groups:
        who = (snapshot.segment_index[seen], inside[seen].astype(np.int64))
        reports = tally(shape, *who, own[seen])
        at_risk = np.cumsum(reports - tally(shape, *who, beyond[seen]), axis=2)
        sources.append([_evidence(name, len(groups), *row) for row in _compare(reports, at_risk)])
    return strongest(*sources)


def _groups(features: pd.DataFrame) -> Iterator[tuple[str, Bools]]:
    for name, column in features.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes: Ints = column.cat.codes.to_numpy()
            counts = np.bincount(codes[codes >= 0])
            tested = _LEVELS if np.count_nonzero(counts) > 2 else np.count_nonzero(counts) - 1
            for code in np.argsort(-counts, kind="stable")[: max(tested, 0)]:
                yield f"{name} = {column.cat.categories[code]}", codes == code
        elif column.nunique() > 1:
            middle = min(column.median(), column[column < column.max()].max())
            yield f"{name} above {middle:g}", (column > middle).to_numpy()


def _compare(reports: Floats, at_risk: Floats) -> Iterator[tuple[int, float, float]]:
    """Each segment's log ratio of hazard ratios, long delays to short, and its score."""
    usable = (at_risk - reports >= 10).all(axis=1, keepdims=True)
    events, left = reports * usable, (at_risk - reports) * usable
    pooled = np.cumsum(events.min(axis=1, keepdims=True), axis=2)
    long = pooled - events.min(axis=1, keepdims=True) / 2 > pooled[..., -1:] / 2
    halves = np.stack([~long, long])
    hazard = (halves * np.log1p(ratio(events, left))).sum(axis=3)  # (halves, segments, groups)
    variance = (halves * ratio(events, left * at_risk)).sum(axis=3)
    enough = ((halves * events).sum(axis=3) >= _LEAST_REPORTS).all(axis=(0, 2))
    for segment in np.flatnonzero(enough).tolist():
        effect = np.diff(np.diff(np.log(hazard[:, segment]), axis=0)).item()
        spread = np.sqrt((variance[:, segment] / hazard[:, segment] ** 2).sum() + _WANDER**2)
        yield segment, effect, effect / spread


def _evidence(name: str, tries: int, segment: int, effect: float, score: float) -> Evidence:
    size = float(np.expm1(effect))
    words = (
        f"The effect of {name} on reporting varies with the delay: its hazard ratio is about "
        f"{abs(size):.0%} {'higher' if size > 0 else 'lower'} at long delays than at short ones. "
        "A proportional hazards model needs it as a stratum."
    )
    return Evidence(segment, "proportional_hazards", score, None, size, words, tries)
