"""`reporting_speed` and `volume`, which must share out one fact: more or fewer reports."""

from dataclasses import replace
from datetime import date

import numpy as np

from reserving_lib.diagnostics.cells import a_step_earlier
from reserving_lib.diagnostics.delays import (
    DELAYS,
    Reports,
    backlog_gain,
    share_reported,
    speed_change,
)
from reserving_lib.diagnostics.evidence import Evidence, dated, describe, strongest
from reserving_lib.diagnostics.scan import (
    Changes,
    Counts,
    Found,
    Means,
    credence,
    enough_claims,
    needing,
    scan,
)
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Bools, Floats, ramp, ratio
from reserving_lib.domain.constants import constants

_BACKLOG_MONTHS = 12  # a longer shortfall is taken to be fewer claims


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
    changed = speed.timing.cumsum(axis=1)
    pattern = reports.pattern(1 - speed.credence[:, None] * changed)

    delay = np.minimum(steps.count - 1 - steps.index, DELAYS - 1)
    latest = cumulative[:, steps.index + delay, delay]
    to_date = np.nan_to_num(latest).clip(0)
    begun = np.cumsum(to_date, axis=1) > 0
    cover, exposed = _cover(exposure, to_date)
    cover *= begun
    enough = enough_claims(to_date.sum(axis=1)) * (begun.sum(axis=1) >= 2 * steps.per_year)

    # By accident step. A change of speed, even a doubtful one, must not be read as one of volume.
    share, offset = pattern[:, delay], cover * np.isfinite(latest)
    plain, earlier = (
        needing(_level(to_date, offset * share, steps), enough),
        reports.pattern(1 - changed),
    )
    moved = ramp(np.abs(speed.statistic), 1.5, 2.5)
    for s in np.flatnonzero(moved).tolist():
        share[s] += moved[s] * (
            share_reported(earlier[s], steps, speed.timing[s], np.exp(speed.effect[s])) - share[s]
        )
    volume = needing(_level(to_date, offset * share, steps), enough) if moved.any() else plain
    volume = needing(
        volume, ratio(np.abs(plain.statistic), np.abs(volume.statistic), 1).clip(max=1)
    )

    # By reporting step.
    covered = cover[:, np.maximum(steps.index[:, None] - np.arange(DELAYS), 0)] * known
    due = (covered * np.diff(pattern, prepend=0.0)[:, None]).sum(axis=2)
    arrived = (new * (covered > 0)).sum(axis=2)
    flow = needing(_level(arrived, due, steps), enough)

    reporting = {each.segment: each for each in describe("reporting_speed", speed, steps)}
    # Premium moves with rates and so is no offset, but its fall does account for fewer reports.
    shrank = {e.segment: credence(min(e.statistic, 0)) for e in earned if not exposed[e.segment]}
    lately = steps.is_recent(steps.index, _BACKLOG_MONTHS)
    in_flow, in_volume = (each.statistic * (each.timing @ lately) for each in (flow, plain))
    shortfall, held_up = np.minimum(in_flow, in_volume) * ramp(-in_flow, 1, 2), np.zeros(len(new))
    for s in np.flatnonzero(credence(shortfall)).tolist():
        timing, kept = (
            flow.timing[s] * lately / (flow.timing[s] @ lately),
            max(np.exp(flow.effect[s]), 0.01),
        )
        lead = sum(
            p * backlog_gain(reports, s, at, kept) for at, p in enumerate(timing) if p > 1e-4
        )
        may, held_up[s] = _is_backlog(lead, shortfall[s], speed.statistic[s], shrank.get(s, 0.0))
        usual = _usual(arrived[s], due[s], steps, timing.cumsum())
        missing = max((usual - arrived[s]) @ timing.cumsum(), 0.0)
        own = reporting.get(s) or Evidence(s, "reporting_speed", 0.0, None, 0.0, "")
        if may > 0 and missing > 0:
            start, size = int(timing.argmax()), -missing / (usual @ timing.cumsum())
            found = _backlog(
                own, shortfall[s], steps.first_day(start), size, missing, held_up[s] > 0.5
            )
            sure, years = credence(shortfall[s]), (steps.count - steps.index) / steps.per_year
            effects = (
                *own.scaled(1 - may),
                *dated(years, may * sure * timing * np.log1p(max(size, -0.9))),
            )
            shown = found if may > 0.5 else own
            reporting[s] = replace(
                shown,
                effects=effects,
                at_stake=may * sure * missing,
                backlog=held_up[s] * sure * missing,
            )
    claims = [
        *describe("volume", needing(volume, exposed), steps, "Claim frequency"),
        *describe("volume", needing(volume, ~exposed), steps, "The number of claims"),
    ]
    # A season in the delays bends the latest accident steps, but not the reporting steps.
    agreed = ramp(flow.statistic * np.sign(volume.statistic), 1.5, 2.5)
    stands = (1 - held_up) * (1 - (volume.timing @ lately) * (1 - agreed))
    claims = [
        replace(e, matters=bool(stands[e.segment] > 0.5), effects=e.scaled(stands[e.segment]))
        for e in claims
    ]
    return [*reporting.values(), *strongest(claims, earned)]


def earned_evidence(earned: Floats | None, subject: str, steps: Steps) -> list[Evidence]:
    """The evidence on volume in exposure or premium, (segments, steps) with NaN where unknown."""
    if earned is None:
        return []
    amount = np.nan_to_num(earned).clip(0)
    known = np.isfinite(earned) & (np.cumsum(amount, axis=1) > 0)
    typical = ratio(amount.sum(axis=1), (amount > 0).sum(axis=1))[:, None]
    logs = np.log(np.maximum(ratio(amount, typical), 1e-3))
    changes = {"level": Changes.of_level(steps)}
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
    changes = {"level": Changes.of_level(steps)}
    return scan(Counts(counts, offset), steps.usual(trend=True), changes, steps)["level"]


def _is_backlog(lead: float, shortfall: float, speed: float, shrank: float) -> tuple[float, float]:
    """How far a shortfall of reports may be a backlog, and how far it is one, each from 0 to 1.

    `lead` is what a backlog gains in deviance within the cohorts, which is where a new speed gains
    its statistic squared. A backlog thins the late reports, and so can pass for a faster speed; but
    that would not bring fewer reports, so the shortfall counts against it.
    """
    decisive = constants().backlog_evidence
    against_speed = (lead + shortfall**2 * (speed > 0) - speed**2) / decisive
    no_speed = 1 - ramp(abs(speed), 2, 4) * (1 - ramp(against_speed, -1, 1))
    sure = no_speed * ramp(lead, 0, 1.5 * decisive)
    return max(no_speed * ramp(lead, -1.5 * decisive, -decisive / 2) * (1 - shrank), sure), sure


def _usual(arrived: Floats, due: Floats, steps: Steps, changed: Floats) -> Floats:
    """The reports that the trend and season before the change would have brought."""
    # Steps of next to no weight leave the fit alone, but still get their fitted values.
    faint = np.maximum(1 - changed, 1e-9)
    fit = Counts((arrived * faint)[None], (due * faint)[None]).fit(steps.usual(trend=True)[None])
    return fit.fitted[0] / faint


def _backlog(
    own: Evidence, score: float, since: date, size: float, unseen: float, sure: bool
) -> Evidence:
    words = f"Reports have been about {-size:.0%} fewer than expected since {since:%B %Y}"
    if sure:
        words += f", of older accidents too. This looks like a backlog of {unseen:,.0f} claims."
    else:
        words += (
            ". The data cannot tell a backlog from fewer claims; "
            f"if it is a backlog, about {unseen:,.0f} claims are missing."
        )
    score = min(score, -abs(own.statistic))
    return Evidence(
        own.segment, own.test, score, since, size, words, unseen=unseen, is_backlog=bool(sure)
    )
