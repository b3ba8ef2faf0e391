"""The share of claims reported by any day, under a fitted time change."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.special import ndtr

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.kernels.time_change import (
    TABLE_CELLS,
    TABLE_START,
    TABLE_TERMS,
    exposures,
    truncated_shares,
)
from reserving_lib.models.calendar.segment import SegmentFit


@dataclass(frozen=True, eq=False)
class Shares:
    """Under one or many sets of a fit's coefficients."""

    fit: SegmentFit
    coefficients: Floats  # (sets, coefficients)
    # The segments of a pool ask for the same days, so their exposures are kept.
    kept: list[tuple[int, Ints, Ints, Floats]] | None = field(default=None, repr=False)

    @property
    def speeds(self) -> Floats:
        """The log of each profile's factor on the exposure, (sets, the fit's profiles)."""
        timed, own = self.fit.cohorts.of_step.shape[1], self.fit.of_profile
        return self.coefficients[:, timed : timed + own.shape[1]] @ own.T

    def __call__(self, profiles: Ints, steps: Ints, delays: Ints, longest: int) -> Floats:
        """(sets, profiles, steps, delays), given a report within `longest` days: the data cannot
        tell how much lies beyond."""
        speeds = self.speeds.take(np.searchsorted(self.fit.profiles, profiles), axis=1)
        lognormal = self.fit.distribution == "lognormal"
        scales = np.exp(-self.coefficients[:, -1]) if lognormal else np.ones(len(speeds))
        logs = self._log_exposures(steps, delays, longest)
        return truncated_shares(logs, speeds, scales, lognormal, _table(lognormal))

    def _log_exposures(self, steps: Ints, delays: Ints, longest: int) -> Floats:
        """Of Σ α up to and including each delay and then the longest (eq. 2.6), times the accident
        day's factor."""
        for edge, *asked, found in self.kept or ():
            if edge == longest and all(map(np.array_equal, asked, (steps, delays))):
                return found
        days, of_step = self.fit.days, self.fit.cohorts.of_step
        own = of_step.shape[1] + self.fit.of_profile.shape[1]
        logs = self.coefficients[:, own : own + days.basis.shape[1]] @ days.basis.T
        ends = np.full((len(steps), delays.shape[1] + 1), longest + 1)
        ends[:, :-1] = np.minimum(delays, longest) + 1
        walk = (days.kind[: steps.max(initial=0) + longest + 1], days.starts, steps, ends)
        sums = np.array([exposures(days.alpha(each), *walk) for each in logs])
        by_step = self.coefficients[:, : of_step.shape[1]] @ of_step[steps].T
        found = np.log(np.maximum(sums, 1e-300)) + by_step[..., None]
        if self.kept is not None:
            self.kept.append((longest, steps.copy(), delays.copy(), found))
        return found


@cache
def _table(lognormal: bool) -> Floats:
    """Gives F to within 1e-15, at a fifth of the cost."""
    cells = np.arange(((8.5 if lognormal else 3.625) - TABLE_START) * TABLE_CELLS)
    nodes = (1 - np.cos(np.linspace(0, np.pi, TABLE_TERMS))) / 2
    z = TABLE_START + (cells + nodes[:, None]) / TABLE_CELLS
    below, above = (ndtr(z), ndtr(-z)) if lognormal else (-np.expm1(-np.exp(z)), np.exp(-np.exp(z)))
    values = np.where(z[0] < 0, below, -above)
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes), values).T, float)
