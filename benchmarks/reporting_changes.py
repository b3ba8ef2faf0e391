"""The recommended count of unreported claims, after reporting has quickened or slowed.

python -m benchmarks.reporting_changes [--cache DIR] [--seeds 8] [--first-seed 22000] [--out FILE]

Default models and history, on claims and exposure by quarter. The books of a seed share their
claims and differ only by the change. The constants were chosen on seeds below 22,000.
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

SPEEDS = ((1, 2, 1 / 1.5), (1, 1.4, 1 / 2))  # of a seed's books, in turn
SIZES = (0.25, 0.5, 1.0, 3.0)
MONTHS_SINCE = (3, 6, 9, 18)  # or up to two more: a change may begin in any month
HISTORY = 8


def cases(seed: int, speed: float, cache: Path | None) -> Iterator[studies.Case]:
    size, changed = SIZES[seed % len(SIZES)], pd.Timestamp(2023, 1, 1)
    begun = (changed - pd.DateOffset(months=seed % 3)).date()
    book = simulate_book("reporting-faster", seed, size, change_size=speed - 1, change_date=begun)
    claims = book.tables["claims"]
    book.settings["valuation"]["draws"] = 200
    portfolio = Portfolio(claims, exposure=book.tables["exposure"], settings=book.settings)
    scored = [(changed + pd.offsets.MonthEnd(months)).date() for months in MONTHS_SINCE]
    dates = portfolio.facts.dates_back_from(scored[-1])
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
    """Counts are per claim a year, so that small books weigh as much as large ones."""
    sums = rows[["reserve", "chain_ladder", "outcome"]].div(rows["claims"], axis=0)
    sums["miss"], sums["dates"] = (sums["reserve"] - sums["outcome"]).abs(), 1
    sums["held"] = rows["percentile"].between(0.05, 0.95)
    speed, change = rows["speed"].round(2), np.sign(rows["speed"] - 1).rename("change")
    for keys in ([speed], [change], [change, rows["months"]], [change, rows["claims"]]):
        own = sums.groupby(keys).sum()
        figures = {
            "bias": own["reserve"] / own["outcome"] - 1,
            "error": own["miss"] / own["outcome"],
            "held": own["held"] / own["dates"],
            "chain ladder's bias": own["chain_ladder"] / own["outcome"] - 1,
        }
        show("In percent", 100 * pd.DataFrame(figures), 1)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=22000)
    parser.add_argument("--out", type=Path, help="a CSV file of the runs, rewritten after each")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        for speed in SPEEDS[seed // len(SIZES) % len(SPEEDS)]:
            rows += [case.scored() for case in cases(seed, speed, options.cache)]
        if options.out:
            pd.concat(rows).to_csv(options.out, index=False)
    summarise(pd.concat(rows, ignore_index=True))


if __name__ == "__main__":
    main()
