"""The collective model with boosted trees: on top of the generalised CRM, or the paper's own."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.learning.boosting import Sample, Trees, boost
from reserving_lib.models.collective.cells import Cells
from reserving_lib.models.collective.model import Collective
from reserving_lib.models.collective.paper_trees import PaperTrees
from reserving_lib.models.collective.rates import Learner, Residuals, features

_PATIENCE = 30
_LARGEST_LEAST_LEAF = 0.05  # as a share of all cells' weight
_NOT_THE_PAPERS = ("members", "subsample", "max_depth", "min_leaf", "damping")


class CollectiveGBM(Collective):
    """The collective model with XGBoost trees for the interactions that the GLM leaves out.

    The trees add to the log rates of `CollectiveGLM` (after Lindholm, Verrall, Wahl and Zakrisson
    2020). Choose it for a large book whose speed of payment is changing.

    Args:
        trees: "on_glm", or "paper" for the paper's own trees, which refuse `members`, `subsample`,
            `max_depth`, `min_leaf` and `damping`.
        calendar: the trees also see the reporting period.
        splits: the held-out parts for early stopping.
        members: the sets of trees averaged in the estimate.
        subsample: the share of the cells that each tree sees.
        max_depth: of a tree.
        learning_rate: the factor on each tree.
        max_rounds: the most trees. None is 500, or 10,000 of the paper's.
        min_leaf: a leaf's least expected amount, in units of the dispersion.
        damping: the share of the trees' term that is kept with each year ahead.

    Example:
        >>> model = CollectiveGBM(members=1, max_rounds=10, refits=2)
        >>> model.fit(snapshot).forecast(100).total("total_paid")
    """

    name: ClassVar[str] = "collective_gbm"
    from_constant: ClassVar[bool] = False
    stops_on_diagonals: ClassVar[bool] = True

    trees: Literal["on_glm", "paper"] = "on_glm"
    formulation: Literal[2, 3] = 2
    refits: int = Field(default=50, ge=2)
    calendar: bool = True
    splits: int = Field(default=2, ge=1)
    members: int = Field(default=3, ge=1)
    subsample: float = Field(default=0.9, gt=0, le=1)
    max_depth: int = Field(default=2, ge=1, le=8)
    learning_rate: float = Field(default=0.1, gt=0, le=1)
    max_rounds: int | None = Field(default=None, ge=0)
    min_leaf: float = Field(default=100.0, gt=0)
    damping: float = Field(default=0.9, gt=0, le=1)

    @model_validator(mode="after")
    def _options_fit_the_trees(self) -> "CollectiveGBM":
        for option in _NOT_THE_PAPERS if self.trees == "paper" else ():
            if getattr(self, option) != type(self).model_fields[option].default:
                raise ValueError(f'{option} does not apply to trees = "paper": remove either')
        return self

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if self.trees == "paper" and snapshot.fit_from > snapshot.start:
            return "in a window the paper's trees cannot tell an accident period from a delay"
        return super().unmet_need(snapshot)

    def learner(self) -> Learner:
        if self.trees == "on_glm":
            return self
        return PaperTrees(self.splits, self.calendar, self.learning_rate, self._rounds(10_000))

    def _rounds(self, default: int) -> int:
        return default if self.max_rounds is None else self.max_rounds

    def stopping_point(self, cells: Cells, train: Residuals, held_out: Residuals, seed: int) -> int:
        table = features(cells, self.calendar)[cells.seen]
        curves = [
            self._boost(
                _sample(table, train, copy),
                self._rounds(500),
                seed + copy,
                _sample(table, held_out, copy),
            ).held_out_losses
            for copy in range(len(train.counts))
        ]
        longest = max(len(curve) for curve in curves)
        padded = [np.pad(curve, (0, longest - len(curve)), mode="edge") for curve in curves]
        return int(np.argmin(np.sum(padded, axis=0)))

    def learn(self, cells: Cells, data: Residuals, steps: int, seed: int) -> tuple[Floats, Any]:
        table = features(cells, self.calendar)
        samples = (_sample(table[cells.seen], data, copy) for copy in range(len(data.counts)))
        forests = [self._boost(sample, steps, seed + at) for at, sample in enumerate(samples)]
        terms = np.array([trees.predict(table) for trees in forests])
        return terms * self.damping**cells.years_ahead, lambda: [trees.state() for trees in forests]

    def _boost(self, train: Sample, rounds: int, seed: int, held: Sample | None = None) -> Trees:
        # A GLM that fits badly has a large φ, and so little weight: that must not bar every split.
        weight = train.loss(np.zeros(len(train.features)))[2].sum()
        least = min(self.min_leaf, _LARGEST_LEAST_LEAF * float(weight))
        parameters = {
            "max_depth": self.max_depth,
            "eta": self.learning_rate,
            "min_child_weight": least,
            "lambda": least,
            # On all cells no first split on i, j or k gains anything: the GLM balances each.
            "subsample": self.subsample,
            "max_delta_step": 1.0,
        }
        return boost(train, parameters, rounds, seed, held, _PATIENCE)


def _sample(table: Floats, data: Residuals, copy: int) -> Sample:
    counts, base = data.counts[copy], data.means[copy]

    def loss(term: Floats) -> tuple[float, Floats, Floats]:
        mean = base * np.exp(term)
        return float(np.sum(mean - counts * term)), mean - counts, mean

    return Sample(table, loss)
