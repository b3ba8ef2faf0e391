"""The smooth level of claim occurrence in a segment, and the mix of its groups."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.grid import Grid
from reserving_lib.learning.glm import fit_glm
from reserving_lib.learning.newton import Ridge, Solution
from reserving_lib.learning.splines import PSpline, harmonics

_FEWEST_FOR_A_TREND = 30


@dataclass(frozen=True, eq=False)
class Smooth:
    """Trend, season and weekday terms over the accident steps, each shrunk by the evidence."""

    design: Floats  # (steps, columns); the first is the constant
    ridges: tuple[Ridge, ...]
    span: int  # the steps that are fitted as one

    @classmethod
    @lru_cache(maxsize=4)
    def over(cls, grid: Grid, steps: int, season_days: float, fine: bool) -> "Smooth":
        """`fine` terms follow the level month by month; the others suit a slowly moving mix."""
        step = np.arange(steps, dtype=float)
        days = steps * grid.days_per_step
        terms = []
        if steps >= 4:
            intervals = int(np.clip(days / (30 if fine else 180), 2, min(60, steps // 2)))
            # First differences: past the last firm evidence the level stays put.
            wander = PSpline(0.0, steps - 1.0, intervals, order=1)
            terms += [wander.linear(step), wander.basis(step)]
        steps_per_season = season_days / grid.days_per_step
        if steps_per_season >= 3.5 and days >= 1.9 * season_days:
            count = int(min(6 if fine else 3, round(steps_per_season) // 2))
            terms.append(harmonics(step / steps_per_season, count))
        if fine and grid.resolution == "day" and steps >= 28:
            terms.append(np.eye(7)[np.arange(steps) % 7] - 1 / 7)
        edges = np.cumsum([1, *(term.shape[1] for term in terms)])
        ridges = tuple(Ridge(slice(a, b), weakest=0.1) for a, b in pairwise(edges))
        # Under slow terms, fortnights carry as much information as days at a fraction of the cost.
        span = 1 if fine else max(1, int(min(14, season_days / 24) // grid.days_per_step))
        return cls(np.hstack([np.ones((steps, 1)), *terms]), ridges, span)

    def summed(self, values: Floats) -> Floats:
        """Over each span of steps, along the first axis."""
        if self.span == 1:
            return values
        return np.add.reduceat(values, np.arange(0, len(values), self.span))

    @cached_property
    def span_design(self) -> Floats:
        return self.summed(self.design) / self.summed(np.ones((len(self.design), 1)))


@dataclass(frozen=True, eq=False)
class Level:
    rate: Floats  # (steps,), per unit of `seen`
    design: Floats
    solution: Solution
    information: Floats  # (steps,), each step's weight in the fit

    @classmethod
    def fit(cls, smooth: Smooth, reported: Floats, seen: Floats, weights: Floats) -> "Level":
        """Fit reported ~ Poisson(rate · seen), where `seen` is exposure × share reported."""
        counts, due = (smooth.summed(weights * each * (seen > 0)) for each in (reported, seen))
        rows, trend = due > 0, reported.sum() >= _FEWEST_FOR_A_TREND
        columns = slice(None if trend else 1)
        solution = fit_glm(
            smooth.span_design[rows, columns],
            counts[rows],
            "poisson",
            offset=np.log(due[rows]),
            ridges=smooth.ridges if trend else (),
            tolerance=1e-6,
        )
        design = smooth.design[:, columns]
        rate = np.exp(design @ solution.coefficients)
        return cls(rate, design, solution, weights * rate * seen)


def group_mix(smooth: Smooth, reported: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """Each group's share of its segment's claims, and the standard error of that share's log.

    All shapes are (groups, steps). `seen` is the segment's claims × the group's share reported.
    """
    steps = reported.shape[1]
    if len(reported) == 1:
        return np.ones((1, steps)), np.zeros((1, steps))
    shares, errors = [], []
    for counts, exposure in zip(reported, seen, strict=True):
        level = Level.fit(smooth, counts, exposure, np.ones(steps))
        shares.append(level.rate)
        variance = np.einsum("sc,sc->s", level.design @ level.solution.covariance, level.design)
        errors.append(np.sqrt(variance.clip(0)))
    mix = np.array(shares) / np.sum(shares, axis=0)
    return mix, np.array(errors) * np.sqrt(1 - mix)
