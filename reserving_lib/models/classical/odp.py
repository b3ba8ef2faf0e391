"""The parametric bootstrap of the over-dispersed Poisson chain ladder (England and Verrall 2002).

A cell with mean m is drawn as φ·Poisson(|m|/φ), with the sign of m.
"""

from dataclasses import dataclass, replace

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats, ratio
from reserving_lib.domain.constants import constants
from reserving_lib.factors.development import Development, factors_from, pattern
from reserving_lib.kernels.draws import to_poissons
from reserving_lib.kernels.triangles import odp_futures, odp_pasts
from reserving_lib.learning.glm import pearson_dispersion
from reserving_lib.models.classical.drawn import Drawn, fractions


def draw_odp(mean: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
    drawn = np.array(mean, dtype=float, order="C")
    if dispersion > 0:
        to_poissons(drawn.reshape(-1), float(dispersion), rng)
    return drawn


@dataclass(frozen=True, eq=False)
class Odp:
    development: Development
    fitted: Floats  # (origins, n): the increments that the factors imply for the past
    cells: Bools  # (origins, n): the increments that were learnt from, and are drawn again
    dispersion: float
    guessed: bool  # the factors fit every cell by construction, so the dispersion is assumed
    tail_spread: float = 0.0  # of the logarithm of the tail, where its estimate gives one

    @classmethod
    def of(cls, development: Development) -> "Odp":
        fitted = development.residuals[1]
        cells = fitted != 0
        parameters = int(cells.any(axis=0).sum() + cells.any(axis=1).sum()) - 1
        observed, mean = development.incremental[cells], fitted[cells]
        if guessed := bool(0 < len(mean) <= parameters):
            dispersion = float(np.abs(mean).mean())
        else:
            folded = observed * np.sign(mean)
            dispersion = pearson_dispersion("poisson", folded, np.abs(mean), parameters)
        return cls(development, fitted, cells, dispersion, guessed)

    def resample(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The latest amounts and the factors of triangles drawn from the fit, a row each.

        A chosen factor's excess over 1 moves in proportion to that of the estimate behind it.
        """
        development = self.development
        if self.dispersion == 0:
            return np.tile(development.latest, (draws, 1)), np.tile(development.factors, (draws, 1))
        means = np.where(self.cells, self.fitted, development.incremental)
        past = odp_pasts(means, self.cells, development.links, self.dispersion, draws, rng)
        latest, volume, growth = (each.T for each in past)
        factors = factors_from(volume, growth, np.abs(means).sum(), development.estimated)[1]
        chosen, estimated = development.factors, development.estimated
        growing = (chosen >= 1) & (estimated > 1)
        scale = np.where(growing, ratio(chosen - 1, estimated - 1), ratio(chosen, estimated, 1.0))
        # Next to an estimate that is all but 1, the proportion would magnify mere noise.
        scale = np.minimum(scale, np.sqrt(scale.clip(0)))
        factors = chosen + (factors - estimated) * scale
        if chosen[-1] != 1:  # no triangle shows how sure the tail is
            spread = max(self.tail_spread, constants().tail_error)
            factors[:, -1] = 1 + (chosen[-1] - 1) * rng.lognormal(-(spread**2) / 2, spread, draws)
        return latest, factors

    def for_the_reserve(self) -> "Odp":
        """With the dispersion of the ages that are still to come, where that is larger.

        Late payments are fewer and larger, so the many early cells make one dispersion too small.
        """
        each = self.development
        residuals, fitted, undone = each.residuals
        by_age = undone * ratio((residuals**2).sum(axis=0), np.abs(fitted).sum(axis=0))
        to_come = np.abs(each.develop(each.latest, each.estimated)[:, :-1]).sum(axis=0)
        return replace(
            self, dispersion=max(self.dispersion, float(ratio(by_age @ to_come, to_come.sum())))
        )

    def simulate(
        self, ultimates: Floats, factors: Floats, whole: bool, rng: np.random.Generator
    ) -> Drawn:
        """Futures around each draw's ultimates, (draws, origins), developed by its factors."""
        each, shares = self.development, np.ascontiguousarray(pattern(factors)[:, 1:].T)
        carried = fractions(len(each.ages), len(factors), whole, rng)
        unit = max(self.dispersion, 1e-300)
        future = odp_futures(ultimates.T.copy(), shares, each.known, each.ages, unit, carried, rng)
        ahead = np.cumsum(shares[::-1], axis=0)[::-1][each.known]
        return Drawn.of(future, len(each.ages), ultimates * ahead.T)
