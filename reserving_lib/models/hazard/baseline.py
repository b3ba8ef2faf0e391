"""The baseline hazard by stratum and delay, raw or smoothed, with draws of its error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.kernels.baseline import grouped_baseline
from reserving_lib.kernels.draws import gamma_draws
from reserving_lib.learning.glm import fit_glm
from reserving_lib.learning.newton import Ridge, Solution
from reserving_lib.learning.splines import PSpline
from reserving_lib.models.hazard.risk_sets import RiskSets
from reserving_lib.models.parts.counts.rules import extra_poisson

_FEWEST_TO_SMOOTH = 6  # delays
_BEND = 1 / 20.0**2  # the prior precision of each bend of the log hazard


@dataclass(frozen=True, eq=False)
class _Curve:
    """One stratum's hazard: a smooth curve × a gamma factor for each delay."""

    hazard: Floats
    variance: Floats  # of each delay's factor
    design: Floats | None = None  # the curve's, times how far each delay follows it
    solution: Solution | None = None

    def sample(self, rng: np.random.Generator, count: int, bins: Ints) -> Floats:
        """Factors on the hazard in each bin of delays, (count, bins)."""
        size, bins = bins[-1] + 1, bins[: len(self.hazard)]
        mass = np.bincount(bins, self.hazard, size)
        shares = self.hazard / np.maximum(mass, 1e-300)[bins]
        variance = np.bincount(bins, shares**2 * self.variance, size).astype(float)
        factors = gamma_draws(np.ones((count, size)), variance, rng)
        if self.solution is not None and self.design is not None:
            starts = np.flatnonzero(np.diff(bins, prepend=-1))
            design = np.add.reduceat(self.design * shares[:, None], starts)
            shift = self.solution.sample(rng, count) - self.solution.coefficients
            factor = np.exp(np.clip(shift @ design.T, -5, 5))
            factors[:, : len(design)] *= factor / factor.mean(axis=0)
        return factors


@dataclass(frozen=True, eq=False)
class Baseline:
    curves: tuple[_Curve, ...]
    delays: int

    @classmethod
    def estimate(
        cls, sets: RiskSets, score: Floats, paper: bool, smooth: bool, seen: Ints, tail: int
    ) -> "Baseline":
        """`seen` is how many delays each stratum's segment can show. The `tail` of further delays
        follows the smooth curve, and after it the hazard is zero."""
        events, exposure = occurrence_and_exposure(sets, score, paper)
        shape = (-1, sets.delays)
        rows = zip(events.reshape(shape), exposure.reshape(shape), seen, strict=True)
        curves = tuple(_curve(d[:n], e[:n], smooth, n + tail) for d, e, n in rows)
        return cls(curves, sets.delays + tail)

    @cached_property
    def hazard(self) -> Floats:
        """Shape (strata, delays)."""
        return np.array([np.pad(c.hazard, (0, self.delays - len(c.hazard))) for c in self.curves])

    @cached_property
    def bins(self) -> Ints:
        """The bin of each delay, within which draws move the hazard alike: at most 3% wide."""
        return np.unique(np.log(np.arange(self.delays) + 0.5) // 0.03, return_inverse=True)[1]

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Factors on the hazard, (strata, count, bins)."""
        return np.array([curve.sample(rng, count, self.bins) for curve in self.curves])


def occurrence_and_exposure(sets: RiskSets, score: Floats, paper: bool) -> tuple[Floats, Floats]:
    """Events and exposure by time, whose ratio is the raw baseline.

    The paper's exposure (eq. 4) is the risk set less half the events. Otherwise it is the one that
    makes the ratio the maximum likelihood hazard of grouped times.
    """
    risk = np.exp(score)
    at_risk, of_events, _ = sets.sums(sets.weight * risk)
    cohort, time = sets.cohort[sets.event], sets.enter[sets.event]
    mass = sets.count[sets.event] * sets.weight[cohort]
    events = np.bincount(time, mass, len(at_risk)).astype(float)
    exposure = at_risk - 0.5 * of_events
    if not paper:
        # Where every claim at risk is an event the root is infinite: allow half a claim more.
        half = (
            0.5 * of_events / np.maximum(np.bincount(time, sets.count[sets.event], len(events)), 1)
        )
        bound = np.where(at_risk - of_events > 1e-9 * at_risk, at_risk, at_risk + half)
        start = np.divide(events, bound, out=np.zeros(len(events)), where=events > 0)
        hazard = grouped_baseline(time, risk[cohort], mass, bound, start)
        exposure = np.divide(events, hazard, out=exposure, where=events > 0)
    # Kish's factor makes weighted events as precise as plain counts of their size would be.
    squares = sets.sums(sets.weight**2 * risk)[0]
    factor = np.divide(at_risk, squares, out=np.ones(len(events)), where=squares > 0)
    return events * factor, exposure * factor


def _curve(events: Floats, exposure: Floats, smooth: bool, delays: int) -> _Curve:
    extra = delays - len(events)
    events, exposure = np.pad(events, (0, extra)), np.pad(exposure, (0, extra))
    # Every claim at risk at delay 0 is an event, which says nothing.
    events[0] = exposure[0] = 0.0
    raw = np.divide(events, exposure, out=np.zeros(delays), where=exposure > 0)
    raw_variance = 1 / np.maximum(events, 1.0)
    seen = np.flatnonzero(exposure > 0)
    if not (smooth or extra) or len(seen) < (2 if extra else _FEWEST_TO_SMOOTH) or not events.any():
        return _Curve(raw, raw_variance)
    design, solution = _smooth(events, exposure, seen)
    curve = np.exp(design @ solution.coefficients)
    curve[0] = 0.0
    # Past the last delay with anyone at risk, a hazard that rises is not extrapolated.
    curve[seen[-1] :] = np.minimum.accumulate(curve[seen[-1] :])
    if not smooth:
        tail = np.arange(delays) >= delays - extra
        variance = np.where(tail, 0.0, raw_variance)
        return _Curve(np.where(tail, curve, raw), variance, design * tail[:, None], solution)
    # Each delay keeps as much of its own rate as the scatter around the curve justifies, so a
    # weekly rhythm or a deadline survives where the data show it.
    due, scatter = curve * exposure, np.zeros(delays)
    band = np.log(np.maximum(np.arange(delays), 1)) // np.log(7.9)
    for label in np.unique(band):
        rows = band == label
        scatter[rows] = min(extra_poisson(events[None, rows], due[None, rows])[1], 1.0)
    hazard = curve * (1 + scatter * events) / (1 + scatter * due)
    follows = 1 / (1 + scatter * due)
    return _Curve(hazard, scatter / (1 + scatter * events), design * follows[:, None], solution)


def _smooth(events: Floats, exposure: Floats, seen: np.ndarray) -> tuple[Floats, Solution]:
    """A P-spline of the log hazard in the log delay, shrunk towards a power law that may bend.

    The bends are a lognormal's and an exponential's. A plain power law would stay above the few
    reports at long delays, which are all that a book in run-off has still to come.
    """
    x = np.log(np.arange(len(events)) + 0.5)
    low, high = x[seen[0]], x[seen[-1]]
    spline = PSpline(low, high, int(np.clip(len(seen) // 2, 1, 14)))
    slope = (np.maximum(x, low) - low) / (high - low) - 0.5
    within = np.clip(x, low, high)
    bends = [((within - low) / (high - low)) ** 2, np.exp(within - high)]
    design = np.column_stack([np.ones(len(x)), slope, *bends, spline.basis(x)])
    # Long delays are pooled in bins 3% wide, which loses nothing to a curve this smooth.
    starts = np.flatnonzero(np.diff(x[seen] // 0.03, prepend=-1e9))
    pooled = np.add.reduceat(exposure[seen], starts)
    rows = np.add.reduceat(design[seen] * exposure[seen, None], starts) / pooled[:, None]
    counts = np.add.reduceat(events[seen], starts)
    ridges = [
        Ridge(slice(1, 2), 0.01),
        Ridge(slice(2, 4), _BEND),
        Ridge(slice(4, None), weakest=0.3),
    ]
    # The start is a weighted least squares fit of the log rates.
    weighted = rows.T * (counts + 0.1)
    gram = weighted @ rows + np.diag([0.0, 0.01] + [10.0] * (rows.shape[1] - 2))
    start = np.linalg.solve(gram, weighted @ np.log((counts + 0.1) / pooled)).astype(float)
    offset = np.log(pooled)
    return design, fit_glm(rows, counts, "poisson", None, offset, ridges, start, tolerance=1e-4)
