"""Settles the grain, `start` and `extracted` from the dates, with strays set apart."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import cast

import numpy as np
import pyarrow as pa

from reserving_lib.domain.arrays import Ints
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import (
    MONTHS,
    Grain,
    Periods,
    Resolution,
    as_days,
    coarsest,
    is_month_end,
    resolution_of,
)
from reserving_lib.domain.settings import Settings
from reserving_lib.intake import limits
from reserving_lib.intake.report_cut import cut_by_report

_EPOCH = date(1970, 1, 1)
_NONE = np.iinfo(np.int32).min
_PLAUSIBLE = ((date(1901, 1, 1) - _EPOCH).days, (date(2098, 12, 31) - _EPOCH).days)


@dataclass(frozen=True)
class Window:
    periods: Periods
    start: date
    extracted: date
    earliest: date  # dates outside these two are strays
    latest: date
    resolutions: dict[str, Resolution]  # by role
    valuations: dict[date, date]  # as written -> the month end that it stands for
    cut_by_report: bool
    notes: list[str] = field(default_factory=list)
    origin_grain: Grain | None = None
    first_accident: date | None = None  # where a stray accident that is reported late may join it


def day_numbers(column: pa.ChunkedArray) -> Ints:
    """Days since 1970, with a very small number for a missing date."""
    return column.cast(pa.int32()).fill_null(_NONE).to_numpy()


def settle_window(
    dates: dict[str, Ints],
    spans: dict[str, Resolution | None],
    settings: Settings,
    covered_from: date | None = None,
) -> Window:
    """`dates` has accident_date and report_date, row by row, and maybe payment_date or, for a loss
    run, valuation_date. Policies or exposure begin on or before `covered_from`."""
    data = settings.data
    notes: list[str] = []
    accident, report = dates["accident_date"], dates["report_date"]
    events = [days for role, days in dates.items() if role != "accident_date"]
    low = _PLAUSIBLE[0] if data.start else -_last_regular([-accident[accident != _NONE]], 366)
    high = _PLAUSIBLE[1] if data.extracted else _last_regular(events, 92)
    first = _number(data.start) if data.start else low
    last = _number(data.extracted) if data.extracted else high
    if data.start and data.extracted and first > last:
        raise InputError(f"start ({data.start}) is after extracted ({data.extracted}).")
    inside = {role: days[(days >= first) & (days <= last)] for role, days in dates.items()}
    if len(inside["accident_date"]) == 0 or len(inside["report_date"]) == 0:
        raise InputError(
            f"No claim lies between start ({data.start or 'not set'}) and extracted "
            f"({data.extracted or 'not set'}). Check those settings under [data]."
        )
    resolutions = {
        role: data.resolution or spans.get(role) or resolution_of(days)
        for role, days in inside.items()
        if role != "valuation_date"
    }
    valuations = _month_ends(inside.get("valuation_date", accident[:0]))
    periods = _choose_periods(resolutions, inside, sorted(valuations.values()), settings, notes)
    extracted = data.extracted or _default_extracted(inside, resolutions, valuations, periods)
    if valuations:
        extracted = min(extracted, max(valuations.values()))
    if not data.extracted:
        notes.append(f"extracted = {extracted}, from the last date in the data.")
    start, cut, first_accident = data.start, False, None
    if start is None:
        sound = (accident >= low) & (report >= accident) & (report <= last)
        sound = sound if sound.any() else accident >= low
        start = _span_of(_day(accident[sound].min()), resolutions["accident_date"], periods)[0]
        first_accident, cut_at = (
            _day(accident[sound].min()),
            cut_by_report(accident[sound], report[sound]),
        )
        if cut_at is not None and start < periods.start_of(_day(cut_at)):
            # Stray accidents are then old claims like the others before the cut.
            start, cut, first_accident = periods.start_of(_day(cut_at)), True, None
            low = min(low, cut_at - 60 * 365)
        why = "the extract is cut by report date" if cut else "the first accident"
        if not cut and covered_from and covered_from < start:
            origins = Periods(
                settings.valuation.origin_grain or periods.grain, periods.year_end_month
            )
            start, why = _with_cover(
                start, max(covered_from, origins.start_of(start)), accident[sound]
            )
        notes.append(f"start = {start}: {why}.")
    check_span(start, extracted, periods)
    latest = max(_day(high), extracted)
    bounds = (start, extracted, _day(low), latest)
    origin_grain = settings.valuation.origin_grain
    return Window(
        periods, *bounds, resolutions, valuations, cut, notes, origin_grain, first_accident
    )


def _with_cover(first_accident: date, covered: date, accident: Ints) -> tuple[date, str]:
    """Days of cover without an accident are experience too, if chance can explain them."""
    first, wait = _number(first_accident), (first_accident - covered).days
    days_with_accidents = len(np.unique(accident[accident <= first + 365]))
    if wait <= 7 or days_with_accidents * wait / 365 < 10:
        return covered, "the first accident's period, which has premium or exposure throughout"
    return first_accident, (
        f"the first accident. The {wait} days before it have none, so their premium or exposure "
        "is left out"
    )


def _day(number: int) -> date:
    return _EPOCH + timedelta(days=int(number))


def _number(day: date) -> int:
    return (day - _EPOCH).days


def _last_regular(columns: list[Ints], least_gap: int) -> int:
    """The last date before the strays: a few dates beyond a gap far wider than those before it.

    Works on negated dates too, to find the first regular date.
    """
    bound = max(abs(limit) for limit in _PLAUSIBLE)
    counts = np.zeros(2 * bound + 1, dtype=np.int64)
    for days in columns:
        counts += np.bincount(
            days[(days >= -bound) & (days <= bound)] + bound, minlength=len(counts)
        )
    distinct = np.flatnonzero(counts)
    if len(distinct) == 0:
        return bound
    gaps, beyond = np.diff(distinct), counts.sum() - np.cumsum(counts[distinct])[:-1]
    few = min(max(3, 0.01 * counts.sum()), 0.34 * counts.sum())
    for at in np.flatnonzero((gaps > least_gap) & (beyond <= few)):
        usual = gaps[max(at - 20, 0) : at].mean() if at >= 5 else 365
        if gaps[at] > min(50 * usual, max(10 * 365, 5 * usual)):
            return int(distinct[at]) - bound
    return int(distinct[-1]) - bound


def _month_ends(valuations: Ints) -> dict[date, date]:
    """A month's last valuation stands for its end if it falls in the final week."""
    days, months = [_day(number) for number in np.unique(valuations)], Periods("month")
    last_of = {months.end_of(day): day for day in days}
    snapped = {day: end for end, day in last_of.items() if (end - day).days < 7}
    return {day: snapped.get(day, day) for day in days}


def _choose_periods(
    resolutions: dict[str, Resolution],
    dates: dict[str, Ints],
    valuations: list[date],
    settings: Settings,
    notes: list[str],
) -> Periods:
    stated, year_end = settings.valuation.grain, settings.valuation.year_end_month
    origin_grain = settings.valuation.origin_grain
    for role, resolution in resolutions.items():
        if resolution != "day":
            notes.append(f"{role} is known to the {resolution}.")
        if resolution in MONTHS and len(dates[role]) and not settings.data.resolution:
            _require_year_end(role, resolution, _day(dates[role][0]), year_end)
    # Accident dates need only be as fine as the accident periods.
    timed = dict(resolutions)
    if origin_grain and coarsest(timed["accident_date"], origin_grain) == origin_grain:
        del timed["accident_date"]
    role = max(timed, key=lambda name: MONTHS.get(timed[name], 0))
    obstacle = ""
    usual = ["quarter", "half-year", "year"] if timed[role] == "half-year" else ["quarter", "year"]
    for grain in [stated] if stated else cast(list[Grain], usual):
        periods = Periods(grain, year_end)
        if origin_grain and coarsest(origin_grain, grain) != origin_grain:
            obstacle = f'it is coarser than origin_grain = "{origin_grain}"'
        elif coarsest(resolutions[role], grain) != grain:
            obstacle = (
                f"{role} is known only to the {resolutions[role]}. Set grain = "
                f'"{resolutions[role]}" or, if the dates are exact, resolution = "day" under [data]'
            )
        elif missing := _unvalued_end(periods, valuations):
            obstacle = (
                f"the loss run has no valuation at {missing}, and amounts between valuations are "
                "not known. Choose a grain and a year_end_month whose period ends are all valued"
            )
        else:
            if not stated:
                why = f" ({obstacle.split('. ')[0]})" if obstacle else ""
                notes.append(f'grain = "{grain}"{why}.')
            return periods
    raise InputError(f'The grain "{grain}" is not possible: {obstacle}.')


def _require_year_end(role: str, resolution: Resolution, day: date, year_end: int) -> None:
    """Coarse dates that mark a period's bound must mark a bound of the fiscal calendar."""
    length = MONTHS[resolution]
    last_month = day.month - (day.day == 1)
    if length == 1 or (last_month - year_end) % length == 0:
        return
    # The middle of a period, or the first day of its last month, is a common label too.
    if not (day.day == 1 or is_month_end(day)) or (day.month - year_end) % length == 0:
        return
    raise InputError(
        f"{role} is known only to the {resolution}, and a date such as {day} neither begins nor "
        f"ends a {resolution} of year_end_month = {year_end}. Set year_end_month = "
        f"{(last_month - 1) % 12 + 1} under [valuation] or, if such a date stands for the whole "
        f'{resolution} that holds it, resolution = "{resolution}" under [data].'
    )


def _unvalued_end(periods: Periods, valuations: list[date]) -> date | None:
    if not valuations:
        return None
    first, last = periods.index([valuations[0], periods.last_end_by(valuations[-1])])
    ends = periods.last_day(np.arange(first, max(first, last) + 1))
    missing = ends[~np.isin(ends, as_days(valuations))]
    return missing[0].item() if len(missing) else None


def _span_of(day: date, resolution: Resolution, periods: Periods) -> tuple[date, date]:
    """The first and last day that a date of this resolution may stand for."""
    if resolution not in MONTHS:
        return day, day
    own = Periods(cast(Grain, resolution), periods.year_end_month)
    return own.start_of(day), own.end_of(day)


def _default_extracted(
    dates: dict[str, Ints],
    resolutions: dict[str, Resolution],
    valuations: dict[date, date],
    periods: Periods,
) -> date:
    if valuations:
        return max(valuations.values())
    last = max(
        _span_of(_day(dates[role].max()), resolution, periods)[1]
        for role, resolution in resolutions.items()
        if role != "accident_date" and len(dates[role])
    )
    # Years and half-years can be valued at any month's end.
    end = (Periods("month") if periods.months >= 6 else periods).end_of(last)
    return end if (end - last).days < 7 else last


def check_span(start: date, extracted: date, periods: Periods) -> None:
    origins = int(periods.index(extracted) - periods.index(start)) + 1
    if (extracted - start).days > 365.25 * limits.SPAN_YEARS or origins > limits.ORIGINS:
        raise InputError(
            f"The data run from {start} to {extracted}; the limit is {limits.SPAN_YEARS} years and "
            f"{limits.ORIGINS} periods. Set start and extracted under [data], or a coarser grain."
        )
