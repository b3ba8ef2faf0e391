"""The options of the three claim-by-claim models."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field, PositiveFloat, model_validator

from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import Names
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit, Model
from reserving_lib.models.parts.count_source import UsesCounts

if TYPE_CHECKING:
    from reserving_lib.models.development.design import Design
    from reserving_lib.models.development.layers import Layer
    from reserving_lib.models.development.learners import GLM, Boosted


class Development(Model):
    """What the claim-by-claim models share. Override `layers` to change how claims develop."""

    needs: ClassVar[tuple[str, ...]] = ("payments",)

    features: Names | None = None  # of the claims; by default all
    case_reserves: bool = True
    amounts: Literal["empirical", "gamma", "power_normal"] = "empirical"
    binned: bool = False
    select: bool = False
    shift: float = Field(default=0.5, ge=0, le=1)  # the power of eq. 3.2's weights
    half_life_years: PositiveFloat | None = 4.0
    balance: bool = True
    safeguards: bool = True  # false takes case reserves as they stand, and the layers at their word
    inflation: Literal["fitted"] | float | dict[int, PositiveFloat] = "fitted"
    price_risk: float = Field(default=0.03, ge=0, le=1)
    paths: int | None = Field(default=None, ge=2)
    max_records: int = Field(default=40_000, ge=1000)

    @model_validator(mode="after")
    def _inflation_is_usable(self) -> "Development":
        if isinstance(self.inflation, dict) and len(self.inflation) < 2:
            raise ValueError("an inflation index needs the levels of at least two years")
        if isinstance(self.inflation, float) and not -0.5 <= self.inflation <= 1:
            raise ValueError("inflation is a yearly rate from -0.5 to 1, such as 0.03")
        return self

    def feature_names(self, snapshot: Snapshot) -> list[str]:
        known = list(snapshot.features.columns)
        for name in self.features or ():
            if name not in known:
                raise InputError(f"{name!r} is not among the claims' features. {hint(name, known)}")
        return known if self.features is None else list(self.features)

    def build_learner(self) -> "GLM | Boosted":
        from reserving_lib.models.development.learners import GLM

        return GLM(binned=self.binned, select=self.select, factors=("season",), walks=("calendar",))

    def layers(self, design: "Design") -> "list[Layer]":
        return design.update_layers()

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if not snapshot.periods.is_end(snapshot.evaluation_date):
            return f"it needs an evaluation date at the end of a {snapshot.periods.grain}"
        return super().unmet_need(snapshot)

    def _fit(self, snapshot: Snapshot, seed: int) -> Fit[Any]:
        from reserving_lib.models.development.fitted import DevelopmentFit

        return DevelopmentFit(self, snapshot, seed)


class _Boostable(Development):
    max_depth: int = Field(default=3, ge=1)
    learning_rate: float = Field(default=0.1, gt=0, le=1)
    max_rounds: int = Field(default=100, ge=1)

    def _boosted(self) -> "Boosted":
        from reserving_lib.models.development.learners import Boosted

        options = self.model_dump(include={"max_depth", "learning_rate", "max_rounds"})
        return Boosted(start=Development.build_learner(self), **options)


class HierarchicalGLM(Development):
    """A reserve for each reported claim, from GLMs of closing, payment and size."""

    name: ClassVar[str] = "hierarchical_glm"


class HierarchicalGBM(_Boostable):
    """A reserve for each reported claim, from boosted trees of closing, payment and size."""

    name: ClassVar[str] = "hierarchical_gbm"

    def build_learner(self) -> "Boosted":
        return self._boosted()


class OccurrenceDevelopment(_Boostable, UsesCounts):
    """Reported and unreported claims simulated one by one, with their case reserves."""

    name: ClassVar[str] = "occurrence_development"
    quick: ClassVar[bool] = True

    counts: str = "occurrence_em"
    learner: Literal["glm", "boosted"] = "glm"
    priority: float = Field(default=0.0, ge=0)

    def build_learner(self) -> "GLM | Boosted":
        return self._boosted() if self.learner == "boosted" else super().build_learner()

    def _fit(self, snapshot: Snapshot, seed: int) -> Fit[Any]:
        from reserving_lib.models.development.history import above_priority
        from reserving_lib.models.development.unreported import OccurrenceDevelopmentFit

        if self.priority and not (self.case_reserves and snapshot.has_case_reserves):
            raise Skip("a reporting priority needs case reserves")
        large = above_priority(snapshot, self.priority) if self.priority else snapshot
        return OccurrenceDevelopmentFit(self, large, seed, self.priority)
