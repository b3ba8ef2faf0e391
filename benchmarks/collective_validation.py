"""What the learners' defaults rest on, none of it from the lower triangle of the paper's claims.

python -m benchmarks.collective_validation [diagonals] [schedule_p] [simulations] [--damping]

`diagonals` cuts those claims at 2001, 2002 and 2003 and scores the payments up to 2005.
`schedule_p` has Meyers' 200 real paid triangles. The defaults were chosen on these two and on seeds
0 to 4 of the simulations. `--damping` runs the trees with several dampings in place of the models.
"""

import sys
import warnings
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from benchmarks import gabrielli_wuthrich, schedule_p_data
from benchmarks.collective_portfolios import FIRST_YEAR, SCENARIOS, simulate
from benchmarks.harness import show
from reserving_lib import CollectiveGBM, Portfolio, Snapshot
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.triangle import by_calendar
from reserving_lib.models import registry
from reserving_lib.models.base import Model

MODELS = ("chain_ladder", "collective_glm", "collective_gbm", "collective_nn")
FRESH_SEEDS = range(100, 103)
YEARS = 12

# A label, a snapshot, and what was then paid within its triangle's edge, (segments, years).
Case = tuple[str, Snapshot, Floats]


def models() -> dict[str, Model]:
    if "--damping" in sys.argv:
        return {f"{each}": CollectiveGBM(damping=each, refits=2) for each in (1, 0.9, 0.8, 0.7)}
    return {name: registry.create(name) for name in MODELS} | {
        "the paper's trees": CollectiveGBM(trees="paper")
    }


def schedule_p() -> Iterator[Case]:
    """Each accident year is a single claim."""
    about, table = schedule_p_data.triangles(), schedule_p_data.squares()
    table = table[table["segment"].isin(about.index[about["meyers"]])].sort_values("development")
    table = table.assign(
        claim_id=table["segment"] + " " + table["origin"].astype(str),
        accident_date=pd.to_datetime(table["origin"].astype(str) + "-12-31"),
        payment_date=pd.to_datetime(
            (table["origin"] + table["development"] - 1).astype(str) + "-12-31"
        ),
        paid=table.groupby(["segment", "origin"])["paid"].diff().fillna(table["paid"]),
    )
    claims = table.drop_duplicates("claim_id")[["claim_id", "segment", "accident_date"]]
    portfolio = Portfolio(
        claims.assign(report_date=claims["accident_date"]),
        table[["claim_id", "payment_date", "paid"]],
        segment="segment",
        grain="year",
    )
    snapshot = portfolio.snapshot("1997-12-31")
    later = table[table["payment_date"].dt.year > 1997]
    paid = later.pivot_table("paid", "segment", "payment_date", "sum")
    yield "Schedule P", snapshot, paid.loc[list(snapshot.segments)].to_numpy()


def known_diagonals() -> Iterator[Case]:
    day = gabrielli_wuthrich.EVALUATION_DATE
    snapshot = gabrielli_wuthrich.portfolio().snapshot(day)
    paid = snapshot.triangle("paid").incremental
    for years in (4, 3, 2):
        square = paid[:, :-years, :-years]
        earlier = snapshot.at(date(day.year - years, 12, 31))
        yield "known diagonals", earlier, by_calendar(square)[..., :years].sum(axis=1)


def simulations() -> Iterator[Case]:
    last = FIRST_YEAR + YEARS - 1
    for scenario in SCENARIOS:
        for seed in FRESH_SEEDS:
            claims, payments = simulate(scenario, 15_000, YEARS, seed)
            accident = claims["accident_date"].dt.year.to_numpy()[payments["claim_id"]]
            year = payments["payment_date"].dt.year.to_numpy()
            due = (accident <= last) & (last < year) & (year - accident < YEARS)
            paid = np.bincount(year[due] - last - 1, payments["paid"][due], YEARS - 1)
            snapshot = Portfolio(claims, payments, grain="year").snapshot(date(last, 12, 31))
            yield scenario, snapshot, paid[None].astype(float)


def main(cases: Iterator[Case]) -> None:
    rows = []
    for label, snapshot, paid in cases:
        for name, model in models().items():
            future = model.fit(snapshot).forecast(2).flows["total_paid"].expected
            ratios = future[..., : paid.shape[1]].sum(axis=(1, 2)) / paid.sum(axis=1)
            rows += [(label, name, 100 * abs(ratio - 1)) for ratio in ratios]
    errors = pd.DataFrame(rows, columns=["data", "model", "error"])
    for average in ("mean", "median"):
        table = errors.pivot_table("error", "data", "model", average, margins=True, sort=False)
        show(f"The {average} absolute error, %", table, 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {"diagonals": known_diagonals, "schedule_p": schedule_p, "simulations": simulations}
    for study in [word for word in sys.argv[1:] if word != "--damping"] or studies:
        main(studies[study]())
