"""Schedule P's squares, cut at 1997, and their outcomes."""

from functools import cache

import pandas as pd

from benchmarks.harness import outside

FOLDS = 3
INPUTS = ["segment", "origin", "development", "paid", "incurred", "premium"]


def _named(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(segment=table["line"] + " " + table["company"].astype(str))


@cache
def squares() -> pd.DataFrame:
    return _named(pd.read_csv(outside("data", "schedule_p", "squares.csv.gz")))


@cache
def unpaid() -> pd.DataFrame:
    """Paid at development 10 less paid by 1997: a row a triangle, a column an accident year."""
    table = squares()
    last, diagonal = table["development"] == 10, table["origin"] + table["development"] == 1998
    paid = [
        table[rows].pivot(index="segment", columns="origin", values="paid")
        for rows in (last, diagonal)
    ]
    return paid[0] - paid[1]


@cache
def triangles() -> pd.DataFrame:
    """A row a triangle: its line, fold, outcome, and the lists that it is on.

    `usable` have positive premium and latest paid in every year, and a positive outcome.
    """
    table = squares()
    latest = table[table["origin"] + table["development"] == 1998].groupby("segment")
    about = latest[["line", "company"]].first()
    about["paid"], about["outcome"] = latest["paid"].sum(), unpaid().sum(axis=1)
    about["usable"] = (latest[["premium", "paid"]].min() > 0).all(axis=1) & (about["outcome"] > 0)
    stored = _named(pd.read_csv(outside("data", "schedule_p", "meyers_results.csv.gz")))
    about["meyers"] = about.index.isin(stored["segment"])
    lists = _named(pd.read_csv(outside("data", "schedule_p", "meyers_companies.csv")))
    about["kuo"] = about.index.isin(lists.loc[lists["monograph"] == 1, "segment"])
    # A company is in one fold with all its lines.
    return about.assign(fold=about["company"].rank(method="dense").astype(int) % FOLDS)
