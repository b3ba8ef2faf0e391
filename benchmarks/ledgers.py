"""A small invented book of claims, the tables that systems make of it, and a judge of a reading."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from reserving_lib import InputError, Portfolio
from reserving_lib.intake.template import FILL_IN, settings_template

END = pd.Timestamp("2023-12-31")
FLOWS = ["loss", "expense", "recovery"]


@cache
def events(claims: int = 150, seed: int = 3) -> pd.DataFrame:
    """A row for each day on which a claim changes. `reserve` is what is outstanding afterwards,
    `change` its movement, and `net` the loss and expense less the recovery."""
    rng, rows = np.random.default_rng(seed), []
    for number in range(claims):
        accident = pd.Timestamp("2021-01-01") + pd.Timedelta(days=number * 1085 // claims)
        day = report = min(accident + pd.Timedelta(days=int(rng.integers(1, 25))), END)
        size, steps = rng.lognormal(8, 0.9), int(rng.integers(2, 6))
        own = {"claim": str(5001 + number), "accident": accident, "report": report}
        own["line"] = ["Motor", "Home", "Liability"][number % 3]
        for step in range(steps + 1):
            loss = size * rng.uniform(0.05, 0.5) * (step > 0)
            amounts = {
                "loss": loss,
                "expense": size * rng.uniform(0.02, 0.2) * (step > 0) * (rng.random() < 0.4),
                "recovery": loss * rng.uniform(0.1, 0.6) * (step > 1) * (rng.random() < 0.2),
                "reserve": size * rng.uniform(0.6, 1.2) * (1 - step / steps),
            }
            rows.append(
                own | amounts | {"day": day, "status": "Open" if step < steps else "Closed"}
            )
            day += pd.Timedelta(days=int(rng.integers(10, 150)))
    table = pd.DataFrame(rows).round(dict.fromkeys([*FLOWS, "reserve"], 2)).query("day <= @END")
    closed = table["day"].where(table["status"] == "Closed")
    return table.assign(
        net=(table["loss"] + table["expense"] - table["recovery"]).round(2),
        change=(table["reserve"] - table.groupby("claim")["reserve"].shift(fill_value=0)).round(2),
        closed=closed.groupby(table["claim"]).transform("max"),
    ).reset_index(drop=True)


def to_date(rows: pd.DataFrame) -> pd.DataFrame:
    sums = rows.groupby("claim")[[*FLOWS, "net"]].cumsum().round(2)
    return rows.assign(**sums)


def valuations(rows: pd.DataFrame) -> pd.DataFrame:
    """Each claim as it stood at each year's end, with amounts to date."""
    ends, sums = pd.date_range("2021-12-31", END, freq="YE"), to_date(rows)
    stood = pd.concat(
        [sums[sums["day"] <= end].groupby("claim").tail(1).assign(valued=end) for end in ends],
        ignore_index=True,
    )
    return stood.assign(closed=stood["closed"].where(stood["closed"] <= stood["valued"]))


def typed(rows: pd.DataFrame, **types: pd.Series) -> pd.DataFrame:
    """A row for each amount, under its `type`. A blank, or a zero payment, gives no row."""
    parts = [
        rows.assign(type=name, amount=amounts.round(2))[
            amounts.notna() & (amounts.ne(0) | ("serv" in name))
        ]
        for name, amounts in types.items()
    ]
    return pd.concat(parts).sort_values(["claim", "day"], kind="stable", ignore_index=True)


def first_try(folder: Path) -> Portfolio | str:
    """The folder's files under the settings that `reserving init` writes, or why they stop."""
    try:
        text, works = settings_template([str(folder / "*")], folder)
    except InputError as error:
        return str(error)
    (folder / "reserving.toml").write_text(text, encoding="utf-8")
    assert works == (FILL_IN not in text)
    try:
        with warnings.catch_warnings(action="ignore"):
            portfolio = Portfolio(settings=folder / "reserving.toml", grain="year")
    except InputError:
        assert not works
        return next(line for line in text.splitlines() if FILL_IN in line)
    assert works
    return portfolio


def differences(portfolio: Portfolio, rows: pd.DataFrame, reserves: bool) -> list[str]:
    """Which of the claims, the paid triangle and the case reserves differ from the book's."""
    snapshot, found = portfolio.snapshot(END.date()), []
    years = (rows["accident"].dt.year - 2021, rows["day"].dt.year - rows["accident"].dt.year)
    moved = {"paid": rows["net"]} | ({"incurred": rows["net"] + rows["change"]} if reserves else {})
    for measure, amounts in moved.items():
        square = np.zeros((3, 3))
        np.add.at(square, years, amounts)
        read = np.nan_to_num(snapshot.triangle(measure).incremental).sum(axis=0)
        if read.shape != square.shape or not np.allclose(read, square, rtol=0, atol=0.005):
            found.append(f"{measure} {read.sum():,.2f} for {square.sum():,.2f}")
    if len(snapshot.claims) != rows["claim"].nunique():
        found.append(f"{len(snapshot.claims)} claims")
    return found + [f.message for f in portfolio.facts.findings if f.check == "money_is_reconciled"]
