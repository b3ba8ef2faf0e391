"""The report's tables on the basis, and on the parts and totals of the booked reserve."""

import pandas as pd

from reserving_lib.domain.notices import listed
from reserving_lib.domain.snapshot import ALL
from reserving_lib.report.content import Content


def _by_segments(content: Content, rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """A row for what segments have in common, with their names."""
    count = len(content.forecast.segments) if content.forecast else 0
    names = rows.groupby(columns, dropna=False)["segment"].agg(
        lambda own: "All" if len(own) == count else listed(sorted(own))
    )
    table = names.reset_index()[["segment", *columns]].rename(columns={"segment": "segments"})
    return table.dropna(axis=1, how="all").rename(columns=str.capitalize)


def in_force(content: Content) -> pd.DataFrame:
    rows = content.at_date("assumptions")
    rows = rows[(rows["value"] != "none") | rows["is_own"]]
    return (
        _by_segments(content, rows, ["assumption", "value", "since", "reason"])
        if len(rows)
        else rows
    )


def changed(content: Content) -> pd.DataFrame:
    """Since the evaluation date before."""
    rows = content.at_date("assumptions").query("changed").rename(columns={"value": "now"})
    return (
        _by_segments(content, rows, ["assumption", "before", "now", "reason"])
        if len(rows)
        else rows
    )


def totals(content: Content) -> dict[str, pd.DataFrame]:
    """By title, for each of the columns that make up the segments."""
    names = {"basis": "Basis", "mean": "Reserve", "sd": "S.d.", "q05": "5%", "q95": "95%"}
    names["q995"] = "99.5%"
    if not content.in_money:
        names["mean"] = "To come"
    found = {}
    for column, rows in content.at_date("segment_totals", ordered=False).groupby("by", sort=False):
        shown = {"value": f"{column} "} | names
        rows = rows.sort_values("value", kind="stable")[list(shown)].rename(columns=shown)
        found[f"By {column}"] = rows.drop(columns="Basis") if rows["Basis"].nunique() == 1 else rows
    return found


def parts(content: Content) -> pd.DataFrame:
    rows = content.at_date("reserve_parts")
    names = {"paid": "Paid", "case_reserve": "Case reserves", "reserve": "Reserve"}
    sums = rows.groupby(["segment", "part"], as_index=False)[list(names)].sum(min_count=1)
    if sums["segment"].nunique() > 1:
        whole = sums.groupby("part", as_index=False)[list(names)].sum(min_count=1)
        sums = pd.concat([sums, whole.assign(segment=ALL)], ignore_index=True)
    return sums.rename(columns=names | {"segment": "Segment", "part": "Part"})


def large_claims(content: Content) -> pd.DataFrame:
    rows = content.at_date("large_claims").sort_values("incurred", ascending=False, kind="stable")
    names = {"segment": "Segment", "claim_id": "Claim", "event": "Event"}
    names |= {"accident_period": "Accident period", "paid": "Paid", "case_reserve": "Case reserve"}
    names |= {"incurred": "Incurred", "excess": "Excess"}
    names["movement"] = f"Movement since {rows['since'].max():%Y-%m-%d}" if len(rows) else ""
    return rows[list(names)].rename(columns=names).dropna(axis=1, how="all")
