"""Tells a change in case adequacy from a change in inflation, by how each shows in the claims.

With A the log of the case reserves' adequacy and P the log of prices, up to a constant each:

    revisions of the reserves that stay open in period t    ΔA(t) + ΔP(t)
    what closing claims are paid per unit of reserve       −A(t − 1) + ΔP(t) / 2
    the size of payments                                    P(t)

Without case reserves there is only the last, and each payment is set against its claim's earlier
ones: see `factors.payment_errors`.

A moves in a few steps or ramps, which are added while the evidence grows. The rate of inflation
is a random walk, averaged over three variances of which one is zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.models.development.terms import State

_FEWEST_RECORDS = 10  # in a period
_RATE_SDS = {0.0: 0.6, 0.015: 0.25, 0.04: 0.15}  # of a year's change in inflation, with its chance
# The same without case reserves, where nothing else brings a new rate into the forecast.
_UNRESERVED_RATE_SDS = {0.0: 0.3, 0.02: 0.4, 0.05: 0.3}
_STEP_SD = 0.25
_STEPS_A_YEAR = 0.05
_RAMP_YEARS = (0.0, 0.5, 0.75, 1.0, 2.0, 3.0)
_SMALLEST_STEP = 0.04
_MOST_STEPS = 4
_NOISE = 0.015  # the least by which a year strays, however many its claims


@dataclass(frozen=True, eq=False)
class Series:
    """An effect for each period that has enough records, with the variance of its noise."""

    period: Ints
    value: Floats
    variance: Floats
    response: Floats | None = None  # to P, (all periods, all periods), if not to its own period's

    @classmethod
    def of(
        cls, values: Floats, weights: Floats, period: Ints, group: Ints, per_year: int
    ) -> "Series":
        """The periods' effects beside those of the groups, less any rhythm within the year."""
        kept = np.bincount(period)[period] >= _FEWEST_RECORDS
        values, weights = values[kept], weights[kept]
        periods, at = np.unique(period[kept], return_inverse=True)
        group = np.unique(group[kept], return_inverse=True)[1]
        if len(periods) < 2:
            return cls(periods[:0], np.zeros(0), np.zeros(0))
        mass, group_mass = np.bincount(at, weights), np.bincount(group, weights)
        effect = np.zeros(len(periods))
        for _ in range(10):
            usual = np.bincount(group, weights * (values - effect[at])) / group_mass
            effect = np.bincount(at, weights * (values - usual[group])) / mass
        spread = np.average((values - usual[group] - effect[at]) ** 2, weights=weights)
        variance = spread * np.bincount(at, weights**2) / mass**2
        if per_year > 1 and len(periods) >= 3 * per_year:
            effect = effect - _rhythm(effect, periods, per_year)
        return cls(periods, effect, variance + _scatter(effect, variance, per_year))


def _rhythm(effect: Floats, periods: Ints, per_year: int) -> Floats:
    """What each period of the year usually adds, as a yearly review of the reserves does."""
    year, season = np.divmod(periods - periods[-1] - 1, per_year)
    above = effect - np.array([np.median(effect[year == one]) for one in year])
    return np.array([np.median(above[season == one]) for one in season])


def _scatter(effect: Floats, variance: Floats, per_year: int) -> float:
    """The variance from period to period beyond chance, which a few steps do not inflate."""
    changes = np.diff(effect) / np.sqrt(2)
    spread = min(np.median(np.abs(x - np.median(x))) for x in (effect, changes))
    beyond = max(float((1.4826 * spread) ** 2 - np.median(variance)), 0.0)
    return _NOISE**2 / per_year + beyond * len(changes) / (len(changes) + 8)


def reserve_series(records: State, weights: Floats, segment: Ints, per_year: int) -> list[Series]:
    """The revisions and the settlements. A large claim counts for more, but never for much."""
    reserve, paid, period = records["reserve"], records["size"], records["period"]
    group = segment * 64 + (2 * np.log2(period - records["reported"])).astype(np.int64)
    if (reserve > 0).any():
        weights = weights * np.sqrt(reserve.clip(max=np.quantile(reserve[reserve > 0], 0.95)))
    staying = (records["close"] == 0) & (records["new_reserve"] > 0) & (2 * paid < reserve)
    revised = np.log(records["new_reserve"][staying] / (reserve - paid)[staying]).clip(-1.5, 1.5)
    closing = (records["close"] == 1) & (reserve > 0)
    settled = log_like(paid[closing] / reserve[closing], weights[closing])
    return [
        Series.of(values, weights[rows], period[rows], group[rows], per_year)
        for values, rows in ((revised, staying), (settled, closing))
    ]


def log_like(ratios: Floats, weights: Floats) -> Floats:
    """Values whose mean rises by x when the ratios, which may be zero, grow by a factor exp(x)."""
    if not ratios.any():
        return ratios
    shifted = ratios + 0.5 * np.median(ratios[ratios > 0])
    return np.log(shifted) / np.average(ratios / shifted, weights=weights)


@dataclass(frozen=True, eq=False)
class Movements:
    """Logarithms by period, both zero in the last."""

    adequacy: Floats
    prices: Floats  # what they depart from a straight line by

    @classmethod
    def of(
        cls, reserves: list[Series], payments: Series | None, size: int, per_year: int
    ) -> "Movements":
        every = np.eye(size)
        before = np.eye(size, k=-1)
        # For each series: its response to A and to P, and the terms that are left free.
        years, level = np.arange(size) / per_year, np.ones((size, 1))
        steps = every - before
        responses = [(steps, steps, level), (-before, steps / 2, level)]
        parts = list(zip(reserves, responses, strict=False))
        if payments:
            own, left = every, np.column_stack([level, years])
            if payments.response is not None:
                own, left = payments.response, np.hstack([level, payments.response @ left])
            parts.append((payments, (0 * every, own, left)))
        if not any(len(series.period) for series, _ in parts):
            return cls(np.zeros(size), np.zeros(size))
        seen = np.concatenate([series.value for series, _ in parts])
        to_adequacy = np.vstack([r[0][series.period] for series, r in parts])
        to_prices = np.vstack([r[1][series.period] for series, r in parts])
        free = linalg.block_diag(*(r[2][series.period] for series, r in parts))
        noise = np.diag(np.concatenate([series.variance for series, _ in parts])) + free @ free.T
        kinks = np.maximum(years[:, None] - years[1:-1], 0) / np.sqrt(per_year)
        ramps, bends = _ramps(size, per_year), to_prices @ kinks
        candidates = to_adequacy @ ramps
        odds = np.log(_STEPS_A_YEAR * size / per_year / max(ramps.shape[1], 1))
        fits = []
        for sd, chance in (_RATE_SDS if reserves else _UNRESERVED_RATE_SDS).items():
            covariance = noise + sd**2 * bends @ bends.T
            evidence, sizes, pull = _select(seen, covariance, candidates, odds)
            fits.append((evidence + np.log(chance), ramps @ sizes, sd**2 * kinks @ (pull @ bends)))
        evidences, adequacies, paths = (np.array(part) for part in zip(*fits, strict=True))
        adequacy, prices = adequacies[evidences.argmax()], special.softmax(evidences) @ paths
        if payments and len(payments.period):
            line = np.polyfit(
                years[payments.period], prices[payments.period], 1, w=payments.variance**-0.5
            )
            prices = prices - line[0] * years
        return cls(adequacy - adequacy[-1], prices - prices[-1])


def _ramps(size: int, per_year: int) -> Floats:
    """(periods, ramps): each rises evenly from 0 to 1, over a few periods that have all passed."""
    lengths = sorted({max(round(years * per_year), 1) for years in _RAMP_YEARS})
    shapes = [(first, n) for n in lengths for first in range(size - n)]
    first, length = np.array(shapes).reshape(-1, 2).T
    return ((np.arange(size)[:, None] - first) / length).clip(0, 1)


def _select(
    seen: Floats, covariance: Floats, candidates: Floats, odds: float
) -> tuple[float, Floats, Floats]:
    """Forward selection of normal effects: the log evidence, their sizes, and covariance⁻¹ seen."""
    inverse = np.linalg.inv(covariance)
    evidence = -0.5 * float(seen @ inverse @ seen + np.linalg.slogdet(covariance)[1])
    chosen = np.zeros(candidates.shape[1])
    for _ in range(_MOST_STEPS):
        weighted = inverse @ candidates
        precision = np.sum(weighted * candidates, axis=0) + _STEP_SD**-2
        step = seen @ weighted / precision
        gain = 0.5 * (step**2 * precision - np.log(precision * _STEP_SD**2)) + odds
        gain[(np.abs(step) < _SMALLEST_STEP) | (chosen > 0)] = 0.0
        if gain.max(initial=0) <= 0:
            break
        best = gain.argmax()
        evidence, chosen[best] = evidence + gain[best], 1.0
        inverse = inverse - np.outer(weighted[:, best], weighted[:, best]) / precision[best]
    pull = inverse @ seen
    return evidence, chosen * _STEP_SD**2 * (pull @ candidates), pull
