"""One segment's exposure and reports, by policy profile and accident period."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.encoder import Encoder, distinct_rows
from reserving_lib.models.parts.counts.cover import Cover

_BANDS = 10  # into which a continuous feature is cut, so that policies share profiles


@dataclass(frozen=True, eq=False)
class Units:
    """A *row* is a profile and an origin with exposure. Delays count periods."""

    features: Floats  # (profiles, columns)
    blocks: tuple[slice, ...]  # each feature's columns
    profile: Ints  # (rows,), like the next two
    origin: Ints
    exposure: Floats
    counts: Floats  # (rows, delays); zero where not yet observed
    origins: int
    first_calendar: int
    cover: tuple[Ints, Ints] | None = (
        None  # its rows of the policies' cover, and each one's row here
    )

    @property
    def observed(self) -> Bools:
        return self.origin[:, None] + np.arange(self.counts.shape[1]) < self.origins

    @property
    def reported(self) -> Floats:
        return self.counts.sum(axis=1)

    def thinned(self, share: float, rng: np.random.Generator) -> tuple["Units", "Units"]:
        """The other claims, and a random share of them, each on its share of the exposure."""
        held = rng.binomial(self.counts.astype(np.int64), share).astype(float)
        return (
            replace(self, counts=self.counts - held, exposure=self.exposure * (1 - share)),
            replace(self, counts=held, exposure=self.exposure * share),
        )

    @classmethod
    def by_period(cls, snapshot: Snapshot, segment: int, exposure: Floats) -> "Units":
        """A single profile. `exposure` is by origin."""
        claims = snapshot.claims[snapshot.segment_index == segment]
        origin = np.arange(len(exposure))
        counts = _counts(snapshot, claims, snapshot.period_of(claims["accident_date"]), len(origin))
        return cls(np.zeros((1, 0)), (), 0 * origin, origin, exposure, counts, *_calendar(snapshot))

    @classmethod
    def by_policy(
        cls,
        snapshot: Snapshot,
        segment: int,
        cover: Cover,
        of_claim: Ints,
        names: list[str],
        whole: Floats,
    ) -> "Units":
        """`of_claim` is each claim's row of the cover, or -1. Claims that no policy of the segment
        covers form a last profile of their own, exposed as the `whole` segment is, by origin."""
        origins, own = len(snapshot.origins), snapshot.policies["segment"]
        mine = (own.isna() | (own == snapshot.segments[segment])).to_numpy()
        live = np.flatnonzero(mine[cover.policy] & (cover.years > 0))
        policies = np.flatnonzero(mine)
        table = snapshot.policy_features[names if len(policies) else []].iloc[policies]
        profiles, of_policy = distinct_rows(_banded(table))
        keys = of_policy[np.searchsorted(policies, cover.policy[live])] * origins
        rows, position = np.unique(keys + cover.origin[cover.span[live]], return_inverse=True)
        exposure = np.bincount(position, cover.years[live], len(rows)).astype(float)
        profile, origin = np.divmod(rows, origins)
        encoder = Encoder.fit(
            profiles, np.bincount(profile, exposure, len(profiles)).astype(float) + 1e-12, 40
        )
        features, owners = encoder.matrix(profiles), [name for name, _ in encoder.columns()]
        chosen = snapshot.segment_index == segment
        claims, place = snapshot.claims[chosen], np.searchsorted(live, of_claim[chosen])
        found = np.append(live, -2)[place] == of_claim[chosen]
        row = np.where(found, np.append(position, -1)[place], -1)
        if (loose := row < 0).any():
            row[loose] = len(rows) + snapshot.period_of(claims["accident_date"][loose])
            exposure = np.append(exposure, whole * (exposure.sum() or 1.0) / whole.sum())
            profile = np.append(profile, np.full(origins, len(profiles)))
            origin = np.append(origin, np.arange(origins))
            features = np.pad(features, ((0, 1), (0, 1)))
            features[-1, -1], owners = 1.0, [*owners, ""]
        starts = [at for at, name in enumerate(owners) if at == 0 or name != owners[at - 1]]
        blocks = tuple(slice(a, b) for a, b in zip(starts, [*starts, len(owners)][1:], strict=True))
        counts = _counts(snapshot, claims, row, len(origin))
        return cls(
            features,
            blocks,
            profile,
            origin,
            exposure,
            counts,
            *_calendar(snapshot),
            (live, position),
        )


def _calendar(snapshot: Snapshot) -> tuple[int, int]:
    return len(snapshot.origins), int(snapshot.period_of(snapshot.fit_from))


def _counts(snapshot: Snapshot, claims: pd.DataFrame, row: Ints, rows: int) -> Floats:
    delay = snapshot.period_of(claims["report_date"]) - snapshot.period_of(claims["accident_date"])
    counts = np.zeros((rows, int(delay.max(initial=1)) + 1))
    np.add.at(counts, (row, delay), 1.0)
    return counts


def _banded(features: pd.DataFrame) -> pd.DataFrame:
    """A number with many values becomes the category of its band."""
    banded = features.copy()
    for name in features.select_dtypes("number"):
        if features[name].nunique() > 2:
            edges = np.nanquantile(features[name], np.arange(1, _BANDS) / _BANDS)
            band = np.searchsorted(np.unique(edges), features[name].to_numpy())
            banded[name] = pd.Categorical(np.where(features[name].isna(), -1, band))
    return banded
