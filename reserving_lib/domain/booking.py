"""The settings that turn a recommendation into a booked figure: selections and treaties."""

from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from reserving_lib.domain.arrays import Bools, Days, Ints
from reserving_lib.domain.assumptions import Label
from reserving_lib.domain.inflation import Indexation
from reserving_lib.domain.options import Options
from reserving_lib.domain.periods import Periods

Years = Annotated[
    tuple[Annotated[int, Field(ge=1900, le=2100)], ...],
    BeforeValidator(lambda v: (v,) if isinstance(v, int) else v),
]
_KINDS = ("weights", "ultimate", "loss_ratio", "add")


def accident_years(origins: Days, year_end_month: int) -> Ints:
    """The fiscal year of each origin, by the calendar year in which it ends."""
    years = Periods("year", year_end_month)
    return years.last_day(years.index(origins)).astype("datetime64[Y]").astype(np.int64) + 1970


def is_meant(named: str | None, segment: str) -> bool:
    """Whether a setting for the `named` segment, or for all, holds for this one. As in the
    extract, case does not count."""
    return named is None or named.casefold() == segment.casefold()


class Scope(Options):
    """Part of a book; by default all of it."""

    segment: Label | None = None
    accident_years: Years | None = Field(None, min_length=1)

    def cells(self, segments: tuple[str, ...], years: Ints) -> Bools:
        """Where it applies, (segments, origins). `years` are the origins' own."""
        rows = [is_meant(self.segment, name) for name in segments]
        return np.outer(rows, np.isin(years, self.accident_years or years))

    @property
    def place(self) -> str:
        years = ", ".join(map(str, self.accident_years or ())) or "all years"
        return f"{self.segment}, {years}" if self.segment else years


class Selection(Scope):
    """The actuary's own figure for part of the book, at one evaluation date."""

    on: date
    weights: dict[str, Annotated[float, Field(ge=0)]] | None = None
    ultimate: float | None = Field(None, ge=0)
    loss_ratio: float | None = Field(None, ge=0, le=10)
    add: float | None = None
    unreported: bool = False  # the added amount is all for unreported claims
    claim: Label | None = None  # it is of this one claim
    event: Label | None = None  # or of this event's reported claims
    reason: str = ""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError(f"give exactly one of {', '.join(_KINDS)}")
        if self.weights is not None and not sum(self.weights.values()) > 0:
            raise ValueError("weights must not all be zero")
        if self.unreported and self.add is None:
            raise ValueError("unreported goes with add")
        if not self.reason.strip():
            raise ValueError("a selection needs a reason, which the report prints")
        others = (self.weights, self.loss_ratio, self.accident_years, self.claim and self.event)
        if self.names_claims and (self.unreported or any(each is not None for each in others)):
            raise ValueError("one claim or one event takes add or ultimate, and no accident_years")
        return self

    @property
    def names_claims(self) -> bool:
        return self.claim is not None or self.event is not None

    @property
    def place(self) -> str:
        if not self.names_claims:
            return super().place
        named = f"claim {self.claim}" if self.event is None else f"event {self.event}"
        return f"{self.segment}, {named}" if self.segment else named

    @property
    def choice_on_claims(self) -> str:
        """As the table `selections` has one that `names_claims`."""
        return f"{self.choice} on {self.place.removeprefix(f'{self.segment}, ')}"

    @property
    def choice(self) -> str:
        if self.weights:
            total = sum(self.weights.values())
            return " and ".join(f"{w / total:.0%} {name}" for name, w in self.weights.items() if w)
        if self.loss_ratio is not None:
            return f"a loss ratio of {self.loss_ratio:.1%}"
        if self.add is not None:
            return f"{self.add:+,.0f}" + " for unreported claims" * self.unreported
        return f"an ultimate of {self.ultimate:,.0f}"


class Treaty(Scope):
    """A quota share, or a layer of `cover` above `retention` on each claim or event."""

    quota_share: float | None = Field(None, gt=0, le=1)  # the share that is ceded
    retention: float | None = Field(None, ge=0)
    cover: float | None = Field(None, gt=0)  # unlimited unless given
    per: Literal["claim", "event"] = "claim"
    # On the layer's losses of one accident year, over all the segments that it covers:
    aggregate_deductible: float | None = Field(None, gt=0)
    aggregate_limit: float | None = Field(None, gt=0)
    index: Indexation | None = None  # of all its amounts
    since: date | None = None  # the first evaluation date at which it counts

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.quota_share is None) == (self.retention is None) or (
            self.cover and self.quota_share
        ):
            raise ValueError("give either quota_share, or retention with or without cover")
        if self.quota_share and (self.is_per_event or self.has_aggregate or self.index):
            raise ValueError("per, index and the aggregate terms go with a retention")
        return self

    @property
    def has_aggregate(self) -> bool:
        return bool(self.aggregate_deductible or self.aggregate_limit)

    @property
    def is_per_event(self) -> bool:
        return self.per == "event"

    @property
    def terms(self) -> str:
        if self.retention is None:
            return f"a quota share of {self.quota_share:.1%}"
        cover = "all" if self.cover is None else f"{self.cover:,.0f}"
        terms = [
            f"{cover} above {self.retention:,.0f} {'an event' if self.is_per_event else 'a claim'}"
        ]
        if self.aggregate_deductible:
            terms.append(f"after {self.aggregate_deductible:,.0f} a year")
        if self.aggregate_limit:
            terms.append(f"up to {self.aggregate_limit:,.0f} a year")
        if self.index:
            terms.append(f"indexed at {self.index.rate:.1%} from {self.index.year}")
        return ", ".join(terms)
