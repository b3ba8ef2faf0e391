"""Every registered model alone on calm books: its bias, and how often its 90% range holds.

python -m benchmarks.calm_book [--books 80] [--slow-books 15] [--out runs.csv] [MODEL...]
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import show
from reserving_lib import Portfolio
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.settings import Settings
from reserving_lib.evaluation.backtest import percentile
from reserving_lib.models import registry
from reserving_lib.models.parts.on_basis import on_basis, raw_fit
from reserving_lib.simulate import simulate_book

FIRST_SEED, SIZE, DRAWS = 7000, 0.5, 200  # no default was chosen on these seeds
OPTIONS: dict[str, dict[str, Any]] = {"bornhuetter_ferguson": {"expected_loss_ratio": 0.8}}
SLOW = (
    *("hazard_xgb", "hazard_nn", "delay_net", "frequency_net", "collective_gbm", "collective_nn"),
    *("hierarchical_glm", "hierarchical_gbm", "occurrence_development", "delay_bdegp"),
)


def with_policies(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Each month's exposure as one policy, for the models that need them."""
    claims, months = tables["claims"], pd.PeriodIndex(tables["exposure"]["period"], freq="M")
    policies = {
        "policy_id": months.astype(str),
        "start_date": months.start_time,
        "end_date": months.end_time.normalize(),
        "exposure": tables["exposure"]["exposure"].to_numpy() * 365.25 / months.days_in_month,
    }
    linked = claims.assign(policy_id=claims["accident_date"].dt.strftime("%Y-%m"))
    return {"claims": linked, "policies": pd.DataFrame(policies)}


def outcomes(seed: int, names: list[str]) -> list[dict[str, Any]]:
    book = simulate_book("calm", seed, SIZE)
    day = pd.Timestamp(book.truth["evaluation_date"])
    settings = Settings(**book.settings).changed(valuation={"tail": "fitted"})
    tables = book.as_extracted(day.date()).tables
    plain, linked = (
        Portfolio(**each, settings=book.settings).snapshot()
        for each in (tables, with_policies(tables))
    )
    paid = book.tables["payments"].merge(book.tables["claims"], on="claim_id")
    truths = {
        "ibnr_count": book.truth["ibnr_count"],
        "total_paid": book.truth["reserve"],
        "rbns_paid": paid.loc[
            (paid["report_date"] <= day) & (paid["payment_date"] > day), "paid"
        ].sum(),
    }
    rows = []
    for name in names:
        model, begun = registry.create(name, OPTIONS.get(name)), time.process_time()
        snapshot = linked if "policies" in model.needs else plain
        basis = Basis.of(
            settings.changed(valuation={"seed": seed, "draws": DRAWS}), snapshot.evaluation_date
        )
        forecast = on_basis(model, raw_fit(model, snapshot, basis)[1], snapshot, basis)
        amount = "total_paid" if "total_paid" in forecast.flows else "rbns_paid"
        for measure in (each for each in ("ibnr_count", amount) if each in forecast.flows):
            drawn = forecast.flows[measure].by_period.sum(axis=(1, 2))
            rows.append(
                {
                    "seed": seed,
                    "model": name,
                    "measure": measure,
                    "predicted": forecast.total(measure),
                    "actual": truths[measure],
                    "percentile": float(percentile(drawn, np.asarray(truths[measure]))),
                    "seconds": time.process_time() - begun,
                }
            )
    return rows


def summarise(runs: pd.DataFrame) -> None:
    runs = runs.assign(
        books=1,
        miss=(runs["predicted"] - runs["actual"]).abs(),
        held=runs["percentile"].between(0.05, 0.95),
        above=runs["percentile"] > 0.95,
    )
    sums = runs.groupby(["measure", "model"], sort=False).sum()
    table = {
        "books": sums["books"],
        "bias, %": 100 * (sums["predicted"] / sums["actual"] - 1),
        "error, %": 100 * sums["miss"] / sums["actual"],
        "held, %": 100 * sums["held"] / sums["books"],
        "above the range, %": 100 * sums["above"] / sums["books"],
        "seconds": sums["seconds"] / sums["books"],
    }
    show("To run-off", pd.DataFrame(table).sort_index(level=0, sort_remaining=False), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(registry.MODELS))
    parser.add_argument("--books", type=int, default=80)
    parser.add_argument("--slow-books", type=int, default=15)
    parser.add_argument("--out", type=Path, help="a CSV file of the runs, rewritten after each")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for number in range(options.books):
        names = [n for n in options.models if n not in SLOW or number < options.slow_books]
        rows += outcomes(FIRST_SEED + number, names)
        if options.out:
            pd.DataFrame(rows).to_csv(options.out, index=False)
    summarise(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
