"""Logs results to MLflow. The home is the record, so an MLflow that is down loses nothing."""

import gc
import json
import os
import re
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dagster_project.mlflow_model import write_model
from dagster_project.mlflow_store import (
    EXPERIMENT,
    EXPERIMENT_TAGS,
    artifacts_address,
    own_address,
    page_address,
    tried,
)
from reserving_lib.domain.errors import is_interruption
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Publication, Tracking
from reserving_lib.warehouse.results import ARTIFACTS, MODEL_FOLDER, Result, whole_book
from reserving_lib.warehouse.stored_fit import FIT_FILE
from reserving_lib.warehouse.versions import data_version


class Tracker:
    """With a `pool`, its one process does the logging, beside the run's own work."""

    def __init__(self, home: Home, pool: Any = None) -> None:
        self._home, self._pool, self._logger = home, pool, _Logger(home)
        self._last = pool and pool.submit(_open_in_pool, home)

    def log(self, what: Iterable[Result] | Publication) -> None:
        """These results or, of a publication, all that MLflow lacks."""
        asked = ("catch_up", what) if isinstance(what, Publication) else ("log_fits", list(what))
        if self._pool is None:
            self._logger.attempt(*asked)
        else:
            with suppress(BrokenExecutor):
                self._last = self._pool.submit(_in_pool, self._home, *asked)

    def wait(self) -> str | None:
        """Until all is logged. Returns what went wrong, if anything."""
        try:
            cause = self._last.result() if self._last else self._logger.problem
        except BrokenExecutor:
            cause = "its process died"
        advice = "The results are stored, and the next run logs them."
        return cause and f"MLflow could not be written to ({cause}). {advice}"

    def link(self, tracking: Tracking) -> str:
        page = page_address(self._home)
        return f"{page}/#/experiments/{tracking.experiment_id}/runs/{tracking.run_id}"

    def logged(self, result: Result) -> Tracking | None:
        return self._logger.logged(result)


def _open_in_pool(home: Home) -> str | None:
    problem = _in_pool(home, "open")
    gc.freeze()  # see `workers._load_library`
    return problem


def _in_pool(home: Home, *asked: Any) -> str | None:
    return _logger_of(home).attempt(*asked)


class _Logger:
    def __init__(self, home: Home) -> None:
        self.home = home
        self.outside = os.environ.get("MLFLOW_TRACKING_URI")
        self.server = fingerprint(self.outside) if self.outside else "home"
        self.problem: str | None = None

    def attempt(self, method: str, *arguments: Any) -> str | None:
        """After its first error it does nothing more, and returns that."""
        try:
            if not self.problem:
                getattr(self, method)(*arguments)
        except Exception as error:
            if is_interruption(error):
                raise
            cause = re.sub(r"//[^/\s]*@", "//", str(error))[:200]
            self.problem = f"{type(error).__name__}: {cause}"
        return self.problem

    def open(self) -> str:
        return self._experiment_id

    @cached_property
    def _client(self) -> Any:
        from mlflow import MlflowClient

        return MlflowClient(tried(self.outside) if self.outside else own_address(self.home))

    @cached_property
    def _experiment_id(self) -> str:
        """One that was renamed is left to its user, and one that was deleted is restored."""
        client, artifacts = self._client, None if self.outside else artifacts_address(self.home)
        with self.home.lock("mlflow"):
            found = client.get_experiment_by_name(EXPERIMENT)
            if found is None:
                return str(client.create_experiment(EXPERIMENT, artifacts, EXPERIMENT_TAGS))
            if found.lifecycle_stage == "deleted":
                client.restore_experiment(found.experiment_id)
        return str(found.experiment_id)

    def logged(self, result: Result) -> Tracking | None:
        tracking = result.tracking
        return tracking if tracking and tracking.server == self.server else None

    def log_fits(self, results: Iterable[Result]) -> None:
        for result in results:
            if not self.logged(result) and result.record.status != "skipped":
                self._create(result)

    def catch_up(self, publication: Publication) -> None:
        """Log the results and backtests that MLflow lacks, and tag those that are superseded."""
        current = {r: e.backtest for e in publication.dates.values() for r in e.results.values()}
        self.log_fits(Result(self.home, result) for result in current)
        for result in Result.every(self.home):
            if tracking := self.logged(result):
                backtest = current.get(result.id)
                changes = {"backtest": backtest or tracking.backtest, "superseded": not backtest}
                if (wanted := tracking.model_copy(update=changes)) != tracking:
                    self._update(result, tracking, wanted)

    def _update(self, result: Result, old: Tracking, new: Tracking) -> None:
        from mlflow.exceptions import MlflowException

        try:
            if new.superseded != old.superseded:
                self._client.set_tag(new.run_id, "superseded", str(new.superseded).lower())
            if new.backtest != old.backtest:
                self._log_backtest(result, new)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST" and (
                self._client.get_run(new.run_id).info.lifecycle_stage != "deleted"
            ):
                raise
            # Someone deleted the run. A current result gets a new one.
            if not new.superseded:
                new = self._create(result).model_copy(update={"backtest": new.backtest})
                self._log_backtest(result, new)
        result.set_tracking(new)

    def _create(self, result: Result) -> Tracking:
        from mlflow.entities import Dataset, DatasetInput, Param

        record, client = result.record, self._client
        about = ("model", "evaluation_date", "data_version", "code_version", "snapshot")
        tags = {name: str(getattr(record, name)) for name in about}
        tags |= {"variant_of": kind} if (kind := record.options.get("variant_of")) else {}
        run = client.create_run(
            self._experiment_id,
            run_name=f"{record.model} {record.evaluation_date}",
            tags=tags
            | {"result": result.id, "dagster_run_id": record.dagster_run_id or ""}
            | {"superseded": "false", "home": str(self.home.path)},
        ).info.run_id
        for name in ARTIFACTS:  # first, since MLflow reads the whole run back to find their place
            if (result.folder / name).exists():
                client.log_artifact(run, str(result.folder / name))
        if (fit := result.folder / FIT_FILE).exists():
            with TemporaryDirectory() as folder:
                write_model(fit, Path(folder), run, record.code_version)
                client.log_artifacts(run, folder, MODEL_FOLDER)
        files = data_version(self.home, record.data_version).files
        source = json.dumps(
            {"uri": f"data/{record.data_version}", "files": [f.model_dump() for f in files]}
        )
        name = ", ".join(file.name for file in files)[:200]
        client.log_inputs(run, [DatasetInput(Dataset(name, record.data_version, "local", source))])
        options = {k: v for k, v in record.options.items() if k != "model"}
        # A model that has no tail of its own, say, used the run's.
        own = {
            k: v for k, v in record.options["model"].items() if v is not None or k not in options
        }
        parameters = _flat(options | own | record.chosen) | tags
        metrics = record.metrics | {"seconds": record.seconds}
        if record.status == "ok":
            metrics |= result.totals() | {f"{m}_sd": sd for m, sd in result.totals("sd").items()}
        points = [(name, value, 0) for name, value in metrics.items()]
        trials = result.table("trials")
        for name in trials.select_dtypes("number").columns.difference(["trial"]):
            points += [(f"trial/{name}", value, at) for at, value in trials[name].dropna().items()]
        self._log(run, points, [Param(name, value[:6000]) for name, value in parameters.items()])
        client.set_terminated(run, "FINISHED" if record.status == "ok" else "FAILED")
        tracking = Tracking(server=self.server, experiment_id=self._experiment_id, run_id=run)
        result.set_tracking(tracking)
        return tracking

    def _log_backtest(self, result: Result, tracking: Tracking) -> None:
        """A metric's step is the periods ahead: the first four, every fourth, and the last.

        MLflow compares runs by the last step, which differs by date, so the next period and the
        next year also have metrics of their own.
        """
        rows = _whole_book(self.home.path / "backtests" / tracking.backtest)
        rows, points = [row for row in rows if row["model"] == result.record.model], []
        last = max((row["periods"] for row in rows), default=0)
        year = data_version(self.home, result.record.data_version).facts.periods.per_year
        for row in rows:
            ahead, actual, name = row["periods"], row["actual"], f"backtest/{row['measure']}"
            values = {key: row[key] for key in ("actual", "percentile", "crps")}
            if actual:
                values["percentage_error"] = error = (row["predicted"] - actual) / abs(actual)
            if ahead < 4 or ahead % 4 == 0 or ahead == last:
                points += [(f"{name}/{key}", value, ahead) for key, value in values.items()]
            values |= {"absolute_percentage_error": abs(error)} if actual else {}
            for horizon, periods in (("next_period", 1), ("next_year", year)):
                if ahead == periods:
                    points += [(f"{name}/{horizon}/{key}", v, 0) for key, v in values.items()]
        self._log(tracking.run_id, points, [])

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


_logger_of = cache(_Logger)


@lru_cache(maxsize=1)
def _whole_book(backtests: Path) -> list[dict[str, Any]]:
    return whole_book(backtests, "backtest")


def _flat(options: Mapping[str, Any]) -> dict[str, str]:
    return {name: v if isinstance(v, str) else json.dumps(v) for name, v in options.items()}
