"""Reads the labels along a triangle's sides: accident periods, valuation dates and ages."""

import re
from functools import lru_cache

from reserving_lib.intake.dates import looks_like_date

_AGE = re.compile(
    r"(?i)(?:(?:dev(?:elopment)?|age|lag|dy|dq|d|year|yr|quarter|qtr|q|month|m|period|x)"
    r"[ ._-]*){0,2}"
    r"(?:\d{1,3} ?(?:-|–|to) ?)?(\d{1,4})(?:\.0+)? ?(?:m|mo|mos|mths?|months?)?\.?"
)


def period_text(label: str) -> str:
    """A label without its prefix; a year that spans two, as in 2021/22, by the one it ends in."""
    text = re.sub(r"(?i)^(ay|aq|fy|cy|oy|origin|year|as (at|of))[ _-]*(?=\d)", "", label)
    match = re.fullmatch(r"((?:19|20)\d\d) ?[/–-] ?(\d\d|\d{4})", text)
    if match and int(match[2]) > 12 and int(match[2]) % 100 == (int(match[1]) + 1) % 100:
        return str(int(match[1]) + 1)
    return text


def period_texts(labels: list[str]) -> list[str]:
    """As `period_text`. 2009/10 is a year if all the labels are like it, and else a month."""
    spans = [re.fullmatch(r"((?:19|20)\d\d) ?[/–-] ?(\d\d)", label) for label in set(labels)]
    if len(spans) > 1 and all(m and int(m[2]) == (int(m[1]) + 1) % 100 for m in spans):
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
    match = _AGE.fullmatch(label)
    return int(match[1]) if match and int(match[1]) <= 1200 else None
