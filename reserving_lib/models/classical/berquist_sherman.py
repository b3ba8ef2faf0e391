"""The chain ladder on triangles restated to today's practice (Berquist and Sherman 1977)."""

from collections.abc import Collection
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits
from reserving_lib.domain.triangle import Triangle, last_known
from reserving_lib.factors.plain import plain
from reserving_lib.models.classical.chain_ladder import ChainLadder, ChainLadderFit
from reserving_lib.models.classical.selection import Measure, require_some_segment

_MOST_TREND = 0.25


class BerquistSherman(ChainLadder):
    """The chain ladder once past case reserves or settlements are restated to today's level.

    The method of Berquist and Sherman (1977), for a change in case reserving or in the speed of
    settlement. It needs payments, and reported and closed counts. The range leaves out the error of
    the restatement.

    Args:
        adjust: "case_adequacy" restates case reserves, "settlement_rate" payments, or "both". None
            takes the first where there are case reserves, else the second.
        trend: the yearly rate at which average case reserves are deflated. None takes that of the
            paid chain ladder's cost per claim.
        basis: leave it: "settlement_rate" develops the payments, and the others incurred.

    Example:
        >>> BerquistSherman(trend=0.04).fit(snapshot).forecast().ultimates()
    """

    name: ClassVar[str] = "berquist_sherman"
    needs: ClassVar[tuple[str, ...]] = ("payments", "closures")
    traits: ClassVar[Traits] = Traits(
        "restated",
        {"incurred": {"settlement_speed": 0.5, "large_claims": 0.5}, "paid": {"large_claims": 0.5}},
        needs_many_claims=True,
    )

    adjust: Literal["case_adequacy", "settlement_rate", "both"] | None = None
    trend: float | None = Field(default=None, gt=-1, le=1)

    def is_default(self, provides: Collection[str]) -> bool:
        return "case reserves" in provides and super().is_default(provides)

    def unmet_need(self, snapshot: Snapshot) -> str | None:
        if self.adjust in ("case_adequacy", "both") and not snapshot.has_case_reserves:
            return "the data have no case reserves"
        return super().unmet_need(snapshot)

    def main_measure(self, snapshot: Snapshot) -> Measure:
        on_paid = self.adjust == "settlement_rate" or not snapshot.has_case_reserves
        return "total_paid" if on_paid else "incurred_change"

    def triangles(self, snapshot: Snapshot) -> dict[Measure, Triangle | None]:
        main = self.main_measure(snapshot)
        given = snapshot.triangle("paid" if main == "total_paid" else "incurred")
        restated = np.stack(
            [self._restated(snapshot, at, main) for at in range(len(given.segments))]
        )
        # Each origin's latest amount is a fact, whatever is done to its past.
        latest = np.arange(restated.shape[2]) >= last_known(given.cumulative)[1][..., None]
        restated = np.where(latest | np.isnan(restated), given.cumulative, restated)
        for age in reversed(range(1, restated.shape[2])):  # rounding must not pass for a fall
            earlier, later = restated[..., age - 1], restated[..., age]
            np.copyto(earlier, later, where=np.abs(later - earlier) < 1e-12 * np.abs(later))
        return {main: replace(given, incremental=np.diff(restated, prepend=0.0), given=restated)}

    def _restated(self, snapshot: Snapshot, segment: int, main: Measure) -> Floats:
        paid, reported, closed = (
            snapshot.triangle(measure).cumulative[segment]
            for measure in ("paid", "reported_count", "closed_count")
        )
        case = (
            snapshot.triangle("incurred").cumulative[segment] - paid
            if main != "total_paid"
            else paid
        )
        open_then = reported - closed
        years = (snapshot.ages[0] - snapshot.triangle("paid").calendar) / snapshot.periods.per_year
        trend = _cost_trend(snapshot, segment) if self.trend is None else self.trend
        average = _latest_by_age(case / (1 + trend) ** -years, open_then) / (1 + trend) ** years
        if main == "total_paid" or self.adjust == "both":
            ultimate = plain(snapshot, "reported_count", segment).at_edge[:, None]
            known = np.where(np.isnan(closed), np.nan, ultimate)
            restated = _latest_by_age(closed, known) * known
            paid, open_then = (
                _paid_when(restated, closed, paid),
                np.maximum(reported - restated, 0.0),
            )
        return paid if main == "total_paid" else paid + average * open_then

    def _fit(self, snapshot: Snapshot, seed: int) -> ChainLadderFit:
        fit = ChainLadderFit(self, snapshot, seed)
        counted = snapshot.to_date("closed_count").any(axis=1)
        for name in np.array(snapshot.segments)[~counted]:
            fit.skipped[fit.main].setdefault(str(name), "no closed claim is counted")
        require_some_segment(snapshot.segments, fit.skipped[fit.main])
        return fit


def _latest_by_age(top: Floats, bottom: Floats) -> Floats:
    """top ÷ bottom in the youngest origin that has both at each age; NaN where none has."""
    return np.where(
        (usable := ~np.isnan(top) & (bottom > 0)).any(axis=0),
        last_known(np.where(usable, ratio(top, bottom), np.nan).T)[0],
        np.nan,
    )


def _paid_when(wanted: Floats, closed: Floats, paid: Floats) -> Floats:
    """What each origin had paid when so many claims were closed: exponential between its cells."""
    restated = np.full_like(paid, np.nan)
    for origin, (counts, amounts) in enumerate(zip(closed, paid, strict=True)):
        usable = (amounts > 0) & ~np.isnan(counts)
        counts, logs = counts[usable], np.log(amounts[usable])
        rising = np.append(True, np.diff(np.maximum.accumulate(counts)) > 0)[: len(counts)]
        if rising.sum() < 2:
            continue
        counts, logs, at = counts[rising], logs[rising], np.nan_to_num(wanted[origin])
        left = (np.searchsorted(counts, at) - 1).clip(0, len(counts) - 2)
        # Never further than one interval beyond the cells, where nothing supports the curve.
        way = ((at - counts[left]) / (counts[left + 1] - counts[left])).clip(-1, 2)
        value = np.exp(logs[left] + way * (logs[left + 1] - logs[left]))
        unchanged = np.isclose(wanted[origin], closed[origin]) | np.isnan(wanted[origin])
        restated[origin] = np.where(unchanged, paid[origin], value)
    return restated


def _cost_trend(snapshot: Snapshot, segment: int) -> float:
    """The yearly trend in the paid chain ladder's ultimate per claim, weighted by what is paid."""
    paid, counts = (plain(snapshot, measure, segment) for measure in ("paid", "reported_count"))
    usable = (paid.latest > 0) & (paid.at_edge > 0) & (counts.at_edge > 0)
    if usable.sum() < 3:
        return 0.0
    years = np.flatnonzero(usable) / snapshot.origin_periods.per_year
    cost = np.log(paid.at_edge[usable] / counts.at_edge[usable])
    weights = np.sqrt((counts.at_edge * paid.developed(paid.factors).clip(0, 1))[usable] + 1e-9)
    return float(
        np.clip(np.expm1(np.polyfit(years, cost, 1, w=weights)[0]), -_MOST_TREND, _MOST_TREND)
    )
