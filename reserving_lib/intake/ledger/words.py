"""What the headers of a ledger, and the values in its columns of types, say about its amounts."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from reserving_lib.intake.amounts import CURRENCY_CODES
from reserving_lib.intake.cells import in_words


def _any(words: str) -> Callable[[str], re.Match[str] | None]:
    return re.compile(rf"(?<!\S)(?:{words})(?!\S)").search


_STUCK = re.compile(
    r"((?<!un)paid|payments?|reserve[sd]?|incurred|expenses?|indemnity|medical|total|recover(?:y|"
    r"ies)"
    r"|amount|outstanding|date(?!d)|status|type|currency)"
)
_ABBREVIATED = re.compile(r"\b(tot|net|loss|exp|alae|ind|med|os)(pd|res|rsv|inc|os|amt)\b")
_PAID = _any(
    r"paid|payments?|pa?ymn?ts?|pmts?|zahlung\w*|bezahlt|paiements?|paye|pag(ad)?os?|betaald"
)
_AMOUNT = _any("amounts?|amt|betrag|montant|importe|importo|bedrag")
_RESERVE = _any(
    r"reserve[sd]?|res|rsv|resv|rsrv|outstanding|outs|os|o s|osl?r|ocr|unpaid|estimates?|future|"
    r"provisions?|\w*ruckstellung\w*|reservas?|riserva"
)
_INCURRED = _any("incurred|incd?|incur|incrd|aufwand")
_EXPENSE = _any(
    r"expenses?|exp|alae|lae|dcc|dcce|legal|fees?|costs|defen[cs]e|adjusting|attorney|expert|"
    r"investigation|\w*kosten|frais|gastos?|spese"
)
_RECOVERY = _any(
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
_PART_TESTS = {name: _any(words) for name, words in _PARTS.items()}
_CHANGES_MEANING = _any(
    r"reinsur\w+|reins|ri|r i|ceded|cession|share|coinsurance|co insurance|participation|vat|gst|"
    r"tax|fx|exchange|roe|conversion|refunds?|reimburse\w*|interest|adjustments?|void\w*|revers\w+|"
    r"(excess|xl|xol) recov\w*|sign|multiplier"
)
_NOT_MONEY = _any(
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
_STALE = _any("prior|previous|prev|last|initial|first|opening|beginning|before|old|b f|original")
_TOTAL = _any("totals?|tot|ttl")
_FILLER = _any(
    rf"net|gross|and|of|claims?|case|allocated|000|s|k|m|in|thousands|received|{CURRENCY_CODES.lower()}"
)


@dataclass(frozen=True)
class Label:
    """What a header says of a column of numbers. The measure "other" is one that we cannot use,
    but that may change what the amounts mean."""

    measure: Literal["paid", "case_reserve", "incurred", "other"]
    head: Literal["loss", "expense", "recovery", "credit"] = "loss"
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
    if found := _RECOVERY(words) or _EXPENSE(words):
        return found[0]
    return next((name for name, test in _PART_TESTS.items() if test(words)), "")


@lru_cache(maxsize=4096)
def label(header: str) -> Label | None:
    words = " ".join(_PERIODIC.sub("", _RUNNING.sub("", words_of(header))).split())
    if _NOT_MONEY(words) or (
        re.search("currency|ccy", words)
        and not _AMOUNT(words)
        and words.endswith(" currency")
        and len(words.split()) < 3
    ):
        return None
    named = _PAID(words) or _RESERVE(words) or _INCURRED(words)
    if _CHANGES_MEANING(words) and not _EXPENSE(words) and not (named and "interest" in words):
        if _RESERVE(words) and re.search("adjustment", words):
            return Label("case_reserve", timing="periodic")
        return Label("other")
    if not named and words != "pd" and (abbreviated := re.sub(r"\bpd\b", "paid", words)) != words:
        words, named = abbreviated, _PAID(abbreviated)
    if re.search(r"%|\b(pct|percent\w*|rate)\b", words):
        return None
    if re.search(r"\b(deductible|excess|retention|sir)\b", words) and not _RECOVERY(words):
        return Label("other") if _PAID(words) else None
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
            if _RECOVERY(words) or re.search(r"expense|alae|fees|costs", words)
            else None
        )
    return Label(
        "incurred" if _INCURRED(subject) else "case_reserve" if _RESERVE(subject) else "paid",
        "recovery"
        if _RECOVERY(subject) and not _EXPENSE(subject)
        else "expense"
        if _EXPENSE(subject)
        and not re.search(
            r"\b(loss|indemnity) (and )?(alae|expenses?)\b",
            subject.replace("loss expense", "expense"),
        )
        else "credit"
        if part in ("credit", "cr")
        else "loss",
        part,
        timing(header),
        bool(_TOTAL(words) or re.search(r"\bincl", words)),
        bool(re.search(r"\b(net|less|after)\b", words)),
        bool(re.search(r"\b(gross|excl\w*)\b", words)),
        bool(named),
    )


def unit_in(text: str) -> float | None:
    """1000 for a header or a title that says "€000", "in thousands" or "TEUR"."""
    money = rf"(?:[$€£]|{CURRENCY_CODES})"
    zeros = r"(?<![\d.,])(?<!\d[ '’])000(?!\d|[.,]\d)|\bin 1[.,' ]?000\b|x ?1[.,' ]?000\b"
    for unit, pattern in (
        (
            1e6,
            rf"(?i:\bin millions|\(millions\)|\bmio\b)|{money} ?(m|M|mn|MM)\b|\b[mM]{money}(?!\w)",
        ),
        (
            1e3,
            rf"(?i:thousands|\btsd\b|milliers)|{zeros}|{money} ?[kK]\b|\b[kKT]{money}(?!\w)|"
            rf"\([kK]\)",
        ),
    ):
        if re.search(pattern, text.replace("_", " ")):
            return unit
    return None


names_part = _any(
    r"claimants?|clmt|coverages?|cover|cov|cvg|feature|peril|suffix|sub ?claim|sub|"
    r"exposure (id|no|number)|head of (damage|claim|loss)|benefit|party|"
    r"(reserve|cost|financial) (type|line|category|class)|bucket"
)
names_currency = _any(r"currency|ccy|curr|cur|wahrung|devise|moneda|valuta")

_ENTRY = r"trans|transaction|tran|txn|trx|tx|entry|movement|posting|record|financial|ledger|amount"
_PAYMENT = r"payment|pay|pmt|paid|check|cheque|chk|cost|reserve"
_KIND = r"type|typ|code|cd|kind|category|cat|class|subtype|sub type|status|state"
_SIDES = r"(dr|d|debit) ?(or )?(cr|c|credit)|(cr|credit) ?(dr|debit)|soll haben|s h|sign"
_FLAGS = r"void\w*|cancel\w*|revers\w+|deleted|stopped|storno"
_ORDINARY = _any(
    r"claims?|loss|cause|accident|injury|incident|policy|product|line|lob|vehicle|claimant|payee|"
    r"adjuster|handler|region|name|method|mode|litigation|peril|recovery|subrogation|salvage|"
    r"department|team|unit|branch|occupation|clos\w+|reason|disposition|outcome"
)
TypeColumn = Literal["sides", "flag", "entry", "status", "likely", "possible"]


def type_column(header: str) -> TypeColumn | None:
    """How strongly a header suggests that its values say what kind of entry a row is."""
    words = words_of(header)
    extra = r"( (flag|ind|indicator|code|cd|yn|y n))?"
    if re.fullmatch(rf"({_SIDES}){extra}", words):
        return "sides"
    if re.fullmatch(
        rf"(is |({_PAYMENT}|{_ENTRY}) )?({_FLAGS})({extra}| date| dt| on)|date ({_FLAGS})", words
    ):
        return "flag"
    if re.fullmatch(rf"(({_PAYMENT}|{_ENTRY}) )?(status|state)( code| desc\w*)?", words):
        return "status" if words != "state" else None
    if re.search(rf"\b({_ENTRY}) ?({_KIND})\b|type of ({_ENTRY})|(buchung|bewegung)sart", words):
        return "entry"
    if re.fullmatch(
        rf"(({_PAYMENT}) )?({_KIND})( \w+)?|type of \w+|{_ENTRY}|activity|action|art", words
    ):
        return "likely"
    return None if _ORDINARY(words) else "possible"


_VOID = _any(
    r"void\w*|cancel\w+|cancel|stop|stopped|reversed|stale|deleted|rejected|failed|bounced"
)
_REVERSAL = _any(r"reversals?|reverse|storno|contra|refunds?|refunded|credit note")
_UNSETTLED = _any(
    r"pending|unpaid|scheduled|requested|awaiting|hold|held|draft|unapproved|denied|declined|"
    r"returned|"
    r"reinsur\w+|ri|ceded|premium|incurred|deductible|excess|reimburse\w*|receipts?|not|ibnr|total"
)
_DOWN = _any("decreased?|reduction|reduced?|released?|take ?down|down")
_UP = _any("increased?|up|movements?|mvmt|delta")
_PLAIN = _any(
    r"pay|claim|check|cheque|chk|eft|ach|wire|bacs|transfer|cash|partial|final|interim|"
    r"supplement\w*|"
    r"settle\w+|issued|reissued?|cleared|posted|completed?|processed|cashed|reconciled|printed|"
    r"sent|"
    r"approved|authori[sz]ed|ok|valid|active|normal|regular|manual|repairs?|adjustment|correction|"
    r"disbursement|benefits?|invoice"
)
of_a_payment = _any(
    r"issued|cleared|posted|processed|cashed|reconciled|printed|sent|paid|completed"
)


def type_meaning(value: str) -> tuple[str, ...] | None:
    """The plain meaning of a transaction type or a payment's status; None if it has none."""
    words = words_of(value)
    if re.fullmatch(r"rec|res|inc|comp|other|misc", words) or _UNSETTLED(words):
        return None
    recovery, expense, reserve = _RECOVERY(words), _EXPENSE(words), _RESERVE(words)
    undone = ("void",) if _VOID(words) else ("reversal",) if _REVERSAL(words) else ()
    if (recovery and expense) or (reserve and (undone or _PAID(words))):
        return None
    meaning = (("recovery",) if recovery else ("expense",) if expense else ()) + undone
    if reserve:
        moved = ("movement", "credit") if _DOWN(words) else ("movement",) if _UP(words) else ()
        return (*meaning, "reserve", *moved)
    plain = not words or _PAID(words) or _PLAIN(words) or component(words)
    return meaning or (("payment",) if plain else None)
