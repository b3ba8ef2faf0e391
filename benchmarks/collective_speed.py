"""The three bootstraps against their yardsticks, in CPU time in one run."""

import warnings

import chainladder
import numpy as np
import pandas as pd
import statsmodels.api as statsmodels

from benchmarks import gabrielli_wuthrich
from benchmarks.harness import cpu_seconds, show
from reserving_lib import ChainLadder, CollectiveGLM, CollectiveNN, Portfolio, Snapshot
from reserving_lib.models.collective.rates import Residuals


def odp_bootstrap(paid_only: bool) -> tuple[float, float]:
    """10,000 draws on the Taylor and Ashe triangle, alone or with our count and RBNS ones."""
    triangle = chainladder.load_sample("genins")
    paid = triangle.cum_to_incr().values[0, 0]
    origin, development = np.nonzero(~np.isnan(paid))
    ends = pd.date_range("2001-12-31", periods=len(paid), freq="YE")
    claims = pd.DataFrame(
        {"claim_id": range(len(paid)), "accident_date": ends, "report_date": ends}
    )
    payments = pd.DataFrame({"claim_id": origin, "payment_date": ends[origin + development]})
    payments["paid"] = paid[origin, development]
    snapshot = Portfolio(claims, payments, grain="year").snapshot()

    def theirs() -> None:
        sample = chainladder.BootstrapODPSample(n_sims=10_000, random_state=0)
        chainladder.Chainladder().fit(sample.fit_transform(triangle)).ibnr_.sum("origin")

    def ours() -> None:
        fit = ChainLadder(errors="odp").fit(snapshot)
        if paid_only:
            fit.ladders = {"total_paid": fit.ladders["total_paid"]}
        fit.forecast(10_000)

    return cpu_seconds(ours), cpu_seconds(theirs)


def glm_refits(line: Snapshot) -> tuple[float, float]:
    """1,000 of our refits, and 100 by statsmodels to the same kind of data."""
    rates, rng = CollectiveGLM().fit(line).payments[0], np.random.default_rng(0)
    regression, cells = rates.regression, rates.regression.cells
    design = regression.design.matrix[cells.seen]
    design = design[:, design.any(axis=0)]
    exposure, family = cells.exposure[cells.seen], statsmodels.families.Poisson()
    outcomes = regression.pseudo_counts(rates.log_rates, 100, rng)

    def theirs() -> None:
        for outcome in outcomes:
            statsmodels.GLM(outcome, design, family, exposure=exposure).fit()

    return cpu_seconds(lambda: rates.bootstrap(1000, rng)), cpu_seconds(theirs, 1)


def network_refits(line: Snapshot) -> tuple[float, float]:
    """100 refits as a batch, and the training of one network alone for as many epochs."""
    model, rng = CollectiveNN(), np.random.default_rng(0)
    rates = model.fit(line).payments[0]
    regression, cells = rates.regression, rates.regression.cells
    observed = (cells.outcome, cells.exposure * np.exp(regression.log_rates))
    data = Residuals(*(values[None, cells.seen] / regression.dispersion for values in observed))
    one = cpu_seconds(lambda: model.learn(cells, data, rates.steps, 0))
    return cpu_seconds(lambda: rates.bootstrap(100, rng)), one


def main() -> None:
    claims, payments = gabrielli_wuthrich.frames()
    claims = claims[claims[gabrielli_wuthrich.SEGMENT] == "1"]
    payments = payments[payments["claim_id"].isin(claims["claim_id"])]
    line = Portfolio(claims, payments, grain="year").snapshot(gabrielli_wuthrich.EVALUATION_DATE)
    rows = {
        "10,000 ODP draws | chainladder-python": odp_bootstrap(paid_only=True),
        "the same, with counts and RBNS": odp_bootstrap(paid_only=False),
        "1,000 GLM refits | 100 statsmodels fits": glm_refits(line),
        "100 network refits | one network": network_refits(line),
    }
    table = pd.DataFrame(rows, index=["ours", "yardstick"]).T
    show("CPU seconds", table.assign(ratio=table["ours"] / table["yardstick"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
