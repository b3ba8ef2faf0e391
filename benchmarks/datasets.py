"""The outside data sets: only their columns, features, dates and grain differ."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date

import pandas as pd

from benchmarks.harness import outside
from reserving_lib import Portfolio, backtest, scores
from reserving_lib.models.base import Model


@dataclass(frozen=True)
class DataSet:
    load: Callable[[], Portfolio]
    first: date  # the first and last evaluation dates that are scored
    last: date

    def portfolio(self) -> Portfolio:
        with warnings.catch_warnings(action="ignore"):
            return self.load()


def _tsa() -> Portfolio:
    columns = {"accident_date": ["Incident Date", "Incident D"]}
    return Portfolio(
        outside("data", "tsa") / "*",
        features=["Claim Type", "Claim Site"],
        start="2010-01-01",
        settings={"claims": {"columns": columns}},
    )


def _lossrx() -> Portfolio:
    folder = outside("data", "lossrx")
    return Portfolio(
        folder / "losses.csv.gz",
        features=["coverage", "department"],
        grain="year",
        start="2011-01-01",
    )


def _antonio() -> Portfolio:
    return Portfolio(outside("data", "antonio") / "*")


def _splice() -> Portfolio:
    folder = outside("data", "splice")
    return Portfolio(folder / "claims.csv", folder / "payments.csv.gz")


def _fremarine() -> Portfolio:
    return Portfolio(
        outside("data", "fremarine") / "*",
        features=["ShipHull", "ShipLength"],
        start="2003-01-01",
        settings={"claims": {"columns": {"report_date": "ReporDate"}}},
    )


def _gabrielli_wuthrich() -> Portfolio:
    from benchmarks.gabrielli_wuthrich import portfolio

    return portfolio()


DATA_SETS = {
    "tsa": DataSet(_tsa, date(2013, 3, 31), date(2014, 12, 31)),
    "lossrx": DataSet(_lossrx, date(2015, 12, 31), date(2018, 12, 31)),
    "antonio": DataSet(_antonio, date(2018, 3, 31), date(2020, 12, 31)),
    "splice": DataSet(_splice, date(2012, 3, 31), date(2014, 12, 31)),
    "fremarine": DataSet(_fremarine, date(2004, 3, 31), date(2005, 3, 31)),
    "gabrielli_wuthrich": DataSet(_gabrielli_wuthrich, date(2002, 12, 31), date(2005, 12, 31)),
}


def next_year_count_errors(name: str, models: Mapping[str, Model]) -> pd.DataFrame:
    """Each model's Σ|error| ÷ Σ actual for the next year's reports, over the scored dates."""
    data = DATA_SETS[name]
    portfolio, rows = data.portfolio(), []
    for day in [day for day in portfolio.facts.dates_back_from(data.last) if day >= data.first]:
        snapshot, actuals = portfolio.snapshot(day), portfolio.actuals(day)
        for label, model in models.items():
            rows.append(backtest(model.fit(snapshot).forecast(20), actuals).assign(model=label))
    table = scores(pd.concat(rows))
    wanted = {"measure": "ibnr_count", "metric": "weighted_absolute_error", "segment": "(all)"}
    wanted["periods"] = portfolio.facts.periods.per_year
    return table[(table[list(wanted)] == pd.Series(wanted)).all(axis=1)].set_index("model")[
        ["value"]
    ]
