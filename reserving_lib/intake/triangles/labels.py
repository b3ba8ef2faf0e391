"""Reads the labels along a triangle's sides: accident periods, valuation dates and ages."""

import re
from functools import lru_cache

from reserving_lib.intake.dates import looks_like_date

_AGE = re.compile(
    r"(?i)(?:(?:dev(?:elopment)?|age|lag|dy|dq|d|year|yr|quarter|qtr|q|month|m|period|x)"
    r"[ ._-]*){0,2}"
    r"(?:\d{1,3} ?(?:-|–|to) ?)?(\d{1,4})(?:\.0+)?\+? ?"
    r"(?:m|mo|mos|mths?|months?|y|yrs?|years?|q|quarters?)?(?: later)?\.?"
)
_NUMBERS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_TWO_YEARS = re.compile(r"((?:19|20)\d\d) ?[/–-] ?(\d\d|\d{4})")


def period_text(label: str) -> str:
    """A label without its prefix; a year that spans two, as in 2021/22, by the one it ends in."""
    text = re.sub(r"(?i)^(ay|aq|fy|cy|oy|origin|year|as (at|of))[ _-]*(?=\d)", "", label)
    if text != label and re.fullmatch(r"\d\d", text):
        return str(int(text) + (2000 if int(text) < 69 else 1900))
    return str(int(text[:4]) + 1) if _spans_two_years(text) and int(text[-2:]) > 12 else text


def _spans_two_years(label: str) -> bool:
    match = _TWO_YEARS.fullmatch(label)
    return bool(match and int(match[2]) % 100 == (int(match[1]) + 1) % 100)


def are_split_years(labels: list[str]) -> bool:
    """2009/10 is a year if all the labels are like it, and else a month."""
    return len(set(labels)) > 1 and all(map(_spans_two_years, set(labels)))


def period_texts(labels: list[str]) -> list[str]:
    if are_split_years(labels):
        return [str(int(label[:4]) + 1) for label in labels]
    known = {label: period_text(label) for label in set(labels)}
    return [known[label] for label in labels]


@lru_cache(maxsize=65536)
def is_period(label: str) -> bool:
    """Whether a label names a year, half-year, quarter, month or day."""
    text = period_text(label)
    return len(text) >= 4 and not re.fullmatch(r"\d{5}([.,].*)?", text) and looks_like_date(text)


@lru_cache(maxsize=65536)
def age_in(label: str) -> int | None:
    """The number in an age such as 24, 24m, Dev 2 or 12-24."""
    # As in the notes to financial statements.
    if re.fullmatch(r"(?i)(at )?(the )?end of (the )?(accident|reporting)? ?year", label):
        return 0
    first, _, rest = label.casefold().partition(" ")
    match = _AGE.fullmatch(f"{_NUMBERS.index(first) + 1} {rest}" if first in _NUMBERS else label)
    return int(match[1]) if match and int(match[1]) <= 1200 else None
