"""Whether reports come at a new speed, judged within each accident step.

Given a cohort's claims reported by the end of a step, the number that came in that step is
binomial, whatever the cohort's size. So volume and the accidents' season play no part here.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from reserving_lib.diagnostics.scan import Found, enough_claims, likelihood_shares, statistic
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Floats, ramp, ratio

_COMPARED = 18  # delays, in steps
DELAYS = 3 * _COMPARED + 2  # the pattern must reach as far as the fastest clock takes them
_MONTHS_AGO = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 18, 21, 24, 27, 30, 36, 42, 48)
_LOG_SPEEDS = np.linspace(-1.05, 1.05, 15)


@dataclass(frozen=True)
class Reports:
    """Arrays of shape (segments, calendar steps, delays), zero where the cell is unknown."""

    new: Floats
    before: Floats  # what the cell's cohort had reported a step earlier
    steps: Steps

    def pattern(self, used: Floats) -> Floats:
        """The share reported by each delay, from the steps as far as each is `used`."""
        return _pattern((used[:, None] @ self.new)[:, 0], (used[:, None] @ self.before)[:, 0])


def speed_change(reports: Reports) -> Found:
    """The date and speed of the clock that best explains the latest reports."""
    steps, segments = reports.steps, len(reports.new)
    ago = np.unique([months // steps.months for months in _MONTHS_AGO])
    starts = np.intersect1d(steps.count - ago, steps.starts())
    late = reports.new[..., 1:].sum(axis=2)
    gains, effects, possible = np.zeros((3, segments, steps.count))
    # What each start's pattern rests on: the sums over the steps before it.
    earlier = 1.0 * (steps.index < starts[:, None])
    sums = [earlier @ cells for cells in (reports.new, reports.before)]
    for at, first in enumerate(starts):
        past, since = late[:, :first].sum(axis=1), late[:, first:].sum(axis=1)
        possible[:, first] = enough_claims(1.5 * past)
        rows = np.flatnonzero(possible[:, first])
        new, before = (cells[rows, first:, :_COMPARED] for cells in (reports.new, reports.before))
        pattern = _pattern(*(each[rows, at] for each in sums))
        shares = _on_clock(pattern, np.exp(_LOG_SPEEDS), min(steps.count - first, _COMPARED + 1))
        effects[rows, first], height = _peak(_likelihood(shares, new, before, first))
        # The earlier pattern is itself an estimate.
        gains[rows, first] = 2 * height * past[rows] / (past + since)[rows]
    timing = likelihood_shares(gains, possible)
    effect, gain = ((timing * each).sum(axis=1) for each in (effects, gains))
    dispersion, freedom = _dispersion(reports, 1 - timing.cumsum(axis=1))
    support, start = possible.max(axis=1) * ramp(freedom, 1, 2), timing.argmax(axis=1)
    score = support * statistic(effect, gain, dispersion, freedom)
    return Found(support > 0, score, effect, start, start, timing, np.zeros((segments, 0)))


def backlog_gain(reports: Reports, segment: int, start: int, kept: float) -> float:
    """The fall in deviance if only the share `kept` of the reports has come in since `start`.

    It is negative where older accidents have gone on being reported as usual.
    """
    new, before = reports.new[[segment]], reports.before[[segment]]
    pattern = _pattern(new[:, :start].sum(axis=1), before[:, :start].sum(axis=1))[0]
    elapsed, delay = np.ogrid[: min(reports.steps.count - start, _COMPARED + 1) + 1, :_COMPARED]
    already = np.where(delay >= elapsed, pattern[delay - elapsed], 0.0)
    shares = already + np.array([1.0, kept])[:, None, None] * (pattern[delay] - already)
    usual, held = _likelihood(shares[None], new[:, start:], before[:, start:], start)[0]
    earlier = Reports(new, before, reports.steps)
    dispersion = max(
        _dispersion(earlier, (reports.steps.index[None] < start).astype(float))[0][0], 1.0
    )
    return float(2 * (held - usual) / dispersion)


def share_reported(pattern: Floats, steps: Steps, timing: Floats, speed: float) -> Floats:
    """By accident step, for one segment whose clock has run at `speed` since the change."""
    age = steps.count - steps.index - 0.5
    return _at_age(pattern, age + (speed - 1) * timing @ np.minimum.outer(age + 0.5, age))


@cache
def _neighbours() -> Floats:
    delay = np.log(np.arange(1, DELAYS))
    return np.exp(-5 * np.abs(delay[:, None] - delay))


def _pattern(new: Floats, before: Floats) -> Floats:
    """The chain ladder's pattern, (segments, delays). Thin factors lean on their neighbours."""
    new, before, decay = new[:, 1:], before[:, 1:], np.arange(1.0, DELAYS) ** -2
    smooth = decay * (new @ _neighbours() + 1e-3) / ((before * decay) @ _neighbours() + 1e-3)
    growth = np.cumsum(np.log1p((new + 20) / (before + 20 / smooth)), axis=1)
    return np.exp(np.pad(growth, ((0, 0), (1, 0))) - growth[:, -1:])


def _at_age(pattern: Floats, age: Floats) -> Floats:
    """Interpolates. A cohort is half a step old at delay 0; before that its odds go with age."""
    position = np.clip(age - 0.5, 0, DELAYS - 1.001)
    below = position.astype(np.int64)
    share = pattern[..., below] + np.diff(pattern)[..., below] * (position - below)
    young = np.minimum(2 * age, 1.0)
    return share * young / (1 - share * (1 - young))


def _on_clock(pattern: Floats, speeds: Floats, elapsed: int) -> Floats:
    """Shares reported, (segments, speeds, 0 to `elapsed` steps since the change, delays)."""
    age = np.arange(_COMPARED) + 0.5
    changed = np.minimum(np.arange(elapsed + 1)[:, None], age)
    return _at_age(pattern, age + (speeds[:, None, None] - 1) * changed)


def _likelihood(shares: Floats, new: Floats, before: Floats, known: int) -> Floats:
    """Of the steps since a change, (segments, speeds), at delays below `known`.

    The last row of `shares` stands for all later steps, whose cohorts began after the change.
    """
    delays, rows = min(known, _COMPARED), np.arange(shares.shape[2] - 1)
    earlier = np.clip(shares[..., :-1, : delays - 1] / shares[..., 1:, 1:delays], 1e-9, 1 - 1e-9)
    new, before = (np.add.reduceat(cells[..., 1:delays], rows, axis=1) for cells in (new, before))
    terms = ((new, np.log1p(-earlier)), (before, np.log(earlier)))
    return np.add(*(np.einsum("sed,sved->sv", *each) for each in terms))


def _peak(likelihood: Floats) -> tuple[Floats, Floats]:
    """The best log speed, by a parabola between grid points, and its lead over no change."""
    top = likelihood.argmax(axis=1).clip(1, len(_LOG_SPEEDS) - 2)
    left, middle, right = np.take_along_axis(likelihood, top[:, None] + np.arange(-1, 2), 1).T
    slope, bend = (right - left) / 2, 2 * middle - left - right
    shift = np.where(bend > 0, ratio(slope, bend), np.sign(slope)).clip(-1, 1)
    height = middle + slope * shift - bend * shift**2 / 2 - likelihood[:, len(_LOG_SPEEDS) // 2]
    return _LOG_SPEEDS[top] + shift * (_LOG_SPEEDS[1] - _LOG_SPEEDS[0]), np.maximum(height, 0.0)


def _dispersion(reports: Reports, earlier: Floats) -> tuple[Floats, Floats]:
    """How much the late reports of earlier quarters varied, against chance; and the freedom."""
    pattern, steps = reports.pattern(earlier), reports.steps
    factor = (pattern[:, 1:] / pattern[:, :-1])[..., None]
    before = reports.before[..., 1:]
    excess = reports.new[..., 1:].sum(axis=2) - (before @ (factor - 1))[..., 0]
    variance = (before @ (factor * (factor - 1)))[..., 0]
    quarters = steps.index[:: max(3 // steps.months, 1)]
    excess, variance = (np.add.reduceat(v * earlier, quarters, axis=1) for v in (excess, variance))
    freedom = (
        np.add.reduceat(earlier * before.any(axis=2), quarters, axis=1).clip(max=1).sum(axis=1) - 1
    )
    return ratio((excess**2 / np.maximum(variance, 1.0)).sum(axis=1), freedom), freedom
