"""Recognises which column of a file plays which role."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import Source
from reserving_lib.intake.values.words import label

_CLAIM = ("claim_id", "accident_date", "report_date", "settlement_date", "policy_id", "claim_count")
_PAYMENT = ("payment_date", "paid", "case_reserve", "status")
ROLES = {
    "claims": (*_CLAIM, *_PAYMENT, "valuation_date", "incurred"),
    "payments": ("claim_id", *_PAYMENT),
    "policies": ("policy_id", "start_date", "end_date", "exposure", "premium"),
    "exposure": ("period", "exposure", "premium"),
}
MONEY = ("paid", "case_reserve", "incurred")
REQUIRED = {
    "claims": ("accident_date", "report_date"),
    "payments": ("payment_date", "claim_id", "paid"),
    "policies": ("start_date", "end_date", "policy_id"),
    "exposure": ("period",),
}


@lru_cache(maxsize=4096)
def normalise(header: str) -> str:
    """A header without case, accents, spaces or punctuation."""
    spelled = unicodedata.normalize("NFKD", header.replace("#", "no")).casefold()
    return "".join(character for character in spelled if character.isalnum())


def _names(text: str) -> set[str]:
    return {normalise(name) for name in text.split(",")}


def _dates(events: str, weak: str = "") -> list[set[str]]:
    words = _names(events)
    words |= {f"claim{word}" for word in words}
    forms = ("{}date", "date{}", "dateof{}", "{}dt", "dt{}", "{}on", "{}at", "{}datetime", "{}day")
    spans = ("week", "month", "yearmonth", "quarter", "period", "year", "yr")
    return [
        {form.format(word) for word in words for form in forms},
        words | _names(weak) - {""},
        {word + span for word in words for span in spans},
    ]


def _ids(things: str) -> set[str]:
    endings = ("id", "no", "nr", "num", "nbr", "number", "ref", "reference", "key", "identifier")
    return {thing + ending for thing in _names(things) for ending in endings}


CUMULATIVE_PAID = _names(
    "total paid, paid total, paid to date, cumulative paid, cum paid, paid cumulative, paid itd,"
    "total paid amount, total amount paid, total payments, total paid to date"
)

# Each role's other names in tiers: a later tier is tried only where the earlier ones find nothing.
SYNONYMS: dict[str, list[set[str]]] = {
    "claim_id": [_ids("claim, clm"), _ids("accident, occurrence, loss, incident, case, file")],
    "policy_id": [_ids("policy, pol, contract"), {"policy"}],
    "accident_date": _dates(
        "accident, loss, occurrence, occurred, occur, incident, event, acc", "dol"
    ),
    "report_date": _dates(
        "report, reported, reporting, rept, rpt, notified, notification, notice, received,"
        "advised, fnol, loss reported, first reported"
    ),
    "settlement_date": _dates(
        "settlement, settled, settle, closed, close, closing, closure, finalised, finalized,"
        "finalisation, finalization"
    ),
    "payment_date": _dates("payment, paid, pay, transaction, trans, txn, cheque, check"),
    "valuation_date": _dates("valuation, evaluation, eval, val, valued, as of, as at, snapshot"),
    "start_date": _dates("start, inception, effective, policy start, cover start, begin", "from"),
    "end_date": _dates("end, expiry, expiration, policy end, cover end", "to"),
    "period": [
        _names("accident period, exposure period, calendar period, period end"),
        _names("month, accident month, date"),
        _names("quarter, accident quarter"),
        _names("year, accident year, calendar year, exposure year"),
    ],
    "paid": [
        _names(
            "paid amount, amount paid, payment amount, payment size, paid loss, loss paid,"
            "paid amt, incremental paid, transaction amount, payment amt"
        ),
        _names("payment, amount, amt"),
        CUMULATIVE_PAID,
    ],
    "case_reserve": [
        _names("case reserves, outstanding, outstanding reserve, case estimate, case outstanding"),
        _names("reserve, total reserve, total outstanding, reserve amount, outstanding amount"),
    ],
    "incurred": [_names("total incurred, incurred total, incurred amount, incurred to date")],
    "status": [_names("claim status, status code, open closed")],
    "claim_count": [_names("number of claims, n claims, num claims, count, claims")],
    "exposure": [_names("earned exposure, exposures, units, units insured")],
    "premium": [_names("earned premium, premiums, written premium, gross premium, premium amount")],
}
SYNONYMS["claim_id"] += [{"claim"}, {"id", "ref", "reference"}]
# "Paid" or "Payment" alone is an amount, never a date.
SYNONYMS["payment_date"][1] = set()
_OTHER_PAYMENT_DATES = [
    {"date"},
    _dates("reserve, effective, posting, posted, entry, booking, change")[0],
]


def check_mapping(kind: str, source: Source) -> None:
    for role in source.columns:
        if role not in ROLES[kind]:
            raise InputError(f"[{kind}.columns] has no key {role!r}. {hint(role, ROLES[kind])}")


def header_score(cells: list[str], kind: str, source: Source) -> int:
    """How many roles a row would fill if it were the header."""
    return sum(bool(candidates(cells, role, kind, source)) for role in ROLES[kind])


def header_fit(cells: list[str], kind: str, source: Source) -> int:
    """0 if a needed column is missing; 1 if the header looks like the claims' too; else 2."""

    def has(role: str, kind: str) -> bool:
        return bool(candidates(cells, role, kind, source))

    if not all(has(role, kind) for role in REQUIRED[kind]):
        return 0
    return 1 if kind != "claims" and all(has(r, "claims") for r in REQUIRED["claims"]) else 2


def recognise(name: str, header: list[str], kind: str, source: Source) -> dict[str, int]:
    """The position of each role that the header has. Two columns for one role are an error."""
    claimed = {normalise(h): role for role, names in source.columns.items() for h in names}
    taken = {normalise(name) for name in (*source.features, *source.ignore, *source.types)}
    found = {}
    for role in ROLES[kind]:
        positions = candidates(header, role, kind, source)
        if role not in source.columns:
            positions = [
                at
                for at in positions
                if claimed.get(normalise(header[at]), role) == role
                and (normalise(header[at]) not in taken or role in REQUIRED[kind])
            ]
        # Which of several amounts count shows in their figures: see `ledger.columns`.
        distinct = len({header[at].strip() for at in positions}) == len(positions)
        if len(positions) > 1 and not (role in MONEY and distinct):
            options = " and ".join(repr(header[at]) for at in positions)
            raise InputError(
                f"{name}: both {options} could be {role}. Give them distinct headers and say "
                f'which under [{kind}.columns], as in {role} = "{header[positions[0]]}"'
                + ("." if role in REQUIRED[kind] else f', or {role} = "" for neither.')
            )
        if positions:
            found[role] = positions[0]
    return found


def require(name: str, header: list[str], found: Iterable[str], role: str, kind: str) -> None:
    if role not in found:
        raise InputError(
            f"{name} has no column for {role}. Its headers: {listed(header)}. "
            f'Name the right one under [{kind}.columns], as in {role} = "...".'
        )


def find_column(header: list[str], wanted: str, name: str) -> int | None:
    """The position of a column that the user named, in any case and spacing."""
    exact = [at for at, cell in enumerate(header) if cell.strip() == wanted.strip()]
    loose = [at for at, cell in enumerate(header) if normalise(cell) == normalise(wanted)]
    positions = exact or loose
    if len(positions) > 1:
        raise InputError(f"{name} has {len(positions)} columns {wanted!r}. Rename all but one.")
    return positions[0] if positions else None


def listed(header: Sequence[str]) -> str:
    return ", ".join(repr(cell[:60]) for cell in header[:40]) + (", ..." if header[40:] else "")


def candidates(header: list[str], role: str, kind: str, source: Source) -> list[int]:
    """The positions of the headers that fit a role best."""
    stated = source.columns.get(role)
    if stated is not None and not any(stated):
        return []
    tiers = [{normalise(name)} for name in stated or ()] + [{normalise(role)}]
    # A stated name rules out guessing: a file without it must not quietly use another column.
    tiers += [] if stated else SYNONYMS[role]
    if role == "status" and not stated:
        tiers.insert(0, {"claimstatus"})
    if not stated and role == "payment_date" and kind == "payments":
        tiers += _OTHER_PAYMENT_DATES
    spellings = _spellings(tuple(cell[:200] for cell in header))
    for tier in tiers:
        for spelled in spellings:
            if not tier.isdisjoint(spelled):
                return sorted(at for name in tier.intersection(spelled) for at in spelled[name])
    return _by_words(header, role, kind, source) if role in MONEY and not stated else []


@lru_cache(maxsize=64)
def _spellings(header: tuple[str, ...]) -> tuple[dict[str, list[int]], ...]:
    """The positions by name: as written, and without a unit in brackets."""
    spellings: tuple[dict[str, list[int]], ...] = ({}, {})
    for at, cell in enumerate(header):
        for spelled, text in zip(
            spellings, (cell, re.sub(r"[(\[].*[)\]]\s*$", "", cell)), strict=True
        ):
            if name := normalise(text):
                spelled.setdefault(name, []).append(at)
    return spellings


def _by_words(header: list[str], role: str, kind: str, source: Source) -> list[int]:
    """The likeliest column of a measure that no usual name fits, such as "Indemnity Paid"."""
    mapped = {normalise(name): meaning for name, meaning in source.amounts.items()}
    meant = {"paid": "payment", "case_reserve": "reserve", "incurred": "incurred"}[role]
    for at, cell in enumerate(header):
        if mapped.get(normalise(cell), "").removeprefix("net_") == meant:
            return [at]
    dated = kind == "payments" or bool(candidates(header, "payment_date", "claims", source))
    unusual = "running" if dated and role == "paid" else "periodic"
    # Beside a column of reserves, the change in incurred adds nothing.
    spare = role == "incurred" and bool(candidates(header, "case_reserve", kind, source))
    fitting = [
        (found.timing == unusual, not found.explicit, not found.total, at)
        for at, cell in enumerate(header)
        if (found := label(cell))
        and normalise(cell) not in mapped
        and (found.measure, found.head) == (role, "loss")
        and found.timing not in ("stale", *["periodic"] * spare)
        and (found.explicit or dated or found.part)
    ]
    return [min(fitting)[-1]] if fitting else []
