"""From a fitted delay law to future reports: what the delay and frequency models share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.periods import Grain, Periods, as_days
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.counts import DelayLaw, Exposure, Groups, Reports, Rule, count_flows
from reserving_lib.models.parts.counts.rules import SMALLEST_SHARE
from reserving_lib.models.parts.known_reports import late_counts

Occurrence = Literal["auto", "credibility", "exposure", "gross_up", "period"]

VARIANTS = 60
_UNSEEN_WARNING = 0.1


def known_claims(snapshot: Snapshot) -> pd.DataFrame:
    """The claims reported by the evaluation date, then those of the `lag_days`."""
    if not len(snapshot.late_claims):
        return snapshot.claims
    return pd.concat([snapshot.claims, snapshot.late_claims], ignore_index=True)


def future_steps(snapshot: Snapshot, reports: Reports) -> Ints:
    """The last step with known reports, then the last of each future period."""
    ends = reports.grid.last_complete(snapshot.future_periods(len(snapshot.origins) + 1))
    return np.append(reports.last_step, np.maximum(ends, reports.last_step))


def running_shares(law: DelayLaw, profile: int, steps: int, ends: Ints) -> Floats:
    """Row s sums, over accident steps before s, the share reported by each end: (steps + 1, ends).

    The difference of two rows is the integral over a span of accidents in eq. 19 and 3.9.
    """
    step = np.arange(steps)
    delays = ends - step[:, None]
    shares = law(np.array([profile]), step, np.maximum(delays, 0))[0] * (delays >= 0)
    return np.vstack([np.zeros(len(ends)), shares.cumsum(axis=0)])


@dataclass(frozen=True, eq=False)
class Spans:
    """For each known claim, the accident steps that it stands for: I_p(x, t) of eq. 19.

    They are those of its period that its policy covers, or the whole period without a policy.
    """

    profile: Ints
    step: Ints
    report: Ints
    first: Ints
    stop: Ints

    @classmethod
    def of(cls, snapshot: Snapshot, reports: Reports, grain: Grain | None) -> "Spans":
        claims, grid = known_claims(snapshot), reports.grid
        step = grid.step(claims["accident_date"])
        days = grid.accident_day(np.arange(reports.steps))
        finer = Periods(grain or snapshot.periods.grain, snapshot.periods.year_end_month)
        # A span never crosses an accident period, whatever its own grain.
        label = finer.index(days) + snapshot.periods.index(days)
        first, stop = (np.searchsorted(label, label[step], side) for side in ("left", "right"))
        policy = claims["policy"].to_numpy()
        if (covered := policy >= 0).any():
            begins, ends = (
                grid.step(as_days(snapshot.policies[end])[policy[covered]])
                for end in ("start_date", "end_date")
            )
            first[covered] = np.clip(begins, first[covered], step[covered])
            stop[covered] = np.clip(ends + 1, step[covered] + 1, stop[covered])
        return cls(reports.of_claim, step, grid.step(claims["report_date"]), first, stop)

    def grossed_up(self, law: DelayLaw, groups: Groups, steps: int, ends: Ints) -> Floats:
        """What each claim known at ends[0] implies between the ends and after, (claims, ends)."""
        implied = np.zeros((len(self.step), len(ends)))
        group = np.where(self.report <= ends[0], groups.of_profile[self.profile], -1)
        for number, profile in enumerate(groups.representative):
            rows = np.flatnonzero(group == number)
            first, stop = self.first[rows], np.minimum(self.stop[rows], ends[0] + 1)
            running = running_shares(law, profile, steps, ends)
            shares = running[stop] - running[first]
            ahead = np.diff(shares, axis=1, append=(stop - first)[:, None]).clip(0)
            implied[rows] = ahead / np.maximum(shares[:, :1], SMALLEST_SHARE)
        return implied


@dataclass(frozen=True, eq=False)
class Delays:
    """A fitted law with the claims that it was fitted to."""

    snapshot: Snapshot
    reports: Reports
    groups: Groups
    law: DelayLaw

    def flows(
        self,
        occurrence: Occurrence,
        grain: Grain | None,
        variants: Sequence[DelayLaw],
        draws: int,
        rng: np.random.Generator,
    ) -> Flows:
        parts = (self.snapshot, self.reports, self.groups, self.law)
        flows = count_flows(*parts, _rule(occurrence), variants, draws, rng, runs_off=True)
        return self._by_period(flows, grain, rng) if occurrence == "period" else flows

    def _by_period(self, flows: Flows, grain: Grain | None, rng: np.random.Generator) -> Flows:
        """Eq. 19. The draws follow, with the Poisson error of the reports that are grossed up."""
        snapshot, reports = self.snapshot, self.reports
        spans, ends = Spans.of(snapshot, reports, grain), future_steps(snapshot, reports)
        implied = spans.grossed_up(self.law, self.groups, reports.steps, ends)
        origin = snapshot.period_of(reports.grid.accident_day(spans.step))
        cell = reports.segment[spans.profile], np.clip(origin, 0, len(snapshot.origins) - 1)
        unseen, variance = np.zeros_like(flows.expected), np.zeros(flows.expected.shape[:2])
        np.add.at(unseen, cell, implied)
        np.add.at(variance, cell, implied.sum(axis=1) ** 2)
        flows = flows.moved_to(unseen + late_counts(snapshot, flows.horizon))
        total = np.maximum(unseen.sum(axis=2), 1e-100)
        relative = np.maximum(variance / total**2, 1e-12)
        error = rng.gamma(1 / relative, relative, flows.by_origin.shape) - 1
        errors = flows.errors
        if errors is not None:
            added = np.append(variance.sum(axis=1), variance.sum())
            errors = replace(errors, estimation_sd=np.sqrt(errors.estimation_sd**2 + added))
        return replace(
            flows,
            by_origin=np.maximum(flows.by_origin + error * total, 0.0),
            by_period=np.maximum(flows.by_period + np.einsum("dso,soh->dsh", error, unseen), 0.0),
            errors=errors,
        )

    def backtest(self, grain: Grain | None) -> float:
        """The RMSE by accident year of the last year's reports, as eq. 19 gives them from before.

        The law is the one fitted to the whole snapshot, as in Rosenstock (2024, 2nd article, 7.1).
        """
        reports = self.reports
        year = max(round(365.25 / reports.grid.days_per_step), 1)
        cut = reports.last_step - min(year, max(reports.steps // 2, 1))
        spans = Spans.of(self.snapshot, reports, grain)
        ends = np.array([cut, reports.last_step])
        predicted = spans.grossed_up(self.law, self.groups, reports.steps, ends)[:, 0]
        errors = predicted - (spans.report > cut)
        past = spans.step <= cut
        by_year = np.bincount((cut - spans.step[past]) // year, errors[past], 1)
        return float(np.sqrt(np.mean(by_year**2)))

    def exposure_warnings(self, occurrence: Occurrence) -> list[str]:
        return list(Exposure.of(self.snapshot, _rule(occurrence)).warnings)

    def warnings(self) -> list[str]:
        """Says so where the data are too short for reporting to have died down within them."""
        reports, groups = self.reports, self.groups
        last, half = np.array([reports.steps - 1]), np.array([[reports.last_step // 2]])
        unseen = 1 - self.law(groups.representative, last, half)[:, 0, 0]
        share = np.average(unseen, weights=groups.reported(reports).sum(axis=1))
        if share < _UNSEEN_WARNING:
            return []
        return [
            f"The delay distribution puts {share:.0%} of claims beyond half the longest delay that "
            "the data can show. The ultimate count rests on its tail, and may be far too low."
        ]


def _rule(occurrence: Occurrence) -> Rule:
    return "credibility" if occurrence == "period" else occurrence


def slowness(cdf: Floats, delays: Floats) -> Floats:
    """The log of the mean delay, from cdfs (profiles, delays): IBNR per claim in a steady state."""
    return np.log(np.trapezoid(1 - cdf, delays, axis=1) + 0.1)
