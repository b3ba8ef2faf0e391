"""The collective model with a neural network on top of the generalised CRM."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from reserving_lib.domain.arrays import Floats
from reserving_lib.models.collective.cells import Cells
from reserving_lib.models.collective.model import Collective
from reserving_lib.models.collective.rates import Learner, Residuals


class CollectiveNN(Collective):
    """The collective model with a neural network that starts exactly at the GLM.

    The network adds to the log rates of `CollectiveGLM` (Lindholm, Verrall, Wahl and Zakrisson
    2020). Choose it for a large book whose speed of payment is changing, if you expect that to go
    on: trees let the latest pattern fade, and a network extends it.

    Args:
        calendar: the network also sees the reporting period.
        splits: the random halvings of the claims for early stopping.
        members: the networks averaged in the estimate.
        hidden: the width of each tanh layer. The paper has (20, 15, 10).
        dropout: the share of the units dropped in training. The paper has 0.1.
        learning_rate: the optimiser's step size.
        max_epochs: the most passes over the cells.

    Example:
        >>> model = CollectiveNN(members=1, max_epochs=10, refits=2)
        >>> model.fit(snapshot).forecast(100).total("total_paid")
    """

    name: ClassVar[str] = "collective_nn"
    steps_are: ClassVar[str] = "epochs"
    from_constant: ClassVar[bool] = False
    stops_on_diagonals: ClassVar[bool] = False

    formulation: Literal[2, 3] = 2
    refits: int = Field(default=50, ge=2)
    calendar: bool = False
    splits: int = Field(default=2, ge=1)
    members: int = Field(default=5, ge=1)
    hidden: tuple[Annotated[int, Field(ge=1)], ...] = Field(default=(20,), min_length=1)
    dropout: float = Field(default=0.0, ge=0, lt=1)
    learning_rate: float = Field(default=0.02, gt=0, le=1)
    max_epochs: int = Field(default=1000, ge=0)

    def learner(self) -> Learner:
        return self

    def stopping_point(self, cells: Cells, train: Residuals, held_out: Residuals, seed: int) -> int:
        return self._train(cells, train, self.max_epochs, seed, held_out)[1]

    def learn(self, cells: Cells, data: Residuals, steps: int, seed: int) -> tuple[Floats, Any]:
        networks, _ = self._train(cells, data, steps, seed)
        return networks.terms(), networks.state

    def _train(
        self,
        cells: Cells,
        data: Residuals,
        steps: int,
        seed: int,
        held_out: Residuals | None = None,
    ) -> tuple[Any, int]:
        from reserving_lib.models.collective._network import NetworkOptions, train_copies

        options = NetworkOptions(self.calendar, self.hidden, self.dropout, self.learning_rate)
        return train_copies(options, cells, data, steps, seed, held_out)
