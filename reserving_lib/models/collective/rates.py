"""A regression's rates, improved by a learner where the model has one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.models.collective.cells import Cells
from reserving_lib.models.collective.regression import Regression


@dataclass(frozen=True, eq=False)
class Residuals:
    """Poisson counts and the means that a GLM gives them, both (copies, observed cells)."""

    counts: Floats
    means: Floats


class Learner(Protocol):
    """Learns what a GLM misses, as a term to add to its log rates."""

    @property
    def splits(self) -> int: ...

    @property
    def members(self) -> int:
        """How many copies are averaged in the estimate."""

    @property
    def from_constant(self) -> bool:
        """Whether it starts from one rate for all cells, and not from the GLM."""

    @property
    def stops_on_diagonals(self) -> bool:
        """Whether a split holds out the latest years, rather than half of the claims."""

    def stopping_point(self, cells: Cells, train: Residuals, held_out: Residuals, seed: int) -> int:
        """The number of trees or epochs that is best on held-out data; a copy is a split."""

    def learn(
        self, cells: Cells, data: Residuals, steps: int, seed: int
    ) -> tuple[Floats, Callable[[], Any]]:
        """Each copy's term for every cell, (copies, cells), and a getter of the weights."""


@dataclass(frozen=True, eq=False)
class Rates:
    regression: Regression
    log_rates: Floats  # (cells,)
    learner: Learner | None = None
    steps: int = 0
    weights: Any = None

    @classmethod
    def learnt(
        cls,
        regression: Regression,
        learner: Learner,
        splits: Sequence[tuple[Cells, Cells]],
        seed: int,
    ) -> "Rates":
        """Train on the first part of each split and stop early on the second, then fit on all."""
        cells, dispersion = regression.cells, regression.dispersion

        def residuals(parts: Sequence[Cells], log_rates: Floats) -> Residuals:
            counts = np.array([part.outcome for part in parts]) / dispersion
            means = np.array([part.exposure for part in parts]) * np.exp(log_rates) / dispersion
            return Residuals(counts[:, cells.seen], means[:, cells.seen])

        def starting_rates(part: Cells) -> Floats:
            if learner.from_constant:
                return _constant(part, part.outcome.sum(keepdims=True))[0]
            return regression.log_rates if part is cells else regression.log_rates_of(part)

        pairs = [(a, b) for a, b in splits if a.outcome.any() and b.outcome.any()]
        start, steps = starting_rates(cells), 0
        if pairs:
            train, held_out = zip(*pairs, strict=True)
            of_train = np.array([starting_rates(part) for part in train])
            steps = learner.stopping_point(
                cells, residuals(train, of_train), residuals(held_out, of_train), seed
            )
        if steps == 0 and not learner.from_constant:
            return cls(regression, start)
        data = residuals([cells] * learner.members, start)
        term, weights = learner.learn(cells, data, steps, seed)
        log_rates = start + term.mean(axis=0)
        if learner.from_constant:
            regression = regression.with_dispersion_of(log_rates)
        return cls(regression, log_rates, learner, steps, weights())

    @property
    def expected(self) -> Floats:
        """The rates on the grid of bands."""
        return np.exp(self.log_rates).reshape(self.regression.cells.shape)

    def bootstrap(self, copies: int, rng: np.random.Generator) -> Floats:
        """The rates refitted to data drawn from the fit, and centred on it, (copies, *grid)."""
        regression, cells = self.regression, self.regression.cells
        if self.learner is None and regression.design.smooth:
            log_rates = regression.posterior(copies, rng)
        else:
            counts = regression.pseudo_counts(self.log_rates, copies, rng)
            if self.learner is not None and self.learner.from_constant:
                log_rates = _constant(cells, counts.sum(axis=1) * regression.dispersion)
            else:
                log_rates = regression.refit(counts, rng)
        if self.learner is not None:
            means = (cells.exposure * np.exp(log_rates))[:, cells.seen] / regression.dispersion
            seed = int(rng.integers(2**31))
            log_rates += self.learner.learn(cells, Residuals(counts, means), self.steps, seed)[0]
        log_rates -= log_rates.max(axis=0)
        rates = np.exp(log_rates, out=log_rates)
        rates *= self.expected.ravel() / rates.mean(axis=0)
        return rates.reshape(copies, *cells.shape)

    def state(self) -> dict[str, Any]:
        learnt = {"steps": self.steps, "learner": self.weights} if self.steps else {}
        return self.regression.state() | learnt


def _constant(cells: Cells, totals: Floats) -> Floats:
    """The one log rate that gives each of these totals, (totals, cells)."""
    level = np.log(np.maximum(totals, 1e-300) / cells.exposure.sum())
    return np.repeat(level[:, None], len(cells.exposure), axis=1)


def features(cells: Cells, calendar: bool) -> Floats:
    """What a learner sees, (cells, features): i, the delays' logarithms and the period i + j."""
    accident, *delays = cells.positions
    columns = [accident, *np.log1p(delays)]
    if calendar:
        columns.append(accident + delays[0])
    return np.column_stack(columns)
