"""Tie-outs to the R package hirem and to the triangle, and the speed of simulation."""

import json
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import cpu_seconds, outside, peak_megabytes, show
from reserving_lib import HierarchicalGLM, Portfolio
from reserving_lib.domain.arrays import Floats
from reserving_lib.models.development import GLM, Bernoulli, Gamma, Hierarchy, Layer, Poisson
from reserving_lib.models.development.hierarchy import FittedHierarchy
from reserving_lib.simulate import simulate

YEARS = 5
_PLAIN = GLM(penalised=False, factors=("development_year", "reporting_year"))
HIREM = Hierarchy(
    [
        Layer("close", Bernoulli(), ["development_year", "type"], _PLAIN),
        Layer("payment", Bernoulli(), ["close", "development_year"], _PLAIN),
        Layer(
            "size",
            Gamma(),
            ["close", "type", "development_year"],
            _PLAIN,
            filter=lambda state: state["payment"] == 1,
            cash=1,
            balance=False,
        ),
    ],
    update=lambda state: {"development_year": state["development_year"] + 1},
    active=lambda state: (state["close"] == 0) & (state["development_year"] <= YEARS),
)


def open_claims(records: pd.DataFrame) -> pd.DataFrame:
    latest = records[(records["calendar_year"] == YEARS) & (records["close"] == 0)]
    return latest[["type", "close"]].assign(development_year=latest["development_year"] + 1)


def coefficient_gap(fitted: FittedHierarchy, layer: str, reference: dict[str, float]) -> float:
    names = {"intercept": "(Intercept)", "type=B": "typeB"}
    predictor = fitted[layer].predictor
    assert predictor is not None
    ours = {
        names.get(name, name.replace("development_year=", "factor(development_year)")): value
        for name, value in predictor.named_coefficients().items()
    }
    return max(abs(ours[name] - value) for name, value in reference.items())


def triangle_reserves(records: pd.DataFrame) -> tuple[float, float]:
    """Of one Poisson layer with period effects alone (eq. 3.3), and of the chain ladder."""
    claims = records.drop_duplicates("claim")[["claim", "reporting_year"]]
    square = claims.merge(pd.DataFrame({"development_year": range(1, YEARS + 1)}), how="cross")
    square = square.merge(records[["claim", "development_year", "size"]], how="left").fillna(0)
    seen = square["reporting_year"] + square["development_year"] <= YEARS + 1
    layer = Layer("size", Poisson(), ["reporting_year", "development_year"], _PLAIN)
    future = {name: column.to_numpy(float) for name, column in square[~seen].items()}
    means = Hierarchy([layer]).fit(square[seen])["size"].mean(future, np.arange((~seen).sum()))
    cells = square[seen].groupby(["reporting_year", "development_year"])["size"].sum()
    paid = cells.unstack().cumsum(axis=1).to_numpy(copy=True)
    for year in range(1, YEARS):
        known = YEARS - year
        factor = paid[:known, year].sum() / paid[:known, year - 1].sum()
        paid[known:, year] = paid[known:, year - 1] * factor
    return float(means.sum()), float(paid[:, -1].sum() - cells.sum())


def plain_pandas(reference: dict, claims: pd.DataFrame, paths: int) -> Floats:
    """Algorithm 1 as written: for each path, year and layer, a design matrix and a draw."""
    rng, reserves = np.random.default_rng(0), np.zeros(paths)

    def predictor(layer: str, frame: pd.DataFrame) -> pd.Series:
        coefficients = pd.Series(reference["layers"][layer]["coef"])
        design = pd.get_dummies(
            frame,
            columns=["type", "development_year"],
            prefix=["type", "factor(development_year)"],
            prefix_sep="",
        ).assign(**{"(Intercept)": 1})
        return design.reindex(columns=coefficients.index, fill_value=0).astype(float) @ coefficients

    shape = reference["gamma_shape"]
    for path in range(paths):
        frame = claims
        while len(frame := frame[(frame["close"] == 0) & (frame["development_year"] <= YEARS)]):
            frame = frame.assign(close=rng.binomial(1, expit(predictor("close", frame))))
            paying = frame[rng.binomial(1, expit(predictor("payment", frame))) == 1]
            reserves[path] += rng.gamma(shape, np.exp(predictor("size", paying)) / shape).sum()
            frame = frame.assign(development_year=frame["development_year"] + 1)
    return reserves


def tie_out_and_race() -> None:
    records = pd.read_csv(outside("reference", "hirem_glm.csv"))
    reference = json.loads(outside("reference", "hirem_glm.json").read_text())
    fitted, claims = HIREM.fit(records), open_claims(records)
    for name, layer in reference["layers"].items():
        print(f"{name}: coefficients within {coefficient_gap(fitted, name, layer['coef']):.1e}")
    reserves = fitted.simulate(claims, 20_000, YEARS, uncertain=False)[1].sum(axis=1)
    print(f"reserve {reserves.mean():,.0f}, sd {reserves.std():,.0f}; hirem {reference['rbns']}")
    print("period effects {:,.4f}, chain ladder {:,.4f}".format(*triangle_reserves(records)))
    race = {}
    for count, paths in ((len(claims), 200), (5_000, 200), (50_000, 40)):
        some = claims.iloc[np.arange(count) % len(claims)]
        ours = cpu_seconds(lambda: fitted.simulate(some, paths, YEARS, uncertain=False))  # noqa: B023
        plain = cpu_seconds(lambda: plain_pandas(reference, some, paths), 1)  # noqa: B023
        race[count, paths] = {"seconds": ours, "pandas": plain, "ratio": plain / ours}
    show("Simulation by claims and paths", pd.DataFrame(race).T)


def scale() -> None:
    """`hierarchical_glm` to settlement, with parameter error and shocks, on copies of claims."""
    scenario = simulate("storm", size=0.5)
    snapshot = Portfolio(**scenario.tables, settings=scenario.settings).snapshot()
    fit, times = HierarchicalGLM().fit(snapshot), {}
    for count, paths in ((12_500, 50), (50_000, 50), (12_500, 200), (50_000, 200)):
        rows = np.resize(fit.open_claims, count)
        start = {name: column[rows] for name, column in fit.start.items()}

        def run(start: dict = start, count: int = count, paths: int = paths) -> None:
            rng, by_claim = np.random.default_rng(0), np.zeros((paths, count))
            for step in fit.simulator.varied(paths, rng).reported(start, paths, rng):
                by_claim[step.path, step.row] += step.cash

        seconds = cpu_seconds(run, 1)
        times[count, paths] = {"seconds": seconds, "µs a claim path": seconds / count / paths * 1e6}
    show(f"To settlement; peak memory {peak_megabytes():,.0f} MB", pd.DataFrame(times).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tie_out_and_race()
    scale()
