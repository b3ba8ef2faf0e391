"""The two delay models on real claims: a backtest on `tsa`, and a run on `fremarine`."""

import sys
import time
import warnings

import pandas as pd

from benchmarks.datasets import DATA_SETS
from benchmarks.harness import show
from reserving_lib.models import registry

MODELS = ("chain_ladder", "delay_bdegp", "delay_net")


def backtest(name: str) -> None:
    data = DATA_SETS[name]
    portfolio, rows = data.portfolio(), []
    for day in [day for day in portfolio.facts.dates_back_from(data.last) if day >= data.first]:
        snapshot = portfolio.snapshot(day)
        cells = portfolio.actuals(day).array("ibnr_count", snapshot.segments, len(snapshot.origins))
        for model in sys.argv[1:] or MODELS:
            begun = time.process_time()
            forecast = registry.create(model).fit(snapshot).forecast()
            flow, actual = forecast.flows["ibnr_count"], cells[:, :, :4].sum()
            percentile = (flow.by_period[:, :, :4].sum(axis=(1, 2)) < actual).mean()
            rows.append(
                {
                    "date": day,
                    "model": model,
                    "actual": actual,
                    "predicted": flow.expected[:, :, :4].sum(),
                    "percentile": 100 * percentile,
                    "sd": flow.by_period[:, :, :4].sum(axis=(1, 2)).std(),
                    "inside 90%": 0.05 <= percentile <= 0.95,
                    "warnings": len(forecast.warnings),
                    "seconds": time.process_time() - begun,
                }
            )
    runs = pd.DataFrame(rows)
    by_date = runs.pivot_table(["predicted", "sd", "percentile"], ["date", "actual"], "model")
    show(f"{name}: reports in the next year", by_date, 0)
    runs["error"] = (runs["predicted"] - runs["actual"]).abs() / runs["actual"].mean()
    summary = runs.groupby("model")[["error", "inside 90%", "warnings", "seconds"]].mean()
    show(f"{name}: Σ|error| ÷ Σ actual, and means over the dates", summary)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for data_set in ("fremarine", "tsa"):
        backtest(data_set)
