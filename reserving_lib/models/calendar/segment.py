"""One segment's fitted time change: its effects, and the share reported by any day."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.learning.newton import Ridge, Solution, minimise
from reserving_lib.models.calendar.design import CohortDesign, DayDesign, Effect
from reserving_lib.models.calendar.likelihood import Likelihood, Points
from reserving_lib.models.parts.counts import DelayLaw

_Z95 = 1.959964
# The penalty on log σ. With few claims the delay bins can mimic any σ, which would drift to zero.
_NEAR_ONE = 20.0


@dataclass(frozen=True, eq=False)
class SegmentFit:
    days: DayDesign
    cohorts: CohortDesign
    of_profile: Floats
    distribution: str
    longest: int  # the last delay at which a report is expected
    solution: Solution

    @classmethod
    def fit(
        cls,
        points: Points,
        days: DayDesign,
        cohorts: CohortDesign,
        of_profile: Floats,
        distribution: str,
        longest: int,
        warm: "SegmentFit | None",
    ) -> "SegmentFit":
        lognormal, effects = distribution == "lognormal", (*cohorts.effects, *days.effects)
        slices = _slices(effects)
        ridges = [
            Ridge(slices[e.name], e.strength, weakest=1.0) for e in effects if e.basis.shape[1]
        ]
        size = slices[effects[-1].name].stop
        start = np.zeros(size + lognormal)
        ridges += [Ridge(slice(size, None), _NEAR_ONE)] * lognormal
        reports = points.report if points.report.any() else points.count > 0
        logs, weights = np.log(points.delay[reports] + 0.5), points.count[reports]
        centre = np.average(logs, weights=weights)
        if lognormal:
            start[-1] = 0.5 * np.log(np.average((logs - centre) ** 2, weights=weights) + 0.1)
        start[slices["level"]] = (
            -centre if lognormal else -np.log(np.average(np.exp(logs), weights=weights))
        )
        likelihood = Likelihood(points, days, cohorts.of_step, of_profile, lognormal)
        if warm is not None:
            start = warm._carried_over(effects, start)
        solution = minimise(likelihood, start, ridges, tolerance=1e-2)
        return cls(days, cohorts, of_profile, distribution, longest, solution)

    @property
    def _effects(self) -> tuple[Effect, ...]:
        return (*self.cohorts.effects, *self.days.effects)

    def _carried_over(self, effects: tuple[Effect, ...], start: Floats) -> Floats:
        """These estimates as the start for another fit, whose delay bins and levels may differ."""
        mine, theirs, start = _slices(self._effects), _slices(effects), start.copy()
        known = {effect.name: effect for effect in self._effects}
        for effect in (effect for effect in effects if effect.name in known):
            old = known[effect.name]
            values = old.basis @ self.solution.coefficients[mine[old.name]]
            if effect.name == "delay in days":
                firsts = [int(label.rstrip("+").split("-")[0]) for label in effect.levels]
                values = values[np.searchsorted(self.days.starts, firsts, side="right") - 1]
            if len(values) == len(effect.basis):
                start[theirs[effect.name]] = np.linalg.lstsq(effect.basis, values)[0]
        if self.distribution == "lognormal":
            start[-1] = self.solution.coefficients[-1]
        return start

    @property
    def criterion(self) -> float:
        """Half of Akaike's criterion, on effective degrees of freedom."""
        loss = self.solution.loss + float(self.solution.degrees.sum())
        return loss if np.isfinite(loss) else np.inf

    def with_coefficients(self, coefficients: Floats) -> "SegmentFit":
        return replace(self, solution=replace(self.solution, coefficients=coefficients))

    def law(self) -> DelayLaw:
        """Given a report within `longest` days: the data cannot tell how much lies beyond."""
        timed = self.cohorts.of_step.shape[1]
        coefficients = self.solution.coefficients
        by_step = self.cohorts.of_step @ coefficients[:timed]
        own = coefficients[timed : timed + self.of_profile.shape[1]]

        def cdf(exposure: Floats) -> Floats:
            if self.distribution == "exponential":
                return -np.expm1(-exposure)
            return ndtr(np.log(np.maximum(exposure, 1e-300)) / np.exp(coefficients[-1]))

        def share_reported(profiles: Ints, steps: Ints, delays: Ints) -> Floats:
            scale = np.exp((self.of_profile[profiles] @ own)[:, None] + by_step[steps])[:, :, None]
            ends = np.column_stack(
                [np.minimum(delays, self.longest), np.full(len(steps), self.longest)]
            )
            shares = cdf(scale * self._exposure(steps, ends))
            return shares[:, :, :-1] / np.maximum(shares[:, :, -1:], 1e-300)

        return share_reported

    @cached_property
    def _alpha(self) -> Floats:
        own = self.cohorts.of_step.shape[1] + self.of_profile.shape[1]
        basis = self.days.basis
        return self.days.alpha(basis @ self.solution.coefficients[own : own + basis.shape[1]])

    def _exposure(self, steps: Ints, delays: Ints) -> Floats:
        """Σ α up to and including each delay (eq. 2.6), from running sums by bin."""
        days, starts, day = self.days, self.days.starts, steps[:, None]
        running = np.zeros((len(starts), len(days.kind) + 1))
        np.cumsum(self._alpha[days.kind].T, axis=1, out=running[:, 1:])
        whole = np.arange(len(starts) - 1)
        passed = np.zeros((len(steps), len(starts)))
        passed[:, 1:] = np.cumsum(
            running[whole, day + starts[1:]] - running[whole, day + starts[:-1]], axis=1
        )
        at = days.bins[delays]
        within = running[at, day + delays + 1] - running[at, day + starts[at]]
        return np.take_along_axis(passed, at, axis=1) + within

    def effects(self) -> pd.DataFrame:
        """Each level's multiplier of the exposure, with its 95% interval."""
        solution, parts = self.solution, []
        for effect, columns in zip(self._effects, _slices(self._effects).values(), strict=True):
            value = effect.basis @ solution.coefficients[columns]
            variance = ((effect.basis @ solution.covariance[columns, columns]) * effect.basis).sum(
                axis=1
            )
            margin = _Z95 * np.sqrt(variance.clip(0))
            figures = {"estimate": value, "low": value - margin, "high": value + margin}
            labels = {"effect": effect.name, "level": effect.levels}
            parts.append(pd.DataFrame(labels | {name: np.exp(v) for name, v in figures.items()}))
        return pd.concat(parts, ignore_index=True)


def _slices(effects: tuple[Effect, ...]) -> dict[str, slice]:
    ends = np.cumsum([effect.basis.shape[1] for effect in effects])
    return {
        e.name: slice(int(end) - e.basis.shape[1], int(end))
        for e, end in zip(effects, ends, strict=True)
    }
