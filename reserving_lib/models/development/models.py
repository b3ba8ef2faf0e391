"""The claim-by-claim models, and the aggregate one that they are tested against."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field

from reserving_lib.domain.errors import Skip
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit
from reserving_lib.models.development.options import (
    AggregateOptions,
    DevelopmentOptions,
    OccurrenceOptions,
)

if TYPE_CHECKING:
    from reserving_lib.models.development.learners import GLM, Boosted


class Development(DevelopmentOptions):
    def _fit(self, snapshot: Snapshot, seed: int) -> Fit[Any]:
        from reserving_lib.models.development.fitted import DevelopmentFit

        return DevelopmentFit(self, snapshot, seed)


class _Boostable(Development):
    max_depth: int | None = Field(default=None, ge=1)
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


class HierarchicalAggregate(AggregateOptions):
    """The RBNS from two triangles: the number of payments, and their size."""

    name: ClassVar[str] = "hierarchical_aggregate"

    def _fit(self, snapshot: Snapshot, seed: int) -> Fit[Any]:
        from reserving_lib.models.development.aggregate import AggregateFit

        return AggregateFit(self, snapshot, seed)


class OccurrenceDevelopment(_Boostable, OccurrenceOptions):
    """Reported and unreported claims simulated one by one, with their case reserves."""

    name: ClassVar[str] = "occurrence_development"
    quick: ClassVar[bool] = True

    learner: Literal["glm", "boosted"] = "glm"

    def build_learner(self) -> "GLM | Boosted":
        return self._boosted() if self.learner == "boosted" else super().build_learner()

    def _fit(self, snapshot: Snapshot, seed: int) -> Fit[Any]:
        from reserving_lib.models.development.history import above_priority
        from reserving_lib.models.development.unreported import OccurrenceDevelopmentFit

        if self.priority and not (self.case_reserves and snapshot.has_case_reserves):
            raise Skip("a reporting priority needs case reserves")
        large = above_priority(snapshot, self.priority) if self.priority else snapshot
        return OccurrenceDevelopmentFit(self, large, seed, self.priority)
