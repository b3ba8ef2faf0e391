"""The claim-by-claim models beside the chain ladder, on the outside data and under storms.

Arguments name the studies to run; by default all.
"""

import sys
import time
import warnings
from datetime import date

import numpy as np
import pandas as pd

from benchmarks.datasets import DATA_SETS
from benchmarks.gabrielli_wuthrich import EVALUATION_DATE
from benchmarks.harness import show
from reserving_lib import Forecast, Portfolio, backtest_workload
from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.arrays import Floats
from reserving_lib.models import registry
from reserving_lib.simulate import simulate

STUDIES = ("storm", "lossrx", "antonio", "splice", "gabrielli_wuthrich")
MODELS = {
    "chain_ladder": {},
    "occurrence_development": {},
    "hierarchical_glm": {"paths": 50},
    "hierarchical_gbm": {"paths": 50},
    "hierarchical_aggregate": {"smooth": True},
}
STORM_SEEDS = (0, 1, 2)


def came(actuals: Actuals, forecast: Forecast, measure: str) -> Floats:
    """What followed, (segments, origins, observed periods)."""
    return actuals.array(measure, forecast.segments, len(forecast.origins))[:-1]


def outcomes(actuals: Actuals, forecast: Forecast, whole: bool) -> list[dict[str, object]]:
    """The next year and, where the data run off in full, the whole reserve."""
    rows = []
    horizons = {"next year": forecast.periods.per_year} | ({"run-off": None} if whole else {})
    for measure in sorted({"rbns_paid", "total_paid"} & forecast.flows.keys()):
        flow, amounts = forecast.flows[measure], came(actuals, forecast, measure)
        for horizon, stop in horizons.items():
            actual = amounts[:, :, :stop].sum()
            low, high = np.quantile(flow.by_period[:, :, :stop].sum(axis=(1, 2)), [0.05, 0.95])
            error = flow.expected[:, :, :stop].sum() - actual
            labels = {"measure": measure, "horizon": horizon, "model": forecast.model}
            rows.append(labels | {"error": error, "actual": actual, "in": low <= actual <= high})
    return rows


def summary(rows: list[dict[str, object]]) -> pd.DataFrame:
    table = pd.DataFrame(rows).assign(absolute=lambda t: t["error"].abs(), dates=1)
    sums = table.groupby(["measure", "horizon", "model"]).sum()
    shares = {"error": sums["absolute"] / sums["actual"], "bias": sums["error"] / sums["actual"]}
    return pd.DataFrame(shares | {"in 90% range": sums["in"], "dates": sums["dates"]})


def workload_summary(table: pd.DataFrame) -> pd.DataFrame:
    sums = (
        table.assign(
            absolute=(table["expected"] - table["actual"]).abs(),
            held=table["actual"].between(table["q05"], table["q95"]),
            rows=1,
        )[["measure", "expected", "actual", "absolute", "held", "rows"]]
        .groupby("measure")
        .sum()
    )
    shares = {
        "error": sums["absolute"] / sums["actual"],
        "bias": sums["expected"] / sums["actual"] - 1,
    }
    return pd.DataFrame(shares | {"in 90% range": sums["held"], "periods": sums["rows"]})


def by_line(actuals: Actuals, forecast: Forecast, measure: str) -> Floats:
    """Each line's error on payments up to development year 11, where the data end."""
    size = len(forecast.origins)
    inside = np.arange(size)[:, None] > np.arange(size - 1)
    predicted, actual = (
        (amounts[:, :, : size - 1] * inside).sum(axis=(1, 2))
        for amounts in (forecast.flows[measure].expected, came(actuals, forecast, measure))
    )
    return predicted / actual - 1


def outside_data(name: str) -> None:
    data, large = DATA_SETS[name], name == "gabrielli_wuthrich"
    portfolio = data.portfolio()
    days = [day for day in portfolio.facts.dates_back_from(data.last) if day >= data.first]
    rows, lines, seconds, workloads = [], {}, {}, []
    for day in days:
        snapshot, actuals = portfolio.snapshot(day), portfolio.actuals(day)
        for model, options in MODELS.items():
            if large and options and day != EVALUATION_DATE:
                continue
            begun = time.process_time()
            chosen = {"paths": 6} if large and "paths" in options else options
            forecast = registry.create(model, chosen).fit(snapshot).forecast()
            seconds[model] = round(time.process_time() - begun, 1)
            if model == "occurrence_development":
                counted = backtest_workload(forecast, actuals).query("segment == '(all)'")
                workloads.append(counted[counted["periods"] <= snapshot.periods.per_year])
            if not (large and options):
                rows += outcomes(actuals, forecast, name in ("antonio", "splice"))
            for measure in {"rbns_paid", "total_paid"} & forecast.flows.keys():
                if large and day == EVALUATION_DATE:
                    lines[measure, model] = by_line(actuals, forecast, measure)
    show(f"{name}: Σ|error| ÷ Σ actual; seconds at the last date {seconds}", summary(rows))
    show("Its workload in each period of the next year", workload_summary(pd.concat(workloads)))
    if lines:
        table = pd.DataFrame(lines).T.sort_index()
        show("The reserve's error by line", table.assign(mean_absolute=table.abs().mean(axis=1)))


def storm() -> None:
    """The whole RBNS at each quarter's end of 2017 to 2020."""
    errors: dict[str, list[float]] = {"chain_ladder": [], "hierarchical_glm": []}
    rows = []
    for seed in STORM_SEEDS:
        scenario = simulate("storm", seed, size=0.5)
        portfolio = Portfolio(**scenario.tables, settings=scenario.settings, extracted="2040-12-31")
        for day in portfolio.facts.dates_back_from(date(2020, 12, 31))[-16:]:
            snapshot, actuals = portfolio.snapshot(day), portfolio.actuals(day)
            for model, found in errors.items():
                forecast = registry.create(model, MODELS[model]).fit(snapshot).forecast(200)
                rows += outcomes(actuals, forecast, True)
                actual = came(actuals, forecast, "rbns_paid").sum()
                found.append(abs(forecast.total("rbns_paid") / actual - 1))
    show("storm: absolute error of the RBNS", pd.DataFrame(errors).agg(["mean", "median", "max"]))
    show("storm: Σ|error| ÷ Σ actual", summary(rows).loc["rbns_paid"])


def main(studies: list[str]) -> None:
    warnings.simplefilter("ignore")
    for name in studies:
        if name == "storm":
            storm()
        else:
            outside_data(name)


if __name__ == "__main__":
    main(sys.argv[1:] or list(STUDIES))
