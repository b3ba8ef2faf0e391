"""Turns a delay law and an occurrence rule into future reports, with draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.blocks import Gathered, sums
from reserving_lib.domain.flows import Errors, Flows, with_total
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.kernels.draws import gamma_draws
from reserving_lib.kernels.future_reports import future_reports, to_counts
from reserving_lib.models.parts.counts.blocks import Axis, Blocks
from reserving_lib.models.parts.counts.exposure import Exposure, Rule
from reserving_lib.models.parts.counts.laws import (
    DelayLaw,
    VariedLaw,
    reported_by_development,
    stacked,
)
from reserving_lib.models.parts.counts.reports import Groups, Reports
from reserving_lib.models.parts.counts.rules import (
    Occurrence,
    estimate,
    extra_poisson,
)
from reserving_lib.models.parts.known_reports import late_counts


@dataclass(frozen=True, eq=False)
class Cohorts:
    """One segment's groups × accident steps."""

    profiles: Ints  # (groups,), the representatives
    share: Floats  # reported so far
    occurrence: Occurrence


def estimate_cohorts(
    snapshot: Snapshot,
    reports: Reports,
    groups: Groups,
    law: DelayLaw,
    rule: Rule,
    season_days: float = 365.25,
) -> dict[int, Cohorts]:
    """Apply the occurrence rule to each segment that has claims."""
    steps, cohorts = np.arange(reports.steps), {}
    exposure, reported = Exposure.of(snapshot, rule).by_step, groups.reported(reports)
    for segment in np.unique(groups.segment).tolist():
        members = groups.segment == segment
        profiles = groups.representative[members]
        share = law(profiles, steps, reports.last_step - steps[:, None])[:, :, 0]
        occurrence = estimate(
            snapshot, rule, reported[members], share, exposure[segment], season_days
        )
        cohorts[segment] = Cohorts(profiles, share, occurrence)
    return cohorts


def count_flows(
    snapshot: Snapshot,
    reports: Reports,
    groups: Groups,
    law: DelayLaw,
    rule: Rule,
    variants: Sequence[DelayLaw] | VariedLaw,
    draws: int,
    rng: np.random.Generator,
    season_days: float = 365.25,
    runs_off: bool = False,
    cohorts: dict[int, Cohorts] | None = None,
) -> Flows:
    """The `ibnr_count` of a delay law, known late reports included (set `uses_late_reports`).

    `variants` are the law under draws of its parameters; a hundred or so is enough, as they are
    cycled. The draws add the error of the occurrence rule, Poisson noise, and as much noise by
    cell and by calendar period as the fitted triangle's residuals show.
    """
    origins, horizon = len(snapshot.origins), len(snapshot.origins) + 1
    axis = Axis.of(snapshot, reports, horizon)
    known = late_counts(snapshot, horizon)
    cohorts = cohorts or estimate_cohorts(snapshot, reports, groups, law, rule, season_days)
    expected = known.copy()
    seen = known.sum(axis=1), known.sum(axis=2)
    margins = [Gathered(draws, *each.shape) for each in seen]
    for segment in set(range(len(known))) - cohorts.keys():
        for margin, late in zip(margins, seen, strict=True):
            margin[segment] = late[segment]
    means = np.zeros((draws, len(snapshot.segments)))
    varied = variants if callable(variants) else stacked(variants[:draws] or [law])
    starts, came = np.searchsorted(axis.origin, np.arange(origins + 1)), _came(snapshot)
    for segment, part in cohorts.items():
        blocks = Blocks.of(axis, law, part.profiles, part.occurrence, part.share)
        cells, factors = blocks.expected.sum(axis=0), blocks.factors(varied, draws, rng)
        np.add.at(expected[segment], axis.origin, cells)
        shared, own = _shock_variances(snapshot, came[segment], law, part)
        calendar = gamma_draws(np.ones((horizon + 1, draws)), np.array(shared), rng)
        *counts, means[:, segment] = future_reports(
            cells, starts, axis.block, axis.span, factors, calendar, own, rng
        )
        for margin, late, drawn in zip(margins, seen, counts, strict=True):
            margin[segment] = late[segment] + drawn.T
    by_period, by_origin = (margin.draws for margin in margins)
    estimation = with_total(means, axis=1).var(axis=0)
    process = with_total(sums(by_period) - means, axis=1).var(axis=0)
    errors = Errors(np.sqrt(process), np.sqrt(estimation))
    return Flows(expected, by_period, by_origin, errors, runs_off)


def _came(snapshot: Snapshot) -> Floats:
    """The reports so far, (segments, origins, calendar periods)."""
    came = np.zeros((len(snapshot.segments), *[len(snapshot.origins)] * 2))
    dates = (as_days(snapshot.claims[name]) for name in ("accident_date", "report_date"))
    np.add.at(came, (snapshot.segment_index, *map(snapshot.period_of, dates)), 1.0)
    return came


def _shock_variances(
    snapshot: Snapshot, came: Floats, law: DelayLaw, cohorts: Cohorts
) -> tuple[float, float]:
    """Extra-Poisson variance of past late reports: shared by a calendar period, and by cell."""
    size, rate = len(snapshot.origins), cohorts.occurrence.rate
    part = reported_by_development(law, cohorts.profiles, snapshot.grid, snapshot.periods, rate)
    cumulative = np.zeros((size, size))
    cumulative[: part.shape[1], : part.shape[1]] = part.sum(axis=0)[:size, :size]
    origin, calendar = np.triu_indices(size, 1)
    fitted = np.zeros((size, size))
    fitted[origin, calendar] = np.diff(cumulative, axis=1)[origin, calendar - origin - 1]
    complete = size if snapshot.periods.is_end(snapshot.evaluation_date) else size - 1
    window = slice(int(snapshot.period_of(snapshot.fit_from)), complete)
    return extra_poisson(np.triu(came, 1)[:, window], fitted[:, window])


def draw_outcomes(mean: Floats, shocks: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Counts around (draws, origins, periods) means, with gamma shocks by period and by cell."""
    calendar = gamma_draws(np.ones((len(mean), 1, mean.shape[2])), np.array(shocks[0]), rng)
    outcome = np.multiply(mean, calendar, order="C").clip(0)
    to_counts(outcome.reshape(-1), float(shocks[1]), rng)
    return outcome
