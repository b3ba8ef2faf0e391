"""Smooth terms, written so that a plain ridge penalty is the right penalty for each."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from reserving_lib.domain.arrays import Floats, Ints


@dataclass(frozen=True)
class PSpline:
    """Cubic B-splines on equal intervals with a difference penalty (Eilers and Marx 1996).

    `basis` spans only what the penalty acts on: add a constant and, for order 2, `linear`.
    Outside the range the curve stays level.
    """

    low: float
    high: float
    intervals: int = 10
    order: int = 2

    def _unit(self, x: Floats | Ints) -> Floats:
        return np.clip((x - self.low) / ((self.high - self.low) or 1.0), 0.0, 1.0)

    def linear(self, x: Floats | Ints) -> Floats:
        """Shape (rows, 1), running from -½ to ½."""
        return self._unit(x)[:, None] - 0.5

    def basis(self, x: Floats | Ints) -> Floats:
        """Shape (rows, intervals + 3 - order); the coefficients are the penalised differences."""
        return _curves(self.intervals, self.order)(self._unit(x))


@cache
def _curves(intervals: int, order: int) -> "scipy.interpolate.BSpline":
    differences = np.diff(np.eye(intervals + 3), order, axis=0)
    return scipy.interpolate.BSpline(
        np.arange(-3, intervals + 4) / intervals, np.linalg.pinv(differences), 3
    )


def harmonics(phase: Floats, count: int, decay: float = 1.0) -> Floats:
    """Sines and cosines of a cycle of length 1, the k-th scaled by k^-decay, (rows, 2 count)."""
    k = np.arange(1, count + 1)
    angle = 2 * np.pi * np.outer(phase, k)
    return np.hstack([np.sin(angle), np.cos(angle)]) / np.tile(k**decay, 2)
