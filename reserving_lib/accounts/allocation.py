"""Shares the IBNR out among the values of columns that were not reserved apart."""

import numpy as np
import pandas as pd

from reserving_lib.domain.accounts import BY, Allocation
from reserving_lib.domain.booking import accident_years
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.settings import JOINED
from reserving_lib.domain.side_tables import column, header
from reserving_lib.domain.snapshot import Snapshot

UNALLOCATED = "(unallocated)"
_CELL = ["segment", "accident_year"]


def allocated(forecast: Forecast, snapshot: Snapshot, settings: Allocation) -> pd.DataFrame:
    """In whole cents that add up. A year with none of the key goes by its segment's others."""
    reserve = forecast.flows["total_paid"].expected.sum(axis=2)
    cells = forecast.by_origin({"ibnr": reserve - forecast.to_date.get("case_reserve", 0.0)})
    cells["accident_year"] = accident_years(
        cells["accident_period"], snapshot.periods.year_end_month
    )
    ibnr = cells.groupby(_CELL)["ibnr"].sum()
    keys = keys_of(snapshot, settings).groupby([*_CELL, "allocated_to"])["amount"].sum()
    keys, rows = keys[keys > 0].reset_index(), []
    of_segment = dict(list(keys.groupby("segment")))
    for (segment, year), amount in ibnr.items():
        own = of_segment.get(segment.casefold(), of_segment.get("", keys[:0]))
        own = own[own["accident_year"] == year] if (own["accident_year"] == year).any() else own
        sizes = (
            own.groupby("allocated_to")["amount"].sum()
            if len(own)
            else pd.Series({UNALLOCATED: 1.0})
        )
        shares = (sizes / sizes.sum()).to_numpy()
        amounts = np.diff(np.round(amount * shares.cumsum(), 2), prepend=0.0).round(2)
        rows += [(segment, year, *each) for each in zip(sizes.index, shares, amounts, strict=True)]
    table = pd.DataFrame(rows, columns=[*_CELL, "allocated_to", "share", "ibnr"])
    if settings.shares or settings.key == "premium" or not snapshot.has_case_reserves:
        return table.assign(case_reserve=np.nan)
    cases = keys_of(snapshot, settings.model_copy(update={"key": "case_reserve"}))
    cases["segment"] = np.array(snapshot.segments)[snapshot.segment_index]
    sums = cases.groupby([*_CELL, "allocated_to"])["amount"].sum().round(6).rename("case_reserve")
    return table.merge(sums[sums != 0].reset_index(), "outer").fillna(0.0)


def keys_of(snapshot: Snapshot, settings: Allocation) -> pd.DataFrame:
    """`segment` in lower case or "" for all, `accident_year` or 0, `allocated_to` and `amount`."""
    year_end = snapshot.periods.year_end_month
    if file := settings.shares:
        table = pd.DataFrame(file.values)
        years: object = (
            column(table, "accident_year", "a year", file.file) if "accident_year" in table else 0
        )
        amounts = column(table, settings.key, "a number", file.file)
        return _keys(table, [header(name) for name in settings.by], years, amounts)
    columns = [BY + name for name in settings.by]
    rows = snapshot.policies if settings.key == "premium" else snapshot.claims
    if not (len(rows) and {*columns} <= {*rows}) or (
        settings.key == "case_reserve" and not snapshot.has_case_reserves
    ):
        source = "policies" if settings.key == "premium" else "claims"
        raise InputError(
            f"[accounts.allocation] needs {source} with {' and '.join(settings.by)} and their "
            f"{settings.key}. Without them, name a file under `shares`."
        )
    if settings.key != "premium":
        moves = snapshot.case_reserve_change + snapshot.payments["paid"] * (
            settings.key == "incurred"
        )
        sums = np.bincount(snapshot.payments["claim"], moves, len(rows))
        return _keys(rows, columns, accident_years(as_days(rows["accident_date"]), year_end), sums)
    first, after = as_days(rows["start_date"]), as_days(rows["end_date"]) + 1
    origins, parts = snapshot.origin_periods, []
    for end, year in zip(snapshot.origins, accident_years(snapshot.origins, year_end), strict=True):
        stop = min(end, as_days(snapshot.evaluation_date)) + 1
        days = np.minimum(after, stop) - np.maximum(first, origins.first_day(origins.index(end)))
        earned = rows["premium"].fillna(0.0).to_numpy() * (days / (after - first))
        parts.append(_keys(rows[earned > 0], columns, year, earned[earned > 0]))
    return pd.concat(parts)


def _keys(rows: pd.DataFrame, columns: list[str], years: object, amounts: object) -> pd.DataFrame:
    names = rows[columns[0]].astype("str")
    for name in columns[1:]:
        names = names + JOINED + rows[name].astype("str")
    segments = rows["segment"].astype("str").str.casefold().fillna("") if "segment" in rows else ""
    return pd.DataFrame(
        {"segment": segments, "accident_year": years, "allocated_to": names, "amount": amounts}
    )
