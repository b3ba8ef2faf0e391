"""The hazard models beside R's `coxph` with `pspline`, in CPU seconds on one thread.

OMP_NUM_THREADS=1 python -m benchmarks.hazard_speed
"""

import multiprocessing
import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import hazard_scores
from benchmarks.harness import cpu_seconds, peak_megabytes, show
from reserving_lib import Portfolio, Snapshot
from reserving_lib.models import registry
from reserving_lib.simulate import hazards, simulate

MODELS = ("hazard_cox", "hazard_xgb", "hazard_nn")
_R = """
library(survival)
claims <- read.csv(commandArgs(TRUE)[1])
fit <- function() coxph(Surv(entry, exit, rep(1, nrow(claims))) ~ type + pspline(day), claims)
cat(min(replicate(3, sum(system.time(fit())[1:2]))))
"""


def delta(size: float) -> Snapshot:
    return hazard_scores.portfolio(simulate("delta", 1, size).tables["claims"]).snapshot()


def r_seconds(snapshot: Snapshot) -> float:
    """NaN without R and its survival package."""
    if not shutil.which("Rscript"):
        return np.nan
    day, report = (snapshot.grid.step(snapshot.claims[c]) for c in ("accident_date", "report_date"))
    table = {"entry": day, "exit": hazards.DAYS - (report - day), "day": day}
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "claims.csv"), Path(folder, "fit.R")
        pd.DataFrame(table | {"type": snapshot.features["claim_type"]}).to_csv(data)
        script.write_text(_R)
        done = subprocess.run(
            ["Rscript", script, data], capture_output=True, text=True, check=False
        )
    return float(done.stdout) if done.returncode == 0 else np.nan


def run(name: str, snapshot: Snapshot, forecast: bool) -> None:
    fit = registry.create(name, {"season_days": 360}).fit(replace(snapshot))
    if forecast:
        fit.forecast()


def footprint(name: str, continuous: bool) -> dict[str, float]:
    """Run in a process of its own, so that the peak is this model's."""
    if continuous:
        scenario = simulate("delta", 1, 8.4)
        claims = scenario.tables["claims"]
        claims["x"] = claims["claim_type"] + np.random.default_rng(1).normal(size=len(claims))
        snapshot = Portfolio(
            claims, features=["claim_type", "x"], settings=scenario.settings
        ).snapshot()
    else:
        snapshot = delta(1)
    begun = time.process_time()
    run(name, snapshot, forecast=True)
    seconds = time.process_time() - begun
    return {"claims": len(snapshot.claims), "seconds, cold": seconds, "peak MB": peak_megabytes()}


def main() -> None:
    times = {}
    for size in (1, 10):
        snapshot = delta(size)
        row = {
            "R coxph fit": r_seconds(snapshot),
            "hazard_cox fit": cpu_seconds(partial(run, "hazard_cox", snapshot, False), 5),
        }
        for name in MODELS:
            row[f"{name} fit and forecast"] = cpu_seconds(partial(run, name, snapshot, True))
        times[f"{len(snapshot.claims):,} claims"] = row
    table = pd.DataFrame(times)
    show("CPU seconds", table.assign(growth=table.iloc[:, 1] / table.iloc[:, 0]))
    show("As a multiple of R's fit", table / table.iloc[0])
    cases = [("hazard_cox", False), *((name, True) for name in MODELS)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        results = pool.starmap(footprint, cases, chunksize=1)
    labels = [name + ", continuous feature" * continuous for name, continuous in cases]
    show("Whole process: simulation, intake, fit and forecast", pd.DataFrame(results, labels), 1)


if __name__ == "__main__":
    main()
