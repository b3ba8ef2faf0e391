"""A torch perceptron from features to links (Bücher and Rosenstock 2022, appendix A)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, PositiveInt

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.domain.options import Options
from reserving_lib.learning.encoder import Encoder

# (outputs of some rows, those rows) -> their log-likelihoods, and the gradient in the outputs.
Score = Callable[[Floats, Ints], tuple[Floats, Floats]]

_FEWEST_ROWS = 40
_RARE_LEVEL = 10
_CHUNK = 100_000


class NetworkOptions(Options):
    """The size and the training of the network of `regress`, and of the models built on it.

    Args:
        hidden: the width of each hidden layer.
        epochs: the most passes over the rows.
        patience: the epochs without a held-out gain that end the training.
        learning_rate: Adam's step size.
        held_out: the share of the rows that decides when to stop, at most 0.5.

    Example:
        >>> NetworkOptions(hidden=(32, 16), epochs=100)
    """

    hidden: tuple[PositiveInt, ...] = Field((16, 8), min_length=1)
    epochs: PositiveInt = 40
    patience: PositiveInt = 3
    learning_rate: float = Field(0.03, gt=0)
    held_out: float = Field(0.2, gt=0, le=0.5)


@dataclass(frozen=True, eq=False)
class Network:
    """Without a `module` no feature helped on held-out rows, and the outputs are `start`."""

    start: Floats
    encoder: Encoder
    log_scales: dict[str, float]
    module: Any = None
    epochs: int = 0
    diverged: bool = False

    def __call__(self, features: pd.DataFrame) -> tuple[Floats, Floats]:
        """The outputs (rows, outputs) and the last hidden layer (rows, units)."""
        if self.module is None:
            return np.tile(self.start, (len(features), 1)), np.zeros((len(features), 0))
        import torch

        from reserving_lib.learning.training import seeded

        codes, numbers = _inputs(self.encoder, _tamed(features, self.log_scales))
        with seeded(0), torch.no_grad():
            chunks = zip(codes.split(_CHUNK), numbers.split(_CHUNK), strict=True)
            hidden = torch.cat([self.module.hidden(*chunk) for chunk in chunks])
            return self.start + self.module.output(hidden).numpy(), hidden.double().numpy()

    def state(self) -> dict[str, Any]:
        weights = {} if self.module is None else self.module.state_dict()
        return {
            "start": self.start,
            "encoder": self.encoder.state(),
            "log_scales": self.log_scales,
            "weights": {name: value.numpy() for name, value in weights.items()},
        }


def fit_network(
    features: pd.DataFrame,
    weight: Floats,
    start: Floats,
    score: Score,
    options: NetworkOptions,
    seed: int,
) -> Network:
    """Maximise Σ weight · score from outputs equal to `start`, stopping on held-out rows."""
    log_scales = _log_scales(features)
    features = _tamed(features, log_scales)
    encoder = Encoder.fit(features, weight / weight[weight > 0].min(), min_count=_RARE_LEVEL)
    plain = Network(start, encoder, log_scales)
    if (
        len(features) < _FEWEST_ROWS
        or not len(start)
        or not (encoder.categories or encoder.numbers)
    ):
        return plain
    import torch

    from reserving_lib.distributions._perceptron import Perceptron
    from reserving_lib.learning.training import seeded, train

    codes, numbers = _inputs(encoder, features)
    order = np.random.default_rng(seed).permutation(len(features))
    held, kept = np.split(order, [max(int(options.held_out * len(order)), 1)])
    share = weight / weight.mean()

    def assess(rows: Ints) -> tuple[torch.Tensor, float, Floats]:
        outputs = module(codes[rows], numbers[rows])
        logs, gradient = score(start + outputs.detach().numpy(), rows)
        scale = -share[rows] / len(rows)
        return outputs, float(scale @ np.where(scale < 0, logs, 0.0)), scale[:, None] * gradient

    def loss(batch: Any) -> torch.Tensor:
        """A tensor with the value and the gradient that `score` gave."""
        outputs, value, gradient = assess(
            kept[batch if isinstance(batch, slice) else batch.numpy()]
        )
        return ((outputs - outputs.detach()) * torch.from_numpy(gradient).float()).sum() + value

    with seeded(seed):
        levels = [len(category.levels) + 1 for category in encoder.categories]
        module = Perceptron(levels, numbers.shape[1], options.hidden, len(start))
        training = train(
            module,
            loss,
            options.epochs,
            options.learning_rate,
            lambda: assess(held)[1],
            options.patience,
            len(kept),
            int(np.clip(len(kept) // 20, 64, 4096)),
        )
    useful = module if training.epochs else None
    return Network(start, encoder, log_scales, useful, training.epochs, training.diverged)


def _log_scales(features: pd.DataFrame) -> dict[str, float]:
    """For each very skewed number, such as an amount, the size above which it counts in logs."""
    scales = {}
    for name, column in features.items():
        if column.dtype.kind in "iuf" and column.nunique() > 2 and column.skew() > 2:
            scales[name] = float(column[column != 0].abs().quantile(0.05))
    return scales


def _tamed(features: pd.DataFrame, log_scales: dict[str, float]) -> pd.DataFrame:
    tamed = features.copy(deep=False)
    for name in log_scales.keys() & set(features):
        tamed[name] = np.arcsinh(features[name] / log_scales[name])
    return tamed


def _inputs(encoder: Encoder, features: pd.DataFrame) -> tuple[Any, Any]:
    import torch

    return torch.tensor(encoder.codes(features)), torch.tensor(encoder.scaled(features)).float()
