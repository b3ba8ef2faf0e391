"""Reads dates in the spellings that exports use. Each distinct spelling is parsed once."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import Periods, Resolution
from reserving_lib.intake.values.cells import PLACEHOLDERS, Parsed, as_text, distinct, mask
from reserving_lib.intake.values.months import month_number

# The date counts as written: a time and its zone are cut off, never converted.
_TIME = (
    r"(?i)(?:(?:(\d)T|[\s,:]+)(?:at |um |kl\.? )?\d{1,2}[:h]\d\d(?::\d\d(?:[.,:]\d+)?)?"
    r"|(\d)[ -]\d\d?\.\d\d\.\d\d(?:[.,]\d+)?)\s*(?:[ap]\.?m\.?)?"
    r"\s*(?:[a-z]{1,4}|[a-z]+/[a-z_]+)?\s*(?:[+-]\d\d?(?::?\d\d)?)?$"
)
_BLANKS = {*PLACEHOLDERS, "99999999", "9999-99-99", "99/99/9999", "99.99.9999"}
# Zeros and bare separators, Excel's day 0, and a time without a date.
_NO_DATE = re.compile(
    r"[0\s/.:_-]*|0?1[-/.]0?0[-/.](19)?00|0?0[-/.](0?1|jan)[-/.](19)?00|1900-01-00"
)
_MOST_SPELLINGS = 300_000
_EXCEL_DAY_ZERO = date(1899, 12, 30)
_FIRST_FILLER, _LAST_FILLER = date(1901, 1, 1), date(2999, 1, 1)


@dataclass(frozen=True)
class _Reading:
    """What a spelling means if the day comes first, and if the month does."""

    day_first: date | None = None
    month_first: date | None = None
    span: Resolution = "day"
    blank: bool = False

    @classmethod
    def certain(cls, day: date | None, span: Resolution = "day") -> "_Reading":
        return cls(day, day, span)


@dataclass(frozen=True, eq=False)
class ParsedDates(Parsed):
    span: Resolution | None = None  # set where every value names a week, month, quarter or year


def parse_dates(
    columns: Mapping[str, pa.Array], file: str, date_format: str | None, year_end_month: int
) -> tuple[dict[str, ParsedDates], list[str]]:
    """Read all date columns of one file, by header. Also returns notes on what was decided.

    A column that does not show its own day-month order takes that of the file's other columns.
    """
    parsed: dict[str, ParsedDates] = {}
    texts = {}
    for header, column in columns.items():
        if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
            local = pc.local_timestamp(column) if getattr(column.type, "tz", None) else column
            days = local.cast(pa.date32(), safe=False)
            absurd = pc.or_(pc.less(days, date.min), pc.greater(days, date.max))
            parsed[header] = ParsedDates(pc.if_else(absurd, None, days), mask(absurd))
            continue
        written, position = distinct(column)
        spellings, among = distinct(pc.replace_substring_regex(as_text(written), _TIME, r"\1\2"))
        if len(spellings) > _MOST_SPELLINGS:
            raise InputError(f"{file}: {header!r} does not hold dates: it has {spellings[0]!s}.")
        readings = {s: _read(s, date_format, year_end_month) for s in spellings.to_pylist()}
        texts[header] = (readings, among[position])
    orders = {header: _order(file, header, readings) for header, (readings, _) in texts.items()}
    notes = []
    for header, (readings, position) in texts.items():
        order = orders[header] or _borrowed_order(file, header, readings, orders)
        if order:
            notes.append(f"{file}: {header!r} has the {order.replace('_', ' ')}.")
        found = [getattr(reading, order or "day_first") for reading in readings.values()]
        bad = np.array(
            [d is None and not r.blank for d, r in zip(found, readings.values(), strict=True)], bool
        )
        spans = {reading.span for reading in readings.values() if reading.day_first}
        span = spans.pop() if len(spans) == 1 and "day" not in spans else None
        values = pa.array(found, pa.date32()).take(position)
        parsed[header] = ParsedDates(values, bad[position], span)
    return parsed, notes


def without_placeholders(days: pa.Array) -> pa.Array:
    """Systems write the first or last day of their calendar for "no date"."""
    filler = pc.or_(pc.less_equal(days, _FIRST_FILLER), pc.greater_equal(days, _LAST_FILLER))
    return pc.if_else(filler, None, days) if pc.any(filler).as_py() else days


def loose_date(spelling: str) -> tuple[date, Resolution] | None:
    """A spelling's date and span, to tell labels from figures. Periods begin on a month's first."""
    reading = _read(re.sub(_TIME, r"\1\2", spelling), None, 12)
    days = [day for day in (reading.day_first, reading.month_first) if day]
    return (min(days, key=lambda day: day.day), reading.span) if days else None


def _order(file: str, header: str, readings: Mapping[str, _Reading]) -> str | None:
    day = next((s for s, r in readings.items() if r.day_first and not r.month_first), None)
    month = next((s for s, r in readings.items() if r.month_first and not r.day_first), None)
    if day and month:
        raise InputError(
            f"{file}: {header!r} has the day first in {day!r} but the month first in {month!r}. "
            f"Mend the file, or set {_formats(day)} to reject the others."
        )
    return "day_first" if day else "month_first" if month else None


def _borrowed_order(
    file: str, header: str, readings: Mapping[str, _Reading], orders: Mapping[str, str | None]
) -> str | None:
    unclear = next((s for s, r in readings.items() if r.day_first != r.month_first), None)
    if unclear is None:
        return None
    known = set(orders.values()) - {None}
    if len(known) != 1:
        raise InputError(
            f"{file}: in {header!r}, {unclear!r} is ambiguous, and no value shows whether the day "
            f"or the month comes first. Set {_formats(unclear)}."
        )
    return known.pop()


def _formats(example: str) -> str:
    mark = next((c for c in example if not c.isdigit()), "")
    year = "%Y" if re.search(r"\d{4}$", example) else "%y"
    return f'date_format = "%d{mark}%m{mark}{year}" or "%m{mark}%d{mark}{year}"'


def _date(year: str | int, month: str | int | None, day: str | int) -> date | None:
    number = int(year)
    if len(str(year)) <= 2:
        number += 2000 if number < 69 else 1900
    try:
        return date(number, int(month or 0), int(day))
    except ValueError:
        return None


def _read(spelling: str, date_format: str | None, year_end_month: int) -> _Reading:
    text = spelling.casefold().lstrip("'")
    if text in _BLANKS or _NO_DATE.fullmatch(text):
        return _Reading(blank=True)
    if date_format:
        day_part = re.sub(r"[\sT,:-]*%[HI].*", "", date_format)
        if spelling.isdigit() and re.fullmatch("(%[dmyY]){3}", day_part):
            width = 8 if "%Y" in day_part else 6
            # Unpadded, strptime would take 1112023 for the 11th of January.
            if len(spelling) < width - 1:
                return _read_day(text) or _Reading()
            spelling = spelling.zfill(width)
        try:
            day = datetime.strptime(spelling, day_part).date()
        except (ValueError, re.error):
            pass
        else:
            if day_part != "%Y":
                return _Reading.certain(day, "day" if re.search("%[dj]", day_part) else "month")
    match = re.fullmatch(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4}|\d\d)\.?", text)
    if match := match or re.fullmatch(r"(\d\d?)(\d\d)((?:19|20)\d\d)(?:\.0+)?", text):
        first, second, year = match.groups()
        day_first, month_first = _date(year, second, first), _date(year, first, second)
        either = day_first or month_first
        if either and not _FIRST_FILLER < either < _LAST_FILLER:
            return _Reading.certain(either)  # 12/31/9999 says nothing of the other dates' order
        if not date_format:
            return _Reading(day_first, month_first)
        # The stated order also holds for other separators and lengths of the year.
        stated = "".join(re.findall("%([dmyY])", date_format))[:2]
        return _Reading.certain({"dm": day_first, "md": month_first}.get(stated))
    return _read_day(text) or _read_period(text, year_end_month) or _Reading()


def _read_day(text: str) -> _Reading | None:
    if match := re.fullmatch(r"(\d{4})[-/. ] ?(\d\d?)[-/. ] ?(\d\d?)(?:z|\.|[+-]\d\d:\d\d)?", text):
        return _Reading.certain(_date(*match.groups()))
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0+|t?\d{6}z?)?", text):
        return _Reading.certain(_date(*match.groups()))
    if match := re.fullmatch(r"(\d{5})(?:[.,]\d+(?:e0)?)?", text):
        # From 1970 on: smaller numbers are likelier to be SAS days, or no dates at all.
        serial = int(match[1])
        return _Reading.certain(_EXCEL_DAY_ZERO + timedelta(serial) if serial >= 25569 else None)
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "", text)
    # A time before the year, as Java writes it, and the small words of "8 de enero de 2023".
    text = re.sub(
        r" \d\d:\d\d:\d\d(?: [a-z]{1,5})?(?= \d{4}$)| (?:de|del|of)(?= )| [rг]\.$", "", text
    )
    word, day, gap = r"(?P<m>[^\W\d]+)", r"(?P<d>\d\d?)(?:st|nd|rd|th|er|º)?", r"[-/., ]*"
    year = r"(?P<y>\d{4}|\d\d)"
    for pattern in (
        rf"{day}{gap}{word}{gap}{year}",
        rf"{word}{gap}{day}[-/., ]+{year}",
        rf"(?P<y>\d{{4}}){gap}{word}{gap}{day}\.?",
    ):
        if (match := re.fullmatch(pattern, text)) and (month := month_number(match["m"])):
            return _Reading.certain(_date(match["y"], month, match["d"]))
    return None


def _read_period(text: str, year_end_month: int) -> _Reading | None:
    """A week, month, quarter, half-year or year stands for its first day."""
    year = r"(?P<year>(?:19|20)\d\d)"
    if match := re.fullmatch(rf"{year}(?:\.0+)?", text):
        inside = date(int(match["year"]), year_end_month, 1)
        return _Reading.certain(Periods("year", year_end_month).start_of(inside), "year")
    for pattern in (rf"{year}(?:[-/m]|(?=\d\d))(?P<n>\d\d?)", rf"(?P<n>\d\d?)[-/.]{year}"):
        if match := re.fullmatch(pattern, text):
            return _Reading.certain(_date(match["year"], match["n"], 1), "month")
    if match := re.fullmatch(r"([^\W\d]{3,})[-/., ]*(\d{4}|\d\d)", text):
        return _Reading.certain(_date(match[2], month_number(match[1]), 1), "month")
    for pattern in (rf"{year}[-/ ]?q(?P<n>[1-4])", rf"q(?P<n>[1-4])[-/ ]?{year}"):
        if match := re.fullmatch(pattern, text):
            return _Reading.certain(_date(match["year"], 3 * int(match["n"]) - 2, 1), "quarter")
    for pattern in (rf"{year}[-/ ]?[hs](?P<n>[12])", rf"[hs](?P<n>[12])[-/ ]?{year}"):
        if match := re.fullmatch(pattern, text):
            return _Reading.certain(_date(match["year"], 6 * int(match["n"]) - 5, 1), "half-year")
    if match := re.fullmatch(rf"{year}-?w(?P<n>\d\d?)", text):
        try:
            monday = date.fromisocalendar(int(match["year"]), int(match["n"]), 1)
        except ValueError:
            return None
        return _Reading.certain(monday, "week")
    return None
