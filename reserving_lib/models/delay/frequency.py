"""`frequency_net`: IBNR counts by policy (Rosenstock 2024, second article, sections 3 and 4)."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from reserving_lib.distributions.network import Network, fit_network
from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits
from reserving_lib.models.base import Fit, Model
from reserving_lib.models.delay.intensity import (
    Intensity,
    coverage_warnings,
    insures,
    risk_features,
    unmatched,
)
from reserving_lib.models.delay.net import DelayNetOptions, DelayNetwork
from reserving_lib.models.delay.prediction import future_steps, known_claims, running_shares
from reserving_lib.models.parts.counts.cover import Cover
from reserving_lib.models.parts.known_reports import late_counts
from reserving_lib.models.parts.scorer import Scorer

_LARGEST_WEIGHT = 20.0


class FrequencyNet(Model, DelayNetOptions):
    """IBNR counts for every policy, from networks for delay, claim mix and frequency.

    A policy's unreported claims are its frequency × its cover × the chance that a claim is still
    unreported (Rosenstock 2024), so one that has reported nothing gets a count too. It needs
    policies, and claims that name them. The forecast's table `policy_ibnr` has the counts.

    Example:
        >>> model = FrequencyNet(hidden=(8,), restarts=1)  # then model.fit(snapshot)
    """

    name: ClassVar[str] = "frequency_net"
    traits: ClassVar[Traits] = Traits("counts", shares_fit=True)
    needs: ClassVar[tuple[str, ...]] = ("policies",)

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        return super().unmet_need(snapshot) or unmatched(snapshot)

    def _fit(self, snapshot: Snapshot, seed: int) -> "FrequencyNetFit":
        return FrequencyNetFit(self, snapshot, seed)


class FrequencyNetFit(Fit[FrequencyNet]):
    uses_late_reports: ClassVar[bool] = True

    def __init__(self, model: FrequencyNet, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.network = DelayNetwork(model, snapshot, seed)
        self.cover, self.claims = Cover.of(snapshot), known_claims(snapshot)
        reports, groups = self.network.reports, self.network.delays.groups
        now = np.array([reports.last_step])
        self.share = np.hstack([self._shares(profile, now) for profile in groups.representative])
        group = groups.of_profile[reports.of_claim]
        self.mix_network, mix = self._claim_mix(group)
        self.intensity = Intensity.fit(self.cover, self.claims, group, mix, self.share, model, seed)

    def _shares(self, profile: int, ends: Ints) -> Floats:
        """The share of each span's claims of a profile reported by each end, (spans, ends)."""
        law, steps = self.network.delays.law, self.network.reports.steps
        return self.cover.average(running_shares(law, profile, steps, ends))

    def _claim_mix(self, group: Ints) -> tuple[Network, Floats]:
        """P(group | policy), each claim weighted by 1 / its reporting probability (eq. 3.3, 3.6).

        Claim features matter to eq. 3.9 and 4.1 only through the delay law. So the network
        predicts the group of like laws that a claim falls in, and the integrals over any number of
        features become sums over a few dozen groups.
        """
        features, policy = risk_features(self.snapshot), self.claims["policy"].to_numpy()
        segments = self.network.delays.groups.segment
        barred = ~insures(self.snapshot, self.claims, segments)
        counts = np.bincount(group, minlength=len(segments))
        group, policy = group[policy >= 0], policy[policy >= 0]
        span = self.cover.span[self.cover.rows_of(self.claims)]
        weight = 1 / np.maximum(self.share[span, group], 1 / _LARGEST_WEIGHT)

        def score(outputs: Floats, rows: Ints) -> tuple[Floats, Floats]:
            logs = special.log_softmax(np.where(barred[policy[rows]], -np.inf, outputs), axis=1)
            seen = group[rows, None] == np.arange(len(segments))
            return logs[seen], seen - np.exp(logs)

        start = np.log(counts + np.bincount(group, weight - 1, len(segments)))
        network = fit_network(features.iloc[policy], weight, start, score, self.model, self.seed)
        mix = special.softmax(np.where(barred, -1e3, network(features)[0]), axis=1)
        mix[barred] = 0.0
        return network, mix

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        snapshot, cover, delays = self.snapshot, self.cover, self.network.delays
        ends, ultimate = future_steps(snapshot, delays.reports), self.intensity.ultimate(cover)
        expected = late_counts(snapshot, len(ends) - 1)
        for group, profile in enumerate(delays.groups.representative):
            ahead = np.diff(self._shares(profile, ends), axis=1, append=1.0).clip(0)
            expected[delays.groups.segment[group]] += cover.by_origin(ultimate[:, [group]] * ahead)
        variants = self.network.variants(draws, rng)
        flows = delays.flows("credibility", None, variants, draws, rng).moved_to(expected)
        by_policy, frequency = self.intensity.by_row(cover, (1 - self.share).clip(0))
        if len(snapshot.late_claims):
            np.add.at(by_policy, cover.rows_of(snapshot.late_claims), 1.0)
        warnings = self.network.warnings() + coverage_warnings(snapshot, self.claims)
        if self.mix_network.diverged or self.intensity.network.diverged:
            warnings.append(
                "A policy network diverged and kept earlier weights: lower learning_rate."
            )
        tables = {"policy_ibnr": cover.table(by_policy, frequency)}
        return Forecast.of(snapshot, {"ibnr_count": flows}, tables, warnings)

    def state(self) -> dict[str, Any]:
        return {
            "delay": self.network.state(),
            "mix": self.mix_network.state(),
            "frequency": self.intensity.state(),
        }

    def metrics(self) -> dict[str, float]:
        return self.network.metrics()

    def scorer(self) -> Scorer:
        return self.network.scorer()

    def trials(self) -> pd.DataFrame:
        return pd.DataFrame(self.network.restarts)
