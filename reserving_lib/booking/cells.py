"""The pieces of a model's forecast that the blend weighs.

Weights need only each piece's sums. Its cells, of which a large book has millions, are worked out
when the booked figure is, for some segments at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.forecast import Forecast

Rows = Ints | slice  # of the segments
Reader = Callable[[Rows], Floats]


@dataclass(frozen=True, eq=False)
class Cells:
    """By segment, origin and future period, and one more period for what has no date."""

    sums: Floats  # (2, segments, origins): over all periods, and over the next year
    periods: int
    read: Reader  # it may leave out late periods that are empty
    per_year: int

    @classmethod
    def of(cls, cells: Floats | Reader, per_year: int, periods: int = 0) -> "Cells":
        read = cells if callable(cells) else cells.__getitem__
        made = read(slice(None))
        sums = [np.einsum("sop->so", each) for each in (made, made[..., :-1][..., :per_year])]
        return cls(np.array(sums), max(periods, made.shape[2] - 1), read, per_year)

    @cached_property
    def timing(self) -> "Cells":
        return Cells.of(lambda rows: timing(self.read(rows)), self.per_year)


def timing(cells: Floats) -> Floats:
    """Each period's share of its accident period's amounts. Without any, all is due at once."""
    sizes = np.abs(cells)
    whole = sizes.sum(axis=2, keepdims=True)
    sizes /= np.where(whole > 0, whole, 1.0)
    sizes[..., :1] += whole == 0
    return sizes


@dataclass(frozen=True, eq=False)
class Pieces:
    """Of one model's forecast of one measure."""

    inside: Cells  # the triangle's edge
    tail: Cells
    fitted_tail: Cells | None
    excess: Cells
    outlier: Cells  # what spreading the outliers changes inside the edge
    outlier_in_tail: Floats  # (segments, origins), like the next
    has_outlier: Bools

    @classmethod
    def of(cls, forecast: Forecast, measure: str, like: Forecast) -> "Pieces":
        """`like` has the edges."""
        edges, per_year = like.periods_to_edge, like.periods.per_year
        nothing, longest = np.zeros((*edges.shape, 1)), int(edges.max())

        def split(read: Reader, periods: int) -> tuple[Cells, Cells]:
            first = np.minimum(edges, periods)[..., None]

            def inside(rows: Rows) -> Floats:
                cells = read(rows)[..., : longest + 1]
                return cells * (np.arange(cells.shape[2]) < first[rows])

            def beyond(rows: Rows) -> Floats:
                return read(rows) * (np.arange(periods + 1) >= first[rows])

            return Cells.of(inside, per_year, periods), Cells.of(beyond, per_year)

        own = split(lambda rows: forecast.own(measure, rows), forecast.flows[measure].horizon)
        change = nothing if measure == "ibnr_count" else forecast.offered.get("outlier", nothing)
        outlier, in_tail = split(change.__getitem__, change.shape[2] - 1)
        fitted = forecast.offered.get("fitted_tail")
        return cls(
            *own,
            None if fitted is None else Cells.of(fitted, per_year),
            Cells.of(forecast.included.get("excess", nothing), per_year),
            outlier,
            in_tail.sums[0],
            np.asarray(change.any(axis=2)),
        )
