"""`occurrence_development` without case reserves beside the chain ladder, after inflation rises.

python -m benchmarks.inflation_rises [--books 18] [--first-seed 31000] [--out runs.csv] [RISE...]

Each book has a seed of its own. The constants were chosen on seeds below 2,000.
"""

import argparse
import warnings
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import show
from reserving_lib import ChainLadder, OccurrenceDevelopment, Portfolio
from reserving_lib.diagnostics import diagnose
from reserving_lib.simulate import simulate_book

RISES = (0.0, 0.04, 0.07, 0.12)  # points a year above 3%, from 2022 on
SIZES = (0.25, 0.5, 1.5)
INPUTS = ("quarters", "quarters, no settlement dates", "years")
PATHS = 20


def outcomes(seed: int, rise: float, size: float, given: str) -> Iterator[dict[str, Any]]:
    grain, begun = "year" if given == "years" else "quarter", date(2022, 1, 1)
    book = simulate_book(
        "inflation-goes-on", seed, size, years=12, change_size=rise, change_date=begun, grain=grain
    )
    claims = book.tables["claims"].drop(columns=["settlement_date"] * ("no settlement" in given))
    payments = book.tables["payments"].query("paid != 0")[["claim_id", "payment_date", "paid"]]
    portfolio = Portfolio(
        claims, payments, exposure=book.tables["exposure"], settings=book.settings
    )
    paid = payments.merge(claims, on="claim_id")
    for years in (1, 2, 3):
        day = pd.Timestamp(begun.year + years - 1, 12, 31)
        snapshot = portfolio.snapshot(day.date())
        later = paid[(paid["accident_date"] <= day) & (paid["payment_date"] > day)]
        soon = later[later["payment_date"].dt.year == day.year + 1]
        own, ladder = (
            model.fit(snapshot).forecast(PATHS)
            for model in (OccurrenceDevelopment(paths=PATHS), ChainLadder())
        )
        about = {"seed": seed, "rise": rise, "claims": 1000 * size, "given": given, "years": years}
        about["flagged"] = any(r.flagged for r in diagnose(snapshot) if r.test == "calendar_trend")
        about["warned"] = about["flagged"] or any("foretold" in each for each in own.warnings)
        for horizon, stop, came in (
            ("next year", snapshot.periods.per_year, soon),
            ("run-off", None, later),
        ):
            bias, ladders = (
                each.flows["total_paid"].expected[..., :stop].sum() / came["paid"].sum() - 1
                for each in (own, ladder)
            )
            yield about | {"horizon": horizon, "bias": bias, "ladder's bias": ladders}


def summarise(runs: pd.DataFrame) -> None:
    errors = {"error": runs["bias"].abs(), "ladder's error": runs["ladder's bias"].abs()}
    runs, shown = runs.assign(**errors), ["bias", "ladder's bias", *errors, "flagged", "warned"]
    runs["rose"] = runs["rise"] > 0
    for keys in (
        ["rise", "years"],
        *(["rose", by] for by in ("years", "claims", "given")),
        ["rose"],
    ):
        show("In percent", 100 * runs.groupby(["horizon", *keys])[shown].mean(), 1)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("rises", nargs="*", type=float, default=RISES)
    parser.add_argument("--books", type=int, default=18, help="for each rise")
    parser.add_argument("--first-seed", type=int, default=31000)
    parser.add_argument("--out", type=Path, help="a CSV file of the runs")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows: list[dict[str, Any]] = []
    for rise, number in ((rise, n) for rise in options.rises for n in range(options.books)):
        given, size = np.divmod(number % 9, 3)
        seed = options.first_seed + round(1000 * rise) + number
        rows += outcomes(seed, rise, SIZES[size], INPUTS[given])
    if options.out:
        pd.DataFrame(rows).to_csv(options.out, index=False)
    summarise(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
