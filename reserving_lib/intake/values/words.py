"""What a ledger's headers say about its amounts."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal

from reserving_lib.intake.values.amounts import CURRENCY_CODES
from reserving_lib.intake.values.cells import in_words


def any_of(words: str) -> Callable[[str], re.Match[str] | None]:
    """It is compiled at its first use, since most processes read no header."""
    return partial(re.search, rf"(?<!\S)(?:{words})(?!\S)")


_STUCK = re.compile(
    r"((?<!un)paid|payments?|reserve[sd]?|incurred|expenses?|indemnity|medical|total|recover(?:y|"
    r"ies)"
    r"|amount|outstanding|date(?!d)|status|type|currency)"
)
_ABBREVIATED = re.compile(r"\b(tot|net|loss|exp|alae|ind|med|os)(pd|res|rsv|inc|os|amt)\b")
says_paid = any_of(
    r"paid|payments?|pa?ymn?ts?|pmts?|zahlung\w*|bezahlt|paiements?|paye|pag(ad)?os?|betaald|"
    r"betaling"
)
_AMOUNT = any_of("amounts?|amt|betrag|montant|importe|importo|bedrag")
says_reserve = any_of(
    r"reserve[sd]?|res|rsv|resv|rsrv|outstanding|outs|os|o s|osl?r|ocr|unpaid|estimates?|future|"
    r"provisions?|\w*ruckstellung\w*|reservas?|riserva"
)
_INCURRED = any_of("incurred|incd?|incur|incrd|aufwand")
says_expense = any_of(
    r"expenses?|exp|alae|lae|dcc|dcce|legal|fees?|costs|defen[cs]e|adjusting|attorney|expert|"
    r"investigation|\w*kosten|frais|gastos?|spese"
)
says_recovery = any_of(
    r"recover(y|ies|ed|able)|recov|recs?|rcv|salvage|salv|subrogation|subro|subr|recourse|"
    r"regress\w*|"
    r"recours|recobros?|recupero|verhaal"
)
_PARTS = {
    "indemnity": "indemnity|ind|indem|comp|compensation",
    "medical": "medical|med",
    "injury": "bi|bodily|injury",
    "damage": "pd|property|damages?",
    "rehabilitation": "rehab|rehabilitation|voc|vocational",
    "other": "other|misc",
    "loss": "loss|losses",
}
_PART_TESTS = {name: any_of(words) for name, words in _PARTS.items()}
_CHANGES_MEANING = any_of(
    r"reinsur\w+|reins|ri|r i|ceded|cession|share|coinsurance|co insurance|participation|vat|gst|"
    r"tax|fx|exchange|roe|conversion|refunds?|reimburse\w*|interest|adjustments?|void\w*|revers\w+|"
    r"(excess|xl|xol) recov\w*|sign|multiplier"
)
_COMES_IN = any_of(
    r"received|rcvd|receipts?|collect(ed|ions?)|repaid|repayments?|returned|clawbacks?|"
    r"contributions?|overpayments?|write ?offs?|written off|money in|cash in|inflows?"
)
_NOT_MONEY = any_of(
    r"date|dt|day|days|time|year|yr|month|quarter|period|week|lag|delay|age|id|no|nr|num|nbr|"
    r"number|#|"
    r"count|cnt|n|seq|sequence|ref|reference|key|flag|indicator|is|has|code|cd|type|status|group|"
    r"band|category|class|name|by|method|mode|desc|description|reason|account|terms?|"
    r"frequency|"
    r"ratio|score|rank|limit|premiums?|insured|claimed|billed|demand\w*|wages?|salary|payroll|ibnr|"
    r"ultimate|average|avg|max|min|weekly|large|datum|user|batch|"
    r"(to|from|through|thru|on|at|line)$"
)
_RUNNING = re.compile(
    r"\b(to date|todate|cumulative|cumul|cum|itd|ltd|ptd|td|running|accumulated)\b"
)
_PERIODIC = re.compile(
    r"\b((this|in|current|for|during)( the)? (period|month|quarter|qtr|year)|^period(?= )|[mqy]td|"
    r"monthly|quarterly|movements?|mvmn?t|mvt|changes?|chg|delta|incremental|increment)\b"
)
_STALE = any_of("prior|previous|prev|last|initial|first|opening|beginning|before|old|b f|original")
_TOTAL = any_of("totals?|tot|ttl")
_FILLER = any_of(
    rf"net|gross|and|of|claims?|case|allocated|000|s|k|m|in|thousands|cents|received|"
    rf"{CURRENCY_CODES.lower()}"
)
Head = Literal["loss", "expense", "recovery", "credit"]


@dataclass(frozen=True)
class Label:
    """What a header says of a column of numbers. The measure "other" is one that we cannot use,
    but that may change what the amounts mean."""

    measure: Literal["paid", "case_reserve", "incurred", "other"]
    head: Head = "loss"
    part: str = ""  # such as "medical"
    timing: Literal["", "running", "periodic", "stale"] = ""
    total: bool = False
    net: bool = False
    gross: bool = False
    explicit: bool = True  # false for a bare "amount" or "indemnity"


def words_of(text: str) -> str:
    words = _ABBREVIATED.sub(r"\1 \2", in_words(text))
    return " ".join(_STUCK.sub(r" \1 ", words).split())


def timing(header: str) -> Literal["", "running", "periodic", "stale"]:
    words = words_of(header).replace("year to date", "ytd").replace("month to date", "mtd")
    if _STALE(words) and not re.search("original (currency|ccy)", words):
        return "stale"
    return "periodic" if _PERIODIC.search(words) else "running" if _RUNNING.search(words) else ""


def component(text: str) -> str:
    """The kind of cost that a header or a type names, if any."""
    words = words_of(text)
    if found := says_recovery(words) or says_expense(words):
        return found[0]
    return next((name for name, test in _PART_TESTS.items() if test(words)), "")


@lru_cache(maxsize=4096)
def label(header: str) -> Label | None:
    words = " ".join(_PERIODIC.sub("", _RUNNING.sub("", words_of(header))).split())
    if _NOT_MONEY(words) or re.fullmatch(r"\w+ (currency|ccy)", words):
        return None
    named = says_paid(words) or says_reserve(words) or _INCURRED(words)
    if _CHANGES_MEANING(words) and not says_expense(words) and not (named and "interest" in words):
        if says_reserve(words) and re.search("adjustment", words):
            return Label("case_reserve", timing="periodic")
        return Label("other")
    if _COMES_IN(words) and not (named or component(words)):
        return Label("other")
    if not named and words != "pd" and (abbreviated := re.sub(r"\bpd\b", "paid", words)) != words:
        words, named = abbreviated, says_paid(abbreviated)
    if re.search(r"%|\b(pct|percent\w*|rate)\b", words):
        return None
    if re.search(r"\b(deductible|excess|retention|sir)\b", words) and not says_recovery(words):
        return Label("other") if says_paid(words) else None
    # "Net of recoveries" names what is taken off, not what the column holds.
    subject = re.sub(
        r"\b(net|gross) of .*|\b(incl|including|excl|excluding|less|after) .*", r"\1", words
    )
    side = re.fullmatch(
        r"(?:amount |amt )?(debit|dr|credit|cr)s?(?: amount| amt)?(?: \w{3})?", words
    )
    part = side[1] if side else component(subject)
    rest = [w for w in subject.split() if not (component(w) or _FILLER(w) or _TOTAL(w))]
    bare = part not in ("", "injury", "damage", "other", "loss") and not rest
    if not (named or _AMOUNT(words) or side or bare):
        return (
            Label("other")
            if says_recovery(words)
            or re.search(r"expense|alae|\bfees?\b|costs|(handl|adjust)\w+ cost", words)
            else None
        )
    head: Head = "credit" if part in ("credit", "cr") else "loss"
    both = re.search(r"\b(loss|indemnity) (and )?alae|\b(loss|indemnity) and expenses?", subject)
    if says_expense(subject) and not both:
        head = "expense"
    elif says_recovery(subject):
        head = "recovery"
    return Label(
        "incurred" if _INCURRED(subject) else "case_reserve" if says_reserve(subject) else "paid",
        head,
        part,
        timing(header),
        bool(_TOTAL(words) or re.search(r"\bincl", words)),
        bool(re.search(r"\b(net|less|after)\b", words)),
        bool(re.search(r"\b(gross|excl\w*)\b", words)),
        bool(named),
    )


names_part = any_of(
    r"claimants?|clmt|coverages?|cover|cov|cvg|feature|peril|suffix|sub ?claim|sub|"
    r"exposure (id|no|number)|head of (damage|claim|loss)|benefit|party|"
    r"(reserve|cost|financial) (type|line|category|class)|bucket"
)
names_currency = any_of(r"currency|ccy|curr|cur|wahrung|devise|moneda|valuta")
