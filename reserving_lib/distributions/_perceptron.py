"""The torch module of `network`. Importing this module imports torch."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import nn

from reserving_lib.learning.training import Storable


class Perceptron(Storable):
    """Embeddings and scaled numbers, softplus layers, and outputs that start at zero."""

    def __init__(
        self, levels: list[int], numbers: int, hidden: Sequence[int], outputs: int
    ) -> None:
        super().__init__()
        self.arguments = levels, numbers, hidden, outputs
        # An embedding followed by a dense layer is an embedding of that layer's width, and so one
        # table serves all the categories.
        self.embedding = nn.EmbeddingBag(max(sum(levels), 1), hidden[0], mode="sum")
        self.offsets = torch.tensor([0, *levels]).cumsum(0)[:-1]
        self.numbers = nn.Parameter(torch.empty(numbers, hidden[0]))
        self.bias = nn.Parameter(torch.zeros(hidden[0]))
        self.layers = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(hidden))
        self.output = nn.Linear(hidden[-1], outputs)
        nn.init.uniform_(self.embedding.weight, -0.05, 0.05)
        nn.init.xavier_uniform_(self.numbers)
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def hidden(self, codes: torch.Tensor, numbers: torch.Tensor) -> torch.Tensor:
        values = torch.addmm(self.bias, numbers, self.numbers)
        if codes.shape[1]:
            values = values + self.embedding(codes + self.offsets)
        for layer in self.layers:
            values = layer(_activation(values))
        return _activation(values)

    def forward(self, codes: torch.Tensor, numbers: torch.Tensor) -> torch.Tensor:
        return self.output(self.hidden(codes, numbers))


def _activation(values: torch.Tensor) -> torch.Tensor:
    """Softplus through the origin, so that no layer's weights also act as its bias."""
    return nn.functional.softplus(values, beta=2.0) - 0.3466
