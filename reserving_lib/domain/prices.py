"""Takes a triangle's amounts to the prices of its last period."""

from dataclasses import dataclass, replace

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.triangle import Triangle, carried


@dataclass(frozen=True, eq=False)
class Prices:
    levels: Floats  # by calendar period from the first origin's, far ahead; 1 in the last observed
    premium: Floats  # (origins,): what takes each one's premium to today's level

    def at(self, periods: np.ndarray) -> Floats:
        return self.levels[periods.clip(max=len(self.levels) - 1)]

    def real(self, triangle: Triangle, paid: Triangle | None = None) -> Triangle:
        """A payment has the prices of its period, and a case reserve those of its valuation.

        `paid` goes with an incurred triangle. Without it, each change in incurred is a payment.
        """
        levels, given = self.at(triangle.calendar), triangle.cumulative
        amounts = np.cumsum(np.diff(carried(given), prepend=0.0) / levels, axis=2)
        if paid is not None:
            apart = self.real(paid).cumulative + (given - paid.cumulative) / levels
            amounts = np.where(np.isnan(apart), amounts, apart)
        amounts[np.isnan(given)] = np.nan
        return replace(triangle, incremental=np.diff(amounts, prepend=0.0), given=amounts)
