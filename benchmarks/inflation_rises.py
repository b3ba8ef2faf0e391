"""`occurrence_development` without case reserves beside the chain ladder, after inflation rises.

python -m benchmarks.inflation_rises [--books N] [--first-seed N] [--out FILE] [--outside] [RISE...]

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

from benchmarks.datasets import DATA_SETS
from benchmarks.harness import outside, show
from reserving_lib import ChainLadder, OccurrenceDevelopment, Portfolio
from reserving_lib.diagnostics import diagnose
from reserving_lib.simulate import simulate_book

RISES = (0.0, 0.04, 0.07, 0.12)  # points a year above 3%, from 2022 on
SIZES = (0.25, 0.5, 1.5)
INPUTS = ("quarters", "quarters, no settlement dates", "years")
PATHS = 20
PAYMENTS = ["claim_id", "payment_date", "paid"]
ANTONIO = {"accident_number": "claim_id", "reporting_date": "report_date", "payment_size": "paid"}


def simulated(seed: int, rise: float, size: float, given: str) -> Iterator[dict[str, Any]]:
    grain, begun = "year" if given == "years" else "quarter", date(2022, 1, 1)
    book = simulate_book(
        "inflation-goes-on", seed, size, years=12, change_size=rise, change_date=begun, grain=grain
    )
    claims = book.tables["claims"].drop(columns=["settlement_date"] * ("no settlement" in given))
    payments = book.tables["payments"].query("paid != 0")[PAYMENTS]
    portfolio = Portfolio(
        claims, payments, exposure=book.tables["exposure"], settings=book.settings
    )
    about = {"seed": seed, "rise": rise, "claims": 1000 * size, "given": given}
    return (about | row for row in outcomes(portfolio, payments.merge(claims), begun.year))


def from_outside(name: str, rise: float) -> Iterator[dict[str, Any]]:
    """Another simulator's claims, whose payments are raised from three years before their end."""
    folder = outside("data", name)
    if name == "splice":
        paid = pd.read_csv(folder / "payments.csv.gz").merge(pd.read_csv(folder / "claims.csv"))
    else:
        paid = pd.read_csv(folder / "reserving_data_daily.csv.gz").rename(columns=ANTONIO)
    paid = paid.astype(dict.fromkeys(("accident_date", "payment_date"), "datetime64[s]"))
    first = DATA_SETS[name].last.year - 2
    years = (paid["payment_date"] - pd.Timestamp(first, 1, 1)).dt.days.clip(0) / 365.25
    paid["paid"] *= (1 + rise) ** years
    claims = paid[["claim_id", "accident_date", "report_date", "settlement_date"]].drop_duplicates()
    portfolio = Portfolio(claims, paid.query("paid != 0")[PAYMENTS])
    return ({"data": name, "rise": rise} | row for row in outcomes(portfolio, paid, first))


def outcomes(portfolio: Portfolio, paid: pd.DataFrame, first: int) -> Iterator[dict[str, Any]]:
    """At the ends of the `first` year of the rise and the next two."""
    for years in (1, 2, 3):
        day = pd.Timestamp(first + years - 1, 12, 31)
        snapshot = portfolio.snapshot(day.date())
        later = paid[(paid["accident_date"] <= day) & (paid["payment_date"] > day)]
        soon = later[later["payment_date"].dt.year == day.year + 1]
        own, ladder = (
            model.fit(snapshot).forecast(PATHS)
            for model in (OccurrenceDevelopment(paths=PATHS), ChainLadder())
        )
        about: dict[str, Any] = {"years": years}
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
    parser.add_argument("--outside", action="store_true", help="on the outside data instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.outside:
        sets = [(name, rise) for name in ("antonio", "splice") for rise in options.rises]
        runs = pd.DataFrame([row for each in sets for row in from_outside(*each)])
        show(
            "In percent", 100 * runs.set_index(["horizon", "data", "rise", "years"]).sort_index(), 1
        )
        return
    rows: list[dict[str, Any]] = []
    for rise, number in ((rise, n) for rise in options.rises for n in range(options.books)):
        given, size = np.divmod(number % 9, 3)
        seed = options.first_seed + round(1000 * rise) + number
        rows += simulated(seed, rise, SIZES[size], INPUTS[given])
    if options.out:
        pd.DataFrame(rows).to_csv(options.out, index=False)
    summarise(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
