"""Runs the files in `sql/` on DuckDB."""

from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd

Connection = duckdb.DuckDBPyConnection
_FEW_ROWS = 120_000


@cache
def sql(name: str) -> str:
    """The text of `sql/<name>.sql`."""
    return resources.files("reserving_sql").joinpath(f"{name}.sql").read_text(encoding="utf-8")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str | Path) -> str:
    """A quoted string, for the statements in which DuckDB takes no bound parameter."""
    return "'" + str(text).replace("'", "''") + "'"


def connect(path: Path | None = None, read_only: bool = False, small: bool = False) -> Connection:
    """A connection that never downloads an extension, with the shared macros defined.

    `small` tables get one thread: they are not shared out, and more threads only slow them.
    """
    config: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "python_enable_replacements": False,
        # The oldest DuckDB that the project supports must be able to open what a newer one wrote.
        "storage_compatibility_version": "v1.4.0",
    } | ({"threads": 1} if small else {})
    connection = duckdb.connect(str(path or ":memory:"), read_only=read_only, config=config)
    connection.execute("SET enable_progress_bar = false")
    connection.execute(sql("macros"))
    return connection


def query_frames(name: str, parameters: dict[str, Any], **frames: pd.DataFrame) -> pd.DataFrame:
    """Run a query over DataFrames, each visible under its keyword."""
    with _scratch(sum(map(len, frames.values())) < _FEW_ROWS).cursor() as cursor:
        cursor.execute(sql("macros"))
        for table, frame in frames.items():
            cursor.register(table, frame)
        return cursor.execute(sql(name), parameters).df()


@cache
def _scratch(small: bool) -> Connection:
    return connect(small=small)
