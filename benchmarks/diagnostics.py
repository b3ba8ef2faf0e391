"""How often each diagnostic fires, on simulated books and on Schedule P, and how long it takes."""

import argparse
import warnings
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import cpu_seconds, outside, show
from reserving_lib import Portfolio
from reserving_lib.diagnostics import TESTS, diagnose
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.simulate import BOOKS, simulate_book

# The tests that may name each change. Fewer claims can look just like a backlog.
RIGHT = {
    "case_adequacy": ["case_adequacy"],
    "settlement_speed": ["settlement_speed"],
    "inflation": ["calendar_trend"],
    "volume": ["volume"],
    "frequency": ["volume", "reporting_speed"],
    "reporting_speed": ["reporting_speed"],
    "backlog": ["reporting_speed"],
    "large_claims": ["large_claims"],
}
MISTAKEN_FOR = {"case_adequacy": "settlement_speed", "settlement_speed": "case_adequacy"}
SIZES = (0.15, 0.4, 1.0)


def snapshot_of(name: str, seed: int, size: float, **terms: Any) -> Snapshot:
    book = simulate_book(name, seed, size, **terms)
    with warnings.catch_warnings(action="ignore"):
        tables = book.as_extracted(book.truth["evaluation_date"]).tables
        return Portfolio(**tables, settings=book.settings).snapshot()


def as_triangles(snapshot: Snapshot, grain: Any) -> Snapshot:
    """The same book read from its four triangles and its premium."""
    snapshot = snapshot.with_grain(Periods(grain))
    premium, columns = snapshot.earned("premium"), {}
    assert premium is not None
    origin, development = np.nonzero(snapshot.triangle("paid").observed)
    for measure in snapshot.measures:
        columns[measure] = snapshot.triangle(measure).cumulative[0, origin, development].round(2)
    cells = pd.DataFrame(columns).assign(
        origin=pd.DatetimeIndex(snapshot.origins[origin]).to_period(grain[0].upper()).astype(str),
        valuation_date=snapshot.origins[origin + development],
        premium=premium[0, origin].round(2),
    )
    with warnings.catch_warnings(action="ignore"):
        return Portfolio(triangles=cells, cumulative=True, grain=grain).snapshot()


def outcome(name: str, snapshot: Snapshot) -> dict[str, Any]:
    book = BOOKS[name]
    flags = [row for row in diagnose(snapshot) if row.flagged]
    right = [row for row in flags if row.test in RIGHT.get(book.change or "", [])]
    first = right[0] if right else None
    return {
        "book": name,
        "changed": book.change is not None,
        "any": bool(flags),
        "right": bool(right),
        "other": len(flags) > len(right),
        "confused": any(row.test == MISTAKEN_FOR.get(book.change or "") for row in flags),
        "size": first.size if first else np.nan,
        "months_off": abs((first.since - book.changed_on).days) / 30.4
        if first and first.since
        else np.nan,
    }


def simulated(first_seed: int, seeds: int) -> None:
    rows, seed = [], first_seed
    for size in SIZES:
        for name, book in BOOKS.items():
            for _ in range(seeds * (1 if book.change else 3)):
                snapshot, seed = snapshot_of(name, seed, size), seed + 1
                forms = {f"claims, {size:g}": snapshot}
                if size == SIZES[-1]:
                    forms |= {
                        f"{g}ly triangles": as_triangles(snapshot, g) for g in ("quarter", "year")
                    }
                rows += [outcome(name, each) | {"input": form} for form, each in forms.items()]
    table = pd.DataFrame(rows)
    table["hit"] = table["right"].where(table["changed"], table["any"])
    by_book = table.pivot_table("hit", "book", "input", sort=False)
    show("Flagged by the right test; steady books by any", by_book, 2)
    totals = table.groupby(["changed", "input"])[["any", "right", "other"]].mean()
    show("All books", totals)
    pair = table[table["book"].str.startswith(("reserves", "settlement"))]
    show(
        "Settlement called adequacy, or the reverse",
        pair.groupby("input")["confused"].agg(["sum", "size"]),
    )
    found = table[table["right"] & (table["input"] == f"claims, {SIZES[-1]:g}")]
    estimates = found.groupby("book", sort=False).agg(
        size=("size", "median"), sd=("size", "std"), months_off=("months_off", "mean")
    )
    show("Estimates", estimates.assign(true=[BOOKS[n].change_size for n in estimates.index]), 2)


def segmented(first_seed: int, seeds: int) -> None:
    rates = {}
    for segments, size in ((5, 1.0), (50, 2.0)):
        books = (
            snapshot_of("seasonal", first_seed + n, size, segments=segments) for n in range(seeds)
        )
        rates[segments] = np.mean([any(row.flagged for row in diagnose(book)) for book in books])
    show("Seasonal books with any flag, by segments", pd.Series(rates).to_frame("any"))


def schedule_p() -> None:
    """Flag rates with each triangle alone, though they are read a hundred at a time."""
    squares = pd.read_csv(outside("data", "schedule_p", "squares.csv.gz"))
    squares = squares[squares["origin"] + squares["development"] <= 1998]
    squares["book"] = squares["line"] + " " + squares["company"].astype(str)
    columns = ["book", "origin", "development", "paid", "incurred", "premium"]
    rows, seconds = [], []
    for _, cells in squares.groupby(pd.factorize(squares["book"])[0] // 100):
        with warnings.catch_warnings(action="ignore"):
            whole: Any = Portfolio(
                triangles=cells[columns], cumulative=True, segment="book"
            ).snapshot()
        for _, own in whole.cells.groupby("segment", observed=True):
            own = own.assign(segment=own["segment"].cat.remove_unused_categories())
            alone = replace(whole, cells=own)
            rows += map(asdict, diagnose(alone))
            seconds.append(cpu_seconds(partial(diagnose, alone), 1))
    table = pd.DataFrame(rows)
    rates = table.groupby("test")["flagged"].agg(["size", "mean"]).reindex(TESTS).dropna()
    rates.loc["any"] = table.groupby("segment")["flagged"].any().agg(["size", "mean"])
    show("Schedule P at 1997: triangles tested, and the share flagged", rates)
    print(f"Median CPU milliseconds a triangle: {1000 * np.median(seconds):.1f}")


def times() -> None:
    claims = snapshot_of("calm", 0, 1.0)
    snapshots = {
        "10,000 claims": claims,
        "100,000 claims": snapshot_of("calm", 0, 10.0),
        "100,000 claims in 200 segments": snapshot_of("calm", 0, 10.0, segments=200),
        "10 × 10, four triangles and premium": as_triangles(claims, "year"),
    }
    seconds = {name: cpu_seconds(partial(diagnose, s), 5) for name, s in snapshots.items()}
    show("CPU milliseconds", 1000 * pd.Series(seconds).to_frame("diagnose"), 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, default=20, help="a book; thrice that for steady ones")
    arguments = parser.parse_args()
    simulated(arguments.first_seed, arguments.seeds)
    segmented(arguments.first_seed + 50_000, 2 * arguments.seeds)
    schedule_p()
    times()
