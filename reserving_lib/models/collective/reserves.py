"""One segment's RBNS and IBNR (eq. 2 and 3), their process variances (eq. 9 and 11), and draws."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.triangle import by_calendar, by_development
from reserving_lib.kernels.cash_flows import spread_payments
from reserving_lib.models.classical.odp import draw_odp
from reserving_lib.models.collective.cells import Cells, Experience
from reserving_lib.models.collective.rates import Rates
from reserving_lib.models.parts.known_reports import LateReports
from reserving_lib.models.parts.segments import Tally, batch_sizes, whole_claims


@dataclass(frozen=True, eq=False)
class Claims:
    """The future claims that IBNR is paid on, as squares by i and j."""

    fitted: Floats  # (n, n)
    refitted: Floats  # (refits, n, n)
    dispersion: float
    late: LateReports = field(default_factory=LateReports)

    @classmethod
    def own(cls, rates: Rates, volume: Floats, refits: int, rng: np.random.Generator) -> "Claims":
        delays = rates.regression.cells.axes[1].of_period
        future = (1 - np.tri(len(delays))[::-1]) * volume[:, None]
        expected, refitted = rates.expected[:, delays], rates.bootstrap(refits, rng)[..., delays]
        return cls(expected * future, refitted * future, rates.regression.dispersion)

    @property
    def expected(self) -> Floats:
        return self.late.update(self.fitted)

    @property
    def variance(self) -> Floats:
        """Of each cell's process: the reports seen in the lag have none."""
        return self.dispersion * self.fitted * self.late.unseen_share

    def draw(self, draws: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The means and the outcomes of these draws."""
        means = self.refitted[draws % len(self.refitted)]
        unseen = draw_odp(means * self.late.unseen_share, self.dispersion, rng)
        return self.late.update(means), unseen + self.late.known

    def flows(self, draws: int, rng: np.random.Generator) -> Flows:
        tally = Tally(by_calendar(self.expected))
        for batch in _batches(draws, len(self.expected)):
            means, outcomes = self.draw(batch, rng)
            tally.add(whole_claims(by_calendar(outcomes), rng), means)
        return tally.flows(self.variance.sum(), tally.estimation_variance())


@dataclass(frozen=True, eq=False)
class NamedClaims:
    """Another model's claims. Its draws keep each origin's total, with the expected timing."""

    expected: Floats  # (n, n)
    ratios: Floats  # (draws, n): each origin's drawn total over its expected one
    late: LateReports  # which `expected` holds already

    @classmethod
    def of(cls, counts: Flows, segment: int, size: int, late: LateReports) -> "NamedClaims":
        """The claims of the segment's own triangle, which has the last `size` origins."""
        future = counts.with_horizon(size).expected[segment, -size:]
        drawn, total = counts.by_origin[:, segment, -size:], future.sum(axis=1)
        ratios = np.divide(drawn, total, out=np.ones_like(drawn), where=total > 0)
        return cls(by_development(future), ratios, late)

    @property
    def variance(self) -> Floats:
        """Of each cell's process, taken as Poisson: the reports seen in the lag have none."""
        return np.maximum(self.expected - self.late.known, 0.0)

    def draw(self, draws: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        outcomes = self.ratios[draws, :, None] * self.expected
        return outcomes, outcomes


def recovery_rates(cells: Cells, gross: Floats, recovered: Floats) -> Floats:
    """Recoveries as a share, for each payment delay, of all that a cell's claims are paid.

    A log link has no negative means, so they are kept apart. Arrays are (..., *grid).
    """
    cost = (gross * np.diff(cells.axes[2].edges)).sum(axis=-1, keepdims=True)
    base = (cost * cells.exposure.reshape(cells.shape)).sum(axis=(-3, -2), keepdims=True)
    amount = recovered.sum(axis=(-3, -2), keepdims=True)
    return cost * np.divide(amount, base, out=np.zeros_like(base), where=base > 0)


@dataclass(frozen=True, eq=False)
class Projection:
    experience: Experience
    payments: Rates
    per_claim: bool  # False in Model 3, whose rates are those of a whole cell

    @property
    def _cells(self) -> Cells:
        return self.payments.regression.cells

    @cached_property
    def _rates(self) -> list[Floats]:
        """The rates of payments and, if there are any, of recoveries, each (1, *grid)."""
        gross, recovered = self.payments.expected[None], self._cells.recovered
        if not recovered.any():
            return [gross]
        return [gross, recovery_rates(self._cells, gross, recovered.reshape(gross.shape))]

    def _refitted_rates(self, refits: int, rng: np.random.Generator) -> list[Floats]:
        gross = self.payments.bootstrap(refits, rng)
        if len(self._rates) == 1:
            return [gross]
        by_delay = self._cells.recovered.reshape(-1, self._cells.shape[2]).sum(axis=0)
        dispersion = self.payments.regression.dispersion
        drawn = draw_odp(np.tile(by_delay, (refits, 1, 1, 1)), dispersion, rng)
        return [gross, recovery_rates(self._cells, gross, drawn)]

    def _spread(self, claims: Floats, rates: list[Floats], which: Ints) -> Floats:
        """Future payments and, negative, recoveries: (1 or 2, draws, origins, periods + 1)."""
        size, bands = self.experience.size, [axis.of_period for axis in self._cells.axes]
        claims = np.array(np.broadcast_to(claims, (len(which), size, size)), order="C")
        parts = [spread_payments(claims, np.ascontiguousarray(r), which, *bands) for r in rates]
        return np.stack([parts[0], *(-part for part in parts[1:])])

    def _cost(self, rates: list[Floats]) -> Floats:
        """Σ_k ψ_ijk up to the triangle's edge, net of recoveries, (sets of rates, n, n)."""
        origins, delays, payments = self._cells.axes
        periods = payments.overlap(0, np.arange(self.experience.size)[::-1])
        net = rates[0] - sum(rates[1:])
        by_band = np.einsum("cijk,jk->cij", net[:, :, delays.of_period], periods)
        return by_band[:, origins.of_period]

    def flows(
        self, claims: Claims | NamedClaims, refits: int, draws: int, rng: np.random.Generator
    ) -> dict[str, Flows]:
        """The three measures of payments; draw d rests on refit d modulo `refits`."""
        size, dispersion = self.experience.size, self.payments.regression.dispersion
        reported = self.experience.reported if self.per_claim else np.tri(size)[::-1]
        first = np.zeros(1, dtype=np.int64)
        of_rbns = self._spread(reported, self._rates, first)[:, 0]
        of_ibnr = self._spread(claims.expected, self._rates, first)[:, 0]
        rbns, ibnr = Tally(of_rbns.sum(axis=0)), Tally(of_ibnr.sum(axis=0))
        total = Tally(rbns.expected + ibnr.expected)

        refitted = self._refitted_rates(refits, rng)
        costs = self._cost(refitted)
        for batch in _batches(draws, size):
            which = batch % refits
            claim_means, claim_outcomes = claims.draw(batch, rng)
            rbns_means = self._spread(reported, refitted, which)
            rbns_paid = draw_odp(rbns_means, dispersion, rng).sum(axis=0)
            ibnr_given_claims = self._spread(claim_outcomes, refitted, which)
            ibnr_paid = draw_odp(ibnr_given_claims, dispersion, rng).sum(axis=0)
            rbns_reserve = rbns_means.sum(axis=(0, 2, 3))
            ibnr_reserve = (claim_means * costs[which]).sum(axis=(1, 2))
            rbns.add(rbns_paid, rbns_reserve)
            ibnr.add(ibnr_paid, ibnr_reserve)
            total.add(rbns_paid + ibnr_paid, rbns_reserve + ibnr_reserve)

        from_claims = np.sum(claims.variance * self._cost(self._rates) ** 2)
        rbns_variance = dispersion * np.abs(of_rbns).sum()  # eq. 9
        ibnr_variance = dispersion * np.abs(of_ibnr).sum() + from_claims  # eq. 11
        # A named model's draws mix its two errors, so its process error is taken out of them.
        mixed = from_claims if isinstance(claims, NamedClaims) else 0.0
        parts = {
            "rbns_paid": (rbns, rbns_variance, 0.0),
            "ibnr_paid": (ibnr, ibnr_variance, mixed),
            "total_paid": (total, rbns_variance + ibnr_variance, mixed),
        }
        return {
            measure: tally.flows(process, max(tally.estimation_variance() - counted, 0.0))
            for measure, (tally, process, counted) in parts.items()
        }


def no_payments(size: int, draws: int) -> dict[str, Flows]:
    tally = Tally(np.zeros((size, size)))
    for batch in _batches(draws, size):
        tally.add(np.zeros((len(batch), size, size)))
    return dict.fromkeys(("rbns_paid", "ibnr_paid", "total_paid"), tally.flows(0.0, 0.0))


def widened(flows: Flows, origins: int) -> Flows:
    """A young segment's flows among all the origins: nothing comes from the earlier ones."""
    flows, earlier = flows.with_horizon(origins - 1), (origins - flows.expected.shape[1], 0)
    return replace(
        flows,
        expected=np.pad(flows.expected, ((0, 0), earlier, (0, 0))),
        by_origin=np.pad(flows.by_origin, ((0, 0), (0, 0), earlier)),
    )


def own_late_reports(late: LateReports, size: int) -> LateReports:
    """Those within a triangle of the last `size` origins."""
    parts = (late.unseen_share, late.known)
    return LateReports(*(x[-size:, :size] if isinstance(x, np.ndarray) else x for x in parts))


def _batches(draws: int, size: int) -> list[Ints]:
    return np.split(np.arange(draws), np.cumsum(list(batch_sizes(draws, size)))[:-1])
