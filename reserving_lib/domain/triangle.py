"""Run-off triangles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Days, Floats


@dataclass(frozen=True, eq=False)
class Triangle:
    """One square per segment. An observed cell with nothing in it is 0; a future cell is NaN."""

    measure: str
    segments: tuple[str, ...]
    origins: Days  # (origins,), each period's last day
    incremental: Floats  # (segments, origins, developments)
    first_calendar: int = 0  # increments with origin + development below this are not fitted

    @property
    def cumulative(self) -> Floats:
        return np.cumsum(self.incremental, axis=2)

    @property
    def latest(self) -> Floats:
        """The cumulative amount to date, (segments, origins)."""
        return np.nansum(self.incremental, axis=2)

    @property
    def calendar(self) -> np.ndarray:
        """Each cell's calendar period, counted from the first origin, (origins, developments)."""
        return np.add.outer(np.arange(len(self.origins)), np.arange(self.incremental.shape[2]))

    @property
    def observed(self) -> Bools:
        return self.calendar < len(self.origins)

    @property
    def fitted(self) -> Bools:
        """The observed increments that a model may learn from, (origins, developments)."""
        return self.observed & (self.calendar >= self.first_calendar)

    def to_frame(self) -> pd.DataFrame:
        """The observed cells, a row each."""
        shown = np.broadcast_to(self.observed, self.incremental.shape)
        segment, origin, development = np.nonzero(shown)
        return pd.DataFrame(
            {
                "measure": self.measure,
                "segment": np.array(self.segments, dtype=object)[segment],
                "accident_period": self.origins[origin],
                "development": development,
                "incremental": self.incremental[shown],
                "cumulative": self.cumulative[shown],
            }
        )


def by_calendar(square: Floats) -> Floats:
    """Rearrange (..., origins, developments) increments as (..., origins, future periods + 1).

    Observed cells are left behind, and the last column, the tail, is zero. There may be more
    developments than origins.
    """
    origins, developments = square.shape[-2:]
    future = np.zeros((*square.shape[:-1], developments))
    for origin in range(origins):
        ahead = square[..., origin, origins - origin :]
        future[..., origin, : ahead.shape[-1]] = ahead
    return future


def by_development(future: Floats) -> Floats:
    """Undo `by_calendar` for a square. Cells past the triangle's edge are left behind."""
    origins = future.shape[-2]
    square = np.zeros((*future.shape[:-1], origins))
    for origin in range(1, origins):
        square[..., origin, origins - origin :] = future[..., origin, :origin]
    return square
