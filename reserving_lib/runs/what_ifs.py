"""Alternatives that are stored beside the booked figure, and how two figures differ."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.domain.booking import accident_years
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import ALL
from reserving_lib.runs.blending import blend_dates
from reserving_lib.runs.fitting import DateWork, fit_all
from reserving_lib.runs.pool import Pool
from reserving_lib.runs.rolling import next_plan, shown_plan, standing_plan
from reserving_lib.warehouse.hashes import read_record, write_record
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.plans import differing
from reserving_lib.warehouse.records import Plan, WhatIf
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import data_version

_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_MEASURES = {  # the first that there is: what is to come, and what has come
    "total_paid": ("reserve", "paid"),
    "incurred_change": ("ultimate less incurred", "incurred"),
    "ibnr_count": ("unreported claims", "reported_count"),
}


def _path(home: Home, name: str) -> Path:
    if not re.fullmatch(r"\w[\w.-]{0,59}", name) or _DATE.fullmatch(name):
        raise InputError(
            f"Name a what-if with up to 60 letters, digits, dots, - or _, and no date: {name!r}."
        )
    return home.path / "what_ifs" / f"{name.casefold()}.json"


def plan_what_if(
    home: Home, name: str, settings: Settings, notes: list[str], new_history: bool
) -> list[DateWork]:
    """The work at each date. On the booked files, the last is by default the booked date."""
    _path(home, name)
    booked = standing_plan(home)
    plan = next_plan(home, settings, own := list[str](), new_history, what_if=True)
    new, old = (data_version(home, each.data_version) for each in (plan, booked))
    is_cut_short = new.facts.extracted < booked.dates[-1] <= old.facts.extracted
    has_same_data = not is_cut_short and {f.sha256 for f in new.files} == {
        f.sha256 for f in old.files
    }
    if settings.valuation.as_of is None and has_same_data and plan.dates[-1] != booked.dates[-1]:
        at_booked = settings.changed(valuation={"as_of": booked.dates[-1]})
        plan = next_plan(home, at_booked, own := [], new_history, what_if=True)
    notes += own
    return works_of(home, name, plan)


def works_of(home: Home, name: str, plan: Plan) -> list[DateWork]:
    plan_id, last = home.save_plan(plan), plan.dates[-1]
    return [DateWork(home, plan_id, plan, day, name, is_shared=day == last) for day in plan.dates]


def store_what_if(works: list[DateWork], pool: Pool) -> tuple[Result, int]:
    """Fit and blend, and put the blend under the what-if's name. Also the number of fits made."""
    last, models = works[-1], works[-1].plan.models
    due = {w: [name for name in models if not (w.is_known and w.reusable(name))] for w in works}
    orders = [(work, names, False) for work, names in due.items() if names]
    fitted = sum(map(len, fit_all(orders, pool))) if orders else 0
    members = {w: {name: found for name in models if (found := w.stored(name))} for w in works}
    blend = blend_dates([(members, {last.day})], pool)[last.day]
    if blend.record.status != "ok":
        raise InputError(f"The what-if gives no figure: {blend.record.reason}.")
    record = WhatIf(plan=last.plan_id, result=blend.id)
    write_record(_path(last.home, last.what_if), record)
    return blend, fitted


@dataclass(frozen=True)
class Side:
    """One of two figures that are compared."""

    title: str
    plan: Plan
    result: Result

    @classmethod
    def named(cls, home: Home, name: str) -> "Side":
        """A what-if, or the booked figure at a date."""
        if _DATE.fullmatch(name):
            return cls.booked(home, name)
        if not (path := _path(home, name)).exists():
            known = sorted(each.stem for each in path.parent.glob("*.json"))
            advice = hint(name, known) if known else "Make one with `reserving run --what-if`."
            raise InputError(f"There is no what-if {name!r}. {advice}")
        record = read_record(WhatIf, path)
        return cls(name, home.plan(record.plan), Result(home, record.result))

    @classmethod
    def booked(cls, home: Home, day: str, title: str | None = None) -> "Side":
        current, sides = home.current(), {}
        for each, entry in current.dates.items():
            blend = (
                Result(home, entry.results[RECOMMENDED]) if RECOMMENDED in entry.results else None
            )
            if blend and blend.record.status == "ok":
                sides[str(each)] = blend, entry
        if day not in sides:
            raise InputError(f"No figure is booked at {day}. There is one at: {', '.join(sides)}.")
        blend, entry = sides[day]
        plan = home.plan(blend.record.plan) if entry.lock else shown_plan(home)
        return cls(title or day, plan, blend)

    @property
    def day(self) -> date:
        return self.result.record.evaluation_date


def sides(home: Home, first: str, second: str | None) -> tuple[Side, Side]:
    """One name alone is set against the booked figure: at its date if there is one."""
    if second is not None:
        if first.casefold() == second.casefold():
            raise InputError(f"Give two different what-ifs or dates, not {first} twice.")
        return Side.named(home, first), Side.named(home, second)
    other, current = Side.named(home, first), home.current()
    day = other.day if other.day in current.dates else current.evaluation_date
    if _DATE.fullmatch(first):
        return other, Side.booked(home, str(current.evaluation_date), "booked")
    return Side.booked(home, str(day), "booked" if first != "booked" else None), other


def differences(first: Side, second: Side) -> pd.DataFrame:
    """The settings that differ, and the date, the data and the code where they do."""
    pairs = differing(first.plan, second.plan)
    one, two = first.result.record, second.result.record
    for name in ("evaluation_date", "code_version"):
        pairs[name] = str(getattr(one, name)), str(getattr(two, name))
    old, new = (
        ", ".join(
            f"{f.name} ({f.sha256[:8]})"
            for f in data_version(s.result.home, s.plan.data_version).files
        )
        for s in (first, second)
    )
    pairs["input files"] = old, new
    rows = [(name, *pair) for name, pair in pairs.items() if pair[0] != pair[1]]
    return pd.DataFrame(rows, columns=["differs", first.title, second.title])


def side_by_side(first: Side, second: Side) -> pd.DataFrame:
    """Both reserves and ultimates by segment and accident year, with totals."""
    forecasts = [side.result.forecast(draws=False) for side in (first, second)]
    measure = next((m for m in _MEASURES if all(m in f.flows for f in forecasts)), None)
    if measure is None:
        raise InputError(f"{first.title} and {second.title} have no measure in common.")
    title, so_far = _MEASURES[measure]
    columns = {}
    for side, forecast in zip((first, second), forecasts, strict=True):
        years = accident_years(forecast.origins, forecast.periods.year_end_month).astype(str)
        reserve = forecast.flows[measure].expected.sum(axis=2)
        figures = {title: reserve, "ultimate": reserve + forecast.to_date[so_far]}
        if forecast.ceded is not None and measure == "total_paid":
            figures["net"] = reserve - forecast.ceded.expected.sum(axis=2)
        for name, values in figures.items():
            cells = pd.DataFrame(values, forecast.segments).T.groupby(years).sum().T
            cells.loc[ALL] = cells.sum()
            columns[name, side.title] = cells.assign(**{ALL: cells.sum(axis=1)}).stack()
    table: dict[str, pd.Series] = {}
    for name in dict.fromkeys(name for name, _ in columns):
        old, new = (columns.get((name, s.title), columns[title, s.title]) for s in (first, second))
        table |= {f"{name}: {first.title}": old, f"{name}: {second.title}": new}
        table[f"{name}: change"] = new.sub(old, fill_value=0.0)
    frame = pd.DataFrame(table).rename_axis(["segment", "accident_year"])
    return frame.sort_index(
        key=lambda names: names.map(lambda n: f"{int(n == ALL)}{n}")
    ).reset_index()
