"""The provision for unallocated claims handling expenses (Friedland 2010, ch. 22)."""

import numpy as np

from reserving_lib.domain.accounts import Handling
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.booking import accident_years
from reserving_lib.domain.flows import resized
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Notice, listed
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.domain.triangle import carried


def handling(forecast: Forecast, settings: Handling) -> tuple[Floats, Notice]:
    """Its cash flows, shaped like the expected payments, and how it was set.

    Opening a claim is paid for as claims are reported, and the rest as they are paid.
    """
    assert forecast.snapshot is not None
    payments = forecast.flows["total_paid"].expected
    share, how = (
        (settings.ratio, "as stated")
        if settings.ratio is not None
        else _ratio(forecast.snapshot, settings)
    )
    reserve = payments.sum(axis=2).clip(0)
    known = forecast.to_date.get("case_reserve", 0 * reserve)
    if "rbns_paid" in forecast.flows:
        known = forecast.flows["rbns_paid"].expected.sum(axis=2)
    unreported, paying = reserve - known.clip(0, reserve), _timing(payments)
    opening = paying
    if "ibnr_count" in forecast.flows:
        reports = resized(forecast.flows["ibnr_count"].expected, payments.shape[2] - 1)
        reports[..., -2] += reports[..., -1]
        reports[..., -1] = 0.0
        opening = _timing(reports, paying)
    cells = settings.known_share * reserve[..., None] * paying
    cells = share * (cells + (1 - settings.known_share) * unreported[..., None] * opening)
    text = f"Claims handling is provided for at {share:.2%} of claims, {how}: {cells.sum():,.0f}."
    return cells, Notice(text, "claims_handling", ratio=share, amount=cells.sum())


def _timing(cells: Floats, otherwise: Floats | float = 0.0) -> Floats:
    return ratio(cells.clip(0), cells.clip(0).sum(axis=2, keepdims=True), otherwise)


def _ratio(snapshot: Snapshot, settings: Handling) -> tuple[float, str]:
    """Over the stated years that have ended, and whose movements the triangles show in full."""
    paid = _by_year(snapshot, "paid")
    is_kittel = settings.method == "kittel" and snapshot.has_case_reserves
    claims = _by_year(snapshot, "incurred") if is_kittel else paid
    years = sorted(settings.paid.keys() & paid.keys() & claims.keys())
    base = sum(paid[year] + claims[year] for year in years) / 2
    if base <= 0:
        return 0.0, "since none of the years under [accounts.expenses] has ended with claims paid"
    name = "by Kittel's method" if is_kittel else "paid to paid"
    return sum(settings.paid[year] for year in years) / base, f"{name} over {listed(years)}"


def _by_year(snapshot: Snapshot, measure: TriangleMeasure) -> dict[int, float]:
    triangle, calendar = snapshot.triangle(measure), snapshot.calendar
    count, seen = snapshot.ages[0] + 1, triangle.observed
    moves = np.diff(carried(triangle.cumulative), prepend=0.0)
    # The first known cell after a hole holds earlier periods' amounts too.
    is_lumped = (np.isnan(triangle.incremental) & (moves != 0)).any(axis=0)
    amounts, lumped = (
        np.bincount(triangle.calendar[seen], each[seen], count)
        for each in (moves.sum(axis=0), is_lumped)
    )
    ends = calendar.last_day(calendar.index(snapshot.evaluation_date) - np.arange(count)[::-1])
    is_sound = (lumped == 0) & (ends > np.datetime64(snapshot.first_valuation or "1900"))
    years = accident_years(ends, snapshot.periods.year_end_month)
    return {
        int(year): float(amounts[years == year].sum())
        for year in np.unique(years)
        if is_sound[years == year].sum() == calendar.per_year
    }
