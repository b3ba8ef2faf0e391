"""What the headers and titles of triangles say."""

import re
from datetime import timedelta
from functools import lru_cache
from typing import get_args

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.periods import MONTHS
from reserving_lib.domain.settings import Given, Triangles
from reserving_lib.intake.currencies import currency_in
from reserving_lib.intake.headers import SYNONYMS, normalise
from reserving_lib.intake.triangles.glossary import english
from reserving_lib.intake.triangles.labels import period_text
from reserving_lib.intake.values.amounts import CURRENCY_CODES
from reserving_lib.intake.values.dates import loose_date
from reserving_lib.intake.values.units import unit_in
from reserving_lib.intake.values.words import says_paid

MEASURES: tuple[str, ...] = get_args(Given)
VOLUMES = ("premium", "exposure")
MONEY = ("paid", "incurred", "case_reserve", "premium")
KEYS = ("origin", "development", "valuation_date")
ROLES = (*KEYS, "measure", "amount", *MEASURES)

_SPANS = "period|years?|yr|half|quarters?|qtrs?|months?|mths?|mos?|date|dt|start|end"
# What each word is about. A word belongs to the first of these that it fits.
_WORDS = {
    "cumulative": r"cum|cumulative|itd",
    "incremental": r"incr|incremental|movements?",
    "paid": r"cumpaid|paidloss",
    "incurred": r"incurreds?|caseincurred|incd",
    "case_reserve": r"case|outstandings?|os|osl?r|ocr|rbns",
    "reserve": r"reserves?|estimates?",
    "premium": r"premiums?|prem|[ng]?ep",
    "exposure": r"exposures?",
    "count": r"counts?|cnt|numbers?|num|no|n|#",
    "reported": r"reported|notified",
    "closed": r"closed|settled|finali[sz]ed",
    "claims": r"claims?|clms?",
    "amount": r"amounts?|amt|values?|loss|losses",
    "gross": r"gross|gep",
    "net": r"net",
    "ceded": r"ceded|reinsurers?",
    "recovery": r"salvage|subrogation|recoveries",
    "derived": r"factors?|ratios?|[lc]dfs?|link|ata|averages?|avg|ultimates?|ult|ibnr|project\w+|"
    r"severity|patterns?|frequency|residuals?|fitted|expected|completed|forecast|%",
    "plain": r"total|to|date|earned|of|triangles?|data|sum|ultimo|closing",
}
_KEY_WORDS = {
    "development": r"dev|develop\w*|ages?|lag|delay|maturity|d[yqm]|dev(lag|yr|year|month|period)",
    "valuation_date": r"valuation|eval\w*|val|valued|as|asof|calendar|cal|cy|diagonal|payment|"
    r"transaction|snapshot",
    "origin": r"origin|accident|acc|loss|occurrence|incident|a[yqm]|oy|cohort|underwriting|"
    r"uwy?|uy|yoa|policy|account|acc(yr|year)|report|notification",
}
_ORIGINS = {
    "underwriting": r"\b((underwriting|uw|u w|policy) (year|yr|quarter|qtr|month)|uwy|uy|yoa|"
    r"(years?|quarters?) (of )?(account|underwriting))",
    "accident": r"\b((accident|loss|occurrence) (year|yr|quarter|qtr|month|period)|ay\b)",
    "report": r"^(report|notification) (year|quarter|month)$|\bby (report|notification) ",
}
# "Net of salvage and subrogation" names what is taken off, not what the figures are.
_ASIDES = (
    r"\b((incl|including|includes|excl\w*|ex|before|after|without|(net|gross) of) \w+"
    r"( (and |or )?(salvage|subrogation|recoveries|ibnr|alae))*|(and )(alae|dcce?|expenses?)"
    r"|(were|year) incurred|incurred (year|quarter|month))\b"
)
_IN_THE_PERIOD = r"\b(in|during) (the |each )?((calendar|financial) )?(period|year|quarter|month)\b"
_DAY = (
    r"\d{4}-\d\d?-\d\d?|\d\d?[./]\d\d?[./]\d{2,4}|(\d\d?\w*\W*)?[^\W\d]{3,}\W*(\d\d?\w*\W+)?\d{4}"
)


@lru_cache(maxsize=4096)
def topics(text: str) -> frozenset[str]:
    """What the words of a text are about, with "?" for any that we do not know."""
    spelled = re.sub(rf"{_ASIDES}|{_IN_THE_PERIOD}", "", english(text))
    found = set()
    for word in re.sub(rf"\b(\d+|s|k|in|{CURRENCY_CODES.lower()})\b", "", spelled).split():
        topic = next((t for t, pattern in _WORDS.items() if re.fullmatch(pattern, word)), "?")
        found.add("paid" if says_paid(word) else topic)
    return frozenset(found)


def measure_in(title: str) -> str | None:
    """The one measure that a title names."""
    has = topics(title)
    named = has & {*MEASURES, "reported", "closed"}
    is_money = "amount" in has or bool(currency_in(title) or unit_in(title))
    if "count" in has and re.search(r"(?i)\b(open|nil|reopened|with|without)\b", title):
        return None
    if named == {"closed"} or named == {"closed", "reported"}:
        counted = "count" in has or ("claims" in has and not is_money)
        return "closed_count" if counted and len(named) == 1 else None
    if "count" in has:
        return "reported_count" if named <= {"reported"} and has & {"reported", "claims"} else None
    if has >= {"paid", "case_reserve"} and re.search(r"(?i)\bplus\b|\+", title):
        return "incurred"
    if "incurred" in has:  # as in "case incurred", or "incurred (paid plus case reserves)"
        return None if "paid" in has and not has & {"case_reserve", "reserve"} else "incurred"
    if named == {"reported"} and is_money:
        return "incurred"
    # "Reserve review" or "total reserves" need not be case reserves.
    if re.fullmatch(r"reserves?( (csv|txt|xlsx?|parquet))?", english(title)):
        return "case_reserve"
    named -= {"reported", "closed"}
    return min(named) if len(named) == 1 else None


def other_thing_in(title: str) -> str | None:
    """The word by which a title names something that we do not read, such as link ratios."""
    if re.search(r"(?i)\b(incl\w*|plus|with|and)\W+ibnr", re.sub(r"(?i)\bexcl[^,;)]*", "", title)):
        return "IBNR"
    # In "Paid triangle and link ratios", the triangle comes first.
    subject = re.split(r"(?i) (?:and|with|&|for) |(?<=\w{4})[.;] ", title)[0]
    subject = subject if measure_in(subject) else title
    has, words = topics(subject), re.sub(_ASIDES, "", english(subject)).split()
    others = {"derived", "recovery"}
    if measure_in(subject) is None and has & {"claims", "paid", "closed"}:
        others.add("count")
    if re.search(r"(?i)\b(movements?|changes?) in (case|outst)|(reserves?|case) movement", subject):
        return "movement"
    if re.search(r"(?i)\b(ibnr|ultimates?) (review|analysis|study|model|workbook)", subject):
        return None
    return next((word for word in words if topics(word) & others), None)


def cumulative_in(title: str) -> bool | None:
    words = re.sub(_IN_THE_PERIOD, "incremental", english(title))
    said = topics(re.sub(r"\bto ?date\b", "cumulative", words))
    return None if ("cumulative" in said) == ("incremental" in said) else "cumulative" in said


def basis_in(title: str) -> str | None:
    """Gross, net or ceded. "Net of salvage" says nothing of reinsurance."""
    words = re.sub(r"\b(gross|net) of (all |outwards? )?(reins\w*|r ?i)\b", r"\1", english(title))
    words = re.sub(r"\b(reinsurance|r ?i) (recover\w+|share)", "ceded", words)
    said = topics(words) & {"gross", "net", "ceded"}
    return min(said) if len(said) == 1 else None


def origins_in(title: str) -> str | None:
    said = [kind for kind, pattern in _ORIGINS.items() if re.search(pattern, english(title))]
    return said[0] if len(said) == 1 else None


def valued_in(title: str) -> int | None:
    """The month, counted from 1970, at whose end a title says that the figures stand.

    That is its latest date that either follows words such as "as at" or ends a quarter.
    """
    said = r"(?i)\b(at|as o[fn]|e?valuation date|valued|stand|stichtag|zum|au)[\s:]+$"
    title, months = re.sub(r"(\d+)[年년] ?(\d+)[月월] ?(\d+)[日일]", r" \1-\2-\3 ", title), []
    for match in re.finditer(rf"(?i)\b(?=({_DAY}|\d{{4}} ?q\d|q\d ?\d{{4}}))", title[:200]):
        if (found := loose_date(period_text(match[1]))) and found[1] != "year":
            day, span = found
            ends_quarter = day.month % 3 == 0 and (day + timedelta(1)).day == 1
            is_clear = "/" not in match[1] or day.day > 12
            if ends_quarter or (is_clear and re.search(said, title[: match.start()])):
                # The first of a month stands for the end of the one before.
                months += [12 * (day.year - 1970) + day.month + MONTHS.get(span, day.day > 1) - 2]
    return max(months, default=None)


def segment_in(title: str) -> str:
    """A sheet's or file's name, or a title, without the words for what it holds."""
    parts = re.split(r"[\s_-]+", title)
    is_name = [
        bool(topics(part) & {"?", "derived", "recovery"}) or not topics(part) for part in parts
    ]
    return " ".join(part for part, named in zip(parts, is_name, strict=True) if named)


def name_in(title: str) -> str:
    """What is left of a title without its measure, date, unit and remarks: perhaps a segment."""
    noise = (
        rf"(?i)\(.*?\)|\b(as )?(at|of) \d.*|\S*\d\S*|[^\w\s&/]|{_ASIDES}|\b({_SPANS}|"
        rf"{CURRENCY_CODES}|{'|'.join(_KEY_WORDS.values())}|tables?|exhibit|sheet|by|in|thousands|"
        r"millions|lob|line( of business)?|class|segment|(row|column) labels)\b"
    )
    return segment_in(" ".join(re.sub(noise, " ", title.replace("_", " ")).split())).strip(" &/")


def check_roles(source: Triangles) -> None:
    for role in source.columns:
        if role not in ROLES:
            raise InputError(f"[triangles.columns] has no key {role!r}. {hint(role, ROLES)}")


def role_of(header: str, source: Triangles) -> str | None:
    """The part that a column plays. A role whose header is stated takes no other."""
    for stated, names in source.columns.items():
        if normalise(header) in {normalise(name) for name in names if name}:
            return stated
    role = _usual_role(re.sub(r"[(\[].*[)\]]\s*$", "", header[:200]))
    return None if role in source.columns else role


@lru_cache(maxsize=4096)
def _usual_role(header: str) -> str | None:
    """A header with a word that we do not know may be anything, such as "written premium"."""
    name, words = normalise(header), english(header).split()
    if name in ("measure", "metric", "variable", "triangle"):
        return "measure"
    if name in set().union(*SYNONYMS["valuation_date"]):
        return "valuation_date"
    others = [word for word in words if not re.fullmatch(rf"{_SPANS}|of|in|at|no", word)]
    has_span = any(re.fullmatch(_SPANS, word) for word in words)
    for role, pattern in _KEY_WORDS.items():
        needs_span = others and re.fullmatch("loss|payment|policy|account|report", others[0])
        glued = rf"({pattern})({_SPANS})?"
        if others and all(re.fullmatch(glued, w) for w in others) and (has_span or not needs_span):
            return role
    if name == "months":
        return "development"
    has = topics(header)
    if has & {"?", "derived", "recovery"}:
        return None
    named = {*MEASURES, "count", "reserve"}
    is_amount = has & {"amount", "cumulative", "incremental"} and not has & named
    return measure_in(header) or ("amount" if is_amount else None)
