"""The smooth level of claim occurrence in a segment, and the mix of its groups."""

from dataclasses import dataclass
from functools import lru_cache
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
        return cls(np.hstack([np.ones((steps, 1)), *terms]), ridges)


@dataclass(frozen=True, eq=False)
class Level:
    rate: Floats  # (steps,), per unit of `seen`
    design: Floats
    solution: Solution
    information: Floats  # (steps,), each step's weight in the fit

    @classmethod
    def fit(cls, smooth: Smooth, reported: Floats, seen: Floats, weights: Floats) -> "Level":
        """Fit reported ~ Poisson(rate · seen), where `seen` is exposure × share reported."""
        rows = seen > 0
        trend = reported.sum() >= _FEWEST_FOR_A_TREND
        design = smooth.design if trend else smooth.design[:, :1]
        solution = fit_glm(
            design[rows],
            reported[rows],
            "poisson",
            weights[rows],
            np.log(seen[rows]),
            smooth.ridges if trend else (),
            tolerance=1e-6,
        )
        rate = np.exp(design @ solution.coefficients)
        return cls(rate, design, solution, weights * rate * seen)


def group_mix(smooth: Smooth, grid: Grid, reported: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """Each group's share of its segment's claims, and the standard error of that share's log.

    All shapes are (groups, steps). `seen` is the segment's claims × the group's share reported.
    """
    steps = reported.shape[1]
    if len(reported) == 1:
        return np.ones((1, steps)), np.zeros((1, steps))
    # A mix moves slowly, so fortnights carry as much information as days at a fraction of the cost.
    starts = np.arange(0, steps, max(1, int(14 // grid.days_per_step)))
    sizes = np.diff(starts, append=steps)
    coarse = Smooth(np.add.reduceat(smooth.design, starts) / sizes[:, None], smooth.ridges)
    shares, errors = [], []
    for counts, exposure in zip(reported, seen, strict=True):
        counts, exposure = np.add.reduceat(counts, starts), np.add.reduceat(exposure, starts)
        level = Level.fit(coarse, counts, exposure, np.ones(len(starts)))
        design = smooth.design[:, : level.design.shape[1]]
        shares.append(np.exp(design @ level.solution.coefficients))
        errors.append(np.sqrt(((design @ level.solution.covariance) * design).sum(axis=1).clip(0)))
    mix = np.array(shares) / np.sum(shares, axis=0)
    return mix, np.array(errors) * np.sqrt(1 - mix)
