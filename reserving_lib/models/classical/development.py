"""Volume-weighted development factors of one segment's triangle, and their projection.

With n origins there are n factors: factor j takes development j to j + 1, and the last is the
tail. A *square* of increments is (..., n, n + 1), with the tail in its last column.
"""

from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Bools, Days, Floats
from reserving_lib.domain.triangle import Triangle, by_calendar

_DUST = 1e-12  # of a triangle's turnover: what is left of a payment and its exact recovery


@dataclass(frozen=True, eq=False)
class Development:
    incremental: Floats  # (n, n), zero in the future
    links: Bools  # (n, n − 1): the steps from development j to j + 1 that the factors rest on
    volume: Floats  # (n − 1,): the cumulative amounts at the start of those steps
    estimated: Floats  # (n,): the factors that the data give, 1 where there is no volume
    factors: Floats  # (n,): the factors in use, after any picks and the tail

    @classmethod
    def of(cls, triangle: Triangle, segment: int, links: Bools | None = None) -> "Development":
        """`links` leaves out further steps than those outside the triangle's window."""
        incremental = np.nan_to_num(triangle.incremental[segment])
        links = triangle.fitted[:, 1:] & (True if links is None else links)
        volume, factors = estimate_factors(incremental, links, np.ones(len(incremental)))
        return cls(incremental, links, volume, factors, factors)

    @property
    def size(self) -> int:
        return len(self.incremental)

    @property
    def cumulative(self) -> Floats:
        return accumulate(self.incremental)

    @property
    def latest(self) -> Floats:
        return self.cumulative[:, -1]

    @property
    def future(self) -> Floats:
        """The chain ladder's forecast, (origins, future periods + 1)."""
        return to_future(develop(self.latest, self.factors))

    def blind_steps(self) -> list[str]:
        """A note on the factors that are needed but that the data cannot give."""
        moved = (self.incremental[:, 1:] != 0) & self.links
        blind = (self.volume == 0) & (moved.any(axis=0) | ~self.links.any(axis=0))
        steps = np.flatnonzero(blind & (self.factors[:-1] == 1)) + 1
        note = f"no positive amount precedes development {_listed(steps)}, so its factor is 1"
        return [note] if len(steps) else []

    def empty_origins(self, origins: Days) -> list[str]:
        """A note on the origins that have far to develop, but nothing to develop from."""
        young = np.cumprod(self.factors[::-1]) > 1.25
        empty = origins[young & (self.latest <= 0)]
        note = f"nothing positive stands to date in {_listed(empty)}, so nothing positive follows"
        return [note] if len(empty) else []


def accumulate(incremental: Floats) -> Floats:
    cumulative = np.cumsum(incremental, axis=-1)
    turnover = np.abs(incremental).sum(axis=-1, keepdims=True)
    return np.where(np.abs(cumulative) > _DUST * turnover, cumulative, 0.0)


def estimate_factors(incremental: Floats, links: Bools, otherwise: Floats) -> tuple[Floats, Floats]:
    """Volumes and factors of (..., n, n) triangles. A true zero counts as an observation."""
    volume = np.einsum("...ij,ij->...j", np.cumsum(incremental, axis=-1)[..., :-1], links)
    turnover = np.abs(incremental).sum(axis=(-2, -1))[..., None]
    volume = np.where(volume > _DUST * turnover, volume, 0.0)
    growth = np.einsum("...ij,ij->...j", incremental[..., 1:], links)
    factors = np.broadcast_to(otherwise, incremental.shape[:-1]).copy()
    np.divide(volume + growth, volume, out=factors[..., :-1], where=volume > 0)
    return volume, factors


def projected(latest: Floats, factors: Floats) -> Floats:
    """The cumulative amount that each future factor acts on, (..., n, n); zero in the past."""
    size = latest.shape[-1]
    amounts = np.zeros((*np.broadcast_shapes(latest.shape, factors.shape), size))
    for step in range(size):
        newest = size - 1 - step
        amounts[..., newest, step] = latest[..., newest]
        if step:
            before = amounts[..., newest + 1 :, step - 1]
            amounts[..., newest + 1 :, step] = before * factors[..., step - 1, None]
    return amounts


def develop(latest: Floats, factors: Floats) -> Floats:
    """The square of the chain ladder's future increments."""
    increments = projected(latest, factors) * (factors[..., None, :] - 1)
    return np.concatenate([np.zeros_like(increments[..., :1]), increments], axis=-1)


def pattern(factors: Floats) -> Floats:
    """The share of the ultimate that falls in each development and in the tail, (..., n + 1).

    Nothing is held to have developed before a factor that is not positive.
    """
    inverse = np.divide(1.0, factors, out=np.zeros_like(factors), where=factors > 0)
    developed = np.cumprod(inverse[..., ::-1], axis=-1)[..., ::-1]
    return np.diff(developed, axis=-1, prepend=0.0, append=1.0)


def to_future(square: Floats) -> Floats:
    """A square's future cells by calendar period, (..., origins, future periods + 1)."""
    future = by_calendar(square[..., :-1])
    future[..., -1] = square[..., -1]
    return future


def _listed(values: np.ndarray) -> str:
    more = f" and {len(values) - 4} more" if len(values) > 4 else ""
    return ", ".join(str(value) for value in values[:4]) + more
