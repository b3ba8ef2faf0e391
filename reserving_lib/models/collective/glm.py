"""The collective reserving model (Wahl, Lindholm and Verrall 2019) and its generalisation."""

from typing import ClassVar

from pydantic import model_validator

from reserving_lib.models.collective.cells import Cells
from reserving_lib.models.collective.design import Calendar, Design
from reserving_lib.models.collective.model import Collective


class CollectiveGLM(Collective):
    """Payments per claim by accident period, reporting delay and payment delay, as a GLM.

    The claims of accident period i that are reported j periods later each pay ψ_ijk in the k-th
    period after that (Lindholm, Verrall, Wahl and Zakrisson 2020). It gives RBNS and pure IBNR
    apart, and needs claims with dated payments.

    Args:
        generalised: log ψ = α_i + β_j + γ_k. False leaves γ_k alone, which ignores inflation.
        calendar: "trend" continues a constant inflation, "report" gives each reporting period an
            effect, and "none" has neither.

    Example:
        >>> CollectiveGLM().fit(snapshot).forecast(200).uncertainty()
    """

    name: ClassVar[str] = "collective_glm"
    quick: ClassVar[bool] = True

    generalised: bool = True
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
