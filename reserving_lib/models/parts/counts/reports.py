"""Claims compressed into weighted cells on the snapshot's grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.grid import Grid
from reserving_lib.domain.options import hint
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.encoder import distinct_rows

_FEW = 8  # profiles in a segment, which are always kept apart
_ALIKE = 2.0  # over the root of the segment's claims: the width of a pool, in logs


@dataclass(frozen=True, eq=False)
class Reports:
    """Every known report, those of the `lag_days` included, by profile, accident step and delay.

    A profile is a segment with a value for each feature. Cells are sorted in that order.
    """

    grid: Grid
    steps: int  # accident steps: 0 to steps - 1
    first_step: int  # reports before this step lie outside the fitting window
    last_step: int  # reports are complete up to and including this step
    profiles: pd.DataFrame  # feature values, a row each
    segment: Ints  # (profiles,)
    profile: Ints  # (cells,), like the next three
    step: Ints
    delay: Ints
    count: Floats
    of_claim: Ints  # the profile of each of the snapshot's claims, then of each late claim

    @classmethod
    def of(cls, snapshot: Snapshot, features: Sequence[str] | None = None) -> "Reports":
        """`features` picks some of the snapshot's; the default is all."""
        names = list(snapshot.features.columns if features is None else features)
        for name in names:
            if name not in snapshot.features:
                known = hint(name, snapshot.features.columns)
                raise InputError(f"{name!r} is not among the claims' features. {known}")
        claims = snapshot.claims[["segment", "accident_date", "report_date"]]
        values = snapshot.features[names]
        if len(snapshot.late_claims):
            claims = pd.concat([claims, snapshot.late_claims[claims.columns]], ignore_index=True)
            values = pd.concat([values, snapshot.late_features[names]], ignore_index=True)
        keyed = values.set_axis(range(len(names)), axis=1)
        keyed["segment"] = claims["segment"].cat.codes.astype(np.int64)
        distinct, profile = distinct_rows(keyed)
        grid = snapshot.grid
        step, report = grid.step(claims["accident_date"]), grid.step(claims["report_date"])
        steps = max(int(grid.last_complete(snapshot.evaluation_date)), int(step.max())) + 1
        last_step = max(int(grid.last_complete(snapshot.reports_until)), steps - 1)
        span = last_step + 1
        delay = np.maximum(report - step, 0)
        keys, count = np.unique((profile * span + step) * span + delay, return_counts=True)
        return cls(
            grid,
            steps,
            int(grid.step(snapshot.fit_from)),
            last_step,
            distinct.drop(columns="segment").set_axis(names, axis=1),
            distinct["segment"].to_numpy(),
            keys // span**2,
            keys // span % span,
            keys % span,
            count.astype(float),
            profile,
        )

    @property
    def claims_by_profile(self) -> Floats:
        return np.bincount(self.profile, self.count, len(self.profiles)).astype(float)


@dataclass(frozen=True, eq=False)
class Groups:
    """Profiles that share a row of cohorts in the forecast, and the one that stands for each row.

    Days without a report need a forecast too, so cohorts are all groups × all accident steps.
    """

    of_profile: Ints  # (profiles,)
    representative: Ints  # (groups,), a profile
    segment: Ints  # (groups,)

    @classmethod
    def of(
        cls,
        reports: Reports,
        speed: Floats | None = None,
        limit: int = 32,
        stratum: Ints | None = None,
        in_logs: bool = False,
    ) -> "Groups":
        """Each profile alone or, in a segment with more than `limit`, pooled by `speed`.

        `speed` is any score of how fast each profile reports. Pools are bands of equal claims,
        split again where wide, so that a few very slow claims do not vanish among the rest.
        Profiles are never pooled across a `stratum`, which is a part of a segment. A speed
        `in_logs` also pools those that differ by far less than the segment's claims could show.
        """
        speed = np.zeros(len(reports.profiles)) if speed is None else speed
        claims = reports.claims_by_profile
        of_profile = np.zeros(len(speed), dtype=np.int64)
        representative: list[int] = []
        stratum = reports.segment if stratum is None else stratum
        strata = np.bincount(reports.segment[np.unique(stratum, return_index=True)[1]])
        profiles, sizes = np.bincount(reports.segment), np.bincount(reports.segment, claims)
        order = np.argsort(stratum, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
            segment, band = reports.segment[members[0]], np.arange(len(members))
            room = max(limit // strata[segment], 6)
            if in_logs and profiles[segment] > _FEW:
                band = (speed[members] - speed[members].min()) // (_ALIKE / sizes[segment] ** 0.5)
            if profiles[segment] > limit and len(np.unique(band)) > room:
                band = _bands(speed[members], claims[members], room // 2)
            for label in np.unique(band):
                pooled = members[band == label]
                centre = np.average(speed[pooled], weights=claims[pooled])
                of_profile[pooled] = len(representative)
                representative.append(pooled[np.argmin(np.abs(speed[pooled] - centre))])
        chosen = np.array(representative, dtype=np.int64)
        return cls(of_profile, chosen, reports.segment[chosen])

    def reported(self, reports: Reports) -> Floats:
        """The claims reported so far, (groups, accident steps)."""
        cohort = self.of_profile[reports.profile] * reports.steps + reports.step
        size = len(self.segment) * reports.steps
        return np.bincount(cohort, reports.count, size).astype(float).reshape(-1, reports.steps)


def _bands(speed: Floats, claims: Floats, count: int) -> Ints:
    shares = np.arange(1, count) / count
    by_claims = np.quantile(speed, shares, weights=claims, method="inverted_cdf")
    by_width = speed.min() + shares * np.ptp(speed)
    return np.searchsorted(np.unique(np.concatenate([by_claims, by_width])), speed)
