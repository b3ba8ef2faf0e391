"""Next year's payments on small portfolios, by the quick models or by those named as arguments."""

import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.datasets import DATA_SETS
from benchmarks.harness import outside, show
from reserving_lib import Portfolio, Skip
from reserving_lib.domain.periods import Grain
from reserving_lib.models import registry
from reserving_lib.simulate import simulate

QUICK_MODELS = ("chain_ladder", "double_chain_ladder", "collective_glm")


def portfolios(grain: Grain) -> Iterator[tuple[str, Portfolio, range]]:
    """Each with the years at whose ends it is evaluated."""
    demo = simulate("demo")
    yield "demo", Portfolio(**demo.tables, settings=demo.settings, grain=grain), range(2021, 2024)
    yield "antonio", Portfolio(outside("data", "antonio") / "*", grain=grain), range(2015, 2021)
    files = (outside("data", "splice", name) for name in ("claims.csv", "payments.csv.gz"))
    yield "splice", Portfolio(*files, grain=grain), range(2010, 2015)
    if grain == "year":
        yield "lossrx", DATA_SETS["lossrx"].portfolio(), range(2014, 2019)


def backtest(name: str, portfolio: Portfolio, years: range) -> dict[str, float]:
    paid = portfolio.table("payments").merge(portfolio.table("claims"), on="claim_id")
    rows = []
    for year in years:
        snapshot = portfolio.snapshot(f"{year}-12-31")
        begun = time.process_time()
        try:
            forecast = registry.create(name).fit(snapshot).forecast()
        except Skip:
            continue
        seconds = time.process_time() - begun
        row = (
            forecast.reserves().query("measure == 'total_paid' and horizon == 'next_year'").iloc[-1]
        )
        due = (paid["payment_date"].dt.year == year + 1) & (paid["accident_date"].dt.year <= year)
        actual = paid.loc[due, "paid"].sum()
        rows.append((row["mean"] - actual, actual, row["q05"] <= actual <= row["q95"], seconds))
    error, actual, covered, seconds = np.array(rows).T
    return {
        "dates": len(rows),
        "error": np.abs(error).sum() / actual.sum(),
        "bias": error.sum() / actual.sum(),
        "in 90% range": covered.sum(),
        "seconds": seconds.mean(),
    }


def main(models: list[str]) -> None:
    warnings.simplefilter("ignore")
    grains: tuple[Grain, ...] = ("year", "quarter", "month")
    for grain in grains:
        table = {
            (data, name): backtest(name, portfolio, years)
            for data, portfolio, years in portfolios(grain)
            for name in models
        }
        show(f"By {grain}: Σ|error| ÷ Σ actual", pd.DataFrame(table).T)


if __name__ == "__main__":
    main(sys.argv[1:] or list(QUICK_MODELS))
