"""The ceded reserve of a working layer, and the gain from capping, on simulated long-tailed books.

python -m benchmarks.reinsurance [--first-seed N]

Default models, by year, with two earlier dates.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from benchmarks.harness import show
from reserving_lib import Forecast, Portfolio
from reserving_lib.domain.booking import Treaty
from reserving_lib.runs.fits import fit_and_forecast
from reserving_lib.simulate import Scenario, simulate_book

SEEDS = 10
LAYER = {"retention": 50_000, "cover": 200_000}  # about one claim in twenty reaches it
CAP = 150_000
METHODS = ("chain_ladder", "incurred_chain_ladder")


def portfolio_of(
    book: Scenario, large_claims: float | None = None, **sections: object
) -> Portfolio:
    valuation = book.settings["valuation"] | {
        "history": 2,
        "tail": "fitted",
        "large_claims": large_claims,
    }
    with warnings.catch_warnings(action="ignore"):
        return Portfolio(
            **book.tables, settings=book.settings | sections | {"valuation": valuation}
        )


def ceded(seed: int) -> dict[str, float]:
    book = simulate_book("calm", seed, 0.6, grain="year")
    payments, layer = book.tables["payments"], Treaty(**LAYER)
    known = payments["payment_date"] <= pd.Timestamp(book.truth["evaluation_date"])
    whole, paid = (
        (p.groupby("claim_id")["paid"].sum() - layer.retention).clip(0, layer.cover).sum()
        for p in (payments, payments[known])
    )
    row = (
        portfolio_of(book, reinsurance=[LAYER])
        .recommend()
        .table("net_reserves")
        .set_index("basis")
        .loc["ceded"]
    )
    return {
        "true": whole - paid,
        "ceded": row["mean"],
        "held": row["q05"] <= whole - paid <= row["q95"],
    }


def with_large_claims(seed: int) -> Scenario:
    """One claim in 800 is a hundred times the usual size, from its first estimate on."""
    book, rng = simulate_book("calm", seed, 0.4, grain="year"), np.random.default_rng(seed)
    payments = book.tables["payments"]
    cost = payments.groupby("claim_id")["paid"].sum()
    chosen = cost[(rng.random(len(cost)) < 1 / 800) & (cost > 0)]
    scale = (
        payments["claim_id"]
        .map(100 * cost.mean() * rng.lognormal(0, 0.5, len(chosen)) / chosen)
        .fillna(1.0)
    )
    payments = payments.assign(
        paid=payments["paid"] * scale, case_reserve=payments["case_reserve"] * scale
    )
    unpaid = payments.loc[
        payments["payment_date"] > pd.Timestamp(book.truth["evaluation_date"]), "paid"
    ].sum()
    return Scenario(
        book.tables | {"payments": payments}, book.settings, book.truth | {"reserve": unpaid}
    )


def capping(seed: int) -> dict[tuple[str, str], float]:
    book, errors = with_large_claims(seed), {}
    for label, cap in (("whole", None), ("capped", CAP)):
        portfolio = portfolio_of(book, cap)
        forecasts: dict[str, Forecast] = {
            m: fit_and_forecast(portfolio.settings, m, portfolio.snapshot())[1] for m in METHODS
        }
        for name, forecast in (forecasts | {"recommended": portfolio.recommend()}).items():
            errors[name, label] = forecast.total("total_paid") / book.truth["reserve"] - 1
    return errors


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--first-seed", type=int, default=1)
    seeds = range(parser.parse_args().first_seed, parser.parse_args().first_seed + SEEDS)
    rows = pd.DataFrame(map(ceded, seeds), seeds)
    show("The layer's ceded reserve", rows, 0)
    bias = rows["ceded"].sum() / rows["true"].sum() - 1
    print(f"Bias {bias:.1%}; held {rows['held'].sum()} of {SEEDS}.")
    errors = pd.DataFrame(map(capping, seeds), seeds)
    show(
        "The reserve's error with a few very large claims",
        pd.DataFrame({"mean absolute": errors.abs().mean(), "mean": errors.mean()}),
    )


if __name__ == "__main__":
    main()
