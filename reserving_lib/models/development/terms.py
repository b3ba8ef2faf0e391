"""A feature's part in a linear predictor: levels, bins or a broken line, maybe by group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.kernels.claim_paths import CURVE, LEVELS, STEPS, add_term, term_design
from reserving_lib.learning.encoder import Category, Encoder

# Columns of equal length, a row per claim and period. Numbers are floats; `path` and `step`, which
# simulation adds, are integers.
State = dict[str, Any]
Levels = Mapping[str, Category]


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

    def design(self, state: State, rows: Ints) -> Floats:
        design = term_design(state[self.column][rows], self.knots, self.shape, self.basis)
        if self.by is None:
            return design
        group = state[self.by][rows]
        return np.vstack([design.T * (group == at) for at in range(1, self.groups + 1)]).T

    def effects(self, coefficients: Floats) -> Floats:
        """(variants, groups, slots), from coefficients (variants, columns)."""
        effects = coefficients.reshape(len(coefficients), self.groups, -1) @ self.basis.T
        return effects if self.by is None else np.pad(effects, ((0, 0), (1, 0), (0, 0)))

    def lines(self, effects: Floats) -> Floats:
        """The effects as `add` takes them: see `add_term`."""
        lines = np.stack([effects, np.zeros_like(effects)], axis=-1)
        if self.shape == CURVE:
            slopes = np.diff(effects[..., :-1]) / np.diff(self.knots)
            lines[..., :-2, 0] -= slopes * (self.knots[:-1] - self.knots[0])
            lines[..., :-2, 1] = slopes
        return np.ascontiguousarray(lines)

    def add(self, predictor: Floats, state: State, rows: Ints, paths: Ints, lines: Floats) -> None:
        values, groups = state[self.column], state[self.by or self.column]
        add_term(predictor, rows, values, groups, paths, self.knots, self.shape, lines)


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


def level_term(feature: str, codes: Floats, category: Category, drop_first: bool) -> Term:
    seen = np.unique(codes).astype(int)[int(drop_first) :]
    names = ("(other)", *category.levels)
    labels = tuple(f"{feature}={names[code]}" for code in seen)
    basis = np.eye(len(names) + 1)[:, seen].copy()
    return Term(
        feature, code_of(feature), LEVELS, np.arange(len(names), dtype=float), basis, labels
    )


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
    return np.pad(basis, ((0, 1), (0, 0)))


def place_knots(values: Floats, count: int) -> Floats:
    """Halfway between quantiles and even spacing, so that a thin tail has knots too."""
    distinct, rows = np.unique(values, return_counts=True)
    if len(distinct) <= count + 2:
        return distinct
    below = np.cumsum(rows) - rows
    position = below / below[-1] + (distinct - distinct[0]) / np.ptp(distinct)
    at = np.searchsorted(position, np.linspace(0, 2, count + 1)).clip(max=len(distinct) - 1)
    return distinct[np.unique(at)]
