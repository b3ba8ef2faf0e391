"""Many small feed-forward networks, held as stacked weights and trained as one batch."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch

from reserving_lib.domain.arrays import Floats
from reserving_lib.learning.training import seeded, train
from reserving_lib.models.base import FitError
from reserving_lib.models.collective.cells import Cells
from reserving_lib.models.collective.rates import Residuals, features

_PATIENCE = 100


class NetworkOptions(NamedTuple):
    calendar: bool
    hidden: tuple[int, ...]
    dropout: float
    learning_rate: float


class Networks(torch.nn.Module):
    """Each copy's output is added to its GLM's log rates: the skip connection of Listing 3.

    The last layer starts at zero, so training starts exactly at the GLM.
    """

    def __init__(self, cells: Cells, copies: int, options: NetworkOptions) -> None:
        super().__init__()
        table = features(cells, options.calendar)
        seen = table[cells.seen]
        scaled = (table - seen.mean(axis=0)) / np.maximum(seen.std(axis=0), 0.1)
        self.table = torch.tensor(scaled.T, dtype=torch.float32)  # (features, cells)
        self.dropout = options.dropout
        self.weights, self.biases = torch.nn.ParameterList(), torch.nn.ParameterList()
        for inputs, outputs in pairwise([table.shape[1], *options.hidden, 1]):
            bound = (6 / (inputs + outputs)) ** 0.5
            self.weights.append(torch.empty(copies, outputs, inputs).uniform_(-bound, bound))
            self.biases.append(torch.zeros(copies, outputs, 1))
        torch.nn.init.zeros_(self.weights[-1])

    def forward(self, table: torch.Tensor) -> torch.Tensor:
        """From (features, cells) to (copies, cells)."""
        *hidden, last = zip(self.weights, self.biases, strict=True)
        values = table.expand(len(last[0]), -1, -1)
        for weight, bias in hidden:
            values = torch.baddbmm(bias, weight, values).tanh_()
            if self.training and self.dropout:
                # One mask serves every copy: drawing masks would take most of the time.
                kept = torch.rand(values.shape[1:]) >= self.dropout
                values = values * (kept / (1 - self.dropout))
        return torch.baddbmm(last[1], last[0], values)[:, 0]

    def terms(self) -> Floats:
        with torch.no_grad():
            return np.asarray(self(self.table).numpy(), dtype=float)

    def state(self) -> dict[str, Any]:
        return {name: value.numpy() for name, value in self.state_dict().items()}


def train_copies(
    options: NetworkOptions,
    cells: Cells,
    data: Residuals,
    epochs: int,
    seed: int,
    held_out: Residuals | None = None,
) -> tuple[Networks, int]:
    """A network for each copy of the data, and the epochs kept. Adam scales every weight on its
    own, so the summed loss trains each copy as if it were alone."""
    with seeded(seed):
        networks = Networks(cells, len(data.counts), options)
        table = networks.table[:, torch.from_numpy(cells.seen)]

        def loss_on(sample: Residuals) -> Any:
            counts, means = (torch.tensor(a, dtype=torch.float32) for a in vars(sample).values())

            def loss(_: Any = None) -> torch.Tensor:
                term = networks(table)
                return (means * torch.expm1(term) - counts * term).sum()

            return loss

        measure = loss_on(held_out) if held_out else None
        result = train(networks, loss_on(data), epochs, options.learning_rate, measure, _PATIENCE)
    if result.diverged:
        raise FitError("collective_nn diverged: lower its learning_rate")
    return networks, result.epochs
