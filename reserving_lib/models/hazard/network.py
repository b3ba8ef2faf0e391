"""Trains `hazard_nn`. The numba kernel gives the loss and its gradient; torch does the rest."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch

from reserving_lib.domain.arrays import Floats
from reserving_lib.learning.training import Storable, Training, seeded, train
from reserving_lib.models.hazard.inputs import Cohorts, Inputs
from reserving_lib.models.hazard.problem import ONLY_BASELINES, Learned, Problem
from reserving_lib.models.hazard.risk_sets import RiskSets
from reserving_lib.models.parts.unlearnt import learnt_nothing

# An interaction needs a product of weights, which the penalty would otherwise hold at zero.
_GAIN = 3.0
_LEAST_GAIN = 1e-4  # in log-likelihood per claim


class NetworkOptions(NamedTuple):
    layers: int
    width: int
    learning_rate: float
    penalty: float
    l1_share: float
    max_epochs: int
    patience: int
    held_out: float


class _Network(Storable):
    """Hidden layers beside a direct linear path. It starts at a score of zero."""

    def __init__(self, inputs: int, width: int, layers: int) -> None:
        super().__init__()
        self.arguments = inputs, width, layers
        sizes = [inputs] + [width] * layers
        self.hidden = torch.nn.ModuleList(torch.nn.Linear(a, b) for a, b in pairwise(sizes))
        self.output = torch.nn.Parameter(torch.zeros(width))
        self.direct = torch.nn.Parameter(torch.zeros(inputs))

    def forward(self, table: torch.Tensor) -> torch.Tensor:
        hidden = table
        for layer in self.hidden:
            hidden = torch.nn.functional.silu(_GAIN * layer(hidden))
        return _GAIN * hidden @ self.output + table @ self.direct

    def elastic_net(self, l1_share: float) -> torch.Tensor:
        weights = torch.cat([p.flatten() for n, p in self.named_parameters() if "bias" not in n])
        return l1_share * weights.abs().sum() + (1 - l1_share) * weights.square().sum()


@dataclass(frozen=True, eq=False)
class NetworkScore:
    inputs: Inputs
    network: _Network | None  # None where there is nothing to depend on

    def __call__(self, cohorts: Cohorts) -> Floats:
        if self.network is None:
            return np.zeros(len(cohorts.step))
        with seeded(0), torch.no_grad():
            rows = torch.from_numpy(self.inputs.table(cohorts, smooth=True))
            return self.network(rows).double().numpy()


def learn_network(options: NetworkOptions, problem: Problem, sets: RiskSets, seed: int) -> Learned:
    table = torch.from_numpy(problem.inputs.table(problem.cohorts, smooth=True))
    if table.shape[1] == 0:
        return Learned(NetworkScore(problem.inputs, None), {})

    def fit(claims: RiskSets, epochs: int, check: RiskSets | None) -> tuple[_Network, Training]:
        def held_out() -> float:
            assert check is not None
            return check.loss(network(table).double().numpy())[0]

        def loss(_: torch.Tensor | slice) -> torch.Tensor:
            score = network(table)
            value, gradient = claims.loss(score.detach().double().numpy())[:2]
            # Has the kernel's value and, by the chain rule, its gradient.
            linked = value + (score - score.detach()) @ torch.from_numpy(gradient).float()
            penalty = options.penalty * claims.events**0.5 * network.elastic_net(options.l1_share)
            return (linked + penalty) / max(claims.events, 1.0)

        with seeded(seed):
            network: _Network = _Network(table.shape[1], options.width, options.layers)
            if check is None:
                return network, train(network, loss, epochs, options.learning_rate)
            stopping: dict[str, Any] = {
                "patience": options.patience,
                "least_gain": _LEAST_GAIN * check.events,
            }
            return network, train(
                network, loss, epochs, options.learning_rate, held_out, **stopping
            )

    rest, held_out = sets.folds([options.held_out, 1 - options.held_out], seed)[0]
    _, trial = fit(rest, options.max_epochs, held_out)
    network, final = fit(sets, trial.epochs, None)

    converged = trial.stopped_early and not final.diverged
    metrics = {"epochs": float(final.epochs), "converged": float(converged)}
    if held_out.events:
        metrics["held_out_loss"] = trial.held_out_losses[trial.epochs] / held_out.events
    warning = f"The network had not converged when it stopped, after {final.epochs} epochs."
    weights = {name: value.numpy() for name, value in network.state_dict().items()}
    warnings = [] if converged else [warning]
    if not final.epochs:
        warnings.append(learnt_nothing(ONLY_BASELINES, steps="epochs"))
    return Learned(
        NetworkScore(problem.inputs, network), {"weights": weights}, metrics, tuple(warnings)
    )
