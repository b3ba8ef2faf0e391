"""`recommended` on simulated books with a known future, calm or with one change.

python -m benchmarks.books [--cache DIR] [--seeds 9,10,11] [BOOK...]

Default models and history. Each seed has its own size, date and grain. The blend's constants were
learned on the seeds from 1000 on.
"""

import argparse
import warnings
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import cached_forecast, show
from reserving_lib import Forecast, Portfolio, Recommender, Snapshot
from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.settings import Settings
from reserving_lib.evaluation.backtest import crps, percentile
from reserving_lib.models.base import Model
from reserving_lib.models.parts.adjustments import as_in_a_run
from reserving_lib.runs.blending import recommender_for
from reserving_lib.runs.planning import chosen_models, model_for, run_dates
from reserving_lib.simulate.book_design import BOOKS
from reserving_lib.simulate.books import simulate_book

# Thousands of claims a year, evaluation date, grain and whether exposure is given.
TERMS = [
    (1.0, date(2024, 12, 31), "year", True),
    (0.5, date(2023, 6, 30), "quarter", True),
    (0.3, date(2022, 12, 31), "year", True),
    (1.0, date(2024, 9, 30), "quarter", False),
]
CALM = ("calm", "seasonal")
TAILS = (None, "fitted")


@dataclass(frozen=True)
class Book:
    name: str
    seed: int
    truth: dict[str, Any]
    settings: Settings
    dates: list[tuple[dict[str, Forecast], Actuals]]  # the models' forecasts, before any tail

    def run(self, tail: str | None, **options: Any) -> tuple[Recommender, dict[str, Forecast]]:
        """A recommender that has seen the history, and the forecasts at the last date."""
        settings = self.settings.changed(valuation={"tail": tail})
        recommender = recommender_for(settings, **options)
        # A record holds only what falls before the edge, so the tail plays no part in it.
        for forecasts, actuals in self.dates[:-1]:
            recommender.remember(forecasts, actuals)
        last = self.dates[-1][0]
        return recommender, {n: as_in_a_run(f, f.snapshot, settings) for n, f in last.items()}


def _forecast(model: Model, snapshot: Snapshot, draws: int) -> Forecast:
    return model.fit(snapshot).forecast(draws)


def fitted_book(name: str, seed: int, cache: Path | None) -> Book:
    size, day, grain, exposure = TERMS[seed % len(TERMS)]
    # Books of one seed would share their claims, and so their luck.
    own_seed = zlib.crc32(f"{name} {seed}".encode())
    exposure = exposure or name == "closed"
    scenario = simulate_book(
        name, own_seed, size, evaluation_date=day, grain=grain, exposure=exposure
    )
    with warnings.catch_warnings(action="ignore"):
        portfolio = Portfolio(**scenario.tables, settings=scenario.settings)
    settings, dates = portfolio.settings, []
    days = run_dates(settings, portfolio.facts, [])
    for day in days:
        snapshot, forecasts = portfolio.snapshot(day), {}
        for model in chosen_models(settings, portfolio.facts):
            path = cache and cache / model / f"{name}-{seed}-{day}.pickle"
            # The earlier dates' draws are never read.
            draws = settings.valuation.draws if day == days[-1] else 20
            fit = partial(_forecast, model_for(settings, model), snapshot, draws)
            if forecast := cached_forecast(path, snapshot, fit):
                forecasts[model] = forecast
        dates.append((forecasts, portfolio.actuals(day)))
    return Book(name, seed, scenario.truth, settings, dates)


def fitted_books(names: Sequence[str], seeds: Sequence[int], cache: Path | None) -> Iterator[Book]:
    return (fitted_book(name, seed, cache) for seed in seeds for name in names)


def scored(book: Book) -> Iterator[dict[str, Any]]:
    for tail in TAILS:
        recommender, forecasts = book.run(tail)
        blend = recommender.recommend(forecasts, book.dates[-1][1])
        flagged = bool(blend.table("diagnostics")["flagged"].any())
        for model, forecast in {**forecasts, "recommended": blend}.items():
            for measure, key in (("total_paid", "reserve"), ("ibnr_count", "ibnr_count")):
                if measure in forecast.flows:
                    draws = forecast.flows[measure].by_period.sum(axis=(1, 2))
                    truth = np.array(float(book.truth[key]))
                    yield {"book": book.name, "seed": book.seed, "tail": tail or "none"} | {
                        "model": model,
                        "measure": measure,
                        "error": forecast.total(measure) / truth - 1,
                        "held": 0.05 <= percentile(draws, truth) <= 0.95,
                        "crps": float(crps(draws, truth) / truth),
                        "flagged": flagged,
                    }


def summarise(rows: pd.DataFrame) -> None:
    rows = rows.assign(absolute=rows["error"].abs())
    for measure, own in rows.groupby("measure"):
        errors = own[own["tail"] == "fitted"].pivot_table("error", "book", "model", sort=False)
        errors.loc["mean absolute"] = (
            own[own["tail"] == "fitted"].groupby("model")["absolute"].mean()
        )
        show(
            f"{measure}: mean error in %, with a fitted tail",
            100 * errors.rename(columns=lambda n: n[:14]),
            0,
        )
        blend = own[own["model"] == "recommended"]
        table = blend.pivot_table(
            ["error", "absolute", "held"], "book", "tail", sort=False, margins=True
        )
        table["flagged", ""] = blend.groupby("book")["flagged"].mean()
        show(f"{measure}: recommended, on {len(blend) // 2} books", table)
        calm = own[own["book"].isin(CALM)].pivot_table(["crps", "held"], "model", "tail")
        show(f"{measure}: calm books", calm.loc[["chain_ladder", "recommended"]])


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(BOOKS))
    parser.add_argument("--cache", type=Path)
    parser.add_argument(
        "--seeds", default=[9, 10, 11], type=lambda text: list(map(int, text.split(",")))
    )
    arguments = parser.parse_args()
    books = fitted_books(arguments.names, arguments.seeds, arguments.cache)
    summarise(pd.DataFrame(row for book in books for row in scored(book)))


if __name__ == "__main__":
    main()
