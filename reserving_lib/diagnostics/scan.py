"""Finds the change that best explains a series, in all segments at once.

A series has shape (segments, cells). It is regressed on its usual columns (level, season, trend),
and each possible change is one more column. Those are averaged by their likelihoods, so that no
figure jumps when another date takes the lead. The average is judged by its likelihood ratio, scaled
by the over-dispersion that is left after it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr, xlogy

from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Bools, Floats, Ints, ramp, ratio
from reserving_lib.domain.constants import constants

_LEAST_FREEDOM = 3
_NEWTON_STEPS = 6


@dataclass(frozen=True)
class Fit:
    last: Floats  # (segments,) the last column's coefficient
    fitted: Floats  # (segments, cells)
    residual: Floats  # on the scale of the columns
    weights: Floats
    deviance: Floats  # (segments,)


@dataclass(frozen=True)
class Means:
    """Values, each with 1 ÷ its variance by chance alone. A cell of no weight is unknown."""

    values: Floats
    weights: Floats
    counted: Floats | None = None  # from 0 to 1: how far a cell is an observation at all

    def less(self, change: Floats) -> "Means":
        return replace(self, values=self.values - change)

    def fit(self, design: Floats) -> Fit:
        coefficients, fitted = _least_squares(design, self.values, self.weights)
        residual = self.values - fitted
        deviance = (self.weights * residual**2).sum(axis=1)
        return Fit(coefficients[:, -1], fitted, residual, self.weights, deviance)


@dataclass(frozen=True)
class Counts:
    """Poisson counts, whose logarithm is linear, with what each is expected in proportion to."""

    values: Floats
    weights: Floats
    counted: Floats | None = None

    def less(self, change: Floats) -> "Counts":
        return replace(self, weights=self.weights * np.exp(change))

    def fit(self, design: Floats) -> Fit:
        values = self.values * (self.weights > 0)
        offset = self.weights * ratio(values.sum(axis=1), self.weights.sum(axis=1))[:, None]
        fitted = (values + offset) / 2
        linear = np.log(np.where(offset > 0, ratio(fitted, offset), 1.0))
        for _ in range(_NEWTON_STEPS):
            working = linear + ratio(values - fitted, fitted)
            coefficients, linear = _least_squares(design, working, fitted)
            linear = linear.clip(-20, 20)
            fitted = offset * np.exp(linear)
        deviance = 2 * (xlogy(values, ratio(values, fitted)) - values + fitted).sum(axis=1)
        return Fit(coefficients[:, -1], fitted, ratio(values - fitted, fitted), fitted, deviance)


@dataclass(frozen=True)
class Changes:
    """The possible changes of one kind."""

    columns: Floats  # (segments or 1, cells, changes): the effect of a change of size 1
    start: Ints  # (changes,) the first step under each
    stop: Ints  # the step at which each is complete or over
    likely: float = np.inf  # the s.d. of real changes: vaguer estimates are shrunk
    drift: float = 1.0  # of those that a steady book shows, against that of a level

    @classmethod
    def of_level(cls, steps: Steps, likely: float = np.inf) -> "Changes":
        start = steps.starts()
        return cls((steps.index[None, :, None] >= start).astype(float), start, start, likely)

    def only(self, keep: Bools) -> "Changes":
        return replace(
            self, columns=self.columns[..., keep], start=self.start[keep], stop=self.stop[keep]
        )


@dataclass(frozen=True)
class Found:
    """The change in each segment. Every array has the segments first."""

    supported: Bools
    statistic: Floats
    effect: Floats  # the logarithm of 1 + its size
    start: Ints  # the likeliest, like the next
    stop: Ints
    timing: Floats  # (segments, steps): the chance that it began in each
    column: Floats  # (segments, cells)

    @property
    def credence(self) -> Floats:
        return credence(self.statistic)


def credence(score: Any) -> Any:
    """How far a change of this statistic counts: from 0 to 1, with no jump."""
    return ramp(np.abs(score), constants().evidence_from, constants().evidence_full)


def scan(
    series: Means | Counts, usual: Floats, kinds: Mapping[str, Changes], steps: Steps
) -> dict[str, Found]:
    """The recent change of each kind. `usual` is (cells, columns), or that by segment.

    The kinds compete, with each other and with changes too old to report. Each is tested on what
    the others leave unexplained, as far as they count and are the likelier cause.
    """
    usual = np.broadcast_to(usual, (*series.values.shape, usual.shape[-1]))
    rivals = [
        (name, is_recent, changes.only(steps.is_recent(changes.start) == is_recent))
        for name, changes in kinds.items()
        for is_recent in (True, False)
    ]
    null = series.fit(usual)
    first = [_likeliest(series, usual, null, changes, steps) for _, _, changes in rivals]
    shares = likelihood_shares(np.array([each[1] for each in first]).T).T
    explained = [
        (share * each.credence * each.effect)[:, None] * each.column
        for share, (each, _) in zip(shares, first, strict=True)
    ]
    found = {}
    for at, (name, is_recent, changes) in enumerate(rivals):
        others = np.sum(explained[:at] + explained[at + 1 :], axis=0)
        if is_recent and others.any():
            rest = series.less(others)
            found[name] = _likeliest(rest, usual, rest.fit(usual), changes, steps)[0]
        elif is_recent:
            found[name] = first[at][0]
    return found


def likelihood_shares(gains: Floats, prior: Floats | float = 1.0) -> Floats:
    """Of rival changes, along the last axis, from the deviance that each saves."""
    gains = np.where(prior > 0, gains, -1e300)
    odds = prior * np.exp((gains - gains.max(axis=-1, keepdims=True)) / 2 / constants().rivalry)
    return ratio(odds, odds.sum(axis=-1, keepdims=True))


def statistic(
    effect: Floats, gain: Floats, dispersion: Floats, freedom: Floats, drift: float = 1.0
) -> Floats:
    """The normal score of an effect that lowers the deviance by `gain`.

    Its variance is chance, over-dispersion and a steady book's drift. Only the second is estimated,
    on `freedom` degrees, so Satterthwaite's rule gives the degrees of freedom of the sum.
    """
    chance = ratio(effect**2, gain)
    extra = chance * np.maximum(dispersion - 1, 0)
    variance = chance + extra + (drift * constants().steady_drift) ** 2
    degrees = np.maximum(freedom, 1) / np.maximum(ratio(extra, variance), 0.01) ** 2
    score = ratio(np.abs(effect) * (gain > 0), np.sqrt(variance))
    return -np.sign(effect) * ndtri(np.maximum(stdtr(degrees, -score), 1e-300))


def _likeliest(
    series: Means | Counts, usual: Floats, null: Fit, changes: Changes, steps: Steps
) -> tuple[Found, Floats]:
    """Also the deviance that it saves, in units of the dispersion."""
    nothing, step = np.zeros(len(usual)), np.zeros(len(usual), dtype=np.int64)
    if len(changes.start) == 0:
        timing = np.zeros((len(usual), steps.count))
        return Found(nothing > 0, nothing, nothing, step, step, timing, 0 * null.fitted), nothing
    columns = changes.columns
    counted = 1.0 * (series.weights > 0) if series.counted is None else series.counted
    weighted = null.weights[..., None] * columns
    shared = usual.swapaxes(1, 2) @ weighted
    whole = (weighted * columns).sum(axis=1)
    information = whole - (shared * np.linalg.solve(_gram(usual, null.weights), shared)).sum(axis=1)
    # A change needs a past to differ from, which a segment that began late may lack.
    past, freedom = (
        (counted[..., None] * (columns == 0)).sum(axis=1),
        counted.sum(axis=1) - usual.shape[2] - 1,
    )
    possible = ramp(ratio(information, whole), 1e-4, 1e-3) * ramp(
        past, _LEAST_FREEDOM - 1, _LEAST_FREEDOM
    )
    support = possible.max(axis=1) * ramp(freedom, _LEAST_FREEDOM - 2, _LEAST_FREEDOM)
    gains = ratio((null.residual[:, None] @ weighted)[:, 0] ** 2, information + changes.likely**-2)
    left = (null.weights * null.residual**2).sum(axis=1) - (gains * possible).max(axis=1)
    chances = likelihood_shares(
        gains / np.maximum(ratio(left, freedom.clip(1)), 1)[:, None], possible
    )

    column = (columns @ chances[..., None])[..., 0]
    fit = series.fit(np.concatenate([usual, column[..., None]], axis=2))
    gain = np.maximum(null.deviance - fit.deviance, 0.0)
    dispersion = np.maximum(ratio((fit.weights * fit.residual**2).sum(axis=1), freedom.clip(1)), 1)
    vagueness = dispersion * ratio(fit.last**2, gain) / changes.likely**2
    score = (
        support
        * statistic(fit.last, gain, dispersion, freedom, changes.drift)
        / np.sqrt(1 + vagueness)
    )
    effect, best = (fit.last / (1 + vagueness)).clip(-10, 10), chances.argmax(axis=1)
    timing = chances @ (changes.start[:, None] == steps.index)
    found = Found(
        support > 0, score, effect, changes.start[best], changes.stop[best], timing, column
    )
    return found, support * gain / dispersion / (1 + vagueness)


def enough_claims(count: Floats) -> Floats:
    return ramp(count, constants().fewest_claims / 1.5, constants().fewest_claims)


def needing(found: Found, enough: Floats | Bools) -> Found:
    """Unsupported in the segments that have too little data. `enough` runs from 0 to 1."""
    return replace(
        found, supported=found.supported & (enough > 0), statistic=found.statistic * enough
    )


def _gram(design: Floats, weights: Floats) -> Floats:
    """With a slight ridge, so that a column without data gets a coefficient of zero."""
    ridge = 1e-10 * weights.sum(axis=1) + 1e-12
    gram = design.swapaxes(1, 2) @ (weights[..., None] * design)
    return gram + ridge[:, None, None] * np.eye(design.shape[2])


def _least_squares(design: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    moments = design.swapaxes(1, 2) @ (weights * values)[..., None]
    coefficients: Any = np.linalg.solve(_gram(design, weights), moments)
    return coefficients[..., 0], (design @ coefficients)[..., 0]
