"""Seeded books for the golden master. `python -m tests.booking.books` remakes golden.json.

Remake it only where a change is meant to move the figures, and say so in the upgrade notes.
"""

import json
import warnings
from pathlib import Path

import numpy as np

from reserving_lib import Portfolio
from reserving_lib.simulate import simulate_book
from tests.models.triangle_inputs import cells, segments

GOLDEN = Path(__file__).with_name("golden.json")
KINDS = {  # the measures given, and the run's tail
    "paid": (("paid",), None),
    "paid and premium": (("paid", "premium"), 1.05),
    "paid and incurred": (("paid", "incurred"), None),
    "everything": (("paid", "incurred", "premium"), "fitted"),
}
CLAIMS = ("calm", "reserves-up-30", "settlement-faster", "backlog")


def triangle(seed, measures=("paid", "incurred", "premium"), years=9):
    """From thin and lumpy to large and smooth as the seed goes from 0 to 7, and so on."""
    rng = np.random.default_rng(seed)
    volume = 4 * 2.5 ** (seed % 8) * np.exp(rng.normal(0.03, 0.08, years).cumsum())
    shares = rng.uniform(0.5, 0.75) ** np.arange(years + 4) * (np.arange(years + 4) + 0.5)
    count = rng.poisson(np.outer(volume, shares / shares.sum()) * rng.lognormal(0, 0.1, (years, 1)))
    paid = (rng.gamma(0.6 * count + 1e-9, 1000 / 0.6).round()).cumsum(axis=1)
    case = ((paid[:, -1:] - paid) * rng.lognormal(-0.3, 0.15, paid.shape)).round()
    squares = {"paid": paid, "incurred": paid + case}
    rows = {m: [row[: years - i] for i, row in enumerate(s)] for m, s in squares.items()}
    rows["premium"] = (1300 * volume).round().tolist()
    return cells(**{measure: rows[measure] for measure in measures})


def recommendations():
    for number, (kind, (measures, tail)) in enumerate(KINDS.items()):
        table = segments(**{f"s{n}": triangle(8 * number + n, measures) for n in range(8)})
        settings = {"valuation": {"history": 3, "draws": 200, "tail": tail}}
        yield kind, Portfolio(triangles=table, cumulative=True, settings=settings).recommend()
    for name in CLAIMS:
        book = simulate_book(name, seed=11, size=0.4, years=7, grain="year")
        book.settings["valuation"] |= {"history": 1, "draws": 200}
        use = ["chain_ladder", "cape_cod", "incurred_chain_ladder", "double_chain_ladder"]
        settings = book.settings | {"models": {"use": use}}
        yield name, Portfolio(**book.tables, settings=settings).recommend()


def figures():
    with warnings.catch_warnings(action="ignore"):
        return {
            f"{kind}: {row.segment} {row.measure}": [round(row.mean, 2), round(row.q95, 2)]
            for kind, forecast in recommendations()
            for row in forecast.reserves().query("horizon == 'ultimate'").itertuples()
        }


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {values}" for name, values in figures().items())
    GOLDEN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
