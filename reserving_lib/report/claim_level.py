"""The report's figures from the claim-by-claim models: the walk and the watchlist."""

import pandas as pd

from reserving_lib.booking.options import NAME
from reserving_lib.domain.notices import Code
from reserving_lib.domain.snapshot import ALL
from reserving_lib.evaluation.walk import STEPS
from reserving_lib.report.content import Content

_STEPS = dict(
    zip(
        STEPS,
        ["Chain ladder", "Tail", "Mix of claims", "Speed", "Inflation", "Case reserves", "Other"],
        strict=True,
    )
)
_MOST_WATCHED = 20_000  # in the workbook


def walks(content: Content) -> dict[str, pd.DataFrame]:
    """By model, the weightiest first: a row for each segment, which ends on the model's reserve."""
    rows, found = content.at_date("reserve_walk", ordered=False), {}
    for model, own in rows.groupby("model", sort=False):
        table = own.pivot(index="segment", columns="step", values="amount")
        table = table.loc[own["segment"].unique(), list(STEPS)].rename(columns=_STEPS)
        table["Claim by claim"] = table.sum(axis=1)
        found[str(model)] = table.rename_axis(index="Segment", columns=None).reset_index()
    return found


def total_steps(table: pd.DataFrame) -> pd.Series:
    return table.set_index("Segment").loc[ALL].iloc[1:-1]


def watched(content: Content, most: int = _MOST_WATCHED) -> pd.DataFrame:
    """By chance, and first those that have a case reserve: for the rest any payment overruns."""
    return content.query("report/watchlist", most=most, segment=content.segment)


def position(content: Content) -> pd.Series:
    return content.query("report/watchlist_position").iloc[0]


def record(content: Content) -> pd.DataFrame:
    return content.query("report/watchlist_record")


def said(content: Content, *codes: Code) -> str:
    """Where a table comes from, or why it is not there."""
    rows = content.at_date("warnings", NAME)
    found = rows.loc[rows["code"].isin(codes), "message"]
    return next(iter(found), "An earlier release booked this date, and did not make this table.")


def sheets(content: Content) -> dict[str, dict[str, pd.DataFrame]]:
    """The workbook's, each with its tables by title. With a `segment`, of that one alone."""
    steps, claims = walks(content), watched(content)
    if content.segment:
        steps = {name: rows[rows["Segment"] == content.segment] for name, rows in steps.items()}
    cut = f"The first {_MOST_WATCHED:,}. For all: reserving show watchlist --format csv"
    scored = content.results.table("watchlist_backtest") if not content.segment else pd.DataFrame()
    return {
        "Walk": {f"From the chain ladder to {name}": rows for name, rows in steps.items()},
        "Watchlist": {cut * (len(claims) == _MOST_WATCHED): claims},
        "Watchlist backtest": {"": scored},
    }
