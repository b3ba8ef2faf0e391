"""The EM algorithm for Poisson occurrence with reporting probabilities in their binomial form.

Crevecoeur (2020), eq. 4.1 to 4.4. For a delay j ≥ 1, `late` is the logit of the chance that a claim
reported by delay j was reported at j itself, which is 1 - q in eq. 4.3.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.learning.boosting import Sample, Trees, boost
from reserving_lib.learning.glm import family_loss, fit_glm
from reserving_lib.learning.newton import Ridge, Solution
from reserving_lib.models.occurrence.units import Units

_TRACE = 1e-8  # a penalty that only keeps the effect of an empty period or delay finite
_LARGEST_DENSE = 50_000  # entries of a design: below it a sparse matrix costs more than it saves


@dataclass(frozen=True, eq=False)
class Estimate:
    """The shares also take a leading axis of variants on `late`."""

    log_rate: Floats  # (rows,), per unit of exposure
    late: Floats  # (profiles, delays - 1)

    @cached_property
    def shares(self) -> Floats:
        """The share reported by each delay, (profiles, delays)."""
        shares = np.ones((*self.late.shape[:-1], self.late.shape[-1] + 1))
        shares[..., -2::-1] = np.cumprod(expit(-self.late)[..., ::-1], axis=-1)
        return shares

    def share_so_far(self, units: Units) -> Floats:
        age = np.minimum(units.origins - 1 - units.origin, self.late.shape[-1])
        return self.shares[..., units.profile, age]

    def cells(self, units: Units) -> Floats:
        """The expected reports of every row and delay."""
        increments = np.diff(self.shares, axis=1, prepend=0.0)
        return (units.exposure * np.exp(self.log_rate))[:, None] * increments[units.profile]

    def log_likelihood(self, units: Units) -> float:
        """Eq. 4.1 up to a constant: each row's total, and how it splits over the delays."""
        so_far = self.log_rate + np.log(units.exposure * self.share_so_far(units) + 1e-300)
        totals = float(units.reported @ so_far - np.exp(so_far).sum())
        return (
            totals
            - family_loss("binomial", *splits(units, units.counts, False), self.late.ravel())[0]
        )


def splits(units: Units, counts: Floats, future: bool) -> tuple[Floats, Floats]:
    """By profile and delay: the share of the reports so far that came at it, and their number."""
    calendar = units.origin[:, None] + np.arange(1, counts.shape[1])
    used = (calendar >= units.first_calendar) & (future | (calendar < units.origins))
    width = used.shape[1]
    cell = (units.profile[:, None] * width + np.arange(width)).ravel()
    late, trials = (
        np.bincount(cell, (part[:, 1:] * used).ravel(), len(units.features) * width).astype(float)
        for part in (counts, counts.cumsum(axis=1))
    )
    return late / np.maximum(trials, 1e-300), trials


def completed(units: Units, estimate: Estimate) -> Floats:
    """The E-step: what was reported, and what is expected where nothing is known yet."""
    return np.where(units.observed, units.counts, estimate.cells(units))


@dataclass(frozen=True, eq=False)
class Linear:
    """GLMs for both parts. Penalties are chosen once, so that EM climbs one fixed objective."""

    rate_design: Any
    late_design: Any
    rate: Solution
    late: Solution
    rate_ridges: list[Ridge]
    late_ridges: list[Ridge]
    late_offset: Floats
    profiles: int

    @classmethod
    def start(cls, units: Units, periods: str, per_year: int, features: bool) -> "Linear":
        """From the observed cells alone, whose covariances also serve the forecast's draws."""
        columns, blocks = (
            (units.features, units.blocks) if features else (units.features[:, :0], ())
        )
        delays = units.counts.shape[1] - 1
        profile, delay = np.divmod(np.arange(len(columns) * delays), delays)
        late_design = _side_by_side(columns, profile, np.eye(delays), delay)
        late_ridges = [
            *(Ridge(b, weakest=0.25) for b in blocks),
            Ridge(slice(columns.shape[1], None), _TRACE),
        ]
        share, trials = splits(units, units.counts, False)
        by_delay = (
            trials.reshape(-1, delays).sum(axis=0),
            (share * trials).reshape(-1, delays).sum(axis=0),
        )
        # A delay that no claim could show gets no reports, not the logit's neutral half.
        crude = np.log((by_delay[1] + 1e-9) / (by_delay[0] - by_delay[1] + 0.5))
        offset = np.tile(crude, len(columns))
        late = fit_glm(
            late_design,
            share,
            "binomial",
            trials,
            offset,
            late_ridges,
            np.zeros(late_design.shape[1]),
        )
        terms = _period_terms(units.origins, periods, per_year)
        edges = np.cumsum([columns.shape[1], *(term.shape[1] for term, _ in terms)])
        rate_ridges = [Ridge(block, weakest=0.1) for block in blocks]
        rate_ridges += [
            Ridge(slice(end - term.shape[1], end), strength, weakest=0.5)
            for (term, strength), end in zip(terms, edges[1:], strict=True)
        ]
        timed = np.hstack([term for term, _ in terms])
        rate_design = _side_by_side(columns, units.profile, timed, units.origin)
        logits = (late_design @ late.coefficients + offset).reshape(-1, delays)
        seen = units.exposure * Estimate(units.exposure, logits).share_so_far(units)
        rate = fit_glm(
            rate_design, units.reported, "poisson", None, np.log(seen + 1e-300), rate_ridges
        )
        return cls(
            rate_design,
            late_design,
            rate,
            late,
            _fixed(rate_ridges, rate),
            _fixed(late_ridges, late),
            offset,
            len(columns),
        )

    def estimate(self, rate: Floats | None = None, late: Floats | None = None) -> Estimate:
        rate = self.rate.coefficients if rate is None else rate
        late = self.late.coefficients if late is None else late
        logits = self.late_design @ late + self.late_offset
        return Estimate(self.rate_design @ rate, logits.reshape(self.profiles, -1))

    def penalty(self) -> float:
        parts = ((self.rate_ridges, self.rate), (self.late_ridges, self.late))
        return 0.5 * sum(
            (ridge.strength or 0.0) * float(np.sum(solution.coefficients[ridge.columns] ** 2))
            for ridges, solution in parts
            for ridge in ridges
        )

    def step(self, units: Units) -> "Linear":
        counts = completed(units, self.estimate())
        offset = np.log(units.exposure + 1e-300)
        rate = fit_glm(
            self.rate_design,
            counts.sum(axis=1),
            "poisson",
            None,
            offset,
            self.rate_ridges,
            self.rate.coefficients,
        )
        share, trials = splits(units, counts, True)
        late = fit_glm(
            self.late_design,
            share,
            "binomial",
            trials,
            self.late_offset,
            self.late_ridges,
            self.late.coefficients,
        )
        return replace(
            self,
            rate=replace(self.rate, coefficients=rate.coefficients),
            late=replace(self.late, coefficients=late.coefficients),
        )


def climb(units: Units, linear: Linear, iterations: int) -> tuple[Linear, list[float], bool]:
    """EM with GLM steps: the fit, the penalised log-likelihood after each step, and convergence."""
    values = [linear.estimate().log_likelihood(units) - linear.penalty()]
    for _ in range(iterations):
        linear = linear.step(units)
        values.append(linear.estimate().log_likelihood(units) - linear.penalty())
        if values[-1] - values[-2] < 1e-4:
            return linear, values, True
    return linear, values, False


def boosted_step(
    units: Units, estimate: Estimate, parameters: dict[str, Any], seed: int
) -> tuple[Estimate, list[Trees]]:
    """An M-step that adds a few trees to each part, if they help: EM then still never falls."""
    counts, delays = completed(units, estimate), estimate.late.shape[1]
    by_delay = np.tile(np.arange(delays), len(units.features))
    rates = counts.sum(axis=1) / np.maximum(units.exposure, 1e-300)
    samples = (
        Sample(
            units.features[units.profile],
            partial(family_loss, "poisson", rates, units.exposure),
            estimate.log_rate,
        ),
        Sample(
            np.column_stack([np.repeat(units.features, delays, axis=0), by_delay]),
            partial(family_loss, "binomial", *splits(units, counts, True)),
            estimate.late.ravel(),
        ),
    )
    # Each sample is its own held-out data, so only rounds that lower its loss are kept.
    grown = [boost(sample, parameters, 3, seed, sample) for sample in samples]
    rate, late = (
        s.offset + trees.predict(s.features) for s, trees in zip(samples, grown, strict=True)
    )
    return Estimate(rate, late.reshape(-1, delays)), grown


def _side_by_side(left: Floats, left_rows: Ints, right: Floats, right_rows: Ints) -> Any:
    """A design made of some rows of each of two tables."""
    if len(left_rows) * (left.shape[1] + right.shape[1]) <= _LARGEST_DENSE or not left.size:
        return np.hstack([left[left_rows], right[right_rows]])
    parts = [sparse.csr_array(left)[left_rows], sparse.csr_array(right)[right_rows]]
    return sparse.hstack(parts, "csr")


def _period_terms(origins: int, periods: str, per_year: int) -> list[tuple[Floats, float | None]]:
    """Columns by origin, each block with its penalty; None is chosen from the data."""
    if periods == "free":
        return [(np.eye(origins), _TRACE)]
    terms: list[tuple[Floats, float | None]] = [(np.ones((origins, 1)), _TRACE)]
    if periods == "smooth" and origins > 2:
        terms += [(np.tril(np.ones((origins, origins - 1)), -1), None), (np.eye(origins), None)]
        if per_year > 1 and origins >= 2 * per_year:
            terms.append((np.eye(per_year)[np.arange(origins) % per_year], None))
    return terms


def _fixed(ridges: list[Ridge], solution: Solution) -> list[Ridge]:
    return [
        Ridge(r.columns, strength) for r, strength in zip(ridges, solution.strengths, strict=True)
    ]
