"""Lindholm et al.'s Tables 2, 4, 6 and 7 beside ours, on their 1.2 million claims.

The learners' defaults rest on `collective_validation`, not on these figures.
"""

import time

import numpy as np
import pandas as pd

from benchmarks import gabrielli_wuthrich
from benchmarks.harness import show
from reserving_lib import Forecast, Portfolio, Snapshot
from reserving_lib.domain.arrays import Floats
from reserving_lib.models import registry

# Our model and options, and the paper's reserves of lines 1 to 6 in thousands (Tables 2 and 4).
RESERVES = {
    "chain ladder": ("chain_ladder", {"errors": "odp"}, (38569, 35460, 15692, 67574, 70166, 29409)),
    "CRM": ("collective_glm", {"generalised": False}, (32485, 29901, 13040, 55782, 59390, 24403)),
    "GCRM": ("collective_glm", {"refits": 1000}, (38293, 35117, 15448, 66961, 69397, 29104)),
    "GBM": ("collective_gbm", {"trees": "paper"}, (39697, 37253, 16508, 72679, 71828, 31941)),
    "GBM, no calendar": (
        "collective_gbm",
        {"trees": "paper", "calendar": False, "refits": 2},
        (38324, 37053, 16327, 73386, 70486, 32100),
    ),
    "GBM, Model 3": (
        "collective_gbm",
        {"trees": "paper", "formulation": 3, "refits": 2},
        (40114, 35729, 15761, 69448, 72418, 30061),
    ),
    "trees on the GLM": ("collective_gbm", {}, ()),
    "NN": ("collective_nn", {"refits": 100}, (41587, 37587, 15680, 71155, 71309, 28984)),
    "NN, Model 3": (
        "collective_nn",
        {"formulation": 3, "refits": 2},
        (39757, 38719, 16245, 70916, 74600, 28943),
    ),
}
TABLE_6 = {
    "chain ladder": (1092, 1313, 460, 2145, 1900, 995),
    "GCRM": (1044, 1147, 670, 1691, 2430, 1254),
    "GBM": (1854, 2691, 1210, 5802, 4715, 2890),
    "NN": (1828, 2676, 733, 3053, 3895, 1425),
}
TABLE_7 = {
    ("CRM", "rbns_paid"): (30619, 28080, 12119, 51959, 55390, 22586),
    ("CRM", "ibnr_paid"): (1867, 1821, 921, 3823, 4001, 1817),
    ("GCRM", "rbns_paid"): (36447, 33317, 14436, 63392, 65918, 27461),
    ("GCRM", "ibnr_paid"): (1846, 1800, 1012, 3569, 3479, 1643),
    ("GBM", "rbns_paid"): (38054, 35601, 15551, 69482, 68934, 30495),
    ("GBM", "ibnr_paid"): (1643, 1652, 957, 3197, 2894, 1447),
}
SEEDS = range(5)


def load() -> tuple[Snapshot, Floats]:
    """The snapshot at the end of 2005, and each line's true reserve in thousands."""
    claims, payments = gabrielli_wuthrich.frames()
    day = gabrielli_wuthrich.EVALUATION_DATE
    portfolio = Portfolio(claims, payments, segment=gabrielli_wuthrich.SEGMENT, grain="year")
    later = payments[payments["payment_date"] > pd.Timestamp(day)].merge(claims, on="claim_id")
    true = later.groupby(gabrielli_wuthrich.SEGMENT)["paid"].sum().to_numpy()
    return portfolio.snapshot(day), true / 1000


def thousands(forecast: Forecast, measure: str = "total_paid") -> Floats:
    return forecast.flows[measure].expected.sum(axis=(1, 2)) / 1000


def mean_error(reserves: Floats, true: Floats) -> float:
    return float(100 * np.abs(reserves / true - 1).mean())


def by_line(rows: dict[tuple[str, ...], Floats | tuple[int, ...]]) -> pd.DataFrame:
    return pd.DataFrame(rows, index=range(1, 7), dtype=float).T


def main() -> None:
    snapshot, true = load()
    forecasts, seconds = {}, {}
    for label, (name, options, _) in RESERVES.items():
        begun = time.process_time()
        forecasts[label] = registry.create(name, options).fit(snapshot).forecast()
        seconds[label] = time.process_time() - begun

    rows: dict[tuple[str, ...], Floats | tuple[int, ...]] = {("true", ""): true}
    for label, (_, _, paper) in RESERVES.items():
        rows |= {(label, "paper"): paper} if paper else {}
        rows[label, "ours"] = thousands(forecasts[label])
    table = by_line(rows)
    table["mean error, %"] = [mean_error(row, true) for row in table.to_numpy()]
    show("Tables 2 and 4: reserves in thousands", table, 1)

    rows = {}
    for (label, measure), paper in TABLE_7.items():
        ours = thousands(forecasts[label], measure)
        rows |= {(label, measure, "paper"): paper, (label, measure, "ours"): ours}
    show("Table 7: RBNS and IBNR in thousands", by_line(rows), 0)

    rows = {}
    for label, paper in TABLE_6.items():
        errors = forecasts[label].uncertainty().query("measure == 'total_paid'").iloc[:6]
        ours = np.hypot(errors["process_sd"], errors["estimation_sd"]).to_numpy() / 1000
        rows |= {(label, "paper"): paper, (label, "ours"): ours}
    show("Table 6: root mean squared error of prediction in thousands", by_line(rows), 0)
    show("CPU seconds for the six lines, fit and 1,000 draws", pd.Series(seconds).to_frame("s"), 1)

    by_seed = {}
    for label in ("GBM", "trees on the GLM", "NN"):
        model = registry.create(*RESERVES[label][:2])
        others = [model.fit(snapshot, seed).forecast(2) for seed in SEEDS[1:]]
        by_seed[label] = [mean_error(thousands(one), true) for one in (forecasts[label], *others)]
    show("Mean error in % by the seed of the split and the learner", pd.DataFrame(by_seed).T, 1)


if __name__ == "__main__":
    main()
