"""The options that the claim-by-claim models share."""

from dataclasses import dataclass, field
from itertools import compress
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field, PositiveFloat, model_validator

from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import Names
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import ON_WHOLE_PERIODS, Traits, on_either_basis
from reserving_lib.models.parts.count_source import UsesCounts

if TYPE_CHECKING:
    from reserving_lib.models.development.design import Design
    from reserving_lib.models.development.layers import Layer
    from reserving_lib.models.development.learners import GLM, Boosted


@dataclass(frozen=True, eq=False)
class Unreported:
    """The claims to come, and what a forecast must say of them."""

    counts: Flows | None
    warnings: tuple[str, ...] = ()
    skipped: dict[str, dict[str, str]] = field(default_factory=dict)


class ReportedClaims(UsesCounts):
    """A model that learns from the reported claims, and prices the others from a count model.

    Args:
        counts: the name of the model that counts the unreported claims. With None, or where that
            model is skipped, it gives the RBNS alone.
    """

    needs: ClassVar[tuple[str, ...]] = ("payments",)
    needs_counts: ClassVar[bool] = False  # it is skipped without them

    counts: str | None = "occurrence_em"

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if not snapshot.periods.is_end(snapshot.evaluation_date):
            return f"it needs an evaluation date at the end of a {snapshot.periods.grain}"
        return super().unmet_need(snapshot)

    def unreported(self, snapshot: Snapshot, seed: int, draws: int) -> Unreported:
        if self.counts is None:
            return Unreported(None)
        try:
            counts = self.named_counts(snapshot, seed, draws)
        except Skip as skip:
            return self.without_counts(str(skip))
        young = (snapshot.edges == 0) & ~counts.expected.any(axis=(1, 2))
        if not (names := list(compress(snapshot.segments, young))):
            return Unreported(counts)
        warning = (
            f"No late report is seen yet in {', '.join(names)}, so its payments hold nothing for "
            "unreported claims."
        )
        skipped = {"ibnr_count": dict.fromkeys(names, "no late report is seen yet")}
        return Unreported(counts, (warning,), skipped)

    def without_counts(self, reason: str) -> Unreported:
        if self.needs_counts:
            raise Skip(reason)
        return Unreported(None, (f"It gives the RBNS alone, since {reason}.",))


class DevelopmentOptions(ReportedClaims):
    """Override `layers` to change how claims develop.

    Args:
        features: the claims' features to use; None takes all.
        case_reserves: False ignores them.
        amounts: their distribution: "empirical" resamples the data around the fitted mean; or the
            thesis's "gamma" or "power_normal".
        binned: effects in steps, in place of broken lines.
        select: choose features forward, by 5-fold cross-validation.
        shift: the power of the covariate-shift weights (eq. 3.2): 0 is none, and 1 the thesis's.
        half_life_years: the age at which a record counts half; None weighs all alike.
        balance: makes each layer's fitted total equal the observed one.
        safeguards: False restates no case reserve, does not lean on them in a thin book, and treats
            no large claim apart.
        inflation: "fitted", a yearly rate such as 0.03, or an index by year such as {2020: 100,
            2024: 118}.
        price_risk: the yearly standard deviation of a random walk in future prices.
        paths: the simulated futures of each claim. None takes 24 to 1,000, by the book's size.
        max_records: the claim periods beyond which a weighted sample is fitted.
    """

    traits: ClassVar[Traits] = Traits(
        "by_claim",
        {"paid": {"case_adequacy": 0.3, "settlement_speed": 0.4}},
        ON_WHOLE_PERIODS,
        shares_fit=True,
    )

    features: Names | None = None
    case_reserves: bool = True
    amounts: Literal["empirical", "gamma", "power_normal"] = "empirical"
    binned: bool = False
    select: bool = False
    shift: float = Field(default=0.5, ge=0, le=1)
    half_life_years: PositiveFloat | None = 4.0
    balance: bool = True
    safeguards: bool = True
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


class OccurrenceOptions(DevelopmentOptions):
    """The options for the claims that are yet to be reported.

    Args:
        counts: the name of the model that counts the unreported claims.
        priority: an amount. Only claims whose incurred exceeds it count, as reported when it first
            does.
    """

    needs_counts: ClassVar[bool] = True

    counts: str = "occurrence_em"
    priority: float = Field(default=0.0, ge=0)


class AggregateOptions(ReportedClaims):
    """The options of `HierarchicalAggregate`.

    Args:
        smooth: False gives every period a free effect, as in the thesis.
    """

    traits: ClassVar[Traits] = Traits("collective", on_either_basis(), ON_WHOLE_PERIODS)

    smooth: bool = True
