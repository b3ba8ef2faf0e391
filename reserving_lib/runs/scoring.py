"""Each date's backtest, and its movement since the date before."""

import shutil
from collections import defaultdict
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.periods import Periods
from reserving_lib.evaluation.backtest import backtest
from reserving_lib.evaluation.renaming import as_named_now, workload_as_named_now
from reserving_lib.evaluation.workload import backtest_workload
from reserving_lib.models.base import one_thread
from reserving_lib.runs.explaining import TABLES, Explaining
from reserving_lib.runs.pool import STEPS, Pool
from reserving_lib.runs.task import Task
from reserving_lib.warehouse.hashes import checked_if_stored, hashed_folder, hashes_of, read_record
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import DateEntry, Publication, Scoring
from reserving_lib.warehouse.results import Result, read_table, write_tables
from reserving_lib.warehouse.versions import code_version, data_version, open_clean


def scored(task: Task, entries: dict[date, DateEntry], pool: Pool) -> dict[date, DateEntry]:
    """The entries in order, each with its backtest folder. Held dates keep their movement."""
    home, root = task.home, task.home.path / "backtests"
    sound = {day: _with_figures(home, entry) for day, entry in sorted(entries.items())}
    renamed = {day: task.renamed(day) for day in sound if task.renamed(day)}
    done, due = {}, []
    for day, results in sound.items():
        entry, earlier, signed = entries[day], {}, ""
        disclosed: dict[str, Any] = {}
        if day not in task.held:
            # What a backfill adds never moves an opening reserve; a booked date does.
            since = {*task.locked, *task.reads(day)} if day >= task.plan.first else sound
            days = [d for d in sound if d in since and d < day]
            earlier = {n: r for d in days for n, r in sound[d].items() if n in results}
            if accounts := task.plan.settings.accounts:
                ends = filter(Periods("year", task.facts.year_end_month).is_end, days)
                blends = [sound[d][RECOMMENDED] for d in ends if RECOMMENDED in sound[d]]
                rows = accounts.booked.values if accounts.booked else ()
                disclosed = {
                    "discloses": True,
                    "year_ends": blends,
                    "imported": [r for r in rows if r[0] < day and r[0] not in task.locked],
                }
        elif task.before:
            signed = _signed_backtest(home, task.before, day)
        scoring = Scoring(
            day=day,
            data_version=task.plan.data_version,
            results=results,
            earlier=earlier,
            signed=signed,
            renamed={d: names for d, names in renamed.items() if d <= day},
            **disclosed,
        )
        kept = signed and [hashes_of(root / signed).files.get(f"{n}.parquet") for n in TABLES]
        made_of = scoring.model_dump(mode="json", exclude={"signed"})
        key = fingerprint(made_of, [digest for digest in kept if digest], code_version())
        if not (target := root / str(day) / key).is_dir():
            due.append((scoring, target))
        ordered = dict(sorted(entry.results.items()))
        done[day] = entry.model_copy(update={"results": ordered, "backtest": f"{day}/{key}"})
    steps = sum(len(scoring.results) for scoring, _ in due)
    list(pool.do("Scoring", steps, partial(_score, home), due))
    return done


def scoring_of(home: Home, publication: Publication, day: date) -> Scoring:
    """How a published backtest was made. Formats 1 and 2 show it only in their tables."""
    entry = publication.dates[day]
    folder, signed = (
        home.path / "backtests" / entry.backtest,
        _signed_backtest(home, publication, day),
    )
    if record := checked_if_stored(folder, "record.json"):
        found = read_record(Scoring, record)
        return found.model_copy(update={"signed": signed}) if found.signed and entry.lock else found
    earlier = {}
    if signed == entry.backtest and len(moved := read_table(folder, "movement")):
        opened = moved.groupby("model")["since"].max().items()
        earlier = {name: publication.dates[since.date()].results[name] for name, since in opened}
    return Scoring(
        day=day,
        data_version=publication.data_version,
        results=_with_figures(home, entry),
        earlier=earlier,
        signed=signed * (signed != entry.backtest),
    )


def _signed_backtest(home: Home, publication: Publication, day: date) -> str:
    lock = publication.dates[day].lock
    sealed = [name for name in (lock.seals if lock else ()) if name.startswith("backtests/")]
    if sealed:
        return sealed[0].removeprefix("backtests/")
    return home.as_signed(publication, day).dates[day].backtest


def _with_figures(home: Home, entry: DateEntry) -> dict[str, str]:
    return {n: r for n, r in sorted(entry.results.items()) if Result(home, r).record.status == "ok"}


def _score(home: Home, piece: tuple[Scoring, Path]) -> None:
    score(home, *piece, home)


def score(home: Home, scoring: Scoring, target: Path, data_home: Home) -> None:
    """The results come from `home`, and the clean tables from `data_home`."""
    results = {name: Result(home, each) for name, each in scoring.results.items()}
    stored = {name: result.table("workload") for name, result in results.items()}
    workloads = {name: table for name, table in stored.items() if len(table)}
    with open_clean(data_home, scoring.data_version) as data:
        # A held date keeps the accident periods that a rolling extract has dropped since.
        starts = [data_version(home, r.record.data_version).facts.start for r in results.values()]
        if min(starts, default=date.max) < data.facts.start:
            data = replace(data, facts=data.facts.model_copy(update={"start": min(starts)}))
        actuals = data.actuals(scoring.day, workload=bool(workloads))
        parts, names = defaultdict(list), scoring.renamed.get(scoring.day, {})
        explaining = Explaining(home, scoring, data)
        for name, result in results.items():
            STEPS.info("%s %s", scoring.day, name)
            forecast = as_named_now(
                result.forecast("by_period" if actuals.observed > 0 else False), names
            )
            with one_thread():
                parts["backtest"].append(backtest(forecast, actuals))
                for table, frame in explaining.tables(name, forecast):
                    parts[table].append(frame)
            if name in workloads:
                counted = replace(
                    forecast, tables={"workload": workload_as_named_now(workloads[name], names)}
                )
                parts["workload_backtest"].append(backtest_workload(counted, actuals))
    filled = {name: list(filter(len, frames)) for name, frames in parts.items()}
    with hashed_folder(target) as folder:
        (folder / "record.json").write_text(scoring.model_dump_json(indent=1), encoding="utf-8")
        write_tables(folder, {n: pd.concat(f, ignore_index=True) for n, f in filled.items() if f})
        for table in TABLES if scoring.signed else ():
            if path := checked_if_stored(
                home.path / "backtests" / scoring.signed, f"{table}.parquet"
            ):
                shutil.copy(path, folder)
