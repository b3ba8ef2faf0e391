"""Mixes several models' flows into one, on one tail."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.flows import Flows


def on_one_tail(flows: Sequence[Flows], weights: Floats, tail_is_stated: bool) -> list[Flows]:
    """Give every model the same amounts past the triangle's edge. `weights` is (models, segments).

    They are the weighted mean over the models that got the run's stated tail or, where none is
    stated, over those with a tail of their own.
    """
    horizon = max(flow.horizon for flow in flows)
    flows = [flow.with_horizon(horizon) for flow in flows]
    origins = flows[0].expected.shape[1]
    beyond = np.arange(horizon + 1) >= np.minimum(np.arange(origins), horizon)[:, None]
    sources = np.array([flow.runs_off != tail_is_stated for flow in flows])
    tail = mean_of(flows, _restricted(weights, sources)) * beyond
    return [flow.moved_to(flow.expected * ~beyond + tail) for flow in flows]


def mean_of(flows: Sequence[Flows], weights: Floats) -> Floats:
    return np.einsum("ms,msoh->soh", weights, np.array([flow.expected for flow in flows]))


def _restricted(weights: Floats, kept: np.ndarray) -> Floats:
    """The weights among some models; among all, in a segment where those have none."""
    part = weights * kept[:, None]
    total = part.sum(axis=0)
    return np.divide(part, total, out=weights.copy(), where=total > 0)


@dataclass(frozen=True, eq=False)
class Mixture:
    """For each blended draw and segment: the model that it comes from, and which of its draws."""

    model: Ints  # (draws, segments), like the next
    draw: Ints
    factor: Floats | float = 1.0  # the systematic miss

    @classmethod
    def of(cls, weights: Floats, draws: int) -> "Mixture":
        """Each model supplies its share of the draws, so their disagreement is in the range."""
        position = (np.arange(draws) + 0.5) / draws
        model = (position[:, None, None] > weights.cumsum(axis=0)[:-1]).sum(axis=1)
        return cls(model, np.broadcast_to(np.arange(draws)[:, None], model.shape))

    def take(self, flows: Sequence[Flows], expected: Floats) -> Flows:
        segment = np.arange(self.model.shape[1])
        factor = np.asarray(self.factor)[..., None]
        by_period, by_origin = (
            np.array([getattr(f, margin) for f in flows])[self.model, self.draw, segment] * factor
            for margin in ("by_period", "by_origin")
        )
        return Flows(expected, by_period, by_origin)

    def widened(
        self, plain: Flows, miss: Floats, correlation: float, rng: np.random.Generator
    ) -> "Mixture":
        """Add a lognormal miss of relative s.d. `miss` by segment, and tie the segments together.

        A Gaussian copula reorders each segment's draws, which leaves its own range as it was.
        """
        totals = plain.by_period.sum(axis=2)
        draws, segments = totals.shape
        sigma = np.sqrt(np.log1p(miss**2))
        factor = np.exp(sigma * rng.standard_normal((draws, segments)))
        factor /= factor.mean(axis=0)
        varied = totals[:, totals.std(axis=0) > 0]
        if varied.shape[1] > 1:
            shared = np.corrcoef(varied.T)[np.triu_indices(varied.shape[1], 1)].mean()
            correlation = min(max(correlation, shared), 1.0)
        normals = np.sqrt(correlation) * rng.standard_normal((draws, 1))
        normals = normals + np.sqrt(1 - correlation) * rng.standard_normal((draws, segments))
        ranks = normals.argsort(axis=0).argsort(axis=0)
        order = np.take_along_axis((totals * factor).argsort(axis=0, kind="stable"), ranks, axis=0)
        model, draw, factor = (
            np.take_along_axis(a, order, 0) for a in (self.model, self.draw, factor)
        )
        return Mixture(model, draw, factor)


def split_total(
    total: Flows,
    members: Sequence[Flows],
    parts: Sequence[tuple[Flows, Flows] | None],
    weights: Floats,
    mixture: Mixture,
) -> dict[str, Flows]:
    """RBNS and IBNR that add up to the total, by the shares of the models that give both.

    `members` are the models' totals on one tail; `parts` their own (total, IBNR), if they have it.
    """
    splits = np.array([part is not None for part in parts])
    if not splits.any():
        return {}
    own = [part for part in parts if part is not None]
    # Where only models without weight give the split, those share equally.
    shares = _restricted(weights + 1e-12, splits)[splits]
    whole, ibnr = (
        mean_of([p[at].with_horizon(total.horizon) for p in own], shares) for at in (0, 1)
    )
    by_segment = _share(ibnr.sum(axis=(1, 2)), whole.sum(axis=(1, 2)), 0.0)[:, None, None]
    pattern = _share(ibnr, whole, by_segment) * np.maximum(total.expected, 0.0)
    amount = by_segment * total.expected.sum(axis=(1, 2), keepdims=True)
    sized = pattern.sum(axis=(1, 2), keepdims=True)
    expected = np.divide(pattern * amount, sized, out=by_segment * total.expected, where=sized > 0)
    # A draw's IBNR deviates as its model's own does; without a sound one, as its total.
    cell_share = _share(expected, total.expected, by_segment)
    deviating = [
        (part[1] if part and (part[1].expected >= 0).all() else member).moved_to(
            member.expected * cell_share
        )
        for member, part in zip(members, parts, strict=True)
    ]
    unreported = mixture.take(deviating, mean_of(deviating, weights)).moved_to(expected)
    reported = replace(
        total,
        expected=total.expected - expected,
        by_period=total.by_period - unreported.by_period,
        by_origin=total.by_origin - unreported.by_origin,
    )
    return {"rbns_paid": reported, "ibnr_paid": unreported}


def _share(part: Floats, whole: Floats, otherwise: Floats | float) -> Floats:
    fallback = np.broadcast_to(otherwise, part.shape).astype(float)
    return np.divide(part, whole, out=fallback, where=whole > 0).clip(0, 1)
