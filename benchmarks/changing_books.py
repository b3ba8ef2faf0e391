"""The default count and claim-level models, each alone, on the simulated long-tailed books."""

import warnings

import numpy as np
import pandas as pd

from benchmarks.harness import show
from reserving_lib import Portfolio
from reserving_lib.models import registry
from reserving_lib.simulate import BOOKS, simulate_book

FIRST_SEED, SEEDS, SIZE = 5000, 1, 0.5  # the defaults were chosen on seeds below 2000
TRUTHS = {"total_paid": "reserve", "ibnr_count": "ibnr_count"}
STUDIES = {
    "quarter": {
        "total_paid": ("occurrence_development", "collective_glm"),
        "ibnr_count": ("hazard_cox", "time_change", "occurrence_em"),
    },
    "year": {"total_paid": ("occurrence_development", "collective_glm")},
}


def outcomes(name: str, seed: int) -> list[dict[str, object]]:
    book, rows = simulate_book(name, seed, SIZE), []
    tables = book.as_extracted(book.truth["evaluation_date"]).tables
    for grain, measures in STUDIES.items():
        snapshot = Portfolio(**tables, settings=book.settings, grain=grain).snapshot()
        for measure, models in measures.items():
            truth = book.truth[TRUTHS[measure]]
            for model in models:
                forecast = registry.create(model).fit(snapshot).forecast(100)
                drawn = forecast.flows[measure].by_period.sum(axis=(1, 2))
                low, high = np.quantile(drawn, [0.05, 0.95])
                error = forecast.total(measure) / truth - 1
                labels = {"book": name, "model": model, "grain": grain}
                rows.append(labels | {"error": error, "held": low <= truth <= high})
    return rows


def main() -> None:
    warnings.simplefilter("ignore")
    seeds = FIRST_SEED + np.arange(len(BOOKS) * SEEDS).reshape(-1, SEEDS)
    pairs = [(name, int(seed)) for name, own in zip(BOOKS, seeds, strict=True) for seed in own]
    table = pd.DataFrame([row for pair in pairs for row in outcomes(*pair)])
    table["absolute"] = table["error"].abs()
    for title, column in (("Mean error", "error"), ("Mean absolute error", "absolute")):
        show(title, table.pivot_table(column, "book", ["model", "grain"], sort=False))
    show("All books", table.groupby(["model", "grain"])[["error", "absolute", "held"]].mean())


if __name__ == "__main__":
    main()
