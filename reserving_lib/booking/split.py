"""Splits the blended payments into those on reported and on unreported claims."""

import numpy as np

from reserving_lib.booking.blend import Blend
from reserving_lib.domain.arrays import Floats, normalised, ratio
from reserving_lib.domain.basis import segment_rng
from reserving_lib.domain.blocks import kept, made, sums
from reserving_lib.domain.flows import Flows, adding_up_to, resized


def split_total(blend: Blend, total: Flows, backlog: Floats, seed: int) -> dict[str, Flows]:
    """By the shares of the models that give both, if any do. The `backlog` is all unreported."""
    giving = {at: f for at, f in enumerate(blend.forecasts.values()) if "ibnr_paid" in f.flows}
    if not giving:
        return {}
    # Where only models without weight give the split, those share equally.
    shares = normalised((blend.shares + 1e-12 * blend.panel.fitted)[list(giving)])
    whole, ibnr = (
        np.einsum(
            "ms,msoh->soh",
            shares,
            [resized(f.flows[m].expected, total.horizon) for f in giving.values()],
        )
        for m in ("total_paid", "ibnr_paid")
    )
    by_segment = _share(ibnr.sum(axis=(1, 2)), whole.sum(axis=(1, 2)))
    by_origin = _share(ibnr.sum(axis=2), whole.sum(axis=2), by_segment[:, None])
    by_origin = (by_origin + (1 - by_origin) * _share(backlog, total.expected.sum(axis=2)))[
        ..., None
    ]
    timing, plain = (
        _share(ibnr, whole, by_origin) * total.expected.clip(0),
        by_origin * total.expected,
    )
    expected = ratio(
        timing * plain.sum(axis=2, keepdims=True), timing.sum(axis=2, keepdims=True), plain
    )
    # In a draw, the unreported share strays by those models' own error.
    sd = (shares * [f.spread("ibnr_paid").total for f in giving.values()]).sum(axis=0)
    sigma = np.sqrt(np.log1p(ratio(sd, ibnr.sum(axis=(1, 2))).clip(max=1) ** 2)) * (1 - by_segment)
    ranks = sums(total.by_origin).argsort(axis=0, kind="stable").argsort(axis=0)
    normal = [
        segment_rng(seed, name, "split").standard_normal(len(ranks))
        for name in blend.panel.segments
    ]
    deviation = np.exp(sigma * np.take_along_axis(np.transpose(normal), ranks, axis=0))
    deviation = np.asfortranarray(deviation / deviation.mean(axis=0))[..., None]

    def part(margin: Floats, axis: int) -> Floats:
        share = _share(expected.sum(axis=axis), total.expected.sum(axis=axis))

        def unreported(rows: slice, own: Floats) -> Floats:
            shares = np.multiply(share[rows], deviation[:, rows], out=np.empty_like(own))
            return np.multiply(own, np.minimum(shares, 1, out=shares), out=shares)

        return made(margin.shape, unreported, margin)

    by_period, by_cohort = part(total.by_period, 1), part(total.by_origin, 2)
    unreported = Flows(expected, kept(adding_up_to(by_period, sums(by_cohort))), by_cohort)
    return {"rbns_paid": total - unreported, "ibnr_paid": unreported}


def _share(part: Floats, whole: Floats, otherwise: Floats | float = 0.0) -> Floats:
    return ratio(part, whole, otherwise).clip(0, 1)
