"""What the SQLite stores of Dagster and MLflow share."""

import atexit
import re
import shutil
import sqlite3
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache, lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any

import sqlalchemy

from reserving_lib.domain.errors import InputError
from reserving_lib.warehouse.atomic import PARTIAL
from reserving_lib.warehouse.home import Home


def __getattr__(name: str) -> Any:
    """The classes that a home's dagster.yaml names here, since it outlives Dagster's modules."""
    if name == "NoLogs":
        return _no_logs()
    if name == "EventLog":  # of format 1. Dagster documents this class, but only under this path.
        return import_module("dagster._core.storage.event_log").ConsolidatedSqliteEventLogStorage
    raise AttributeError(name)


@cache
def _no_logs() -> type:
    import dagster as dg

    with dg.DagsterInstance.ephemeral() as instance:
        return type(instance.compute_log_manager)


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
def kept_open(home: Home, run_id: str) -> Iterator[None]:
    """Dagster connects anew for each event, and SQLite folds its log into the file whenever the
    last connection closes. Fold once a second instead: the UI's live log watches the file."""
    found, ended = (home.path / "dagster").rglob("*.db"), threading.Event()
    paths = [path for path in found if path.stem in (run_id, "index", "event_log")]

    def fold() -> None:
        with suppress(sqlite3.Error), ExitStack() as stack:
            opened = [stack.enter_context(closing(sqlite3.connect(path))) for path in paths]
            while not ended.is_set():
                for database in opened:
                    database.execute("PRAGMA wal_checkpoint")
                ended.wait(1)
            for database in opened:
                database.execute("PRAGMA wal_checkpoint")

    thread = threading.Thread(target=fold, daemon=True)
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
    if not _is_ours(path := connection.execute("PRAGMA database_list").fetchone()[2]):
        return
    if PARTIAL in path:
        connection.execute("PRAGMA synchronous = OFF")
    elif connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal":
        connection.execute("PRAGMA synchronous = NORMAL")


@lru_cache
def _is_ours(path: str) -> bool:
    return any(
        folder.name.startswith(("dagster", "mlflow", PARTIAL))
        and (folder.parent / "home.json").exists()
        for folder in Path(path).parents[:3]
    )
