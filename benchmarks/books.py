"""`recommended` on simulated books with a known future, calm or with one change.

python -m benchmarks.books [--cache DIR] [--seeds 9,10,11] [BOOK...]

Default models and history. Each seed has its own size, date and grain. The blend's constants were
chosen on the seeds from 1000 on.
"""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks import studies
from benchmarks.harness import show
from reserving_lib.simulate import BOOKS


def summary(rows: pd.DataFrame) -> pd.Series:
    error, ladder = (rows[name] / rows["outcome"] - 1 for name in ("reserve", "chain_ladder"))
    figures = {"books": len(rows), "bias": error.mean(), "error": error.abs().mean()}
    held = rows["percentile"].between(0.05, 0.95).mean()
    return pd.Series(figures | {"chain ladder": ladder.abs().mean(), "held": held})


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(BOOKS))
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--seeds", default="9,10,11")
    options = parser.parse_args()
    seeds = list(map(int, options.seeds.split(",")))
    cases = (
        studies.simulated_book(n, seed, options.cache) for seed in seeds for n in options.names
    )
    rows = pd.concat(case.scored() for case in cases).query("horizon == 'ultimate'")
    for keys in (["measure", "book"], ["measure", "claims"], ["measure"]):
        show("The chain ladder has no tail", rows.groupby(keys, sort=False).apply(summary))
    rows = studies.books_as_triangles(seeds).scored().query("horizon == 'ultimate'")
    show("As yearly triangles, to the tenth year", rows.groupby("measure").apply(summary))


if __name__ == "__main__":
    main()
