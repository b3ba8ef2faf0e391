"""The risk score as a Cox model."""

from typing import ClassVar

from pydantic import Field

from reserving_lib.domain.settings import Names
from reserving_lib.models.hazard.base import HazardModel
from reserving_lib.models.hazard.linear import LinearScore
from reserving_lib.models.hazard.problem import Learned, Problem
from reserving_lib.models.hazard.risk_sets import RiskSets


class HazardCox(HazardModel):
    """Unreported claims from a reverse-time Cox model with splines, season and weekday.

    Read backwards from the longest delay, reports are survival data, whose hazard gives development
    factors by feature and accident date (Hiabu, Hofman and Pittarello 2023). Choose it where the
    mix or the speed of reporting changes. It needs claims, and forecasts `ibnr_count`.

    Args:
        linear: numeric features, or "accident_date", that enter without a spline.
        interactions: pairs of features, "segment", "accident_date", "season" or "weekday". None
            pairs each category with the accident date.
        shrink: False leaves levels and slopes unpenalised.
        spline_degrees: each spline's degrees of freedom; None lets the data choose.

    Example:
        >>> fit = HazardCox(features=["claim_type"]).fit(snapshot)
        >>> fit.coefficients(), fit.forecast(200).total("ibnr_count")
    """

    name: ClassVar[str] = "hazard_cox"
    quick: ClassVar[bool] = True
    search: ClassVar[dict[str, tuple[float, float]]] = {"spline_degrees": (1.1, 10.0)}

    linear: Names = ()
    interactions: tuple[tuple[str, str], ...] | None = None
    shrink: bool = True
    spline_degrees: float | None = Field(None, gt=1, le=12)

    def linear_score(self, problem: Problem, sets: RiskSets) -> LinearScore:
        return problem.cox(sets, self.linear, self.interactions, self.shrink, self.spline_degrees)

    def learn(self, problem: Problem, sets: RiskSets, seed: int) -> Learned:
        score = self.linear_score(problem, sets)
        solution = score.solution
        warning = f"The Cox fit did not converge in {solution.iterations} iterations."
        return Learned(
            score,
            {"coefficients": score.coefficients(), "covariance": solution.covariance},
            {"degrees_of_freedom": solution.degrees.sum(), "converged": float(solution.converged)},
            () if solution.converged else (warning,),
        )
