"""Finds the one change that best explains a series, in all segments at once.

A series has shape (segments, cells). It is regressed on its usual columns (level, season, trend),
and each possible change is one more column. The best column is picked by its score and judged by
its likelihood ratio, scaled by the over-dispersion that is left after it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr, xlogy

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.evaluation.diagnostics.cells import ratio
from reserving_lib.evaluation.diagnostics.steps import Steps

CLEAR = 3.0  # a change with this statistic is allowed for when others are tested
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
    wander: float  # the s.d. of the changes that a steady book shows, however large it is
    likely: float = np.inf  # the s.d. of real changes: vaguer estimates are shrunk

    @classmethod
    def of_level(cls, steps: Steps, wander: float) -> "Changes":
        start = steps.starts()
        return cls((steps.index[None, :, None] >= start).astype(float), start, start, wander)

    def only(self, keep: Bools) -> "Changes":
        return replace(
            self, columns=self.columns[..., keep], start=self.start[keep], stop=self.stop[keep]
        )


@dataclass(frozen=True)
class Found:
    """The best change in each segment. Every array has the segments first."""

    supported: Bools
    statistic: Floats
    effect: Floats  # the logarithm of 1 + its size
    start: Ints
    stop: Ints
    gain: Floats  # the fall in deviance
    column: Floats  # (segments, cells)

    def where(self, keep: Bools, other: "Found") -> "Found":
        """This in the segments to keep, and the other in the rest."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        merged: list[Any] = [np.where(keep, mine.T, theirs.T).T for mine, theirs in pairs]
        return Found(*merged)


def scan(
    series: Means | Counts, usual: Floats, kinds: Mapping[str, Changes], steps: Steps
) -> dict[str, Found]:
    """The best recent change of each kind. `usual` is (cells, columns), or that by segment.

    The kinds compete, with each other and with changes too old to report: where the best of all
    is clear, the rest are tested on what it leaves unexplained.
    """
    usual = np.broadcast_to(usual, (*series.values.shape, usual.shape[-1]))
    null = series.fit(usual)
    found = {name: _best(series, usual, null, changes) for name, changes in kinds.items()}
    gains = np.array([each.gain for each in found.values()])
    winner, allowed, stands = gains.argmax(axis=0), np.zeros(series.values.shape), {}
    for number, (name, each) in enumerate(found.items()):
        clear = (winner == number) & (np.abs(each.statistic) >= CLEAR)
        stands[name] = clear & steps.is_recent(each.start)
        allowed += each.column * clear[:, None]
    if allowed.any():
        usual = np.concatenate([usual, allowed[..., None]], axis=2)
        null = series.fit(usual)
    for name, changes in kinds.items():
        first = found[name]
        if not stands[name].all() and (allowed.any() or not steps.is_recent(first.start).all()):
            again = _best(series, usual, null, changes.only(steps.is_recent(changes.start)))
            found[name] = first.where(stands[name], again)
    return found


def statistic(
    effect: Floats, gain: Floats, dispersion: Floats, freedom: Floats, wander: float
) -> Floats:
    """The normal score of an effect that lowers the deviance by `gain`.

    Its variance is chance, over-dispersion and wander. Only the second is estimated, on `freedom`
    degrees, so Satterthwaite's rule gives the degrees of freedom of the sum.
    """
    chance = ratio(effect**2, gain)
    extra = chance * np.maximum(dispersion - 1, 0)
    variance = chance + extra + wander**2
    degrees = np.maximum(freedom, 1) / np.maximum(extra / variance, 0.01) ** 2
    score = np.abs(effect) * (gain > 0) / np.sqrt(variance)
    return -np.sign(effect) * ndtri(np.maximum(stdtr(degrees, -score), 1e-300))


def _best(series: Means | Counts, usual: Floats, null: Fit, changes: Changes) -> Found:
    segments = len(series.values)
    if len(changes.start) == 0:
        nothing, step = np.zeros(segments), np.zeros(segments, dtype=np.int64)
        return Found(nothing > 0, nothing, nothing, step, step, nothing, 0.0 * series.values)
    columns, known = changes.columns, series.weights > 0
    weighted = null.weights[..., None] * columns
    shared = usual.swapaxes(1, 2) @ weighted
    whole = (weighted * columns).sum(axis=1)
    information = whole - (shared * np.linalg.solve(_gram(usual, null.weights), shared)).sum(axis=1)
    # A change needs a past to differ from, which a segment that began late may lack.
    past = (known[..., None] & (columns == 0)).sum(axis=1)
    possible = (information > 1e-4 * whole) & (past >= _LEAST_FREEDOM)
    score = (null.residual[:, None] @ weighted)[:, 0]
    best = np.where(possible, ratio(score**2, information + changes.likely**-2), -1.0).argmax(
        axis=1
    )
    freedom = known.sum(axis=1) - usual.shape[2] - 1
    supported = possible.any(axis=1) & (freedom >= _LEAST_FREEDOM)

    column = columns[np.arange(segments) % len(columns), :, best] * supported[:, None]
    fit = series.fit(np.concatenate([usual, column[..., None]], axis=2))
    gain = np.maximum(null.deviance - fit.deviance, 0.0) * supported
    dispersion = ratio((fit.weights * fit.residual**2).sum(axis=1), freedom)
    vagueness = np.maximum(dispersion, 1) * ratio(fit.last**2, gain) / changes.likely**2
    score = statistic(fit.last, gain, dispersion, freedom, changes.wander) / np.sqrt(1 + vagueness)
    effect = (fit.last / (1 + vagueness)).clip(-10, 10)
    return Found(supported, score, effect, changes.start[best], changes.stop[best], gain, column)


def needing(found: Found, enough: Bools) -> Found:
    """Unsupported in the segments that have too little data."""
    return replace(found, supported=found.supported & enough, statistic=found.statistic * enough)


def _gram(design: Floats, weights: Floats) -> Floats:
    """With a slight ridge, so that a column without data gets a coefficient of zero."""
    ridge = 1e-10 * weights.sum(axis=1) + 1e-12
    gram = design.swapaxes(1, 2) @ (weights[..., None] * design)
    return gram + ridge[:, None, None] * np.eye(design.shape[2])


def _least_squares(design: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    moments = design.swapaxes(1, 2) @ (weights * values)[..., None]
    coefficients: Any = np.linalg.solve(_gram(design, weights), moments)
    return coefficients[..., 0], (design @ coefficients)[..., 0]
