"""The actuary's choices among the development factors, shared by the methods on triangles."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from reserving_lib.domain.errors import Skip
from reserving_lib.domain.options import Options
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.triangle import Triangle
from reserving_lib.models.base import Model
from reserving_lib.models.classical.development import Development
from reserving_lib.models.classical.odp import Odp
from reserving_lib.models.classical.tail import fitted_tail
from reserving_lib.models.segments import about

# A triangle is named by the measure that it forecasts.
Measure = Literal["ibnr_count", "rbns_paid", "total_paid", "incurred_change"]

TOO_SMALL = "the triangle is too small to estimate a variance, so a wide one is assumed"


class _Choice(Options):
    development: int = Field(ge=1)  # the factor from development − 1 to development
    measure: Measure | None = None  # default: the triangle that the model rests on
    segment: str | None = None  # default: every segment

    def concerns(self, measure: str, main: str, segment: str) -> bool:
        return (self.measure or main) == measure and self.segment in (None, segment)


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

    @cached_property
    def odps(self) -> list[Odp]:
        return [Odp.of(development) for development in self.developments]

    def odp_warnings(self, snapshot: Snapshot) -> list[str]:
        """The warnings of a model whose errors come from the ODP bootstrap."""
        segments = zip(snapshot.segments, self.odps, strict=True)
        guessed = [about(name, self.measure, TOO_SMALL) for name, odp in segments if odp.guessed]
        return self.warnings + guessed

    def factor_table(self, snapshot: Snapshot) -> pd.DataFrame:
        """The factors hold for every origin; a tail is the one past the last development."""
        count = len(snapshot.origins) - (not self.has_tail)
        columns = {
            "measure": self.measure,
            "segment": np.repeat(np.array(snapshot.segments, dtype=object), count),
            "cohort": "{}",
            "accident_period": np.datetime64("NaT", "s"),
            "development": np.tile(np.arange(1, count + 1), len(self.developments)),
            "factor": np.concatenate([each.factors[:count] for each in self.developments]),
        }
        return pd.DataFrame(columns)


def factor_tables(snapshot: Snapshot, ladders: Iterable[Ladder]) -> dict[str, pd.DataFrame]:
    parts = [ladder.factor_table(snapshot) for ladder in ladders]
    return {"development_factors": pd.concat(parts, ignore_index=True)}


class SelectsFactors(Model):
    """The options of a model that rests on development factors."""

    grosses_up: ClassVar[bool] = True  # an origin's future is proportional to its past

    diagonals: int | None = Field(default=None, ge=1)
    exclude: tuple[Exclusion, ...] = ()
    factors: tuple[Pick, ...] = ()
    tail: Annotated[float, Field(gt=0)] | Literal["fitted"] | None = None

    def ladder(self, snapshot: Snapshot, measure: Measure, main: Measure) -> Ladder:
        """`main` is the triangle meant by a given tail, and by a choice that names none."""
        triangle = _triangle(snapshot, measure)
        size = len(triangle.origins)
        if not triangle.fitted[:, 1:].any():
            raise Skip(f"no development from one {snapshot.periods.grain} to the next is seen yet")
        given_here = measure == main or (measure, main) == ("rbns_paid", "total_paid")
        tail = self.tail if given_here or self.tail == "fitted" else None
        developments, warnings = [], []
        for at, segment in enumerate(snapshot.segments):
            links = triangle.calendar[:, 1:] >= size - (self.diagonals or size)
            for excluded in self.exclude:
                origin, step = snapshot.period_of(excluded.accident_period), excluded.development
                if excluded.concerns(measure, main, segment) and 0 <= origin < size - step:
                    links[origin, step - 1] = False
            development = Development.of(triangle, at, links)
            factors, notes = development.factors.copy(), []
            for pick in self.factors:
                if pick.concerns(measure, main, segment) and pick.development < size:
                    factors[pick.development - 1] = pick.factor
            factors[-1] = fitted_tail(factors[:-1]) if tail == "fitted" else tail or 1.0
            if tail == "fitted" and factors[-1] == 1 and factors[-2] > 1:
                notes.append("the factors show no decay to fit a tail to, so none is added")
            developments.append(replace(development, factors=factors))
            notes += developments[-1].blind_steps()
            if self.grosses_up:
                notes += developments[-1].empty_origins(triangle.origins)
            warnings += [about(segment, measure, note) for note in notes]
        return Ladder(measure, developments, tail is not None, warnings)

    def idle_choices(self, snapshot: Snapshot, measures: list[str]) -> list[str]:
        """Warnings for choices that match nothing, as they may not at an earlier date."""
        size, warnings = len(snapshot.origins), []
        for choice in (*self.exclude, *self.factors):
            option, origin = "factors", 0
            if isinstance(choice, Exclusion):
                option, origin = "exclude", int(snapshot.period_of(choice.accident_period))
            known = choice.segment in (None, *snapshot.segments)
            known &= choice.measure in (None, *measures)
            if not (known and 0 <= origin < size - choice.development):
                entry = choice.model_dump_json(exclude_none=True)
                warnings.append(f"{option}: {entry} matches no observed factor and has no effect.")
        return warnings


class HasBasis(SelectsFactors):
    """A model that develops either the payments or the incurred amounts."""

    basis: Literal["paid", "incurred"] = "paid"

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if self.basis == "incurred" and not snapshot.has_case_reserves:
            return "basis is incurred, but the data have no case reserves"
        return super().unmet_need(snapshot)

    def main_measure(self, snapshot: Snapshot) -> Measure:
        if self.basis == "incurred":
            return "incurred_change"
        return "total_paid" if snapshot.has_payments else "ibnr_count"


def _triangle(snapshot: Snapshot, measure: Measure) -> Triangle:
    if measure == "ibnr_count":
        return snapshot.triangle("reported_count")
    if measure == "incurred_change":
        return snapshot.triangle("incurred")
    return snapshot.triangle("paid", by="report" if measure == "rbns_paid" else "accident")
