"""What a header, or a value under it, says about the kind of entry that a row is."""

import re
from typing import Literal

from reserving_lib.intake.values.words import (
    any_of,
    component,
    says_expense,
    says_paid,
    says_recovery,
    says_reserve,
    words_of,
)

_ENTRY = r"trans|transaction|tran|txn|trx|tx|entry|movement|posting|record|financial|ledger|amount"
_PAYMENT = r"payment|pay|pmt|paid|check|cheque|chk|cost|reserve"
_KIND = r"type|typ|code|cd|kind|category|cat|class|subtype|sub type|status|state"
_SIDES = r"(dr|d|debit) ?(or )?(cr|c|credit)|(cr|credit) ?(dr|debit)|soll haben|s h|sign"
_FLAGS = r"void\w*|cancel\w*|revers\w+|deleted|stopped|storno"
_ORDINARY = any_of(
    r"claims?|loss|cause|accident|injury|incident|policy|product|line|lob|vehicle|claimant|payee|"
    r"adjuster|handler|region|name|method|mode|litigation|peril|recovery|subrogation|salvage|"
    r"department|team|unit|branch|occupation|clos\w+|reason|disposition|outcome|"
    r"approver|authori[sz]er|examiner|clerk|operator|user|initials|by"
)
_NARRATIVE = any_of("description|desc|narrative|memo|details?|comments?|notes?|text|remarks?")
says_whether_it_counts = re.compile(
    rf"(is )?(({_PAYMENT}|{_ENTRY}|row) )?(is )?((in)?active|(in)?valid|live|current|latest|"
    r"approved|authori[sz]ed|posted|duplicate|excluded?|superseded|test)"
    r"( (flag|ind|indicator|yn|y n|row|record|version))?"
).fullmatch
TypeColumn = Literal["sides", "flag", "entry", "status", "likely", "text", "possible", "ordinary"]


def type_column(header: str) -> TypeColumn:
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
        return "status" if words != "state" else "ordinary"
    if re.search(rf"\b({_ENTRY}) ?({_KIND})\b|type of ({_ENTRY})|(buchung|bewegung)sart", words):
        return "entry"
    if re.fullmatch(
        rf"(({_PAYMENT}) )?({_KIND})( \w+)?|type of \w+|{_ENTRY}|activity|action|art|soort|tipo|"
        rf"nature",
        words,
    ):
        return "likely"
    if says_whether_it_counts(words):
        return "likely"
    if re.fullmatch(rf"(is |has )?(recovery|reserve|refund|credit){extra}|direction|in out", words):
        return "likely"
    return "ordinary" if _ORDINARY(words) else "text" if _NARRATIVE(words) else "possible"


_VOID = any_of(
    r"void\w*|cancel\w+|cancel|stop|stopped|reversed|stale|deleted|rejected|failed|bounced"
)
_REVERSAL = any_of(r"reversals?|reverse|storno|contra|refunds?|refunded|credit note")
unsettled = any_of(
    r"pending|unpaid|scheduled|requested|awaiting|hold|held|draft|unapproved|denied|declined|"
    r"returned|"
    r"reinsur\w+|ri|ceded|premium|incurred|deductible|excess|reimburse\w*|receipts?|not|ibnr|total"
)
_DOWN = any_of("decreased?|reduction|reduced?|released?|take ?down|down")
_UP = any_of("increased?|up|movements?|mvmt|delta")
_PLAIN = any_of(
    r"pay|claim|check|cheque|chk|eft|ach|wire|bacs|transfer|cash|partial|final|interim|"
    r"supplement\w*|"
    r"settle\w+|issued|reissued?|cleared|posted|completed?|processed|cashed|reconciled|printed|"
    r"sent|"
    r"approved|authori[sz]ed|ok|valid|active|normal|regular|manual|repairs?|adjustment|correction|"
    r"disbursement|benefits?|invoice|reglements?|indemnites?|indemnisation"
)
of_a_payment = any_of(
    r"issued|cleared|posted|processed|cashed|reconciled|printed|sent|paid|completed"
)


def type_meaning(value: str) -> tuple[str, ...] | None:
    """The plain meaning of a transaction type or a payment's status; None if it has none."""
    words = words_of(value)
    if re.fullmatch(r"rec|res|inc|comp|other|misc", words) or unsettled(words):
        return None
    recovery, expense, reserve = says_recovery(words), says_expense(words), says_reserve(words)
    if recovery and re.search(r"vehicle|breakdown|tow|roadside|data", words):
        return None  # a service that was paid for
    undone = ("void",) if _VOID(words) else ("reversal",) if _REVERSAL(words) else ()
    if (recovery and expense) or (reserve and (undone or says_paid(words))):
        return None
    meaning = (("recovery",) if recovery else ("expense",) if expense else ()) + undone
    if reserve:
        moved = ("movement", "credit") if _DOWN(words) else ("movement",) if _UP(words) else ()
        return (*meaning, "reserve", *moved)
    plain = not words or says_paid(words) or _PLAIN(words) or component(words)
    return meaning or (("payment",) if plain else None)
