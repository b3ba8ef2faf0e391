"""The settings that can differ by segment and hold from a date on."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from reserving_lib.domain.accounts import Curves
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.inflation import Indexation, Inflation, Rate
from reserving_lib.domain.options import Options

Positive = Annotated[float, Field(gt=0)]
Curve = Literal["exponential", "inverse_power"]
Average = Literal["volume", "simple", "geometric"]
DiscountRate = Annotated[float, Field(gt=-1, le=1)]
Off = Literal["none"]  # switches off what the book has
Label = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int) else v)]


class TailCurve(Options):
    """A curve through the factors into developments `first` to `last`, and nothing else."""

    curve: Curve = "exponential"
    first: int | None = Field(None, ge=1)
    last: int | None = Field(None, ge=1)


Tail = Annotated[float, Field(gt=0)] | Literal["fitted"] | Curve | TailCurve


class Judgement(Options):
    """Applied to every model's future payments, at evaluation dates from `since` on."""

    scale: float = Field(1.0, gt=0)
    future_inflation: float = Field(0.0, gt=-1, le=10)  # a year, on top of what the data carry
    since: date | None = None
    reason: str = ""

    def factors(self, years: Floats) -> Floats:
        """On payments that fall so many years after the evaluation date."""
        return self.scale * (1 + self.future_inflation) ** years


class Report(Options):
    discount_rate: float = Field(0.0, gt=-1, le=1)
    discount_curve: dict[float, DiscountRate] = Field(default_factory=dict)
    discount_curves: Annotated[Curves | None, BeforeValidator(Curves.of)] = None
    risk_percentile: float = Field(0.75, gt=0, lt=1)


class LeftOut(Options):
    accident_period: date  # any day in it
    development: int = Field(ge=1)  # the ratio from development − 1 to development
    since: date | None = None


class TypedFactor(Options):
    development: int = Field(ge=1)
    factor: Positive
    age: int | None = Field(None, ge=1)  # in months: it holds only where its step begins there
    since: date | None = None


class Picks(Options):
    """The choices among one triangle's link ratios, which every method on it follows."""

    average: Average | None = None
    diagonals: Annotated[int, Field(ge=1)] | Literal["all"] | None = None
    drop_high: int | None = Field(None, ge=0)
    drop_low: int | None = Field(None, ge=0)
    exclude: tuple[LeftOut, ...] | None = None
    factors: tuple[TypedFactor, ...] | None = None
    since: date | None = None

    @property
    def last_diagonals(self) -> int | None:
        """None for all of them, which only needs saying to undo an earlier entry."""
        return None if self.diagonals == "all" else self.diagonals


class StandingChoice(Options):
    """The method for the `youngest` so many accident years, or for all that are left."""

    youngest: int | None = Field(None, ge=1)
    model: str | None = None
    weights: dict[str, Annotated[float, Field(ge=0)]] | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.model is None) == (self.weights is None):
            raise ValueError("give either model or weights")
        if not sum(self.shares.values()) > 0:
            raise ValueError("weights must not all be zero")
        return self

    @property
    def shares(self) -> dict[str, float]:
        return {self.model: 1.0} if self.model else self.weights or {}


class Assumptions(Options):
    """One entry of `[basis]` or `[segments.NAME]`. What it leaves out stays as it was."""

    since: date | None = None
    reason: str = ""
    tail: Tail | Off | None = None
    count_tail: Tail | Off | None = None
    large_claims: Positive | Off | None = None
    large_claims_index: Indexation | Off | None = None
    events: tuple[Label, ...] | None = None  # taken out of the triangles
    window_years: Annotated[int, Field(ge=1, le=100)] | Off | None = None
    judgement: Judgement | None = None
    discount_rate: DiscountRate | None = None
    discount_curve: dict[float, DiscountRate] | None = None
    inflation: Inflation | Off | None = None
    rate_changes: dict[date, Rate] | None = None
    policy_months: int | None = Field(None, ge=1, le=120)
    loss_trend: DiscountRate | None = None
    picks: dict[Literal["paid", "incurred", "reported_count"], Picks] | None = None
    methods: tuple[StandingChoice, ...] | None = None
    models: dict[str, dict[str, Any]] | None = None

    @model_validator(mode="after")
    def _is_of_one_mind(self) -> Self:
        if self.discount_rate is not None and self.discount_curve:
            raise ValueError("give either discount_rate or discount_curve, not both")
        if self.methods and not self.reason.strip():
            raise ValueError("methods need a reason, which the report prints")
        reach = [each.youngest or 10**6 for each in self.methods or ()]
        if reach != sorted(set(reach)):
            raise ValueError(
                "list methods from the youngest years on: each `youngest` above the one before, "
                "and an entry without one last"
            )
        return self


# One table, or several with their dates.
Entries = Annotated[
    tuple[Assumptions, ...],
    BeforeValidator(lambda v: (v,) if isinstance(v, dict | Assumptions) else v),
]
