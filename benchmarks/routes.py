"""One figure by every route: random sequences of all that can happen to a home.

After each step, locked dates are as signed and Dagster agrees with the tables. At the end the
tables are those of a fresh home on the same data, settings and first backtest date.

python -m benchmarks.routes [SEQUENCES] [STEPS]
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime
from itertools import count
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dagster as dg
import pandas as pd
from dagster._core.definitions.data_version import CachingStaleStatusResolver, StaleStatus
from dagster._core.loader import LoadingContextForTest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test
from typer.testing import CliRunner

from dagster_project.cli import app
from dagster_project.instance import open_instance
from dagster_project.keys import Keys
from reserving_lib import Results
from reserving_lib.domain.settings import Settings
from reserving_lib.runs.fitting import fit_all
from reserving_lib.runs.pool import Pool
from reserving_lib.runs.publishing import publish
from reserving_lib.runs.rolling import next_plan
from reserving_lib.runs.task import Task
from reserving_lib.simulate import simulate
from reserving_lib.warehouse import atomic
from reserving_lib.warehouse.home import Home

QUARTERS = [day.date() for day in pd.date_range("2020-09-30", "2022-12-31", freq="QE")]


@contextmanager
def daemon(home: Path) -> Iterator[tuple[dg.Definitions, dg.DagsterInstance]]:
    """What Dagster's daemon and UI work with."""
    with patch.dict(os.environ, RESERVING_HOME=str(home)), open_instance(Home.open(home)) as opened:
        from dagster_project.definitions import build_definitions

        yield build_definitions(), opened


def launch(home: Path, what: str | list[str], day: object = None) -> None:
    """A job by its name, or some assets, as the UI launches them."""
    with daemon(home) as (definitions, instance):
        if isinstance(what, str):
            job, assets = definitions.resolve_job_def(what), None
        else:
            job, assets = definitions.resolve_implicit_global_asset_job_def(), what
        job.execute_in_process(
            {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            instance,
            partition_key=str(day) if day else None,
            asset_selection=assets and [dg.AssetKey(name) for name in assets],
        )


def tick(home: Path, today: date | None = None) -> str | None:
    """The schedule's tick on a day, or the sensor's, and the run it asks for. Else why not."""
    with daemon(home) as (definitions, instance):
        repository = definitions.get_repository_def()
        if today:
            when = datetime(today.year, today.month, today.day, 6, tzinfo=UTC)
            context: Any = dg.build_schedule_context(instance, when, repository_def=repository)
        else:
            context = dg.build_sensor_context(instance, repository_def=repository)
        schedule = definitions.resolve_schedule_def("quarterly")
        sensor = definitions.resolve_sensor_def("extract_changed")
        with context:
            outcome = (schedule if today else sensor).evaluate_tick(context)
    for request in outcome.run_requests:
        launch(home, "main_job", request.partition_key)
    return outcome.skip_message


def stale(home: Path) -> set[tuple[str, str | None]]:
    """The partitions that the UI marks as out of date."""
    with daemon(home) as (definitions, instance):
        graph = definitions.resolve_asset_graph()
        resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
        return {
            (key.to_user_string(), day)
            for key in instance.all_asset_keys()
            for day in instance.get_materialized_partitions(key) or [None]
            if resolver.get_status(key, day) == StaleStatus.STALE
        }


def assert_dagster_agrees(home: Path) -> None:
    """Each partition's latest materialization has the result, reserve and MLflow run of `fits`."""
    with Results(home) as results:
        rows = results.arrow(
            "SELECT model, evaluation_date::VARCHAR, result, mlflow_run_id, mean FROM fits LEFT "
            "JOIN (FROM reserves WHERE (segment, measure, horizon) = ('(all)', 'total_paid', "
            "'ultimate')) USING (model, evaluation_date)"
        ).to_pylist()
    latest = {}
    with open_instance(Home.open(home)) as instance:
        keys = Keys.of(Home.open(home))
        for key in map(keys.key, keys.assets(instance.all_asset_keys())):
            for record in instance.fetch_materializations(key, 10_000, ascending=True).records:
                metadata = record.asset_materialization.metadata
                names = ("result", "mlflow_run_id", "total_paid")
                values = [metadata[name].value if name in metadata else None for name in names]
                latest[key.path[-1], record.partition_key] = values
    shown = {(*where, *values) for where, values in latest.items() if values[0]}
    assert shown == {tuple(row.values()) for row in rows}


def write_extract(folder: Path, scenario: Any, day: date) -> None:
    """The files as of a date, written an hour ago, with settings that detect that date."""
    valuation = {"segment": "line", "history": 2, "draws": 100}
    settings = {"valuation": valuation, "models": {"use": ["chain_ladder"]}}
    tables = scenario.as_extracted(day).tables
    tables.pop("policies")
    replace(scenario, tables=tables, settings=settings).write(folder)
    for path in folder.glob("*.csv"):
        os.utime(path, (time.time() - 3600,) * 2)


class Routes(RuleBasedStateMachine):
    """Starts from a copy of a folder whose home has run `write_extract` at 2021-12-31."""

    def __init__(self, start: Path, scenario: Any) -> None:
        super().__init__()
        self.folder = Path(shutil.copytree(start, Path(tempfile.mkdtemp()) / "book"))
        self.home, self.scenario = self.folder / "home", scenario
        # What the home should hold, kept apart from it.
        self.last, self.first, self.seed, self.models = 5, 3, 0, "chain_ladder"
        self.restated: list[date] = []
        self.signed: dict[date, list[Any]] = {}
        self.command("run", "--config", self.folder / "reserving.toml")

    def command(self, *words: object, codes: tuple[int, ...] = (0,)) -> int:
        result = CliRunner().invoke(app, [*map(str, words), "--home", str(self.home)])
        assert result.exit_code in codes, (result.output, result.exception)
        return result.exit_code

    def check(self) -> None:
        assert_dagster_agrees(self.home)
        for day, signed in self.signed.items():
            assert self.locked_figures(day) == signed

    def locked_figures(self, day: date) -> list[Any]:
        with Results(self.home) as results:
            query = "FROM {} WHERE evaluation_date = ? ORDER BY ALL"
            tables = ("reserves", "movement", "actual_vs_expected", "provisions")
            return [results.arrow(query.format(name), [day]).to_pylist() for name in tables]

    @rule(seed=st.integers(0, 1), models=st.sampled_from(["chain_ladder", "chain_ladder,clark"]))
    def run_with_other_settings(self, seed: int, models: str) -> None:
        self.command("run", "--seed", seed, "--models", models)
        self.seed, self.models = seed, models
        self.check()

    @rule(history=st.integers(0, 3))
    def run_with_another_history(self, history: int) -> None:
        self.command("run", "--history", history)
        self.first = self.last - history
        self.check()

    @rule(back=st.integers(1, 3))
    def look_back_then_tick(self, back: int) -> None:
        day = QUARTERS[self.last - back]
        self.command("run", "--as-of", day, "--history", 0, "--seed", 7)
        assert tick(self.home, QUARTERS[self.last] + pd.Timedelta(days=5)) is None
        self.check()

    @rule(at=st.integers(0, 4), more=st.sampled_from([(), ("--force",), ("--models", "clark")]))
    def backfill(self, at: int, more: tuple[str, ...]) -> None:
        self.command("backfill", "--from", QUARTERS[at], "--to", QUARTERS[at + 1], *more)
        self.check()

    @rule(
        at=st.integers(0, 5),
        what=st.sampled_from(["evaluate_date", ["recommended"], ["clark"], ["backtest"]]),
    )
    def materialize(self, at: int, what: str | list[str]) -> None:
        launch(self.home, what, QUARTERS[at])
        self.check()

    @rule(by_sensor=st.booleans())
    def new_quarter(self, by_sensor: bool) -> None:
        self.last = min(self.last + 1, len(QUARTERS) - 1)
        self.write()
        tick(self.home, None if by_sensor else QUARTERS[self.last] + pd.Timedelta(days=5))
        self.check()

    @rule(at=st.integers(2, 5), in_steps=st.booleans())
    def restate(self, at: int, in_steps: bool) -> None:
        self.restated.append(QUARTERS[at])
        self.write()
        if in_steps:
            launch(self.home, ["extract_files", "clean_tables"])
            launch(self.home, ["recommended"], QUARTERS[self.last])
        else:
            assert tick(self.home) is None
        self.check()

    @rule(back=st.integers(0, 2))
    def lock_or_unlock(self, back: int) -> None:
        day = QUARTERS[max(self.last - back, self.first)]
        if self.signed.pop(day, None):
            self.command("unlock", day)
        else:
            self.signed[day] = self.locked_figures(day)
            self.command("lock", day)
        self.check()

    @rule()
    def prune(self) -> None:
        self.command("prune", "--yes")
        for day in {QUARTERS[self.last], *self.signed}:
            self.command("reproduce", day)
        self.check()

    @rule(writes=st.integers(0, 60))
    def be_cut_short(self, writes: int) -> None:
        """A run with another seed stops at some write. The home has the old seed or the new."""
        counter, flush = count(), atomic._flush

        def until(path: Path) -> None:
            if next(counter) >= writes:
                raise KeyboardInterrupt
            flush(path)

        with patch.object(atomic, "_flush", until):
            self.command("run", "--seed", self.seed + 2, codes=(0, 130))
        home = Home.open(self.home)
        kept = home.plan(home.current().plan).settings.valuation.seed
        assert kept in (self.seed, self.seed + 2)
        self.seed = kept
        self.command("run")
        self.check()

    def write(self) -> None:
        write_extract(self.folder, self.scenario, QUARTERS[self.last])
        path = self.folder / "payments.csv"
        with path.open("a") as payments:
            payments.writelines(f"C000001,{d},{900 + n},,\n" for n, d in enumerate(self.restated))
        os.utime(path, (time.time() - 3600,) * 2)

    def teardown(self) -> None:
        fresh = Home.open(self.folder / "fresh", create=True)
        wanted = Settings.load(self.folder / "reserving.toml").changed(
            valuation={"seed": self.seed, "history": self.last - self.first},
            models={"use": self.models.split(",")},
        )
        plan = next_plan(fresh, wanted, [])
        task = Task(fresh, plan, plan.dates, frozenset({"recommended"}), adopts=True)
        list(fit_all(task.due(), Pool()))
        publish(task, Pool())
        if any("was unlocked" in note for note in Home.open(self.home).current().notes) or any(
            "other code" in note for note in Home.open(self.home).current().notes
        ):
            self.command("run")
        days = [day for day in plan.dates if day not in self.signed]
        asked = {"days": days, "models": [*plan.models, "recommended"]}
        with Results(self.home) as ours, Results(fresh.path) as theirs:
            assert ours.publication.evaluation_date == QUARTERS[self.last]
            # The movement after a locked date starts from the booked figure.
            for table in ("reserves", "ultimates", "backtest", *["movement"] * (not self.signed)):
                query = (
                    f"FROM {table} WHERE evaluation_date IN $days AND model IN $models ORDER BY ALL"
                )
                pd.testing.assert_frame_equal(
                    ours.sql(query, asked), theirs.sql(query, asked), check_exact=True
                )
        shutil.rmtree(self.folder.parent)


def explore(start: Path, scenario: Any, sequences: int, steps: int, number: int = 0) -> None:
    limits = settings(
        max_examples=sequences,
        stateful_step_count=steps,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    with patch("reserving_lib.report.page.render_page", lambda content: ""):
        run_state_machine_as_test(seed(number)(lambda: Routes(start, scenario)), settings=limits)


if __name__ == "__main__":
    sequences, steps = map(int, [*sys.argv[1:], *["20", "12"][len(sys.argv) - 1 :]])
    demo = simulate("demo", seed=1, size=0.2)
    with tempfile.TemporaryDirectory() as name:
        write_extract(Path(name), demo, QUARTERS[5])
        words = ["run", "--config", f"{name}/reserving.toml", "--home", f"{name}/home"]
        assert CliRunner().invoke(app, words).exit_code == 0
        explore(Path(name), demo, sequences, steps, 1)
    print(f"{sequences} sequences of up to {steps} steps ended with the tables of a fresh home.")
