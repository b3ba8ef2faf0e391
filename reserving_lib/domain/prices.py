"""Takes a triangle's amounts to the prices of its last period."""

from dataclasses import dataclass, replace

import numpy as np

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.triangle import Triangle, carried


@dataclass(frozen=True, eq=False)
class Prices:
    levels: Floats  # by calendar period from the first origin's, far ahead; 1 in the last observed
    premium: Floats  # (origins,): what takes each one's premium to today's level

    def at(self, periods: np.ndarray) -> Floats:
        return self.levels[periods.clip(max=len(self.levels) - 1)]

    def real(self, triangle: Triangle, paid: Triangle | None = None, first: int = 0) -> Triangle:
        """A payment has the prices of its period, and a case reserve those of its valuation.

        `paid` goes with an incurred triangle. Without it, each change in incurred is a payment.
        All that came before the calendar period `first` is lumped in it.
        """
        levels, given = self.at(triangle.calendar), triangle.cumulative
        paid_at = _paid_at(levels, np.where(triangle.calendar < first, np.nan, given))
        amounts = np.cumsum(np.diff(carried(given), prepend=0.0) / paid_at, axis=2)
        if paid is not None:
            apart = self.real(paid, first=first).cumulative + (given - paid.cumulative) / levels
            amounts = np.where(np.isnan(apart), amounts, apart)
        amounts[np.isnan(given)] = np.nan
        return replace(triangle, incremental=np.diff(amounts, prepend=0.0), given=amounts)


def _paid_at(levels: Floats, cumulative: Floats) -> Floats:
    """What follows unknown cells was paid over all of them, as the other origins show."""
    moves = np.diff(cumulative, prepend=0.0) / levels
    usual = ratio(np.nansum(moves, axis=1), (~np.isnan(moves)).sum(axis=1)).clip(0)[:, None]
    unknown = np.where(np.isnan(cumulative), np.nan, 0.0)
    nominal, real = (
        np.diff(carried(np.cumsum(each, axis=2) + unknown), prepend=0.0)
        for each in (usual * levels, usual)
    )
    return np.where(np.isnan(moves) & (real > 0), ratio(nominal, real), levels)
