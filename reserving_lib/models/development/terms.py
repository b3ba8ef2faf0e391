"""A feature's part in a linear predictor: levels, bins or a broken line, maybe by group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.kernels.claim_paths import (
    CURVE,
    KNOTS_AT_ONCE,
    LEVELS,
    STEPS,
    TERMS_AT_ONCE,
    add_terms,
    term_design,
)
from reserving_lib.learning.encoder import Category, Encoder

# Columns of equal length, a row per claim and period. Numbers are floats; `path` and `step`, which
# simulation adds, are integers.
State = dict[str, Any]
Levels = Mapping[str, Category]
_FEW_LEVELS = 50


def take(state: State, rows: Any) -> State:
    return {name: column[rows] for name, column in state.items()}


def find_levels(frame: pd.DataFrame, most: int = 50, least_rows: int = 1) -> Levels:
    """The sorted levels of each column that is not a number."""
    labels = frame.select_dtypes(exclude=["number", "bool"])
    found = {c.name: c.levels for c in Encoder.fit(labels, None, most, least_rows).categories}
    return {name: Category(name, tuple(sorted(found.get(name, ()), key=str))) for name in labels}


def code_of(name: str) -> str:
    """The column of a category's codes. Its labels keep the plain name, for filters to read."""
    return f"{name}#"


def as_state(frame: pd.DataFrame, levels: Levels, labels: bool = True) -> State:
    state: State = {}
    for name in frame.columns:
        if name not in levels:
            state[name] = frame[name].to_numpy(dtype=float, na_value=np.nan, copy=True)
            continue
        state[code_of(name)] = levels[name].codes(frame[name]).astype(float)
        if labels:
            state[name] = np.array(frame[name].tolist())
    return state


def column_of(name: str, state: State, levels: Levels) -> str:
    column = code_of(name) if name in levels else name
    if column not in state:
        known = dict.fromkeys(key.removesuffix("#") for key in state)
        raise InputError(f"There is no column {name!r}. {hint(name, known)}")
    return column


@dataclass(frozen=True, eq=False)
class Term:
    """Values beyond the knots get the effect at the nearest knot."""

    feature: str
    column: str
    shape: int
    knots: Floats
    basis: Floats  # (knots + 1, coefficients of one group); the last row serves missing values
    labels: tuple[str, ...]  # of all coefficients
    by: str | None = None  # the column of group numbers; group 0 has no effect
    groups: int = 1
    codes: Ints | None = None  # in place of the `basis` of many levels: each coefficient's slot

    @property
    def is_category(self) -> bool:
        """Whether it is a category's own effect, with a slot for each code."""
        return self.column == code_of(self.feature)

    def design(self, state: State, rows: Ints) -> Floats:
        values = state[self.column][rows]
        if self.codes is None:
            design = term_design(values, self.knots, self.shape, self.basis)
        else:
            design = (values[:, None] == self.codes).astype(float)
        if self.by is None:
            return design
        group = state[self.by][rows]
        return np.vstack([design.T * (group == at) for at in range(1, self.groups + 1)]).T

    def effects(self, coefficients: Floats) -> Floats:
        """(variants, groups, slots), from coefficients (variants, columns)."""
        own = coefficients.reshape(len(coefficients), self.groups, -1)
        if self.codes is None:
            effects = own @ self.basis.T
        else:
            effects = np.zeros((*own.shape[:2], len(self.knots) + 1))
            effects[..., self.codes] = own
        return effects if self.by is None else np.concatenate([0 * effects[:, :1], effects], axis=1)


@dataclass(frozen=True, eq=False)
class Lines:
    """A few terms with their effects, in the arrays of `add_terms`."""

    columns: tuple[str, ...]
    layout: Ints
    knots: Floats
    lines: Floats

    @classmethod
    def of(cls, parts: Sequence[tuple[Term, Floats]]) -> "Lines":
        parts = [(term, effects.transpose(1, 2, 0)) for term, effects in parts]
        sizes = [len(effects) * effects.shape[1] for _, effects in parts]
        most = max(len(term.knots) for term, _ in parts)
        knots = np.full((len(parts), 2 + most + KNOTS_AT_ONCE), np.inf)
        lines, layout, start = np.zeros((sum(sizes), parts[0][1].shape[2], 2)), [], 0
        for (term, effects), size, own in zip(parts, sizes, knots, strict=True):
            inner = term.knots[1 : len(term.knots) - (term.shape == CURVE)]
            own[: 2 + len(inner)] = term.knots[0], term.knots[-1], *inner
            count = -1 if term.shape == LEVELS else len(inner)
            layout.append((start, effects.shape[1], len(effects), count))
            table, start = lines[start : start + size].reshape(*effects.shape, 2), start + size
            table[..., 0] = effects
            if term.shape == CURVE:
                at = term.knots[:, None]
                table[:, :-2, :, 1] = slopes = (effects[:, 1:-1] - effects[:, :-2]) / (
                    at[1:] - at[:-1]
                )
                table[:, :-2, :, 0] -= slopes * (at[:-1] - at[0])
        columns = tuple(name for term, _ in parts for name in (term.column, term.by or term.column))
        return cls(columns, np.array(layout), knots, lines)

    def add(self, predictor: Floats, state: State, rows: Ints, paths: Ints) -> None:
        # The kernel is compiled for one number and one type of column.
        columns = [
            x if (x := state[name]).dtype == float and x.flags.carray else np.array(x, float)
            for name in self.columns
        ]
        columns += columns[:1] * (2 * TERMS_AT_ONCE - len(columns))
        add_terms(predictor, rows, paths, tuple(columns), self.layout, self.knots, self.lines)


def merged(parts: Sequence[tuple[Term, Floats]]) -> list[tuple[Term, Floats]]:
    """Terms with their effects, where the broken lines of one column are summed into one."""
    kept = [part for part in parts if part[0].shape != CURVE]
    lines: dict[tuple[str, str | None], list[tuple[Term, Floats]]] = {}
    for term, effects in sorted(parts, key=lambda part: part[0].by is None):
        if term.shape == CURVE:
            own = (term.column, term.by)
            host = next((key for key in lines if term.by is None and key[0] == term.column), own)
            lines.setdefault(host, []).append((term, effects))
    for members in lines.values():
        knots = np.unique(np.concatenate([term.knots for term, _ in members]))
        at = np.append(knots, np.nan)
        total = sum(e @ term_design(at, t.knots, CURVE, np.eye(e.shape[2])).T for t, e in members)
        kept.append((replace(members[0][0], knots=knots), np.asarray(total)))
    return kept


def folded(parts: Sequence[tuple[Term, Floats]]) -> list[tuple[Term, Floats]]:
    """The same, where a category's own effects join a term that goes by it."""
    kept = list(parts)
    hosts = {term.by: at for at, (term, _) in enumerate(kept) if term.by}
    guests = [at for at, (term, _) in enumerate(kept) if term.column in hosts and term.is_category]
    for term, effects in (kept[at] for at in guests):
        grouped, by_group = kept[hosts[term.column]]
        kept[hosts[term.column]] = grouped, by_group + effects[:, 0, :-1, None]
    return [part for at, part in enumerate(kept) if at not in guests]


def level_term(feature: str, codes: Floats, category: Category, drop_first: bool) -> Term:
    seen = np.flatnonzero(np.bincount(codes.astype(int)))[int(drop_first) :]
    names = ("(other)", *category.levels)
    labels = tuple(f"{feature}={names[code]}" for code in seen)
    term = Term(
        feature,
        code_of(feature),
        LEVELS,
        np.arange(len(names), dtype=float),
        np.zeros((0, 0)),
        labels,
    )
    if len(seen) > _FEW_LEVELS:
        return replace(term, codes=seen)
    return replace(term, basis=(np.arange(len(names) + 1)[:, None] == seen).astype(float))


def step_term(feature: str, knots: Floats, cumulative: bool) -> Term:
    """An effect for each bin but the first: against the bin before, or against the first."""
    basis = (np.tri if cumulative else np.eye)(len(knots))[:, 1:]
    labels = tuple(f"{feature}={knot:g}" for knot in knots[1:])
    shape = LEVELS if (knots == np.floor(knots[0]) + np.arange(len(knots))).all() else STEPS
    return Term(feature, feature, shape, knots, _with_missing(basis), labels)


def line_term(feature: str, values: Floats, standardised: bool) -> Term:
    """A straight line, in the feature's own units or in its standard deviations."""
    knots = np.array([values.min(), values.max()])
    spread = max(values.std(), np.ptp(knots) / 8)
    basis = ((knots - values.mean()) / spread if standardised else knots)[:, None]
    return Term(feature, feature, CURVE, knots, _with_missing(basis), (feature,))


def bend_term(feature: str, knots: Floats) -> Term:
    """A broken line whose coefficients are its rises from knot to knot."""
    basis = np.tri(len(knots))[:, 1:]
    labels = tuple(f"{feature} to {knot:.3g}" for knot in knots[1:])
    return Term(feature, feature, CURVE, knots, _with_missing(basis - basis.mean(axis=0)), labels)


def missing_term(feature: str) -> Term:
    return Term(feature, feature, STEPS, np.zeros(1), np.eye(2)[:, 1:].copy(), (f"{feature}=NaN",))


def _with_missing(basis: Floats) -> Floats:
    return np.concatenate([basis, np.zeros((1, basis.shape[1]))])


def place_knots(values: Floats, count: int) -> Floats:
    """Halfway between quantiles and even spacing, so that a thin tail has knots too.

    Values that only rounding sets apart count as one, or a spline would fit that rounding.
    """
    ordered = np.sort(values)
    rounding = 1e-12 * np.abs(ordered).max(initial=1.0)
    below = np.flatnonzero(np.append(True, np.diff(ordered) > rounding)[: len(values)])
    distinct = ordered[below]
    if len(distinct) <= count + 2:
        return distinct
    position = below / below[-1] + (distinct - distinct[0]) / np.ptp(distinct)
    at = np.searchsorted(position, np.linspace(0, 2, count + 1)).clip(max=len(distinct) - 1)
    return distinct[sorted(set(at.tolist()))]
