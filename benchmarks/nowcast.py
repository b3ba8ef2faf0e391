"""The nowcast within each quarter, against the last quarter's figure run off pro rata.

python -m benchmarks.nowcast [--cache DIR] [NAME...]

A name is a data set, or a simulated book with its seed and size, such as calm:21:1.
"""

import argparse
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.datasets import DATA_SETS
from benchmarks.harness import cached_forecast, show
from reserving_lib import Portfolio
from reserving_lib.evaluation.nowcast import nowcast
from reserving_lib.evaluation.windows import in_months
from reserving_lib.runs.nowcasting import incurred_chain_ladder
from reserving_lib.simulate import simulate_book

BOOKS = ["tsa", "antonio", "splice", "calm:31:1", "calm:32:0.1"]
DAYS = (15, 30, 45, 60, 75)  # after the quarter's end


def case(name: str) -> tuple[Portfolio, list[date]]:
    if name in DATA_SETS:
        data = DATA_SETS[name]
        book, first, last = data.portfolio(), data.first, data.last
    else:
        kind, seed, size = name.split(":")
        scenario = simulate_book(kind, int(seed), float(size), years=6, run_off_years=5)
        settings = scenario.settings | {"data": {"extracted": date(2031, 12, 31)}}
        tables = {table: scenario.tables[table] for table in ("claims", "payments")}
        book, first, last = (
            Portfolio(**tables, settings=settings),
            date(2023, 1, 1),
            date(2024, 9, 30),
        )
    book.settings = book.settings.changed(valuation={"history": 0})
    return book, [day for day in book.facts.dates_back_from(last) if day >= first]


def scored(name: str, cache: Path | None) -> Iterator[dict[str, object]]:
    book, dates = case(name)
    claims = book.table("claims")
    paid = book.table("payments").merge(claims[["claim_id", "accident_date"]])
    events = {
        "ibnr_count": claims.assign(day=claims["report_date"], amount=1.0),
        "total_paid": paid.assign(day=paid["payment_date"], amount=paid["paid"]),
    }
    for since in dates:
        path = cache and cache / f"{name}-{since}.pickle".replace(":", "-")
        snapshot = book.snapshot(since)
        booked = cached_forecast(path, snapshot, lambda since=since: book.recommend(since))
        on_incurred = incurred_chain_ladder(booked, book.settings, lambda own=snapshot: own)
        for day in pd.Timestamp(since) + pd.to_timedelta(DAYS, "D"):
            share = np.diff(in_months([since, day.date()]))[0] / 3
            table = nowcast(booked, book.snapshot(day.date()), on_incurred)
            for row in table[table["segment"] == "(all)"].itertuples():
                own = {"name": name, "since": since, "day": day, "measure": row.measure}
                own["held"] = row.low <= row.actual <= row.high
                if (rows := events.get(row.measure)) is not None:
                    later = rows[(rows["day"] > day) & (rows["accident_date"] <= day)]
                    earlier = later[later["accident_date"] <= pd.Timestamp(since)]
                    due = share * booked.flows[row.measure].expected[:, :, 0].sum()
                    own |= {
                        ("came", "truth"): row.actual,
                        ("came", "nowcast"): row.expected,
                        ("came", "pro rata"): due,
                        ("earlier", "truth"): earlier["amount"].sum(),
                        ("earlier", "nowcast"): row.nowcast - row.new_accidents,
                        ("earlier", "pro rata"): row.opening - due,
                        ("all", "truth"): later["amount"].sum(),
                        ("all", "nowcast"): row.nowcast,
                        ("all", "pro rata"): row.opening - due,
                        ("all", "held level"): row.opening,
                    }
                yield own


def summary(rows: pd.DataFrame) -> pd.Series:
    """Σ|error| ÷ Σ truth of what came, and of what is to come on the earlier and all accidents."""
    figures = {"days": len(rows), "in the band": rows["held"].mean()}
    for what, way in (name for name in rows if isinstance(name, tuple) and name[1] != "truth"):
        error = (rows[what, way] - rows[what, "truth"]).abs().sum(min_count=1)
        figures[f"{what}: {way}"] = error / (rows[what, "truth"].sum() or np.nan)
    return pd.Series(figures)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=BOOKS)
    parser.add_argument("--cache", type=Path)
    options = parser.parse_args()
    rows = pd.DataFrame(row for name in options.names for row in scored(name, options.cache))
    show("Errors", rows.groupby(["measure", "name"], sort=True).apply(summary).T, 4)


if __name__ == "__main__":
    main()
