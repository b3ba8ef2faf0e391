"""The pace of reporting, which may wander or jump, from the delays and the number of reports.

A normal penalty on the drift's steps smears a jump over years, and the truncated likelihood is
blind to its plainest sign: that the latest accidents have more or fewer reports than their level
would bring. So the steps are estimated anew from both, on the likelihood's normal approximation.
A jump in the level of claims competes with one in the pace.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.learning.jumps import Jumps, Posterior
from reserving_lib.models.calendar.design import DRIFT_AGES, DRIFT_STRENGTH
from reserving_lib.models.calendar.segment import SegmentFit
from reserving_lib.models.calendar.shares import Shares
from reserving_lib.models.parts.counts import Reports

# Standard deviations of logarithms. Every combination is an account of the book.
_STEP_SDS = {0.0: 0.6, 0.04: 0.25, 0.12: 0.15}  # of the pace from block to block, with its chance
_SCATTERS, _WANDERS, _SEASONS = (0.04, 0.12, 0.4), (0.03, 0.1, 0.3), (0.02, 0.2)  # of the level
_PACE_JUMP, _LEVEL_JUMP = 0.5, 0.4
_PACE_JUMPS_A_YEAR, _LEVEL_JUMPS_A_YEAR = 1.0, 0.1
_MONTHS, _MONTH = 60, 365.25 / 12  # the accident months that are read, and their days
_LARGEST_STEP = 2.0
_NUDGE = 0.05  # of a step, for its slopes


def with_pace(
    fit: SegmentFit, reports: Reports, exposure: Floats | None, longest: int, batch: float
) -> SegmentFit:
    """`exposure` is (segments, accident days). Without it no level of claims is assumed.

    So many reports as a `batch` count as one, as they did in the design of the `fit`.
    """
    if (drift := fit.drift) is None:
        return fit
    solution, carried = fit.solution, fit.with_steps
    steps, covariance = solution.coefficients[drift], solution.covariance[drift, drift]
    size, precision = len(steps), np.linalg.pinv(covariance, hermitian=True) / batch
    # What the delays say of the steps, without the fit's penalty, as independent observations.
    information, axes = np.linalg.eigh(precision - DRIFT_STRENGTH * np.eye(size))
    pull = axes.T @ precision @ steps
    # Where a thin segment's likelihood is flat, or bends the wrong way, it must not pull far.
    root = np.sqrt(np.maximum(information, np.abs(pull) / _LARGEST_STEP + 1e-9))
    seen, response = pull / root, root[:, None] * axes.T
    noises, years = [np.eye(size)], np.zeros(0)
    if exposure is not None:
        years, excess, variance, slopes = _levels(fit, reports, exposure, longest)
        seen, response = np.append(seen, excess + slopes @ steps), np.vstack([response, slopes])
        noises = [block_diag(np.eye(size), each) for each in _level_noises(years, batch * variance)]
    accounts = [
        (chance, np.full(size, sd**2), noise)
        for (sd, chance), noise in product(_STEP_SDS.items(), noises)
    ]
    found = Posterior.of(seen, response, accounts, _jumps(response, years))
    solution = replace(
        solution,
        coefficients=solution.coefficients + carried @ (found.mean - steps),
        covariance=solution.covariance + carried @ (found.covariance - covariance) @ carried.T,
    )
    return replace(fit, solution=solution)


def _levels(
    fit: SegmentFit, reports: Reports, exposure: Floats, longest: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """By accident month, latest first: the years since, the log of its reports over those due, the
    variance of that by chance, and the slope of the log share reported in each step."""
    days = np.arange(max(reports.steps - int(_MONTHS * _MONTH), 0), reports.steps)
    month = ((reports.steps - 1 - days) / _MONTH).astype(np.int64)
    claims = reports.claims_by_profile[fit.profiles]
    nudged = fit.solution.coefficients + _NUDGE * np.pad(fit.with_steps.T, ((1, 0), (0, 0)))
    shares = Shares(fit, nudged)
    order = np.argsort(shares.speeds[0], kind="stable")
    typical = order[np.searchsorted(claims[order].cumsum(), claims.sum() * np.arange(1, 8, 2) / 8)]
    share = shares(fit.profiles[typical], days, reports.last_step - days[:, None], longest)
    segments, member = np.unique(reports.segment[fit.profiles], return_inverse=True)
    own = exposure[segments]
    volume = ratio(np.bincount(member, claims), own.sum(axis=1)) @ own[:, days]
    due = np.array([np.bincount(month, volume * each) for each in share[..., 0].mean(axis=1)])
    cells = np.isin(reports.profile, fit.profiles, kind="table") & (reports.step >= days[0])
    came = np.bincount(month[reports.step[cells] - days[0]], reports.count[cells], due.shape[1])
    months = np.flatnonzero((due > 0).all(axis=0))
    due, came = due[:, months], came[months]
    usual = due[0] * ratio(came.sum(), due[0].sum())
    excess, slopes = np.log((came + 0.5) / (usual + 0.5)), np.log(due[1:] / due[0]).T / _NUDGE
    return months / 12, excess, 2 / (came + usual + 1), slopes


def _level_noises(years: Floats, variance: Floats) -> list[Floats]:
    """Covariances of the months' levels: a free mean and trend, scatter, a walk and a season."""
    angle = 2 * np.pi * (years[:, None] - years)
    always = np.diag(variance) + 1 + 0.1**2 * np.outer(years, years)
    parts = [np.eye(len(years)), np.minimum.outer(years, years)]
    parts.append(np.cos(angle) + np.cos(2 * angle) / 4)
    return [
        always + np.tensordot(np.square(sds), parts, 1)
        for sds in product(_SCATTERS, _WANDERS, _SEASONS)
    ]


def _jumps(response: Floats, years: Floats) -> Jumps:
    """Of the pace, between two blocks or inside one; and of the level, between two months."""
    size = response.shape[1]
    whole, lengths = np.eye(size), np.diff(DRIFT_AGES[: size + 1])[::-1] / 365.25
    pace = _PACE_JUMP * np.hstack([whole, (whole[:, 1:] + whole[:, :-1]) / 2])
    level = np.pad(_LEVEL_JUMP * (years[:, None] <= years[:-1]), ((size, 0), (0, 0)))
    spans = np.append(lengths, lengths[1:]) / 2
    odds = np.append(_PACE_JUMPS_A_YEAR * spans, _LEVEL_JUMPS_A_YEAR * np.diff(years))
    effects = np.pad(pace, ((0, 0), (0, level.shape[1])))
    return Jumps(effects, np.hstack([response @ pace, level]), odds)
