"""Puts the claims' past on today's basis: one level of case adequacy, and a price index."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.development.design import Design
from reserving_lib.models.development.history import History
from reserving_lib.models.development.levels import Movements, Series, reserve_series
from reserving_lib.models.development.price_index import fitted_index, payment_trend, price_index
from reserving_lib.models.development.terms import State, take
from reserving_lib.models.parts.segments import about


@dataclass(frozen=True, eq=False)
class Basis:
    restatement: Floats  # (segments, periods seen): today's adequacy over that period's
    prices: Floats  # (past and future periods,)
    inflation: float | Mapping[int, float]  # as stated, or the fitted yearly trend

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        design: Design,
        updates: tuple[State, Floats],
        reports: tuple[State, Floats],
        inflation: float | Mapping[int, float] | None,
        restate: bool,
    ) -> "Basis":
        """`updates` and `reports` are records with their weights. No `inflation` means fitted."""
        history, periods = design.history, len(design.prices)
        both = {name: np.append(updates[0][name], reports[0][name]) for name in updates[0]}
        weights = np.append(updates[1], reports[1])
        trend, payments = payment_trend(snapshot, design, design.features(both), weights)
        moved = Movements.of(_series(history, *updates), payments, history.size, history.per_year)
        restatement = np.tile(np.exp(-moved.adequacy * restate), (len(snapshot.segments), 1))
        if len(restatement) > 1 and restate:
            restatement *= _by_segment(history, *updates, restatement)
        if inflation is not None:
            return cls(restatement, price_index(snapshot, inflation, periods), inflation)
        return cls(restatement, fitted_index(trend, moved.prices, history.per_year, periods), trend)

    def warnings(self, snapshot: Snapshot) -> list[str]:
        """One for each unbroken rise or fall in a segment's adequacy."""
        found = []
        for name, factors in zip(snapshot.segments, self.restatement, strict=True):
            way = np.sign(np.diff(factors).round(9))
            edges = np.flatnonzero(np.diff(way, prepend=0, append=0))
            for first, last in pairwise(edges):
                if abs(change := factors[first] / factors[last] - 1) > 0.02:
                    moved = f"moved by {change:+.0%}" if change < 1 else "more than doubled"
                    note = (
                        f"their level {moved} between {snapshot.origins[first]} and "
                        f"{snapshot.origins[last]}, which is taken as a change in their adequacy "
                        "and not in the claims' cost"
                    )
                    found.append(about(name, "Case reserves", note))
        return found


def _series(history: History, records: State, weights: Floats) -> list[Series]:
    if not history.has_reserves:
        return []
    return reserve_series(records, weights, history.segment[records["claim"]], history.per_year)


def _by_segment(history: History, records: State, weights: Floats, shared: Floats) -> Floats:
    """The steps that each segment shows beyond those of the whole book."""
    segment, period = history.segment[records["claim"]], records["period"]
    records = {name: records[name] for name in ("claim", "period", "reported", "close", "size")} | {
        "reserve": records["reserve"] * shared[segment, period - 1],
        "new_reserve": records["new_reserve"] * shared[segment, period],
    }
    own = np.ones_like(shared)
    order = np.argsort(segment, kind="stable")
    present, firsts = np.unique(segment[order], return_index=True)
    for one, rows in zip(present, np.split(order, firsts[1:]), strict=True):
        series = _series(history, take(records, rows), weights[rows])
        own[one] = np.exp(-Movements.of(series, None, history.size, history.per_year).adequacy)
    return own


def with_prices(design: Design, prices: Floats, records: State, weights: Floats) -> Design:
    """The layers learn how reserves grew under past inflation. Any other rate is added to that."""
    growth = np.diff(np.log(prices), prepend=np.nan)
    money = weights * records["reserve"] / prices[records["period"]]
    usual = np.average(growth[records["period"]], weights=money) if money.any() else 0.0
    return replace(design, prices=prices, indexation=np.exp(np.nan_to_num(growth - usual)))
