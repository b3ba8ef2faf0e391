"""The tables of a home, as views over its current files. Reading never blocks a run."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.options import hint
from reserving_lib.domain.queries import connect, identifier, literal, sql
from reserving_lib.domain.serialise import to_json
from reserving_lib.intake.ledger.reconciliation import as_table
from reserving_lib.warehouse.forecast_file import Draws
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Publication
from reserving_lib.warehouse.results import Result, snapshot_folder
from reserving_lib.warehouse.schemas import SCHEMAS
from reserving_lib.warehouse.versions import data_version, database_errors, database_path

_WITH_HISTORY = ("reserves", "ultimates", "forecasts")
_STATEMENT = re.compile(r"^CREATE (?:VIEW|MACRO) (\w+).*?;$", re.M | re.S)
_CATALOGUE = re.compile(
    r"show|describe|pragma\w*|information_schema|(duckdb|sqlite|pg)_\w+|export|query\w*"
)
_TEXTS = re.compile(r"'[^']*'|--.*")
_FINDINGS = pa.schema({"check": pa.string(), "message": pa.string()})
_RECORDS = pa.schema(
    {"evaluation_date": pa.date32(), "seconds": pa.float64(), "seed": pa.int64()}
    | dict.fromkeys(("model", "status", "reason", "data_version", "mlflow_run_id"), pa.string())
    | dict.fromkeys(("result", "snapshot", "code_version", "plan", "options"), pa.string())
    | {"dagster_run_id": pa.string(), "fitted_at": pa.timestamp("s")}
    | dict.fromkeys(("is_current", "locked"), pa.bool_())
    | dict.fromkeys(("warnings", "notes"), pa.list_(pa.string()))
)


class Results:
    """The results in a home folder, as they stand when it is opened."""

    def __init__(
        self, home: str | PathLike[str] | None = None, publication: Publication | None = None
    ) -> None:
        self.home = Home.open(None if home is None else Path(home))
        self.publication = publication or self.home.current()
        self.version = data_version(self.home, self.publication.data_version)
        self._connection = connect()
        path = database_path(self.home, self.version.version)
        with database_errors(path):
            self._connection.execute(f"ATTACH {literal(path)} AS clean (READ_ONLY)")
        self._connection.execute("SET VARIABLE extracted = ?", [self.version.facts.extracted])
        self._pending = self._definitions()
        self.tables = sorted(name for name in self._pending if not name.startswith("_"))

    def __enter__(self) -> "Results":
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def table(self, name: str) -> pd.DataFrame:
        return self.sql(self.query_for(name))

    def query_for(self, name: str) -> str:
        if name not in self.tables:
            raise InputError(f"Unknown table {name!r}. {hint(name, self.tables)}")
        return f"SELECT * FROM {identifier(name)} ORDER BY ALL"

    def sql(self, query: str, parameters: Any = None) -> pd.DataFrame:
        return self.arrow(query, parameters).to_pandas(date_as_object=False)

    def arrow(self, query: str, parameters: Any = None) -> pa.Table:
        try:
            self._create_views(query)
            relation = self._connection.sql(query, params=parameters)
            return pa.table({}) if relation is None else relation.to_arrow_table()
        except duckdb.Error as error:
            raise InputError(f"The query failed: {error}") from None

    def forecast(
        self, model: str = "recommended", day: Any = None, draws: Draws = True
    ) -> Forecast:
        """A stored forecast with its draws, by default at the last run's evaluation date."""
        day = pd.Timestamp(day).date() if day else self.publication.evaluation_date
        entry = self.publication.dates.get(day)
        result = (
            Result(self.home, entry.results[model]) if entry and model in entry.results else None
        )
        if result is None or result.record.status != "ok":
            raise InputError(f"There is no forecast of {model!r} at {day}: see the fits table.")
        return result.forecast(draws)

    def _create_views(self, query: str) -> None:
        """Those that the query names, and those that they read: making all takes longer than most
        queries. One that asks for the catalogue gets all."""
        words = set(re.findall(r"\w+", query.casefold()))
        wants_all = any(map(_CATALOGUE.fullmatch, words))
        for name in [name for name in self._pending if wants_all or name.casefold() in words]:
            if isinstance(source := self._pending.pop(name, None), pa.Table):
                self._connection.register(name, source)
            elif source:
                self._create_views(_TEXTS.sub("", source))
                self._connection.execute(source)

    def _definitions(self) -> dict[str, str | pa.Table]:
        """By name: a table, or the statement that makes a view."""
        home, entries, facts = self.home, self.publication.dates, self.version.facts
        current = {result: entry for entry in entries.values() for result in entry.results.values()}
        folders = [Result(home, result).folder for result in current]
        for day, entry in entries.items():
            folders.append(snapshot_folder(home, day, entry.snapshot))
            folders += [home.path / "backtests" / entry.backtest] if entry.backtest else []
        everything = _ever_booked(home)
        files, stored = _parquet_files(folders), _parquet_files(r.folder for r in everything)
        queries = {name: _scan(name, files) for name in {*SCHEMAS, *files}}
        queries |= {f"_all_{name}": _scan(name, stored, with_result=True) for name in _WITH_HISTORY}
        queries["_scores"] = sql("scores")
        if facts.layout == "triangles":
            queries["triangle_cells"] = "FROM clean.triangle_cells"
        records = [_record_row(result, current.get(result.id)) for result in everything]
        versions = [data_version(home, p.name) for p in (home.path / "data").glob("[0-9a-f]*")]
        inputs = [{"data_version": v.version, **f.model_dump()} for v in versions for f in v.files]
        counts = [{"input": kind, **count.model_dump()} for kind, count in facts.rows.items()]
        findings = [finding.model_dump() for finding in facts.findings]
        return {
            **{name: f"CREATE VIEW {identifier(name)} AS {text}" for name, text in queries.items()},
            **{f"_no_{name}": schema.empty_table() for name, schema in SCHEMAS.items()},
            **{
                found[1]: found[0]
                for found in _STATEMENT.finditer(sql("views/home") + sql("views/scores"))
            },
            "_records": pa.Table.from_pylist(records, _RECORDS),
            "_inputs": pa.Table.from_pylist(inputs),
            "_row_counts": pa.Table.from_pylist(counts),
            "_reconciliation": as_table(facts.reconciliation),
            "_findings": pa.Table.from_pylist(findings, _FINDINGS),
        }


def _scan(name: str, files: dict[str, list[str]], with_result: bool = False) -> str:
    """The table's files under all of today's columns; an earlier release wrote fewer."""
    scans = []
    if name in SCHEMAS:
        scans.append(f"SELECT *{', NULL::VARCHAR AS filename' * with_result} FROM _no_{name}")
    if name in files:
        paths = ", ".join(literal(glob.escape(path)) for path in files[name])
        options = f"hive_partitioning = false, union_by_name = true, filename = {with_result}"
        scans.append(f"SELECT * FROM read_parquet([{paths}], {options})")
    return " UNION ALL BY NAME ".join(scans)


def _ever_booked(home: Home) -> list[Result]:
    """Every result but those that only a what-if has used."""
    results = Result.every(home)
    aside = {result.id for result in results if result.record.what_if}
    for publication in home.publications() if aside else ():
        aside -= {each for entry in publication.dates.values() for each in entry.results.values()}
    return [result for result in results if result.id not in aside]


def _parquet_files(folders: Iterable[Path]) -> dict[str, list[str]]:
    files = defaultdict(list)
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is missing from the home. Restore it from a copy.")
        for path in folder.glob("*.parquet"):
            files[path.stem].append(str(path))
    return dict(files)


def _record_row(result: Result, entry: Any) -> dict[str, Any]:
    record, tracking = result.record, result.tracking
    return record.model_dump() | {
        "result": result.id,
        "seed": record.options["seed"],
        "options": to_json(record.options),
        "mlflow_run_id": tracking and tracking.run_id,
        "is_current": entry is not None,
        "locked": entry is not None and entry.lock is not None,
    }
