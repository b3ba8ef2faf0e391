"""Claims development for the accounts and the supervisor, and how earlier bookings have run off."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.booking.reinsurance.ceded import CEDED_PAID
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.booking import accident_years
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Periods, as_days
from reserving_lib.domain.snapshot import ALL

YEARS, PRIOR = 10, "Prior"
_KEYS = ["segment", "accident_year", "year_end"]
Imported = Sequence[tuple[date, str, int, float]]


def history(
    now: Forecast,
    triangles: pd.DataFrame,
    origins: Periods,
    year_ends: Sequence[Forecast],
    imported: Imported,
) -> pd.DataFrame:
    """By segment, accident year and year end: gross and net amounts, NaN where nothing is known.

    The last year end is the evaluation date. `imported` ultimates come before ours.
    """
    year_end = origins.year_end_month
    table = _valued(now, triangles, origins)
    names = {name.casefold(): name for name in now.segments}
    booked = pd.concat([_booked(each, year_end) for each in (*year_ends, now)])
    rows = pd.DataFrame(imported, columns=["day", "segment", "accident_year", "imported"])
    rows = (
        rows[
            [
                Periods("year", year_end).is_end(day) and day < now.evaluation_date
                for day in rows["day"]
            ]
        ]
        if len(rows)
        else rows
    )
    rows = rows.assign(
        year_end=[day.year for day in rows["day"]],
        segment=[names.get(name.casefold() or ALL, name) for name in rows["segment"]],
    )
    table = table.join(booked.set_index(_KEYS)).join(
        rows.set_index(_KEYS)["imported"].astype(float)
    )
    table = _with_zeros(table, booked["year_end"].unique())
    table["ours"] = table["ultimate"]
    table["ultimate"] = table["imported"].fillna(table["ours"])
    table["paid"] = table["booked_paid"].where(table["imported"].isna()).fillna(table["paid"])
    if now.ceded is None:
        table[["ceded_paid", "ceded"]] = table[["ceded_paid", "ceded"]].fillna(0.0)
    table["reserve"] = table["ultimate"] - table["paid"]
    table["net_paid"] = table["paid"] - table["ceded_paid"]
    table["net_ultimate"] = table["net_paid"] + table["reserve"] - table["ceded"]
    kept = 1 - ratio(table["ceded"].to_numpy(float), table["reserve"].to_numpy(float))
    table["net_ibnr"] = (table["reserve"] - table["case_reserve"]) * kept + 0 * table["ceded"]
    table = table.reset_index()
    if now.segments == (ALL,):
        return table
    whole = table.drop(columns="segment").groupby(_KEYS[1:], as_index=False).sum(skipna=False)
    return pd.concat([table, whole.assign(segment=ALL)], ignore_index=True)


def _with_zeros(table: pd.DataFrame, booked_ends: Any) -> pd.DataFrame:
    """Before a segment began, and in a year in which it has nothing, nothing is unknown."""
    ends = table.index.get_level_values("year_end")
    is_absent = ends.isin(booked_ends) & table["ultimate"].isna()
    table.loc[is_absent, ["booked_paid", "ultimate", "ceded", "ceded_paid"]] = 0.0
    is_empty = ~table.fillna(0.0).any(axis=1).groupby(level=_KEYS[:2]).transform("any")
    is_given = table.notna().groupby(level="year_end").transform("any")
    return table.mask(is_given.mul(is_empty, axis=0).astype(bool), 0.0)


def _valued(now: Forecast, triangles: pd.DataFrame, origins: Periods) -> pd.DataFrame:
    """Paid and case reserves at the last valuation of each year, from today's triangles."""
    calendar, year_end = now.periods, origins.year_end_month
    cells = triangles.assign(
        accident_year=accident_years(as_days(triangles["accident_period"]), year_end)
    )
    period = (
        calendar.index(origins.first_day(origins.index(cells["accident_period"])))
        + cells["development"]
    )
    cells["year_end"] = accident_years(calendar.last_day(period), year_end)
    is_last = (accident_years(calendar.last_day(period + 1), year_end) > cells["year_end"]) | (
        period == calendar.index(now.evaluation_date)
    )
    sums = (
        cells[is_last]
        .pivot_table("cumulative", _KEYS, "measure", "sum")
        .reindex(columns=["paid", "incurred"])
    )
    years = np.unique(accident_years(now.origins, year_end))
    every = [
        (name, year, end) for name in now.segments for year in years for end in years[years >= year]
    ]
    sums = sums.reindex(pd.MultiIndex.from_tuples(every, names=_KEYS))
    return pd.DataFrame({"paid": sums["paid"], "case_reserve": sums["incurred"] - sums["paid"]})


def _booked(forecast: Forecast, year_end: int) -> pd.DataFrame:
    paid, reserve = forecast.to_date["paid"], forecast.flows["total_paid"].expected.sum(axis=2)
    columns: dict[str, Floats] = {"booked_paid": paid, "ultimate": paid + reserve}
    columns |= {"ceded": 0 * paid, "ceded_paid": 0 * paid}
    if forecast.ceded:
        so_far = forecast.offered.get(CEDED_PAID, np.nan * paid[..., None])[..., 0]
        columns |= {"ceded": forecast.ceded.expected.sum(axis=2), "ceded_paid": so_far}
    table = forecast.by_origin(columns)
    table["accident_year"] = accident_years(as_days(table.pop("accident_period")), year_end)
    table["year_end"] = accident_years(as_days([forecast.evaluation_date]), year_end)[0]
    return table.groupby(_KEYS, as_index=False).sum(skipna=False)


def disclosures(table: pd.DataFrame) -> pd.DataFrame:
    """The exhibits in long form, from `history`: the last ten years, and a row for those before."""
    first = table["year_end"].max() - YEARS + 1
    table = table.sort_values(_KEYS)
    by_year = table.groupby(_KEYS[:2])
    table["in_year"] = (
        by_year["paid"].diff().mask(table["year_end"] == table["accident_year"], table["paid"])
    )
    is_prior = table["accident_year"] < first
    # The prior row counts from the first year end shown, as Schedule P has it.
    for name in ("paid", "net_paid"):
        at_first = (
            table[name]
            .where(table["year_end"] == first)
            .groupby([table[k] for k in _KEYS[:2]])
            .transform("max")
        )
        table[f"{name}_before"] = at_first.where(is_prior).fillna(0.0)
    table = table[table["year_end"] >= first].assign(
        accident_year=table["accident_year"].astype(str).mask(is_prior, PRIOR)
    )
    exhibits: Mapping[str, pd.Series] = {
        "claims_development": table["ultimate"] - table["paid_before"],
        "claims_development_paid": table["paid"] - table["paid_before"],
        "s19_01_paid": table["in_year"],
        "s19_01_best_estimate": table["reserve"],
        "s19_01_case_reserves": table["case_reserve"],
        "schedule_p_2": table["net_ultimate"] - table["net_paid_before"],
        "schedule_p_3": table["net_paid"] - table["net_paid_before"],
        "schedule_p_4": table["net_ibnr"],
    }
    sums = pd.DataFrame(exhibits).groupby([table[key] for key in _KEYS]).sum(skipna=False)
    return (
        sums.reset_index()
        .melt(_KEYS, var_name="exhibit", value_name="amount")
        .dropna(subset="amount")
    )


def run_off(table: pd.DataFrame) -> pd.DataFrame:
    """Each earlier year end's reserve, ours and the imported one, against today's view of it."""

    def rows() -> Iterator[pd.DataFrame]:
        today = table[table["year_end"] == table["year_end"].max()].set_index(_KEYS[:2])
        then = table[table["year_end"] < table["year_end"].max()].join(
            today[["paid", "ours"]].add_suffix("_now"), _KEYS[:2]
        )
        for source, name in (("recommended", "ours"), ("imported", "imported")):
            own = then.dropna(subset=[name, "paid"])
            columns = {
                "reserve": own[name] - own["paid"],
                "paid_since": own["paid_now"] - own["paid"],
            }
            columns |= {
                "reserve_now": own["ours_now"] - own["paid_now"],
                "surplus": own[name] - own["ours_now"],
            }
            yield own[_KEYS].assign(source=source, **columns)

    return pd.concat(rows(), ignore_index=True)
