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


def by_origin(forecast, measure="total_paid"):
    return forecast.flows[measure].expected.sum(axis=(0, 2))
