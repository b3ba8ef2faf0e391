"""The risk score as boosted trees."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from reserving_lib.domain.arrays import Floats
from reserving_lib.learning.boosting import Sample, Trees, boost
from reserving_lib.models.hazard.base import HazardModel
from reserving_lib.models.hazard.inputs import Cohorts, Inputs
from reserving_lib.models.hazard.problem import ONLY_BASELINES, Learned, Problem
from reserving_lib.models.hazard.risk_sets import RiskSets
from reserving_lib.models.parts.unlearnt import learnt_nothing


@dataclass(frozen=True, eq=False)
class TreeScore:
    inputs: Inputs
    trees: Trees

    def __call__(self, cohorts: Cohorts) -> Floats:
        return self.trees.predict(self.inputs.table(cohorts, smooth=False))


class HazardXGB(HazardModel):
    """Unreported claims from a reverse-time hazard with boosted trees, which find interactions.

    The model of `HazardCox` with XGBoost trees for the risk score (Hiabu, Hofman and Pittarello
    2023). Choose it for many features or sudden changes. It stops early on held-out claims, and is
    then refitted on all.

    Args:
        max_depth: of a tree.
        learning_rate: the factor on each tree.
        min_child_weight: about the fewest claims in a leaf.
        min_split_loss: twice the gain in log-likelihood that a split needs.
        reg_lambda: the L2 penalty on the leaves.
        reg_alpha: the L1 penalty on the leaves.
        subsample: the share of the rows that each tree sees.
        max_rounds: the most trees.
        patience: the rounds without a held-out gain that end the training.
        held_out: the share of the claims that decides when to stop.

    Example:
        >>> model = HazardXGB(max_depth=2, max_rounds=20)
        >>> model.fit(snapshot).feature_effects(development=1)
    """

    name: ClassVar[str] = "hazard_xgb"
    search: ClassVar[dict[str, tuple[float, float]]] = {
        "max_depth": (1, 6),
        "learning_rate": (0.03, 0.5),
        "min_child_weight": (1.0, 500.0),
        "min_split_loss": (0.1, 30.0),
        "reg_lambda": (1.0, 1000.0),
    }

    max_depth: int = Field(3, ge=1, le=25)
    learning_rate: float = Field(0.25, gt=0, le=1)
    min_child_weight: float = Field(20.0, ge=0)
    min_split_loss: float = Field(5.0, ge=0)
    reg_lambda: float = Field(100.0, ge=0)
    reg_alpha: float = Field(0.0, ge=0)
    subsample: float = Field(1.0, gt=0, le=1)
    max_rounds: int = Field(500, ge=1)
    patience: int = Field(20, ge=1)
    held_out: float = Field(0.2, gt=0, lt=1)

    def learn(self, problem: Problem, sets: RiskSets, seed: int) -> Learned:
        table = problem.inputs.table(problem.cohorts, smooth=False)
        names = {*self.search, "reg_alpha", "subsample"}
        parameters = self.model_dump(include=names) | {"max_delta_step": 1.0, "max_bin": 512}
        train, held_out = sets.folds([self.held_out, 1 - self.held_out], seed)[0]
        trial = boost(
            Sample(table, train.loss),
            parameters,
            self.max_rounds,
            seed,
            Sample(table, held_out.loss),
            self.patience,
        )
        trees = boost(Sample(table, sets.loss), parameters, trial.rounds, seed)
        metrics = {"rounds": float(trees.rounds), "converged": float(trial.stopped_early)}
        if trial.held_out_losses and held_out.events:
            metrics["held_out_loss"] = trial.held_out_losses[trial.rounds] / held_out.events
        warning = f"The trees had not converged at max_rounds = {self.max_rounds}."
        warnings = [] if trial.stopped_early else [warning]
        if table.shape[1] and np.ptp(trees.predict(table)) == 0:
            warnings.append(learnt_nothing(ONLY_BASELINES))
        return Learned(
            TreeScore(problem.inputs, trees),
            {"trees": trees.state()},
            metrics,
            tuple(warnings),
        )
