"""Computes a result again from the home alone, and compares all that a user can see of it."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.errors import Damaged, InputError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.queries import connect, identifier, literal, sql
from reserving_lib.runs.replay import Replay, replay_of
from reserving_lib.runs.scoring import scoring_of
from reserving_lib.warehouse.extract_changes import comparison
from reserving_lib.warehouse.forecast_file import load_forecast
from reserving_lib.warehouse.hashes import checked, damage_in, hashes_of
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Publication
from reserving_lib.warehouse.results import Result, snapshot_folder
from reserving_lib.warehouse.verification import folders_of
from reserving_lib.warehouse.versions import code_version, data_version, database_errors

TOLERANCE = 1e-9
Differences = Iterator[tuple[str, float]]
_CLEAN = ("claims", "payments", "policies", "exposure", "rejects", "left_out", "triangle_cells")


def damage_to(result: Result) -> list[Damaged]:
    """In its own files, and in the snapshot and the backtests that are shown with it."""
    home, record = result.home, result.record
    day, seals = record.evaluation_date, folders_of(home, home.current())
    folders = [result.folder, snapshot_folder(home, day, record.snapshot)]
    folders += [home.path / "backtests" / p.dates[day].backtest for p in _showing(result)]
    return [each for f in dict.fromkeys(folders) for each in damage_in(f, seals.get(f))]


def reproduce(result: Result) -> dict[str, float]:
    """By table, and for the draws: the largest difference in a column, as a share of its largest
    value. It is infinite where rows or texts differ."""
    record = result.record
    if record.status != "ok":
        raise InputError(f"{result.id} has no figures: {record.reason}")
    found: dict[str, float] = {}
    try:
        with replay_of(result.home) as replay:
            for name, difference in _differences(result, replay):
                found[name] = max(difference, found.get(name, 0.0))
    except InputError as error:
        if record.code_version == code_version() or isinstance(error, Damaged):
            raise
        raise InputError(
            f"{result.id} was made by {record.code_version}: install the versions that "
            f"`reserving trace` lists to reproduce it. This version refuses its input: {error}"
        ) from None
    return found


def _differences(result: Result, replay: Replay) -> Differences:
    home, record = result.home, result.record
    day, same_code = record.evaluation_date, record.code_version == code_version()
    again = replay.result(record)
    yield from _folders(result.folder, again, same_code)
    yield from _folders(
        snapshot_folder(home, day, record.snapshot), replay.snapshot(record), same_code
    )
    versions = {record.data_version}
    for publication in _showing(result):
        scoring, entry = scoring_of(home, publication, day), publication.dates[day]
        stored, others = (
            home.path / "backtests" / entry.backtest,
            entry.results.keys() - {record.model},
        )
        yield from _folders(stored, replay.backtest(scoring), same_code, others)
        versions.add(scoring.data_version)
        if publication.changes and _has_both_extracts(home, publication.changes):
            made = replay.comparison(comparison(home, publication.changes))
            yield from _folders(home.path / "changes" / publication.changes, made, same_code)
    for version in sorted(versions):
        yield from _clean_tables(home.path / "data" / version, replay.data(version))
    if same_code:
        made_now = Result(replay.scratch, "/".join(again.parts[-3:])).record
        said = {*record.warnings, *record.notes} >= {*made_now.warnings, *made_now.notes}
        yield "warnings", 0.0 if said else np.inf
        facts = [data_version(each, record.data_version).facts for each in (home, replay.scratch)]
        for table, name in (
            ("reconciliation",) * 2,
            ("row_counts", "rows"),
            ("data_warnings", "findings"),
        ):
            yield table, 0.0 if getattr(facts[0], name) == getattr(facts[1], name) else np.inf


def _showing(result: Result) -> list[Publication]:
    """The tables as they are, and as they were signed, if the result is in them."""
    home, day = result.home, result.record.evaluation_date
    current = home.current()
    if day not in current.dates or result.id not in current.dates[day].results.values():
        return []
    both = (current, home.as_signed(current, day))
    return list({each.dates[day].backtest: each for each in both}.values())


def _has_both_extracts(home: Home, changes: str) -> bool:
    """The earlier one may have been pruned."""
    return (home.path / "data" / comparison(home, changes).previous).is_dir()


def _folders(
    stored: Path, again: Path, same_code: bool, others: Collection[str] = ()
) -> Differences:
    """Other code may add tables and columns. The rows of the models `others` do not count."""
    old, new = hashes_of(stored).files, hashes_of(again).files
    for name in sorted(old.keys() | (new.keys() if same_code else set())):
        stem, _, suffix = name.partition(".")
        title = stem if suffix == "parquet" else "draws"
        if suffix not in ("parquet", "npz"):
            continue
        if name not in old or name not in new:
            yield title, np.inf
        elif old[name] == new[name]:
            yield title, 0.0
        elif suffix == "npz":
            yield title, _forecasts(*(load_forecast(checked(f, name)) for f in (stored, again)))
        else:
            yield title, _tables(*(_read(checked(f, name), others) for f in (stored, again)))


def _read(path: Path, others: Collection[str]) -> pa.Table:
    with pq.ParquetFile(path) as file:
        table = file.read()
    if others and "model" in table.column_names:
        return table.filter(pc.invert(pc.is_in(table["model"], pa.array(list(others)))))
    return table


def _tables(stored: pa.Table, again: pa.Table) -> float:
    if len(stored) != len(again) or not {*stored.column_names} <= {*again.column_names}:
        return np.inf
    amounts = [field.name for field in stored.schema if pa.types.is_floating(field.type)]
    keys = [name for name in stored.column_names if name not in amounts]
    old, new = (table.to_pandas().sort_values(keys, kind="stable") for table in (stored, again))
    if not old[keys].reset_index(drop=True).equals(new[keys].reset_index(drop=True)):
        return np.inf
    return max((_apart(old[n].to_numpy(float), new[n].to_numpy(float)) for n in amounts), default=0)


def _forecasts(stored: Forecast, again: Forecast) -> float:
    old, new = map(_arrays, (stored, again))
    return max(_apart(old[name], new[name]) if name in new else np.inf for name in old)


def _arrays(forecast: Forecast) -> dict[object, Floats]:
    flows = {**forecast.flows, **({"ceded": forecast.ceded} if forecast.ceded else {})}
    parts = ("expected", "by_period", "by_origin")
    arrays = {(name, part): getattr(flow, part) for name, flow in flows.items() for part in parts}
    return {**forecast.to_date, **forecast.included, **arrays}  # type: ignore[dict-item]


def _apart(old: Floats, new: Floats) -> float:
    finite = np.isfinite(old)
    if old.shape != new.shape or not np.array_equal(old[~finite], new[~finite], equal_nan=True):
        return np.inf
    gap = np.abs(old[finite] - new[finite]).max(initial=0.0)
    return float(np.nan_to_num(gap, nan=np.inf) / (np.abs(old[finite]).max(initial=0.0) or 1.0))


def _clean_tables(stored: Path, again: Path) -> Differences:
    with connect() as connection:
        for name, folder in (("stored", stored), ("again", again)):
            with database_errors(path := checked(folder, "clean.duckdb")):
                connection.execute(f"ATTACH {literal(path)} AS {name} (READ_ONLY)")
        tables = {name for (name,) in connection.execute(sql("tables_of"), ["stored"]).fetchall()}
        for name in filter(tables.__contains__, _CLEAN):
            columns = ", ".join(map(identifier, connection.table(f"stored.{name}").columns))
            old, new = (
                connection.table(f"{side}.{name}").aggregate(f"sum(hash({columns}))").fetchall()
                for side in ("stored", "again")
            )
            yield name, 0.0 if old == new else np.inf
