"""What the headers and titles of triangles say."""

import re
from functools import lru_cache
from typing import get_args

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.periods import MONTHS
from reserving_lib.domain.settings import Given, Triangles
from reserving_lib.intake.currencies import currency_in
from reserving_lib.intake.headers import SYNONYMS, normalise
from reserving_lib.intake.triangles.labels import month_of, period_text
from reserving_lib.intake.values.amounts import CURRENCY_CODES
from reserving_lib.intake.values.cells import in_words
from reserving_lib.intake.values.dates import loose_date
from reserving_lib.intake.values.words import says_paid, unit_in

MEASURES: tuple[str, ...] = get_args(Given)
VOLUMES = ("premium", "exposure")
MONEY = ("paid", "incurred", "case_reserve", "premium")
KEYS = ("origin", "development", "valuation_date")
ROLES = (*KEYS, "measure", "amount", *MEASURES)

_SPANS = (
    "period|years?|yr|half|halfyear|quarters?|qtrs?|months?|mths?|mos?|date|dt|start|end|jahr|"
    "annee|exercice|ano|anno|jaar|mois|mes|trimestre"
)
# What each word is about. A word belongs to the first of these that it fits.
_WORDS = {
    "cumulative": r"cum|cumul\w*|kum|kumul\w*|ac?cumul\w+|itd",
    "incremental": r"incr|in[ck]rement\w*|movements?|decumul\w*",
    "paid": r"cumpaid|paidloss|\w+zahlung\w*|gezahlt\w*|reglements?|regles|payes|pagat[oi]|"
    r"pagament\w+|\w+betaling\w*|betalingen",
    "incurred": r"incurreds?|caseincurred|\w*aufw[ae]nd\w*|charges?|incurridos?|schadelast",
    "case_reserve": r"case|outstandings?|os|osl?r|ocr|rbns|einzel\w*(reserven?|ruckstellung\w*)",
    "reserve": r"reserves?|estimates?",
    "premium": r"premiums?|prem|[ng]?ep|\w*pramien?|\w*beitrage?|primes?|primas?|premie?",
    "exposure": r"exposures?",
    "count": r"counts?|cnt|numbers?|num|no|n|#|\w*anzahl|nombres?|numero|aantal",
    "reported": r"reported|notified|gemeldet\w*|declares",
    "closed": r"closed|settled|finali[sz]ed",
    "claims": r"claims?|schaden|sinistres|siniestros|sinistri",
    "amount": r"amounts?|amt|values?|loss|losses|betrag|montant|importe",
    "gross": r"gross|brutto|brute?s?|brutos?|gep",
    "net": r"net|netto|nette?s?|netos?",
    "ceded": r"ceded|reinsurers?|cedes?",
    "recovery": r"salvage|subrogation|recoveries|recours",
    "derived": r"factors?|ratios?|[lc]dfs?|link|ata|averages?|avg|ultimates?|ult|ibnr|project\w+|"
    r"severity|patterns?|frequency|residuals?|fitted|expected|completed|forecast|\w*faktor\w*|%",
    "plain": r"total|to|date|earned|of|triangles?|data|sum|verdiente?|acquises?|de|des",
}
_KEY_WORDS = {
    "development": r"dev|develop\w*|ages?|lag|delay|maturity|d[yqm]|dev(lag|yr|year|month|period)|"
    r"abwicklung\w*|entwicklung\w*|desarrollo|sviluppo|ontwikkel\w*",
    "valuation_date": r"valuation|eval\w*|val|valued|as|asof|calendar|cal|cy|diagonal|payment|"
    r"transaction|snapshot|stichtag|kalenderjahr|bilanzjahr|inventaire",
    "origin": r"origin|accident|acc|loss|occurrence|incident|a[yqm]|oy|cohort|underwriting|"
    r"uwy?|uy|yoa|policy|account|acc(yr|year)|(anfall|schaden|zeichnungs)jahr|survenance|"
    r"souscription|ocurrencia|origen|accadimento|schadejaar|report|notification",
}
_ORIGINS = {
    "underwriting": r"\b((underwriting|uw|u w|policy) (year|yr|quarter|qtr|month)|years? of account"
    r"|uwy|uy|yoa|zeichnungsjahr|souscription|suscripcion)",
    "accident": r"\b((accident|loss|occurrence) (year|yr|quarter|qtr|month|period)|ay\b)",
    "report": r"^(report|notification) (year|quarter|month)$|\bby (report|notification) ",
}
# "Net of salvage and subrogation" names what is taken off, not what the figures are.
_ASIDES = (
    r"\b((incl|including|includes|excl\w*|ex|before|after|without|(net|gross) of) \w+"
    r"( (and |or )?(salvage|subrogation|recoveries|ibnr|alae))*|(and )(alae|dcce?|expenses?)"
    r"|(were|year) incurred|incurred (year|quarter|month))\b"
)


@lru_cache(maxsize=4096)
def topics(text: str) -> frozenset[str]:
    """What the words of a text are about, with "?" for any that we do not know."""
    spelled = re.sub(
        _ASIDES, "", in_words(text.replace("&", " and ")).replace("o s", "os", "/" in text)
    )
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
    if "incurred" in has:  # as in "case incurred", or "incurred (paid plus case reserves)"
        return None if "paid" in has and not has & {"case_reserve", "reserve"} else "incurred"
    if named == {"reported"} and is_money:
        return "incurred"
    # "Reserve review" or "total reserves" need not be case reserves.
    if re.fullmatch(r"(?i)reserves?(\.\w+)?", title):
        return "case_reserve"
    named -= {"reported", "closed"}
    return min(named) if len(named) == 1 else None


def other_thing_in(title: str) -> str | None:
    """The word by which a title names something that we do not read, such as link ratios."""
    if re.search(r"(?i)\b(incl\w*|plus|with|and)\W+ibnr", title):
        return "IBNR"
    # In "Paid triangle and link ratios", the triangle comes first.
    subject = re.split(r"(?i) (?:and|with|&|for) ", title)[0]
    subject = subject if measure_in(subject) else title
    has, words = topics(subject), re.sub(_ASIDES, "", in_words(subject)).split()
    others = {"derived", "recovery"}
    if measure_in(subject) is None and has & {"claims", "paid", "closed"}:
        others.add("count")
    if re.search(r"(?i)\b(movements?|changes?) in (case|outst)|(reserves?|case) movement", subject):
        return "movement"
    if re.search(r"(?i)\b(ibnr|ultimates?) (review|analysis|study|model|workbook)", subject):
        return None
    return next((word for word in words if topics(word) & others), None)


def cumulative_in(title: str) -> bool | None:
    title = re.sub(
        r"(?i)\b(non|not|de|un)\W?cum\w*|\b(in|during)[ _-](the )?(period|year|quarter|month)\b",
        "incremental",
        title,
    )
    said = topics(re.sub(r"(?i)(?<![a-z])to[ _-]?date\b", " cumulative", title))
    return None if ("cumulative" in said) == ("incremental" in said) else "cumulative" in said


def basis_in(title: str) -> str | None:
    """Gross, net or ceded. "Net of salvage" says nothing of reinsurance."""
    title = re.sub(r"(?i)\b(gross|net) of (all |outwards? )?(reins\w*|r/?i)\b", r"\1", title)
    title = re.sub(r"(?i)\b(reinsurance|r/?i) (recover\w+|share)", "ceded", title)
    said = topics(title) & {"gross", "net", "ceded"}
    return min(said) if len(said) == 1 else None


def origins_in(title: str) -> str | None:
    said = [kind for kind, pattern in _ORIGINS.items() if re.search(pattern, in_words(title))]
    return said[0] if len(said) == 1 else None


def valued_in(title: str) -> int | None:
    """The month, counted from 1970, at whose end a title says that the figures stand."""
    said = r"(?i)\b(?:at|as of|valuation date|evaluation date|valued|stand|stichtag|zum|au)[\s:]+"
    for rest in re.split(said, title)[1:]:
        parts = re.split(r"[;)|]| [-–—(]", rest)[0].split()
        for text in (" ".join(parts[:count]).strip(".,") for count in (3, 2, 1)):
            found, month = loose_date(period_text(text)), month_of(text)
            if found and month is not None and found[1] != "year":
                day, span = found
                # The first of a month stands for the end of the one before.
                return (
                    month + MONTHS.get(span, day.day > 1) - 1
                    if "/" not in text or day.day > 12
                    else None
                )
    return None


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
        r"millions|lob|line of business|class|segment|(row|column) labels)\b"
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
    name, words = normalise(header), in_words(header).split()
    if name in ("measure", "metric", "variable", "triangle"):
        return "measure"
    if name in set().union(*SYNONYMS["valuation_date"]):
        return "valuation_date"
    others = [word for word in words if not re.fullmatch(rf"{_SPANS}|of|in|at|de|di|d|no", word)]
    has_span = any(re.fullmatch(_SPANS, word) for word in words)
    for role, pattern in _KEY_WORDS.items():
        needs_span = others and re.fullmatch("loss|payment|policy|account|report", others[0])
        glued = rf"({pattern})({_SPANS})?"
        if others and all(re.fullmatch(glued, w) for w in others) and (has_span or not needs_span):
            return role
    if name == "months":
        return "development"
    has = topics(re.sub(r"(?i)[ _]in[ _](period|year|quarter|month)$", "", header))
    if has & {"?", "derived", "recovery"}:
        return None
    is_amount = has & {"amount", "cumulative", "incremental"} and not has & {
        *MEASURES,
        "count",
        "reserve",
    }
    return measure_in(header) or ("amount" if is_amount else None)
