"""The home's own MLflow store."""

import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy

from dagster_project.storage import plain_path
from reserving_lib.domain.errors import RunError
from reserving_lib.warehouse.atomic import PARTIAL, new_file, new_folder
from reserving_lib.warehouse.home import Home

EXPERIMENT = "claims-reserving"
# Without it MLflow's page opens on its view for language models.
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}


def artifacts_address(home: Home) -> str:
    return (plain_path(home.path) / "mlflow" / "artifacts").as_uri()


def tried(address: str) -> str:
    """Raises at once for a database that cannot be read, which MLflow would try for 100 seconds."""
    if address.startswith(("sqlite", "postgresql", "mysql", "mssql")):
        engine = sqlalchemy.create_engine(address, poolclass=sqlalchemy.NullPool)
        sqlalchemy.inspect(engine).get_table_names()
    return address


def own_address(home: Home) -> str:
    """The SQLite store: made whole on first use, upgraded, and told if the home has moved."""
    from mlflow import MlflowClient
    from mlflow.store.db.utils import _get_latest_schema_revision

    path, artifacts = plain_path(home.path) / "mlflow" / "mlflow.db", artifacts_address(home)
    with home.lock("mlflow"):
        if not path.parent.is_dir():
            with new_folder(path.parent) as draft:
                client = MlflowClient(f"sqlite:///{draft / path.name}")
                client.create_experiment(EXPERIMENT, artifacts, EXPERIMENT_TAGS)
                client._tracking_client.store.engine.dispose()
                with closing(sqlite3.connect(draft / path.name)) as database:
                    database.execute("PRAGMA journal_mode = WAL")
        # Ask the file: a client may start migrating the store as it opens it.
        with closing(sqlite3.connect(path, timeout=60)) as database:
            (revision,) = database.execute("SELECT version_num FROM alembic_version").fetchone()
        if revision != _get_latest_schema_revision():
            _upgrade(path)
        with closing(sqlite3.connect(path, timeout=60)) as database, database:
            query = "SELECT artifact_location FROM experiments WHERE artifact_location LIKE ?"
            for (old,) in {*database.execute(query, ["file:%/mlflow/artifacts"])} - {(artifacts,)}:
                for table, name in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                    moving = f"UPDATE {table} SET {name} = replace({name}, ?, ?)"
                    database.execute(moving, [old, artifacts])
    return f"sqlite:///{path}"


def _upgrade(path: Path) -> None:
    """MLflow's migration cannot be undone, so it works on a draft and the old store is kept."""
    kept = path.with_name(f"mlflow-before-{datetime.now(UTC):%Y%m%dT%H%M%S}.db")
    with tempfile.TemporaryDirectory(prefix=PARTIAL, dir=path.parent) as folder:
        _copy(path, draft := Path(folder) / path.name)
        command = [sys.executable, "-m", "mlflow", "db", "upgrade", f"sqlite:///{draft}"]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            reason = done.stderr.strip().splitlines()[-1]
            raise RunError(f"This MLflow cannot upgrade {path}, which may be newer: {reason}")
        with new_file(kept) as copy:
            _copy(path, copy)
        _copy(draft, path)


def _copy(source: Path, target: Path) -> None:
    """In one transaction, with whatever the write-ahead log holds."""
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)
