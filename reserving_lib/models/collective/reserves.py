"""One segment's RBNS and IBNR (eq. 2 and 3), their process variances (eq. 9 and 11), and draws."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.flows import Errors, Flows
from reserving_lib.domain.triangle import by_calendar, by_development
from reserving_lib.kernels.cash_flows import draw_payments, draw_unreported, spread_payments
from reserving_lib.models.collective.cells import Cells, Experience
from reserving_lib.models.collective.rates import Rates
from reserving_lib.models.parts.known_reports import LateReports

_PAID = ("rbns_paid", "ibnr_paid", "total_paid")


@dataclass(frozen=True, eq=False)
class Draws:
    by_period: Floats  # (draws, n), like the next
    by_origin: Floats
    means: Floats  # (draws,): the refitted reserve behind each

    def __add__(self, other: "Draws") -> "Draws":
        return Draws(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def flows(self, expected: Floats, process_variance: float, counted: float = 0.0) -> Flows:
        """`counted` is the process variance that the means hold already."""
        estimation = max(float(np.mean((self.means - expected.sum()) ** 2)) - counted, 0.0)
        errors = Errors(np.sqrt([process_variance] * 2), np.sqrt([estimation] * 2))
        return Flows(expected[None], self.by_period[:, None], self.by_origin[:, None], errors)


@dataclass(frozen=True, eq=False)
class Prices:
    """What claims are paid, in the arrays of `kernels.cash_flows`."""

    rates: Floats  # (parts, refits, *grid)
    bands: Ints  # (3, n)
    dispersion: float

    @classmethod
    def nothing(cls, size: int, refits: int) -> "Prices":
        return cls(np.zeros((0, refits, 1, 1, 1)), np.zeros((3, size), dtype=np.int64), 1.0)

    def costs(self) -> Floats:
        """Σ_k ψ_ijk up to the triangle's edge, net of recoveries, (refits, origin bands, n)."""
        _, delays, payments = self.bands
        refits, origins, _, width = self.rates.shape[1:]
        periods = np.cumsum(payments[:, None] == np.arange(width), axis=0, dtype=float)[::-1]
        costs = np.zeros((refits * origins, len(delays)))
        edges = np.searchsorted(delays, np.arange(delays[-1] + 2))
        for rates in self.rates:
            for band in range(delays[-1] + 1):
                within = slice(edges[band], edges[band + 1])
                costs[:, within] += rates[:, :, band].reshape(-1, width) @ periods[within].T
        return costs.reshape(refits, origins, -1)


@dataclass(frozen=True, eq=False)
class Claims:
    """The future claims that IBNR is paid on, from the model's own regression."""

    fitted: Floats  # (n, n) by i and j, like the next
    exposure: Floats  # zero in the past
    refitted: Floats  # (refits, n, delay bands): claims per unit of exposure
    delay_band: Ints  # (n,)
    dispersion: float
    late: LateReports = field(default_factory=LateReports)

    @classmethod
    def own(cls, rates: Rates, volume: Floats, refits: int, rng: np.random.Generator) -> "Claims":
        delays = rates.regression.cells.axes[1].of_period
        future = (1 - np.tri(len(delays))[::-1]) * volume[:, None]
        fitted, refitted = rates.expected[:, delays] * future, rates.bootstrap(refits, rng)
        return cls(fitted, future, refitted, delays, rates.regression.dispersion)

    @property
    def expected(self) -> Floats:
        return self.late.update(self.fitted)

    @property
    def variance(self) -> Floats:
        """Of each cell's process: the reports seen in the lag have none."""
        return self.dispersion * self.fitted * self.late.unseen_share

    def draw(self, prices: Prices, draws: int, rng: np.random.Generator) -> tuple[Draws, Draws]:
        """The claims and their payments."""
        by_period, by_origin, means = draw_unreported(
            self.refitted,
            self.delay_band,
            self.exposure * self.late.unseen_share,
            np.zeros_like(self.exposure) + self.late.known,
            self.dispersion,
            prices.rates,
            prices.bands,
            prices.costs(),
            prices.dispersion,
            draws,
            rng,
        )
        means = means[:, np.arange(draws) % means.shape[1]]
        return Draws(by_period[0], by_origin[0], means[0]), Draws(
            by_period[1], by_origin[1], means[1]
        )

    def flows(self, draws: int, rng: np.random.Generator, drawn: Draws | None = None) -> Flows:
        """The counts without the lag's reports, which `Fit.forecast` puts in."""
        if drawn is None or isinstance(self.late.known, np.ndarray):
            unpaid = Prices.nothing(len(self.fitted), len(self.refitted))
            drawn = replace(self, late=LateReports()).draw(unpaid, draws, rng)[0]
        return drawn.flows(by_calendar(self.fitted), self.dispersion * self.fitted.sum())


@dataclass(frozen=True, eq=False)
class GivenClaims:
    """Claims from elsewhere. Their draws keep each origin's total, with the expected timing."""

    expected: Floats  # (n, n), like the next
    variance: Floats  # of each cell's process, which the ratios hold too
    ratios: Floats  # (draws, n): each origin's drawn total over its expected one

    @classmethod
    def certain(cls, claims: Floats, draws: int) -> "GivenClaims":
        return cls(claims, np.zeros_like(claims), np.ones((draws, len(claims))))

    @classmethod
    def named(cls, counts: Flows, segment: int, size: int, late: LateReports) -> "GivenClaims":
        """Another model's claims in the segment's own triangle, which has the last `size` origins.

        Their process is taken as Poisson, but for the reports seen in the lag.
        """
        future = counts.expected[segment, -size:, : min(size, counts.horizon)]
        future = np.pad(future, ((0, 0), (0, size - future.shape[1])))
        drawn, total = counts.by_origin[:, segment, -size:], counts.expected[segment, -size:].sum(1)
        ratios = np.divide(drawn, total, out=np.ones(drawn.shape), where=total > 0)
        expected = by_development(future)
        return cls(expected, np.maximum(expected - late.known, 0.0), ratios)

    def draw(self, prices: Prices, rng: np.random.Generator) -> Draws:
        """Their payments."""
        claims = np.ascontiguousarray(self.expected)
        return Draws(
            *draw_payments(claims, self.ratios, prices.rates, prices.bands, prices.dispersion, rng)
        )


def recovery_rates(cells: Cells, gross: Floats, recovered: Floats) -> Floats:
    """Recoveries as a share, for each payment delay, of all that a cell's claims are paid.

    A log link has no negative means, so they are kept apart. `gross` is (copies, *grid), and
    `recovered` is (copies, payment bands).
    """
    cost = gross @ np.diff(cells.axes[2].edges).astype(float)
    base = cost.reshape(len(cost), -1) @ cells.exposure.reshape(-1, cells.shape[2])
    share = np.divide(recovered, base, out=np.zeros_like(base), where=base > 0)
    return cost[..., None] * share[:, None, None]


@dataclass(frozen=True, eq=False)
class Projection:
    experience: Experience
    payments: Rates
    per_claim: bool  # False in Model 3, whose rates are those of a whole cell

    @cached_property
    def _recovered(self) -> Floats:
        """By band of the payment delay."""
        cells = self.payments.regression.cells
        return cells.recovered.reshape(-1, cells.shape[2]).sum(axis=0)

    def _prices(self, gross: Floats, recovered: Floats) -> Prices:
        regression, rates = self.payments.regression, gross[None]
        if self._recovered.any():
            rates = np.stack([gross, -recovery_rates(regression.cells, gross, recovered)])
        bands = np.stack([axis.of_period for axis in regression.cells.axes])
        return Prices(np.ascontiguousarray(rates), bands, regression.dispersion)

    def flows(
        self, claims: Claims | GivenClaims, refits: int, draws: int, rng: np.random.Generator
    ) -> dict[str, Flows]:
        """The three measures of payments, and the count of the model's own claims."""
        size, dispersion = self.experience.size, self.payments.regression.dispersion
        reported = self.experience.reported if self.per_claim else np.tri(size)[::-1]
        fitted = self._prices(self.payments.expected[None], self._recovered[None])
        of_rbns, of_ibnr = (
            spread_payments(np.ascontiguousarray(square), fitted.rates[:, 0].copy(), fitted.bands)
            for square in (reported, claims.expected)
        )
        from_claims = np.sum(claims.variance * fitted.costs()[0, fitted.bands[0]] ** 2)
        rbns_variance = dispersion * np.abs(of_rbns).sum()  # eq. 9
        ibnr_variance = dispersion * np.abs(of_ibnr).sum() + from_claims  # eq. 11

        recovered: Floats = np.float64(dispersion) * rng.poisson(
            np.tile(self._recovered / dispersion, (refits, 1))
        )
        refitted = self._prices(self.payments.bootstrap(refits, rng), recovered)
        rbns, flows = GivenClaims.certain(reported, draws).draw(refitted, rng), {}
        if isinstance(claims, Claims):
            (counts, ibnr), counted = claims.draw(refitted, draws, rng), 0.0
            flows["ibnr_count"] = claims.flows(draws, rng, counts)
        else:
            ibnr, counted = claims.draw(refitted, rng), from_claims
        both = (of_rbns + of_ibnr).sum(axis=0)
        return {
            "rbns_paid": rbns.flows(of_rbns.sum(axis=0), rbns_variance),
            "ibnr_paid": ibnr.flows(of_ibnr.sum(axis=0), ibnr_variance, counted),
            "total_paid": (rbns + ibnr).flows(both, rbns_variance + ibnr_variance, counted),
            **flows,
        }


def nothing(size: int, draws: int) -> Flows:
    none = np.zeros((draws, size))
    return Draws(none, none, np.zeros(draws)).flows(np.zeros((size, size)), 0.0)


def no_payments(size: int, draws: int) -> dict[str, Flows]:
    return dict.fromkeys(_PAID, nothing(size, draws))


def widened(flows: Flows, origins: int) -> Flows:
    """A young segment's flows among all the origins: nothing comes from the earlier ones."""
    if flows.expected.shape[1] == origins:
        return flows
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
