"""`recommended` against the chain ladder on every outside set of claims, with the defaults.

python -m benchmarks.recommended [--cache DIR] [--before] [NAME...]

`--cache` keeps the slow fits between runs. `--before` scores the dates before each data set's
scored range: choices about the blend are made there only.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import studies
from benchmarks.datasets import DATA_SETS
from benchmarks.harness import show


def summarise(rows: pd.DataFrame) -> None:
    errors = rows[["chain_ladder", "reserve"]].sub(rows["outcome"], axis=0).abs()
    errors = errors.assign(
        dates=1, held=rows["percentile"].between(0.05, 0.95), outcome=rows["outcome"]
    )
    table = errors.groupby([rows["measure"], rows["data"]]).sum()
    table[["chain_ladder", "reserve"]] /= table.pop("outcome").to_numpy()[:, None]
    table["ratio"] = table["reserve"] / table["chain_ladder"]
    show("Next-year error, Σ|predicted - actual| ÷ Σ actual, and outcomes in the 90% range", table)
    show("Geometric mean", np.exp(np.log(table[["ratio"]]).groupby("measure").mean()))
    print(f"Held: {errors['held'].sum()} of {len(errors)}")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(DATA_SETS))
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--before", action="store_true")
    options = parser.parse_args()
    rows = [
        case.scored()
        for name in options.names
        for case in studies.outside_set(name, options.cache, options.before)
        if case.next_year
    ]
    summarise(pd.concat(rows, ignore_index=True))


if __name__ == "__main__":
    main()
