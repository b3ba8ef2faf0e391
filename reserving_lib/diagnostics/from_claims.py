"""Turns a snapshot of claims into what each test reads."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Literal

import numpy as np

from reserving_lib.diagnostics.cells import tally
from reserving_lib.diagnostics.costs import cost_scan
from reserving_lib.diagnostics.counts import count_evidence, earned_evidence
from reserving_lib.diagnostics.delays import DELAYS
from reserving_lib.diagnostics.evidence import Evidence, describe, strongest
from reserving_lib.diagnostics.hazards import hazard_evidence
from reserving_lib.diagnostics.large_claims import large_claim_evidence
from reserving_lib.diagnostics.revisions import revision_scan
from reserving_lib.diagnostics.settlement import settlement_evidence
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Days, Floats, Ints
from reserving_lib.domain.periods import MONTHS, as_days, resolution_of
from reserving_lib.domain.sampling import sample_weights
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.factors.payment_errors import first_closings

_MOST_REVISED = 500_000  # claims whose money is read: more would add nothing but memory
_AGE_BANDS = np.array([0, 3, 6, 9, 12, 18, 24, 36, 48, 72])  # months from the report


def claim_evidence(snapshot: Snapshot) -> Iterator[Evidence]:
    """Counts go by month and money by quarter, at any grain, unless the dates are coarser."""
    if snapshot.claims.empty:
        return
    months = MONTHS.get(snapshot.grid.resolution, 1)
    steps = Steps.between(snapshot.start, snapshot.evaluation_date, months)
    if len(steps.starts()):
        yield from _counts(snapshot, steps)
    closed_on = first_closings(snapshot)
    for dates in (snapshot.payments["payment_date"], closed_on):
        months = max(months, 3, MONTHS.get(resolution_of(dates), 1))
    start = snapshot.start
    if snapshot.first_valuation is not None:
        months = max(months, snapshot.periods.months)
        start = max(start, snapshot.first_valuation + timedelta(days=1))
    steps = Steps.between(start, snapshot.evaluation_date, months)
    if len(steps.starts()):
        yield from _development(snapshot, closed_on, steps)
    if snapshot.has_case_reserves:
        yield from large_claim_evidence(snapshot)
    yield from hazard_evidence(snapshot)


def _counts(snapshot: Snapshot, steps: Steps) -> list[Evidence]:
    accident, report = (steps.of(snapshot.claims[f"{of}_date"]) for of in ("accident", "report"))
    delay = np.maximum(report - accident, 0)
    used = (accident >= 0) & (report < steps.count) & (delay < DELAYS)
    shape = (len(snapshot.segments), steps.count, DELAYS)
    by_accident = tally(shape, snapshot.segment_index[used], accident[used], delay[used])
    cohort = steps.index[:, None] - np.arange(DELAYS)
    cumulative = by_accident.cumsum(axis=2)[:, cohort.clip(0), np.arange(DELAYS)]
    cumulative[:, cohort < 0] = np.nan
    exposure = _earned(snapshot, "exposure", steps)
    if exposure is None:
        earned = earned_evidence(_earned(snapshot, "premium", steps), "Earned premium", steps)
    else:
        earned = earned_evidence(exposure, "Exposure", steps)
    return count_evidence(cumulative, exposure, earned, steps)


def _earned(
    snapshot: Snapshot, what: Literal["exposure", "premium"], steps: Steps
) -> Floats | None:
    """By step. It is unknown, not nil, after the last period of an exposure table."""
    daily = snapshot.earned_by_day(what)
    if daily is None:
        return None
    days = as_days(snapshot.start) + np.arange(daily.shape[1])
    if not snapshot.policies[what].notna().any():
        stated = snapshot.exposure.loc[snapshot.exposure[what].notna(), "end_date"]
        daily = np.where(days > as_days(stated).max(), np.nan, daily)
    edges = np.searchsorted(steps.of(days), np.arange(steps.count + 1))
    return np.add.reduceat(daily[:, : edges[-1]], edges[:-1], axis=1)


def _development(snapshot: Snapshot, closed_on: Days, steps: Steps) -> Iterator[Evidence]:
    reported = steps.of(snapshot.claims["report_date"])
    if not np.isnat(closed_on).all():
        closed = np.maximum(_step_or_end(closed_on, steps), reported)
        closings, still_open = _closings(snapshot, reported, closed, steps)
        yield from settlement_evidence(closings, still_open, steps)
    prices, kept = [], sample_weights(snapshot.segment_index, _MOST_REVISED) > 0
    if snapshot.has_payments:
        prices.append(list(describe("calendar_trend", cost_scan(snapshot, steps, kept), steps)))
    if snapshot.has_case_reserves:
        found = revision_scan(snapshot if kept.all() else snapshot.select(kept), steps)
        yield from describe("case_adequacy", found["case_adequacy"], steps)
        prices.append(list(describe("calendar_trend", found["calendar_trend"], steps)))
    yield from strongest(*prices)


def _step_or_end(days: Days, steps: Steps) -> Ints:
    return steps.of(np.where(np.isnat(days), as_days(steps.first_day(steps.count)), days))


def _closings(snapshot: Snapshot, reported: Ints, closed: Ints, steps: Steps) -> list[Floats]:
    """The claims closed in each step and open at its end, (segments, steps, age bands)."""
    firsts = np.unique(_AGE_BANDS // steps.months)
    shape = (len(snapshot.segments), steps.count + 1)
    segment, closings, still_open = snapshot.segment_index, [], []
    for first, stop in zip(firsts, [*firsts[1:], 10_000], strict=True):
        enters, leaves = reported + first, reported + stop
        inside = (closed >= enters) & (closed < leaves) & (closed >= 0)
        closings.append(tally(shape, segment[inside], closed[inside].clip(0, steps.count)))
        ends = np.clip(closed, enters, leaves).clip(0, steps.count)
        moves = tally(shape, segment, enters.clip(0, steps.count)) - tally(shape, segment, ends)
        still_open.append(moves.cumsum(axis=1))
    return [np.stack(cells, axis=2)[:, :-1] for cells in (closings, still_open)]
