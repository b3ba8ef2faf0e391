"""Which step of the walk from the chain ladder takes a known change.

python -m benchmarks.walk [--seeds 31,32,33] [--sizes 0.3,2] [BOOK...]
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import show
from reserving_lib import Portfolio
from reserving_lib.evaluation.walk import STEPS
from reserving_lib.simulate import simulate_book

# By book, the step that should take its change.
CAUSES = {
    "calm": None,
    "young": "tail",
    "more-injuries": "mix",
    "fewer-injuries": "mix",
    "settlement-faster": "speed",
    "settlement-slower": "speed",
    "reporting-faster": "speed",
    "inflation-goes-on": "inflation",
    "two-large-claims": "case_reserves",
}
_TWINS = ("reporting-faster", "inflation-goes-on")
_INJURIES = {"more-injuries": (0.3, 0.7), "fewer-injuries": (0.7, 0.3)}


def shifting_mix(shares: tuple[float, float], seed: int, size: float) -> Any:
    """Damage settles within 3 years and injury within 10, and their shares change 2 years back."""
    tables: dict[str, list[pd.DataFrame]] = {"claims": [], "payments": []}
    for at, (kind, years) in enumerate({"damage": 3, "injury": 10}.items()):
        book = simulate_book("calm", 2 * seed + at, size, run_off_years=years)
        claims = book.tables["claims"].assign(kind=kind)
        share = np.where(claims["accident_date"] < pd.Timestamp("2023-01-01"), *shares)
        claims = claims[(np.random.default_rng([seed, at]).random(len(claims)) < share) == at]
        payments = book.tables["payments"]
        own = {
            "claims": claims,
            "payments": payments[payments["claim_id"].isin(claims["claim_id"])],
        }
        for name, rows in own.items():
            tables[name].append(rows.assign(claim_id=2 * rows["claim_id"] + at))
    settings = book.settings | {"claims": {"features": ["kind"]}}
    return {name: pd.concat(parts) for name, parts in tables.items()}, settings


def walk_of(name: str, seed: int, size: float) -> pd.Series:
    if name in _INJURIES:
        tables, settings = shifting_mix(_INJURIES[name], seed, size)
    else:
        book = simulate_book(name, seed, size, exposure=False)
        tables, settings = book.tables, book.settings
    models = {"use": ["chain_ladder", "occurrence_development"]}
    settings = settings | {
        "valuation": settings["valuation"] | {"history": 0, "draws": 20},
        "models": models | {"occurrence_development": {"paths": 12}},
    }
    walk = Portfolio(**tables, settings=settings).recommend().table("reserve_walk")
    return walk.set_index("step")["amount"]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(CAUSES))
    parser.add_argument("--seeds", default="31,32,33")
    parser.add_argument("--sizes", default="0.3,2")
    options = parser.parse_args()
    rows = []
    for size in map(float, options.sizes.split(",")):
        for name in options.names:
            for seed in map(int, options.seeds.split(",")):
                walk = walk_of(name, seed, size)
                steps, cause = walk[list(STEPS[1:])] / walk["chain_ladder"], CAUSES[name]
                row = {"claims a year": 1000 * size, "book": name, "gap": steps.sum(), **steps}
                if cause:
                    row["share of all steps"] = abs(steps[cause]) / steps.abs().sum()
                    row["is largest"] = float(steps.abs().idxmax() == cause)
                rows.append(row)
    table = pd.DataFrame(rows).groupby(["claims a year", "book"], sort=False)
    show("The mean over the seeds, as a share of the chain ladder's reserve", table.mean())
    show("Their standard deviation", table.std())
    if "calm" in options.names:
        # A small change is lost in the chain ladder's own chance, which a calm twin shares.
        means = table.mean()[["gap", *STEPS[1:]]]
        beyond = means.sub(means.xs("calm", level="book"), level="claims a year")
        twins = beyond[beyond.index.isin(_TWINS, level="book")]
        show("Beyond the calm book of the same claims", twins)


if __name__ == "__main__":
    main()
