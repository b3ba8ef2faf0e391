"""Reads the labels along a triangle's sides: origin periods, valuation dates and ages."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import timedelta
from functools import lru_cache
from itertools import pairwise

from reserving_lib.domain.periods import GRAINS
from reserving_lib.intake.triangles.glossary import english, translated
from reserving_lib.intake.values.dates import loose_date
from reserving_lib.intake.values.months import month_number

_SPAN = r"m|mo|mos|mths?|months?|y|yrs?|years?|q|qtrs?|quarters?|half"
_AGE = re.compile(
    rf"(?i)(?:(?:dev\w*?|age|lag|delay|after|at|d[yqmp]?|ej|aj|period|x|[dnt] ?\+|{_SPAN})[ ._-]*)"
    rf"{{0,3}}\+?(?:\d{{1,3}} ?(?:-|–|to) ?)?(\d{{1,4}})(?:\.0+|st|nd|rd|th)?[ &]*\+?[ _]?"
    rf"(?:{_SPAN})?(?: later| after| report)?\.?"
)
_NUMBERS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_TWO_YEARS = re.compile(r"((?:19|20)\d\d) ?[/–-] ?(\d\d|\d{4})")
_YEAR_AND_PART = re.compile(r"((?:19|20)\d\d)[-/. ]?0?([1-4])(?:e0)?")
_NAME = (
    r"(?i:a[jqym]|[cfopru]y|uwy?|yoa|ye|origin|accident|underwriting|policy|year|"
    r"as|at|of|x|@|')[ _-]*"
)
_RESPELLINGS = (
    (r"^\d\d?\.\s+(?=\d{4})|\s*(\*+|†|\(\w\))$", ""),  # a line's number, or a footnote's mark
    (r"(?<=\d{4}) ?(年度?|년도?)$", ""),
    (r"^(\d{4})[年년] ?(\d\d?)[月월]$", r"\1-\2"),
    (r"(?i)^([1-4])\W*(?:er?|st|nd|rd|th|º)? ?(?:quart[ae]\w+|qtr|trim\w*)\W*", r"Q\1 "),
    (rf"^({_NAME})+(\d\d)(?=$|/\d\d$)", r"20\2"),
    (rf"^({_NAME})+(?=\d\d)|(?<=\d) ?({_NAME})$", ""),
    (r"^(1[,. \u00a0\u202f]9|2[,. \u00a0\u202f]0)(\d\d)$", lambda m: re.sub(r"\D", "", m[0])),
    (r"(?i)^(?:([1-4])([qhts])|([qht])([1-4]))[ '/-]*(?:20)?(\d\d)$", r"20\5\2\3\1\4"),
    (r"(?i)^(?:20)?(\d\d)[ _/-]?(q|h|t)(?:tr)? ?([1-4])$", r"20\1\2\3"),
    (r"(?i)^(\d{4})t([1-4])$", r"\1Q\2"),
    # A part of a year under a sign that we do not know: the other labels show how long it is.
    (r"^(I{1,3}|IV)\W+(?:\w+\W+)?(\d{4})$", r"\2-\1"),
    (r"^(\d{4})\W+(I{1,3}|IV)$", lambda m: f"{m[1]}-{4 if m[2] == 'IV' else len(m[2])}"),
    (r"(?i)^(\d{4})\W*(?![qhsmwe])[^\W\d]{1,2}\W*([1-4])$", r"\1-\2"),
    (r"^20(?=(69|[7-9]\d)($|[QqHh/]))", "19"),
)


@lru_cache(maxsize=65536)
def period_text(label: str) -> str:
    """A label in a spelling that the reader of dates knows; 2021/22 by the year it ends in."""
    for pattern, plain in _RESPELLINGS if not label.isdigit() else ():
        label = re.sub(pattern, plain, label)
    return label if loose_date(label) or _spans_two_years(label) else _first_day(label) or label


def _first_day(label: str) -> str | None:
    """Of a range such as "Jan 2018 - Jun 2018", "Oct-Dec 2021" or "7/1/09-10"."""
    for dash in re.finditer(r" ?[-–] ?| (to|bis|au) ", label):
        left, right = label[: dash.start()], label[dash.end() :]
        end, start = loose_date(right), loose_date(left)
        if end and end[1] == "month" and (month := month_number(left)):
            return f"{end[0].year - (month > end[0].month)}-{month:02}-01"
        if start and start[0].day == 1 and start[1] in ("day", "month"):
            follows = right.isdigit() and start[1] == "day" and "-" not in left
            if (end and 0 < (end[0] - start[0]).days <= 366) or follows:
                return start[0].isoformat()
    return None


def _spans_two_years(text: str) -> bool:
    match = _TWO_YEARS.fullmatch(text)
    return bool(match and int(match[2]) % 100 == (int(match[1]) + 1) % 100)


def are_split_years(labels: Iterable[str]) -> bool:
    """2009/10 is a year if all the labels are like it, and else a month."""
    texts = set(map(period_text, set(labels)))
    return all(map(_spans_two_years, texts)) and (len(texts) > 1 or int(min(texts)[-2:]) > 12)


def period_texts(labels: Sequence[str]) -> list[str]:
    """What each label is among the others: 2021-4 before 2022-1 is a quarter, and no month."""
    texts = {label: period_text(label) for label in set(labels)}
    parted = {label: m for label, text in texts.items() if (m := _YEAR_AND_PART.fullmatch(text))}
    letter = {"1234": "Q", "12": "H"}.get("".join(sorted({m[2] for m in parted.values()})))
    if texts and are_split_years(texts):
        texts = {label: str(int(text[:4]) + 1) for label, text in texts.items()}
    elif letter and len(parted) == len(texts) and len({m[1] for m in parted.values()}) > 1:
        texts = {label: f"{m[1]}{letter}{m[2]}" for label, m in parted.items()}
    return [texts[label] for label in labels]


@lru_cache(maxsize=65536)
def month_of(label: str) -> int | None:
    """The month, counted from 1970, in which a label's period begins or its day lies."""
    if not re.search(r"\d\d", label) or len(label) > 40:
        return None
    (text,) = period_texts([label])
    found = loose_date(re.sub(r"^((?:19|20)\d\d)([1-4])$", r"\1Q\2", text))
    if not found or len(text) < 4 or not 1900 < found[0].year < 2100:
        return None
    day = found[0]
    # Any amount of five digits is a spreadsheet's serial for some day.
    is_serial = re.fullmatch(r"\d{5}([.,].*)?", text)
    if is_serial and not (text.isdigit() and 1 in (day.day, (day + timedelta(1)).day)):
        return None
    return 12 * (day.year - 1970) + day.month - 1


def is_period(label: str) -> bool:
    return month_of(label) is not None


@lru_cache(maxsize=65536)
def age_in(label: str) -> int | None:
    """The number in an age such as 24, 24m, Dev 2, Paid 24 or 12-24."""
    if len(label) > 60 or re.match(r"\W*\d{5}", label):
        return None
    # As in the notes to financial statements.
    if re.fullmatch(r"(?i)n|(at )?(the )?(end of|in the) (the )?[\w ]*year( of \w+)?", label):
        return 0
    label = re.sub(r"(?i)^(cum\w*?[ _]?)?(paid|incurred|case|reported)[ _@]*", "", label)
    first, _, rest = translated(label).partition(" ")
    number = _NUMBERS.index(first) + 1 if first in _NUMBERS else first
    match = _AGE.fullmatch(f"{number} {rest}".strip())
    return int(match[1]) if match and int(match[1]) <= 1200 else None


@lru_cache(maxsize=65536)
def number_of(label: str) -> int | None:
    """The number of an origin that has no date: 3, AY 3, or N-3 for three before the last."""
    if match := re.fullmatch(r"(?i)(?:year )?[ntxy](?: ?[-–−] ?(\d\d?))?", label):
        return -int(match[1] or 0)
    match = re.fullmatch(rf"(?:{_NAME}|(?i:period) ?)*(\d{{1,3}})(?:\.0+)?", label)
    return int(match[1]) if match else None


def is_prior(label: str) -> bool:
    """Whether a row stands for all the origins before the first."""
    said = r"\b(prior|earlier|older|before|pre|previous)\b"
    return bool(re.search(said, english(label)) or re.match(r"[<≤]=? ?\d{4}", label))


def is_regular(positions: Iterable[int | None], steps: Iterable[int] = GRAINS) -> bool:
    """Whether most labels follow one another by one step, as periods and ages do."""
    gaps = [abs(b - a) for a, b in pairwise(p for p in positions if p is not None) if a != b]
    return bool(gaps) and usual(gaps) in steps and 2 * gaps.count(usual(gaps)) >= len(gaps)


def usual(values: Iterable[int]) -> int:
    """The most frequent value; of several, the smallest."""
    counts = Counter(values)
    return int(min(counts, key=lambda value: (-counts[value], value)))


def joined_periods(years: Sequence[str], parts: Sequence[str], head: str) -> list[str] | None:
    """Years with their quarters, halves or months from another column, whose header is `head`."""
    said = span_in(head)
    joined, year = [], ""
    for own, part in zip(years, parts, strict=True):
        year = period_text(own) or year
        match = re.fullmatch(r"(?i)(?:([qh])(?:tr)? ?)?(\d\d?)|([^\W\d]{3,})", part)
        if not match or not re.fullmatch(r"\d{4}", year):
            joined.append(own)
        elif match[3]:
            joined.append(f"{year}-{month:02}" if (month := month_number(part)) else own)
        else:
            letter = match[1] or {"month": "-", "quarter": "Q", "half-year": "H"}.get(said or "")
            joined.append(f"{year}{letter}{int(match[2])}" if letter else own)
    changed = [new for new, own in zip(joined, years, strict=True) if new != own]
    return joined if 2 * len(changed) > len(joined) and all(map(is_period, changed)) else None


def span_in(text: str) -> str | None:
    """The length of period, short of a year, that a header names."""
    spans = {"month": "d?m|mos?|mths?|months?", "quarter": "[ad]?q|qtrs?|quarters?"}
    spans["half-year"] = "half"
    return next((s for s in spans if re.search(rf"\b({spans[s]})\b", english(text))), None)
