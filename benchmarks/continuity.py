"""Whether the recommended reserve jumps as one cell of a Schedule P triangle is moved.

python -m benchmarks.continuity [--triangles 100] [--seed 0] [--tail 1|fitted|none] [--inputs NAME]

One cell of each triangle goes from 0.7 to 1.4 times its value. The step in which the reserve moves
most beyond the chain ladders is then halved, again and again, until it is 0.1% of the cell.
"""

import argparse
import warnings
from datetime import date

import numpy as np
import pandas as pd

from benchmarks.harness import show
from benchmarks.schedule_p_data import squares, triangles
from benchmarks.studies import INPUTS
from reserving_lib import Portfolio

STEPS, NARROWEST = 7, 0.001


def reserves(cells: pd.DataFrame, factors: np.ndarray, inputs: str, tail: object) -> np.ndarray:
    """Recommended, and by the paid and incurred chain ladders: (3, *factors.shape)."""
    known = squares().query("origin + development <= 1998").groupby("segment")
    parts = []
    for (at, step), factor in np.ndenumerate(factors):
        cell = cells.iloc[at]
        own = known.get_group(cell["segment"]).astype({cell["measure"]: float})
        moved = (own["origin"] == cell["origin"]) & (own["development"] == cell["development"])
        own.loc[moved, cell["measure"]] *= factor
        parts.append(own.assign(segment=f"{at:04} {step:02}"))
    table = pd.concat(parts)[["segment", "origin", "development", *INPUTS[inputs]]]
    settings = {"valuation": {"tail": tail, "as_of": date(1997, 12, 31), "draws": 20}}
    with warnings.catch_warnings(action="ignore"):
        forecast = Portfolio(triangles=table, cumulative=True, settings=settings).recommend()
    columns = ["reserve", "paid_chain_ladder", "incurred_chain_ladder"]
    sums = forecast.table("comparison").groupby("segment")[columns].sum()
    return sums.to_numpy().T.reshape(3, *factors.shape)


def moves(figures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In each step, the reserve's relative move, and the larger of the chain ladders'."""
    sizes = np.maximum(np.abs(figures[..., 1:]), np.abs(figures[..., :-1])) + 1e-9
    relative = np.abs(np.diff(figures)) / sizes
    return relative[0], relative[1:].max(axis=0)


def steepest(cells: pd.DataFrame, inputs: str, tail: object) -> pd.DataFrame:
    factors = np.tile(np.linspace(0.7, 1.4, STEPS + 1), (len(cells), 1))
    figures = reserves(cells, factors, inputs, tail)
    while True:
        step = np.subtract(*moves(figures)).argmax(axis=1)[:, None] + [0, 1]
        factors = np.take_along_axis(factors, step, axis=1)
        figures = np.take_along_axis(figures, step[None], axis=2)
        if np.diff(factors).max() <= NARROWEST:
            own, ladders = (each[:, 0] for each in moves(figures))
            return cells.assign(factor=factors[:, 0], recommended=own, chain_ladder=ladders)
        middle = factors.mean(axis=1, keepdims=True)
        between = reserves(cells, middle, inputs, tail)
        factors = np.insert(factors, 1, middle[:, 0], axis=1)
        figures = np.insert(figures, 1, between[..., 0], axis=2)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--triangles", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tail", choices=["1", "fitted", "none"], default="1")
    parser.add_argument("--inputs", choices=list(INPUTS), default="everything")
    options = parser.parse_args()
    rng, table = (
        np.random.default_rng(options.seed),
        squares().query("origin + development <= 1998"),
    )
    names = rng.choice(triangles().query("usable").index, options.triangles, replace=False)
    cells = table[table["segment"].isin(names)].groupby("segment").sample(random_state=rng)
    measures = [each for each in INPUTS[options.inputs] if each != "premium"]
    cells = cells[["segment", "origin", "development"]].assign(
        measure=rng.choice(measures, len(cells))
    )
    found = steepest(cells, options.inputs, {"1": 1, "none": None}.get(options.tail, options.tail))
    found["beyond"] = found["recommended"] - found["chain_ladder"]
    show("The steepest steps of 0.1% of a cell", found.nlargest(8, "beyond"), 4)
    over = found["recommended"] > 0.01
    alone = over & (found["chain_ladder"] <= 0.01)
    print(f"Over 1%: {over.sum()}; with neither chain ladder over 1%: {alone.sum()}")


if __name__ == "__main__":
    main()
