"""The Cox model's design: which terms it has, and how each is penalised."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.learning.encoder import Category, Number
from reserving_lib.learning.newton import Ridge
from reserving_lib.learning.splines import PSpline
from reserving_lib.models.hazard.inputs import Cohorts, Inputs

_INTERACTING_LEVELS = 5


@dataclass(frozen=True)
class Term:
    """Columns that depend on the profile, on the accident step, or on the product of the two."""

    name: str
    of_profile: Callable[[pd.DataFrame, Ints], Floats] | None = None
    of_step: Callable[[Ints], Floats] | None = None
    penalty: Literal["shrunk", "curve"] = "shrunk"
    labels: tuple[str, ...] = ()
    _timed: list[Floats] = field(default_factory=list, compare=False, repr=False)

    def _by_step(self, cohorts: Cohorts) -> Floats:
        """`of_step` from step 0 on. Every profile needs the same rows, so they are kept."""
        steps = int(cohorts.step.max()) + 1
        if not self._timed or len(self._timed[0]) < steps:
            self._timed[:] = [
                self.of_step(np.arange(steps)) if self.of_step else np.ones((steps, 1))
            ]
        return self._timed[0][:steps]

    def columns(self, cohorts: Cohorts) -> Floats:
        parts = []
        if self.of_profile:
            parts.append(self.of_profile(cohorts.profiles, cohorts.segment)[cohorts.profile])
        if self.of_step:
            parts.append(self._by_step(cohorts)[cohorts.step])
        return parts[0] if len(parts) == 1 else _products(*parts)

    def score(self, cohorts: Cohorts, coefficients: Floats) -> Floats:
        """`columns` @ coefficients, without building a row for every cohort."""
        own = np.ones((len(cohorts.profiles), 1))
        own = self.of_profile(cohorts.profiles, cohorts.segment) if self.of_profile else own
        timed = self._by_step(cohorts)
        table = coefficients.reshape(own.shape[1], timed.shape[1])
        if cohorts.crossed:
            steps = cohorts.step[: len(cohorts.step) // len(own)]
            return np.linalg.multi_dot([own, table, timed[steps].T]).ravel()
        if own.shape[1] < timed.shape[1]:
            timed = timed @ table.T
        else:
            own = own @ table
        return np.einsum("ij,ij->i", own[cohorts.profile], timed[cohorts.step])

    def times(self, other: "Term") -> "Term":
        name = f"{self.name} × {other.name}"
        return Term(
            name, _both(self.of_profile, other.of_profile), _both(self.of_step, other.of_step)
        )


def _both(
    left: Callable[..., Floats] | None, right: Callable[..., Floats] | None
) -> Callable[..., Floats] | None:
    if left and right:
        return lambda *rows: _products(left(*rows), right(*rows))
    return left or right


def _products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


@dataclass(frozen=True, eq=False)
class Design:
    terms: tuple[Term, ...]
    shrink: bool
    degrees: float | None  # of each curve, its straight part included
    arguments: tuple[Any, ...] = ()  # of `of`

    def stored(self) -> tuple[Any, ...]:
        return self.arguments

    @classmethod
    def restored(cls, *arguments: Any) -> "Design":
        return cls.of(*arguments)

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        names: Sequence[str],
        linear: Sequence[str] = (),
        interactions: Sequence[tuple[str, str]] | None = None,
        strata: Sequence[str] = (),
        shrink: bool = True,
        degrees: float | None = None,
    ) -> "Design":
        """`names` are all the features. Without `interactions`, each category has its own trend."""
        arguments = inputs, names, linear, interactions, strata, shrink, degrees
        known = [*names, "segment", "accident_date", "season", "weekday"]
        for name in (*linear, *(name for pair in interactions or () for name in pair)):
            if name not in known:
                raise InputError(f"hazard_cox has no term {name!r}. {hint(name, known)}")
        main: dict[str, list[Term]] = {}
        short: dict[str, Term] = {}  # the few columns with which each takes part in interactions
        for category in inputs.encoder.categories:
            main[category.name] = [] if category.name in strata else [_levels(category, not shrink)]
            two = len(category.levels) == 2
            short[category.name] = _levels(category, two or not shrink, _INTERACTING_LEVELS)
        for number in inputs.encoder.numbers:
            main[number.name] = _number(number, number.name not in linear)
            short[number.name] = main[number.name][0]
        if inputs.segments > 1:
            skip = int(inputs.segments == 2 or not shrink)
            short["segment"] = Term("segment", lambda _, s: inputs.segment_flags(s, 12)[:, skip:])
        _add_time(inputs, main, short, "accident_date" not in linear)
        if interactions is None:
            levelled = [category.name for category in inputs.encoder.categories]
            interactions = [(name, "accident_date") for name in (*levelled[:6], "segment")]
        crossed = [short[a].times(short[b]) for a, b in interactions if a in short and b in short]
        return cls(
            (*(term for terms in main.values() for term in terms), *crossed),
            shrink,
            degrees,
            arguments,
        )

    def matrix(self, cohorts: Cohorts) -> Floats:
        widths = self.widths(cohorts)
        matrix = np.empty((len(cohorts.step), sum(widths)))
        for term, end, width in zip(self.terms, np.cumsum(widths), widths, strict=True):
            matrix[:, end - width : end] = term.columns(cohorts)
        return matrix

    def widths(self, cohorts: Cohorts) -> list[int]:
        first = np.zeros(1, dtype=np.int64)
        one = Cohorts(cohorts.profiles.iloc[:1], cohorts.segment[:1], first, first)
        return [term.columns(one).shape[1] for term in self.terms]

    def ridges(self, widths: Sequence[int]) -> list[Ridge]:
        ridges = []
        for term, end, width in zip(self.terms, np.cumsum(widths), widths, strict=True):
            columns = slice(int(end - width), int(end))
            if term.penalty == "curve":
                degrees = None if self.degrees is None else self.degrees - 1
                ridges.append(
                    Ridge(columns, degrees=degrees, weakest=1.0 if degrees is None else 1e-4)
                )
            else:
                # Unshrunk, a trace of a penalty still keeps a level with no rivals finite.
                ridges.append(Ridge(columns, weakest=0.25) if self.shrink else Ridge(columns, 1e-6))
        return ridges


def _levels(category: Category, drop_first: bool, most: int | None = None) -> Term:
    levels = np.arange(1, len(category.levels) + 1)[drop_first:most]
    return Term(
        category.name,
        lambda frame, _: (category.codes(frame[category.name])[:, None] == levels).astype(float),
        labels=tuple(str(category.levels[level - 1]) for level in levels),
    )


def _number(number: Number, curved: bool) -> list[Term]:
    name, spline = number.name, PSpline(number.low, number.high)
    terms = [Term(name, lambda frame, _: number.scaled(frame[name])[:, None], labels=("per s.d.",))]
    if curved:
        terms.append(
            Term(
                f"{name} (curve)",
                lambda f, _: spline.basis(number.filled(f[name])),
                penalty="curve",
            )
        )
    if number.has_missing:
        terms.append(
            Term(f"{name} (missing)", lambda f, _: f[name].isna().to_numpy(float)[:, None])
        )
    return terms


def _add_time(
    inputs: Inputs, main: dict[str, list[Term]], short: dict[str, Term], curved: bool
) -> None:
    if inputs.trend:
        spline = PSpline(0.0, inputs.steps - 1.0, min(10, max(inputs.steps // 3, 1)))
        rough = PSpline(0.0, inputs.steps - 1.0, 2)
        main["accident_date"] = [Term("accident_date", of_step=lambda t: spline.linear(t))]
        if curved:
            curve = Term("accident_date (curve)", None, lambda t: spline.basis(t), "curve")
            main["accident_date"].append(curve)
        short["accident_date"] = Term(
            "accident_date",
            of_step=lambda t: np.hstack([rough.linear(t), 0.5 * rough.basis(t)]),
        )
    if inputs.season_steps:
        main["season"] = [Term("season", of_step=lambda t: inputs.waves(t, 12))]
        short["season"] = Term("season", of_step=lambda t: inputs.waves(t, 3))
    if inputs.weekday:
        days = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
        short["weekday"] = Term(
            "weekday", None, lambda t: np.eye(7)[inputs.day_of_week(t)], labels=days
        )
        main["weekday"] = [short["weekday"]]
