"""The hazard models on the paper's scenarios and on real claims.

python -m benchmarks.hazard_accuracy [reproduction] [table3] [tsa]
"""

import json
import sys

import pandas as pd

from benchmarks import hazard_scores as scores
from benchmarks.datasets import next_year_count_errors
from benchmarks.harness import outside, show
from reserving_lib.domain.periods import as_days
from reserving_lib.models import registry
from reserving_lib.simulate import hazards, simulate

SCENARIOS = ("alpha", "beta", "gamma", "delta", "epsilon")
MODELS = ("hazard_cox", "hazard_xgb", "hazard_nn")
SEEDS = range(1, 11)  # defaults were chosen on seeds from 1000 on


def reproduction() -> None:
    """The authors' own seed-1 claims, with their options and their metric."""
    theirs = json.loads(outside("reference", "resurv_seed1_scores.json").read_text())["scenarios"]
    rows = {}
    for number, name in enumerate(SCENARIOS):
        raw = pd.read_csv(outside("reference", f"resurv_scenario{number}_seed1.csv"))
        claims = raw[["claim_type"]].assign(
            accident_date=as_days(hazards.START) + raw["AP"].to_numpy() - 1,
            report_date=as_days(hazards.START) + raw["RP"].to_numpy() - 1,
        )
        snapshot, actual = scores.portfolio(claims).snapshot(), scores.actual_square(claims)
        options = {
            "occurrence": "gross_up",
            "factors": "paper",
            "smooth_baseline": False,
            "strata": [],
            "season": False,
            "weekday": False,
            "shrink": False,
            "interactions": [],
            "spline_degrees": 4,
            "linear": ["accident_date"] if name in ("alpha", "beta") else [],
        }
        cox = scores.model_square(registry.create("hazard_cox", options).fit(snapshot), snapshot)
        rows[name] = {
            "chain ladder": scores.are_tot(scores.chain_ladder_square(actual), actual, True),
            "theirs": theirs[str(number)]["chain_ladder"]["are_tot"],
            "Cox": scores.are_tot(cox, actual, True),
            "theirs ": theirs[str(number)]["cox"]["are_tot"],
        }
    show("ARE^TOT on the authors' seed-1 files", pd.DataFrame(rows).T)


def table3() -> None:
    rows = []
    for name in (*SCENARIOS, "crossing"):
        for seed in SEEDS:
            claims = simulate(name, seed).tables["claims"]
            portfolio, actual = scores.portfolio(claims), scores.actual_square(claims)
            snapshot, later = portfolio.snapshot(), portfolio.snapshot(portfolio.facts.extracted)
            squares = {
                "true parameters": scores.true_square(name),
                "chain_ladder": scores.chain_ladder_square(actual),
            }
            extra = {}
            options = {model: (model, {}) for model in MODELS}
            if name == "crossing":
                options["hazard_cox, no strata"] = ("hazard_cox", {"strata": []})
            for label, (model, own) in options.items():
                fit = registry.create(model, {"season_days": 360, **own}).fit(snapshot, seed)
                squares[label] = scores.model_square(fit, snapshot)
                total = fit.forecast().reserves().set_index("horizon").loc["ultimate"]
                truth = len(claims) - len(snapshot.claims)
                extra[label] = {
                    "CRPS": fit.delay_crps(later),
                    "covered": float(total["q05"] <= truth <= total["q95"]),
                }
            yearly = {label: scores.by_year(square) for label, square in squares.items()}
            yearly["chain_ladder"] = scores.chain_ladder_square(scores.by_year(actual))
            for label, square in squares.items():
                measures = {
                    "ARE^TOT": scores.are_tot(square, actual),
                    "ARE^TOT, empty pairs dropped": scores.are_tot(square, actual, True),
                    "ARE^CAL": scores.are_cal(square, actual),
                    "ARE^CAL by year": scores.are_cal(yearly[label], scores.by_year(actual)),
                }
                rows.append({"scenario": name, "model": label, **measures, **extra.get(label, {})})
    table = pd.DataFrame(rows)
    for metric in table.columns[2:]:
        show(metric, table.pivot_table(metric, "model", "scenario", sort=False))
    five = table[table["scenario"].isin(SCENARIOS)]
    show("Share of the runs in the 90% range", five.groupby("model")[["covered"]].mean().dropna())


def tsa() -> None:
    models = {name: registry.create(name) for name in ("chain_ladder", *MODELS)}
    show("tsa: next-year reports, Σ|error| ÷ Σ actual", next_year_count_errors("tsa", models))


if __name__ == "__main__":
    studies = {"reproduction": reproduction, "tsa": tsa, "table3": table3}
    for study in sys.argv[1:] or studies:
        studies[study]()
