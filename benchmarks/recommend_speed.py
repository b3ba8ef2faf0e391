"""`Portfolio.recommend` on one 10 × 10 triangle, beside chainladder-python's bootstrap of it.

python -m benchmarks.recommend_speed
"""

import warnings

import chainladder
import pandas as pd

from benchmarks.harness import cpu_seconds, show
from benchmarks.schedule_p_data import INPUTS, squares, triangles
from reserving_lib import Portfolio


def main() -> None:
    warnings.simplefilter("ignore")
    table = squares()[squares()["segment"] == triangles().query("meyers").index[0]]
    year = table["origin"] + table["development"] - 1
    known = table.loc[year <= 1997, INPUTS].drop(columns="segment")

    def bootstrap() -> None:
        rows = known.assign(development=year)
        paid = chainladder.Triangle(rows, "origin", "development", "paid", cumulative=True)
        drawn = chainladder.BootstrapODPSample(n_sims=10_000, random_state=0).fit_transform(paid)
        chainladder.Chainladder().fit(drawn).ibnr_.sum("origin")

    def recommend() -> None:
        Portfolio(triangles=known, cumulative=True).recommend()

    turns = pd.DataFrame(
        [cpu_seconds(work, 1) for work in (recommend, bootstrap)] for _ in range(9)
    )
    ours, peer = turns.median()
    show(
        "CPU seconds, the median of nine in turn",
        pd.DataFrame([{"ours": ours, "chainladder": peer, "ratio": ours / peer}]),
    )


if __name__ == "__main__":
    main()
