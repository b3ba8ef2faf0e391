"""What earlier forecasts, scored on actuals up to the evaluation date, say about each model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.arrays import Floats

HALF_LIFE_YEARS = 3.0  # of a backtest's weight
PRIOR_YEARS = 1.0  # how much evidence the starting beliefs below count for
PRIOR_MISS = 0.05  # relative error beyond what the models' own ranges hold
PRIOR_CORRELATION = 0.25  # between segments
SHARPNESS = 4.0  # with ample evidence, a weight goes as the error to minus this power


@dataclass(frozen=True, eq=False)
class Record:
    """One earlier date's next-year forecasts of one measure, and what came."""

    period: int  # the evaluation date's period number
    segments: tuple[str, ...]
    predicted: dict[str, Floats]  # by model, (segments, origins, periods of a year)
    actual: Floats  # the same shape; read only through `Evidence.at`
    blend_mean: Floats  # (segments, periods of a year), cumulative, like the next
    blend_sd: Floats


@dataclass(frozen=True)
class _Case:
    """One earlier date and segment, as far as observed by now."""

    period: int
    segment: str
    weight: float  # in years of independent evidence
    errors: dict[str, float]
    actual: float
    blend_mean: float
    blend_sd: float


@dataclass(frozen=True, eq=False)
class Evidence:
    cases: tuple[_Case, ...]

    @classmethod
    def at(cls, period: int, records: Sequence[Record], per_year: int) -> "Evidence":
        cases = []
        for record, following in zip(
            records, [*(r.period for r in records), period][1:], strict=True
        ):
            seen = min(period - record.period, record.actual.shape[2])
            if seen < 1:
                continue
            # Forecasts a quarter apart share most of their year, so each counts for a quarter.
            fresh = min(following - record.period, per_year) / per_year
            age = (period - record.period - seen) / per_year
            weight = fresh * np.sqrt(seen / per_year) * 0.5 ** (age / HALF_LIFE_YEARS)
            for at, segment in enumerate(record.segments):
                actual = record.actual[at, :, :seen]
                errors = {m: _error(p[at, :, :seen], actual) for m, p in record.predicted.items()}
                mean, sd = record.blend_mean[at, seen - 1], record.blend_sd[at, seen - 1]
                name = segment.casefold()
                cases.append(_Case(record.period, name, weight, errors, actual.sum(), mean, sd))
        return cls(tuple(cases))

    @property
    def dates(self) -> int:
        return len({case.period for case in self.cases})

    @property
    def years(self) -> float:
        return sum({case.period: case.weight for case in self.cases}.values())

    def _weights_for(self, segment: str) -> Floats:
        """The other segments together count half as much as a segment's own backtests."""
        others = max(len({case.segment for case in self.cases}) - 1, 1)
        own = np.array([case.segment == segment.casefold() for case in self.cases], dtype=bool)
        return np.where(own, 1.0, 0.5 / others) * np.array([case.weight for case in self.cases])

    def model_weights(self, models: Sequence[str], segment: str) -> Floats:
        """Weights fall with a model's error relative to the others', the more so with evidence."""
        logs, years = np.zeros(len(models)), np.zeros(len(models))
        for case, weight in zip(self.cases, self._weights_for(segment), strict=True):
            errors = np.array([case.errors.get(model, np.nan) for model in models])
            scored = ~np.isnan(errors)
            typical = np.median(errors[scored]) if scored.any() else 0.0
            if typical > 0:
                # The floor keeps one lucky hit from counting as near perfection.
                logs[scored] += weight * np.log((errors[scored] / typical + 0.25) / 1.25)
                years[scored] += weight
        weights = np.exp(-SHARPNESS * logs / (years + PRIOR_YEARS))
        return weights / weights.sum()

    def miss(self, segment: str) -> float:
        """The relative s.d. by which the blend's past errors exceeded its own range."""
        excess, years = PRIOR_YEARS * PRIOR_MISS**2, PRIOR_YEARS
        for case, weight in zip(self.cases, self._weights_for(segment), strict=True):
            size = max(abs(case.blend_mean), case.blend_sd)
            if size > 0:
                error = min(abs(case.actual - case.blend_mean) / size, 1.0)
                # A case that is mostly noise says little about a systematic miss.
                weight /= 1 + (case.blend_sd / size / 0.25) ** 4
                excess += weight * (error**2 - (case.blend_sd / size) ** 2)
                years += weight
        return float(np.sqrt(max(excess / years, 0.0)))

    def correlation(self) -> float:
        """The mean correlation of the blend's errors between segments, never below zero."""
        products, squares = 2 * PRIOR_YEARS * PRIOR_CORRELATION, 2 * PRIOR_YEARS
        for period in sorted({case.period for case in self.cases}):
            cases = [case for case in self.cases if case.period == period and case.blend_sd > 0]
            z = np.clip([(case.actual - case.blend_mean) / case.blend_sd for case in cases], -3, 3)
            if len(z) > 1:
                pairs = (z.sum() ** 2 - z @ z) / (len(z) * (len(z) - 1))
                products += cases[0].weight * pairs
                squares += cases[0].weight * (z @ z) / len(z)
        return float(np.clip(products / squares, 0.0, 0.95))


def _error(predicted: Floats, actual: Floats) -> float:
    """The miss in the total, which is what is booked, with that by origin, which is less luck."""
    by_origin = (predicted - actual).sum(axis=1)
    return float(np.sqrt(by_origin.sum() ** 2 + by_origin @ by_origin))
