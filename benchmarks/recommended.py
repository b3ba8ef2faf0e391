"""`recommended` beside the chain ladder on every outside data set, with the default settings.

python -m benchmarks.recommended [--cache DIR] [--before] [--models A,B] [NAME...]

`--cache` keeps the models' forecasts between runs. `--before` scores the dates before each data
set's scored range, and other seeds: choices about the blend are made there only.
"""

import argparse
import warnings
from collections.abc import Iterator
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.datasets import DATA_SETS, DataSet
from benchmarks.harness import cached_forecast, show
from reserving_lib import Forecast, Portfolio, backtest
from reserving_lib.domain.settings import Settings
from reserving_lib.tails.apply import with_tail
from reserving_lib.runs.blending import recommender_for
from reserving_lib.runs.fitting import fit_and_forecast
from reserving_lib.runs.planning import chosen_models
from reserving_lib.simulate import simulate

SETTINGS = Settings()
HISTORY = SETTINGS.valuation.history
# Scenario -> size. Each is scored over the year up to its last date with a year observed.
SIMULATED = {"demo": 0.5, "storm": 0.25, "beta": 0.5, "gamma": 0.5, "delta": 0.5}


def simulated(name: str, seed: int) -> DataSet:
    scenario = simulate(name, seed, SIMULATED[name])
    with warnings.catch_warnings(action="ignore"):
        portfolio = Portfolio(**scenario.tables, settings=scenario.settings)
    periods, facts = portfolio.facts.periods, portfolio.facts
    last = portfolio.settings.valuation.as_of or periods.end_of(facts.last_accident)
    last = min(last, periods.end_of(periods.last_end_by(facts.extracted), -periods.per_year))
    return DataSet(lambda: portfolio, periods.end_of(last, -periods.per_year), last)


def forecasts_at(
    portfolio: Portfolio, day: date, folder: Path | None, models: list[str] | None
) -> dict[str, Forecast]:
    snapshot, forecasts = portfolio.snapshot(day), {}
    for name in models or chosen_models(SETTINGS, portfolio.facts):
        path = folder and folder / name / f"{day}.pickle"
        fit = partial(lambda name: fit_and_forecast(SETTINGS, name, snapshot)[1], name)
        if forecast := cached_forecast(path, snapshot, fit):
            forecasts[name] = forecast
    return forecasts


def next_year_rows(
    data: DataSet, folder: Path | None, before: bool, models: list[str] | None
) -> Iterator[pd.DataFrame]:
    """One run whose history reaches 8 dates back from the first scored date."""
    portfolio = data.portfolio()
    year, dates = portfolio.facts.periods.per_year, portfolio.facts.dates_back_from(data.last)
    first = dates.index(data.first)
    dates = dates[max(first - HISTORY - (year if before else 0), 0) :]
    # A development date's year must end before the first scored year begins.
    scored = [d for d in dates if d >= data.first]
    if before:
        scored = [d for d in dates[1:] if portfolio.facts.periods.end_of(d, year) <= data.first]
    recommender = recommender_for(SETTINGS)
    for day in [day for day in dates if scored and day <= scored[-1]]:
        forecasts, actuals = forecasts_at(portfolio, day, folder, models), portfolio.actuals(day)
        if day not in scored or not forecasts:
            recommender.remember(forecasts, actuals)
            continue
        forecasts["recommended"] = recommender.recommend(forecasts, actuals)
        if plain := forecasts.get("chain_ladder"):
            forecasts["with a tail"] = with_tail(plain, plain.snapshot, "fitted", None)
        for name, forecast in forecasts.items():
            rows = backtest(forecast, actuals.cut(year)).assign(model=name)
            yield rows[(rows["periods"] == year) & (rows["segment"] == "(all)")]


def summarise(rows: pd.DataFrame) -> None:
    rows = rows[rows["measure"].isin(["ibnr_count", "total_paid"])]
    rows = rows.assign(
        error=(rows["predicted"] - rows["actual"]).abs(),
        covered=rows["percentile"].between(0.05, 0.95),
    )
    sums = rows.groupby(["measure", "data", "model"], sort=False)[["error", "actual", "crps"]].sum()
    error = (sums["error"] / sums["actual"]).unstack("model").sort_index()
    show("Next-year error, Σ|predicted - actual| ÷ Σ actual", error.T)
    ratio = (error["recommended"] / error["chain_ladder"]).unstack("measure")
    outside = ratio[ratio.index.isin(DATA_SETS)]
    ratio.loc["geometric mean, outside data"] = np.exp(np.log(outside).mean())
    show("recommended ÷ chain ladder", ratio)
    both = rows[rows["model"].isin(["recommended", "chain_ladder"])]
    crps = sums["crps"].unstack("model")
    ranges = both.pivot_table("covered", ["measure", "data"], "model")
    ranges["CRPS ratio"] = crps["recommended"] / crps["chain_ladder"]
    ranges.loc[("pooled", ""), :] = both.groupby("model")["covered"].mean()
    ranges.loc[("pooled", ""), "CRPS ratio"] = np.exp(np.log(ranges["CRPS ratio"]).mean())
    show(f"Coverage of the 90% range ({len(both) // 2} outcomes), and CRPS ÷ Mack's", ranges)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "names", nargs="*", default=list(DATA_SETS), help=f"or {', '.join(SIMULATED)}"
    )
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--models", type=lambda text: text.split(","))
    parser.add_argument("--before", action="store_true")
    arguments, parts = parser.parse_args(), []
    for name in arguments.names:
        seeds = [0] if name in DATA_SETS else [1000] if arguments.before else [1]
        for seed in seeds:
            data = DATA_SETS.get(name) or simulated(name, seed)
            folder = arguments.cache and arguments.cache / f"{name}-{seed}"
            rows = next_year_rows(
                data, folder, arguments.before and name in DATA_SETS, arguments.models
            )
            parts += [part.assign(data=name) for part in rows]
    summarise(pd.concat(parts))


if __name__ == "__main__":
    main()
