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
    kept: dict[tuple[bytes, bytes], Floats] | None = field(default=None, repr=False)

    @property
    def speeds(self) -> Floats:
        """The log of each profile's factor on the exposure, (sets, the fit's profiles)."""
        timed, own = self.fit.cohorts.of_step.shape[1], self.fit.of_profile
        return self.coefficients[:, timed : timed + own.shape[1]] @ own.T

    def __call__(self, profiles: Ints, steps: Ints, delays: Ints, longest: int) -> Floats:
        """(sets, profiles, steps, delays), given a report within `longest` days: the data cannot
        tell how much lies beyond."""
        speeds = self.speeds.take(np.searchsorted(self.fit.profiles, profiles), axis=1)
        ends = np.column_stack([np.minimum(delays, longest), np.full(len(steps), longest)])
        lognormal = self.fit.distribution == "lognormal"
        scales = np.exp(-self.coefficients[:, -1]) if lognormal else np.ones(len(speeds))
        logs = self._log_exposures(steps, ends)
        return truncated_shares(logs, speeds, scales, lognormal, _table(lognormal))

    def _log_exposures(self, steps: Ints, delays: Ints) -> Floats:
        """Of Σ α up to and including each delay (eq. 2.6), times the accident day's factor."""
        kept, key = {} if self.kept is None else self.kept, (steps.tobytes(), delays.tobytes())
        if key not in kept:
            days, of_step = self.fit.days, self.fit.cohorts.of_step
            own = of_step.shape[1] + self.fit.of_profile.shape[1]
            kind = days.kind[: (steps[:, None] + delays).max(initial=0) + 1]
            walk = (kind, days.starts, steps, np.ascontiguousarray(delays + 1))
            logs = self.coefficients[:, own : own + days.basis.shape[1]] @ days.basis.T
            sums = np.array([exposures(days.alpha(each), *walk) for each in logs])
            by_step = self.coefficients[:, : of_step.shape[1]] @ of_step[steps].T
            kept[key] = np.log(np.maximum(sums, 1e-300)) + by_step[..., None]
        return kept[key]


@cache
def _table(lognormal: bool) -> Floats:
    """F to within 1e-15, at a fifth of the cost, for as long as it is a millionth short of 1."""
    cells = np.arange(((4.75 if lognormal else 2.625) - TABLE_START) * TABLE_CELLS)
    nodes = (1 - np.cos(np.linspace(0, np.pi, TABLE_TERMS))) / 2
    z = TABLE_START + (cells + nodes[:, None]) / TABLE_CELLS
    values = ndtr(z) if lognormal else -np.expm1(-np.exp(z))
    return np.linalg.solve(np.vander(nodes), values).T.copy()
