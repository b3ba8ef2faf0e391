"""What a model says of itself, so that no caller has to know models by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

# Models of one family rest on the same evidence, and share one starting weight in the blend.
Family = Literal[
    "ladder",
    "recent_ladder",
    "expected_loss",
    "additive",
    "case_projection",
    "restated",
    "collective",
    "by_claim",
    "counts",
    "last_resort",
    "other",
]
Exposures = Mapping[str, float]  # by diagnostic, the share of such a change that becomes error

ON_PAID: Exposures = {"settlement_speed": 1.0, "large_claims": 0.5}
ON_INCURRED: Exposures = {"case_adequacy": 1.0}
ON_WHOLE_PERIODS: Exposures = {"reporting_speed": 1.0, "volume": 0.6}


@dataclass(frozen=True)
class Traits:
    family: Family = "other"
    # What invalidates its payments, by the forecast's `basis`: paid or incurred.
    misled_by: Mapping[str, Exposures] = field(default_factory=dict)
    counts_misled_by: Exposures = field(default_factory=lambda: {"reporting_speed": 1.0})
    needs_many_claims: bool = False  # it is biased where a few large payments make the triangle
    has_prior: bool = False  # it is the undeveloped share of an expected ultimate
    states_prior: bool = False  # that ultimate is the actuary's, and so holds the tail already
    shares_fit: bool = False  # segments learn from each other

    @property
    def gives_amounts(self) -> bool:
        return self.family != "counts"


def on_either_basis(**further: float) -> dict[str, Exposures]:
    """For a method that develops payments or incurred amounts, and has these weaknesses too."""
    return {"paid": {**ON_PAID, **further}, "incurred": {**ON_INCURRED, **further}}
