"""Runs the settings' queries, and gives each result as a Parquet file in one order of rows."""

import os
import re
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Files, sql_text
from reserving_lib.intake.files import InputFile
from reserving_lib.intake.formats.grid import cell_text

Ask = Callable[[str], pa.Table]
_VARIABLE = r"\$\{(\w+)\}"
_FETCHED: ContextVar[dict[Any, dict[str, InputFile]] | None] = ContextVar("fetched", default=None)


@contextmanager
def one_reading() -> Iterator[None]:
    """Within it a query is run once, so that all steps judge the same rows."""
    token = _FETCHED.set({} if (outer := _FETCHED.get()) is None else outer)
    try:
        yield
    finally:
        _FETCHED.reset(token)


def fetch(sources: Mapping[str, Files]) -> dict[str, InputFile]:
    """By kind, for those that have a query. A file lasts as long as its `InputFile`."""
    asked = tuple((kind, s.url, s.query) for kind, s in sources.items() if s.url and s.query)
    fetched = {} if (known := _FETCHED.get()) is None else known
    if asked not in fetched:
        fetched[asked] = {kind: _as_file(kind, table) for kind, table in _results(asked)}
    return fetched[asked]


def watched(sources: Mapping[str, Files]) -> list[str]:
    """The results of the `watch` queries, as text in one order."""
    asked = tuple((kind, s.url, s.watch) for kind, s in sources.items() if s.url and s.watch)
    return [str(sorted(map(str, table.to_pylist()))) for _, table in _results(asked)]


def _results(asked: tuple[tuple[str, str, str], ...]) -> Iterator[tuple[str, pa.Table]]:
    """The queries of one database share a transaction, so that payments match their claims."""
    for url in dict.fromkeys(url for _, url, _ in asked):
        queries = {kind: sql_text(query, Path()) for kind, own, query in asked if own == url}
        kind, problem = next(iter(queries)), ""
        address, secrets = _address(kind, url)
        try:
            with _connected(kind, address) as ask:
                for kind, query in queries.items():
                    yield kind, ask(query.strip().rstrip(";"))
        except InputError:
            raise
        except Exception as error:  # each driver has its own classes
            problem = str(error) or type(error).__name__
        # Raised out here, so that no traceback holds the driver's own words.
        if problem:
            for secret in secrets:
                problem = problem.replace(secret, "***")
            raise InputError(
                f"The query under [{kind}] failed at {url}: {' '.join(problem.split())[:400]} "
                "Check url and query, or try again. Nothing was changed."
            )


def _address(kind: str, url: str) -> tuple[str, list[str]]:
    """With the environment's values in place, and those values in every spelling."""
    values = {name: os.environ.get(name) for name in re.findall(_VARIABLE, url)}
    for name in (name for name, value in values.items() if value is None):
        raise InputError(f"The url under [{kind}] needs the environment variable {name}. Set it.")
    plain = {name: value or "" for name, value in values.items()}
    quoted = plain if url.startswith("sqlite") else {n: quote(v, safe="") for n, v in plain.items()}
    secrets = sorted({*plain.values(), *quoted.values()} - {""}, key=len, reverse=True)
    return re.sub(_VARIABLE, lambda match: quoted[match[1]], url), secrets


@contextmanager
def _connected(kind: str, address: str) -> Iterator[Ask]:
    """Only to read."""
    if address.startswith("sqlite:///"):
        uri = Path(address.removeprefix("sqlite:///")).absolute().as_uri()
        with closing(sqlite3.connect(f"{uri}?mode=ro", uri=True)) as connection:
            connection.execute("BEGIN")
            yield lambda query: _from_sqlite(connection.execute(query))
        return
    if not re.match("postgres(ql)?://", address):
        raise InputError(f'The url under [{kind}] must begin "postgresql://" or "sqlite:///".')
    try:
        from adbc_driver_postgresql import dbapi
    except ImportError:
        raise InputError('For PostgreSQL: pip install "claims-reserving[postgresql]"') from None
    if "connect_timeout" not in address:
        address += ("&" if "?" in address else "?") + "connect_timeout=30"
    with dbapi.connect(address) as server, server.cursor() as cursor:

        def ask(query: str) -> pa.Table:
            cursor.execute(query)
            return cursor.fetch_arrow_table()

        cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        zone = ask("SELECT current_setting('TimeZone')")[0][0].as_py()
        yield lambda query: _from_postgres(kind, ask(query), zone)


def _from_sqlite(cursor: sqlite3.Cursor) -> pa.Table:
    """A column of SQLite's may hold values of several types, as a sheet's does."""
    names, columns = [each[0] for each in cursor.description], []
    for values in list(zip(*cursor.fetchall(), strict=True)) or [()] * len(names):
        try:
            columns.append(pa.array(values))
        except pa.ArrowException:
            columns.append(pa.array([None if v is None else cell_text(v) for v in values]))
    return pa.Table.from_arrays(columns, names)


def _from_postgres(kind: str, table: pa.Table, zone: str) -> pa.Table:
    columns = []
    for field, chunks in zip(table.schema, table.columns, strict=True):
        column, name = (
            chunks.combine_chunks(),
            (field.metadata or {}).get(b"ADBC:postgresql:typname"),
        )
        column = getattr(column, "storage", column)
        if name == b"numeric":  # it comes as text, in which 1.234 might be taken for thousands
            digits, column = column, column.cast(pa.float64())
            with suppress(pa.ArrowInvalid):
                column = digits.cast(pa.int64())
        elif getattr(column.type, "tz", None):  # the day is the one that the database shows
            column = pc.local_timestamp(column.cast(pa.timestamp("us", zone)))
        elif name == b"money" or pa.types.is_binary(column.type) or pa.types.is_nested(column.type):
            raise InputError(
                f"The query under [{kind}] gives {field.name!r} in a type that we cannot read. "
                f"Cast it, as in {field.name}::numeric or {field.name}::text."
            )
        columns.append(column)
    return pa.Table.from_arrays(columns, table.column_names)


def _as_file(kind: str, table: pa.Table) -> InputFile:
    names = table.column_names
    if len(table) == 0:
        raise InputError(f"The query under [{kind}] gave no rows. Nothing was changed.")
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"The query under [{kind}] gives two columns {name!r}. Rename one.")
    order = [(name, "ascending") for name in names if table[name].null_count < len(table)]
    folder = tempfile.mkdtemp(prefix="reserving-")
    file = InputFile(f"the {kind} query", Path(folder) / "result.parquet")
    weakref.finalize(file, shutil.rmtree, folder, True)
    pq.write_table((table.sort_by(order) if order else table).combine_chunks(), file.path)
    return file
