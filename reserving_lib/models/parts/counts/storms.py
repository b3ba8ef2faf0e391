"""Tells storm days from ordinary ones.

One gamma prior for both would make the last ordinary days follow their few reports too closely,
and would shrink a storm to the size of an ordinary day.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from reserving_lib.domain.arrays import Floats

_FEWEST_STEPS = 60
_LEAST_STORM = 4  # claims in one step
_ITERATIONS = 25
_LEAST_SPREAD = 1e-4


@dataclass(frozen=True, eq=False)
class Storms:
    factor: Floats  # (steps,): the expected multiplier of the level, given the step's reports
    variance: Floats  # its squared coefficient of variation


@dataclass(frozen=True, eq=False)
class _Mixture:
    """Gamma multipliers of the level. Each array is (kinds, 1), and ordinary steps come first."""

    shares: Floats
    means: Floats
    spreads: Floats  # squared coefficients of variation

    @classmethod
    def of(cls, weights: Floats, reported: Floats, due: Floats) -> "_Mixture":
        """Moment estimates, from each kind's weight in each step."""
        means = (weights @ reported / (weights @ due + 1e-12) + 1e-9)[:, None]
        excess = np.sum(weights * ((reported - means * due) ** 2 - reported), axis=1)
        spreads = excess / (np.sum(weights * (means * due) ** 2, axis=1) + 1e-12)
        return cls(weights.mean(axis=1)[:, None], means, spreads.clip(_LEAST_SPREAD)[:, None])

    def with_record(self, steps: int) -> "_Mixture":
        """Adds the storm that is larger than any so far: one step in the data is expected to be.

        Its size is about Pareto with index 1 above the largest kind, in gammas a factor 3 apart.
        """
        sizes = 3.0 ** np.arange(1, 7)[:, None]
        return _Mixture(
            np.vstack([self.shares, 2 / sizes / steps]),
            np.vstack([self.means, self.means.max() * sizes]),
            np.vstack([self.spreads, np.full_like(sizes, 0.25)]),
        )

    def posterior(self, reported: Floats, due: Floats) -> tuple[Floats, float]:
        """Each kind's chance in each step, and the log-likelihood."""
        logs = np.log(self.shares + 1e-12) + _log_mass(reported, self.means * due, self.spreads)
        top = logs.max(axis=0)
        odds = np.exp(logs - top)
        total = odds.sum(axis=0)
        return odds / total, float(np.sum(top + np.log(total)))


def find_storms(reported: Floats, due: Floats, variance: float) -> Storms | None:
    """Two regimes if the BIC prefers them to one, and any step that is beyond them.

    `due` is what the level expects of each step so far, and `variance` that of the single prior.
    """
    if len(reported) < _FEWEST_STEPS or reported.max() < _LEAST_STORM:
        return None
    due = np.maximum(due, 1e-12)
    regimes = _regimes(reported, due, variance)
    mixture = regimes or _single(reported, due, variance)
    known = len(mixture.means)
    mixture = mixture.with_record(len(due))
    weights = mixture.posterior(reported, due)[0]
    if regimes is None and weights[known:].sum(axis=0).max() < 0.9:
        return None
    means, spreads = mixture.means, mixture.spreads.copy()
    spreads[0] = 0.0  # an ordinary step's own variation is left to the credibility rule
    sizes = means * (1 + spreads * reported) / (1 + spreads * means * due)
    factor = np.sum(weights * sizes, axis=0)
    square = np.sum(weights * sizes**2 * (1 + spreads / (1 + spreads * reported)), axis=0)
    return Storms(factor, np.maximum(square / factor**2 - 1, 0.0))


def _single(reported: Floats, due: Floats, variance: float) -> _Mixture:
    """The ordinary steps' prior, without the few that would inflate its variance."""
    mixture = _Mixture(np.ones((1, 1)), np.ones((1, 1)), np.full((1, 1), variance + _LEAST_SPREAD))
    for _ in range(4):
        weights = mixture.with_record(len(due)).posterior(reported, due)[0]
        mixture = _Mixture.of(weights[:1], reported, due)
    return mixture


def _regimes(reported: Floats, due: Floats, variance: float) -> _Mixture | None:
    """A mixture of two negative binomials, fitted by EM."""
    stormy = reported > due + 2 * np.sqrt(due + 0.25 * variance * due**2)
    if variance < 0.02 or not 1 < stormy.sum() < len(due) / 2:
        return None
    weights = np.array([~stormy, stormy], dtype=float)
    for _ in range(_ITERATIONS):
        mixture = _Mixture.of(weights, reported, due)
        weights, likelihood = mixture.posterior(reported, due)
    single = max(
        _log_mass(reported, due * reported.sum() / due.sum(), variance * scale).sum()
        for scale in (0.25, 0.5, 0.75, 1.0)
    )
    distinct = mixture.means[1, 0] >= 2 * mixture.means[0, 0]
    return mixture if distinct and likelihood - single >= 1.5 * np.log(len(due)) else None


def _log_mass(count: Floats, mean: Floats, variance: Floats | float) -> Floats:
    """The negative binomial's, for counts (steps,). The gamma functions are taken once a count."""
    counts, which = np.unique(np.rint(count), return_inverse=True)
    size = 1 / variance
    ways = special.gammaln(counts + size) - special.gammaln(size) - special.gammaln(counts + 1)
    odds = variance * mean
    return ways[..., which] + counts[which] * np.log(odds) - (counts[which] + size) * np.log1p(odds)
