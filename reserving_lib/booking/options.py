"""The settings of the recommendation."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import Options
from reserving_lib.models import registry

NAME = "recommended"
DESCRIPTION = "The fitted models, weighted by their record and the diagnostics, with a range."


class Recommended(Options):
    """The `[models.recommended]` settings. By default each segment's own record sets the weights.

    Args:
        model: the one model to book.
        weights: or fixed weights, by model. They need not add up to 1.
        reason: why either is pinned. The report prints it.
        pool: the other segments' record counts too, so a segment's figure depends on them.

    Example:
        >>> Recommender(Recommended(weights={"chain_ladder": 1, "cape_cod": 3}, reason="Growth."))
    """

    model: str | None = None
    weights: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    reason: str = ""
    pool: bool = False

    @model_validator(mode="after")
    def _pin_is_whole(self) -> Self:
        if self.model and self.weights:
            raise ValueError("give either model or weights, not both")
        if self.pinned and not sum(self.pinned.values()) > 0:
            raise ValueError("weights must not all be zero")
        if self.pinned and not self.reason.strip():
            raise ValueError("a pinned model or weights need a reason, which the report prints")
        return self

    @classmethod
    def of(cls, basis: Basis) -> Self:
        try:
            options = cls(**basis.models.get(NAME, {}))
            for name in options.pinned:
                registry.model_class(basis.variants.get(name, name), basis.variants)
            return options
        except InputError as error:
            raise InputError(f"[models.{NAME}] {error}") from None

    @property
    def pinned(self) -> dict[str, float]:
        return {self.model: 1.0} if self.model else self.weights
