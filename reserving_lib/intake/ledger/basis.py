"""Puts paid and case reserves on the chosen basis: signs, recoveries and expenses."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Settings
from reserving_lib.intake.doubts import Answer, Doubt
from reserving_lib.intake.headers import listed
from reserving_lib.intake.ledger.columns import MEASURE_OF, agree
from reserving_lib.intake.ledger.entries import Amounts, Entries, add, plus
from reserving_lib.intake.values.words import label

_NOT_PAYMENTS = {
    "reserve_row": "a reserve",
    "expected_recovery": "an expected recovery",
    "void": "void",
    "ignore": "a type that the settings ignore",
}
_SIGNED = {
    "paid": ("payment", "expense", "included_expense"),
    "case_reserve": ("reserve", "expense_reserve", "incurred", "expense_incurred", "net_incurred"),
}


@dataclass(frozen=True, eq=False)
class Aside:
    """Money that was read and is not used, whatever becomes of its row."""

    measure: str
    outcome: str
    reason: str
    claim_ids: pa.Array
    days: pa.Array
    amounts: Floats


@dataclass
class Ledger:
    """What is known of the amounts of one kind of input, beyond its table."""

    columns: dict[str, str]  # header -> meaning
    written: float
    converted: float
    signed: float = 0.0  # the same with the signs that the meanings imply
    unit: float = 1.0
    typed_reserves: str | None = None
    asides: list[Aside] = field(default_factory=list)
    running: bool = False  # whether paid is written as a running total
    reserves_move: bool = False

    def headers(self, measure: str) -> list[str]:
        return [h for h, meaning in self.columns.items() if MEASURE_OF.get(meaning) == measure]


def on_basis(
    files: list[Entries], table: pa.Table, day: str, name: str, kind: str, settings: Settings
) -> tuple[dict[str, pa.Array], Ledger]:
    """The columns of amounts for `table`, which holds the rows of all the files."""
    amounts = {
        meaning: np.concatenate(
            [file.amounts.get(meaning, np.full(file.rows, np.nan)) for file in files]
        )
        for meaning in sorted({meaning for file in files for meaning in file.amounts})
    }
    ledger = Ledger(
        {header: meaning for file in files for header, meaning in file.columns.items()},
        sum(file.written for file in files),
        sum(file.converted for file in files),
        unit=next((file.unit for file in files if file.unit != 1), 1.0),
        typed_reserves=next(filter(None, (file.typed_reserves for file in files)), None),
    )
    _turn_signs(amounts, ledger, name, kind, settings)
    _separate(amounts, table["claim_id"])
    ledger.signed = sum(
        float(np.nansum(amounts.get(m, 0)))
        for m in ("payment", "expense", "recovery", *_NOT_PAYMENTS)
    )
    _outstanding_from_incurred(
        amounts, ledger, name, kind, "incurred" in settings.sources[kind].columns
    )
    nothing = np.zeros(len(table), dtype=bool)
    aside = nothing.copy()

    def set_aside(meaning: str, measure: str, outcome: str, reason: str) -> None:
        if (values := amounts.pop(meaning, None)) is not None:
            aside[~np.isnan(values)] = True
            rows = pa.array(~np.isnan(values))
            ids, days = table["claim_id"].filter(rows), table[day].filter(rows)
            ledger.asides.append(
                Aside(measure, outcome, reason, ids, days, values[~np.isnan(values)])
            )

    for meaning, reason in _NOT_PAYMENTS.items():
        set_aside(meaning, "paid", "not a payment", reason)
    set_aside("ignored_reserve", "case_reserve", "left out", _NOT_PAYMENTS["ignore"])
    if settings.data.recoveries == "gross":
        set_aside("recovery", "paid", "left out", "a recovery, on the gross basis")
    if not settings.data.expenses:
        _require_expenses_apart(amounts, ledger, name, kind)
        set_aside("expense", "paid", "left out", "an expense, with expenses = false")
        set_aside(
            "expense_reserve", "case_reserve", "left out", "an expense, with expenses = false"
        )
    gross = plus(amounts.get("payment"), amounts.get("expense"))
    numbers = {
        "paid": plus(gross, amounts.get("recovery")),
        "case_reserve": plus(amounts.get("reserve"), amounts.get("expense_reserve")),
        "incurred": amounts.get("incurred"),
        "recovered": amounts.get("recovery"),
    }
    if len(amounts.keys() - {"payment", "reserve", "incurred"}) > 0:
        numbers = {key: None if v is None else v.round(9) for key, v in numbers.items()}
    columns = {k: pa.array(v, from_pandas=True) for k, v in numbers.items() if v is not None}
    moves = [np.zeros(file.rows, bool) if file.moves is None else file.moves for file in files]
    return columns | {"aside": pa.array(aside), "moves": pa.array(np.concatenate(moves))}, ledger


def _turn_signs(amounts: Amounts, ledger: Ledger, name: str, kind: str, settings: Settings) -> None:
    stated = settings.sources[kind].reversed_signs
    shares = {}
    for measure, meanings in _SIGNED.items():
        values = plus(*map(amounts.get, meanings))
        if stated is None and values is not None and np.nansum(values) < -0.5:
            shares[measure] = (values < 0).sum() / np.count_nonzero(np.nan_to_num(values))
        for meaning in amounts.keys() & meanings if measure in (stated or ()) else ():
            amounts[meaning] = 0.0 - amounts[meaning]
    # One large recovery can outweigh a few payments; it does not outnumber them.
    if shares.get("paid", 0) > 0.5 or "case_reserve" in shares:
        measures = [m for m, share in shares.items() if share > 0.5 or m != "paid"]
        headers = [h for m in measures for h in ledger.headers(m)] or ledger.headers("paid")
        setting = "[" + ", ".join(f'"{measure}"' for measure in measures) + "]"
        raise Doubt(
            f"{name}: the amounts in {listed(headers)} add up to less than zero. If money going "
            f"out is written as negative, set reversed_signs = {setting} under [{kind}]; if not, "
            "set reversed_signs = [].",
            Answer(
                ("reversed_signs",),
                measures,
                "the amounts are negative",
                shares.get("paid", 0) > 0.8,
            ),
        )


def _separate(amounts: Amounts, claim_ids: pa.ChunkedArray) -> None:
    """Leaves losses gross and without expenses, and recoveries negative."""
    for meaning in ("recovery", "included_recovery"):
        if meaning in amounts:
            amounts[meaning] = _negative(amounts[meaning], claim_ids)
    for head in ("expense", "recovery"):
        if (included := amounts.pop(f"included_{head}", None)) is not None:
            add(amounts, "payment", -included)
            add(amounts, head, included)


def _negative(recoveries: Floats, claim_ids: pa.ChunkedArray) -> Floats:
    """A recovery lowers paid whatever its sign, unless it undoes one of its claim's others."""
    values = recoveries if np.nansum(recoveries) < 0 else 0.0 - recoveries
    if not (values > 0).any():
        return values
    rows = np.flatnonzero(np.nan_to_num(values))
    frame = pd.DataFrame({"claim": claim_ids.take(rows).to_pandas(), "amount": values[rows]})
    usual = frame["amount"].clip(upper=0).groupby(frame["claim"], dropna=False).transform("sum")
    values = values.copy()
    values[rows] = np.where(frame["amount"] + usual > 0.005, -values[rows], values[rows])
    return values


def _outstanding_from_incurred(
    amounts: Amounts, ledger: Ledger, name: str, kind: str, named: bool
) -> None:
    """Incurred less the paid that it covers, which need not be the paid of the chosen basis."""
    net = amounts.pop("net_incurred", None)
    incurred, expense_incurred = (
        plus(net, amounts.get("incurred")),
        amounts.pop("expense_incurred", None),
    )
    if incurred is None:
        return
    paid, expense, back = (
        np.nan_to_num(amounts.get(m, np.zeros(len(incurred))))
        for m in ("payment", "expense", "recovery")
    )
    reserve = plus(amounts.get("reserve"), amounts.get("expense_reserve"))
    below = int((incurred < paid + back - 1).sum())
    if reserve is None and below > max(5, 0.2 * len(paid)) and not named:
        header = ledger.headers("incurred")[0]
        raise Doubt(
            f"{name}: {header!r} is below paid on {below:,} rows. Under [{kind}.columns], set "
            f'case_reserve = "{header}" if it is what is outstanding, or else incurred = '
            f'"{header}".',
            Answer(("columns", "incurred"), header),
        )
    if reserve is not None:
        known = ~np.isnan(incurred) & ~np.isnan(reserve)
        total = incurred + (0 if expense_incurred is None else np.nan_to_num(expense_incurred))
        rest = (total - paid - reserve)[known]
        fits = [
            agree(total[known], total[known] - rest + more[known])
            for more in (expense, expense + back, 0 * back, back)
        ]
        if known.any() and np.any(fits, axis=0).mean() < 0.8:
            headers = [ledger.headers(measure)[0] for measure in ("incurred", "case_reserve")]
            raise Doubt(
                f"{name}: {headers[0]!r} is not paid plus {headers[1]!r}, so they are on different "
                f'bases. Say which not to use under [{kind}.columns], as in incurred = "" or '
                'case_reserve = "".',
                Answer(
                    ("columns", "incurred"),
                    "",
                    f'"" to use {headers[1]!r} alone; or name it, with case_reserve = ""',
                ),
            )
    if not amounts.keys() & {"expense", "recovery", "expense_reserve"} and expense_incurred is None:
        amounts["incurred"] = incurred
        return
    amounts.pop("incurred", None)
    if reserve is not None:
        return
    outstanding = incurred - paid - (back if net is not None else 0)
    if expense_incurred is not None:
        amounts["expense_reserve"] = expense_incurred - expense
    else:
        without, within = (
            agree(incurred[expense != 0], (incurred - outstanding + e)[expense != 0]).sum()
            for e in (0, expense)
        )
        found = label(ledger.headers("incurred")[0])
        if within > without or (within == without and not (found and found.part)):
            outstanding = outstanding - expense
    amounts["reserve"] = outstanding


def _require_expenses_apart(amounts: Amounts, ledger: Ledger, name: str, kind: str) -> None:
    if "expense" not in amounts:
        raise InputError(
            f"expenses = false, but {name} shows no expenses apart from the losses. Name their "
            f"column under [{kind}.amounts] or their type under [{kind}.types], or remove the "
            f"setting."
        )
    for header in ledger.headers("case_reserve") or ledger.headers("incurred"):
        found = label(header)
        if "expense_reserve" not in amounts and found and found.total and not found.part:
            raise InputError(
                f"expenses = false, but {header!r} in {name} includes them. Export the losses' own "
                f'column, or set "{header}" = "ignore" under [{kind}.amounts].'
            )
