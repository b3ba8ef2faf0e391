"""Deflates what a method on triangles sees, and inflates its forecast again."""

from dataclasses import replace

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.flows import resized
from reserving_lib.domain.forecast import PAID, Forecast
from reserving_lib.domain.inflation import in_years, on_level_factors
from reserving_lib.domain.prices import Prices
from reserving_lib.domain.snapshot import Snapshot

_YEARS_AHEAD = 150
_AT_ONCE = 1 / 365  # years: the premium of an underwriting period is as it was written


def as_developed(snapshot: Snapshot, basis: Basis) -> Snapshot:
    """In today's prices, with the premium on today's rates, and with the triangles' picks."""
    if not (basis.inflation or basis.rate_changes or basis.picks):
        return snapshot
    key = fingerprint(basis.values("inflation", "rate_changes", "policy_months", "picks"))
    if key not in snapshot.derived:
        prices = _prices(snapshot, basis) if basis.inflation or basis.rate_changes else None
        snapshot.derived[key] = replace(snapshot, prices=prices, picks=basis.picks or None)
    return snapshot.derived[key]


def origin_bounds(snapshot: Snapshot) -> tuple[Floats, Floats]:
    """Each origin's beginning and end, in years. One that is running ends with the date."""
    periods, after = snapshot.origin_periods, np.datetime64(snapshot.evaluation_date) + 1
    first = periods.first_day(periods.index(snapshot.origins))
    return in_years(first), in_years(np.minimum(snapshot.origins + 1, after))


def _prices(snapshot: Snapshot, basis: Basis) -> Prices:
    (first, last), calendar, now = origin_bounds(snapshot), snapshot.calendar, snapshot.ages[0]
    ago = now - np.arange(now + 1 + _YEARS_AHEAD * calendar.per_year)
    middles = last[-1] - (ago + 0.5) / calendar.per_year
    logs = np.zeros(len(middles))
    if basis.inflation:
        # The first period can begin before the data do.
        times = middles.clip(min=in_years(snapshot.start) // 1)
        logs = basis.inflation.log_levels(times, snapshot.evaluation_date)
    logs = logs - logs[now]
    # Without rate changes, premium is taken to have kept pace with prices.
    premium = np.exp(-np.interp((first + last) / 2, middles, logs))
    if basis.rate_changes:
        term = _AT_ONCE if snapshot.origin_kind == "underwriting" else basis.policy_months / 12
        premium = on_level_factors(basis.rate_changes, first, last, term)
    return Prices(np.exp(logs), premium)


def with_real_payments(snapshot: Snapshot) -> Snapshot:
    """For the tests that read single claims: each row in today's prices."""
    if not (snapshot.prices and snapshot.has_claims):
        return snapshot
    rows, calendar = snapshot.payments, snapshot.calendar
    ago = calendar.index(snapshot.evaluation_date) - calendar.index(rows["payment_date"])
    levels = snapshot.prices.at((snapshot.ages[0] - ago).clip(0))
    rows = rows.assign(paid=rows["paid"] / levels, case_reserve=rows["case_reserve"] / levels)
    return replace(snapshot, payments=rows, prices=None)


def inflated(forecast: Forecast, snapshot: Snapshot) -> Forecast:
    """Each future amount in the prices of its period."""
    if (prices := snapshot.prices) is None or forecast.flows.keys() == {"ibnr_count"}:
        return forecast

    def levels(cells: Floats) -> Floats:
        return prices.at(snapshot.ages[0] + 1 + np.arange(cells.shape[2]))

    flows = dict(forecast.flows)
    for measure in flows.keys() & PAID:
        flows[measure] = flows[measure].moved_to(
            flows[measure].expected * levels(flows[measure].expected)
        )
    if change := flows.get("incurred_change"):
        cells = change.expected * levels(change.expected)
        if "total_paid" in flows and "case_reserve" in forecast.to_date:
            # What stays outstanding grows with prices too.
            horizon = max(change.horizon, flows["total_paid"].horizon)
            moves, paid = (
                resized(forecast.flows[m].expected, horizon)
                for m in ("incurred_change", "total_paid")
            )
            opening = forecast.to_date["case_reserve"][..., None] + np.cumsum(moves - paid, axis=2)
            opening = (opening - moves + paid).clip(0) * (
                np.cumsum(paid[..., ::-1] != 0, 2)[..., ::-1] > 0
            )
            cells = moves * levels(moves) + opening * np.diff(levels(moves), prepend=1.0)
        flows["incurred_change"] = change.moved_to(cells)
    offered = {name: cells * levels(cells) for name, cells in forecast.offered.items()}
    return replace(forecast, flows=flows, offered=offered)
