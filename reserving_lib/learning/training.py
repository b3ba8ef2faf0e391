"""The torch training loop. Importing this module imports torch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import torch


@dataclass(frozen=True)
class Training:
    epochs: int  # of the weights that were kept
    held_out_losses: tuple[float, ...]  # after 0, 1, 2, ... epochs
    stopped_early: bool
    diverged: bool  # the loss stopped being finite; the best or last finite weights were kept


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Build and train inside this: one thread and a private random state repeat exactly."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def train(
    network: torch.nn.Module,
    loss: Callable[[torch.Tensor | slice], torch.Tensor],
    epochs: int,
    learning_rate: float,
    held_out: Callable[[], float] | None = None,
    patience: int = 20,
    rows: int = 0,
    batch_size: int | None = None,
    least_gain: float = 0.0,
) -> Training:
    """Adam on `loss(rows of the batch)`, which gets `slice(None)` without a `batch_size`.

    With `held_out` the network ends on the weights that were best there, maybe its first ones.
    An epoch counts as better only if it gains more than `least_gain`.
    """
    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
    optimiser = torch.optim.Adam(parameters, lr=learning_rate, fused=True)

    def weights() -> dict[str, torch.Tensor]:
        return {name: value.detach().clone() for name, value in network.state_dict().items()}

    def assess(measure: Callable[[], float]) -> float:
        network.eval()
        with torch.no_grad():
            return float(measure())

    def run_epoch() -> bool:
        network.train()
        whole = batch_size is None or batch_size >= rows
        for batch in [slice(None)] if whole else torch.randperm(rows).split(batch_size):
            optimiser.zero_grad()
            value = loss(batch)
            if not torch.isfinite(value):
                return False
            value.backward()
            optimiser.step()
        return all(bool(torch.isfinite(parameter).all()) for parameter in parameters)

    losses = [assess(held_out)] if held_out else []
    best, kept, stopped_early, diverged = 0, weights(), False, False
    for epoch in range(1, epochs + 1):
        if diverged := not run_epoch():
            break
        if held_out:
            losses.append(assess(held_out))
        if not held_out or losses[-1] < losses[best] - least_gain:
            best, kept = epoch, weights()
        elif stopped_early := epoch - best >= patience:
            break
    network.load_state_dict(kept)
    network.eval()
    return Training(best, tuple(losses), stopped_early, diverged)


class Storable(torch.nn.Module):
    """A network that is stored as the `arguments` of its constructor, and its weights."""

    arguments: tuple[Any, ...]

    def stored(self) -> tuple[Any, ...]:
        return self.arguments, {name: value.numpy() for name, value in self.state_dict().items()}

    @classmethod
    def restored(cls, arguments: tuple[Any, ...], weights: dict[str, Any]) -> Self:
        with seeded(0):
            module = cls(*arguments)
        module.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
        return module.eval()
