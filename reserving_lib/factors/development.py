"""The development factors of one segment's triangle, and their projection.

With n developments there are n factors: factor j takes development j to j + 1, and the last is the
tail. Those from the segment's own edge up to the tail are 1. A *square* of increments is
(..., origins, n + 1), with the tail in its last column.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Bools, Days, Floats, Ints, has_begun, ratio
from reserving_lib.domain.notices import listed
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.domain.triangle import Triangle, by_calendar, carried, last_known

_DUST = 1e-12  # of a triangle's turnover: what is left of a payment and its exact recovery


@dataclass(frozen=True, eq=False)
class Development:
    cumulative: Floats  # (origins, n), NaN where unknown
    ages: Ints  # (origins,): the development at the evaluation date
    edge: int  # the last development that this segment has seen
    links: Bools  # (origins, n − 1): the steps from development j to j + 1 that are learnt from
    volume: Floats  # (n − 1,): the cumulative amounts at the start of those steps
    estimated: Floats  # (n,): their volume-weighted factors, 1 where there is no volume
    factors: Floats  # (n,): the factors in use, after the actuary's choices and the tail
    weights: Floats | None = None  # of each link's ratio in its factor, where not its volume

    @classmethod
    def of(
        cls, triangle: Triangle, segment: int, links: Bools | None = None, edge: int | None = None
    ) -> "Development":
        """`links` leaves out further steps than those outside the triangle's window."""
        given = triangle.cumulative[segment]
        incremental = np.diff(carried(given), prepend=0.0)
        turnover = np.abs(incremental).sum(axis=-1, keepdims=True)
        cumulative = np.where(np.abs(given) <= _DUST * turnover, 0.0, given)
        size = given.shape[1]
        edge = size - 1 if edge is None else int(edge)
        links = usable_links(triangle, segment, edge) & (True if links is None else links)
        before, moves = np.cumsum(incremental, axis=1)[:, :-1], incremental[:, 1:]
        volume, growth = ((each * links).sum(axis=0) for each in (before, moves))
        volume, factors = factors_from(volume, growth, turnover.sum(), np.ones(size))
        return cls(cumulative, triangle.ages, edge, links, volume, factors, factors)

    @property
    def size(self) -> int:
        """The number of developments."""
        return self.cumulative.shape[1]

    @cached_property
    def incremental(self) -> Floats:
        """Zero where unknown; the cell after a hole holds all that came since the one before."""
        return np.diff(carried(self.cumulative), prepend=0.0)

    def using(self, factors: Floats, weights: Floats | None = None) -> "Development":
        """With other factors. What is cached does not depend on them, and is kept."""
        other = copy(self)
        vars(other).update(factors=factors, weights=self.weights if weights is None else weights)
        return other

    @cached_property
    def _last(self) -> tuple[Floats, Ints]:
        return last_known(self.cumulative)

    @property
    def latest(self) -> Floats:
        return self._last[0]

    @property
    def is_given(self) -> Bools:
        """Whether each origin has any known amount."""
        return self._last[1] >= 0

    @cached_property
    def known(self) -> Ints:
        """The development of each origin's latest amount."""
        return np.where(self.is_given, self._last[1], self.ages)

    @cached_property
    def has_begun(self) -> Bools:
        """The origins from the segment's first on. Older segments add empty ones before it."""
        return has_begun(np.abs(self.incremental).sum(axis=1))

    @cached_property
    def cells(self) -> Bools:
        """The increments that are learnt from, (origins, n)."""
        first = self.links[:, :1].any(axis=1) | (self.known == 0) & self.is_given
        return np.column_stack([first, self.links]) & self.has_begun[:, None]

    @cached_property
    def residuals(self) -> tuple[Floats, Floats, float]:
        """The known increments less the chain ladder's, and those, both (origins, n); and how much
        larger their squares would be had the fit not followed them."""
        cells, ultimate = self.cells, ratio(self.latest, self.developed(self.estimated))
        fitted = np.outer(ultimate, pattern(self.estimated)[:-1]) * cells
        free = cells.sum() - cells.any(axis=0).sum() - cells.any(axis=1).sum() + 1
        return self.incremental * cells - fitted, fitted, cells.sum() / max(free, 1)

    @cached_property
    def typical_payment(self) -> float:
        """The over-dispersed Poisson scale, from absolute residuals, which no one cell can set."""
        residuals, fitted, undone = self.residuals
        mean = ratio(np.abs(residuals).sum(), np.sqrt(np.abs(fitted)).sum())
        return float(mean**2 * undone * np.pi / 2)

    def thinness(self, per_year: int) -> float:
        """A typical payment as a share of what an accident year has paid: 1 at most."""
        yearly = np.abs(self.latest).sum() * per_year / (self.edge + 1)
        return min(float(ratio(self.typical_payment, yearly)), 1.0)

    @property
    def left_out(self) -> Bools:
        """The known steps inside the edge that have no part in their factor, (origins, n − 1)."""
        known = ~np.isnan(np.diff(self.cumulative)) & (np.arange(self.size - 1) < self.edge)
        dropped = (
            False if self.weights is None else (self.weights == 0) & (self.cumulative[:, :-1] != 0)
        )
        return known & (~self.links | dropped)

    @property
    def future(self) -> Floats:
        """The chain ladder's forecast, (origins, future periods + 1)."""
        return self.to_future(self.develop(self.latest, self.factors))

    @property
    def at_edge(self) -> Floats:
        """Each origin's amount once it has reached the edge."""
        return self.latest + self.develop(self.latest, self.factors)[:, :-1].sum(axis=1)

    def projected(self, latest: Floats, factors: Floats) -> Floats:
        """The amount that each future factor acts on, (..., origins, n); zero in the past."""
        ahead = np.arange(self.size) >= self.known[:, None]
        growth = np.cumprod(np.where(ahead, factors[..., None, :], 1.0)[..., :-1], axis=-1)
        before = np.concatenate([np.ones((*growth.shape[:-1], 1)), growth], axis=-1)
        return latest[..., None] * before * ahead

    def develop(self, latest: Floats, factors: Floats) -> Floats:
        """The square of the chain ladder's future increments."""
        increments = self.projected(latest, factors) * (factors[..., None, :] - 1)
        return np.concatenate([np.zeros_like(increments[..., :1]), increments], axis=-1)

    def developed(self, factors: Floats) -> Floats:
        """The share of each origin's ultimate that its latest amount stands for."""
        return _developed(factors)[..., self.known]

    def to_future(self, square: Floats) -> Floats:
        """As `to_future`. What a blank last diagonal hides falls in the first future period."""
        future = to_future(square, self.ages)
        for origin in np.flatnonzero(self.known < self.ages):
            hidden = square[..., origin, self.known[origin] + 1 : self.ages[origin] + 1]
            future[..., origin, 0] += hidden.sum(axis=-1)
        return future

    def blind_steps(self) -> list[str]:
        """Notes on the factors that are needed but that the data cannot give."""
        inside = np.arange(self.size - 1) < self.edge
        blind = inside & (self.volume == 0) & (self.factors[:-1] == 1)
        seen = self.links.any(axis=0)
        moved = ((self.incremental[:, 1:] != 0) & self.links).any(axis=0)
        causes = {
            "no positive amount precedes development {}, so its factor is 1": blind & moved,
            "no step into development {} is known or left to learn from, so its factor is 1: "
            "set it under `factors`": blind & ~seen,
        }
        return [
            note.format(listed(np.flatnonzero(steps) + 1))
            for note, steps in causes.items()
            if steps.any()
        ]

    def blank_diagonal(self, origins: Days) -> list[str]:
        """Notes on the origins whose amount at the evaluation date is not known."""
        stale = origins[self.known < np.minimum(self.ages, self.edge)]
        given = self.is_given
        between = np.logical_or.accumulate(given) & np.logical_or.accumulate(given[::-1])[::-1]
        causes = {
            "the last diagonal is blank in {}, so what came since the last known amount is "
            "estimated, and stands in the reserve": stale,
            "no amount is known for {}": origins[between & ~given],
        }
        return [note.format(listed(days)) for note, days in causes.items() if len(days)]

    def empty_origins(self, origins: Days) -> list[str]:
        """A note on the origins that have far to develop, but nothing to develop from."""
        young = np.cumprod(self.factors[::-1])[::-1][self.known] > 1.25
        empty = origins[young & (self.latest <= 0) & (self.ages <= self.edge)]
        note = f"nothing positive stands to date in {listed(empty)}, so nothing positive follows"
        return [note] if len(empty) else []


def not_given(snapshot: Snapshot, segment: int, *measures: TriangleMeasure) -> str | None:
    """Why a segment cannot be developed, if an origin that is still developing lacks a measure."""
    for measure in (each for each in measures if each in snapshot.measures):
        lacking = snapshot.lacking(measure)[segment] & (snapshot.ages < snapshot.edges[segment])
        if lacking.any():
            return f"{measure} is not given for {listed(snapshot.origins[lacking])}"
    return None


def usable_links(triangle: Triangle, segment: int, edge: int) -> Bools:
    """The steps inside the window and the edge of which both ends are known."""
    known = ~np.isnan(triangle.cumulative[segment])
    inside = np.arange(known.shape[1] - 1) < edge
    return triangle.fitted[:, 1:] & known[:, :-1] & known[:, 1:] & inside


def factors_from(
    volume: Floats, growth: Floats, turnover: float, otherwise: Floats
) -> tuple[Floats, Floats]:
    """Volumes and factors from each step's sums, (..., n − 1). A true zero is an observation."""
    volume = np.where(volume > _DUST * turnover, volume, 0.0)
    factors = np.broadcast_to(otherwise, (*volume.shape[:-1], len(otherwise))).copy()
    np.divide(volume + growth, volume, out=factors[..., :-1], where=volume > 0)
    return volume, factors


def pattern(factors: Floats) -> Floats:
    """The share of the ultimate that falls in each development and in the tail, (..., n + 1).

    Nothing is held to have developed before a factor that is not positive.
    """
    shares = np.ones((*factors.shape[:-1], factors.shape[-1] + 1))
    shares[..., :-1] = developed = _developed(factors)
    shares[..., 1:] -= developed
    return shares


def _developed(factors: Floats) -> Floats:
    inverse = np.divide(1.0, factors, out=np.zeros(factors.shape), where=factors > 0)
    return inverse[..., ::-1].cumprod(axis=-1)[..., ::-1]


def to_future(square: Floats, ages: Ints | None = None) -> Floats:
    """A square's future cells by calendar period, (..., origins, future periods + 1)."""
    future = by_calendar(square[..., :-1], ages)
    future[..., -1] = square[..., -1]
    return future
