"""Simulates the single claims that may reach a layer, reported or not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints, ratio
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.open_claims import SPREADS, Z95

_REACH = 4.0  # standard deviations: a claim that cannot reach a layer within them is not drawn
_POOLED_DRAWS = 200_000


@dataclass(frozen=True, eq=False)
class Claims:
    """Every reported claim, with its future payments as a lognormal amount. All are (claims,)."""

    segment: Ints
    origin: Ints
    paid: Floats
    mean: Floats
    spread: Floats
    added: Floats  # by a selection, for certain, beside the mean
    event: Ints  # −1 for none

    @classmethod
    def of(
        cls, snapshot: Snapshot, reserves: pd.DataFrame, added: Floats | None = None
    ) -> "Claims":
        """`reserves` is the recommended `claim_reserves`, whose ranges give the spreads."""
        claims, count = snapshot.claims, len(snapshot.claims)
        row = pd.Index(claims["claim_id"]).get_indexer(reserves["claim_id"])
        mean, high = np.zeros((2, count))
        mean[row[row >= 0]], high[row[row >= 0]] = (
            reserves.loc[row >= 0, ["mean", "q95"]].to_numpy().T
        )
        added = np.zeros(count) if added is None else added
        mean, high = mean - added, high - added
        names = claims["event"].str.casefold() if "event" in claims else pd.Series([None] * count)
        paid = np.bincount(snapshot.payments["claim"], snapshot.payments["paid"], count).astype(
            float
        )
        origin, mean = snapshot.period_of(claims["accident_date"]), mean.clip(0)
        spread, segment = np.zeros(count), snapshot.segment_index
        for rows in pd.Series(segment).groupby(segment).indices.values():
            spread[rows] = _spreads(mean[rows], high[rows])
        return cls(segment, origin, paid, mean, spread, added, names.factorize(sort=True)[0])

    def future(self, rows: Ints, normal: Floats) -> Floats:
        return self.mean[rows] * np.exp(self.spread[rows] * normal - self.spread[rows] ** 2 / 2)

    @cached_property
    def utmost(self) -> Floats:
        """What each may come to."""
        return self.paid + self.added + self.future(np.arange(len(self.paid)), np.array(_REACH))

    def sizes(self, segment: int, per_year: int, rng: np.random.Generator) -> Floats:
        """Ultimates of the segment's claims as multiples of their year's mean, ascending."""
        rows = np.flatnonzero(self.segment == segment)
        if len(rows) == 0:
            return np.zeros(1)
        year = (self.origin[rows].max() - self.origin[rows]) // per_year
        level = ratio(np.bincount(year, (self.paid + self.mean)[rows]), np.bincount(year))[year]
        repeats = int(np.ceil(_POOLED_DRAWS / len(rows)))
        ultimates = self.paid[rows] + self.future(
            rows, rng.standard_normal((min(repeats, 50), len(rows)))
        )
        sizes = np.sort(ratio(ultimates, level).ravel())
        return ratio(sizes, sizes.mean(keepdims=True))


def _spreads(mean: Floats, high: Floats) -> Floats:
    """The σ at which a lognormal's 95% quantile stands to its mean as the claims' do, by size."""
    spread, listed = np.full(len(mean), SPREADS[0]), np.flatnonzero(mean > 0)
    for band in np.array_split(listed[np.argsort(mean[listed], kind="stable")], 5):
        if len(band):
            above = np.log(max(high[band].sum() / mean[band].sum(), 1.0))
            spread[band] = np.clip(Z95 - np.sqrt(max(Z95**2 - 2 * above, 0.0)), *SPREADS)
    return spread


def unreported(forecast: Forecast) -> tuple[Floats, Floats]:
    """The expected number of unreported claims and their mean cost, (segments, origins)."""
    count, amount = (
        forecast.flows[m].expected.sum(axis=2).clip(0) for m in ("ibnr_count", "ibnr_paid")
    )
    # An origin with hardly a claim to come takes the segment's mean cost.
    usual = ratio(amount.sum(axis=1), count.sum(axis=1))[:, None]
    cost = (amount + 3 * usual) / (count + 3)
    return ratio(amount, cost), cost
