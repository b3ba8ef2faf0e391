"""Each date's backtest, and its movement since the date before."""

import shutil
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

import pandas as pd

from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.evaluation.backtest import backtest
from reserving_lib.evaluation.movement import actual_vs_expected, movement
from reserving_lib.evaluation.workload import backtest_workload
from reserving_lib.models.base import one_thread
from reserving_lib.runs.crew import STEPS, Crew
from reserving_lib.runs.task import Task
from reserving_lib.warehouse.atomic import new_folder
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import DateEntry
from reserving_lib.warehouse.results import Result, write_tables
from reserving_lib.warehouse.versions import code_version, open_clean

_MOVEMENTS = {"movement": movement, "actual_vs_expected": actual_vs_expected}


@dataclass(frozen=True)
class _Scoring:
    day: date
    target: Path
    results: dict[str, str]  # by model, those that have figures
    earlier: dict[str, str]  # the results that their movements start from
    signed: list[Path]  # or the movements that a held date keeps


def scored(task: Task, entries: dict[date, DateEntry], crew: Crew) -> dict[date, DateEntry]:
    """The entries in order, each with its backtest folder. Held dates keep their movement."""
    home, root = task.home, task.home.path / "backtests"
    sound = {
        day: {n: r for n, r in sorted(e.results.items()) if Result(home, r).record.status == "ok"}
        for day, e in sorted(entries.items())
    }
    done, due = {}, []
    for day, results in sound.items():
        entry, earlier = entries[day], {}
        signed = [p for n in _MOVEMENTS if (p := root / entry.backtest / f"{n}.parquet").exists()]
        if day not in task.held:
            # What a backfill adds never moves an opening reserve; a booked date does.
            since = {*task.locked, *task.reads(day)} if day >= task.plan.first else sound
            days = [d for d in sound if d in since and d < day]
            earlier = {n: r for d in days for n, r in sound[d].items() if n in results}
        opening = earlier or [path.read_bytes().hex() for path in signed]
        key = fingerprint(task.plan.data_version, results, opening, code_version())
        if not (target := root / str(day) / key).is_dir():
            due.append(_Scoring(day, target, results, earlier, signed))
        ordered = dict(sorted(entry.results.items()))
        done[day] = entry.model_copy(update={"results": ordered, "backtest": f"{day}/{key}"})
    steps = sum(len(each.results) for each in due)
    list(crew.do("Scoring", steps, partial(_score, home, task.plan.data_version), due))
    return done


def _score(home: Home, data_version: str, scoring: _Scoring) -> None:
    stored = {
        name: Result(home, result).table("workload") for name, result in scoring.results.items()
    }
    workloads = {name: table for name, table in stored.items() if len(table)}
    with open_clean(home, data_version) as data:
        actuals = data.actuals(scoring.day, workload=bool(workloads))
    parts = defaultdict(list)
    for name, result in scoring.results.items():
        STEPS.info("%s %s", scoring.day, name)
        forecast = Result(home, result).forecast("by_period" if actuals.observed > 0 else False)
        with one_thread():
            parts["backtest"].append(backtest(forecast, actuals))
        if name in workloads:
            counted = replace(forecast, tables={"workload": workloads[name]})
            parts["workload_backtest"].append(backtest_workload(counted, actuals))
        if name in scoring.earlier:
            before = Result(home, scoring.earlier[name]).forecast(draws=False)
            for table, compare in _MOVEMENTS.items():
                parts[table].append(compare(before, forecast))
    filled = {name: list(filter(len, frames)) for name, frames in parts.items()}
    with new_folder(scoring.target) as folder:
        write_tables(folder, {n: pd.concat(f, ignore_index=True) for n, f in filled.items() if f})
        for path in scoring.signed:
            shutil.copy(path, folder)
