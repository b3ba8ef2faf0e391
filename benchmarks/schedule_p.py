"""`recommended` on Schedule P: the unpaid to the tenth year, valued at the end of 1997.

python -m benchmarks.schedule_p [--all] [--methods]

Default models and history, with `tail = 1`. Each company is scored with constants learned without
it. `--all` scores every usable triangle, not only Meyers' 200. `--methods` fits every method to all
779 squares instead.
"""

import argparse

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
    table = squares()[squares()["segment"].isin(segments)]
    return Portfolio(triangles=table[INPUTS], cumulative=True, settings={"valuation": {"tail": 1}})


def forecasts(segments: pd.Index, constants: dict[int, Learned]) -> dict[str | int, Forecast]:
    """The peers by name, and `recommended` by the fold whose constants it has."""
    portfolio = portfolio_of(segments)
    settings, models = portfolio.settings, chosen_models(portfolio.settings, portfolio.facts)
    *history, last = run_dates(settings, portfolio.facts, [])
    # The earlier dates' draws are never read.
    few = settings.changed(valuation={"draws": 20})
    earlier = [
        (forecasts_of(few, models, portfolio.snapshot(d)), portfolio.actuals(d)) for d in history
    ]
    members = forecasts_of(settings, models, portfolio.snapshot(last))
    results: dict[str | int, Forecast] = {name: members[name] for name in PEERS if name in members}
    for fold, own in constants.items():
        recommender = recommender_for(settings, constants=own)
        for pair in earlier:
            recommender.remember(*pair)
        results[fold] = recommender.recommend(members, portfolio.actuals(last))
    return results


def alone(about: pd.DataFrame, constants: dict[int, Learned]) -> pd.DataFrame:
    rows = []
    for name, triangle in about.iterrows():
        results = forecasts(pd.Index([name]), {triangle["fold"]: constants[triangle["fold"]]})
        results["recommended"], outcome = (
            results.pop(triangle["fold"]),
            np.array(float(triangle["outcome"])),
        )
        for model, forecast in results.items():
            draws = forecast.flows["total_paid"].by_period.sum(axis=(1, 2))
            rows.append(
                {
                    "triangle": name,
                    "model": model,
                    "meyers": triangle["meyers"],
                    "usable": triangle["usable"],
                }
                | {"error": abs(forecast.total("total_paid") - outcome) / max(abs(outcome), 1.0)}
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
        return pd.Series(
            {
                "triangles": len(own),
                "median error": own["error"].median(),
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


def by_line(constants: dict[int, Learned]) -> pd.DataFrame:
    """The mean absolute relative error of each company's ultimate, with a line's as segments."""
    rows = {}
    for line, about in triangles().query("kuo").groupby("line"):
        results = forecasts(about.index, constants)
        reserves = {
            key: f.ultimates().groupby("segment")["reserve"].sum()[about.index]
            for key, f in results.items()
        }
        blend = sum(reserves[fold] * (about["fold"] == fold) for fold in constants)
        ultimate = about["paid"] + about["outcome"]
        rows[line] = {
            name: ((reserve - about["outcome"]).abs() / ultimate).mean()
            for name, reserve in (
                ("chain_ladder", reserves["chain_ladder"]),
                ("recommended", blend),
            )
        } | {"DeepTriangle": DEEP_TRIANGLE[line]}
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
    constants = {fold: fitted.learn(without_fold=fold) for fold in range(FOLDS)}
    rows = alone(triangles().query("meyers or usable" if arguments.all else "meyers"), constants)
    show("Meyers' 200, each alone; CRPS ÷ Mack's", summary(rows[rows["meyers"]]))
    if arguments.all:
        show("All usable triangles", summary(rows[rows["usable"]]))
    show("The error of the ultimate, with a line's companies as segments", by_line(constants))


if __name__ == "__main__":
    main()
