"""What each table of a publication is made of, and which files must be sound for it to be shown."""

import glob
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from reserving_lib.domain.queries import identifier, literal, sql
from reserving_lib.domain.serialise import to_json
from reserving_lib.domain.settings import JOINED, Settings
from reserving_lib.intake.reconciliation import as_table
from reserving_lib.warehouse import extract_changes, layout
from reserving_lib.warehouse.hashes import hashes_of, require, sealed
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.log import audit_log
from reserving_lib.warehouse.records import DataVersion, DateEntry, Publication
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.schemas import SCHEMAS as RESULT_SCHEMAS
from reserving_lib.warehouse.schemas import to_arrow
from reserving_lib.warehouse.versions import data_version

SCHEMAS = RESULT_SCHEMAS | extract_changes.TABLES
CLEAN = "clean"  # the attached database

Files = dict[Path, str]  # each with its hash

_WITH_HISTORY = ("reserves", "ultimates", "forecasts")
_STATEMENT = re.compile(r"^CREATE (?:VIEW|MACRO) (\w+).*?;$", re.M | re.S)
_FINDINGS = pa.schema({"check": pa.string(), "message": pa.string()})
_RESTATEMENTS = pa.schema(
    {"evaluation_date": pa.date32(), "measure": pa.string()}
    | {"before": pa.float64(), "after": pa.float64(), "why": pa.string()}
)
_RECORDS = pa.schema(
    {"evaluation_date": pa.date32(), "seconds": pa.float64(), "seed": pa.int64()}
    | dict.fromkeys(("model", "status", "reason", "data_version", "mlflow_run_id"), pa.string())
    | dict.fromkeys(("result", "snapshot", "code_version", "plan", "options"), pa.string())
    | {"dagster_run_id": pa.string(), "fitted_at": pa.timestamp("s")}
    | dict.fromkeys(("is_current", "locked"), pa.bool_())
)
_NOTICES = pa.schema(
    {"evaluation_date": pa.date32()}
    | dict.fromkeys(("model", "level", "message", "code", "figures"), pa.string())
)


@dataclass(frozen=True)
class Definition:
    source: str | pa.Table  # a table, or the statement that makes a view
    files: Files | None = None  # those that the statement reads


def definitions(
    home: Home, publication: Publication, version: DataVersion
) -> dict[str, Callable[[], Definition]]:
    """By name. Each is worked out when needed, so damage stops only the tables that it is in."""
    entries, facts = publication.dates, version.facts
    current = {result: entry for entry in entries.values() for result in entry.results.values()}
    seals = {name: s for e in entries.values() if e.lock for name, s in e.lock.seals.items()}
    names = [name for day, entry in entries.items() for name in entry.folders(day)]
    names += [f"changes/{publication.changes}"] * bool(publication.changes)
    files = _parquet_files((home.path / name, seals.get(name)) for name in names)
    booked = cache(partial(_ever_booked, home))
    history = cache(lambda: _parquet_files((result.folder, None) for result in booked()))

    def records(results: Iterable[Result]) -> Definition:
        rows = [_record_row(result, current.get(result.id)) for result in results]
        return Definition(pa.Table.from_pylist(rows, _RECORDS))

    def of_history(name: str) -> Definition:
        return _scan(f"_all_{name}", name, history()[name], with_result=True)

    database = home.path / "data" / version.version / "clean.duckdb"
    digest = hashes_of(database.parent).files[database.name]
    counts = [{"input": kind, **count.model_dump()} for kind, count in facts.rows.items()]
    sources: dict[str, str | pa.Table] = {
        **{f"_no_{name}": schema.empty_table() for name, schema in SCHEMAS.items()},
        **{
            found[1]: found[0]
            for found in _STATEMENT.finditer(sql("views/home") + sql("views/scores"))
        },
        "_scores": f"CREATE VIEW _scores AS {sql('scores')}",
        "watchlist_backtest": f"CREATE VIEW watchlist_backtest AS {sql('watchlist_backtest')}",
        "_renamed": pa.Table.from_pylist(
            [
                {"evaluation_date": day, "was": was, "now": now}
                for day, entry in entries.items()
                for was, now in entry.renamed.items()
            ],
            pa.schema({"evaluation_date": pa.date32(), "was": pa.string(), "now": pa.string()}),
        ),
        "_row_counts": pa.Table.from_pylist(counts),
        "_reconciliation": as_table(facts.reconciliation),
        "_findings": _table(facts.findings, _FINDINGS),
        "_restatements": _table(publication.restated, _RESTATEMENTS),
    }
    if facts.layout != "triangles":
        del sources["triangle_cells"]
    if hashes_of(database.parent).first_seen:
        sources["left_out"] = sql("views/nothing_left_out")
    attach = f"ATTACH {literal(database)} AS {CLEAN} (READ_ONLY)"
    return {
        **{name: partial(_scan, name, name, files[name]) for name in {*SCHEMAS, *files}},
        **{f"_all_{name}": partial(of_history, name) for name in _WITH_HISTORY},
        "_assumptions": partial(_scan, "_assumptions", "assumptions", files["assumptions"]),
        "segments": lambda: Definition(_segments(home.plan(publication.plan).settings)),
        **{name: partial(Definition, source) for name, source in sources.items()},
        CLEAN: partial(Definition, attach, {database: digest}),
        "challenges": lambda: Definition(
            _challenges(
                files["backtest"], facts.periods.per_year, home.plan(publication.plan).settings
            )
        ),
        "audit_log": lambda: Definition(audit_log(home, publication)),
        "_records": lambda: records(Result(home, each) for each in current),
        "_notices": lambda: Definition(_notices(Result(home, each) for each in current)),
        "_all_records": lambda: records(booked()),
        "_inputs": lambda: Definition(_input_files(home, version, booked())),
    }


def _segments(settings: Settings) -> str:
    """Each segment with its value in each of the columns that make it up."""
    columns = [
        f", nullif(split_part(segment, {literal(JOINED)}, {at}), '') AS {identifier(name)}"
        for at, name in enumerate(settings.valuation.segment_columns, 1)
    ]
    if len(columns) == 1:
        name = settings.valuation.segment_columns[0]
        columns = [f", segment AS {identifier(name)}"] * (name.casefold() != "segment")
    latest = "evaluation_date = getvariable('evaluated')"
    chosen = f"DISTINCT segment{''.join(columns)}"
    return f"CREATE VIEW segments AS SELECT {chosen} FROM triangles WHERE {latest}"


def _challenges(backtests: Files, per_year: int, settings: Settings) -> pa.Table:
    from reserving_lib.evaluation.challenges import challenges

    columns = ["evaluation_date", "model", "measure", "segment", "periods", "predicted", "actual"]
    parts = [SCHEMAS["backtest"].empty_table().select(columns)]
    for path, digest in backtests.items():
        require(path, digest)
        with pq.ParquetFile(path) as file:
            table = file.read(columns, use_threads=False)
        parts.append(table.filter(table["periods"].to_numpy() == per_year))
    rows = pa.concat_tables(parts).to_pandas(date_as_object=False)
    return to_arrow("challenges", challenges(rows, per_year, settings.variants))


def _table(records: Iterable[Any], schema: pa.Schema) -> pa.Table:
    return pa.Table.from_pylist([each.model_dump() for each in records], schema)


def _scan(view: str, name: str, files: Files, with_result: bool = False) -> Definition:
    """The table's files under all of today's columns; an earlier release wrote fewer."""
    scans = []
    if name in SCHEMAS:
        scans.append(f"SELECT *{', NULL::VARCHAR AS filename' * with_result} FROM _no_{name}")
    if files:
        paths = ", ".join(literal(glob.escape(str(path))) for path in files)
        options = f"hive_partitioning = false, union_by_name = true, filename = {with_result}"
        scans.append(f"SELECT * FROM read_parquet([{paths}], {options})")
    return Definition(
        f"CREATE VIEW {identifier(view)} AS {' UNION ALL BY NAME '.join(scans)}", files
    )


def _parquet_files(folders: Iterable[tuple[Path, str | None]]) -> dict[str, Files]:
    """By table, those that each folder's hashes list: a file that is missing is not passed over."""
    files: dict[str, Files] = defaultdict(dict)
    for folder, seal in folders:
        for name, digest in sealed(folder, seal).files.items():
            if name.endswith(".parquet"):
                files[name.removesuffix(".parquet")][folder / name] = digest
    return files


def _ever_booked(home: Home) -> list[Result]:
    """Every result but those that only a what-if has used."""
    results = Result.every(home)
    aside = {result.id for result in results if result.record.what_if}
    for publication in home.publications(sound_only=True) if aside else ():
        aside -= {each for entry in publication.dates.values() for each in entry.results.values()}
    return [result for result in results if result.id not in aside]


def _input_files(home: Home, shown: DataVersion, results: list[Result]) -> pa.Table:
    """An extract that was refused is in no table."""
    used = {shown.version, *(result.record.data_version for result in results)}
    used |= {publication.data_version for publication in home.publications(sound_only=True)}
    stored = [folder.name for folder in layout.folders(home.path, "data") if folder.name in used]
    return pa.Table.from_pylist(
        [
            {"data_version": version, **file.model_dump()}
            for version in stored
            for file in data_version(home, version).files
        ]
    )


def _notices(results: Iterable[Result]) -> pa.Table:
    rows = [
        (record.evaluation_date, record.model, level, str(each), each.code, to_json(each.figures))
        for record in (result.record for result in results)
        for level, texts in (("warning", record.warnings), ("note", record.notes))
        for each in record.typed(texts)
    ]
    return pa.Table.from_pylist(
        [dict(zip(_NOTICES.names, row, strict=True)) for row in rows], _NOTICES
    )


def _record_row(result: Result, entry: DateEntry | None) -> dict[str, Any]:
    record, tracking = result.record, result.tracking
    return record.model_dump() | {
        "result": result.id,
        "seed": record.options["seed"],
        "options": to_json(record.options),
        "mlflow_run_id": tracking and tracking.run_id,
        "is_current": entry is not None,
        "locked": entry is not None and entry.lock is not None,
    }
