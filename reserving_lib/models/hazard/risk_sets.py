"""Reports arranged for the partial likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.kernels import efron
from reserving_lib.learning.encoder import distinct_rows
from reserving_lib.models.parts.counts import Reports

_MOST_STRATA = 500
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Strata:
    """Each segment has its own baseline, and so has each combination of the named features."""

    features: tuple[str, ...]
    keys: dict[tuple[object, ...], int]  # (segment, values...) -> stratum
    commonest: dict[int, int]  # by segment: the stratum of a combination that was never seen
    pooled: float = 0.0  # the share of the claims in combinations too rare for a baseline

    @classmethod
    def of(cls, reports: Reports, features: Sequence[str], fewest: float = 0) -> "Strata":
        """A combination with under `fewest` claims joins its segment's commonest."""
        for name in features:
            if name not in reports.profiles:
                raise InputError(f"strata names {name!r}. {hint(name, reports.profiles.columns)}")
        frame = reports.profiles[list(features)].astype(str).fillna("")
        keys = [reports.segment, *(frame[name] for name in features)]
        claims = pd.Series(reports.claims_by_profile).groupby(keys, dropna=False).sum()
        kept = (claims >= fewest) | (claims == claims.groupby(level=0).transform("max"))
        pooled, claims = float(claims[~kept].sum() / claims.sum()), claims[kept]
        if features and len(claims) > _MOST_STRATA and not fewest:
            raise InputError(
                f"strata gives {len(claims):,} baselines; the limit is {_MOST_STRATA}."
            )
        ranked = [key if features else (key,) for key in claims.sort_values(kind="stable").index]
        numbered = {key: at for at, key in enumerate(ranked)}
        commonest = {key[0]: at for key, at in numbered.items()}
        return cls(tuple(features), numbered, commonest, pooled)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def segments(self) -> Ints:
        """Each stratum's segment."""
        return np.array([key[0] for key in self.keys], dtype=np.int64)

    def number(self, profiles: pd.DataFrame, segment: Ints) -> Ints:
        if not self.features:
            return pd.Series(segment).map(self.commonest).to_numpy(np.int64)
        values = profiles[list(self.features)].set_axis(range(len(self.features)), axis=1)
        distinct, position = distinct_rows(values.assign(segment=segment))
        labels = distinct.drop(columns="segment").astype(str).fillna("").itertuples(index=False)
        keys = ((s, *row) for s, row in zip(distinct["segment"].tolist(), labels, strict=True))
        return np.array([self.keys.get(key, self.commonest[key[0]]) for key in keys])[position]


@dataclass(frozen=True, eq=False)
class RiskSets:
    """See `kernels.efron` for the terms. Time = stratum × `delays` + delay."""

    profile: Ints  # (cohorts,), like the next three
    step: Ints
    leave: Ints
    weight: Floats
    cohort: Ints  # (cells,), like the next three
    enter: Ints
    event: Bools
    count: Floats
    scale: Floats  # (times,)
    delays: int

    @classmethod
    def of(
        cls, reports: Reports, stratum: Ints, strata: int, half_life_years: float | None
    ) -> "RiskSets":
        """`stratum` is by profile. A report from before the window is at risk, but no event."""
        delays = reports.last_step + 1
        begins = np.diff(reports.profile * delays + reports.step, prepend=-1) != 0
        profile, step = reports.profile[begins], reports.step[begins]
        first = np.maximum(reports.delay, reports.first_step - reports.step)
        sets = cls(
            profile,
            step,
            stratum[profile] * delays + reports.last_step - step,
            np.ones(len(step)),
            np.cumsum(begins) - 1,
            stratum[reports.profile] * delays + first,
            first == reports.delay,
            reports.count,
            np.ones(strata * delays),
            delays,
        )
        if half_life_years is None:
            return sets
        return sets.weighted(half_life_years * 365.25 / reports.grid.days_per_step)

    def weighted(self, half_life: float) -> "RiskSets":
        """Halve the weight of what is observed for every `half_life` steps before the last.

        Calendar time is accident step + delay, so the weight splits into a factor for each.
        """
        # Weights beyond 2^24 to 1 would be lost to rounding in the running sums.
        rate = np.log(2) / max(half_life, self.delays / 24)
        delay = np.arange(len(self.scale)) % self.delays
        weight, scale = np.exp(rate * (self.step - self.delays + 1)), np.exp(rate * delay)
        return replace(self, weight=weight, scale=scale)

    @property
    def events(self) -> float:
        return float(self.count[self.event].sum())

    @property
    def _cells(self) -> tuple[Ints, Ints, Bools, Floats, Ints]:
        return self.cohort, self.enter, self.event, self.count, self.leave

    def loss(self, score: Floats) -> tuple[float, Floats, Floats]:
        """The negative log partial likelihood, and each cohort's gradient and curvature bound."""
        return efron.partial_likelihood(score, *self._cells, self.weight, self.scale)[:3]

    def linear_loss(self, design: Floats, coefficients: Floats) -> tuple[float, Floats, Floats]:
        """The same at score = design @ coefficients, with its exact gradient and Hessian."""
        loss, gradient, expected, risk, second = efron.partial_likelihood(
            design @ coefficients, *self._cells, self.weight, self.scale
        )
        rows = efron.subtracted_rows(*self._design_sums(design, risk), second[self._entries[0]])
        hessian = -(rows.T @ rows)
        for start in range(0, len(design), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            scaled = design[chunk] * np.sqrt(expected[chunk, None])
            hessian += scaled.T @ scaled
        return loss, design.T @ gradient, hessian

    def sums(self, risk: Floats) -> tuple[Floats, Floats, Floats]:
        return efron.risk_sums(risk, *self._cells, len(self.scale))

    @cached_property
    def _entries(self) -> tuple[Ints, Ints, Ints]:
        """When claims enter or a stratum begins, and `enter` and `leave` among those times."""
        times = np.unique(np.append(self.enter, np.arange(0, len(self.scale), self.delays)))
        leave = np.searchsorted(times, self.leave, side="right") - 1
        return times, np.searchsorted(times, self.enter), leave

    def _design_sums(self, design: Floats, risk: Floats) -> tuple[Floats, Floats]:
        times, enter, leave = self._entries
        cells = (self.cohort, enter, self.event, self.count, leave)
        return efron.design_sums(design, risk, *cells, len(times))

    def mean_rows(self, design: Floats, risk: Floats, delays: Ints) -> Floats:
        """The risk set's mean row at the last entry by each delay, (strata, delays, columns)."""
        times, first = self._entries[0], np.arange(0, len(self.scale), self.delays)[:, None]
        at = np.searchsorted(times, first + delays.clip(max=self.delays - 1), side="right") - 1
        at_risk = self.sums(risk)[0][times[at]]
        seen = (delays < self.delays) & (at_risk > 0)
        weights = np.divide(1.0, at_risk, out=np.zeros(at.shape), where=seen)
        return self._design_sums(design, risk)[0][at] * weights[..., None]

    def with_counts(self, count: Floats) -> "RiskSets":
        """Other claims of the same cohorts."""
        kept = count > 0
        cells = {name: getattr(self, name)[kept] for name in ("cohort", "enter", "event")}
        return replace(self, count=count[kept], **cells)

    def folds(self, shares: Sequence[float], seed: int) -> list[tuple["RiskSets", "RiskSets"]]:
        """Deal the claims out at random; for each share, the other claims and its own."""
        dealt = np.random.default_rng(seed).multinomial(self.count.astype(np.int64), shares)
        return [(self.with_counts(self.count - n), self.with_counts(n * 1.0)) for n in dealt.T]
