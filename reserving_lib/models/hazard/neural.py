"""The risk score as a neural network."""

from typing import ClassVar

from pydantic import Field

from reserving_lib.models.hazard.base import HazardModel
from reserving_lib.models.hazard.problem import Learned, Problem
from reserving_lib.models.hazard.risk_sets import RiskSets


class HazardNN(HazardModel):
    """Unreported claims from a reverse-time hazard with a neural network.

    The model of `HazardCox` with a small network for the risk score (Hiabu, Hofman and Pittarello
    2023). Choose it where interactions are smooth. It stops early on held-out claims, and is then
    refitted on all.

    Args:
        layers: the number of hidden layers.
        width: the units in each.
        learning_rate: the optimiser's step size.
        penalty: the elastic net's strength. It is multiplied by √claims, as the noise in the
            log-likelihood's gradient is.
        l1_share: the lasso's share of that penalty.
        max_epochs: the most passes over the claims.
        patience: the epochs without a held-out gain that end the training.
        held_out: the share of the claims that decides when to stop.

    Example:
        >>> HazardNN(width=8, max_epochs=20).fit(snapshot).forecast(200).total("ibnr_count")
    """

    name: ClassVar[str] = "hazard_nn"
    search: ClassVar[dict[str, tuple[float, float]]] = {
        "layers": (1, 3),
        "width": (4, 32),
        "learning_rate": (0.003, 0.1),
        "penalty": (0.01, 2.0),
        "l1_share": (0.01, 1.0),
    }

    layers: int = Field(1, ge=1, le=10)
    width: int = Field(16, ge=1, le=1024)
    learning_rate: float = Field(0.01, gt=0, le=1)
    penalty: float = Field(0.4, ge=0)
    l1_share: float = Field(0.9, ge=0, le=1)
    max_epochs: int = Field(1000, ge=1)
    patience: int = Field(100, ge=1)
    held_out: float = Field(0.2, gt=0, lt=1)

    def learn(self, problem: Problem, sets: RiskSets, seed: int) -> Learned:
        from reserving_lib.models.hazard.network import NetworkOptions, learn_network

        options = NetworkOptions(**self.model_dump(include=set(NetworkOptions._fields)))
        return learn_network(options, problem, sets, seed)
