"""What the learners' defaults rest on, none of it from the lower triangle of the paper's claims.

`--diagonals` cuts those claims at 2001, 2002 and 2003 and scores the payments up to 2005. Without
it the models run on simulated portfolios; the defaults were chosen on seeds 0 to 4.
`--stumps` runs two kinds of trees with one split in place of the models.
"""

import sys
import warnings
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from benchmarks import gabrielli_wuthrich
from benchmarks.collective_portfolios import FIRST_YEAR, SCENARIOS, simulate
from benchmarks.harness import show
from reserving_lib import CollectiveGBM, Portfolio, Snapshot
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.triangle import by_calendar
from reserving_lib.models import registry
from reserving_lib.models.base import Model
from reserving_lib.models.collective.cells import Cells
from reserving_lib.models.collective.design import Design

MODELS = ("chain_ladder", "collective_glm", "collective_gbm", "collective_nn")
FRESH_SEEDS = range(100, 105)
YEARS = 12

# A label, a snapshot, and what was then paid within its triangle's edge, (segments, years).
Case = tuple[str, Snapshot, Floats]


class FromConstant(CollectiveGBM):
    """The payments' trees start from a constant rate, as in the paper's Listing 2."""

    def payment_design(self, cells: Cells, smooth: bool) -> Design:
        return Design.of(cells, smooth, ())


def models() -> dict[str, Model]:
    if "--stumps" not in sys.argv:
        return {name: registry.create(name) for name in MODELS}
    paper = FromConstant(max_depth=1, subsample=1, min_leaf=1e-6, members=1, max_rounds=2000)
    return {"stumps on the GLM": CollectiveGBM(max_depth=1), "stumps from a constant": paper}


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
    table = errors.pivot_table("error", "data", "model", margins=True, sort=False)
    show("Mean absolute error, %", table, 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(known_diagonals() if "--diagonals" in sys.argv else simulations())
