"""The parametric bootstrap of the over-dispersed Poisson chain ladder (England and Verrall 2002).

A cell with mean m is drawn as φ·Poisson(|m|/φ), with the sign of m.
"""

from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.kernels.poisson import LARGEST_MEAN, poisson_quantiles
from reserving_lib.learning.glm import pearson_dispersion
from reserving_lib.models.classical.development import Development, estimate_factors, pattern, ratio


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
    fitted: Floats  # (origins, n): the increments that the factors imply for the past
    cells: Bools  # (origins, n): the increments that were learnt from, and are drawn again
    dispersion: float
    guessed: bool  # the factors fit every cell by construction, so the dispersion is assumed

    @classmethod
    def of(cls, development: Development) -> "Odp":
        ultimate = ratio(development.latest, development.developed(development.estimated))
        fitted = np.outer(ultimate, pattern(development.estimated)[:-1])
        first = development.links[:, :1].any(axis=1) | (development.known == 0)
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
        """The latest amounts and the factors of triangles drawn from the fit, a row each.

        A chosen factor's excess over 1 moves in proportion to that of the estimate behind it.
        """
        development, mean = self.development, self.fitted[self.cells]
        if self.dispersion == 0:
            return np.tile(development.latest, (draws, 1)), np.tile(development.factors, (draws, 1))
        triangles = np.tile(development.incremental, (draws, 1, 1))
        triangles[:, self.cells] = draw_odp(np.tile(mean, (draws, 1)), self.dispersion, rng)
        _, factors = estimate_factors(triangles, development.links, development.estimated)
        chosen, estimated = development.factors, development.estimated
        growing = (chosen >= 1) & (estimated > 1)
        scale = np.where(growing, ratio(chosen - 1, estimated - 1), ratio(chosen, estimated, 1.0))
        # Next to an estimate that is all but 1, the proportion would magnify mere noise.
        scale = np.minimum(scale, np.sqrt(scale.clip(0)))
        return triangles.sum(axis=2), chosen + (factors - estimated) * scale
