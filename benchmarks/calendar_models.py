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
from benchmarks.hazard_scores import chain_ladder_square
from benchmarks.hazard_speed import delta, r_seconds
from reserving_lib import Portfolio
from reserving_lib.models.calendar.fitted import TimeChangeFit
from reserving_lib.models.calendar.time_change import TimeChange
from reserving_lib.models.occurrence.model import OccurrenceEM
from reserving_lib.models.parts.counts.future_reports import estimate_cohorts
from reserving_lib.simulate import calendars, simulate

SEEDS = range(1, 16)  # defaults were chosen on seeds from 1000 on
DATES = ("2003-12-31", "2004-08-31")
TRUE_EFFECTS = {"Sat": 0.2, "Sun": 0.01, "national": 0.01, "unofficial": 0.2}


def chain_ladder(claims: pd.DataFrame, day: str) -> float:
    """The thesis's yardstick: on whole years that end on the day, without the lag."""
    end = pd.Timestamp(day)
    first = calendars.START.year + (end.month < 12)
    known = claims[
        (claims["report_date"] <= end) & (claims["accident_date"] > end.replace(first - 1))
    ]
    origin, report = (
        (known[name].dt.year + (known[name].dt.month > end.month) - first).to_numpy()
        for name in ("accident_date", "report_date")
    )
    triangle = np.zeros((1, *[end.year - first + 1] * 2))
    np.add.at(triangle[0], (origin, report - origin), 1)
    return float(chain_ladder_square(triangle).sum() - len(known))


def grossed_up(fit: TimeChangeFit) -> float:
    """The IBNR count from the same delay law by the thesis's eq. 2.9."""
    cohorts = estimate_cohorts(fit.snapshot, fit.reports, fit.groups, fit.law, "gross_up")
    rest = sum(float(np.sum(c.occurrence.rate * (1 - c.share))) for c in cohorts.values())
    return rest + len(fit.snapshot.late_claims)


def table() -> None:
    """Each seed's first fit is from scratch and chooses the distribution; the next starts warm."""
    for name in ("baseline", "volatile", "online-reporting", "low-frequency"):
        rows, covered = [], []
        for seed in SEEDS:
            scenario = simulate(name, seed)
            claims, fit = scenario.tables["claims"], None
            portfolio = Portfolio(claims, settings=scenario.settings)
            model = TimeChange(**scenario.settings["models"]["time_change"])
            for day in DATES:
                truth = ((claims["accident_date"] <= day) & (claims["report_date"] > day)).sum()
                fit = model.fit(portfolio.snapshot(day, 5), warm_start=fit)
                counts = {
                    "credibility": fit.unreported(),
                    "gross-up": grossed_up(fit),
                    "chain ladder": chain_ladder(claims, day),
                }
                rows += [(day, way, 100 * (1 - count / truth)) for way, count in counts.items()]
            assert fit is not None
            effects = fit.effects().query(
                "effect in ('report weekday', 'holiday') and level != 'Mon'"
            )
            true = effects["level"].map(TRUE_EFFECTS).fillna(1.0)
            covered += list(true.between(effects["low"], effects["high"]))
        errors = pd.DataFrame(rows, columns=["date", "way", "error"]).groupby(["date", "way"])[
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
