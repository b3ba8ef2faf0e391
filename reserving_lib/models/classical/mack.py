"""Mack's (1993) standard errors, the one-year error of Merz and Wüthrich (2008), and draws.

Variances are proportional to the size of a cumulative amount, so a negative one is no obstacle.
"""

from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.models.classical.development import Development, projected, to_future


@dataclass(frozen=True, eq=False)
class Mack:
    development: Development
    sigma2: Floats  # (n,): the variance of a step, per unit of the amount before it
    factor_variance: Floats  # (n,)
    guessed: bool  # no step was seen twice, so the variances are assumed

    @classmethod
    def of(cls, development: Development) -> "Mack":
        size, cumulative = development.size, development.cumulative
        before = np.abs(cumulative[:, :-1])
        usable = development.links & (before > 0)
        residual = cumulative[:, 1:] - development.estimated[:-1] * cumulative[:, :-1]
        squares = np.divide(residual**2, before, out=np.zeros_like(before), where=usable)
        seen = usable.sum(axis=0)
        sigma2 = np.append(squares.sum(axis=0) / np.maximum(seen - 1, 1), 0.0)
        growth = np.abs(development.estimated - 1)
        for step in np.flatnonzero(seen < 2):
            if (seen[:step] >= 2).any():
                sigma2[step] = _extrapolated(sigma2[:step])
            else:  # a standard deviation as large as the one increment that was seen
                sigma2[step] = growth[step] ** 2 * development.volume[step]
        # The tail is as uncertain, for its size, as the later half of the triangle.
        later = slice((size - 1) // 2, size - 1)
        if growth[later].sum() > 0:
            dispersion = sigma2[later].sum() / growth[later].sum()
            sigma2[-1] = dispersion * abs(development.factors[-1] - 1)
        volume = np.append(development.volume, np.abs(development.latest).mean())
        turnover = np.append((before * development.links).sum(axis=0), volume[-1])
        variance = np.divide(sigma2 * turnover, volume**2, out=np.zeros(size), where=volume > 0)
        return cls(development, sigma2, variance, bool(growth.any() and not (seen >= 2).any()))

    @property
    def _after(self) -> Floats:
        """The product of the factors that follow each one."""
        return np.append(np.cumprod(self.development.factors[:0:-1])[::-1], 1.0)

    @property
    def _amounts(self) -> Floats:
        return projected(self.development.latest, self.development.factors)

    def process_variance(self) -> Floats:
        """Of each origin's reserve; origins are independent."""
        return np.abs(self._amounts) @ (self.sigma2 * self._after**2)

    def estimation_covariance(self) -> Floats:
        """Between the origins' reserves, (n, n)."""
        slope = self._amounts * self._after
        return (slope * self.factor_variance) @ slope.T

    def one_year_covariance(self, periods: int = 1) -> Floats:
        """Of the change in the origins' ultimates once `periods` more diagonals are seen, (n, n).

        Each new cell's surprise moves its own origin, and through the factor all younger ones.
        This is Merz and Wüthrich's linear formula for one diagonal, and its extension to the four
        or twelve of a year at a finer grain.
        """
        development, amounts, after = self.development, self._amounts, self._after
        size = development.size
        covariance = np.zeros((size, size))
        for step in range(size):
            newest = size - 1 - step
            new = slice(newest, newest + periods)
            base = amounts[new, step]
            surprises = np.diag(self.sigma2[step] * np.abs(base))
            surprises += self.factor_variance[step] * np.outer(base, base)
            effect = np.zeros((size, len(base)))
            effect[new] = np.eye(len(base))
            is_tail = step == size - 1
            if not is_tail and (volume := development.volume[step] + base.sum()) > 0:
                effect[new.stop :] = amounts[new.stop :, step, None] / volume
            covariance += after[step] ** 2 * effect @ surprises @ effect.T
        return covariance

    def simulate(self, draws: int, rng: np.random.Generator) -> Floats:
        """Futures with Mack's moments, (draws, origins, future periods + 1).

        Factors and steps are gamma. An amount falls only in a development in which one has.
        """
        development, size = self.development, self.development.size
        falls = np.append((development.incremental[:, 1:] < 0).any(axis=0), False)
        floor = np.where(falls | (development.factors <= 1), 0.0, 1.0)
        amounts = np.tile(development.latest, (draws, 1))
        square = np.zeros((draws, size, size + 1))
        for step in range(size):
            before = amounts[:, size - 1 - step :]
            excess = np.full((draws, 1), development.factors[step] - floor[step])
            excess = _gamma(excess, self.factor_variance[step], rng)
            beyond_floor = _gamma(excess * before, self.sigma2[step] * np.abs(before), rng)
            increment = beyond_floor + (floor[step] - 1) * before
            square[:, size - 1 - step :, step + 1] = increment
            before += increment
        return to_future(square)


def _extrapolated(sigma2: Floats) -> float:
    """Mack's rule for a step that was seen once."""
    if len(sigma2) < 2:
        return float(sigma2[-1])
    earlier, last = sigma2[-2:]
    return float(min(last**2 / earlier, earlier, last)) if earlier > 0 else 0.0


def _gamma(mean: Floats, variance: Floats | float, rng: np.random.Generator) -> Floats:
    """Draws with these moments and the mean's sign; a mean of zero stays zero."""
    variance = np.broadcast_to(variance, mean.shape)
    random = (variance > 1e-24 * mean**2) & (np.abs(mean) > 1e-100)
    drawn, scale = mean.copy(), variance[random] / mean[random]
    drawn[random] = rng.standard_gamma(mean[random] / scale) * scale
    return drawn
