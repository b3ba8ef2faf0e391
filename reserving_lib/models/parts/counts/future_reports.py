"""Turns a delay law and an occurrence rule into future reports, with draws."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.flows import Errors, Flows, with_total
from reserving_lib.domain.grid import Grid
from reserving_lib.domain.periods import Periods, as_days
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.counts.exposure import Exposure, Rule
from reserving_lib.models.parts.counts.reports import Groups, Reports
from reserving_lib.models.parts.counts.rules import (
    SMALLEST_SHARE,
    Occurrence,
    estimate,
    extra_poisson,
)
from reserving_lib.models.parts.known_reports import late_counts

# (profiles, accident steps, delays) -> the share of such claims reported with at most that delay.
# Shapes: (g,), (n,) and (n, k) -> (g, n, k). Delays are steps of the grid, never negative, and may
# exceed any that was seen. What the share lacks of 1 at the end of the projection is the tail.
DelayLaw = Callable[[Ints, Ints, Ints], Floats]

_BATCH_CELLS = 2_000_000
_WILDEST = 10.0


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
    variants: Sequence[DelayLaw],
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
    axis = _Axis.of(snapshot, reports, horizon)
    known = late_counts(snapshot, horizon)
    cohorts = cohorts or estimate_cohorts(snapshot, reports, groups, law, rule, season_days)
    expected = known.copy()
    by_period = np.tile(known.sum(axis=1), (draws, 1, 1))
    by_origin = np.tile(known.sum(axis=2), (draws, 1, 1))
    means = np.zeros((draws, len(snapshot.segments)))
    for segment, part in cohorts.items():
        profiles, share, occurrence = part.profiles, part.share, part.occurrence
        blocks = _Blocks.of(axis, law, profiles, occurrence, share)
        expected[segment] += axis.to_origins(blocks.expected.sum(axis=0), origins)
        shocks = _shock_variances(snapshot, segment, law, profiles, occurrence.rate)
        for rows, mean in blocks.means(variants or [law], draws, rng):
            mean = axis.to_origins(mean, origins)
            means[rows, segment] = mean.sum(axis=(1, 2))
            outcome = draw_outcomes(mean, shocks, rng)
            by_period[rows, segment] += outcome.sum(axis=1)
            by_origin[rows, segment] += outcome.sum(axis=2)
    estimation = with_total(means, axis=1).var(axis=0)
    process = with_total(by_period.sum(axis=2) - means, axis=1).var(axis=0)
    errors = Errors(np.sqrt(process), np.sqrt(estimation))
    return Flows(expected, by_period, by_origin, errors, runs_off)


def reported_by_development(
    law: DelayLaw,
    profile: int,
    grid: Grid,
    periods: Periods,
    weights: Floats,
    last: int | None = None,
) -> Floats:
    """Cumulative reports of one profile, (origins, developments), for `weights` claims a step.

    Every grain sums the same cohorts, so factors taken from this agree across grains. `last` is
    the last development wanted.
    """
    steps = np.arange(len(weights))
    period = periods.index(grid.accident_day(steps))
    origin = period - periods.index(grid.start)
    size = int(origin[-1]) + 1
    ends = grid.last_complete(periods.last_day(periods.index(grid.start) + np.arange(2 * size)))
    developments = size if last is None else min(last + 1, size)
    delays = np.maximum(ends[origin[:, None] + np.arange(developments)] - steps[:, None], 0)
    shares = law(np.array([profile]), steps, delays)[0] * weights[:, None]
    cumulative = np.zeros((size, developments))
    starts = np.flatnonzero(np.diff(origin, prepend=-1))
    cumulative[origin[starts]] = np.add.reduceat(shares, starts)
    return cumulative


@dataclass(frozen=True, eq=False)
class _Axis:
    """Accident steps in blocks, each within one origin and shorter towards the evaluation date."""

    steps: Ints
    delays: Ints  # (steps, 1 + horizon): reached so far, then by the end of each future period
    starts: Ints  # (blocks,)
    origin: Ints  # (blocks,)

    @classmethod
    def of(cls, snapshot: Snapshot, reports: Reports, horizon: int) -> "_Axis":
        grid, steps = reports.grid, np.arange(reports.steps)
        ends = np.maximum(grid.last_complete(snapshot.future_periods(horizon)), reports.last_step)
        origin = np.clip(snapshot.period_of(grid.accident_day(steps)), 0, len(snapshot.origins) - 1)
        age_class = np.log2(reports.steps - steps).astype(np.int64)
        changes = (np.diff(origin, prepend=-1) != 0) | (np.diff(age_class, prepend=-1) != 0)
        starts = np.flatnonzero(changes)
        delays = np.append(reports.last_step, ends) - steps[:, None]
        return cls(steps, delays, starts, origin[starts])

    def sum(self, values: Floats, axis: int = -1) -> Floats:
        return np.add.reduceat(values, self.starts, axis=axis)

    def to_origins(self, values: Floats, origins: int) -> Floats:
        """(..., blocks, periods) summed to (..., origins, periods)."""
        firsts = np.flatnonzero(np.diff(self.origin, prepend=-1))
        summed = np.zeros((*values.shape[:-2], origins, values.shape[-1]))
        summed[..., self.origin[firsts], :] = np.add.reduceat(values, firsts, axis=-2)
        return summed


@dataclass(frozen=True, eq=False)
class _Blocks:
    """One segment's cohorts by block. Draws move each block as they move its central step."""

    axis: _Axis
    law: DelayLaw
    profiles: Ints
    occurrence: Occurrence
    expected: Floats  # (groups, blocks, horizon + 1)
    unreported: Floats  # (groups, steps)
    share: Floats  # (groups, steps), reported so far

    @classmethod
    def of(
        cls, axis: _Axis, law: DelayLaw, profiles: Ints, occurrence: Occurrence, share: Floats
    ) -> "_Blocks":
        expected = [
            axis.sum(rate[:, None] * _increments(law(profile, axis.steps, axis.delays))[0], axis=0)
            for profile, rate in zip(profiles[:, None], occurrence.rate, strict=True)
        ]
        unreported = occurrence.rate * np.maximum(1 - share, 0.0) + 1e-100
        return cls(axis, law, profiles, occurrence, np.array(expected), unreported, share)

    def _average(self, values: Floats) -> Floats:
        return self.axis.sum(self.unreported * values) / self.axis.sum(self.unreported)

    def means(
        self, variants: Sequence[DelayLaw], draws: int, rng: np.random.Generator
    ) -> Iterator[tuple[Ints, Floats]]:
        """Batches of draws: their numbers, and their Poisson means (batch, blocks, horizon + 1)."""
        axis, occurrence, level = self.axis, self.occurrence, self.occurrence.level
        mass = self.unreported.sum(axis=0)
        centre = np.rint(axis.sum(mass * axis.steps) / axis.sum(mass)).astype(np.int64)
        base = self.law(self.profiles, centre, axis.delays[centre])
        base_increments = _increments(base)
        own = self._average(occurrence.credibility)
        due = axis.sum(occurrence.rate * self.share) + 1e-100
        noise = self._rate_noise(draws, own, rng)
        if level is not None:
            design = axis.sum(level.design * mass[:, None], axis=0) / axis.sum(mass)[:, None]
            pull = axis.sum(level.design * level.information[:, None], axis=0)
            response = design @ level.solution.covariance @ pull.T
            deviation = (level.solution.sample(rng, draws) - level.solution.coefficients) @ design.T
            noise *= _lognormal((1 - own) * deviation[:, None, :])
        # With a handful of claims the normal approximation has laws that report next to nothing.
        ceiling = _WILDEST * self.expected.sum(axis=2, keepdims=True)
        for number, variant in enumerate(variants[:draws]):
            shares = variant(self.profiles, centre, axis.delays[centre])
            ratio = np.divide(
                _increments(shares),
                base_increments,
                out=np.ones_like(base_increments),
                where=base_increments > 1e-12,
            )
            # A law under which more is already reported implies fewer claims in all.
            now, before = (np.maximum(s[:, :, 0], SMALLEST_SHARE) for s in (shares, base))
            faster = np.log(now / before)
            smoothed = np.zeros_like(faster)
            if level is not None:
                by_block = (due * faster).sum(axis=0) / due.sum(axis=0)
                by_group = (due * (faster - by_block)).sum(axis=1) / due.sum(axis=1)
                smoothed = response @ by_block + by_group[:, None]
            ratio *= np.exp(-own * faster - (1 - own) * smoothed)[:, :, None]
            moved = np.minimum(self.expected * ratio, ceiling)
            rows = np.arange(number, draws, len(variants))
            for batch in np.array_split(rows, 1 + len(rows) * moved[0].size // _BATCH_CELLS):
                mean = noise[batch].transpose(2, 0, 1) @ moved.transpose(1, 0, 2)
                yield batch, mean.transpose(1, 0, 2)

    def _rate_noise(self, draws: int, own: Floats, rng: np.random.Generator) -> Floats:
        """Multipliers of each block's rate, (draws, groups, blocks)."""
        axis, occurrence = self.axis, self.occurrence

        def block_variance(mass: Floats, variance: Floats) -> Floats:
            return axis.sum(mass**2 * variance) / axis.sum(mass) ** 2

        shared = block_variance(self.unreported.sum(axis=0), occurrence.shared_variance)
        alone = block_variance(self.unreported, occurrence.own_variance)
        noise = _gamma(alone, (draws, *alone.shape), rng)
        noise *= _gamma(shared, (draws, 1, len(shared)), rng)
        if occurrence.mix_error is not None:
            sd = (1 - own) * self._average(occurrence.mix_error)
            noise *= _lognormal(sd * rng.standard_normal((draws, len(sd), 1)))
        return noise


def _increments(shares: Floats) -> Floats:
    """Shares reported so far and by each period's end -> shares in each period, and after."""
    return np.maximum(np.diff(shares, axis=-1, append=1.0), 0.0)


def _lognormal(deviation: Floats) -> Floats:
    factor = np.exp(deviation)
    return factor / factor.mean(axis=0)


def _gamma(variance: Floats | float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    if not np.any(variance):
        return np.ones(shape)
    variance = np.maximum(variance, 1e-12)
    return rng.gamma(1 / variance, variance, shape)


def _shock_variances(
    snapshot: Snapshot, segment: int, law: DelayLaw, profiles: Ints, rate: Floats
) -> tuple[float, float]:
    """Extra-Poisson variance of past late reports: shared by a calendar period, and by cell."""
    size = len(snapshot.origins)
    cumulative = np.zeros((size, size))
    for profile, weights in zip(profiles, rate, strict=True):
        part = reported_by_development(law, profile, snapshot.grid, snapshot.periods, weights)
        cumulative[: len(part), : len(part)] += part[:size, :size]
    mine, actual = snapshot.segment_index == segment, np.zeros((size, size))
    dates = (as_days(snapshot.claims[name])[mine] for name in ("accident_date", "report_date"))
    np.add.at(actual, tuple(snapshot.period_of(days) for days in dates), 1.0)
    origin, calendar = np.triu_indices(size, 1)
    fitted = np.zeros((size, size))
    fitted[origin, calendar] = np.diff(cumulative, axis=1)[origin, calendar - origin - 1]
    complete = size if snapshot.periods.is_end(snapshot.evaluation_date) else size - 1
    window = slice(int(snapshot.period_of(snapshot.fit_from)), complete)
    return extra_poisson(np.triu(actual, 1)[:, window], fitted[:, window])


def draw_outcomes(mean: Floats, shocks: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Counts around (draws, origins, periods) means, with gamma shocks by period and by cell."""
    calendar = _gamma(shocks[0], (len(mean), 1, mean.shape[2]), rng)
    live = mean > 0
    rates = (mean * calendar)[live]
    outcome = np.zeros_like(mean)
    outcome[live] = rng.poisson(np.minimum(rates * _gamma(shocks[1], rates.shape, rng), 1e15))
    return outcome
