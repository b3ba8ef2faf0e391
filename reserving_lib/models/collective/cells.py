"""One segment's claims and payments as the tables that the regressions fit.

The paper's indices are kept: i is the accident period, j the reporting delay and k the payment
delay, counted from the report. Neighbouring values may share a band, and so a rate, which keeps
the tables small at a monthly grain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.snapshot import Snapshot

_CLAIMS_FOR_A_LEVEL = 100


@dataclass(frozen=True, eq=False)
class Bands:
    edges: Ints  # band b holds the periods from edges[b] to edges[b + 1] − 1

    @classmethod
    def widening(cls, size: int, growth: float = 0.0) -> "Bands":
        """Each band is as wide as `growth` times its first delay, and at least one period."""
        edges = [0]
        while edges[-1] < size:
            edges.append(min(edges[-1] + max(int(growth * edges[-1]), 1), size))
        return cls(np.array(edges))

    @classmethod
    def even(cls, size: int, width: int) -> "Bands":
        """Bands of one width, counted back from the latest period."""
        return cls(np.append(0, np.arange(size, 0, -width)[::-1]))

    @classmethod
    def holding(cls, amounts: Floats, enough: float, growth: float) -> "Bands":
        """Counted back from the latest period, each band ends once it holds enough, or is as wide
        as `growth` times its age."""
        size = len(amounts)
        running, ages = np.append(0.0, np.cumsum(amounts[::-1])), [0]
        while (age := ages[-1]) < size:
            full = int(np.searchsorted(running, running[age] + enough))
            ages.append(min(full, age + max(int(growth * age), 1), size))
        return cls(size - np.array(ages[::-1]))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def of_period(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.edges))

    @property
    def middles(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    def overlap(self, first: Ints | int, last: Ints) -> Ints:
        """How many periods from `first` to `last` each band holds, (..., bands)."""
        low = np.maximum(np.asarray(first)[..., None], self.edges[:-1])
        return np.maximum(np.minimum(last[..., None] + 1, self.edges[1:]) - low, 0)


@dataclass(frozen=True, eq=False)
class Cells:
    """A flattened grid of bands over (i, j) for claims, or (i, j, k) for payments."""

    axes: tuple[Bands, ...]
    per_year: int
    exposure: Floats  # (cells,): zero where nothing is observed
    outcome: Floats  # (cells,): claims, or the payments of the cube's positive cells
    recovered: Floats  # (cells,): the size of the cube's negative cells

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def are_claims(self) -> bool:
        return len(self.axes) == 2

    @cached_property
    def seen(self) -> Bools:
        return self.exposure > 0

    @cached_property
    def levels(self) -> Ints:
        """Each cell's band on each axis, (axes, cells)."""
        return np.indices(self.shape).reshape(len(self.axes), -1)

    @cached_property
    def positions(self) -> Floats:
        """The middle of each cell, in periods, (axes, cells)."""
        return np.stack([axis.middles[at] for axis, at in zip(self.axes, self.levels, strict=True)])

    @property
    def years_ahead(self) -> Floats:
        """How far each cell lies past the latest diagonal; zero for the past."""
        latest = self.axes[0].edges[-1] - 1
        return np.maximum(self.positions.sum(axis=0) - latest, 0.0) / self.per_year

    def since(self, earlier: "Cells") -> "Cells":
        """What was observed after `earlier`, in the bands for which that could give an effect."""
        known = [np.isin(level, level[earlier.seen]) for level in self.levels]
        kept = np.all(known, axis=0)
        exposure, outcome = self.exposure - earlier.exposure, self.outcome - earlier.outcome
        return replace(self, exposure=exposure.clip(0) * kept, outcome=outcome.clip(0) * kept)


@dataclass(frozen=True, eq=False)
class Experience:
    """What one segment reported and paid. Periods count from its own first origin."""

    reported: Floats  # (n, n) by i and j, zero in the future
    cube: pd.DataFrame  # the segment's rows of `Snapshot.cube`
    per_year: int
    first_report: int  # the first calendar periods that may be fitted
    first_payment: int
    volume: Floats  # (n,): each origin's exposure, relative to the largest
    held_out: int = 0  # how many of the latest calendar periods the cells leave out

    @classmethod
    def by_segment(cls, snapshot: Snapshot, volumes: Sequence[Floats]) -> list["Experience"]:
        """Each segment's volumes run from its first origin to the snapshot's last."""
        triangle, cube = snapshot.triangle("reported_count"), snapshot.cube
        first_payment = int(snapshot.period_of(snapshot.fit_payments_from))
        experiences, rows = [], cube.groupby("segment").indices
        for segment, volume in enumerate(volumes):
            first, cells = len(snapshot.origins) - len(volume), cube.iloc[rows.get(segment, [])]
            experience = cls(
                np.nan_to_num(triangle.incremental[segment, first:, : len(volume)]),
                cells.assign(origin=cells["origin"] - first),
                snapshot.periods.per_year,
                max(triangle.first_calendar - first, 0),
                max(first_payment - first, 0),
                volume / (volume.max() or 1.0),
            )
            experiences.append(experience)
        return experiences

    @property
    def size(self) -> int:
        return len(self.reported)

    @cached_property
    def stretches(self) -> Bands:
        """Accident periods that share a level: old ones, too thin to show a change on their own."""
        return Bands.holding(self.reported.sum(axis=1), _CLAIMS_FOR_A_LEVEL, 0.25)

    @property
    def report_period(self) -> Ints:
        return np.add.outer(np.arange(self.size), np.arange(self.size))

    @property
    def _last(self) -> int:
        return self.size - 1 - self.held_out

    def claim_cells(self, delays: Bands) -> Cells:
        """A cell's exposure is its origin's volume times its number of observed periods."""
        origins = np.arange(self.size)
        exposure = delays.overlap(self.first_report - origins, self._last - origins)
        period = self.report_period
        fitted = self.reported * ((self.first_report <= period) & (period <= self._last))
        claims = np.add.reduceat(fitted, delays.edges[:-1], axis=1).ravel()
        axes = (Bands.widening(self.size), delays)
        exposed = (exposure * self.volume[:, None]).ravel()
        return Cells(axes, self.per_year, exposed, claims, np.zeros_like(claims))

    def payment_cells(self, axes: tuple[Bands, ...], claims: Floats) -> Cells:
        """A cell's exposure is `claims`, (n, n), summed over its observed (i, j, k)."""
        period = np.arange(2 * self.size)
        periods = axes[2].overlap(self.first_payment - period, self._last - period)
        i, j = np.nonzero(claims)
        pair = _cell_of(axes[:2], (i, j))
        by_period = sparse.csr_array(
            (claims[i, j], (pair, i + j)), (len(axes[0]) * len(axes[1]), len(period))
        )
        exposure = by_period @ periods
        index, paid = self._fitted_payments()
        cell = _cell_of(axes, index)
        gross = np.bincount(cell, np.maximum(paid, 0.0), exposure.size).astype(float)
        recovered = np.bincount(cell, np.maximum(-paid, 0.0), exposure.size).astype(float)
        return Cells(axes, self.per_year, exposure.ravel(), gross, recovered)

    def paid_triangle(self, cells: Cells) -> tuple[sparse.csr_array, Floats]:
        """Model 1's data: the matrix from the cells' rates to the triangle's means, and X_ij."""
        size = self.size
        i, j = np.nonzero(self.reported)
        paid_in = (i + j)[:, None] + np.arange(size)
        pair, k = np.nonzero((self.first_payment <= paid_in) & (paid_in < size))
        i, j = i[pair], j[pair]
        entries = (self.reported[i, j], (i * size + j + k, _cell_of(cells.axes, (i, j, k))))
        matrix = sparse.csr_array(entries, shape=(size * size, len(cells.exposure)))
        (i, j, k), paid = self._fitted_payments()
        triangle = np.bincount(i * size + j + k, np.maximum(paid, 0.0), size * size)
        rows = np.flatnonzero(np.diff(matrix.indptr))
        return matrix[rows], triangle[rows].astype(float)

    def _fitted_payments(self) -> tuple[tuple[Ints, ...], Floats]:
        names = ("origin", "report_delay", "payment_delay")
        index = np.array([self.cube[name].to_numpy() for name in names], dtype=np.int64)
        period = index.sum(axis=0)
        fitted = (self.first_payment <= period) & (period <= self._last)
        return tuple(index[:, fitted]), self.cube["paid"].to_numpy(dtype=float)[fitted]


def balanced_half(snapshot: Snapshot, rng: np.random.Generator) -> Bools:
    """A random half of the claims of each segment and accident period (the paper's Remark 5c)."""
    origin = snapshot.period_of(snapshot.claims["accident_date"])
    group = snapshot.segment_index * len(snapshot.origins) + origin
    order = np.argsort(group + rng.random(len(group)))
    half = np.zeros(len(group), dtype=bool)
    half[order[rng.integers(2) :: 2]] = True
    return half


def _cell_of(axes: tuple[Bands, ...], index: tuple[Ints, ...]) -> Ints:
    bands = [axis.of_period[periods] for axis, periods in zip(axes, index, strict=True)]
    return np.asarray(np.ravel_multi_index(bands, [len(axis) for axis in axes]), dtype=np.int64)
