"""The recommended count of unreported claims, after reporting has quickened or slowed.

python -m benchmarks.reporting_changes [--cache DIR] [--seeds 12] [--first-seed 8000]

Default models and history, on claims and exposure by quarter. The books of a seed share their
claims and differ only by the change. The constants were chosen on seeds below 2,000.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import studies
from benchmarks.harness import show
from reserving_lib import Portfolio
from reserving_lib.simulate import simulate_book

SPEEDS = (2, 1.4, 1, 1 / 1.5, 1 / 2)
SIZES = (0.25, 0.5, 1.0, 4.0)
MONTHS_SINCE = (3, 6, 12, 24)  # or up to two more: a change may begin in any month
HISTORY = 8


def cases(seed: int, speed: float, cache: Path | None) -> Iterator[studies.Case]:
    size, changed = SIZES[seed % len(SIZES)], pd.Timestamp(2023, 1, 1)
    begun = (changed - pd.DateOffset(months=seed % 3)).date()
    book = simulate_book("reporting-faster", seed, size, change_size=speed - 1, change_date=begun)
    claims = book.tables["claims"]
    book.settings["valuation"]["draws"] = 200
    portfolio = Portfolio(claims, exposure=book.tables["exposure"], settings=book.settings)
    scored = [(changed + pd.offsets.MonthEnd(months)).date() for months in MONTHS_SINCE]
    dates = portfolio.facts.dates_back_from(date(2024, 12, 31))
    dates = dates[dates.index(scored[0]) - HISTORY :]

    def path(day: date) -> Path | None:
        return cache and cache / "{}" / f"{seed}-{speed if day >= begun else 1:.2f}-{day}.pickle"

    found = studies.cases_of(portfolio, dates, scored, path)
    for case, months, day in zip(found, MONTHS_SINCE, map(pd.Timestamp, scored), strict=True):
        unreported = (claims["accident_date"] <= day) & (claims["report_date"] > day)
        about = case.about.assign(seed=seed, speed=speed, months=months, claims=1000 * size)
        outcome = {"ibnr_count": np.array([float(unreported.sum())])}
        yield replace(case, past=case.past[-HISTORY:], outcome=outcome, next_year={}, about=about)


def summarise(rows: pd.DataFrame) -> None:
    error = 100 * (rows["reserve"] / rows["outcome"] - 1)
    figures = {
        "bias": error,
        "error": error.abs(),
        "chain ladder's bias": 100 * (rows["chain_ladder"] / rows["outcome"] - 1),
        "held": 100 * rows["percentile"].between(0.05, 0.95),
    }
    rows = rows.assign(**figures).round({"speed": 2})
    for by in ("months", "claims"):
        table = rows.pivot_table(list(figures), "speed", by, margins=True, sort=False)
        show(f"By speed and {by}, in percent", table, 0)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=8000)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    every = (case for s in seeds for speed in SPEEDS for case in cases(s, speed, options.cache))
    summarise(pd.concat([case.scored() for case in every], ignore_index=True))


if __name__ == "__main__":
    main()
