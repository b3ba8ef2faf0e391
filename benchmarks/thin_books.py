"""`recommended` on thin, lumpy triangles, to their last age.

python -m benchmarks.thin_books [--books 500] [--seed 1] [KIND...]

The constants were chosen on other seeds.
"""

import argparse

import pandas as pd

from benchmarks import studies
from benchmarks.harness import show
from benchmarks.lumpy_books import KINDS


def summary(rows: pd.DataFrame) -> pd.Series:
    relative = rows["reserve"] / rows["expected"]
    return pd.Series(
        {
            "÷ expected − 1": relative.mean() - 1,
            "its s.e.": relative.sem(),
            "chain ladder": (rows["chain_ladder"] / rows["expected"]).mean() - 1,
            "held": rows["percentile"].between(0.05, 0.95).mean(),
            "above": (rows["percentile"] > 0.95).mean(),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--books", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rows = pd.concat(studies.lumpy(k, options.books, options.seed).scored() for k in options.kinds)
    show("By kind", rows.query("horizon == 'ultimate'").groupby("kind", sort=False).apply(summary))


if __name__ == "__main__":
    main()
