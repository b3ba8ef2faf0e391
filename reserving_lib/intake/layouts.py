"""Decides which columns of each file are used, given the layout that its headers show."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from reserving_lib.domain.accounts import BY
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Settings, Source
from reserving_lib.intake import headers
from reserving_lib.intake.formats.sheet import Sheet
from reserving_lib.intake.values.segments import EVENT, segment_keys
from reserving_lib.intake.values.type_words import type_column
from reserving_lib.intake.values.words import (
    label,
    names_currency,
    names_part,
    words_of,
)

_NEEDED = {
    "claims": (),
    "transactions": ("claim_id", "payment_date", "paid"),
    "loss_run": ("claim_id", "valuation_date", "paid"),
}
_DESCRIBES = re.compile(r"\b(date|age|state|gender|sex|limit|start|end|status|zip|city)\b").search
_CLEAN_NAMES = ("claim_id", "policy_id", "accident_date", "report_date", "settlement_date", EVENT)
_CLEAN_NAMES_OF_POLICIES = ("policy_id", "start_date", "end_date", "exposure", "premium")


@dataclass(frozen=True)
class Columns:
    """Positions in one file's header."""

    roles: dict[str, int]
    attributes: dict[str, int]  # "segment" and the features
    key: list[int]
    required: tuple[str, ...]  # roles without which a row is rejected
    payment_only: tuple[str, ...]  # roles whose failure rejects a row's payment but not its claim
    amounts: list[int]  # that may hold money, where the file's amounts are used
    marks: list[int]  # whose header says that they may give a row's type or currency
    parts: list[int]  # that may tell apart the claimants or covers of a claim
    watched: list[int]  # whose values may yet show them to be marks

    @property
    def positions(self) -> list[int]:
        named = (self.roles.values(), self.attributes.values(), self.key)
        return sorted(set().union(*named, self.amounts, self.marks, self.parts))


def choose_columns(
    sheets: list[Sheet], kind: str, settings: Settings, separate_payments: bool, notes: list[str]
) -> list[Columns]:
    source = settings.sources[kind]
    _check_source(kind, source, settings, separate_payments)
    found = [headers.recognise(sheet.name, sheet.header, kind, source) for sheet in sheets]
    anywhere = {role for roles in found for role in roles}
    anywhere |= {role for role, names in source.columns.items() if any(names)}
    required = headers.REQUIRED[kind]
    payment_only: tuple[str, ...] = ()
    needed: tuple[str, ...] = ()
    if kind == "claims":
        layout = source.layout or _layout(anywhere, separate_payments)
        used = _used(layout, anywhere, separate_payments)
        # Beside dated payments, `ledger.incurred` decides on the incurred.
        money = () if layout == "transactions" else headers.MONEY
        if ignored := [role for role in money if role in anywhere - used]:
            why = "amounts come from the payments" if separate_payments else "it has no date"
            notes.append(f"The claims' {' and '.join(ignored)} is not used: {why}.")
        used -= {"valuation_date"} if source.layout == "transactions" else set()
        anywhere, needed = used, _NEEDED[layout]
        required += tuple(role for role in needed if role in ("claim_id", "valuation_date"))
        payment_only = () if layout == "loss_run" else ("payment_date", "paid")
    for name in (*source.amounts, *source.types):
        if (
            sheets
            and name != "(file)"
            and all(headers.find_column(s.header, name, s.name) is None for s in sheets)
        ):
            _named(sheets[0], name, f"a key under [{kind}.amounts] or [{kind}.types]")
    if kind == "exposure" and not anywhere & {"exposure", "premium"}:
        needed = ("exposure",)
    # Reserves may have files of their own, beside those of the payments.
    apart = kind == "payments" and {
        "paid" in r for r in found if "paid" in r or "case_reserve" in r
    } == {True, False}
    chosen = []
    for sheet, roles in zip(sheets, found, strict=True):
        if apart and "case_reserve" in roles:
            roles.setdefault("paid", roles["case_reserve"])
        # A column that one file has and another lacks is nearly always a header that differs.
        for role in (*required, *needed, *sorted(anywhere)):
            if not (apart and role in ("case_reserve", "status")):
                headers.require(sheet.name, sheet.header, roles, role, kind)
        roles = {role: at for role, at in roles.items() if role in anywhere}
        chosen.append(
            Columns(
                roles,
                _attributes(sheet, kind, settings, roles),
                [_named(sheet, name, f"[{kind}] key") for name in source.key],
                tuple(role for role in required if role != "paid"),
                payment_only,
                *_ledger_columns(sheet, roles, source, kind),
            )
        )
    for key, what in (
        ("segment", f"the segment {settings.valuation.segment!r}"),
        (EVENT, "an event"),
    ):
        if len({key in columns.attributes for columns in chosen}) > 1:
            raise InputError(f"Only some {kind} files have {what}.")
    return chosen


def _ledger_columns(
    sheet: Sheet, roles: dict[str, int], source: Source, kind: str
) -> tuple[list[int], list[int], list[int], list[int]]:
    """The `amounts`, `marks`, `parts` and `watched` of `Columns`."""

    def among(names: Iterable[str]) -> set[int]:
        wanted = set(map(headers.normalise, names))
        return {at for at, cell in enumerate(sheet.header) if headers.normalise(cell) in wanted}

    if kind not in ("claims", "payments"):
        return [], [], [], []
    taken = {at for role, at in roles.items() if role != "status"} | among(source.ignore)
    # A role that is set to "" dismisses the columns that would have filled it.
    unwanted = {role for role, names in source.columns.items() if not any(names)}
    free = {at: cell for at, cell in enumerate(sheet.header) if at not in taken}
    labels = {at: found for at, cell in free.items() if (found := label(cell))}
    parts = [
        at
        for at in sorted(free.keys() - labels.keys() - among(source.key))
        if "claim_id" in roles and names_part(words := words_of(free[at])) and not _DESCRIBES(words)
    ]
    marks = {at for at, cell in free.items() if names_currency(words_of(cell))}
    if "paid" not in roles:
        return [], sorted(marks), parts, []
    # Only beside a payment can any column's values turn out to be types.
    weak = ("possible", "ordinary", *["text"] * ("payment_date" not in roles))
    marks |= {at for at, cell in free.items() if type_column(cell) not in weak}
    amounts = {at for at, found in labels.items() if found.measure not in unwanted}
    amounts = (amounts - among(source.features) - among(source.types)) | among(source.amounts)
    watched = sorted(free.keys() - marks)
    return sorted(amounts), sorted(marks | among(source.types)), parts, watched


def _layout(roles: set[str], separate_payments: bool) -> str:
    if separate_payments:
        return "claims"
    if {"payment_date", "paid"} <= roles:
        return "transactions"
    # Whether claims really repeat over valuations shows only in the rows: see `clean`.
    return "loss_run" if {"valuation_date", "claim_id", "paid"} <= roles else "claims"


def _used(layout: str, roles: set[str], separate_payments: bool) -> set[str]:
    unused = {
        "claims": {"payment_date", "case_reserve", "incurred"},
        "transactions": {"incurred", "claim_count"},
        "loss_run": {"payment_date", "claim_count"},
    }[layout]
    if layout == "claims":
        unused |= {"claim_count"} if "claim_id" in roles or "paid" in roles else set()
        unused |= {"paid"} if separate_payments or "settlement_date" not in roles else set()
        unused |= {"valuation_date"} if "claim_id" not in roles else set()
    return roles - unused


def _check_source(kind: str, source: Source, settings: Settings, separate_payments: bool) -> None:
    if kind != "claims" and source.layout not in (None, "transactions"):
        raise InputError(f'[{kind}] cannot have layout = "{source.layout}": set it under [claims].')
    if kind == "claims" and source.layout not in (None, "claims") and separate_payments:
        raise InputError(
            f'With layout = "{source.layout}" the payments are in the claims files. '
            "Remove the payments files or the layout."
        )
    if kind in ("payments", "exposure") and source.features:
        raise InputError(f"[{kind}] takes no features: name them under [claims] or [policies].")
    named = [headers.normalise(name) for name in source.features]
    reserved = _CLEAN_NAMES if kind == "claims" else _CLEAN_NAMES_OF_POLICIES
    for name, key in zip(source.features, named, strict=True):
        if named.count(key) > 1:
            raise InputError(f"The feature {name!r} is named twice under [{kind}].")
        is_segment = [key] == list(map(headers.normalise, settings.valuation.segment_columns))
        if key in map(headers.normalise, reserved) or (key == "segment" and not is_segment):
            raise InputError(
                f"{name!r} cannot be a feature: the clean {kind} table uses that name."
            )
    for name in source.categorical:
        if name not in source.features:
            raise InputError(f"[{kind}] categorical names {name!r}, which is not in its features.")


def _attributes(
    sheet: Sheet, kind: str, settings: Settings, roles: dict[str, int]
) -> dict[str, int]:
    positions, columns = {}, settings.valuation.segment_columns * (kind != "payments")
    if kind == "claims" or any(
        headers.find_column(sheet.header, c, sheet.name) is not None for c in columns
    ):
        named = (_named(sheet, column, "the segment") for column in columns)
        positions = dict(zip(segment_keys(len(columns)), named, strict=True))
    if kind == "claims" and (event := settings.claims.event):
        positions[EVENT] = _named(sheet, event, "the event")
    elif kind == "claims" and event is None:
        free = (at for at in range(len(sheet.header)) if at not in roles.values())
        found = [at for at in free if headers.normalise(sheet.header[at]) in ("event", "eventid")]
        positions |= {EVENT: found[0]} if found else {}
    for name in settings.allocated_by(kind):
        positions[BY + name] = _named(sheet, name, "a column to allocate by")
    for name in settings.sources[kind].features:
        if headers.normalise(name) != "segment":
            positions[name] = _named(sheet, name, f"a feature under [{kind}]")
    return positions


def _named(sheet: Sheet, column: str, use: str) -> int:
    at = headers.find_column(sheet.header, column, sheet.name)
    if at is None:
        raise InputError(
            f"{sheet.name} has no column {column!r}, named as {use}. "
            f"Its headers: {headers.listed(sheet.header)}."
        )
    return at
