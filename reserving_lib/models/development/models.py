"""The claim-by-claim models, and the aggregate one that they are tested against."""

from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from reserving_lib.domain.errors import Skip
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit
from reserving_lib.models.development.options import (
    AggregateOptions,
    DevelopmentOptions,
    OccurrenceOptions,
)
from reserving_lib.models.parts.tuning import Tunable, choose_options

if TYPE_CHECKING:
    from reserving_lib.models.development.fitted import DevelopmentFit
    from reserving_lib.models.development.learners import GLM, Boosted


class Development(DevelopmentOptions):
    def _fit(self, snapshot: Snapshot, seed: int) -> Fit[Any]:
        return self._fit_layers(snapshot, seed)

    def _fit_layers(self, snapshot: Snapshot, seed: int) -> "DevelopmentFit":
        from reserving_lib.models.development.fitted import DevelopmentFit

        return DevelopmentFit(self, snapshot, seed)


class _Boostable(Development, Tunable):
    """The options of the trees on top of each layer's GLM.

    Args:
        max_depth: of a tree; None chooses it by cross-validation.
        learning_rate: the factor on each tree.
        max_rounds: the most trees in a layer.
        min_child_weight: a leaf's least information, in units of the dispersion.
        reg_lambda: the L2 penalty on the leaves.
    """

    search: ClassVar[dict[str, tuple[float, float]]] = {
        "max_depth": (1, 6),
        "learning_rate": (0.03, 0.5),
        "min_child_weight": (2.0, 500.0),
        "reg_lambda": (1.0, 500.0),
    }

    max_depth: int | None = Field(default=None, ge=1)
    learning_rate: float = Field(default=0.1, gt=0, le=1)
    max_rounds: int = Field(default=100, ge=1)
    min_child_weight: float = Field(default=20.0, ge=0)
    reg_lambda: float = Field(default=20.0, ge=0)

    def _fit(self, snapshot: Snapshot, seed: int) -> Fit[Any]:
        @cache
        def glms() -> "DevelopmentFit":
            """Every trial starts from the same GLMs, so its own trees are kept trifling."""
            return self.with_values({"max_depth": 1, "max_rounds": 1})._fit_layers(snapshot, seed)

        def loss(model: _Boostable) -> float:
            return glms().loss_with(model.searched | {"max_rounds": model.max_rounds})

        chosen, trials, notes = choose_options(self, loss, snapshot.evaluation_date, seed)
        glms.cache_clear()
        fit = chosen._fit_layers(snapshot, seed)
        fit.tuning = trials, notes
        return fit

    def _boosted(self) -> "Boosted":
        from reserving_lib.models.development.learners import Boosted

        start = Development.build_learner(self)
        return Boosted(start=start, max_rounds=self.max_rounds, **self.searched)


class HierarchicalGLM(Development):
    """A reserve for each reported claim, from GLMs of closing, payment and size.

    It learns what happens to a claim in a period, given its features and history, and simulates
    each to settlement (Crevecoeur 2020, chapter 3). It needs claims with dated payments, and gives
    `rbns_paid` and the tables `claim_reserves` and `workload`. The claims of a count model are
    simulated in the same way, which gives the pure IBNR and so the whole reserve.

    Example:
        >>> HierarchicalGLM(paths=10).fit(snapshot).forecast(100).table("claim_reserves")
    """

    name: ClassVar[str] = "hierarchical_glm"


class HierarchicalGBM(_Boostable):
    """A reserve for each reported claim, from boosted trees of closing, payment and size.

    `HierarchicalGLM` with boosted trees on top of each layer's GLM (Crevecoeur 2020, chapter 3).
    Choose it for many claims whose features interact. It gives the same measures and tables.

    Example:
        >>> model = HierarchicalGBM(max_depth=2, max_rounds=50)  # then model.fit(snapshot)
    """

    name: ClassVar[str] = "hierarchical_gbm"

    def build_learner(self) -> "Boosted":
        return self._boosted()


class HierarchicalAggregate(AggregateOptions):
    """The reserve from two triangles: the number of payments, and their size.

    Two over-dispersed Poisson regressions by reporting period and development since (Crevecoeur
    2020, section 3.3.2). It needs claims with dated payments. The fit's `individual_test()` tells
    whether single claims say more than these triangles do. The claims of a count model cost what
    those of the latest reporting period do.

    Example:
        >>> HierarchicalAggregate().fit(snapshot).forecast(200).total("rbns_paid")
    """

    name: ClassVar[str] = "hierarchical_aggregate"

    def _fit(self, snapshot: Snapshot, seed: int) -> Fit[Any]:
        from reserving_lib.models.development.aggregate import AggregateFit

        return AggregateFit(self, snapshot, seed)


class OccurrenceDevelopment(_Boostable, OccurrenceOptions):
    """Reported and unreported claims simulated one by one, with their case reserves.

    The layers of `HierarchicalGLM`, with new claims from a count model (Crevecoeur 2020, chapter
    4). It gives the whole reserve, as RBNS and pure IBNR, and the workload of all claims. The fit
    also prices layers: see its `pure_premium` and `excess_of_loss_reserve`.

    Args:
        learner: "glm", or "boosted" for trees on top of each layer's GLM.

    Example:
        >>> model = OccurrenceDevelopment(counts="chain_ladder", paths=10)
        >>> model.fit(snapshot).forecast(100).ultimates()[["rbns", "ibnr"]]
    """

    name: ClassVar[str] = "occurrence_development"
    quick: ClassVar[bool] = True

    learner: Literal["glm", "boosted"] = "glm"

    @model_validator(mode="after")
    def _has_trees_to_tune(self) -> Self:
        if self.learner == "glm" and (self.tune or self.tuned):
            raise ValueError(
                'only trees are tuned: set learner = "boosted", or remove tune and tuned'
            )
        return self

    def build_learner(self) -> "GLM | Boosted":
        return self._boosted() if self.learner == "boosted" else super().build_learner()

    def _fit_layers(self, snapshot: Snapshot, seed: int) -> "DevelopmentFit":
        from reserving_lib.models.development.history import above_priority
        from reserving_lib.models.development.unreported import OccurrenceDevelopmentFit

        if self.priority and not (self.case_reserves and snapshot.has_case_reserves):
            raise Skip("a reporting priority needs case reserves")
        large = above_priority(snapshot, self.priority) if self.priority else snapshot
        return OccurrenceDevelopmentFit(self, large, seed, self.priority)
