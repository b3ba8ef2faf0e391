"""The basis in force for each segment, as a table."""

from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import PurePath
from typing import Any

import pandas as pd

from reserving_lib.domain.allowed import spelled
from reserving_lib.domain.basis import Basis, Entry
from reserving_lib.domain.booking import is_meant

_ALWAYS = ("tail", "count_tail", "large_claims", "window_years", "judgement", "inflation")


def stated(basis: Basis) -> Iterator[tuple[str, str, bool, date | None, str]]:
    """Each assumption with its value as the settings spell it, whether it is the segment's own,
    its date and its reason."""
    entries = dict.fromkeys(((key,) for key in _ALWAYS), Entry("none")) | dict(basis.entries)
    for key in sorted(entries):
        value, reason = entries[key].value, entries[key].reason
        if key == ("judgement",) and isinstance(value, dict):
            value, reason = dict(value), value.get("reason") or reason
            value.pop("reason", None)
        elif key == ("rate_changes",):
            value = dict(basis.rate_changes)
        text = spelled(_brief(value) or "none" if isinstance(value, dict) else _brief(value))
        yield ".".join(key), text.strip('"'), entries[key].is_own, entries[key].since, reason


def _of_the_close(basis: Basis, segment: str) -> Iterator[tuple[str, str, bool, date | None, str]]:
    if own := [each for each in basis.treaties if is_meant(each.segment, segment)]:
        terms = "; ".join(f"{each.terms} for {each.place}" for each in own)
        yield (
            "reinsurance",
            terms,
            False,
            max(filter(None, (t.since for t in own)), default=None),
            "",
        )
    if accounts := basis.accounts:
        risk, expenses = accounts.risk, accounts.expenses
        how = f"the {basis.report.risk_percentile * 100:g}% percentile"
        if risk.method == "cost_of_capital":
            how = f"cost of capital at {risk.rate:.2%}" + f", tapered by {risk.taper:g}" * (
                risk.taper != 1
            )
        yield "accounts.risk", how, False, None, ""
        if expenses:
            yield (
                "accounts.expenses",
                spelled(expenses.model_dump(exclude_defaults=True)),
                False,
                None,
                "",
            )


def _brief(value: Any) -> Any:
    """A file by its name, and a table that was passed in by its kind."""
    if isinstance(value, dict):
        is_index = "file" in value and "values" in value
        return (
            PurePath(value["file"]).name if is_index else {k: _brief(v) for k, v in value.items()}
        )
    if isinstance(value, list | tuple):
        return list(map(_brief, value))
    if isinstance(value, date):  # as a stored plan gives it back
        return str(value)
    return "a table" if isinstance(value, pd.DataFrame) else value


def assumptions(basis: Basis, segments: Sequence[str]) -> pd.DataFrame:
    rows = {id(own): list(stated(own)) for own in (basis, *basis.segments.values())}
    table = pd.DataFrame(
        [
            (name, *row)
            for name in segments
            for row in (*rows[id(basis.of_segment(name))], *_of_the_close(basis, name))
        ],
        columns=["segment", "assumption", "value", "is_own", "since", "reason"],
    )
    return table.astype({"since": "datetime64[s]"})
