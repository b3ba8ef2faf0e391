"""The watchlist's odds and amounts against what became of each claim.

python -m benchmarks.watchlist [NAME...]

A name is lossrx or splice, or a simulated book with its seed and size, such as calm:21:1.
"""

import argparse
from datetime import date

import pandas as pd

from benchmarks.datasets import DATA_SETS
from benchmarks.harness import show
from reserving_lib import Portfolio
from reserving_lib.simulate import simulate_book

YEARS = {"lossrx": range(2013, 2019), "splice": range(2012, 2015)}
BOOKS = ["lossrx", "calm:21:0.2", "calm:22:3"]


def scored(name: str) -> pd.DataFrame:
    """Default models. The simulated books, and splice, have run off in full."""
    if name in YEARS:
        book, years = DATA_SETS[name].portfolio(), YEARS[name]
    else:
        kind, seed, size = name.split(":")
        scenario, years = simulate_book(kind, int(seed), float(size)), range(2024, 2025)
        settings = scenario.settings | {"data": {"extracted": date(2040, 12, 31)}}
        book = Portfolio(**scenario.tables, settings=settings)
    book.settings = book.settings.changed(valuation={"history": None if name == "lossrx" else 0})
    lists = [book.recommend(f"{year}-12-31").table("watchlist") for year in years]
    if name == "lossrx":
        last = book.snapshot()
        closed = pd.concat(lists)[
            lambda rows: ~rows["claim_id"].isin(last.claims["claim_id"][last.is_open])
        ]
        rows = book.backtest_watchlist(closed).query("band in ('all', 'top tenth')")
        table = rows.pivot(index="evaluation_date", columns="band", values=["claims", "at_least"])
        show("lossrx, ranked among the claims that have since closed", table)
    return book.backtest_watchlist(pd.concat(lists)).assign(name=name)


def pooled(rows: pd.DataFrame) -> pd.Series:
    means = rows[["stated", "overran", "at_least", "at_most"]].T @ rows["claims"]
    return pd.concat([rows[["claims"]].sum(), means / rows["claims"].sum()])


def amounts(rows: pd.DataFrame) -> pd.Series:
    """As shares of the mean outcome."""
    outcome, claims = rows["outcome"].sum(), rows["claims"]
    figures = {name: rows[name].sum() for name in ("expected", "case_reserve")}
    figures |= {name: rows[name] @ claims for name in ("error", "case_reserve_error")}
    for name in ("rmse", "case_reserve_rmse"):
        figures[name] = (rows[name] ** 2 @ claims * claims.sum()) ** 0.5
    return pd.Series(figures) / outcome


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=BOOKS)
    rows = pd.concat(map(scored, parser.parse_args().names), ignore_index=True)
    real = rows[rows["name"] == "lossrx"].assign(gap=rows["stated"] - rows["overran"])
    for column in ("gap", "still_open") if len(real) else ():
        show(
            f"lossrx: {column}", real.pivot(index="evaluation_date", columns="band", values=column)
        )
    show("The dates together", rows.groupby(["name", "band"], sort=False).apply(pooled))
    show("Amounts", rows[rows["band"] == "all"].groupby("name", sort=False).apply(amounts))


if __name__ == "__main__":
    main()
