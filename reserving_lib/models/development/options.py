"""The options that the claim-by-claim models share."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field, PositiveFloat, model_validator

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import Names
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import ON_WHOLE_PERIODS, Traits, on_either_basis
from reserving_lib.models.base import Model
from reserving_lib.models.parts.count_source import UsesCounts

if TYPE_CHECKING:
    from reserving_lib.models.development.design import Design
    from reserving_lib.models.development.layers import Layer
    from reserving_lib.models.development.learners import GLM, Boosted


class DevelopmentOptions(Model):
    """Override `layers` to change how claims develop."""

    needs: ClassVar[tuple[str, ...]] = ("payments",)
    traits: ClassVar[Traits] = Traits(
        "by_claim",
        {"paid": {"case_adequacy": 0.3, "settlement_speed": 0.4}},
        ON_WHOLE_PERIODS,
        shares_fit=True,
    )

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
    def _inflation_is_usable(self) -> "DevelopmentOptions":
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
        return _inside_a_period(snapshot) or super().unmet_need(snapshot)


class OccurrenceOptions(DevelopmentOptions, UsesCounts):
    counts: str = "occurrence_em"
    priority: float = Field(default=0.0, ge=0)


class AggregateOptions(Model):
    needs: ClassVar[tuple[str, ...]] = ("payments",)
    traits: ClassVar[Traits] = Traits("collective", on_either_basis())

    smooth: bool = True  # false gives every period a free effect, as in the thesis

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        return _inside_a_period(snapshot) or super().unmet_need(snapshot)


def _inside_a_period(snapshot: Snapshot) -> str | None:
    if snapshot.periods.is_end(snapshot.evaluation_date):
        return None
    return f"it needs an evaluation date at the end of a {snapshot.periods.grain}"
