"""The collective reserving model (Wahl, Lindholm and Verrall 2019) and its generalisation."""

from typing import ClassVar

from pydantic import model_validator

from reserving_lib.models.collective.cells import Cells
from reserving_lib.models.collective.design import Calendar, Design
from reserving_lib.models.collective.model import Collective


class CollectiveGLM(Collective):
    """Payments per claim by accident period, reporting delay and payment delay, as a GLM."""

    name: ClassVar[str] = "collective_glm"
    quick: ClassVar[bool] = True

    generalised: bool = True  # log ψ = α_i + β_j + γ_k; else the CRM's γ_k alone
    calendar: Calendar = "none"

    @model_validator(mode="after")
    def _cells_can_differ(self) -> "CollectiveGLM":
        if self.formulation == 3 and not self.generalised:
            raise ValueError("formulation 3 has no counts to tell cells apart: keep generalised")
        return self

    def payment_design(self, cells: Cells, smooth: bool) -> Design:
        # Model 1's triangle cannot tell a late report from a late payment, so it has no β_j.
        generalised = (0, 2) if self.formulation == 1 else (0, 1, 2)
        effects = generalised if self.generalised else (2,)
        return Design.of(cells, smooth, effects, self.calendar, self.formulation != 3)
