"""The extract beside the last one, and what that did to the earlier reserves."""

from collections.abc import Sequence
from itertools import groupby

import pandas as pd

from reserving_lib.warehouse.extract_changes import AMOUNTS, CHANGES, comparison
from reserving_lib.warehouse.hashes import hashes_of
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import HEADLINES, Publication
from reserving_lib.warehouse.views import Results


def changes(results: Results, by_segment: bool = True) -> pd.DataFrame:
    """From the last extract's totals to this one's. Empty for a home's first extract."""
    rows = results.table("extract_changes")
    if rows.empty:
        return pd.DataFrame()
    was, now = (f"{rows[name].iloc[0]:%Y-%m-%d}" for name in ("previous_extracted", "extracted"))
    titles = {"previous": f"Last extract, to {was}", "since": "Since then"}
    titles["current"] = f"This extract, to {now}"
    rows = rows.assign(order=rows["change"].map(CHANGES.index), cause=rows["cause"].fillna(""))
    amounts = [name for name in ("affected", *AMOUNTS) if rows[name].notna().any()]
    keys = ["segment"] * by_segment + ["order", "change", "cause"]
    table = rows.groupby(keys, as_index=False)[amounts].sum(min_count=1).drop(columns="order")
    table["change"] = [titles.get(name, name.capitalize()) for name in table["change"]]
    table = table if table["cause"].any() else table.drop(columns="cause")
    return table.rename(columns=lambda name: name.replace("_", " ").capitalize())


def warnings(home: Home, publication: Publication) -> list[str]:
    return compared(home, publication.changes, publication.stops) + restated(publication)


def compared(home: Home, changes: str, stops: Sequence[str]) -> list[str]:
    """What of the history changed beyond the limits, and all that changed."""
    said = [f"The extract is beyond the limits. {' '.join(stops)}"] * bool(stops)
    if changes:
        found = comparison(home, changes)
        said += [f"Check the extract. {doubt}" for doubt in found.doubts]
        said += [f"Changes to the last extract's history, {found.summary}."] * bool(found.summary)
    return said


def restated(publication: Publication) -> list[str]:
    said = []
    for (measure, why), own in groupby(publication.restated, lambda r: (r.measure, r.why)):
        moves = (
            f"at {r.evaluation_date} by {r.after - r.before:+,.{_digits(r.after - r.before)}f}"
            + (f" ({(r.after - r.before) / abs(r.before):+.1%})" if r.before else "")
            + f" to {r.after:,.0f}"
            for r in own
        )
        said.append(f"The {HEADLINES[measure]} was restated because {why}: {'; '.join(moves)}.")
    return said


def first_seen(results: Results) -> str | None:
    """A word on the evaluation date's files, if an earlier release stored them without hashes."""
    day = results.publication.evaluation_date
    folders = (results.home.path / name for name in results.publication.dates[day].folders(day))
    if days := [seen for folder in folders if (seen := hashes_of(folder).first_seen)]:
        return f"An earlier release stored these files. They were hashed on {max(days).date()}."
    return None


def _digits(amount: float) -> int:
    return 0 if abs(amount) >= 10 else 2
