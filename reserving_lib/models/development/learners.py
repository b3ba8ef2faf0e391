"""How a layer's predictor is learnt: a GLM, or boosted trees on top of one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import Options
from reserving_lib.kernels.claim_paths import TERMS_AT_ONCE
from reserving_lib.learning.boosting import Sample, Trees, boost
from reserving_lib.learning.hessians import Hessian
from reserving_lib.learning.newton import Ridge, Solution, minimise
from reserving_lib.models.development import terms as make
from reserving_lib.models.development.families import Family
from reserving_lib.models.development.regressors import Regressors
from reserving_lib.models.development.terms import Levels, Lines, State, Term

_FIXED_RIDGE = 10.0
_SELECTION_ROWS = 10_000
_INDICATORS = 8
_USUAL_DEPTH, _DEEPEST = 3, 6


@dataclass(frozen=True, eq=False)
class Task:
    """The rows of `state` that one layer learns from; `outcome` and `weights` have one each."""

    state: State
    levels: Levels
    rows: Ints
    outcome: Floats
    weights: Floats
    family: Family
    constant: float  # the best predictor without features

    def part(self, keep: Any) -> "Task":
        return replace(
            self, rows=self.rows[keep], outcome=self.outcome[keep], weights=self.weights[keep]
        )

    def loss(self, predictor: Floats) -> tuple[float, Floats, Floats]:
        return self.family.loss(self.outcome, self.weights, predictor)

    def dispersion(self, predictor: Floats, degrees: float) -> float:
        """The score's variance over the information, which also allows for uneven weights."""
        _, gradient, curvature = self.loss(predictor)
        if not self.family.is_amount:
            expected = float(self.weights @ curvature / curvature.sum())
            return min(expected, max(float(gradient @ gradient / curvature.sum()), 0.5))
        spare = max(1 - degrees / len(self.rows), 0.1)
        return max(float(gradient @ gradient / curvature.sum()) / spare, 1e-6)

    def folds(self, count: int, seed: int) -> list[Any]:
        """Records, not claims, are dealt out (Crevecoeur 2020, section 3.2.2)."""
        fold = np.random.default_rng(seed).permutation(len(self.rows)) % count
        return [fold == at for at in range(min(count, len(self.rows)))]

    def solve(
        self,
        design: Regressors,
        ridges: Sequence[Ridge],
        start: Floats | None = None,
        tolerance: float = 1e-3,
    ) -> Solution:
        """Under penalties the Hessian, which is nearly all the work, need only be close: it is
        summed in single precision, and kept while the curvatures have hardly moved."""
        kept: list[Any] = []

        def objective(coefficients: Floats) -> tuple[float, Floats, Hessian]:
            loss, gradient, curvature = self.loss(design @ coefficients)
            if not (ridges and kept and np.abs(curvature - kept[0]).sum() < 0.03 * kept[0].sum()):
                kept[:] = curvature, design.cross_product(curvature, single=bool(ridges))
            return loss, design.sums(gradient), kept[1]

        if start is None:
            start = np.eye(1, design.width)[0] * self.constant
        return minimise(objective, start, ridges, tolerance=tolerance)

    def design(self, terms: Sequence[Term], penalised: bool = True) -> Regressors:
        """Under penalties, the first category of many levels is kept apart."""
        wide = [t for t in terms if penalised and t.codes is not None and t.by is None][:1]
        others = [term for term in terms if term not in wide]
        dense = np.empty((len(self.rows), 1 + sum(len(term.labels) for term in others)), order="F")
        dense[:, 0] = 1.0
        for term, columns in zip(others, _columns(others), strict=True):
            dense[:, columns] = term.design(self.state, self.rows)
        if not wide or (codes := wide[0].codes) is None:
            return Regressors(dense)
        level = np.searchsorted(codes, self.state[wide[0].column][self.rows])
        return Regressors(dense, level, _columns(terms)[terms.index(wide[0])])


def _columns(terms: Sequence[Term]) -> list[slice]:
    ends = np.cumsum([1, *(len(term.labels) for term in terms)]).tolist()
    return [slice(*ends[at : at + 2]) for at in range(len(terms))]


@dataclass(frozen=True, eq=False)
class Predictor:
    """A fitted layer's predictor. `coefficients` has a row for each path, or one for all."""

    terms: tuple[Term, ...]
    solution: Solution
    coefficients: Floats
    dispersion: float
    trees: Trees = field(default_factory=lambda: Trees(None, 0))
    tree_inputs: tuple[tuple[str, int | None], ...] = ()  # a column, or one of its levels
    depth: int = 0  # of the trees

    @cached_property
    def _lines(self) -> list[Lines]:
        """Without the terms that the penalty has removed."""
        parts = [
            (term, term.effects(self.coefficients[:, columns]))
            for term, columns in zip(self.terms, _columns(self.terms), strict=True)
            if self.solution.degrees[columns].sum() > 0.02
        ]
        parts = make.merged(parts)
        if len(self.coefficients) > 1:  # where a term costs most
            parts = make.folded(parts)
        firsts = range(0, len(parts), TERMS_AT_ONCE)
        return [Lines.of(parts[first : first + TERMS_AT_ONCE]) for first in firsts]

    def __call__(self, state: State, rows: Ints) -> Floats:
        level = self.coefficients[:, 0]
        paths = state["path"] if len(level) > 1 else rows
        predictor = level.take(paths.take(rows)) if len(level) > 1 else np.full(len(rows), level[0])
        for lines in self._lines:
            lines.add(predictor, state, rows, paths)
        if self.trees.rounds:
            predictor += self.trees.predict(_tree_matrix(self.tree_inputs, state, rows))
        return predictor

    def varied(self, paths: int, rng: np.random.Generator) -> "Predictor":
        return replace(self, coefficients=self.solution.sample(rng, paths))

    def step_variance(self, feature: str) -> float:
        """The variance per unit of a feature whose effect was fitted as a random walk."""
        for term, strength in zip(self.terms, self.solution.strengths, strict=False):
            if term.feature == feature and term.by is None and len(term.knots) > 2:
                return 1 / strength / float(np.diff(term.knots).mean())
        return 0.0

    def named_coefficients(self) -> dict[str, float]:
        labels = ["intercept", *(label for term in self.terms for label in term.labels)]
        return dict(zip(labels, self.solution.coefficients.tolist(), strict=True))


class GLM(Options):
    """A number enters as a broken line or, `binned`, in steps; `a:b` is b's effect by group a.

    When `penalised`, each term is shrunk by as much as the marginal likelihood asks.
    """

    bins: int = Field(default=8, ge=1)
    binned: bool = False
    factors: tuple[str, ...] = ()  # numbers with an effect for each value
    walks: tuple[str, ...] = ()  # numbers, such as time, whose effect has no straight part
    penalised: bool = True
    select: bool = False  # forward selection by cross-validation
    folds: int = Field(default=5, ge=2)

    def fit(self, task: Task, features: Sequence[str], seed: int) -> Predictor:
        by_feature = {name: list(self._terms(name, task)) for name in features}
        chosen = self._forward(task, by_feature, seed) if self.select else features
        terms = tuple(term for name in chosen for term in by_feature[name])
        design = task.design(terms, self.penalised)
        first = task.solve(design, self._ridges(terms), None, 1.0 if self.penalised else 1e-12)
        dispersion = task.dispersion(design @ first.coefficients, first.degrees.sum())
        if self.penalised:
            ridges = [Ridge(columns, weakest=0.5) for columns in _columns(terms)]
            scaled = replace(task, weights=task.weights / dispersion)
            solution = scaled.solve(design, ridges, first.coefficients)
        else:
            solution = replace(first, covariance=first.covariance * dispersion)
        return Predictor(terms, solution, solution.coefficients[None], dispersion)

    def _ridges(self, terms: Sequence[Term]) -> list[Ridge]:
        return [Ridge(columns, _FIXED_RIDGE) for columns in _columns(terms) if self.penalised]

    def _terms(self, feature: str, task: Task) -> Iterator[Term]:
        if feature in task.state or feature in task.levels or ":" not in feature:
            yield from self._main_terms(feature, task, self.bins)
            return
        group, name = feature.rsplit(":", 1)
        by = make.column_of(group, task.state, task.levels)
        values = task.state[by][task.rows]
        if group not in task.levels and not np.isin(values, (0, 1)).all():
            raise InputError(f"In {feature!r}, {group!r} must be a category, or 0 or 1.")
        groups = len(task.levels[group].levels) if group in task.levels else 1
        if np.ptp(values) > 0:
            for term in self._main_terms(name, task, (self.bins + 1) // 2):
                labels = [f"{group}[{at + 1}]:{x}" for at in range(groups) for x in term.labels]
                yield replace(term, feature=feature, by=by, groups=groups, labels=tuple(labels))

    def _main_terms(self, name: str, task: Task, bins: int) -> Iterator[Term]:
        values = task.state[make.column_of(name, task.state, task.levels)][task.rows]
        missing = np.isnan(values)
        if 0 < missing.sum() < len(values):
            yield make.missing_term(name)
        values = values[~missing]
        if len(values) == 0 or np.ptp(values) < 1e-9:
            return
        if name in task.levels:
            yield make.level_term(name, values, task.levels[name], not self.penalised)
        elif name in self.factors:
            yield make.step_term(name, np.unique(values), cumulative=False)
        elif self.binned:
            knots = make.place_knots(values, bins)
            yield make.step_term(name, knots[: max(bins, 2)], cumulative=True)
        else:
            knots = make.place_knots(values, bins)
            bends = len(knots) > 2
            if not bends or (self.penalised and name not in self.walks):
                yield make.line_term(name, values, self.penalised)
            if bends:
                yield make.bend_term(name, knots)

    def _forward(self, task: Task, by_feature: dict[str, list[Term]], seed: int) -> list[str]:
        """Add the feature that most raises the held-out likelihood, while any does."""
        task = task.part(slice(None, None, -(-len(task.rows) // _SELECTION_ROWS)))
        folds = task.folds(self.folds, seed)

        def held_out_loss(names: list[str]) -> float:
            terms = [term for name in names for term in by_feature[name]]
            design, total, start = task.design(terms, self.penalised), 0.0, None
            for out in folds:
                fitted = task.part(~out).solve(design.part(~out), self._ridges(terms), start, 0.05)
                start = fitted.coefficients
                total += task.part(out).loss(design.part(out) @ start)[0]
            return total

        chosen: list[str] = []
        left = [name for name, terms in by_feature.items() if terms and len(folds) > 1]
        best = held_out_loss([]) if left else 0.0
        while left:
            losses = [held_out_loss([*chosen, name]) for name in left]
            if not min(losses) < best:
                break
            best = min(losses)
            chosen.append(left.pop(losses.index(best)))
        return chosen


class Boosted(Options):
    """XGBoost on what a GLM leaves. Cross-validation sets the trees' depth, unless it is given,
    and their number, maybe to none."""

    start: GLM = Field(default_factory=GLM)
    max_depth: int | None = Field(default=None, ge=1)
    learning_rate: float = Field(default=0.1, gt=0, le=1)
    max_rounds: int = Field(default=100, ge=1)
    min_child_weight: float = Field(default=20.0, ge=0)
    reg_lambda: float = Field(default=20.0, ge=0)
    folds: int = Field(default=3, ge=2)

    def fit(self, task: Task, features: Sequence[str], seed: int) -> Predictor:
        return self.on_top(self.start.fit(task, features, seed), task, features, seed)[0]

    def on_top(
        self, linear: Predictor, task: Task, features: Sequence[str], seed: int
    ) -> tuple[Predictor, float]:
        """The GLM with its trees, and by how much they change the held-out loss: 0 or less."""
        inputs: list[tuple[str, int | None]] = []
        for name in features:
            if name in task.levels:
                count = min(len(task.levels[name].levels), _INDICATORS)
                inputs += [(make.code_of(name), level) for level in (None, *range(1, count + 1))]
            elif name in task.state and name not in self.start.walks:
                inputs.append((name, None))
        if not inputs or len(task.rows) < 20 * self.folds:
            return linear, 0.0
        task = replace(task, weights=task.weights / linear.dispersion)
        matrix, offset = _tree_matrix(inputs, task.state, task.rows), linear(task.state, task.rows)
        parameters = {"eta": self.learning_rate, "max_bin": 64}
        parameters |= {"min_child_weight": self.min_child_weight, "lambda": self.reg_lambda}

        def sample(keep: Any) -> Sample:
            return Sample(matrix[keep], task.part(keep).loss, offset[keep])

        folds = [(sample(~out), sample(out)) for out in task.folds(self.folds, seed)]

        def held_out_losses(depth: int) -> Floats:
            """Summed over the folds, after 0, 1, 2, ... trees."""
            grown = parameters | {"max_depth": depth}
            curves = [
                boost(train, grown, self.max_rounds, seed, held_out, 10).held_out_losses
                for train, held_out in folds
            ]
            longest = max(map(len, curves))
            return np.sum([np.pad(c, (0, longest - len(c)), mode="edge") for c in curves], axis=0)

        depths = [self.max_depth] if self.max_depth else range(1, _USUAL_DEPTH + 1)
        losses = {depth: held_out_losses(depth) for depth in depths}
        # Deeper trees are tried for as long as the deepest so far are the best.
        while (depth := min(losses, key=lambda each: losses[each].min())) == max(losses):
            if self.max_depth or depth == _DEEPEST:
                break
            losses[depth + 1] = held_out_losses(depth + 1)
        rounds = int(np.argmin(losses[depth]))
        trees = boost(sample(slice(None)), parameters | {"max_depth": depth}, rounds, seed)
        grown = replace(linear, trees=trees, tree_inputs=tuple(inputs), depth=depth * (rounds > 0))
        return grown, float(losses[depth][rounds] - losses[depth][0])


def _tree_matrix(inputs: Sequence[tuple[str, int | None]], state: State, rows: Ints) -> Any:
    matrix = np.empty((len(rows), len(inputs)), dtype=np.float32)
    for at, (column, level) in enumerate(inputs):
        matrix[:, at] = state[column][rows] if level is None else state[column][rows] == level
    return matrix
