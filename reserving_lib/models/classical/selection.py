"""The actuary's choices among the development factors, shared by the methods on triangles."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import zip_longest
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from reserving_lib.domain.allowed import spelled
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.assumptions import Average, Tail
from reserving_lib.domain.booking import is_meant
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.notices import listed
from reserving_lib.domain.options import Options
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.domain.traits import ON_WHOLE_PERIODS, Traits, on_either_basis
from reserving_lib.domain.triangle import Triangle
from reserving_lib.factors.averages import averaged, bridged, recent_links
from reserving_lib.factors.development import Development, not_given
from reserving_lib.factors.outliers import spread_moves
from reserving_lib.factors.plain import links_without, of_other_ages, picks_of, plain
from reserving_lib.models.base import Model
from reserving_lib.models.classical.benchmark import Pattern, read_patterns
from reserving_lib.models.classical.credibility import credible, other_segments, usual_spread
from reserving_lib.models.classical.odp import Odp
from reserving_lib.models.parts.segments import about
from reserving_lib.tails.estimate import estimate_tail

# A triangle is named by the measure that it forecasts.
Measure = Literal["ibnr_count", "rbns_paid", "total_paid", "incurred_change"]

DEVELOPS: dict[str, TriangleMeasure] = {
    "ibnr_count": "reported_count",
    "rbns_paid": "paid",
    "total_paid": "paid",
    "incurred_change": "incurred",
}

_NOTHING = {
    "reported_count": "no claim is reported",
    "paid": "nothing is paid",
    "incurred": "nothing is incurred",
}
LADDER = Traits(
    "ladder", on_either_basis(calendar_trend=0.5), ON_WHOLE_PERIODS, needs_many_claims=True
)
TOO_SMALL = "the triangle is too small to estimate a variance, so a wide one is assumed"


class _Choice(Options):
    development: int = Field(ge=1)  # the factor from development − 1 to development
    measure: Measure | None = None  # default: the triangle that the model rests on
    segment: str | None = None  # default: every segment

    def concerns(self, measure: str, main: str, segment: str) -> bool:
        return (self.measure or main) == measure and is_meant(self.segment, segment)


class Exclusion(_Choice):
    """Leaves one origin's step out of a factor."""

    accident_period: date  # any day in it; the reporting period for `rbns_paid`


class Pick(_Choice):
    """Replaces a factor."""

    factor: float = Field(gt=0)


@dataclass(frozen=True, eq=False)
class Ladder:
    """The developments of one triangle, a segment each."""

    measure: Measure
    developments: list[Development]
    has_tail: bool
    warnings: list[str]
    skipped: dict[str, str]  # the segments that cannot be developed, and why
    patterns: dict[int, Floats]  # by segment, a benchmark's shares of the tail in each period
    tail_spreads: tuple[float, ...] = ()  # by segment, where the run's tail is in the factors

    @cached_property
    def odps(self) -> list[Odp]:
        pairs = zip_longest(self.developments, self.tail_spreads)
        return [replace(Odp.of(own), tail_spread=spread or 0.0) for own, spread in pairs]

    def odp_warnings(self, snapshot: Snapshot) -> list[str]:
        """The warnings of a model whose errors come from the ODP bootstrap."""
        segments = zip(snapshot.segments, self.odps, strict=True)
        guessed = [about(name, self.measure, TOO_SMALL) for name, odp in segments if odp.guessed]
        return self.warnings + guessed

    def factor_table(self, snapshot: Snapshot) -> dict[str, np.ndarray]:
        """The factors hold for every origin; a tail is the one past the last development."""
        factors = [
            np.zeros(0)
            if name in self.skipped
            else np.append(each.factors[: each.edge], each.factors[-1:][: self.has_tail])
            for name, each in zip(snapshot.segments, self.developments, strict=True)
        ]
        counts = [len(each) for each in factors]
        return {
            "measure": np.full(sum(counts), self.measure),
            "segment": np.repeat(np.array(snapshot.segments, dtype=object), counts),
            "cohort": np.full(sum(counts), "{}"),
            "accident_period": np.full(sum(counts), np.datetime64("NaT", "s")),
            "development": np.concatenate([np.arange(1, count + 1) for count in counts]),
            "factor": np.concatenate(factors),
        }

    def excluded_ratios(self, snapshot: Snapshot) -> dict[str, np.ndarray]:
        """The known steps that play no part in their factor."""
        segment, origin, step = np.nonzero([each.left_out for each in self.developments])
        return {
            "measure": np.full(len(step), self.measure),
            "segment": np.array(snapshot.segments, dtype=object)[segment],
            "accident_period": snapshot.origins[origin],
            "development": step + 1,
        }


def factor_tables(snapshot: Snapshot, ladders: Collection[Ladder]) -> dict[str, pd.DataFrame]:
    tables = {
        "development_factors": [ladder.factor_table(snapshot) for ladder in ladders],
        "excluded_ratios": [ladder.excluded_ratios(snapshot) for ladder in ladders],
    }
    return {
        name: pd.DataFrame({x: np.concatenate([part[x] for part in parts]) for x in parts[0]})
        for name, parts in tables.items()
    }


class SelectsFactors(Model):
    """The options of a model that rests on development factors.

    Args:
        diagonals: estimate from so many of the last diagonals; None takes all.
        recency: the weight of a diagonal one year older.
        average: of the link ratios: "volume", "simple" or "geometric".
        drop_high: how many of each step's highest ratios are left out.
        drop_low: how many of each step's lowest ratios are left out.
        restrain: spread an outlier in the amounts over the triangle, keeping its cost.
        exclude: link ratios to leave out: dicts of `accident_period` and `development`, and
            optionally `segment` and `measure`.
        factors: factors to set: dicts of `development` and `factor`, and optionally `segment` and
            `measure`. Development 1 is the first factor.
        benchmark: a CSV file, workbook or DataFrame with `development` and one of `factor`, `cdf`
            or `developed`. Its pattern replaces the factors and gives the tail.
        credibility: the weight, 0 to 1 or "fitted", of a segment's own factors against the
            benchmark's or, without one, the other segments'.
        tail: a factor, "fitted", "exponential", "inverse_power", or a dict of `curve`, `first` and
            `last`. It comes before the run's tail.
    """

    grosses_up: ClassVar[bool] = True  # an origin's future is proportional to its past
    traits: ClassVar[Traits] = LADDER

    diagonals: int | None = Field(default=None, ge=1)
    recency: float = Field(default=1.0, gt=0, le=1)
    average: Average = "volume"
    drop_high: int = Field(default=0, ge=0)
    drop_low: int = Field(default=0, ge=0)
    restrain: bool = False
    exclude: tuple[Exclusion, ...] = ()
    factors: tuple[Pick, ...] = ()
    benchmark: Annotated[tuple[Pattern, ...], BeforeValidator(read_patterns)] = ()
    credibility: Annotated[float, Field(ge=0, le=1)] | Literal["fitted"] | None = None
    tail: Tail | None = None

    @property
    def borrows(self) -> bool:
        return self.credibility is not None and not self.benchmark

    def with_outliers_spread(self) -> Self | None:
        return None if self.restrain else self.model_copy(update={"restrain": True})

    def picked(self, snapshot: Snapshot, measure: Measure) -> Self:
        """With the picks that belong to the triangle. The model's own options come before them."""
        if not snapshot.picks or measure == "rbns_paid":
            return self
        own, fields = picks_of(snapshot, DEVELOPS[measure]), type(self).model_fields
        picks = own.model_dump(exclude_none=True, exclude={"factors": {"__all__": {"age"}}})
        picks["diagonals"] = own.last_diagonals
        lists = {
            key: (
                *(kind(measure=measure, **each) for each in picks.pop(key, ())),
                *getattr(self, key),
            )
            for key, kind in (("exclude", Exclusion), ("factors", Pick))
        }
        unset = {key: v for key, v in picks.items() if getattr(self, key) == fields[key].default}
        return self.model_copy(update=unset | lists)

    def ladder(
        self, snapshot: Snapshot, measure: Measure, main: Measure, triangle: Triangle | None = None
    ) -> Ladder:
        """`main` is the triangle meant by a given tail, and by a choice that names none.

        `triangle` stands in for the snapshot's own, where a method has adjusted that.
        """
        by: Literal["report", "accident"] = "report" if measure == "rbns_paid" else "accident"
        triangle = triangle or snapshot.triangle(DEVELOPS[measure], by)
        segments, picked = snapshot.segments, self.picked(snapshot, measure)
        notes: list[list[str]] = [[] for _ in segments]
        own = [
            picked._own_factors(snapshot, triangle, at, (measure, main, name), notes[at])
            for at, name in enumerate(segments)
        ]
        benchmarks = [self._benchmark(snapshot, measure, main, name) for name in segments]
        chosen = self._with_credibility(own, benchmarks)
        given_here = measure == main or (measure, main) == ("rbns_paid", "total_paid")
        tail = self.tail if given_here or not isinstance(self.tail, float) else None
        developments, skipped, patterns = [], {}, {}
        for at, (name, development, shares) in enumerate(
            zip(segments, chosen, benchmarks, strict=True)
        ):
            factors = development.factors.copy()
            for pick in picked.factors:
                if pick.concerns(measure, main, name) and pick.development <= development.edge:
                    factors[pick.development - 1] = pick.factor
            development = development.using(factors.copy())
            if tail is not None:
                estimate = estimate_tail(snapshot, DEVELOPS[measure], at, tail, development)
                factors[-1] = estimate.factor
                notes[at] += estimate.notes
            elif shares is not None and not np.isnan(shares[development.edge]):
                factors[-1] = 1 / shares[development.edge]
                ahead = shares[development.edge :]
                patterns[at] = np.diff(ahead[~np.isnan(ahead)], append=1.0)
            developments.append(development.using(factors))
            reason = self._obstacle(snapshot, measure, developments[-1], shares is not None)
            if reason := reason or not_given(snapshot, at, DEVELOPS[measure]):
                skipped[name], notes[at] = reason, []
                continue
            if shares is not None and np.isnan(shares[: development.edge + 1]).any():
                notes[at].append("the benchmark lacks some ages, where it keeps its own factors")
            if self.benchmark and shares is None and measure == main:
                notes[at].append("the benchmark has no pattern for it, so it keeps its own factors")
            notes[at] += developments[-1].blind_steps() + development.blank_diagonal(
                triangle.origins
            )
            if self.grosses_up:
                notes[at] += developments[-1].empty_origins(triangle.origins)
        require_some_segment(segments, skipped)
        warnings = [
            about(n, measure, note)
            for n, each in zip(segments, notes, strict=True)
            for note in each
        ]
        warnings += [about(n, measure, note) for n, note in snapshot.cautions(DEVELOPS[measure])]
        has_tail = tail is not None or any(each.factors[-1] != 1 for each in developments)
        return Ladder(measure, developments, has_tail, warnings, skipped, patterns)

    def _own_factors(
        self,
        snapshot: Snapshot,
        triangle: Triangle,
        at: int,
        subject: tuple[Measure, str, str],
        notes: list[str],
    ) -> Development:
        edge = int(snapshot.edges[at])
        links = links_without(
            snapshot, triangle, at, (e for e in self.exclude if e.concerns(*subject))
        )
        links, earlier = recent_links(links, triangle.calendar, self.diagonals)
        if earlier.any():
            steps = listed(np.flatnonzero(earlier) + 1)
            notes.append(
                f"the last diagonals leave no step into development {steps}, "
                "so earlier ones give its factor"
            )
        measure, known = subject[0], DEVELOPS[subject[0]]
        if triangle is snapshot.triangle(known) and not self.exclude and not self.diagonals:
            own = (shared := plain(snapshot, known, at)).using(shared.estimated)
        else:
            own = Development.of(triangle, at, links, edge)
        per_year, is_spread = snapshot.periods.per_year, self.restrain and measure != "ibnr_count"
        moves = spread_moves(own, per_year) if is_spread else own.incremental[:, 1:]
        years = (snapshot.ages[0] - triangle.calendar).clip(0) / per_year
        weights = own.cells * np.column_stack([triangle.fitted[:, 0], links]) * self.recency**years
        if is_spread or self.recency < 1:
            own = averaged(own, self.average, self.drop_high, self.drop_low, weights[:, 1:], moves)
        else:
            own = averaged(own, self.average, self.drop_high, self.drop_low)
        return self._refined(snapshot, measure, at, own.using(bridged(own)), weights, moves)

    def _refined(
        self,
        snapshot: Snapshot,
        measure: Measure,
        segment: int,
        own: Development,
        weights: Floats,
        moves: Floats,
    ) -> Development:
        """For a method with factors of its own. `weights` are each known cell's, (origins, n)."""
        return own

    def _benchmark(self, snapshot: Snapshot, measure: str, main: str, name: str) -> Floats | None:
        """The benchmark's shares developed, from development 0 to its end or the triangle's."""
        fitting = [
            each
            for each in self.benchmark
            if (each.measure or main) == measure and is_meant(each.segment, name)
        ]
        if not fitting:
            return None
        chosen = max(fitting, key=lambda each: each.segment is not None)
        return chosen.shares(snapshot.first_age, snapshot.periods.months, snapshot.ages[0] + 1)

    def _with_credibility(
        self, own: list[Development], benchmarks: list[Floats | None]
    ) -> list[Development]:
        if self.credibility is None and not self.benchmark:
            return own
        size = own[0].size
        if self.benchmark:
            nothing = np.full(size - 1, np.nan)
            priors = np.array(
                [nothing if s is None else s[1:size] / s[: size - 1] for s in benchmarks]
            )
            spreads = usual_spread(priors)
        else:
            priors, spreads = other_segments(own)
        weight = None if self.credibility == "fitted" else self.credibility or 0.0
        return [
            each.using(credible(each, prior, spread, weight))
            for each, prior, spread in zip(own, priors, spreads, strict=True)
        ]

    def _obstacle(
        self, snapshot: Snapshot, measure: str, development: Development, has_benchmark: bool
    ) -> str | None:
        if np.isnan(development.cumulative).all():
            return f"{DEVELOPS[measure]} is not given"
        if not development.incremental.any() and (self.grosses_up or not has_benchmark):
            return _NOTHING[DEVELOPS[measure]]
        if (
            not development.links.any()
            and (development.factors[:-1] == 1).all()
            and not has_benchmark
        ):
            return f"no development from one {snapshot.periods.grain} to the next is seen yet"
        return None

    def idle_choices(self, snapshot: Snapshot, measures: list[Any]) -> list[str]:
        """Warnings for choices that match nothing, as they may not at an earlier date."""
        ages, warnings = snapshot.ages, []
        picked = [self.picked(snapshot, measure) for measure in measures]
        for choice in dict.fromkeys(c for each in picked for c in (*each.exclude, *each.factors)):
            option, origin = "factors", 0
            if isinstance(choice, Exclusion):
                option, origin = "exclude", int(snapshot.period_of(choice.accident_period))
            known = any(is_meant(choice.segment, name) for name in snapshot.segments)
            known &= choice.measure in (None, *measures)
            if not (known and 0 <= origin < len(ages) and choice.development <= ages[origin]):
                entry = spelled(choice.model_dump(exclude_none=True))
                is_own = choice in (*self.exclude, *self.factors)
                option = option if is_own else f"picks of {listed(snapshot.segments)}, {option}"
                warnings.append(f"{option}: {entry} matches no observed factor and has no effect.")
        warnings += [
            f"picks of {listed(snapshot.segments)}: the factor {each.factor:g} was typed for the "
            f"step from {each.age} months. This triangle has other ages, so it has no effect."
            for triangle in dict.fromkeys(DEVELOPS[measure] for measure in measures)
            for each in of_other_ages(snapshot, triangle)
        ]
        if self.credibility is not None and not self.benchmark and len(snapshot.segments) < 2:
            warnings.append("credibility has no effect without a benchmark or other segments.")
        return warnings


def require_some_segment(segments: Iterable[str], skipped: dict[str, str]) -> None:
    """Raises `Skip` for the whole model where no segment is left."""
    if not set(segments) - skipped.keys():
        raise Skip("; ".join(dict.fromkeys(skipped.values())) or "there is no segment yet")


class HasBasis(SelectsFactors):
    """A model that develops either the payments or the incurred amounts.

    Args:
        basis: "paid", or "incurred" to develop paid plus case reserves.
    """

    on_triangles: ClassVar[bool] = True

    basis: Literal["paid", "incurred"] = "paid"

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if self.basis == "incurred" and "incurred" not in snapshot.measures:
            return "the data have no case reserves"
        return super().unmet_need(snapshot)

    def main_measure(self, snapshot: Snapshot) -> Measure:
        if self.basis == "paid" and snapshot.has_payments:
            return "total_paid"
        counted = self.basis == "paid" and "reported_count" in snapshot.measures
        return "ibnr_count" if counted else "incurred_change"
