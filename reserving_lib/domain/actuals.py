"""What really happened after an evaluation date. Only backtests see this."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.domain.given_triangles import Cells

_PARTS = {
    "total_paid": ("total_paid", "rbns_paid", "ibnr_paid"),
    "incurred_change": ("incurred_change", "rbns_paid", "ibnr_paid", "case_reserve_change"),
}
_FROM_TRIANGLES: dict[str, str] = {
    "reported_count": "ibnr_count",
    "paid": "total_paid",
    "incurred": "incurred_change",
}


@dataclass(frozen=True, eq=False)
class Actuals:
    evaluation_date: date
    cells: pd.DataFrame  # measure, segment, origin (position), periods (from 1), amount
    observed: int  # complete periods after the evaluation date
    # Triangles end, and have holes: the cells, keyed like `cells`, in which nobody knows what came.
    unknown: pd.DataFrame | None = None

    @classmethod
    def of_triangles(cls, day: date, cells: Cells, observed: int) -> "Actuals":
        """From cells up to `observed` periods after `day`, on its accident periods."""
        segments = np.array(cells.table["segment"].cat.categories, dtype=object)
        parts = [pd.DataFrame(columns=["measure", "segment", "origin", "periods", "amount"])]
        for measure in (m for m in cells.measures if m in _FROM_TRIANGLES):
            amounts = cells.by_valuation(measure)
            came = np.diff(amounts, axis=2)[..., amounts.shape[2] - 1 - observed :]
            # A period still running at `day` goes on to gather accidents that were not reserved.
            if cells.table["origin_end"].max() > pd.Timestamp(day):
                came[:, -1] = np.nan
            segment, origin, period = np.nonzero(came != 0)
            keys = {"segment": segments[segment], "origin": origin, "periods": period + 1}
            columns = {"measure": _FROM_TRIANGLES[measure], "amount": came[came != 0]}
            parts.append(pd.DataFrame(keys | columns))
        table = pd.concat(parts).astype({"origin": int, "periods": int, "amount": float})
        table = table.astype({"segment": "str"})
        lacking = table["amount"].isna()
        return cls(day, table[~lacking], observed, table[lacking].assign(amount=1.0))

    def known(self, measure: str, segments: tuple[str, ...], origins: int) -> Bools:
        """Where `array` tells what came, (segments, origins, observed)."""
        if self.unknown is None:
            return np.ones((len(segments), origins, max(self.observed, 0)), dtype=bool)
        lacking = Actuals(self.evaluation_date, self.unknown, self.observed)
        return lacking._array(measure, segments, origins)[:-1] == 0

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
