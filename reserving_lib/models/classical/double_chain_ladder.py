"""The double chain ladder (Martínez Miranda, Nielsen and Verrall 2012; Crevecoeur 2020, §3.3.3).

A claim of accident period i pays γ_i·π_k in the k-th period after its report. The chain ladder on
the counts and on the payments determines both: the paid pattern is the reporting pattern convolved
with π, and γ_i is the ultimate amount over the ultimate count.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import scipy
from scipy.linalg import solve_triangular

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.factors.development import pattern
from reserving_lib.models.classical.fit import TriangleFit
from reserving_lib.models.classical.odp import Odp, draw_odp
from reserving_lib.models.classical.running import EarnedPart
from reserving_lib.models.classical.selection import SelectsFactors, require_some_segment
from reserving_lib.models.parts.known_reports import LateReports
from reserving_lib.models.parts.segments import (
    Tally,
    about,
    batch_sizes,
    join_segments,
    whole_claims,
)

_MOST_AMPLIFIED = 10.0  # how far undoing the convolution may magnify noise in the paid pattern


class DoubleChainLadder(SelectsFactors):
    """Splits the paid chain ladder into RBNS and IBNR with the triangle of claim counts.

    A claim of accident period i pays γ_i · π_k in the k-th period after its report, and the count
    and paid chain ladders determine γ and π (Crevecoeur 2020, section 3.3.3). Its IBNR is pure
    IBNR: payments on unreported claims.

    Args:
        rbns_counts: the reported claims as "observed", or as "fitted", with which the total is the
            chain ladder's.

    Example:
        >>> DoubleChainLadder().fit(snapshot).forecast(200).ultimates()[["rbns", "ibnr"]]
    """

    name: ClassVar[str] = "double_chain_ladder"
    needs: ClassVar[tuple[str, ...]] = ("payments", "claim counts")
    on_triangles: ClassVar[bool] = True

    rbns_counts: Literal["observed", "fitted"] = "observed"

    def _fit(self, snapshot: Snapshot, seed: int) -> "DoubleChainLadderFit":
        return DoubleChainLadderFit(self, snapshot, seed)


def _delayed(shares: Floats) -> Floats:
    """The matrices (..., n, n) that spread an amount in development j over j + k by shares[k]."""
    steps = np.arange(shares.shape[-1])
    lag = steps - steps[:, None]
    return np.where(lag >= 0, shares[..., lag], 0.0)


@dataclass(frozen=True, eq=False)
class _Segment:
    counts: Odp
    paid: Odp
    observed_counts: bool
    late: LateReports  # for the payments: `Fit.forecast` puts them into the counts
    earned: Floats  # (origins, 1): of each one's future reports, the share of accidents so far

    @cached_property
    def reporting(self) -> Floats:
        """The share of the claims within the triangle's edge that each development reports."""
        return pattern(np.append(self.counts.development.factors[:-1], 1.0))[:-1]

    @cached_property
    def unreported(self) -> Floats:
        """The square of future counts."""
        counts = self.counts.development
        return counts.develop(counts.latest, counts.factors) * self.earned

    @cached_property
    def ultimate_counts(self) -> Floats:
        return self.counts.development.at_edge

    @cached_property
    def reported(self) -> Floats:
        if self.observed_counts:
            return self.counts.development.incremental
        past = np.arange(len(self.reporting)) <= self.counts.development.known[:, None]
        return np.outer(self.ultimate_counts, self.reporting) * past

    @cached_property
    def deconvolution(self) -> Floats | None:
        """The matrix that turns a paid pattern into π, unless that is unstable."""
        if self.reporting[0] < 1 / _MOST_AMPLIFIED:
            return None
        inverse = solve_triangular(_delayed(self.reporting), np.eye(len(self.reporting)))
        return inverse if np.abs(inverse[0]).sum() <= _MOST_AMPLIFIED else None

    def parameters(self, latest: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """γ (..., n) and π (..., n + 1), which ends on the tail, from a paid chain ladder."""
        ultimate, counts = (
            latest + self.paid.development.develop(latest, factors).sum(axis=-1),
            self.ultimate_counts,
        )
        severity = np.divide(ultimate, counts, out=np.zeros_like(ultimate), where=counts > 0)
        shares = pattern(factors)
        if self.deconvolution is not None:
            shares[..., :-1] = shares[..., :-1] @ self.deconvolution
        else:
            convolution = _delayed(self.reporting).T
            for row in np.atleast_2d(shares):
                row[:-1] = scipy.optimize.nnls(convolution, row[:-1], maxiter=100 * len(row))[0]
        return severity, shares

    def payments(self, counts: Floats, severity: Floats, shares: Floats) -> Floats:
        """The future payments on a (..., n, n) square of claims."""
        cost = counts * severity[..., None]
        tail = cost.sum(axis=-1, keepdims=True) * shares[..., -1:, None]
        square = np.concatenate([cost @ _delayed(shares[..., :-1]), tail], axis=-1)
        square[..., self.paid.development.edge + 1 : -1] = 0.0
        return self.paid.development.to_future(square)

    @cached_property
    def estimates(self) -> tuple[Floats, Floats]:
        return self.parameters(self.paid.development.latest, self.paid.development.factors)

    def flows(self, draws: int, rng: np.random.Generator) -> dict[str, Flows]:
        develop, to_future = self.counts.development.develop, self.counts.development.to_future
        claims = Tally(to_future(self.unreported))
        rbns = Tally(self.payments(self.reported, *self.estimates))
        ibnr = Tally(self.payments(self.late.update(self.unreported[:, :-1]), *self.estimates))
        total = Tally(rbns.expected + ibnr.expected)
        for count in batch_sizes(draws, len(self.reporting)):
            refit = self.parameters(*self.paid.resample(count, rng))
            unreported = develop(*self.counts.resample(count, rng)) * self.earned
            reports = draw_odp(unreported, self.counts.dispersion, rng)
            claims.add(whole_claims(to_future(reports), rng), to_future(unreported))
            rbns_means = self.payments(self.reported, *refit)
            ibnr_means = self.payments(self.late.update(unreported[..., :-1]), *refit)
            rbns_paid = draw_odp(rbns_means, self.paid.dispersion, rng)
            priced = reports[..., :-1]
            if np.any(self.late.unseen_share != 1):
                unseen = unreported[..., :-1] * self.late.unseen_share
                priced = draw_odp(unseen, self.counts.dispersion, rng) + self.late.known
            ibnr_given_claims = self.payments(priced, *refit)
            ibnr_paid = draw_odp(ibnr_given_claims, self.paid.dispersion, rng)
            rbns.add(rbns_paid, rbns_means)
            ibnr.add(ibnr_paid, ibnr_means)
            total.add(rbns_paid + ibnr_paid, rbns_means + ibnr_means)

        severity, shares = self.estimates
        cost = np.outer(severity, np.cumsum(shares[:-1])[::-1] + shares[-1])
        unseen = np.abs(self.unreported[:, :-1]) * self.late.unseen_share
        from_counts = self.counts.dispersion * np.sum(unseen * cost**2)
        of_rbns = self.paid.dispersion * np.abs(rbns.expected).sum()
        of_ibnr = self.paid.dispersion * np.abs(ibnr.expected).sum() + from_counts
        process = {
            "ibnr_count": (claims, self.counts.dispersion * np.abs(claims.expected).sum()),
            "rbns_paid": (rbns, of_rbns),
            "ibnr_paid": (ibnr, of_ibnr),
            "total_paid": (total, of_rbns + of_ibnr),
        }
        return {
            measure: tally.flows(variance, tally.estimation_variance())
            for measure, (tally, variance) in process.items()
        }


def _earned(snapshot: Snapshot, counts: Odp) -> Floats:
    future, latest = counts.development.future, counts.development.latest
    part = EarnedPart.of(snapshot, future[-1], latest[-1], can_fall=False)
    share = part.earned.sum() / part.whole.sum() if part.whole.sum() else 1.0
    return np.append(np.ones(len(latest) - 1), share)[:, None]


class DoubleChainLadderFit(TriangleFit[DoubleChainLadder]):
    def __init__(self, model: DoubleChainLadder, snapshot: Snapshot, seed: int) -> None:
        super().__init__(model, snapshot, seed)
        self.counts = model.ladder(snapshot, "ibnr_count", "total_paid")
        self.paid = model.ladder(snapshot, "total_paid", "total_paid")
        self.warnings += model.idle_choices(snapshot, ["ibnr_count", "total_paid"])
        for ladder in (self.counts, self.paid):
            self.add_ladder(ladder, ladder.odp_warnings(snapshot))
        skipped = self.counts.skipped | self.paid.skipped
        require_some_segment(snapshot.segments, skipped)
        self.skipped = dict.fromkeys(
            ("ibnr_count", "rbns_paid", "ibnr_paid", "total_paid"), skipped
        )
        self.parts = {
            name: _Segment(
                counts, paid, model.rbns_counts == "observed", late, _earned(snapshot, counts)
            )
            for name, counts, paid, late in zip(
                snapshot.segments,
                self.counts.odps,
                self.paid.odps,
                LateReports.by_segment(snapshot),
                strict=True,
            )
        }

    def _forecast(self, draws: int, rng: np.random.Generator) -> Forecast:
        parts = [part.flows(draws, self.rng_of(name)) for name, part in self.parts.items()]
        fitted = np.array([name not in self.skipped["total_paid"] for name in self.parts])
        flows = {}
        for measure in parts[0]:
            has_tail = (self.counts if measure == "ibnr_count" else self.paid).has_tail
            joined = join_segments([part[measure] for part in parts]).only(fitted)
            flows[measure] = replace(joined, runs_off=has_tail, tail_is_set=has_tail)
        note = "the exact payment delays are unstable, so the nearest non-negative ones are used"
        self.warnings += [
            about(name, "total_paid", note)
            for name, part in self.parts.items()
            if part.deconvolution is None
        ]
        return self.result(flows)

    def state(self) -> dict[str, Any]:
        return {
            name: {
                "reporting_shares": part.reporting,
                "severity": part.estimates[0],
                "payment_shares": part.estimates[1],
            }
            for name, part in self.parts.items()
        }
