"""Logs results to MLflow. The home is the record, so an MLflow that is down loses nothing."""

import json
import os
import re
import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import cached_property, partial
from typing import Any

import pandas as pd

from dagster_project import storage  # noqa: F401  (it tunes every SQLite connection)
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.snapshot import ALL
from reserving_lib.warehouse.atomic import new_folder
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Publication, Tracking
from reserving_lib.warehouse.results import Result, read_table

EXPERIMENT = "claims-reserving"
# Without it MLflow's page opens on its view for language models.
_TAGS = {"mlflow.experimentKind": "custom_model_development"}


def own_address(home: Home) -> str:
    """The home's SQLite store, made whole on first use and told if the home has moved."""
    from mlflow import MlflowClient

    folder = home.path / "mlflow"
    with home.lock("mlflow"):
        if not folder.is_dir():
            with new_folder(folder) as draft:
                client = MlflowClient(_sqlite(draft / "mlflow.db"))
                client.create_experiment(EXPERIMENT, (folder / "artifacts").as_uri(), _TAGS)
                client._tracking_client.store.engine.dispose()
                with closing(sqlite3.connect(draft / "mlflow.db")) as database:
                    database.execute("PRAGMA journal_mode = WAL")
        with closing(sqlite3.connect(folder / "mlflow.db", timeout=60)) as database, database:
            query = "SELECT artifact_location FROM experiments WHERE name = ?"
            (old,), new = (
                database.execute(query, [EXPERIMENT]).fetchone(),
                (folder / "artifacts").as_uri(),
            )
            if old != new:
                for table, column in (
                    ("experiments", "artifact_location"),
                    ("runs", "artifact_uri"),
                ):
                    database.execute(
                        f"UPDATE {table} SET {column} = replace({column}, ?, ?)", [old, new]
                    )
    return _sqlite(folder / "mlflow.db")


def _sqlite(path: os.PathLike[str]) -> str:
    return "sqlite:///" + os.fspath(path).replace("%", "%25").replace("?", "%3F")


class Tracker:
    """After its first error it does nothing more, and `problem` says why."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self.outside = os.environ.get("MLFLOW_TRACKING_URI")
        self.server = fingerprint(self.outside) if self.outside else "home"
        self.problem: str | None = None

    @cached_property
    def _client(self) -> Any:
        from mlflow import MlflowClient

        return MlflowClient(self.outside or own_address(self.home))

    @cached_property
    def _experiment_id(self) -> str:
        if self.outside:
            with self.home.lock("mlflow"):
                if self._client.get_experiment_by_name(EXPERIMENT) is None:
                    self._client.create_experiment(EXPERIMENT, tags=_TAGS)
        return str(self._client.get_experiment_by_name(EXPERIMENT).experiment_id)

    def link(self, tracking: Tracking) -> str:
        remote = self.outside if (self.outside or "").startswith("http") else None
        base = os.environ.get("RESERVING_MLFLOW_URL") or remote or "http://127.0.0.1:5000"
        base = re.sub(r"//[^/]*@", "//", base).rstrip("/")
        return f"{base}/#/experiments/{tracking.experiment_id}/runs/{tracking.run_id}"

    def logged(self, result: Result) -> Tracking | None:
        tracking = result.tracking
        return tracking if tracking and tracking.server == self.server else None

    def pending(self, publication: Publication) -> list[tuple[Result, str]]:
        """The current results that MLflow lacks, or whose newest backtest it lacks."""
        results = [
            (Result(self.home, result), entry.backtest)
            for entry in publication.dates.values()
            for result in entry.results.values()
        ]
        return [
            (result, backtest)
            for result, backtest in results
            if result.record.status != "skipped"
            and ((tracking := self.logged(result)) is None or tracking.backtest != backtest)
        ]

    def log_fit(self, result: Result) -> Tracking | None:
        if not self.logged(result) and result.record.status != "skipped":
            self._attempt(lambda: self._create(result))
        return self.logged(result)

    def catch_up(self, publication: Publication) -> None:
        """Log whatever is pending: backtest metrics join each fit's own run."""
        tables: dict[str, pd.DataFrame] = {}
        for result, backtest in self.pending(publication):
            if tracking := self.log_fit(result):
                if backtest not in tables:
                    tables = {
                        backtest: read_table(self.home.path / "backtests" / backtest, "backtest")
                    }
                updated = tracking.model_copy(update={"backtest": backtest})
                self._attempt(partial(self._log_backtest, result, updated, tables[backtest]))

    def _attempt(self, action: Callable[[], None]) -> None:
        if self.problem:
            return
        try:
            action()
        except Exception as error:
            cause = re.sub(r"//[^/\s]*@", "//", str(error))[:200]
            self.problem = (
                f"MLflow could not be written to ({type(error).__name__}: {cause}). The results "
                "are stored, and the next run logs them."
            )

    def _create(self, result: Result) -> None:
        from mlflow.entities import Param

        record, client = result.record, self._client
        about = ("model", "evaluation_date", "data_version", "code_version", "snapshot")
        tags = {name: str(getattr(record, name)) for name in about}
        run = client.create_run(
            self._experiment_id,
            run_name=f"{record.model} {record.evaluation_date}",
            tags=tags | {"result": result.id, "dagster_run_id": record.dagster_run_id or ""},
        ).info.run_id
        options = _flat({k: v for k, v in record.options.items() if k != "model"})
        parameters = options | _flat(record.options["model"]) | tags
        metrics = record.metrics | {"seconds": record.seconds}
        if record.status == "ok":
            totals = result.table("reserves").query("segment == @ALL and horizon == 'ultimate'")
            for row in totals.itertuples():
                metrics |= {row.measure: row.mean, f"{row.measure}_sd": row.sd}
        points = [(name, value, 0) for name, value in metrics.items()]
        trials = result.table("trials")
        for name in trials.select_dtypes("number").columns.difference(["trial"]):
            points += [(f"trial/{name}", value, at) for at, value in trials[name].dropna().items()]
        self._log(run, points, [Param(name, value[:6000]) for name, value in parameters.items()])
        for name in ("model.json", "trials.parquet"):
            if (result.folder / name).exists():
                client.log_artifact(run, str(result.folder / name))
        client.set_terminated(run, "FINISHED" if record.status == "ok" else "FAILED")
        result.set_tracking(
            Tracking(server=self.server, experiment_id=self._experiment_id, run_id=run)
        )

    def _log_backtest(self, result: Result, tracking: Tracking, table: pd.DataFrame) -> None:
        """A metric's step is the periods ahead: the first four, every fourth, and the last."""
        points = []
        if len(table):
            rows = table[(table["model"] == result.record.model) & (table["segment"] == ALL)]
            ahead = rows["periods"]
            for row in rows[(ahead < 4) | (ahead % 4 == 0) | (ahead == ahead.max())].itertuples():
                values = {"actual": row.actual, "percentile": row.percentile, "crps": row.crps}
                if row.actual:
                    values["percentage_error"] = (row.predicted - row.actual) / abs(row.actual)
                points += [
                    (f"backtest/{row.measure}/{k}", v, row.periods) for k, v in values.items()
                ]
        self._log(tracking.run_id, points, [])
        result.set_tracking(tracking)

    def _log(self, run: str, points: list[tuple[str, float, int]], parameters: list[Any]) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        metrics = [
            Metric(
                re.sub(r"[^\w\-./ ]", "_", name, flags=re.ASCII)[:250], float(value), now, int(step)
            )
            for name, value, step in points
        ]
        if metrics or parameters:
            self._client.log_batch(run, metrics, parameters)


def _flat(options: Mapping[str, Any]) -> dict[str, str]:
    return {name: v if isinstance(v, str) else json.dumps(v) for name, v in options.items()}
