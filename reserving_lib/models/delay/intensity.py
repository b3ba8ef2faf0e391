"""The claim frequency of each policy, from reported claims (Rosenstock 2024, 2nd article, 3.3)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.distributions.network import Network, NetworkOptions, fit_network
from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.grid import Grid
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.encoder import Encoder
from reserving_lib.learning.glm import fit_glm
from reserving_lib.learning.newton import Ridge, Solution
from reserving_lib.models.parts.counts.cover import Cover
from reserving_lib.models.parts.counts.level import Smooth

_CLAIM_FREE_PER_CLAIM = 4
_FEWEST_FOR_A_TREND = 30


@dataclass(frozen=True, eq=False)
class Levels:
    """What multiplies the network's frequency in one segment, by claim group and accident period.

    A Poisson GLM on all the claims: each group's own level, the trend and season that they share,
    and a drift in their mix. The terms over time are shrunk by the evidence.
    """

    design: Floats  # (groups, origins, columns)
    solution: Solution

    @classmethod
    def fit(cls, snapshot: Snapshot, reported: Floats, due: Floats, slowness: Floats) -> "Levels":
        """`reported` and `due`, the reports expected at level 1, are (groups, origins)."""
        groups, origins = reported.shape
        if len(bare := np.flatnonzero((due.sum(axis=0) <= 0) & (reported.sum(axis=0) > 0))):
            raise Skip(
                f"there are claims but no policies in the period to {snapshot.origins[bare[0]]}"
            )
        grid = Grid(snapshot.periods.grain, snapshot.start, snapshot.periods.year_end_month)
        ones, each = np.ones((groups, 1)), np.eye(groups)
        pairs = [(each, np.ones((origins, 1)))]
        if reported.sum() >= _FEWEST_FOR_A_TREND:
            fine, slow = (Smooth.over(grid, origins, 365.25, fine) for fine in (True, False))
            pairs += [(ones, fine.design[:, ridge.columns]) for ridge in fine.ridges]
            if groups > 1:
                tilt = (slowness - slowness.mean())[:, None]
                pairs += [(tilt, slow.design[:, ridge.columns]) for ridge in slow.ridges]
                pairs += [(each, slow.design[:, ridge.columns]) for ridge in slow.ridges[:1]]
        blocks = [np.kron(by_group, by_origin) for by_group, by_origin in pairs]
        edges = np.cumsum([block.shape[1] for block in blocks])
        ridges = [Ridge(slice(a, b), weakest=0.1) for a, b in pairwise(edges)]
        design, rows = np.hstack(blocks), due.ravel() > 0
        offset = np.log(due.ravel()[rows])
        solution = fit_glm(
            design[rows], reported.ravel()[rows], "poisson", None, offset, ridges, tolerance=1e-6
        )
        return cls(design.reshape(groups, origins, -1), solution)

    @property
    def level(self) -> Floats:
        return np.exp(self.design @ self.solution.coefficients)


@dataclass(frozen=True, eq=False)
class Intensity:
    """Claims of a group per unit and year = `rates` of the policy × `level` of the period."""

    network: Network
    last_layer: Floats
    rates: Floats  # (policies, groups)
    levels: list[Levels]  # one for each segment that has groups
    level: Floats  # (groups, origins)

    @classmethod
    def fit(
        cls,
        cover: Cover,
        claims: pd.DataFrame,
        group: Ints,
        mix: Floats,
        share: Floats,
        options: NetworkOptions,
        seed: int,
    ) -> "Intensity":
        """Maximise eq. 3.8, then correct the network's bias on all the policies and claims.

        `group` is each claim's, and the groups of a segment are consecutive. `mix` is (policies,
        groups), and `share`, the probability of having been reported, is (spans, groups).
        """
        snapshot, groups = cover.snapshot, mix.shape[1]
        reported = np.zeros((groups, len(snapshot.origins)))
        np.add.at(reported, (group, snapshot.period_of(claims["accident_date"])), 1.0)
        segment = np.zeros(groups, dtype=np.int64)
        segment[group] = claims["segment"].cat.codes
        slowness = np.log(np.mean(1 - share, axis=0) + 1e-3)

        def calibrated(rates: Floats) -> tuple[list[Levels], Floats]:
            due = cover.by_origin(cover.by_span(rates) * share).T
            members = (segment == number for number in np.unique(segment))
            levels = [Levels.fit(snapshot, reported[m], due[m], slowness[m]) for m in members]
            return levels, np.vstack([each.level for each in levels])

        level = calibrated(mix)[1]
        # Eq. 3.9, in expected reports: the offset carries the changes over time.
        by_row = cover.years * cover.by_row(mix, share * level.T[cover.origin])
        exposure = np.bincount(cover.policy, by_row, len(mix)).astype(float)
        policy = claims["policy"].to_numpy()
        counts = np.bincount(policy[policy >= 0], minlength=len(mix)).astype(float)
        network, last_layer, relative = _poisson_network(snapshot, counts, exposure, options, seed)
        rates = mix * relative[:, None]
        return cls(network, last_layer, rates, *calibrated(rates))

    def ultimate(self, cover: Cover) -> Floats:
        """The expected number of claims, (spans, groups)."""
        return cover.by_span(self.rates) * self.level.T[cover.origin]

    def by_row(self, cover: Cover, unreported: Floats) -> tuple[Floats, Floats]:
        """Each row's IBNR count (eq. 4.1) and frequency; `unreported` is (spans, groups)."""
        level = self.level.T[cover.origin]
        expected = cover.years * cover.by_row(self.rates, level * unreported)
        return expected, cover.by_row(self.rates, level)

    def state(self) -> dict[str, Any]:
        return {"network": self.network.state(), "last_layer": self.last_layer, "level": self.level}


def risk_features(snapshot: Snapshot) -> pd.DataFrame:
    return snapshot.policy_features.assign(**{"(segment)": snapshot.policies["segment"]})


def insures(snapshot: Snapshot, claims: pd.DataFrame, segments: Ints) -> Bools:
    """Whether each policy can have claims in each of `segments`, (policies, segments).

    It can in its own, in any if it has none, and wherever a policy of its segment has had one.
    """
    size = len(snapshot.segments)
    own, names = pd.factorize(snapshot.policies["segment"])
    allowed = np.ones((len(names) + 1, size), dtype=bool)
    allowed[:-1] = np.array(names, dtype=object)[:, None] == np.array(
        snapshot.segments, dtype=object
    )
    matched = claims[claims["policy"] >= 0]
    allowed[own[matched["policy"]], matched["segment"].cat.codes] = True
    return allowed[:, segments][own]


def unmatched(snapshot: Snapshot) -> str | None:
    """The reason to skip a frequency model when the claims cannot be tied to the policies."""
    if (snapshot.claims["policy"] < 0).all():
        return "no claim has the policy_id of a policy that covers its accident"
    return None


def coverage_warnings(snapshot: Snapshot, claims: pd.DataFrame) -> list[str]:
    warnings = []
    if loose := int((claims["policy"] < 0).sum()):
        warnings.append(
            f"{loose:,} claims match no policy. They count in the level of their period, so their "
            "IBNR is spread over the policies."
        )
    segments = np.unique(claims["segment"].cat.codes).astype(np.int64)
    if idle := int((~insures(snapshot, claims, segments).any(axis=1)).sum()):
        warnings.append(f"{idle:,} policies are in segments without a claim, and get no IBNR.")
    return warnings


def _poisson_network(
    snapshot: Snapshot, counts: Floats, exposure: Floats, options: NetworkOptions, seed: int
) -> tuple[Network, Floats, Floats]:
    """The network, its refitted last layer, and each policy's relative frequency."""
    features, exposed = risk_features(snapshot), exposure > 0
    if not counts[exposed].any():
        flat = Network(np.zeros(1), Encoder((), ()), {})
        return flat, np.zeros(0), np.ones(len(counts))
    # Claim-free policies say little each, so a weighted sample of them trains as well as all.
    free, claimed = (np.flatnonzero(exposed & side) for side in (counts == 0, counts > 0))
    size = min(len(free), max(_CLAIM_FREE_PER_CLAIM * len(claimed), 5000))
    rows = np.append(claimed, np.random.default_rng(seed).choice(free, size, replace=False))
    weight = np.where(counts[rows] > 0, 1.0, len(free) / max(size, 1))

    def score(outputs: Floats, batch: Ints) -> tuple[Floats, Floats]:
        count, mean = counts[rows[batch]], exposure[rows[batch]] * np.exp(outputs[:, 0])
        return count * outputs[:, 0] - mean, (count - mean)[:, None]

    start = np.log([counts.sum() / exposure.sum()])
    network = fit_network(features.iloc[rows], weight, start, score, options, seed)
    outputs, hidden = network(features)
    if network.module is None:
        return network, np.zeros(0), np.ones(len(counts))
    design = np.column_stack([np.ones(len(hidden)), hidden])
    offset = np.log(exposure[exposed]) + outputs[exposed, 0]
    ridges, zero = [Ridge(slice(1, None), 1.0)], np.zeros(design.shape[1])
    last_layer = fit_glm(
        design[exposed], counts[exposed], "poisson", None, offset, ridges, zero, tolerance=1e-4
    ).coefficients
    return network, last_layer, np.exp(outputs[:, 0] + design @ last_layer)
