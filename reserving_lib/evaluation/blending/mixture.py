"""Makes the blend's draws from its members', and splits them into RBNS and IBNR."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.flows import Flows, adding_up_to
from reserving_lib.domain.forecast import Forecast
from reserving_lib.evaluation.blending.panel import normalised
from reserving_lib.evaluation.blending.spread import factors


@dataclass(frozen=True, eq=False)
class Mixture:
    member: Ints  # (draws, segments): whose draw of the same number each blended one is

    @classmethod
    def of(cls, weights: Floats, draws: int) -> "Mixture":
        """Each member supplies its share of the draws. `weights` is (members, segments)."""
        position = (np.arange(draws) + 0.5) / draws
        return cls((position[:, None, None] > weights.cumsum(axis=0)[:-1]).sum(axis=1))

    def fill(self, mixed: Flows, member: int, own: Flows) -> None:
        """Put one member's share of its draws into the `mixed` ones."""
        chosen = self.member == member
        mixed.by_period[chosen] = own.by_period[chosen]
        mixed.by_origin[chosen] = own.by_origin[chosen]


def spread_out(plain: Flows, sd: Floats, correlation: float, rng: np.random.Generator) -> Flows:
    """The draws, moved so that each segment's total has the range's shape and this `sd`.

    A draw keeps its rank, and the way it falls over origins and periods. A Gaussian copula then
    reorders the segments' draws, which ties them together and leaves each one's range as it is.
    """
    plain = _centred(plain)
    totals, mean = plain.by_period.sum(axis=2), plain.expected.sum(axis=(1, 2))
    draws, segments = totals.shape
    # Around a reserve that is small beside its error, outcomes can have either sign.
    signed = (totals < 0).mean(axis=0) > 0.02
    size = np.where(signed, np.maximum(np.abs(mean), 3 * sd), np.maximum(np.abs(mean), 1e-300))
    relative = np.divide(sd, size, out=np.zeros(segments), where=size > 0)
    wanted = mean + size * (factors(relative, (np.arange(draws) + 0.5) / draws) - 1)
    varied = totals[:, totals.std(axis=0) > 1e-9 * np.abs(totals).max()]
    if varied.shape[1] > 1:
        shared = np.corrcoef(varied.T)[np.triu_indices(varied.shape[1], 1)].mean()
        correlation = min(max(correlation, shared), 1.0)
    normals = np.sqrt(correlation) * rng.standard_normal((draws, 1))
    normals = normals + np.sqrt(1 - correlation) * rng.standard_normal((draws, segments))
    ranks = normals.argsort(axis=0).argsort(axis=0)
    order = np.take_along_axis(totals.argsort(axis=0, kind="stable"), ranks, axis=0)
    wanted = np.take_along_axis(wanted, ranks, axis=0)
    by_period, by_origin = (
        adding_up_to(margin[order, np.arange(segments)], wanted, like)
        for margin, like in (
            (plain.by_period, plain.expected.sum(axis=1)),
            (plain.by_origin, plain.expected.sum(axis=2)),
        )
    )
    return Flows(plain.expected, by_period, by_origin)


def _centred(flow: Flows) -> Flows:
    """Members' weights vary by origin and their shares of the draws do not: mend the means."""

    def centred(draws: Floats, mean: Floats) -> Floats:
        drawn = draws.mean(axis=0)
        scale = np.divide(mean, drawn, out=np.ones_like(mean), where=mean * drawn > 0).clip(0, 3)
        moved = draws - drawn
        moved *= scale
        moved += mean
        return moved

    by_period = centred(flow.by_period, flow.expected.sum(axis=1))
    by_origin = centred(flow.by_origin, flow.expected.sum(axis=2))
    return Flows(flow.expected, by_period, adding_up_to(by_origin, by_period.sum(axis=2)))


@dataclass(frozen=True, eq=False)
class Split:
    """How one member divides its payments."""

    total: Flows  # without draws, like the next
    ibnr: Flows
    deviation: Floats  # IBNR's share of the total in each draw over its mean, (draws, segments)

    @classmethod
    def of(cls, member: Forecast, totals: Floats) -> "Split":
        """`totals` are its draws of `total_paid`, by segment."""
        ibnr = member.drawn("ibnr_paid", 0).by_period[: len(totals), :, 0]
        share = _share(ibnr, totals, 0.0)
        mean = share.mean(axis=0)
        deviation = np.divide(share, mean, out=np.ones_like(share), where=mean > 0)
        total, part = (member.flows[m].without_draws() for m in ("total_paid", "ibnr_paid"))
        return cls(total, part, deviation)


def split_total(
    total: Flows,
    parts: Sequence[Split],
    weights: Floats,
    missing: Floats,
    rng: np.random.Generator,
) -> dict[str, Flows]:
    """RBNS and IBNR that add up to the total, by the shares of the members that give both.

    `parts` are those members' own, and `weights` theirs, (members, segments).
    `missing` (segments, origins) is a part of the total that they lack, and is all IBNR.
    """
    shares = normalised(weights)
    whole, ibnr = (
        np.einsum("ms,msoh->soh", shares, [f.with_horizon(total.horizon).expected for f in flows])
        for flows in ([p.total for p in parts], [p.ibnr for p in parts])
    )
    by_segment = _share(ibnr.sum(axis=(1, 2)), whole.sum(axis=(1, 2)), 0.0)[:, None]
    by_origin = _share(ibnr.sum(axis=2), whole.sum(axis=2), by_segment)
    by_origin += (1 - by_origin) * _share(missing, total.expected.sum(axis=2), 0.0)
    by_origin = by_origin[..., None]
    timing = _share(ibnr, whole, by_origin) * np.maximum(total.expected, 0.0)
    sized, amount = (
        each.sum(axis=2, keepdims=True) for each in (timing, by_origin * total.expected)
    )
    expected = np.divide(timing * amount, sized, out=by_origin * total.expected, where=sized > 0)
    # In a draw, IBNR's share of the total deviates as it does in one of those members' draws.
    mixture = Mixture.of(shares, len(total.by_period))
    drawn = np.array([part.deviation for part in parts])
    deviation = np.take_along_axis(drawn, mixture.member[None], axis=0)[0]
    deviation = rng.permutation(deviation)[..., None]

    def part_of(margin: Floats, axis: int) -> Floats:
        share = _share(expected.sum(axis=axis), total.expected.sum(axis=axis), 0.0) * deviation
        return np.multiply(share.clip(max=1, out=share), margin, out=share)

    by_period, by_cohort = part_of(total.by_period, 1), part_of(total.by_origin, 2)
    unreported = Flows(expected, by_period, adding_up_to(by_cohort, by_period.sum(axis=2)))
    return {"rbns_paid": total - unreported, "ibnr_paid": unreported}


def _share(part: Floats, whole: Floats, otherwise: Floats | float) -> Floats:
    fallback = np.broadcast_to(otherwise, part.shape).astype(float)
    return np.divide(part, whole, out=fallback, where=whole > 0).clip(0, 1)
