"""The home's own MLflow store."""

import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import zlib
from contextlib import closing, suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

import sqlalchemy

from dagster_project.storage import plain_path
from reserving_lib.domain.errors import RunError
from reserving_lib.warehouse.atomic import PARTIAL, new_file, new_folder, write_text
from reserving_lib.warehouse.home import Home

EXPERIMENT = "claims-reserving"
# Without it MLflow's page opens on its view for language models.
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}
_SERVED = "mlflow_url"
_EMPTY_STORES = "~/.cache/reserving"


def artifacts_address(home: Home) -> str:
    return (plain_path(home.path) / "mlflow" / "artifacts").as_uri()


def tried(address: str) -> str:
    """Raises at once for a database that cannot be read, which MLflow would try for 100 seconds."""
    if address.startswith(("sqlite", "postgresql", "mysql", "mssql")):
        engine = sqlalchemy.create_engine(address, poolclass=sqlalchemy.NullPool)
        sqlalchemy.inspect(engine).get_table_names()
    return address


def page_address(home: Home) -> str:
    """What links begin with: the user's choice, their server, or where `ui` last served it."""
    outside, served = os.environ.get("MLFLOW_TRACKING_URI", ""), home.path / _SERVED
    address = os.environ.get("RESERVING_MLFLOW_URL") or (outside.startswith("http") and outside)
    address = address or (served.exists() and served.read_text(encoding="utf-8").strip())
    return re.sub(r"//[^/]*@", "//", address or "http://127.0.0.1:5000").rstrip("/")


def served_at(home: Home, address: str) -> None:
    write_text(home.path / _SERVED, address)


def own_address(home: Home) -> str:
    """The SQLite store: made whole on first use, upgraded, and told if the home has moved."""
    path, artifacts = plain_path(home.path) / "mlflow" / "mlflow.db", artifacts_address(home)
    with home.lock("mlflow"):
        if not path.parent.is_dir():
            with new_folder(path.parent) as draft:
                _create(draft / path.name)
        # Ask the file: a client may start migrating the store as it opens it.
        if _first(path, "PRAGMA user_version") != _release():
            _upgrade(path)
        with closing(sqlite3.connect(path, timeout=60)) as database, database:
            query = "SELECT artifact_location FROM experiments WHERE artifact_location LIKE ?"
            for (old,) in {*database.execute(query, ["file:%/mlflow/artifacts"])} - {(artifacts,)}:
                for table, name in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                    moving = f"UPDATE {table} SET {name} = replace({name}, ?, ?)"
                    database.execute(moving, [old, artifacts])
    return f"sqlite:///{path}"


def _release() -> int:
    """The installed MLflow as a number, which a store bears once it suits that release."""
    return zlib.crc32(metadata.version("mlflow").encode()) >> 1


def _first(path: Path, statement: str) -> object:
    with closing(sqlite3.connect(path, timeout=60)) as database:
        return (database.execute(statement).fetchone() or [None])[0]


def _create(path: Path) -> None:
    """From an empty store, kept for each release: MLflow makes one by all its migrations."""
    name = f"mlflow-{metadata.version('mlflow')}.db"
    empty = Path(os.path.expanduser(_EMPTY_STORES)) / name
    with suppress(OSError, sqlite3.Error):
        if empty.exists():
            _copy(empty, path)
    if _first(path, "PRAGMA user_version") != _release():
        from mlflow import MlflowClient

        # Elsewhere, since the client keeps the file open.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            MlflowClient(f"sqlite:///{(made := Path(folder) / name)}")
            _copy(made, path)
        _first(path, f"PRAGMA user_version = {_release()}")
        with suppress(OSError), new_file(empty) as copy:
            shutil.copyfile(path, copy)
    _first(path, "PRAGMA journal_mode = WAL")


def _upgrade(path: Path) -> None:
    """MLflow's migration cannot be undone, so it works on a draft and the old store is kept."""
    kept = path.with_name(f"mlflow-before-{datetime.now(UTC):%Y%m%dT%H%M%S}.db")
    revision = "SELECT version_num FROM alembic_version"
    before = _first(path, revision)
    with tempfile.TemporaryDirectory(prefix=PARTIAL, dir=path.parent) as folder:
        _copy(path, draft := Path(folder) / path.name)
        command = [sys.executable, "-m", "mlflow", "db", "upgrade", f"sqlite:///{draft}"]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            reason = done.stderr.strip().splitlines()[-1]
            raise RunError(f"This MLflow cannot upgrade {path}, which may be newer: {reason}")
        if _first(draft, revision) != before:
            with new_file(kept) as copy:
                _copy(path, copy)
            _copy(draft, path)
    _first(path, f"PRAGMA user_version = {_release()}")


def _copy(source: Path, target: Path) -> None:
    """In one transaction, with whatever the write-ahead log holds."""
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)
