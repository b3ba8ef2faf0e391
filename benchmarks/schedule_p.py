"""`recommended` on Schedule P: the unpaid to the tenth year, valued at the end of 1997.

python -m benchmarks.schedule_p [--all] [--methods]

Default models and history, with `tail = 1`. Each company is scored with constants learned without
it. `--all` scores every usable triangle, not only Meyers' 200. `--methods` fits every method to all
779 squares instead.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from benchmarks.harness import show
from benchmarks.learn_blend import ScheduleP
from benchmarks.schedule_p_data import FOLDS, INPUTS, squares, triangles
from reserving_lib import Forecast, Portfolio, Skip
from reserving_lib.evaluation.backtest import crps, percentile
from reserving_lib.evaluation.blending.constants import Learned
from reserving_lib.models import registry
from reserving_lib.runs.blending import forecasts_of, recommender_for
from reserving_lib.runs.fitting import fit_and_forecast
from reserving_lib.runs.planning import chosen_models, run_dates

DEEP_TRIANGLE = {"comauto": 0.043, "othliab": 0.109, "ppauto": 0.025, "wkcomp": 0.046}  # Kuo 2019
PEERS = ("chain_ladder", "incurred_chain_ladder")


def portfolio_of(segments: pd.Index) -> Portfolio:
    table, settings = squares()[squares()["segment"].isin(segments)], {"valuation": {"tail": 1}}
    with warnings.catch_warnings(action="ignore"):
        return Portfolio(triangles=table[INPUTS], cumulative=True, settings=settings)


def forecasts(segments: pd.Index, choice: Learned) -> dict[str, Forecast]:
    """`recommended` and its peers."""
    portfolio = portfolio_of(segments)
    settings = portfolio.settings
    models, recommender = (
        chosen_models(settings, portfolio.facts),
        recommender_for(settings, choice),
    )
    *history, last = run_dates(settings, portfolio.facts, [])
    # The earlier dates' draws are never read.
    few = settings.changed(valuation={"draws": 20})
    for day in history:
        recommender.remember(
            forecasts_of(few, models, portfolio.snapshot(day)), portfolio.actuals(day)
        )
    members = forecasts_of(settings, models, snapshot := portfolio.snapshot(last))
    # The members come without their draws.
    peers = {n: fit_and_forecast(settings, n, snapshot)[1] for n in PEERS if n in members}
    return peers | {"recommended": recommender.recommend(members, portfolio.actuals(last))}


def alone(about: pd.DataFrame, choices: dict[int, Learned]) -> pd.DataFrame:
    rows = []
    for name, triangle in about.iterrows():
        results = forecasts(pd.Index([name]), choices[triangle["fold"]])
        outcome = np.array(float(triangle["outcome"]))
        for model, forecast in results.items():
            draws = forecast.flows["total_paid"].by_period.sum(axis=(1, 2))
            rows.append(
                {
                    "triangle": name,
                    "model": model,
                    "meyers": triangle["meyers"],
                    "usable": triangle["usable"],
                }
                | {"error": (forecast.total("total_paid") - outcome) / max(abs(outcome), 1.0)}
                | {
                    "percentile": float(percentile(draws, outcome)),
                    "crps": float(crps(draws, outcome)),
                }
                | {"relative_crps": float(crps(draws, outcome)) / max(abs(outcome), 1.0)}
            )
    return pd.DataFrame(rows)


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    mack = rows[rows["model"] == "chain_ladder"].set_index("triangle")

    def of(own: pd.DataFrame) -> pd.Series:
        ranked, steps = np.sort(own["percentile"]), np.arange(len(own) + 1) / len(own)
        ratio = own.set_index("triangle")["crps"] / mack["crps"]
        resampled = np.random.default_rng(0).choice(own["error"].abs(), (1000, len(own)))
        return pd.Series(
            {
                "triangles": len(own),
                "median error": own["error"].abs().median(),
                "its s.e.": np.median(resampled, axis=1).std(),
                "median bias": own["error"].median(),
                "in 90%": own["percentile"].between(0.05, 0.95).mean(),
                "KS": 100 * max((steps[1:] - ranked).max(), (ranked - steps[:-1]).max()),
                "above 99.5%": (own["percentile"] > 0.995).mean(),
                "CRPS, geometric": np.exp(np.log(ratio[(ratio > 0) & np.isfinite(ratio)]).mean()),
                "CRPS, summed": own["crps"].sum() / mack["crps"].sum(),
                "CRPS, relative": own["relative_crps"].clip(upper=2).sum()
                / mack["relative_crps"].clip(upper=2).sum(),
            }
        )

    return rows.groupby("model").apply(of)


def by_line(choices: dict[int, Learned]) -> pd.DataFrame:
    """The mean absolute relative error of each company's ultimate, with a line's as segments."""
    rows = {}
    for line, about in triangles().query("kuo").groupby("line"):
        reserves = {name: pd.Series(0.0, about.index) for name in ("chain_ladder", "recommended")}
        for fold, choice in choices.items():
            results = forecasts(about.index, choice)
            for name in reserves:
                own = results[name].ultimates().groupby("segment")["reserve"].sum()
                reserves[name] += own[about.index] * (about["fold"] == fold)
        ultimate = about["paid"] + about["outcome"]
        errors = {
            name: ((own - about["outcome"]).abs() / ultimate).mean()
            for name, own in reserves.items()
        }
        rows[line] = errors | {"DeepTriangle": DEEP_TRIANGLE[line]}
    return pd.DataFrame(rows)


def every_method() -> pd.DataFrame:
    portfolio = portfolio_of(triangles().index)
    options = {"bornhuetter_ferguson": {"expected_loss_ratio": 0.7}}
    settings = portfolio.settings.changed(models=options, valuation={"tail": "fitted", "draws": 50})
    snapshot, rows = portfolio.snapshot(), {}
    for name in [name for name in registry.MODELS if registry.model_class(name).on_triangles]:
        try:
            forecast = fit_and_forecast(settings, name, snapshot)[1]
        except Skip:
            rows[name] = {"finite": 0, "skipped": len(snapshot.segments)}
            continue
        reserves = forecast.reserves().query("measure == 'total_paid' and horizon == 'ultimate'")
        finite = np.isfinite(reserves.select_dtypes(float)).all(axis=1).sum() - 1
        rows[name] = {"finite": finite, "skipped": len(forecast.skipped["total_paid"])}
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--methods", action="store_true")
    arguments = parser.parse_args()
    if arguments.methods:
        show("Squares with a finite figure, and with a reason", every_method())
        return
    fitted = ScheduleP.fitted()
    choices = {k: fitted.learn(k) for k in range(FOLDS)}
    rows = alone(triangles().query("meyers or usable" if arguments.all else "meyers"), choices)
    show("Meyers' 200, each alone; CRPS ÷ Mack's", summary(rows[rows["meyers"]]))
    if arguments.all:
        show("All usable triangles", summary(rows[rows["usable"]]))
    show("The error of the ultimate, with a line's companies as segments", by_line(choices))


if __name__ == "__main__":
    main()
