"""Credibility for development factors (Gisler and Wüthrich 2008)."""

from collections.abc import Sequence

import numpy as np

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.factors.development import Development
from reserving_lib.models.classical.mack import Mack

# How far a true factor may lie from its prior, where nothing shows it: a share of the prior's
# excess over 1, and a least amount.
_SPREAD, _LEAST_SPREAD = 0.25, 0.002
_FEWEST_TO_MEASURE = 5


def other_segments(developments: Sequence[Development]) -> tuple[Floats, Floats]:
    """Each segment's prior factors and their spread, both (segments, n − 1); NaN without a prior.

    The prior is the others' mean, weighted by the root of their volume so that a giant does not
    stand for all. Where there are enough of them, the spread is how far their factors lie apart.
    """
    factors = np.array([each.factors[:-1] for each in developments])
    weights = np.sqrt(np.array([each.volume for each in developments]))
    others = weights.sum(axis=0) - weights
    prior = ratio(
        (weights * factors).sum(axis=0) - weights * factors, others * (others > 1e-9), np.nan
    )
    spread = usual_spread(prior)
    for step in np.flatnonzero((weights > 0).sum(axis=0) >= _FEWEST_TO_MEASURE):
        # The larger half, whose own noise is least.
        large = weights[:, step] >= np.median(weights[weights[:, step] > 0, step])
        apart = 1.48 * np.median(np.abs(factors[large, step] - np.median(factors[large, step])))
        spread[:, step] = np.maximum(apart, spread[:, step] / 2)
    return prior, spread


def usual_spread(prior: Floats) -> Floats:
    return _SPREAD * np.abs(prior - 1) + _LEAST_SPREAD


def credible(development: Development, prior: Floats, spread: Floats, own: float | None) -> Floats:
    """The factors between the segment's own and the prior. `own` is their weight; if None, the
    share of the spread in the spread plus their estimation error."""
    mine, has_prior = development.factors[:-1], ~np.isnan(prior)
    noise = Mack.of(development).factor_variance[:-1]
    weight = ratio(spread**2, spread**2 + noise) if own is None else own
    weight = np.where(development.volume > 0, weight, 0.0)
    inside = has_prior & (np.arange(len(mine)) < development.edge)
    return np.append(np.where(inside, weight * mine + (1 - weight) * prior, mine), 1.0)
