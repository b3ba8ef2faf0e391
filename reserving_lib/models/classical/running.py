"""Cuts the projection of an accident period that is still running down to its earned part."""

from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class EarnedPart:
    """Factors take a running origin to the ultimate of all its accidents, future ones included.

    The part that has happened has the earned share of that ultimate. Its accidents are older than
    the whole period's will be on average, so it develops that much sooner.
    """

    whole: Floats  # (future periods + 1,): the last origin's projection
    earned: Floats  # the same, cut down
    scale: float  # of a draw's deviation
    exhausted: bool  # the amount to date already exceeds the earned share of the ultimate

    @classmethod
    def of(cls, snapshot: Snapshot, whole: Floats, to_date: float, can_fall: bool) -> "EarnedPart":
        share = snapshot.earned_share
        if share == 1 or not whole.any():
            return cls(whole, whole, 1.0, False)
        periods = np.arange(len(whole))
        path = to_date + np.append(0.0, np.cumsum(whole[:-1]))
        sooner = np.interp(periods[1:] + (1 - share) / 2 * snapshot.stride, periods, path)
        ahead = share * sooner - to_date
        exhausted = bool(not can_fall and whole[:-1].sum() >= 0 > ahead[-1])
        if not can_fall and whole[:-1].sum() >= 0:
            ahead = np.maximum(ahead, 0.0) * (not exhausted)
        earned = np.append(np.diff(ahead, prepend=0.0), share * whole[-1])
        kept = 1.0 if can_fall else min(abs(earned.sum()) / np.abs(whole).sum() / share, 1.0)
        return cls(whole, earned, share * np.sqrt(kept), exhausted)

    def cut(self, futures: Floats) -> Floats:
        """The last origin's futures, (draws, future periods + 1), cut down."""
        if self.earned is self.whole:
            return futures
        size = np.abs(self.earned)
        timing = size / size.sum() if size.any() else np.eye(len(size))[0]
        deviation = (futures.sum(axis=1) - self.whole.sum()) * self.scale
        return self.earned + deviation[:, None] * timing
