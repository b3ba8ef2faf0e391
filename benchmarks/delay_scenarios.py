"""The nine portfolio scenarios: errors by accident year and by policy, against the chain ladder.

python -m benchmarks.delay_scenarios [--size 0.4] [--seeds 10] [--first-seed 0] [--out runs.csv]
[--scenarios reporting-drift ...]
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import show
from reserving_lib import ChainLadder, ChainLadderNet, FrequencyNet, Portfolio
from reserving_lib.evaluation.policy_scores import frequency_rmse, policy_gain
from reserving_lib.simulate import SCENARIOS, simulate

NAMES = [name for name, module in SCENARIOS.items() if module == "portfolios"]


def run(name: str, seed: int, size: float, ladder_nets: bool) -> list[dict[str, Any]]:
    scenario = simulate(name, seed, size)
    snapshot = Portfolio(**scenario.tables, settings=scenario.settings, grain="year").snapshot()
    claims, truth = scenario.tables["claims"], scenario.truth["policy_ibnr"]("year")
    late = claims.loc[claims["report_date"] > pd.Timestamp(snapshot.evaluation_date)]
    actual = np.bincount(snapshot.period_of(late["accident_date"]), minlength=10)
    true_mean = truth.groupby("accident_period")["expected"].sum().to_numpy()
    by_year, by_policy = {"true model": true_mean}, {}

    frequency = FrequencyNet().fit(snapshot, seed)
    fits = {"chain_ladder": ChainLadder().fit(snapshot), "frequency_net": frequency}
    if ladder_nets:
        fits["chain_ladder_net"] = ChainLadderNet().fit(snapshot, seed)
        fits["chain_ladder_net by cc"] = ChainLadderNet(group="cc").fit(snapshot, seed)
    for model, fit in fits.items():
        forecast = fit.forecast(draws=2)
        by_year[model] = forecast.flows["ibnr_count"].expected.sum(axis=(0, 2))
        if (table := forecast.tables.get("policy_ibnr")) is not None:
            by_policy[model] = {
                "gain": policy_gain(table, truth),
                "frequency_rmse": frequency_rmse(table, truth),
            }
    # With the same seed, `delay_net` fits the very network that `frequency_net` holds.
    for model, rule in (("delay_net", "credibility"), ("delay_net, eq. 19", "period")):
        flows = frequency.network.delays.flows(rule, None, [], 2, np.random.default_rng(0))
        by_year[model] = flows.expected.sum(axis=(0, 2))
    return [
        {
            "scenario": name,
            "seed": seed,
            "model": model,
            "rmse": np.sqrt(np.mean((predicted - actual) ** 2)),
            "bias": predicted.sum() / true_mean.sum() - 1,
            **by_policy.get(model, {}),
        }
        for model, predicted in by_year.items()
    ]


def summarise(runs: pd.DataFrame) -> None:
    def mean(column: str) -> pd.DataFrame:
        return runs.pivot_table(column, "scenario", "model", sort=False)

    ladder = runs[runs["model"] == "chain_ladder"].set_index(["scenario", "seed"])["rmse"]
    runs = runs.join(ladder.rename("ladder"), on=["scenario", "seed"])
    show("Runs", runs.pivot_table("rmse", "scenario", "model", "count", sort=False))
    show("Mean RMSE of the IBNR count by accident year (eq. 20)", mean("rmse"), 1)
    show("The same, over the chain ladder's on the same seeds", mean("rmse") / mean("ladder"), 2)
    show("Mean error of the total, as a share of the true expectation", mean("bias"))
    worst = runs.assign(bias=runs["bias"].abs()).pivot_table("bias", "scenario", "model", "max")
    show("Its largest size", worst)
    show("Share of the way from no IBNR to the true model (eq. 6.1)", mean("gain"))
    show("RMSE of the frequency (eq. 7.1)", mean("frequency_rmse"), 4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=0.4)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--ladder-net-seeds", type=int, default=1)
    parser.add_argument("--scenarios", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--out", type=Path, help="a CSV file of the runs, rewritten after each")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for number in range(options.seeds):
        for name in options.scenarios:
            seed = options.first_seed + number
            rows += run(name, seed, options.size, number < options.ladder_net_seeds)
            if options.out:
                pd.DataFrame(rows).to_csv(options.out, index=False)
    summarise(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
