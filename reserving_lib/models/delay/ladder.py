"""`chain_ladder_net`: frequencies on chain-ladder factors (Rosenstock 2024, second article, 5)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from reserving_lib.distributions import NetworkOptions
from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.flows import Errors, Flows, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.options import hint
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import ON_WHOLE_PERIODS, Traits
from reserving_lib.factors.development import Development, pattern, to_future
from reserving_lib.models.base import Fit
from reserving_lib.models.classical.odp import Odp, draw_odp
from reserving_lib.models.classical.selection import SelectsFactors
from reserving_lib.models.delay.intensity import Intensity, coverage_warnings, insures, unmatched
from reserving_lib.models.parts.counts.cover import Cover
from reserving_lib.models.parts.segments import batch_sizes

_MOST_GROUPS = 20


class ChainLadderNet(SelectsFactors, NetworkOptions):
    """Chain-ladder counts for every policy, from a frequency network, overall or by claim group.

    The frequency network of `FrequencyNet`, with 1 ÷ the chain ladder's factor to ultimate as the
    chance that a claim is reported (Rosenstock 2024). It needs policies, and claims that name them.

    Args:
        group: a claim feature with at most 20 values, each of which gets its own triangle and
            network.

    Example:
        >>> ChainLadderNet(epochs=2).fit(snapshot).forecast(100).table("policy_ibnr")
    """

    name: ClassVar[str] = "chain_ladder_net"
    traits: ClassVar[Traits] = Traits("counts", counts_misled_by=ON_WHOLE_PERIODS, shares_fit=True)
    needs: ClassVar[tuple[str, ...]] = ("policies",)
    grosses_up: ClassVar[bool] = False  # the network mends a period without reports
    group: str | None = None

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        return super().unmet_need(snapshot) or unmatched(snapshot)

    def _fit(self, snapshot: Snapshot, seed: int) -> "ChainLadderNetFit":
        return ChainLadderNetFit(self, snapshot, seed)


@dataclass(frozen=True, eq=False)
class _Part:
    """The triangle of one claim group in one segment, and its network."""

    label: str
    segment: int
    development: Development
    intensity: Intensity


class ChainLadderNetFit(Fit[ChainLadderNet]):
    def __init__(self, model: ChainLadderNet, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.cover = cover = Cover.of(snapshot)
        self.parts: list[_Part] = []
        self.warnings = coverage_warnings(snapshot, snapshot.claims)
        self.warnings += model.idle_choices(snapshot, ["ibnr_count"])
        group, labels = _claim_groups(snapshot, model.group)
        for number, label in enumerate(labels):
            own = snapshot.select(group == number)
            ladder = model.ladder(own, "ibnr_count", "ibnr_count")
            self.warnings += [
                f"Group {label}. {note}" if model.group else note for note in ladder.warnings
            ]
            for segment in np.unique(own.segment_index):
                claims, development = (
                    own.claims[own.segment_index == segment],
                    ladder.developments[segment],
                )
                mix = insures(snapshot, snapshot.claims, np.array([segment])).astype(float)
                share = _reported(development.factors)[cover.origin, None]
                one = np.zeros(len(claims), dtype=np.int64)
                intensity = Intensity.fit(cover, claims, one, mix, share, model, seed)
                self.parts.append(_Part(label, int(segment), development, intensity))
        if any(part.intensity.network.diverged for part in self.parts):
            self.warnings.append(
                "A network diverged and kept earlier weights: lower learning_rate."
            )

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        snapshot, cover = self.snapshot, self.cover
        segments, origins = len(snapshot.segments), len(snapshot.origins)
        expected = np.zeros((segments, *_ahead(self.parts[0].development.factors).shape))
        by_period = np.zeros((draws, segments, expected.shape[2]))
        by_origin, means = np.zeros((draws, segments, origins)), np.zeros((draws, segments))
        by_policy = np.zeros((2, len(cover.policy)))
        for part in self.parts:
            factors, odp = part.development.factors, Odp.of(part.development)
            by_policy += part.intensity.by_row(cover, 1 - _reported(factors)[cover.origin, None])
            ultimate = cover.by_origin(part.intensity.ultimate(cover))
            expected[part.segment] += ultimate * _ahead(factors)
            done = 0
            for count in batch_sizes(draws, origins):
                mean = ultimate * _draw_shares(part, odp, count, rng)
                outcome = draw_odp(mean, max(odp.dispersion, 1.0), rng)
                rows, done = slice(done, done + count), done + count
                by_period[rows, part.segment] += outcome.sum(axis=1)
                by_origin[rows, part.segment] += outcome.sum(axis=2)
                means[rows, part.segment] += mean.sum(axis=(1, 2))
        process, estimation = (
            with_total(d, 1).std(axis=0) for d in (by_period.sum(2) - means, means)
        )
        flows = Flows(
            expected, by_period, by_origin, Errors(process, estimation), self.model.tail is not None
        )
        tables = {"policy_ibnr": cover.table(*by_policy)}
        return Forecast.of(snapshot, {"ibnr_count": flows}, tables, self.warnings)

    def state(self) -> dict[str, Any]:
        return {
            f"{self.snapshot.segments[part.segment]}: {part.label}": {
                "factors": part.development.factors,
                **part.intensity.state(),
            }
            for part in self.parts
        }


def _reported(factors: Floats) -> Floats:
    """1 / the factor to ultimate of each origin, (..., origins)."""
    return pattern(factors).cumsum(axis=-1)[..., -2::-1]


def _ahead(factors: Floats) -> Floats:
    """The share of each origin's claims reported in each future period (eq. 5.2)."""
    return to_future(np.repeat(pattern(factors)[..., None, :], factors.shape[-1], axis=-2))


def _draw_shares(part: _Part, odp: Odp, count: int, rng: np.random.Generator) -> Floats:
    """`_ahead` under bootstrapped factors, times the error of the level that goes with them."""
    (levels,) = part.intensity.levels
    factors = np.maximum(odp.resample(count, rng)[1], min(part.development.factors.min(), 1.0))
    deviation = levels.solution.sample(rng, count) - levels.solution.coefficients
    error = np.exp(deviation @ levels.design[0].T)
    # Factors under which less is reported so far imply more claims, by as much as the level
    # follows each period's own reports.
    share, design = _reported(part.development.factors), levels.design[0]
    response = design @ levels.solution.covariance @ (design.T * part.development.latest)
    implied = np.exp(np.log(share / _reported(factors)) @ response.T)
    return (implied * error / error.mean(axis=0))[..., None] * _ahead(factors)


def _claim_groups(snapshot: Snapshot, name: str | None) -> tuple[Ints, list[str]]:
    if name is None:
        return np.zeros(len(snapshot.claims), dtype=np.int64), ["(all)"]
    if name not in snapshot.features:
        known = hint(name, snapshot.features.columns)
        raise InputError(f"group: {name!r} is not among the claims' features. {known}")
    group, labels = pd.factorize(snapshot.features[name], use_na_sentinel=False)
    if len(labels) > _MOST_GROUPS:
        raise InputError(
            f"group: {name!r} has {len(labels):,} values, and each needs a triangle of its own. "
            f"Choose a feature with at most {_MOST_GROUPS}."
        )
    return group, [str(label) for label in labels]
