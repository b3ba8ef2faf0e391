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

    def stopping_point(self, cells: Cells, train: Residuals, held_out: Residuals, seed: int) -> int:
        """The number of trees or epochs that is best on held-out claims; a copy is a split."""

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
        halves: Sequence[tuple[Cells, Cells]],
        seed: int,
    ) -> "Rates":
        """Stop early on each half of the claims after training on the other, then fit on all."""
        cells, dispersion = regression.cells, regression.dispersion

        def residuals(parts: Sequence[Cells], log_rates: Floats) -> Residuals:
            counts = np.array([part.outcome for part in parts]) / dispersion
            means = np.array([part.exposure for part in parts]) * np.exp(log_rates) / dispersion
            return Residuals(counts[:, cells.seen], means[:, cells.seen])

        pairs = [
            pair
            for a, b in halves
            if a.outcome.any() and b.outcome.any()
            for pair in ((a, b), (b, a))
        ]
        if not pairs:
            return cls(regression, regression.log_rates)
        train, held_out = zip(*pairs, strict=True)
        of_train = np.array([regression.log_rates_of(part) for part in train])
        steps = learner.stopping_point(
            cells, residuals(train, of_train), residuals(held_out, of_train), seed
        )
        if steps == 0:
            return cls(regression, regression.log_rates)
        data = residuals([cells] * learner.members, regression.log_rates)
        term, weights = learner.learn(cells, data, steps, seed)
        return cls(regression, regression.log_rates + term.mean(axis=0), learner, steps, weights())

    @property
    def expected(self) -> Floats:
        """The rates on the grid of bands."""
        return np.exp(self.log_rates).reshape(self.regression.cells.shape)

    def bootstrap(self, copies: int, rng: np.random.Generator) -> Floats:
        """The rates refitted to data drawn from the fit, and centred on it, (copies, *grid)."""
        regression, cells = self.regression, self.regression.cells
        counts = regression.pseudo_counts(self.log_rates, copies, rng)
        log_rates = regression.refit(counts, rng)
        if self.learner is not None:
            means = (cells.exposure * np.exp(log_rates))[:, cells.seen] / regression.dispersion
            seed = int(rng.integers(2**31))
            log_rates += self.learner.learn(cells, Residuals(counts, means), self.steps, seed)[0]
        relative = np.exp(log_rates - log_rates.max(axis=0))
        return (relative / relative.mean(axis=0)).reshape(copies, *cells.shape) * self.expected

    def state(self) -> dict[str, Any]:
        learnt = {"steps": self.steps, "learner": self.weights} if self.steps else {}
        return self.regression.state() | learnt


def features(cells: Cells, calendar: bool) -> Floats:
    """What a learner sees, (cells, features): i, the delays' logarithms and the period i + j."""
    accident, *delays = cells.positions
    columns = [accident, *np.log1p(delays)]
    if calendar:
        columns.append(accident + delays[0])
    return np.column_stack(columns)
