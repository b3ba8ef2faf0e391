"""Makes the SQLite stores of Dagster and MLflow quick. By default they cost more than the fits.

Stored homes name `EventLog` in their dagster.yaml, so it must keep its place and name.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import sqlalchemy
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage

from reserving_lib.warehouse.atomic import PARTIAL


class EventLog(ConsolidatedSqliteEventLogStorage):
    """One database for all runs, and one engine for all events rather than a new one for each."""

    @cached_property
    def _engine(self) -> sqlalchemy.Engine:
        return sqlalchemy.create_engine(self._conn_string, connect_args={"timeout": 60})

    @contextmanager
    def _connect(self) -> Iterator[sqlalchemy.Connection]:
        with self._engine.begin() as connection:
            yield connection

    def dispose(self) -> None:
        super().dispose()
        self._engine.dispose()


@sqlalchemy.event.listens_for(sqlalchemy.Engine, "connect")
def _sync_less_often(connection: Any, _: Any) -> None:
    """With a write-ahead log, a power cut can then lose the last events but corrupts nothing.

    A database that is still being made is flushed once, when it is moved into place.
    """
    if not isinstance(connection, sqlite3.Connection):
        return
    if PARTIAL in connection.execute("PRAGMA database_list").fetchone()[2]:
        connection.execute("PRAGMA synchronous = OFF")
    elif connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal":
        connection.execute("PRAGMA synchronous = NORMAL")
