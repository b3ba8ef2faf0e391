"""Snapshots, through the real intake, whose triangles are known."""

import warnings

import numpy as np
import pandas as pd

from reserving_lib import Portfolio

FIRST_YEAR = 2000


def day(year):
    return pd.Timestamp(FIRST_YEAR + year, 12, 31)


def from_cube(counts, paid, premium=None, case=None):
    """`counts` maps (i, j) to claims; `paid` and `case` map (i, j, k) to amounts on one of them."""
    size = max(max(map(sum, counts)), max(map(sum, paid))) + 1
    claims = [
        (f"{i}-{j}-{n}", day(i), day(i + j))
        for (i, j), count in counts.items()
        for n in range(count)
    ]
    payments = pd.DataFrame(
        [(f"{i}-{j}-0", day(i + j + k), float(amount)) for (i, j, k), amount in paid.items()],
        columns=["claim_id", "payment_date", "paid"],
    )
    if case:
        payments["case_reserve"] = [float(case[cell]) for cell in paid]
    exposure = None
    if premium is not None:
        exposure = pd.DataFrame({"period": [day(i) for i in range(size)], "premium": premium})
    with warnings.catch_warnings(action="ignore"):
        portfolio = Portfolio(
            pd.DataFrame(claims, columns=["claim_id", "accident_date", "report_date"]),
            payments,
            exposure=None if exposure is None else exposure.dropna(),
            grain="year",
            start=f"{FIRST_YEAR}-01-01",
            extracted=day(size - 1).date(),
        )
    return portfolio.snapshot(day(size - 1).date())


def from_triangle(rows, premium=None, case=None):
    """One claim an origin, from rows of cumulative payments and of outstanding case reserves."""
    paid = {
        (i, 0, k): amount
        for i, row in enumerate(rows)
        for k, amount in enumerate(np.diff(row, prepend=0))
    }
    case = case and {(i, 0, k): v for i, row in enumerate(case) for k, v in enumerate(row)}
    return from_cube({(i, 0): 1 for i in range(len(rows))}, paid, premium, case)


def cells(length=12, step=12, first_age=None, **measures):
    """The long form of rows by measure. A row of one number holds for its whole origin."""
    parts = []
    for measure, rows in measures.items():
        shape = next(iter(measures.values()))
        parts.append(
            pd.Series(
                {
                    (
                        pd.Timestamp(FIRST_YEAR, 1, 1) + pd.DateOffset(months=i * length),
                        (first_age or step) + j * step,
                    ): row if np.isscalar(row) else row[j]
                    for i, row in enumerate(rows)
                    for j in range(len(shape[i]))
                },
                name=measure,
                dtype=float,
            )
        )
    return pd.concat(parts, axis=1).rename_axis(["origin", "development"]).reset_index()


def given(table=None, cumulative=True, day=None, **measures):
    """A snapshot of triangles that are given as such."""
    table = cells(**measures) if table is None else table
    return Portfolio(triangles=table, cumulative=cumulative).snapshot(day)


def segments(**tables):
    return pd.concat([table.assign(segment=name) for name, table in tables.items()])


def by_origin(forecast, measure="total_paid"):
    return forecast.flows[measure].expected.sum(axis=(0, 2))
