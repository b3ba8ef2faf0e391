"""Turns a snapshot of triangles into what each test reads."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from reserving_lib.diagnostics.cells import a_step_earlier
from reserving_lib.diagnostics.counts import count_evidence, earned_evidence
from reserving_lib.diagnostics.delays import DELAYS
from reserving_lib.diagnostics.diagonals import paid_and_incurred_scan, paid_scan
from reserving_lib.diagnostics.evidence import Evidence, describe
from reserving_lib.diagnostics.settlement import settlement_evidence
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.triangle import Triangle

# A triangle has few diagonals, so its dates differ more, but there are fewer to try.
_DATES_TRIED = 3.0


def triangle_evidence(snapshot: Snapshot) -> Iterator[Evidence]:
    """Steps are as long as an origin, so that the cells of one age are alike."""
    steps = Steps.ending(
        snapshot.evaluation_date, snapshot.origin_periods.months, len(snapshot.origins)
    )
    if len(steps.starts()) == 0:
        return
    cells = {name: _by_calendar(snapshot.triangle(name), steps) for name in snapshot.measures}
    yield from _counts_and_volume(snapshot, cells.get("reported_count"), steps)

    counted = []
    if "reported_count" in cells and "closed_count" in cells:
        closed = cells["closed_count"] - a_step_earlier(cells["closed_count"])
        still_open = cells["reported_count"] - cells["closed_count"]
        known = (closed >= 0) & (still_open >= 0)
        counted = settlement_evidence(
            np.where(known, closed, 0.0), np.where(known, still_open, 0.0), steps
        )
        yield from counted
    if "paid" not in cells:
        return
    if "incurred" in cells:
        scans = paid_and_incurred_scan(cells["paid"], cells["incurred"], steps)
    else:
        scans = paid_scan(cells["paid"], steps)
    # Closings show the speed of settlement better than money does.
    done = {(each.test, each.segment) for each in counted}
    for test, found in scans.items():
        evidence = describe(test, found, steps, tries=_DATES_TRIED)
        yield from (each for each in evidence if (test, each.segment) not in done)


def _by_calendar(triangle: Triangle, steps: Steps) -> Floats:
    """Cumulative amounts, (segments, steps, ages in steps), on every diagonal that ends a step."""
    origins, back = len(triangle.origins), steps.count - 1 - steps.index[:, None]
    origin = origins - 1 - back - np.arange(min(origins, DELAYS))
    development = triangle.ages[origin.clip(0)] - triangle.stride * back
    return np.where(origin >= 0, triangle.cumulative[:, origin.clip(0), development], np.nan)


def _counts_and_volume(snapshot: Snapshot, reported: Floats | None, steps: Steps) -> list[Evidence]:
    earned, subject = snapshot.earned("exposure"), "Exposure"
    if earned is None:
        earned, subject = snapshot.earned("premium"), "Earned premium"
    if earned is not None:
        earned = earned[:, -steps.count :].copy()
        earned[:, -1] /= snapshot.earned_share
        # Nothing earned in an origin that has claims is a figure that was not given.
        for name in snapshot.measures if (earned <= 0).any() else ():
            earned[(earned <= 0) & (snapshot.to_date(name)[:, -steps.count :] > 0)] = np.nan
    unearned_months = round(steps.months * (1 - snapshot.earned_share))
    volume = earned_evidence(earned, subject, replace(steps, end=steps.end + unearned_months))
    if reported is None:
        return volume
    padded = np.full((*reported.shape[:2], DELAYS), np.nan)
    padded[..., : reported.shape[2]] = reported
    padded[:, steps.index[:, None] < np.arange(DELAYS)] = np.nan
    return count_evidence(padded, earned if subject == "Exposure" else None, volume, steps)
