"""Blends and scores a run's fits, and makes them the home's current results."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date
from functools import cache, lru_cache

import pandas as pd

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.forecast import Forecast
from reserving_lib.evaluation.backtest import backtest
from reserving_lib.evaluation.movement import actual_vs_expected, movement
from reserving_lib.evaluation.recommended import NAME as RECOMMENDED
from reserving_lib.models import registry
from reserving_lib.runs.blending import blend_dates
from reserving_lib.runs.fitting import DateWork
from reserving_lib.runs.planning import result_options
from reserving_lib.warehouse.atomic import new_folder
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import DateEntry, Plan, Publication
from reserving_lib.warehouse.results import Result, write_tables
from reserving_lib.warehouse.versions import code_version, data_version, open_clean


def locked_entries(home: Home) -> dict[date, DateEntry]:
    published = home.published()
    return {day: e for day, e in published.dates.items() if e.lock} if published else {}


def require_locks_fit(home: Home, plan: Plan, facts: Facts) -> None:
    """Locked figures can be scored only against data on the same periods and segments."""
    locked = locked_entries(home)
    if not locked:
        return
    current = home.current()
    before = data_version(home, current.data_version).facts
    segments = (home.plan(current.plan).settings.valuation.segment, plan.settings.valuation.segment)
    for what, differs in (
        (
            "grain or year end",
            (before.periods, before.origin_grain) != (facts.periods, facts.origin_grain),
        ),
        ("first period", before.periods.index(before.start) != before.periods.index(facts.start)),
        ("segment", segments[0] != segments[1]),
        ("end of the data", facts.extracted < max(locked)),
    ):
        if differs:
            raise InputError(
                f"{max(locked)} is locked, and this run changes the {what}. Use another home, or "
                f"`reserving unlock {max(locked)}` first."
            )


def publish(
    home: Home, plan_id: str, only: date | None = None, dagster_run_id: str | None = None
) -> Publication:
    """Publish the plan's dates or, for a date launched by hand, `only` that one.

    Earlier results stay current where their snapshot and settings still hold.
    """
    plan = home.plan(plan_id)
    with home.lock("publish"), open_clean(home, plan.data_version) as data:
        before = home.published()
        if only and (before is None or before.plan != plan_id):
            raise InputError(
                "Another run changed the data or the settings meanwhile. Launch again."
            )

        @cache
        def actuals(day: date) -> Actuals:
            return data.actuals(day)

        step = _Step(home, plan_id, plan, data.facts, actuals)
        entries, notes = step.still_valid(before)
        dates = set(plan.dates)
        if only and only not in dates:
            dates = {day for day in entries if day < only} | {only}
        wanted = ({only} if only else dates) - locked_entries(home).keys()
        members = {day: step.members(day, entries, day in wanted) for day in sorted(dates)}
        blends = blend_dates(members, step.work, actuals, wanted, dagster_run_id)
        for day in wanted:
            results = dict(entries[day].results) if day in entries else {}
            results |= {name: result.id for name, result in step.fits(day, bool(only)).items()}
            results[RECOMMENDED] = blends[day].id
            entries[day] = DateEntry(snapshot=step.work(day).snapshot_hash, results=results)
        notes += _superseded(before, entries)
        keeps_date = before and (only or plan.is_backfill) and before.evaluation_date in entries
        last = max(only or date.min, *plan.dates)
        publication = Publication(
            plan=plan_id,
            data_version=plan.data_version,
            evaluation_date=max(before.evaluation_date, last) if before and keeps_date else last,
            dates=step.scored(entries),
            notes=tuple(notes),
        )
        home.publish(publication)
    return publication


@dataclass(frozen=True)
class _Step:
    home: Home
    plan_id: str
    plan: Plan
    facts: Facts
    actuals: Callable[[date], Actuals]

    def work(self, day: date) -> DateWork:
        return DateWork(self.home, self.plan_id, self.plan, day)

    def still_valid(self, before: Publication | None) -> tuple[dict[date, DateEntry], list[str]]:
        entries, notes = {}, []
        for day, entry in before.dates.items() if before else ():
            unchanged = self._snapshot_hash(day) == entry.snapshot
            kept = {n: r for n, r in entry.results.items() if unchanged and self._holds(day, n, r)}
            if entry.lock:
                entries[day] = entry
                if kept != entry.results:
                    what = "settings" if unchanged else "data"
                    notes.append(
                        f"{day} is locked and keeps its figures, though its {what} changed."
                    )
                continue
            if kept.keys() != entry.results.keys():
                kept.pop(RECOMMENDED, None)
            if kept:
                entries[day] = DateEntry(snapshot=entry.snapshot, results=kept)
        return entries, notes

    def _snapshot_hash(self, day: date) -> str | None:
        try:
            self.facts.require_evaluation_date(day, self.plan.settings.valuation.lag_days)
        except InputError:
            return None
        return self.work(day).snapshot_hash

    def _holds(self, day: date, name: str, result: str) -> bool:
        stored = Result(self.home, result).record.options
        return _agrees(stored, result_options(self.plan.settings, name, day))

    def fits(self, day: date, any_model: bool) -> dict[str, Result]:
        """The plan's fits at a date; for a date launched by hand, also any other model's."""
        work = self.work(day)
        names = registry.MODELS if any_model else self.plan.models
        fits = {name: result for name in names if (result := work.stored(name))}
        if missing := [name for name in self.plan.models if name not in fits]:
            raise InputError(f"Fit {', '.join(missing)} at {day} before the blend.")
        return fits

    def members(self, day: date, entries: dict[date, DateEntry], fresh: bool) -> dict[str, Result]:
        """The fits that the blend reads; at a locked or untouched date, those that are current."""
        if fresh:
            return self.fits(day, any_model=False)
        results = entries[day].results if day in entries else {}
        return {
            name: Result(self.home, results[name]) for name in self.plan.models if name in results
        }

    def scored(self, entries: dict[date, DateEntry]) -> dict[date, DateEntry]:
        """The entries in order, each with its backtest and its movement since the one before."""
        scored: dict[date, DateEntry] = {}
        previous: dict[str, str] = {}
        # Each forecast is wanted at its own date and at the next.
        load = lru_cache(2 * len(registry.MODELS) + 2)(lambda r: Result(self.home, r).forecast())
        for day, entry in sorted(entries.items()):
            results = dict(sorted(entry.results.items()))
            earlier = {name: previous[name] for name in results if name in previous}
            key = fingerprint(self.plan.data_version, results, earlier, code_version())
            if not (target := self.home.path / "backtests" / str(day) / key).is_dir():
                with new_folder(target) as folder:
                    write_tables(folder, self._tables(day, results, earlier, load))
            scored[day] = entry.model_copy(update={"results": results, "backtest": f"{day}/{key}"})
            previous |= {
                n: r for n, r in results.items() if Result(self.home, r).record.status == "ok"
            }
        return scored

    def _tables(
        self,
        day: date,
        results: dict[str, str],
        earlier: dict[str, str],
        load: Callable[[str], Forecast],
    ) -> dict[str, pd.DataFrame]:
        parts: dict[str, list[pd.DataFrame]] = {
            "backtest": [],
            "movement": [],
            "actual_vs_expected": [],
        }
        for name, result in results.items():
            if Result(self.home, result).record.status != "ok":
                continue
            forecast = load(result)
            parts["backtest"].append(backtest(forecast, self.actuals(day)))
            if name in earlier:
                before = load(earlier[name])
                parts["movement"].append(movement(before, forecast))
                parts["actual_vs_expected"].append(actual_vs_expected(before, forecast))
        filled = {name: [frame for frame in frames if len(frame)] for name, frames in parts.items()}
        return {
            name: pd.concat(frames, ignore_index=True) for name, frames in filled.items() if frames
        }


def _agrees(stored: object, wanted: object, depth: int = 2) -> bool:
    """Equal on the settings that both know, since a later release may add options."""
    if depth and isinstance(stored, dict) and isinstance(wanted, dict):
        return all(_agrees(stored[k], wanted[k], depth - 1) for k in stored.keys() & wanted.keys())
    return stored == wanted


def _superseded(before: Publication | None, entries: dict[date, DateEntry]) -> Collection[str]:
    gone = [
        day
        for day, entry in (before.dates.items() if before else ())
        if entry.results.keys() - (entries[day].results.keys() if day in entries else set())
    ]
    if not gone:
        return []
    return [
        f"Earlier results at {len(gone)} dates ({gone[0]} to {gone[-1]}) no longer match the data "
        "or the settings and were not refitted. They are kept in the *_history tables."
    ]
