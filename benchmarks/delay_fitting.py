"""The distributions against reservr and SciPy, and the frequency model at the paper's size.

python -m benchmarks.delay_fitting [reference] [ecme] [speed] [scale]
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from scipy import optimize

from benchmarks.harness import cpu_seconds, outside, peak_megabytes, show
from reserving_lib import FrequencyNet, Portfolio
from reserving_lib import distributions as d
from reserving_lib.domain.arrays import Floats
from reserving_lib.simulate import simulate

VALUES = {
    "atom_weights": [0.1, 0.15, 0.75],
    "blend_weights": [0.85, 0.15],
    "erlang_weights": [0.5, 0.3, 0.2],
    "scale": 4,
    "sigma": 30,
    "xi": 0.3,
}
FAMILY = d.BDEGP(2, 3, 50, 10, shapes=[1, 3, 8])


def delays(law: d.Distribution, size: int, longest: int, seed: int = 0) -> d.Sample:
    """`size` delays in whole days, each truncated at the age of its accident."""
    rng = np.random.default_rng(seed)
    x, age = np.rint(law.sample(3 * size, rng)), rng.integers(0, longest, 3 * size)
    seen = np.flatnonzero(x <= age)[:size]
    return d.Sample(x[seen] - 0.5, x[seen] + 0.5, truncated_above=age[seen] + 0.5)


def reference() -> None:
    known = json.loads(outside("reference", "reservr.json").read_text())
    rows = pd.read_csv(outside("reference", "reservr_trunc_cens.csv"))
    sample, gaps = d.Sample(rows["xmin"], rows["xmax"], rows["tmin"], rows["tmax"]), {}
    for name, family in (("lognormal", d.LogNormal()), ("weibull", d.Weibull())):
        fitted, theirs = d.fit(family, sample), known["fits"][name]
        values = fitted.distribution.values
        gaps[f"{name} parameters"] = max(abs(values[k] - v) for k, v in theirs["params"].items())
        gaps[f"{name} log-likelihood"] = abs(fitted.log_likelihood - theirs["loglik"])
    law, theirs = FAMILY.with_values(VALUES), known["bdegp"]
    gaps["BDEGP density"] = np.abs(law.density(theirs["x"]) - theirs["density"]).max()
    gaps["BDEGP cdf"] = np.abs(law.cdf(theirs["x"]) - theirs["cdf"]).max()
    show("Largest gap to reservr", pd.Series(gaps).map("{:.0e}".format).to_frame("gap"))


def ecme() -> None:
    cases: dict[str, tuple[d.Distribution, dict[str, object]]] = {
        "mixture": (
            d.Mixture([d.Exponential(), d.LogNormal()]),
            {"weights": [0.5, 0.5], "0.rate": 0.3, "1.meanlog": 3, "1.sdlog": 0.3},
        ),
        "blend": (
            d.Blend([d.Weibull(), d.Exponential()], [15], [5]),
            {"weights": [0.7, 0.3], "0.shape": 1.5, "0.scale": 8, "1.rate": 0.1},
        ),
        "Erlang mixture": (d.ErlangMixture([1, 4, 12]), {"weights": [0.3, 0.3, 0.4], "scale": 2}),
        "BDEGP": (FAMILY, dict(VALUES)),
    }
    gains: dict[str, list[float]] = {name: [] for name in cases}
    for name, (family, values) in cases.items():
        for seed in range(5):
            sample = delays(family.with_values(values), 5000, 150, seed)
            start = family.started(sample)
            general = optimize.minimize(
                lambda x, start=start, sample=sample: -start.at_links(x).log_likelihood(sample),
                start.links(),
                method="L-BFGS-B",
            )
            gains[name].append(d.fit(start, sample).log_likelihood + general.fun)
    show("ECME's log-likelihood less L-BFGS-B's", pd.DataFrame(gains).agg(["min", "max"]).T, 6)


def speed() -> None:
    """SciPy gets the compiled kernel and its exact gradient, so only the rows are not grouped."""
    sample = delays(FAMILY.with_values(VALUES), 500_000, 3650)
    start = FAMILY.started(sample)
    lower, upper = (ends.reshape(1, -1) for ends in sample.intervals)
    sign = np.tile([-1.0, 1.0], len(sample)) / len(sample)

    def row_wise(links: Floats) -> tuple[float, Floats]:
        logs, gradient = start.scores(lower, upper, links[None])
        return float(sign @ logs[0]), sign @ gradient[0]

    def grouped() -> d.Fitted[d.BDEGP]:
        fresh = d.Sample(sample.lower, sample.upper, truncated_above=sample.truncated_above)
        return d.fit(FAMILY, fresh)

    ours, begun = cpu_seconds(grouped), time.process_time()
    general = optimize.minimize(row_wise, start.links(), jac=True, method="L-BFGS-B")
    theirs = time.process_time() - begun
    columns = {
        "seconds": [ours, theirs],
        "ratio": [1.0, theirs / ours],
        "log-likelihood": [grouped().log_likelihood, -general.fun * len(sample)],
    }
    show("BDEGP on 500,000 delays", pd.DataFrame(columns, index=["fit", "L-BFGS-B by row"]))


def scale() -> None:
    """Run it alone for the memory figure."""
    begun, scenario = time.process_time(), simulate("reporting-drift")
    snapshot = Portfolio(**scenario.tables, settings=scenario.settings).snapshot()
    forecast = FrequencyNet().fit(snapshot).forecast()
    figures = {
        "policy_ibnr rows": len(forecast.table("policy_ibnr")),
        "CPU seconds": time.process_time() - begun,
        "peak MB": peak_megabytes(),
    }
    show(f"Simulation, intake and frequency_net: {snapshot}", pd.Series(figures).to_frame(""), 0)


if __name__ == "__main__":
    studies = {"reference": reference, "ecme": ecme, "speed": speed, "scale": scale}
    for study in sys.argv[1:] or studies:
        studies[study]()
