"""How wide the range is, and its shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from reserving_lib.domain.arrays import Floats
from reserving_lib.evaluation.blending.constants import Spread
from reserving_lib.evaluation.blending.panel import Panel
from reserving_lib.evaluation.diagnostics import Diagnostic

DEGREES = 5.0  # of the Student law behind the range: real errors have heavy tails
_WIDEST = 1.5  # relative scale; past it the shape would put all the mean into a few draws
# The relative error that a flagged change adds, as a share of its size.
_FROM_FLAGS = {
    "total_paid": {
        "case_adequacy": 0.2,
        "settlement_speed": 0.15,
        "calendar_trend": 1.5,
        "reporting_speed": 0.08,
        "large_claims": 0.4,
        "volume": 0.03,
    },
    "incurred_change": {"case_adequacy": 2.0, "calendar_trend": 1.5, "reporting_speed": 0.3},
    "ibnr_count": {"reporting_speed": 0.35, "volume": 0.08, "proportional_hazards": 0.1},
}


@dataclass(frozen=True, eq=False)
class Terms:
    """What the scale of each segment's error is made of, as shares of its reserve, (segments,)."""

    own: Floats  # the members' own standard deviation
    disagreement: Floats
    revised: Floats  # the mean squared revision in the book's record
    years: Floats  # behind that
    tail: Floats
    flags: Floats

    def own_error(self, spread: Spread) -> Floats:
        return np.sqrt(spread.own) * self.own / np.hypot(1, self.own / spread.own_ceiling)

    def miss(self, spread: Spread) -> Floats:
        """The model error: a prior, and what the record shows beyond the first two terms."""
        beyond = spread.revision * self.revised - self._stated(spread)
        total = spread.miss_years * spread.miss**2 + self.years * np.maximum(beyond, 0.0)
        return np.sqrt(total / (spread.miss_years + self.years))

    def _stated(self, spread: Spread) -> Floats:
        return self.own_error(spread) ** 2 + spread.disagreement * self.disagreement**2

    def sd(self, spread: Spread) -> Floats:
        squares = self._stated(spread) + self.miss(spread) ** 2 + self.tail**2 + self.flags**2
        return np.minimum(np.sqrt(squares), _WIDEST)


def from_flags(panel: Panel, diagnostics: Sequence[Diagnostic]) -> Floats:
    squares = np.zeros(len(panel.segments))
    for flag in (each for each in diagnostics if each.flagged):
        size = np.log1p(max(flag.size, -0.75))
        share = _FROM_FLAGS[panel.measure].get(flag.test, 0.0)
        squares[panel.segments.index(flag.segment)] += (share * size) ** 2
    return np.sqrt(squares)


def factors(sd: Floats, levels: Floats) -> Floats:
    """Outcome ÷ mean at each level, (levels, segments), for relative standard deviations `sd`.

    Its square root follows a Student law, so it is skewed to the right, less than a lognormal is,
    and never negative.
    """
    student = stdtrit(DEGREES, levels) * np.sqrt((DEGREES - 2) / DEGREES)
    outcomes = np.maximum(1 + student[:, None] * np.minimum(sd, _WIDEST) / 2, 0.0) ** 2
    return outcomes / outcomes.mean(axis=0)
