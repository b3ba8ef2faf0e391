"""A home's booked figures, rolled forward on the extract as it is today."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from os import PathLike
from pathlib import Path

import pandas as pd

from reserving_lib.booking.options import NAME
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import listed
from reserving_lib.domain.periods import as_date
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.evaluation.nowcast import nowcast as rolled
from reserving_lib.evaluation.renaming import as_named_now
from reserving_lib.report import extract
from reserving_lib.runs import rolling
from reserving_lib.runs.extracts import review
from reserving_lib.runs.nowcasting import day_of, incurred_chain_ladder, read_in_passing
from reserving_lib.warehouse.extract_changes import followed
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import data_version, open_clean

# By measure: what comes, and what is still to come.
TERMS = {
    "ibnr_count": ("Reports", "Unreported claims"),
    "total_paid": ("Payments", "Reserve"),
    "incurred_change": ("Incurred", "IBNR"),
}


def nowcast(
    home: str | PathLike[str] | None = None,
    day: date | str | None = None,
    settings: Settings | str | PathLike[str] | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> pd.DataFrame:
    """The last booked figures, rolled forward on today's extract. Nothing is booked or stored.

    A row is a measure and a segment or the total. `expected`, its 90% band `low` to `high`, and
    `actual` are what came `since` the evaluation date on the accidents up to it. `nowcast` is what
    is still to come at the `day`: `opening` − `expected` + `revision` + `new_accidents`.

    Args:
        home: the folder of a run; by default `RESERVING_HOME`, else `reserving_home`.
        day: any day that the extract covers; by default its last.
        settings: the path of a `reserving.toml` that names the files; by default the home's.
        warn: is given each warning, such as that the extract's history has changed.

    Example:
        >>> def reserve_today(home="reserving_home"):
        ...     return nowcast(home).query("measure == 'total_paid' and segment == '(all)'")
    """
    opened, wanted = Home.open(None if home is None else Path(home)), day and as_date(day)
    if not isinstance(settings, Settings):
        settings = Settings.load(Path(settings)) if settings else None
    settings = rolling.todays_settings(opened, settings)
    with opened.lock("run", warn), read_in_passing(opened, settings) as version:
        facts, today = version.facts, day_of(version.facts, wanted or None)
        result = _booked_by(opened, today)
        booked, since = result.forecast("by_period"), result.record.evaluation_date
        was = data_version(opened, result.record.data_version).facts
        as_booked = opened.plan(result.record.plan).settings
        if _layout(facts, settings) != _layout(was, as_booked):
            raise InputError(
                f"The grain, the segments or the kind of year are not those of {since}. Run again."
            )
        found = review(opened, settings, version.version, only_tried=True)
        said = [each.message for each in facts.findings if each.check != "last_period_has_ended"]
        if version.version != rolling.standing_plan(opened).data_version:
            said += extract.compared(opened, found.changes, found.stops)
        with open_clean(opened, version.version) as data:
            snapshot = data.snapshot(today)
            names = followed(opened.current().dates[since].renamed, found.renamed)
            names = followed(names, data.relabelled(since, today))
        other = _on_incurred(result, booked)
        booked = replace(booked, tables={"selections": result.table("selections")})
    booked, other = as_named_now(booked, names), other and as_named_now(other, names)
    table = rolled(booked, snapshot, other, facts.valuations, as_booked.selection)
    for text in (*said, *_remarks(table, booked, snapshot)):
        warn(text)
    return table


def _layout(facts: Facts, settings: Settings) -> object:
    return facts.periods, facts.origins, settings.valuation.segment_columns


def _booked_by(home: Home, day: date) -> Result:
    dates = home.current().dates
    results = (
        Result(home, dates[d].results[NAME])
        for d in sorted(dates)[::-1]
        if d <= day and NAME in dates[d].results
    )
    if (result := next((each for each in results if each.record.status == "ok"), None)) is None:
        raise InputError(f"No figure is booked at {day} or before it, so none can be rolled.")
    return result


def _on_incurred(result: Result, booked: Forecast) -> Forecast | None:
    settings = result.home.plan(result.record.plan).settings

    def snapshot() -> Snapshot:
        with open_clean(result.home, result.record.data_version) as data:
            return data.snapshot(booked.evaluation_date, 0, settings.valuation.window_years)

    return incurred_chain_ladder(booked, settings, snapshot)


def _remarks(table: pd.DataFrame, booked: Forecast, today: Snapshot) -> list[str]:
    since, day, said = booked.evaluation_date, today.evaluation_date, []
    if day == since:
        return [f"Nothing has come since {since}, so the figures are as they were booked."]
    if (due := today.periods.last_end_by(day)) > since:
        said.append(f"The extract reaches {due}, which a run can evaluate. This rolls {since} on.")
    if new := sorted({*table["segment"]} - {*booked.segments, ALL}):
        said.append(f"Nothing was booked for {listed(new)}, so only what is known of it counts.")
    if unknown := sorted({*table["segment"][table["nowcast"].isna()]} - {ALL}):
        said.append(f"A measure was not forecast for {listed(unknown)}, so it has no total.")
    whole = table[table["segment"] == ALL].dropna()
    return said + [
        f"{TERMS[row.measure][0]} since {since}: {row.actual:,.0f}, outside the 90% band of "
        f"{row.low:,.0f} to {row.high:,.0f}."
        for row in whole.itertuples()
        if not round(row.low) <= round(row.actual) <= round(row.high)
    ]


def in_words(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Its two halves by title, as people read them."""
    since, day = (f"{table[name].iloc[0]:%Y-%m-%d}" for name in ("since", "day"))
    rows = table.drop(columns=["since", "day"]).assign(run_off=0 - table["expected"]).round(1)
    halves = {
        f"What came from {since} to {day} on the booked accidents, with a 90% band": (
            "expected low high actual"
        ),
        f"Still to come, rolled forward to {day}": "opening run_off revision new_accidents nowcast",
    }
    return {
        title: rows.assign(measure=[TERMS[each][at] for each in rows["measure"]])[
            ["measure", "segment", *columns.split()]
        ]
        for at, (title, columns) in enumerate(halves.items())
    }
