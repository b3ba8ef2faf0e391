"""`reporting_speed` and `volume`, which must share out one fact: more or fewer reports."""

from dataclasses import replace

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.evaluation.diagnostics.cells import a_step_earlier, ratio
from reserving_lib.evaluation.diagnostics.delays import (
    DELAYS,
    Reports,
    backlog_gain,
    share_reported,
    speed_change,
)
from reserving_lib.evaluation.diagnostics.evidence import Evidence, describe, strongest
from reserving_lib.evaluation.diagnostics.scan import (
    CLEAR,
    Changes,
    Counts,
    Found,
    Means,
    needing,
    scan,
)
from reserving_lib.evaluation.diagnostics.steps import Steps

LEAST_CLAIMS = 30
_BACKLOG_MONTHS = 12  # a longer shortfall is taken to be fewer claims
_DECISIVE = 6.0  # in deviance: odds of 20 to 1
_SUGGESTIVE = 2.0
_COUNT_WANDER, _EXPOSURE_WANDER = 0.04, 0.05


def count_evidence(
    cumulative: Floats, exposure: Floats | None, earned: list[Evidence], steps: Steps
) -> list[Evidence]:
    """The evidence on reporting and on volume, where `earned` is that of exposure or premium.

    `cumulative` is (segments, calendar steps, `DELAYS`) and `exposure` (segments, accident steps),
    both NaN where unknown.
    """
    before = a_step_earlier(cumulative)
    known = np.isfinite(cumulative - before)
    new = np.where(known, cumulative - before, 0.0).clip(0)
    reports = Reports(new, np.where(known, before, 0.0).clip(0), steps)
    speed = speed_change(reports)
    pattern = reports.pattern(np.where(np.abs(speed.statistic) >= CLEAR, speed.start, steps.count))

    delay = np.minimum(steps.count - 1 - steps.index, DELAYS - 1)
    latest = cumulative[:, steps.index + delay, delay]
    to_date = np.nan_to_num(latest).clip(0)
    begun = np.cumsum(to_date, axis=1) > 0
    cover, exposed = _cover(exposure, to_date)
    cover *= begun
    enough = (to_date.sum(axis=1) >= LEAST_CLAIMS) & (begun.sum(axis=1) >= 2 * steps.per_year)

    # By accident step. A change of speed, even a doubtful one, must not be read as one of volume.
    share, offset = pattern[:, delay], cover * np.isfinite(latest)
    volume = plain = needing(_level(to_date, offset * share, steps), enough)
    if moved := np.flatnonzero(np.abs(speed.statistic) >= _SUGGESTIVE).tolist():
        earlier = reports.pattern(speed.start)
        for s in moved:
            share[s] = share_reported(earlier[s], steps, speed.start[s], np.exp(speed.effect[s]))
        allowed = needing(_level(to_date, offset * share, steps), enough)
        volume = plain.where(np.abs(plain.statistic) < np.abs(allowed.statistic), allowed)

    # By reporting step.
    covered = cover[:, np.maximum(steps.index[:, None] - np.arange(DELAYS), 0)] * known
    due = (covered * np.diff(pattern, prepend=0.0)[:, None]).sum(axis=2)
    arrived = (new * (covered > 0)).sum(axis=2)
    flow = needing(_level(arrived, due, steps), enough)

    reporting = {each.segment: each for each in describe("reporting_speed", speed, steps)}
    held_up = np.zeros(len(cumulative), dtype=bool)
    # Premium moves with rates and so is no offset, but its fall does account for fewer reports.
    shrank = {e.segment for e in earned if e.statistic <= -CLEAR and not exposed[e.segment]}
    in_flow, in_volume = _shortfall(flow, steps), _shortfall(plain, steps)
    for s in np.flatnonzero(in_flow < 0).tolist():
        start = int(flow.start[s])
        seen, usual = arrived[s, start:].sum(), _usual_since(arrived[s], due[s], steps, start)
        support = backlog_gain(reports, s, start, max(seen / usual, 0.01)) if seen < usual else None
        score, of_speed = min(in_flow[s], in_volume[s]), float(speed.statistic[s])
        if support is None or (s in shrank and support < _DECISIVE):
            continue
        if _may_be_backlog(support, score, of_speed):
            held_up[s] = support >= _DECISIVE
            score = min(score, -abs(of_speed))
            reporting[s] = _backlog(s, score, steps, start, seen, usual, held_up[s])
    claims = [
        *describe("volume", needing(volume, exposed), steps, "Claim frequency"),
        *describe("volume", needing(volume, ~exposed), steps, "The number of claims"),
    ]
    # A season in the delays bends the latest accident steps, but not the reporting steps.
    agreed = flow.statistic * np.sign(volume.statistic) >= _SUGGESTIVE
    matters = ~held_up & (agreed | ~steps.is_recent(volume.start, _BACKLOG_MONTHS))
    claims = [replace(each, matters=bool(matters[each.segment])) for each in claims]
    return [*reporting.values(), *strongest(claims, earned)]


def earned_evidence(earned: Floats | None, subject: str, steps: Steps) -> list[Evidence]:
    """The evidence on volume in exposure or premium, (segments, steps) with NaN where unknown."""
    if earned is None:
        return []
    amount = np.nan_to_num(earned).clip(0)
    known = np.isfinite(earned) & (np.cumsum(amount, axis=1) > 0)
    typical = ratio(amount.sum(axis=1), (amount > 0).sum(axis=1))[:, None]
    logs = np.log(np.maximum(ratio(amount, typical), 1e-3))
    changes = {"level": Changes.of_level(steps, _EXPOSURE_WANDER)}
    found = scan(Means(logs, known / 0.02**2), steps.usual(trend=True), changes, steps)["level"]
    found = needing(found, known.sum(axis=1) >= 2 * steps.per_year)
    return list(describe("volume", found, steps, subject))


def _cover(exposure: Floats | None, claims: Floats) -> tuple[Floats, Bools]:
    """Exposure in the segments where it accounts for the claims, else 1; and which those are."""
    if exposure is None:
        return np.ones_like(claims), np.zeros(len(claims), dtype=bool)
    covered = exposure > 0
    outside = (claims * ~covered)[:, claims.shape[1] // 2 :].sum(axis=1)
    usable = np.isfinite(exposure[:, -1]) & covered.any(axis=1)
    usable &= outside <= 0.005 * claims.sum(axis=1)
    return np.where(usable[:, None], np.where(covered, exposure, 0.0), 1.0), usable


def _level(counts: Floats, offset: Floats, steps: Steps) -> Found:
    changes = {"level": Changes.of_level(steps, _COUNT_WANDER)}
    return scan(Counts(counts, offset), steps.usual(trend=True), changes, steps)["level"]


def _shortfall(found: Found, steps: Steps) -> Floats:
    """The statistic where it suggests a recent fall, else 0."""
    recent = steps.is_recent(found.start, _BACKLOG_MONTHS)
    return np.where(recent & (found.statistic <= -_SUGGESTIVE), found.statistic, 0.0)


def _may_be_backlog(support: float, shortfall: float, speed: float) -> bool:
    """Whether neither fewer claims nor a new speed explains a shortfall better.

    `support` is what a backlog gains in deviance within the cohorts, which is where a new speed
    gains its statistic squared. A backlog thins the late reports, and so can pass for a faster
    speed; but that would not bring fewer reports, so the shortfall counts against it.
    """
    if support <= -_DECISIVE:
        return False
    if abs(speed) < CLEAR:
        return abs(shortfall) > abs(speed)
    return support + (shortfall**2 if speed > 0 else 0.0) > speed**2


def _usual_since(arrived: Floats, due: Floats, steps: Steps, start: int) -> float:
    """The reports that the earlier trend and season would have brought from `start` on."""
    later = steps.index >= start
    # Steps of next to no weight leave the fit alone, but still get their fitted values.
    faint = np.where(later, 1e-9, 1.0)
    fit = Counts((arrived * faint)[None], (due * faint)[None]).fit(steps.usual(trend=True)[None])
    return float((fit.fitted[0] / faint)[later].sum())


def _backlog(
    segment: int, score: float, steps: Steps, start: int, seen: float, usual: float, sure: bool
) -> Evidence:
    since, size, unseen = steps.first_day(start), seen / usual - 1, usual - seen
    words = f"Reports have been about {-size:.0%} fewer than expected since {since:%B %Y}"
    if sure:
        words += f", of older accidents too. This looks like a backlog of {unseen:,.0f} claims."
    else:
        words += (
            ". The data cannot tell a backlog from fewer claims; "
            f"if it is a backlog, about {unseen:,.0f} claims are missing."
        )
    return Evidence(
        segment, "reporting_speed", score, since, size, words, unseen=unseen, is_backlog=bool(sure)
    )
