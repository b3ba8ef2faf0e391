"""The parametric bootstrap of the over-dispersed Poisson chain ladder (England and Verrall 2002).

A cell with mean m is drawn as φ·Poisson(|m|/φ), with the sign of m.
"""

from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.kernels.poisson import LARGEST_MEAN, poisson_quantiles
from reserving_lib.learning.glm import pearson_dispersion
from reserving_lib.models.classical.development import Development, estimate_factors, pattern


def draw_odp(mean: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
    cells = np.flatnonzero(mean != 0)
    signed = mean.ravel()[cells]
    sizes = np.abs(signed)
    if dispersion <= 1e-15 * sizes.max(initial=0.0):
        return np.array(mean)
    sizes /= dispersion
    counts = poisson_quantiles(sizes, rng.random(len(sizes)))
    large = np.flatnonzero(sizes > LARGEST_MEAN)
    counts[large] = rng.poisson(sizes[large])
    drawn = np.zeros(mean.size)
    drawn[cells] = np.copysign(dispersion * counts, signed)
    return drawn.reshape(mean.shape)


@dataclass(frozen=True, eq=False)
class Odp:
    development: Development
    fitted: Floats  # (n, n): the increments that the factors imply for the past
    cells: Bools  # (n, n): the increments that were learnt from, and are drawn again
    dispersion: float
    guessed: bool  # the factors fit every cell by construction, so the dispersion is assumed

    @classmethod
    def of(cls, development: Development) -> "Odp":
        size, shares = development.size, pattern(development.estimated)[:-1]
        developed = np.cumsum(shares)[::-1]
        ultimate = np.divide(development.latest, developed, out=np.zeros(size), where=developed > 0)
        fitted = np.outer(ultimate, shares)
        first = np.append(development.links[:-1, 0], True)
        cells = np.column_stack([first, development.links]) & (fitted != 0)
        parameters = int(cells.any(axis=0).sum() + cells.any(axis=1).sum()) - 1
        observed, mean = development.incremental[cells], fitted[cells]
        if guessed := bool(0 < len(mean) <= parameters):
            dispersion = float(np.abs(mean).mean())
        else:
            folded = observed * np.sign(mean)
            dispersion = pearson_dispersion("poisson", folded, np.abs(mean), parameters)
        return cls(development, fitted, cells, dispersion, guessed)

    def resample(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The latest amounts and the factors of triangles drawn from the fit, each (draws, n).

        A picked factor moves with the estimate that it replaces.
        """
        development, mean = self.development, self.fitted[self.cells]
        if self.dispersion == 0:
            return np.tile(development.latest, (draws, 1)), np.tile(development.factors, (draws, 1))
        triangles = np.tile(development.incremental, (draws, 1, 1))
        triangles[:, self.cells] = draw_odp(np.tile(mean, (draws, 1)), self.dispersion, rng)
        _, factors = estimate_factors(triangles, development.links, development.estimated)
        return triangles.sum(axis=2), factors + development.factors - development.estimated
