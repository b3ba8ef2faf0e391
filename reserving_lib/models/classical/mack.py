"""Mack's (1993) standard errors, the one-year error of Merz and Wüthrich (2008), and draws.

Variances are proportional to the size of a cumulative amount, so a negative one is no obstacle.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.constants import constants
from reserving_lib.factors.development import Development
from reserving_lib.kernels.draws import gamma_draws
from reserving_lib.kernels.triangles import mack_futures
from reserving_lib.models.classical.drawn import Drawn, fractions


@dataclass(frozen=True, eq=False)
class Mack:
    development: Development
    sigma2: Floats  # (n,): the variance of a step, per unit of the amount before it
    factor_variance: Floats  # (n,)
    guessed: bool  # no step was seen twice, so the variances are assumed

    @classmethod
    def of(cls, development: Development) -> "Mack":
        edge, cumulative = development.edge, np.nan_to_num(development.cumulative)
        before = np.abs(cumulative[:, :-1])
        usable = development.links & (before > 0)
        residual = cumulative[:, 1:] - development.estimated[:-1] * cumulative[:, :-1]
        squares = np.divide(residual**2, before, out=np.zeros_like(before), where=usable)
        seen = usable.sum(axis=0)
        sigma2 = np.append(squares.sum(axis=0) / np.maximum(seen - 1, 1), 0.0)
        growth = np.abs(development.estimated - 1)
        for step in np.flatnonzero(seen[:edge] < 2):
            if (seen[:step] >= 2).any():
                sigma2[step] = _extrapolated(sigma2[:step])
            else:  # a standard deviation as large as the one increment that was seen
                sigma2[step] = growth[step] ** 2 * development.volume[step]
        # The tail is as uncertain, for its size, as the later half of the triangle.
        later, tail = slice(edge // 2, edge), development.factors[-1] - 1
        if growth[later].sum() > 0:
            sigma2[-1] = sigma2[later].sum() / growth[later].sum() * abs(tail)
        weights = development.weights
        weights = cumulative[:, :-1] * development.links if weights is None else weights
        leverage = ratio(ratio(weights**2, before).sum(axis=0), weights.sum(axis=0).clip(0) ** 2)
        leverage = leverage * (development.volume > 0)
        sizes = np.abs(development.latest)
        of_tail = sigma2[-1] / sizes[development.ages <= edge].mean() if sizes.any() else 0.0
        variance = np.append(
            sigma2[:-1] * leverage, max(of_tail, (constants().tail_error * tail) ** 2)
        )
        return cls(development, sigma2, variance, bool(growth.any() and not (seen >= 2).any()))

    @property
    def _after(self) -> Floats:
        """The product of the factors that follow each one."""
        return np.append(np.cumprod(self.development.factors[:0:-1])[::-1], 1.0)

    @cached_property
    def _amounts(self) -> Floats:
        return self.development.projected(self.development.latest, self.development.factors)

    def process_variance(self) -> Floats:
        """Of each origin's reserve; origins are independent."""
        return np.abs(self._amounts) @ (self.sigma2 * self._after**2)

    def estimation_covariance(self) -> Floats:
        """Between the origins' reserves, (origins, origins)."""
        slope = self._amounts * self._after
        return (slope * self.factor_variance) @ slope.T

    def one_year_covariance(self, periods: int = 1) -> Floats:
        """Of the change in the origins' ultimates once `periods` more diagonals are seen.

        Each new cell's surprise moves its own origin, and through the factor all younger ones.
        This is Merz and Wüthrich's linear formula for one diagonal, and its extension to the four
        or twelve of a year at a finer grain.
        """
        each, amounts, steps = self.development, self._amounts, np.arange(self.development.size)
        inside = steps < each.edge
        reached = each.ages[:, None] + periods > np.minimum(steps, each.edge)
        new = amounts * reached
        # The share of a step's surprises that its factor passes on to the younger origins.
        passed = ratio(amounts * (inside & ~reached), np.append(each.volume, 0) + new.sum(axis=0))
        weights = self._after**2 * (inside | (steps == steps[-1]))
        process = np.abs(new) * (weights * self.sigma2)
        moved = new + passed * new.sum(axis=0)
        return (
            np.diag(process.sum(axis=1))
            + process @ passed.T
            + passed @ (process + passed * process.sum(axis=0)).T
            + (moved * (weights * self.factor_variance)) @ moved.T
        )

    def simulate(self, draws: int, whole: bool, rng: np.random.Generator) -> Drawn:
        """Futures with Mack's moments.

        Factors and steps are gamma. An amount falls only in a development in which one has.
        """
        each = self.development
        falls = np.append((each.incremental[:, 1:] < 0).any(axis=0), False)
        floors = np.where(falls | (each.factors <= 1), 0.0, 1.0)
        excess = np.repeat((each.factors - floors)[:, None], draws, axis=1)
        excess = gamma_draws(excess, self.factor_variance[:, None], rng)
        origins = (each.latest, each.known, each.ages)
        carried = fractions(len(each.ages), draws, whole, rng)
        future = mack_futures(*origins, excess, floors, self.sigma2, carried, rng)
        return Drawn.of(future, len(each.ages))


def _extrapolated(sigma2: Floats) -> float:
    """Mack's rule for a step that was seen once."""
    if len(sigma2) < 2:
        return float(sigma2[-1])
    earlier, last = sigma2[-2:]
    return float(min(last**2 / earlier, earlier, last)) if earlier > 0 else 0.0
