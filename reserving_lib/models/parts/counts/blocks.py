"""How far a draw of the parameters moves the expected reports, on a coarse grid of cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.kernels.draws import gamma_draws
from reserving_lib.models.parts.counts.laws import DelayLaw, VariedLaw, some_at_a_time
from reserving_lib.models.parts.counts.reports import Reports
from reserving_lib.models.parts.counts.rules import SMALLEST_SHARE, Occurrence

_WILDEST = 10.0
_ALONE = 8  # the latest origins and the first future periods, each of which has its own factors


@dataclass(frozen=True, eq=False)
class Axis:
    """Accident steps lie in pieces, each within one origin and shorter towards the evaluation date.

    Old pieces share a block, and late future periods a span.
    """

    steps: Ints
    delays: Ints  # (steps, 1 + horizon): reached so far, then by the end of each future period
    pieces: Ints  # the first step of each
    origin: Ints  # (pieces,), like the next
    block: Ints
    span: Ints  # (horizon + 1,)

    @classmethod
    def of(cls, snapshot: Snapshot, reports: Reports, horizon: int) -> "Axis":
        grid, steps = reports.grid, np.arange(reports.steps)
        ends = np.maximum(grid.last_complete(snapshot.future_periods(horizon)), reports.last_step)
        origin = np.clip(snapshot.period_of(grid.accident_day(steps)), 0, len(snapshot.origins) - 1)
        age_class = np.log2(reports.steps - steps).astype(np.int64)
        pieces = _firsts(origin, age_class)
        age = origin[-1] - origin[pieces]
        begins = _firsts(_widening(age), age_class[pieces] * (age < _ALONE))
        block = np.searchsorted(begins, np.arange(len(pieces)), side="right") - 1
        span = np.append(_widening(np.arange(horizon)), _widening(np.array(horizon - 1)) + 1)
        delays = np.append(reports.last_step, ends) - steps[:, None]
        return cls(steps, delays, pieces, origin[pieces], block, span)

    @cached_property
    def _starts(self) -> tuple[Ints, Ints]:
        """Each block's first piece, and each span's first period."""
        return _firsts(self.block), _firsts(self.span)

    def sum(self, values: Floats, axis: int = -1) -> Floats:
        """From steps to blocks."""
        return np.add.reduceat(values, self.pieces[self._starts[0]], axis=axis)

    def coarse(self, cells: Floats) -> Floats:
        """From (..., pieces, horizon + 1) to (..., blocks, spans)."""
        by_block = np.add.reduceat(cells, self._starts[0], axis=-2)
        return np.add.reduceat(by_block, self._starts[1], axis=-1)

    @cached_property
    def centres(self) -> tuple[Ints, Ints]:
        """Each block's middle step, and its delays so far and by the end of each dated span."""
        steps = np.rint(self.sum(self.steps.astype(float)) / self.sum(np.ones(len(self.steps))))
        centre = steps.astype(np.int64)
        return centre, self.delays[centre][:, _firsts(self.span)]


def _firsts(*labels: Ints) -> Ints:
    return np.flatnonzero(np.any([np.diff(each, prepend=-1) != 0 for each in labels], axis=0))


def _widening(position: Ints) -> Ints:
    """Classes that are a quarter as wide as their position, after the first few."""
    later = _ALONE + (4 * np.log(np.maximum(position, _ALONE) / _ALONE)).astype(np.int64)
    return np.minimum(position, later)


@dataclass(frozen=True, eq=False)
class Blocks:
    """One segment's cohorts. Draws move each block as they move its middle step."""

    axis: Axis
    law: DelayLaw
    profiles: Ints
    occurrence: Occurrence
    expected: Floats  # (groups, pieces, horizon + 1)
    unreported: Floats  # (groups, steps)
    share: Floats  # (groups, steps), reported so far

    @classmethod
    def of(
        cls, axis: Axis, law: DelayLaw, profiles: Ints, occurrence: Occurrence, share: Floats
    ) -> "Blocks":
        expected = np.empty((len(profiles), len(axis.pieces), len(axis.span)))
        for some in some_at_a_time(len(profiles), axis.delays.size):
            cells = _increments(law(profiles[some], axis.steps, axis.delays))
            cells *= occurrence.rate[some, :, None]
            expected[some] = np.add.reduceat(cells, axis.pieces, axis=1)
        unreported = occurrence.rate * np.maximum(1 - share, 0.0) + 1e-100
        return cls(axis, law, profiles, occurrence, expected, unreported, share)

    def _average(self, values: Floats) -> Floats:
        return self.axis.sum(self.unreported * values) / self.axis.sum(self.unreported)

    def factors(self, varied: VariedLaw, draws: int, rng: np.random.Generator) -> Floats:
        """Each draw's mean over the expected reports, (blocks, spans, draws)."""
        axis, occurrence, level = self.axis, self.occurrence, self.occurrence.level
        cohorts = (self.profiles, *axis.centres)
        base, shares = self.law(*cohorts), varied(*cohorts)[:draws]
        before, after = _increments(base), _increments(shares)
        ratio = np.divide(after, before, out=np.ones_like(after), where=before > 1e-12)
        # A law under which more is already reported implies fewer claims in all.
        faster = np.log(shares[..., 0].clip(SMALLEST_SHARE) / base[..., 0].clip(SMALLEST_SHARE))
        own, rounds = self._average(occurrence.credibility), -(-draws // len(shares))
        noise, fewer = self._rate_noise(rounds * len(shares), own, rng), own * faster
        if level is not None:
            mass, due = self.unreported.sum(axis=0), axis.sum(occurrence.rate * self.share) + 1e-100
            design = axis.sum(level.design * mass[:, None], axis=0) / axis.sum(mass)[:, None]
            pull = axis.sum(level.design * level.information[:, None], axis=0)
            deviation = level.solution.sample(rng, len(noise)) - level.solution.coefficients
            noise *= _lognormal((1 - own) * (deviation @ design.T)[:, None, :])
            by_block = (due * faster).sum(axis=1, keepdims=True) / due.sum(axis=0)
            by_group = (due * (faster - by_block)).sum(axis=2) / due.sum(axis=1)
            response = design @ level.solution.covariance @ pull.T
            fewer += (1 - own) * (by_block @ response.T + by_group[..., None])
        expected = axis.coarse(self.expected)
        ratio *= np.exp(-fewer)[..., None]
        # With a handful of claims the normal approximation has laws that report next to nothing.
        moved = np.minimum(expected * ratio, _WILDEST * expected.sum(axis=2, keepdims=True))
        moved /= np.maximum(expected.sum(axis=0), 1e-300)
        # The variants are cycled: (blocks, variants, rounds, groups) @ (…, groups, spans).
        noise = noise.reshape(rounds, len(shares), *own.shape).transpose(3, 1, 0, 2)
        means = np.ascontiguousarray(noise) @ np.ascontiguousarray(moved.transpose(2, 0, 1, 3))
        cycled = means.transpose(0, 3, 2, 1).reshape(*expected.shape[1:], -1)
        return np.ascontiguousarray(cycled[..., :draws])

    def _rate_noise(self, draws: int, own: Floats, rng: np.random.Generator) -> Floats:
        """Multipliers of each block's rate, (draws, groups, blocks)."""
        axis, occurrence = self.axis, self.occurrence

        def block_noise(mass: Floats, variance: Floats) -> Floats:
            variance = axis.sum(mass**2 * variance) / axis.sum(mass) ** 2
            return gamma_draws(np.ones((draws, *variance.shape)), variance, rng)

        noise = block_noise(self.unreported, occurrence.own_variance)
        noise *= block_noise(self.unreported.sum(axis=0), occurrence.shared_variance)[:, None]
        if occurrence.mix_error is not None:
            sd = (1 - own) * self._average(occurrence.mix_error)
            noise *= _lognormal(sd * rng.standard_normal((draws, len(sd), 1)))
        return noise


def _increments(shares: Floats) -> Floats:
    """Shares reported so far and by each period's end -> shares in each period, and after."""
    increments = np.empty(shares.shape)
    np.subtract(shares[..., 1:], shares[..., :-1], out=increments[..., :-1])
    increments[..., -1] = 1 - shares[..., -1]
    return np.maximum(increments, 0.0, out=increments)


def _lognormal(deviation: Floats) -> Floats:
    factor = np.exp(deviation)
    return factor / factor.mean(axis=0)
