"""Each date's backtest, and its movement since the date before."""

import shutil
from collections import defaultdict
from collections.abc import Callable
from datetime import date
from functools import lru_cache

import pandas as pd

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.evaluation.backtest import backtest
from reserving_lib.evaluation.movement import actual_vs_expected, movement
from reserving_lib.models import registry
from reserving_lib.runs.task import Task
from reserving_lib.warehouse.atomic import new_folder
from reserving_lib.warehouse.records import DateEntry
from reserving_lib.warehouse.results import Result, write_tables
from reserving_lib.warehouse.versions import code_version

_MOVEMENTS = {"movement": movement, "actual_vs_expected": actual_vs_expected}


def scored(
    task: Task, entries: dict[date, DateEntry], actuals: Callable[[date], Actuals]
) -> dict[date, DateEntry]:
    """The entries in order, each with its backtest folder. Held dates keep their movement."""
    home, root = task.home, task.home.path / "backtests"
    sound = {
        day: {n: r for n, r in sorted(e.results.items()) if Result(home, r).record.status == "ok"}
        for day, e in sorted(entries.items())
    }
    # Each forecast is wanted at its own date and at the next.
    load = lru_cache(2 * len(registry.MODELS) + 2)(lambda r: Result(home, r).forecast())
    done = {}
    for day, results in sound.items():
        entry, earlier = entries[day], {}
        signed = [p for n in _MOVEMENTS if (p := root / entry.backtest / f"{n}.parquet").exists()]
        if day not in task.held:
            # What a backfill adds never moves an opening reserve; a booked date does.
            since = [d for d in sound if d in task.locked or d in task.reads(day)]
            since = [d for d in (since if day >= task.plan.first else sound) if d < day]
            earlier = {n: r for d in since for n, r in sound[d].items() if n in results}
        opening = earlier or [path.read_bytes().hex() for path in signed]
        key = fingerprint(task.plan.data_version, results, opening, code_version())
        if not (target := root / str(day) / key).is_dir():
            parts = defaultdict(list)
            for name, result in results.items():
                parts["backtest"].append(backtest(load(result), actuals(day)))
                for table, compare in _MOVEMENTS.items() if name in earlier else ():
                    parts[table].append(compare(load(earlier[name]), load(result)))
            filled = {name: list(filter(len, frames)) for name, frames in parts.items()}
            with new_folder(target) as folder:
                write_tables(
                    folder, {n: pd.concat(f, ignore_index=True) for n, f in filled.items() if f}
                )
                for path in signed:
                    shutil.copy(path, folder)
        ordered = dict(sorted(entry.results.items()))
        done[day] = entry.model_copy(update={"results": ordered, "backtest": f"{day}/{key}"})
    return done
