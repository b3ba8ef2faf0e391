"""Accounts for the money: as read = kept + rejected + left out + not a payment."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Finding, MoneyLine
from reserving_lib.domain.settings import Data

OUTCOMES = ("read", "kept", "rejected", "left out", "not a payment")
NAMES = {"paid": "paid", "case_reserve": "case reserves", "incurred": "incurred"}
BEFORE_START = "accident before start"
PRIOR = "a row of prior origins"
COPIES = ("payment repeated from another file", "repeated row at one valuation")


def as_table(lines: Iterable[MoneyLine]) -> pa.Table:
    texts = dict.fromkeys(("input", "measure", "outcome", "reason"), pa.string())
    schema = pa.schema(texts | {"rows": pa.int64(), "amount": pa.float64()})
    return pa.Table.from_pylist([line.model_dump() for line in lines], schema)


def totals(lines: Iterable[MoneyLine]) -> dict[str, dict[str, float]]:
    """By measure, then by outcome."""
    sums: dict[str, dict[str, float]] = defaultdict(lambda: dict.fromkeys(OUTCOMES, 0.0))
    for line in lines:
        sums[line.measure][line.outcome] += line.amount or 0.0
    return dict(sums)


def equations(lines: Iterable[MoneyLine]) -> list[str]:
    return [
        f"{NAMES[measure]}: {sums['read']:,.2f} read = "
        + " + ".join(f"{sums[o]:,.2f} {o}" for o in OUTCOMES[1 : 5 if measure == "paid" else 4])
        for measure, sums in totals(lines).items()
    ]


def findings(lines: Sequence[MoneyLine]) -> Iterator[Finding]:
    for measure, sums in totals(lines).items():
        gap = 2 * sums["read"] - sum(sums.values())
        if abs(gap) > 0.005 + 1e-13 * abs(sums["read"]):
            message = (
                f"{gap:,.2f} of the {NAMES[measure]} read is not accounted for. Please report this."
            )
            yield Finding(check="money_is_reconciled", message=message)
        rejected = [
            line for line in lines if line.measure == measure and line.outcome == "rejected"
        ]
        unknown = sum(line.rows or 0 for line in rejected if line.amount is None)
        if any(line.amount for line in rejected) or unknown:
            more = f", and {unknown:,} amounts that cannot be read" if unknown else ""
            message = (
                f"The rejected rows hold {sums['rejected']:,.2f} of {NAMES[measure]}{more}. That "
                "is in no triangle and gets no reserve: see the reconciliation."
            )
            yield Finding(check="no_money_is_rejected", message=message)


def check_control_totals(lines: Sequence[MoneyLine], data: Data) -> list[str]:
    """The general ledger knows nothing of `start`, of bad rows or of missing dates."""
    notes = []
    for measure, stated in data.control_totals.items():
        own = [line for line in lines if line.measure == measure]
        if not own:
            raise InputError(
                f"control_totals names {measure}, but no {NAMES[measure]} were read. Remove it "
                "under [data]."
            )
        total = sum(
            line.amount or 0.0
            for line in own
            if line.outcome == "kept"
            or (line.outcome == "rejected" and line.reason not in COPIES)
            or line.reason in (BEFORE_START, PRIOR, "no date", "the same on all rows of a claim")
        )
        if abs(total - stated) > data.control_tolerance + 0.001:
            raise InputError(
                f"The extract has {total:,.2f} of {NAMES[measure]} up to `extracted`, but "
                f"control_totals says {stated:,.2f}: {total - stated:+,.2f}, where "
                f"control_tolerance allows {data.control_tolerance:,.2f}.\n  "
                f"{equations(own)[0]}\nCheck the extract, and the settings recoveries and "
                f"expenses under [data]."
            )
        notes.append(
            f"The control total of {NAMES[measure]} is met: {total:,.2f} against {stated:,.2f}."
        )
    return notes
