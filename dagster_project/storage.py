"""What the SQLite stores of Dagster and MLflow share."""

import atexit
import re
import shutil
import sqlite3
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import sqlalchemy

from reserving_lib.domain.errors import InputError
from reserving_lib.warehouse.atomic import PARTIAL
from reserving_lib.warehouse.home import Home


def __getattr__(name: str) -> Any:
    """A home of format 1 names `EventLog` until its first run, and `dagster dev` may open it."""
    if name != "EventLog":
        raise AttributeError(name)
    return import_module("dagster._core.storage.event_log").ConsolidatedSqliteEventLogStorage


@cache
def plain_path(folder: Path) -> Path:
    """The folder, or a link to it: both tools read some signs in a path as an address's or a
    pattern's, and would quietly use another folder."""
    if not re.search(r"[%?#\[]", str(folder)):
        return folder
    link = Path(tempfile.mkdtemp(prefix="reserving-")) / "home"
    atexit.register(shutil.rmtree, link.parent, ignore_errors=True)
    try:
        link.symlink_to(folder, target_is_directory=True)
    except OSError:
        raise InputError(f"Cannot use {folder}: choose a home without % # [ in its path.") from None
    return link


@contextmanager
def kept_open(home: Home) -> Iterator[None]:
    """Dagster connects anew for each event, and SQLite folds its log into the file whenever the
    last connection closes. Fold once a second instead: the UI's live log watches that file."""
    path, ended = home.path / "dagster" / "event_log.db", threading.Event()

    def fold() -> None:
        with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA wal_checkpoint")
            while not ended.wait(1):
                database.execute("PRAGMA wal_checkpoint")
            database.execute("PRAGMA wal_checkpoint")

    thread = threading.Thread(target=fold if path.exists() else None, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


@sqlalchemy.event.listens_for(sqlalchemy.Engine, "connect")
def _sync_less_often(connection: Any, _: Any) -> None:
    """With a write-ahead log, a power cut can then lose the last events but corrupts nothing.

    A database that is still being made is flushed once, when it is moved into place.
    """
    if not isinstance(connection, sqlite3.Connection):
        return
    path = Path(connection.execute("PRAGMA database_list").fetchone()[2])
    if not any((folder / "home.json").exists() for folder in path.parents[:3]):
        return  # it is no database of ours
    if PARTIAL in str(path):
        connection.execute("PRAGMA synchronous = OFF")
    elif connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal":
        connection.execute("PRAGMA synchronous = NORMAL")
