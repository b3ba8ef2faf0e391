"""The share of claims reported by any day, under a fitted time change."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.kernels.time_change import exposures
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
        speeds = self.speeds[:, np.searchsorted(self.fit.profiles, profiles), None, None]
        ends = np.column_stack([np.minimum(delays, longest), np.full(len(steps), longest)])
        shares = self._log_exposures(steps, ends)[:, None] + speeds
        if self.fit.distribution == "exponential":
            shares = -np.expm1(-np.exp(shares))
        else:
            shares = ndtr(shares * np.exp(-self.coefficients[:, -1, None, None, None]))
        return shares[..., :-1] / np.maximum(shares[..., -1:], 1e-300)

    def _log_exposures(self, steps: Ints, delays: Ints) -> Floats:
        """Of Σ α up to and including each delay (eq. 2.6), times the accident day's factor."""
        kept, key = {} if self.kept is None else self.kept, (steps.tobytes(), delays.tobytes())
        if key not in kept:
            days, of_step = self.fit.days, self.fit.cohorts.of_step
            own = of_step.shape[1] + self.fit.of_profile.shape[1]
            logs = self.coefficients[:, own : own + days.basis.shape[1]] @ days.basis.T
            sums = exposures(np.exp(logs), days.active, days.kind, days.starts, steps, delays)
            by_step = self.coefficients[:, : of_step.shape[1]] @ of_step[steps].T
            kept[key] = np.log(np.maximum(sums, 1e-300)) + by_step[..., None]
        return kept[key]
