"""XGBoost on any twice-differentiable loss, with early stopping."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reserving_lib.domain.arrays import Floats

# Each row's predictor -> the loss, and each row's gradient and curvature.
Loss = Callable[[Floats], tuple[float, Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Sample:
    features: Floats  # (rows, columns)
    loss: Loss
    offset: Floats | float = 0.0  # added to the trees' sum before `loss` sees it


@dataclass(frozen=True, eq=False)
class Trees:
    booster: Any
    rounds: int
    held_out_losses: tuple[float, ...] = ()  # after 0, 1, 2, ... rounds
    stopped_early: bool = False

    def predict(self, features: Floats) -> Floats:
        """The sum of the trees, without any offset."""
        if self.rounds == 0 or len(features) == 0:
            return np.zeros(len(features))
        margin = self.booster.inplace_predict(
            features, iteration_range=(0, self.rounds), predict_type="margin"
        )
        return np.asarray(margin, dtype=float)

    def stored(self) -> tuple[Any, ...]:
        raw = self.booster[: self.rounds].save_raw("json") if self.rounds else b""
        return np.frombuffer(raw, np.uint8), self.rounds

    @classmethod
    def restored(cls, raw: Any, rounds: int) -> "Trees":
        if rounds == 0:
            return cls(None, 0)
        import xgboost

        return cls(xgboost.Booster({"nthread": 1}, model_file=bytearray(raw.tobytes())), rounds)

    def state(self) -> dict[str, Any]:
        """XGBoost's own JSON model."""
        if self.rounds == 0:
            return {}
        return json.loads(bytes(self.booster[: self.rounds].save_raw("json")))


def boost(
    train: Sample,
    parameters: Mapping[str, Any],
    rounds: int,
    seed: int,
    held_out: Sample | None = None,
    patience: int = 20,
) -> Trees:
    """Grow `rounds` trees or, with held-out data, keep the number that is best there (maybe 0).

    `parameters` are XGBoost's. To refit on all data, call again with the rounds found.
    """
    import xgboost

    losses = (
        [held_out.loss(np.zeros(len(held_out.features)) + held_out.offset)[0]] if held_out else []
    )
    if rounds == 0 or train.features.shape[1] == 0:
        return Trees(None, 0, tuple(losses), stopped_early=True)
    # One thread: histograms summed in parallel can differ in the last digit, and tables are small.
    fixed = {"tree_method": "hist", "base_score": 0.0, "seed": seed, "nthread": 1, "verbosity": 0}
    matrices = [xgboost.DMatrix(train.features, nthread=1)]
    if held_out:
        shared = held_out.features is train.features
        matrices.append(matrices[0] if shared else xgboost.DMatrix(held_out.features, nthread=1))
    booster = xgboost.Booster({**fixed, **parameters}, matrices)
    margin = np.zeros(len(train.features))
    best = 0
    for done in range(1, rounds + 1):
        _, gradient, curvature = train.loss(margin + train.offset)
        booster.boost(matrices[0], done - 1, grad=gradient, hess=np.maximum(curvature, 1e-12))
        margin = booster.predict(matrices[0], output_margin=True).astype(float)
        if held_out is None:
            continue
        tested = margin if shared else booster.predict(matrices[1], output_margin=True)
        losses.append(held_out.loss(tested.astype(float) + held_out.offset)[0])
        if losses[-1] < losses[best]:
            best = done
        elif done - best >= patience:
            return Trees(booster, best, tuple(losses), stopped_early=True)
    return Trees(booster, best if held_out else rounds, tuple(losses))
