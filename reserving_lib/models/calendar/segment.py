"""The time change fitted to a segment, or to a pool of thin ones, and its effects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.learning.newton import Ridge, Solution, minimise
from reserving_lib.models.calendar.design import CohortDesign, DayDesign, Effect
from reserving_lib.models.calendar.likelihood import Likelihood, Points

_Z95 = 1.959964
# The penalty on log σ. With few claims the delay bins can mimic any σ, which would drift to zero.
_NEAR_ONE = 20.0


@dataclass(frozen=True, eq=False)
class SegmentFit:
    days: DayDesign
    cohorts: CohortDesign
    profiles: Ints  # sorted
    of_profile: Floats  # a row for each of them
    distribution: str
    solution: Solution

    @classmethod
    def fit(
        cls,
        points: Points,
        days: DayDesign,
        cohorts: CohortDesign,
        profiles: Ints,
        of_profile: Floats,
        distribution: str,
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
        solution = minimise(likelihood, start, ridges, tolerance=1e-2, up_to=likelihood)
        return cls(days, cohorts, profiles, of_profile, distribution, solution)

    @property
    def _effects(self) -> tuple[Effect, ...]:
        return (*self.cohorts.effects, *self.days.effects)

    @property
    def drift(self) -> slice | None:
        """The coefficients that are the drift's steps, oldest first."""
        return _slices(self._effects).get("drift")

    @property
    def with_steps(self) -> Floats:
        """How far each coefficient moves with each of those steps, (coefficients, steps)."""
        covariance, drift = self.solution.covariance, self.drift or slice(0)
        return covariance[:, drift] @ np.linalg.pinv(covariance[drift, drift], hermitian=True)

    @property
    def at_one_pace(self) -> Floats:
        """The coefficients as they would be without a drift."""
        coefficients = self.solution.coefficients
        return coefficients - self.with_steps @ coefficients[self.drift or slice(0)]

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

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each level's multiplier of the exposure, with its 95% interval."""
        solution, values, variances = self.solution, [], []
        for effect, columns in zip(self._effects, _slices(self._effects).values(), strict=True):
            values.append(effect.basis @ solution.coefficients[columns])
            spread = effect.basis @ solution.covariance[columns, columns]
            variances.append((spread * effect.basis).sum(axis=1))
        value, margin = np.concatenate(values), _Z95 * np.sqrt(np.concatenate(variances).clip(0))
        labels = [(effect.name, level) for effect in self._effects for level in effect.levels]
        return pd.DataFrame(labels, columns=["effect", "level"]).assign(
            estimate=np.exp(value), low=np.exp(value - margin), high=np.exp(value + margin)
        )


def _slices(effects: tuple[Effect, ...]) -> dict[str, slice]:
    ends = np.cumsum([effect.basis.shape[1] for effect in effects])
    return {
        e.name: slice(int(end) - e.basis.shape[1], int(end))
        for e, end in zip(effects, ends, strict=True)
    }
