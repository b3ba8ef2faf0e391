"""What really happened after an evaluation date. Only backtests see this."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats

_PARTS = {
    "total_paid": ("rbns_paid", "ibnr_paid"),
    "incurred_change": ("rbns_paid", "ibnr_paid", "case_reserve_change"),
}


@dataclass(frozen=True, eq=False)
class Actuals:
    evaluation_date: date
    cells: pd.DataFrame  # measure, segment, origin (position), periods (from 1), amount
    observed: int  # complete periods after the evaluation date

    def cut(self, observed: int) -> "Actuals":
        """The actuals as they were known `observed` periods after the evaluation date."""
        return replace(self, observed=min(observed, self.observed))

    def array(self, measure: str, segments: tuple[str, ...], origins: int) -> Floats:
        """Shape (segments + 1, origins, observed). The last row holds any other segment."""
        key = (measure, segments, origins)
        if key not in self._arrays:
            self._arrays[key] = self._array(*key)
        return self._arrays[key].copy()

    @cached_property
    def _arrays(self) -> dict[tuple[str, tuple[str, ...], int], Floats]:
        """Every model of a date asks for the same arrays."""
        return {}

    def _array(self, measure: str, segments: tuple[str, ...], origins: int) -> Floats:
        cells = self.cells
        wanted = cells["measure"].isin(_PARTS.get(measure, (measure,)))
        cells = cells[wanted & (cells["periods"] <= self.observed)]
        position = {name.casefold(): at for at, name in enumerate(segments)}
        segment = cells["segment"].str.casefold().map(position).fillna(len(segments))
        amounts = np.zeros((len(segments) + 1, origins, max(self.observed, 0)))
        where = (
            segment.to_numpy(np.int64),
            cells["origin"].to_numpy(),
            cells["periods"].to_numpy() - 1,
        )
        np.add.at(amounts, where, cells["amount"].to_numpy())
        return amounts
