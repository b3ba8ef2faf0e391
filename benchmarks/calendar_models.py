"""`time_change` on Crevecoeur's Table 2.1, at the paper's size, and on real claims.

python -m benchmarks.calendar_models [speed] [tsa] [table]
"""

import sys
import time
import warnings
from datetime import date, timedelta

import numpy as np
import pandas as pd

from benchmarks.datasets import DATA_SETS, next_year_count_errors
from benchmarks.harness import cpu_seconds, peak_megabytes, show
from benchmarks.hazard_speed import delta, r_seconds
from reserving_lib import Portfolio
from reserving_lib.models.calendar.time_change import TimeChange
from reserving_lib.models.occurrence.model import OccurrenceEM
from reserving_lib.simulate import calendars, simulate

SEEDS = range(1, 101)  # defaults were chosen on seeds from 1000 on
DATES = ("2003-12-31", "2004-08-31")
TRUE_EFFECTS = {"Sat": 0.2, "Sun": 0.01, "national": 0.01, "unofficial": 0.2}


def table() -> None:
    """Each seed's first fit is from scratch and chooses the distribution; the rest start warm."""
    for name in ("baseline", "volatile", "online-reporting", "low-frequency"):
        rows, covered = [], []
        for seed in SEEDS:
            scenario = simulate(name, seed)
            claims, fit = scenario.tables["claims"], None
            portfolio = Portfolio(claims, settings=scenario.settings)
            model = TimeChange(**scenario.settings["models"]["time_change"])
            for day in DATES:
                truth = ((claims["accident_date"] <= day) & (claims["report_date"] > day)).sum()
                for lag in (0, 5) if name == "baseline" else (5,):
                    fit = model.fit(portfolio.snapshot(day, lag), warm_start=fit)
                    rows.append((day, lag, 100 * (truth - fit.unreported()) / truth))
            assert fit is not None
            effects = fit.effects().query(
                "effect in ('report weekday', 'holiday') and level != 'Mon'"
            )
            true = effects["level"].map(TRUE_EFFECTS).fillna(1.0)
            covered += list(true.between(effects["low"], effects["high"]))
        errors = pd.DataFrame(rows, columns=["date", "lag", "error"]).groupby(["date", "lag"])[
            "error"
        ]
        title = (
            f"{name}: 100 (actual - predicted) ÷ actual; 95% intervals hold {np.mean(covered):.1%}"
        )
        show(title, errors.agg(["mean", "std"]), 2)


def speed() -> None:
    end = date(2005, 12, 31)
    scenario = calendars.generate("baseline", np.random.default_rng(1), 0.95, end)
    portfolio = Portfolio(**scenario.tables, settings=scenario.settings)
    model = TimeChange(**scenario.settings["models"]["time_change"], first_week="by_day")
    snapshot = portfolio.snapshot(end)
    fit = model.fit(snapshot)
    figures = {
        "claims": len(snapshot.claims),
        "parameters": fit.metrics()["parameters"],
        "fit, both distributions, CPU seconds": cpu_seconds(lambda: model.fit(snapshot), 2),
    }
    begun = time.process_time()
    for ahead in range(1, 11):
        fit = model.fit(portfolio.snapshot(end + timedelta(days=ahead)), warm_start=fit)
        fit.unreported()
    figures["a further day, warm: snapshot, fit and IBNR"] = (time.process_time() - begun) / 10
    figures["peak MB"] = peak_megabytes()
    figures["R coxph on 23,000 claims"] = r_seconds(delta(1))
    show("Eight years of days", pd.Series(figures).to_frame("value"), 2)


def tsa() -> None:
    models = {"time_change": TimeChange(country="US"), "occurrence_em": OccurrenceEM()}
    show("tsa: next-year reports, Σ|error| ÷ Σ actual", next_year_count_errors("tsa", models))
    effects = (
        models["time_change"].fit(DATA_SETS["tsa"].portfolio().snapshot("2014-12-31")).effects()
    )
    show("Effects at 2014-12-31", effects.query("effect in ('report weekday', 'holiday')"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {"speed": speed, "tsa": tsa, "table": table}
    for study in sys.argv[1:] or studies:
        studies[study]()
