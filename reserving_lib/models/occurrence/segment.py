"""One segment's fit: its expected reports, and draws of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.learning.boosting import Trees
from reserving_lib.models.occurrence import em
from reserving_lib.models.occurrence.units import Units
from reserving_lib.models.parts.counts.future_reports import draw_outcomes
from reserving_lib.models.parts.counts.rules import extra_poisson

_VARIANTS = 200
_NUMBERS_AT_ONCE = 1_000_000
_NEGLIGIBLE = 1e-6  # expected reports, as at a delay that no claim has had: they are not drawn


@dataclass(frozen=True, eq=False)
class SegmentFit:
    units: Units
    linear: em.Linear  # its covariances serve the boosted estimate too
    estimate: em.Estimate
    values: list[float]
    converged: bool
    trees: tuple[Trees, ...] = ()

    def _reports(self, estimate: em.Estimate, delays: Ints) -> Floats:
        """Expected reports, (..., origins, these delays)."""
        units, increments = self.units, np.diff(estimate.shares, axis=-1, prepend=0.0)
        claims = np.zeros((*estimate.log_rate.shape[:-1], units.origins, len(units.features)))
        claims[..., units.origin, units.profile] = units.exposure * np.exp(estimate.log_rate)
        return claims @ increments[..., delays]

    @cached_property
    def square(self) -> Floats:
        """Expected reports by origin and delay."""
        square, delays = np.zeros((self.units.origins,) * 2), np.arange(self.units.counts.shape[1])
        square[:, delays] = self._reports(self.estimate, delays)
        return square

    def variants(self, count: int, delays: Ints, rng: np.random.Generator) -> Floats:
        """Those columns of `square` under draws of the coefficients, centred on the estimate's."""
        linear, units, base = self.linear, self.units, self.estimate
        share = base.share_so_far(units)
        due = units.exposure * np.exp(base.log_rate) * share
        rates, lates = (s.sample(rng, count) - s.coefficients for s in (linear.rate, linear.late))
        step, parts = max(_NUMBERS_AT_ONCE // (len(units.features) * units.origins), 1), []
        for some in (slice(first, first + step) for first in range(0, count, step)):
            shift = (linear.late_design @ lates[some].T).T.clip(-2, 2)
            moved = replace(base, late=base.late + shift.reshape(-1, *base.late.shape))
            # Quicker reporting implies fewer claims in all, as far as the rates follow the reports.
            quicker = due * np.log((moved.share_so_far(units) + 1e-300) / (share + 1e-300))
            rate = rates[some].T - linear.rate.covariance @ (linear.rate_design.T @ quicker.T)
            log_rate = base.log_rate + (linear.rate_design @ rate).T.clip(-3, 3)
            parts.append(self._reports(replace(moved, log_rate=log_rate), delays))
        reports = np.concatenate(parts)
        mean = reports.mean(axis=0)
        return reports * (self.square[:, delays] / np.where(mean > 0, mean, 1.0))

    def draws(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Future reports by period and by origin, (count, origins), and the means of their totals.

        Only the delays that claims have had are drawn, so a thin segment costs little.
        """
        size, shocks = self.units.origins, self.shocks()
        by_period, by_origin = np.zeros((2, count, size))
        ahead = np.tri(size, k=-1)[:, ::-1] * self.square
        if not len(delays := np.flatnonzero(ahead.sum(axis=0) > _NEGLIGIBLE)):
            return by_period, by_origin, np.zeros(count)
        squares = self.variants(min(count, _VARIANTS), delays, rng)
        variants = np.zeros((len(squares), len(delays), delays[-1]))  # by delay and future period
        for at, delay in enumerate(delays):
            variants[:, at, :delay] = squares[:, size - delay :, at]
        for first in range(0, count, len(variants)):
            rows = slice(first, first + len(variants))
            outcome = draw_outcomes(variants[: count - first], shocks, rng)
            by_period[rows, : delays[-1]] = outcome.sum(axis=1)
            for at, delay in enumerate(delays):
                by_origin[rows, size - delay :] += outcome[:, at, :delay]
        return by_period, by_origin, np.resize(variants.sum(axis=(1, 2)), count)

    def shocks(self) -> tuple[float, float]:
        """Extra-Poisson variance of past late reports, by calendar period and by cell."""
        units, size = self.units, self.units.origins
        came = np.zeros((size, size))
        np.add.at(came[:, : units.counts.shape[1]], units.origin, units.counts)
        origin, calendar = np.triu_indices(size, 1)
        pair = np.zeros((2, size, size))
        pair[:, origin, calendar] = np.array([came, self.square])[:, origin, calendar - origin]
        return extra_poisson(pair[0, :, units.first_calendar :], pair[1, :, units.first_calendar :])
