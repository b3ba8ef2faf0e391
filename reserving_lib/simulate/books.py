"""Long-tailed books with a known future, calm or with one change that misleads a reserving method.

This module names the books and assembles their tables; `book_claims` draws the claims.
"""

from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.periods import Grain, Periods, as_days
from reserving_lib.simulate.book_claims import draw_claims
from reserving_lib.simulate.book_design import BOOKS, INFLATION, Book, Timeline
from reserving_lib.simulate.scenario import Scenario

CLAIMS_A_YEAR = 1_000
_FREQUENCY = 0.05  # claims a unit of exposure
_PREMIUM = 900.0  # a unit of exposure at the start: a loss ratio of about 80%
_GROWTH = 0.03
# Frequency varies by chance from month to month and from year to year, beyond Poisson's law.
_MONTHLY_SD, _YEARLY_SD = 0.05, 0.025


def generate(name: str, rng: np.random.Generator, size: float) -> Scenario:
    return _scenario(BOOKS[name], rng, size)


def simulate_book(
    name: str,
    seed: int = 0,
    size: float = 1.0,
    *,
    years: int | None = None,
    evaluation_date: date | None = None,
    change_date: date | None = None,
    change_size: float | None = None,
    grain: Grain | None = None,
    run_off_years: float | None = None,
    adequacy: float | None = None,
    segments: int | None = None,
    exposure: bool | None = None,
) -> Scenario:
    """Draw one of the long-tailed `BOOKS`, with some of its terms replaced, as a `Scenario`.

    A term left as None is the book's own; those of "calm" stand in brackets. The scenario's `truth`
    has the `reserve` and the `ibnr_count` that came.

    Args:
        name: such as "calm", "settlement-faster" or "reserves-up-30".
        seed: the same seed gives the same tables.
        size: the claims a year over all segments, in thousands.
        years: of accidents, up to the evaluation date (10).
        evaluation_date: a month's last day (2024-12-31).
        change_date: the first day under the book's change.
        change_size: 0.3 is 30% stronger, faster or more. For inflation, 0.07 is 7 points a year
            above the base 3%.
        grain: of the valuation ("quarter").
        run_off_years: the longest time from accident to settlement (10).
        adequacy: case reserves ÷ what open claims will still cost, before any change (0.9).
        segments: their number (1).
        exposure: whether there is a table of exposure and premium (True).

    Example:
        >>> simulate_book("settlement-faster", size=0.1, change_size=0.2).truth["reserve"]
    """
    if name not in BOOKS:
        raise InputError(f"Unknown book {name!r}. {hint(name, BOOKS)}")
    if not 0 < size <= 10_000 or seed < 0:
        raise InputError(f"size must lie in (0, 10000] and seed be 0 or more, got {size}, {seed}.")
    terms: dict[str, Any] = {
        "years": years,
        "evaluation_date": evaluation_date,
        "change_date": change_date,
        "change_size": change_size,
        "grain": grain,
        "run_off_years": run_off_years,
        "adequacy": adequacy,
        "segments": segments,
        "exposure": exposure,
    }
    book = replace(BOOKS[name], **{key: v for key, v in terms.items() if v is not None})
    return _scenario(book, np.random.default_rng(seed), size)


def _scenario(book: Book, rng: np.random.Generator, size: float) -> Scenario:
    time = Timeline(book)
    months = as_days(book.start).astype("datetime64[M]") + np.arange(12 * book.years)
    days = np.arange(time.end)
    month = ((as_days(book.start) + days).astype("datetime64[M]") - months[0]).astype(np.int64)
    shares = np.linspace(1.5, 0.5, book.segments) / np.linspace(1.5, 0.5, book.segments).sum()
    growth = (1 + _GROWTH) ** ((days - time.end / 2) / 365.25)
    units = size * CLAIMS_A_YEAR / _FREQUENCY / 365.25 * growth * time.factor("volume", days)

    expected = np.outer(shares, _FREQUENCY * units * _relative_frequency(time))
    expected *= _noise(rng, _MONTHLY_SD, (book.segments, len(months)))[:, month]
    expected *= _noise(rng, _YEARLY_SD, (book.segments, book.years))[:, month // 12]
    cell = np.repeat(np.arange(expected.size), rng.poisson(expected).ravel())
    segment, accident = np.divmod(cell, time.end)
    claims, payments = draw_claims(time, accident, rng)

    names = np.array([f"S{number:03}" for number in range(1, book.segments + 1)])
    tables = {"claims": claims, "payments": payments}
    if book.exposure:
        premium = _PREMIUM * units * (1 + INFLATION) ** (days / 365.25)
        tables["exposure"] = pd.DataFrame(
            {
                "period": np.tile(months.astype(str), book.segments),
                "exposure": np.outer(shares, np.bincount(month, units)).ravel().round(4),
                "premium": np.outer(shares, np.bincount(month, premium)).ravel().round(2),
            }
        )
    valuation: dict[str, Any] = {"grain": book.grain, "as_of": book.evaluation_date}
    if not Periods(book.grain).is_end(book.evaluation_date):
        valuation["year_end_month"] = book.evaluation_date.month
    if book.segments > 1:
        valuation["segment"] = "line"
        claims["line"] = names[segment]
        if book.exposure:
            tables["exposure"]["line"] = np.repeat(names, len(months))
    data = {"start": book.start, "extracted": book.evaluation_date}
    return Scenario(tables, {"data": data, "valuation": valuation}, _truth(book, claims, payments))


def _relative_frequency(time: Timeline) -> Floats:
    """By accident day: a peak in mid-January, and any change that exposure does not show."""
    days = np.arange(time.end)
    since_peak = (as_days(time.book.start) + days - as_days(date(2000, 1, 15))).astype(float)
    season = 1 + time.book.season * np.cos(2 * np.pi * since_peak / 365.25)
    return season * time.factor("frequency", days)


def _noise(rng: np.random.Generator, sd: float, shape: tuple[int, int]) -> Floats:
    return rng.gamma(sd**-2, sd**2, shape)


def _truth(book: Book, claims: pd.DataFrame, payments: pd.DataFrame) -> dict[str, Any]:
    following = pd.Timestamp(book.evaluation_date + timedelta(days=1))
    changed = book.change is not None
    return {
        "evaluation_date": book.evaluation_date,
        "reserve": float(payments.loc[payments["payment_date"] >= following, "paid"].sum()),
        "ibnr_count": int((claims["report_date"] >= following).sum()),
        "change": book.change,
        "change_date": book.changed_on if changed else None,
        "change_size": book.change_size if changed else None,
    }
