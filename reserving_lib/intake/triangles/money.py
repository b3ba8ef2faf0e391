"""Accounts for the triangles' money: each origin's latest amount, as read = kept + left out."""

from collections.abc import Iterator

import pandas as pd

from reserving_lib.domain.facts import MoneyLine
from reserving_lib.intake.reconciliation import BEFORE_START, NAMES, PRIOR
from reserving_lib.intake.triangles.cells import CellTable

# Any two of the three give the third.
_FROM_OTHERS = {
    "paid": {"incurred": 1, "case_reserve": -1},
    "case_reserve": {"incurred": 1, "paid": -1},
}


def reconcile(cells: CellTable) -> Iterator[MoneyLine]:
    read = cells.read[cells.read["measure"].isin(NAMES)].sort_values("valued", kind="stable")
    given = set(read["measure"])
    written, standing = _latest(read, "written"), _latest(read, "amount")
    lines = [
        ("read", "each origin's latest figure", read, written),
        ("read", "units and currencies converted", read[:0], standing - written),
        ("kept", "", read[read["reason"] == ""], _latest(cells.table, "amount")),
    ]
    # The general ledger knows nothing of `start`, so what that leaves out must hold no copies.
    for reason in sorted(set(read["reason"]) - {""}, key=lambda r: (r in (PRIOR, BEFORE_START), r)):
        gone, read = read[read["reason"] == reason], read[read["reason"] != reason]
        before, standing = standing, _latest(read, "amount")
        lines.append(("left out", reason, gone, before - standing))
    for measure in NAMES:
        terms = {measure: 1} if measure in given else _FROM_OTHERS.get(measure, {"": 0})
        for outcome, reason, own, amounts in lines if given >= terms.keys() else ():
            amount = round(sum(sign * amounts[name] for name, sign in terms.items()), 4) + 0.0
            rows = int(own["measure"].isin(terms).sum())
            if rows or amount:
                yield MoneyLine(
                    input="triangles",
                    measure=measure,
                    outcome=outcome,
                    reason=reason,
                    rows=rows or None,
                    amount=amount,
                )


def _latest(cells: pd.DataFrame, column: str) -> pd.Series:
    """By measure. The cells are in the order of their valuations."""
    last = ~cells.duplicated(["measure", "segment", "part", "first", "cumulative"], keep="last")
    counted = cells[last | ~cells["cumulative"]]
    return counted.groupby("measure")[column].sum().reindex(list(NAMES), fill_value=0.0)
