"""How wide the range is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reserving_lib.booking.backlog import missing_claims
from reserving_lib.booking.blend import Blend
from reserving_lib.booking.bridge import Line, amount_of, periods_of
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.constants import constants


@dataclass(frozen=True, eq=False)
class Terms:
    """What each segment's error is made of, as shares of its reserve. All are (segments,), and a
    pair is for the whole run-off and for the next year."""

    size: Floats  # a pair: what they are shares of
    own: Floats  # a pair: the models' own standard deviation
    apart: Floats  # a pair: their distance from the blend
    revised: Floats  # the mean squared revision in the book's record
    years: Floats  # behind that
    tail: Floats  # the tail, and the models' distance from it
    hidden: Floats  # by a backlog
    thinness: Floats
    is_count: bool
    has_incurred: Any
    by_origin: Floats  # (segments, origins): the first two terms, as amounts

    @classmethod
    def of(cls, blend: Blend, lines: Sequence[Line]) -> "Terms":
        panel, shares, sums = blend.panel, blend.shares, np.sum([e.sums for e in lines], axis=0)
        spreads = [each.spread(panel.measure) for each in blend.forecasts.values()]
        reserve, year = sums[0], min(panel.per_year, periods_of(lines))
        size = np.abs(sums).sum(axis=2)
        own = (shares[:, None] * [(each.total, each.next_year) for each in spreads]).sum(axis=0)
        values = np.array([blend.reserves, panel.inside[..., :year].sum(axis=3)])
        gaps = values - (blend.weights * values).sum(axis=1, keepdims=True)
        by_origin = np.array([each.by_origin for each in spreads]) ** 2 + gaps[0] ** 2
        tails: list[Any] = [(line.weight, line.amount) for line in lines if line.step == "tail"]
        tail = amount_of(lines, "tail")
        tails_apart = np.sqrt(sum(((ratio(a, w) - tail) ** 2 * w for w, a in tails), 0 * tail))
        on_incurred = blend.on_incurred
        revised, years = blend.record.mean_square(shares)
        return cls(
            size,
            ratio(own, size),
            ratio(np.sqrt((shares * gaps.sum(axis=3) ** 2).sum(axis=1)), size),
            revised * (constants().revision if blend.is_on_triangles else 1.0),
            years,
            ratio(np.array([tail, tails_apart]).sum(axis=2), size[0]),
            ratio(missing_claims(blend, reserve, "at_stake").sum(axis=1), size[0]),
            blend.thinness,
            panel.measure == "ibnr_count",
            np.any(on_incurred & (shares > 0), axis=0),
            np.sqrt((blend.weights * by_origin).sum(axis=0)),
        )

    def columns(self, horizon: int = 0) -> dict[str, Floats]:
        """The errors that add in squares, under their names in the table `calibration`."""
        table, own = constants(), self.own[horizon]
        if not self.is_count:  # Mack's error is overstated in thin books
            own = table.own_error * own / np.hypot(1, own / table.own_ceiling)
        apart = table.disagreement * self.apart[horizon]
        # The model error: a prior, and what the record shows beyond the first two terms.
        prior = np.where(self.has_incurred, table.model_error, table.model_error_paid) ** 2
        prior = np.where(self.is_count, table.model_error_counts**2, prior)
        share = table.next_year_error if horizon and not self.is_count else 1.0
        shown = (share**2 * self.revised - own**2 - apart**2).clip(0)
        trust = self.years / (self.years + table.model_error_years)
        model = (
            (1 - trust) * share**2 * prior
            + trust * shown
            + np.where(self.has_incurred, table.thin_error, table.thin_error_paid) * self.thinness
        )
        return {
            "miss": np.sqrt(model),
            "own_error": own,
            "disagreement": apart,
            "tail_error": np.hypot(table.tail_error * self.tail[0], self.tail[1]) * (not horizon),
            "flag_error": table.backlog_error * np.abs(self.hidden),
        }

    def relative(self, horizon: int = 0) -> Floats:
        return np.linalg.norm(list(self.columns(horizon).values()), axis=0)
