"""Says where a tail is needed and missing, or could not be fitted."""

import numpy as np

from reserving_lib.domain.assumptions import Tail
from reserving_lib.domain.notices import Notice, listed
from reserving_lib.domain.snapshot import ALL, Snapshot, TriangleMeasure
from reserving_lib.factors.plain import plain
from reserving_lib.tails.estimate import estimate_tail

_UNFINISHED = 1.005  # growth in the triangle's last year of development


def tail_notices(snapshot: Snapshot, measure: TriangleMeasure, stated: Tail | None) -> list[Notice]:
    setting = "tail" if measure == "paid" else "count_tail"
    if stated is None:
        return _missing_tail(snapshot, measure, setting)
    segments: dict[str, list[str]] = {}
    for at, name in enumerate(snapshot.segments):
        for note in estimate_tail(snapshot, measure, at, stated).notes:
            segments.setdefault(note, []).append(name)
    return [
        Notice(f"{setting}{f' of {listed(names)}' * (names != [ALL])}: {note}.", "tail_fit")
        for note, names in segments.items()
    ]


def _missing_tail(snapshot: Snapshot, measure: TriangleMeasure, setting: str) -> list[Notice]:
    unfinished = np.zeros(len(snapshot.segments), dtype=bool)
    has_incurred = measure == "paid" and snapshot.has_case_reserves
    incurred = snapshot.to_date("incurred") if has_incurred else None
    for at in range(len(unfinished)):
        each = plain(snapshot, measure, at)
        growth = each.factors[: each.edge][-snapshot.periods.per_year :].prod()
        unfinished[at] = each.latest.any() and (growth > _UNFINISHED or each.edge == 0)
        oldest = each.ages >= each.edge
        if incurred is not None:
            unfinished[at] |= incurred[at, oldest].sum() > 1.02 * each.latest[oldest].sum() > 0
        if measure == "paid" and {"reported_count", "closed_count"} <= set(snapshot.measures):
            reported, closed = (
                snapshot.triangle(m).latest[at, oldest].sum()
                for m in ("reported_count", "closed_count")
            )
            unfinished[at] |= closed < 0.98 * reported
    names = np.array(snapshot.segments)[unfinished]
    if not len(names):
        return []
    what = "Payments are" if setting == "tail" else "Reports are"
    where = "" if names[0] == ALL else f" in {listed(names)}"
    text = (
        f"{what} still developing at the triangle's edge{where}, and there is no tail, so the "
        f'ultimate is too low. Set {setting} under [valuation] to a factor or to "fitted".'
    )
    return [Notice(text, "missing_tail", measure=measure, count=len(names))]
