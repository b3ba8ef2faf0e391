"""A home as one code location among a team's others."""

import ast
import os
import re
import shutil
import sqlite3
from datetime import date
from importlib import reload
from pathlib import Path
from types import SimpleNamespace

import dagster as dg
import pytest
import sqlalchemy

import dagster_project
from benchmarks.routes import assert_dagster_agrees, stale
from dagster_project import launcher
from dagster_project.environment import NO_TELEMETRY, defaults_meanwhile
from dagster_project.factory import build_definitions
from dagster_project.graph import Graph
from dagster_project.instance import open_instance
from dagster_project.keys import Keys
from dagster_project.links import relink
from dagster_project.mlflow_store import served_at, tried
from dagster_project.nowcast import nowcast_job
from dagster_project.progress import Pace
from reserving_lib import InputError
from reserving_lib.report.workbook import _Sheet, _Workbook
from reserving_lib.runs.rolling import standing_plan
from reserving_lib.warehouse.clean_data import CleanData
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.source_hash import source_hash
from tests.conftest import without_dagster

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
pytestmark = pytest.mark.usefixtures("no_report", "no_workbook")


@dg.asset
def snapshot():
    """The team's own, with a name that a home has too."""


def launch(definitions, instance, keys=None, **more):
    job = definitions.resolve_implicit_global_asset_job_def()
    checks = more.pop("checks", None)
    job = job.get_subset(
        asset_selection={*map(dg.AssetKey, keys or ())}, asset_check_selection=checks
    )
    return job.execute_in_process(QUIET, instance, **more)


def metadata(instance, key, day):
    wanted = dg.AssetRecordsFilter(dg.AssetKey(key), asset_partitions=[day])
    event = instance.fetch_materializations(wanted, 1).records[0].asset_materialization
    return {name: each.value for name, each in event.metadata.items()}


def test_two_homes_live_beside_a_teams_assets_and_commands_keep_the_prefix(copied, tmp_path):
    south = shutil.copytree(copied.home, tmp_path / "south")
    definitions = dg.Definitions.merge(
        build_definitions(copied.home, "north", upstream=["snapshot"]),
        build_definitions(south, "south"),
        dg.Definitions(assets=[snapshot]),
    )
    dg.Definitions.validate_loadable(definitions)
    graph = definitions.resolve_asset_graph()
    assert graph.get(dg.AssetKey(["north", "extract_files"])).parent_keys == {snapshot.key}
    assert graph.get(dg.AssetKey(["south", "recommended"])).pools == {"south"}
    with dg.DagsterInstance.ephemeral() as instance:
        launch(definitions, instance, [["south", "recommended"]], partition_key="2021-12-31")
        assert {key.path[0] for key in instance.all_asset_keys()} == {"south"}
        made = metadata(instance, ["south", "recommended"], "2021-12-31")
    parts = [v for k, v in made.items() if k.startswith(("weight × method", "adjustment"))]
    assert sum(parts) == pytest.approx(made["reserve"]) == made["total_paid"]
    assert made["weight: chain_ladder"] == pytest.approx(1)
    copied.run()
    copied("verify")
    with open_instance(Home.open(copied.home)) as instance:
        assert (
            metadata(instance, ["north", "recommended"], "2021-12-31")["reserve"] == made["reserve"]
        )


def test_the_extract_is_read_after_the_teams_asset_has_written_it(copied, demo, monkeypatch):
    @dg.asset(partitions_def=dg.StaticPartitionsDefinition(["europe"]))
    def claims():
        copied.extract(demo, date(2022, 3, 31))

    with without_dagster():
        copied.run()  # the home now reads the copy's files
    monkeypatch.setattr("dagster_project.tracking.Tracker.log", lambda *_: None)
    definitions = dg.Definitions.merge(
        build_definitions(copied.home, upstream=["claims"]), dg.Definitions(assets=[claims])
    )
    with dg.DagsterInstance.ephemeral() as instance:
        keys = ["claims", "extract_files", "clean_tables"]
        launch(definitions, instance, keys, partition_key="europe")
        read = instance.get_latest_materialization_event(dg.AssetKey("clean_tables"))
    assert read.asset_materialization.metadata["extracted"].value == "2022-03-31"


def test_a_run_is_not_dead_once_a_step_has_ended_with_its_process(tmp_path, monkeypatch):
    monkeypatch.setattr(launcher, "_SECONDS_TO_SIGN", -1)
    with dg.DagsterInstance.ephemeral() as instance:
        instance.add_run(dg.DagsterRun("theirs", "run", status=dg.DagsterRunStatus.STARTED))
        with launcher.signed(instance, Home(tmp_path), "run"):
            monkeypatch.setattr(launcher, "_start", lambda _: -99)  # as if it had gone
        assert launcher.fail_dead_runs(instance, Home(tmp_path)) == []


def test_a_long_nowcast_is_not_taken_for_dead(copied, monkeypatch):
    def nowcast(*_, **__):
        dead.append(launcher.fail_dead_runs(instance, Home(copied.home)))
        raise InputError("Enough.")

    dead = []
    monkeypatch.setattr(launcher, "_SECONDS_TO_SIGN", -1)
    monkeypatch.setattr(launcher, "is_own", lambda *_: True)
    monkeypatch.setattr("reserving_lib.report.nowcast.nowcast", nowcast)
    with dg.DagsterInstance.ephemeral() as instance:
        job = nowcast_job(Keys(), copied.home)
        # Like one that our location launched, a run with this tag is known to be ours.
        job.execute_in_process(
            QUIET, instance, raise_on_error=False, tags={"reserving_process": ""}
        )
    assert dead == [[]]


def test_a_range_checks_alone_and_a_date_past_the_extract(copied):
    definitions, days = build_definitions(copied.home), ["2020-12-31", "2021-03-31"]
    ends = {
        f"dagster/asset_partition_range_{e}": d for e, d in zip(("start", "end"), days, strict=True)
    }
    check = dg.AssetCheckKey(dg.AssetKey("recommended"), "forecast_is_finite")
    with open_instance(Home.open(copied.home)) as instance:
        launch(definitions, instance, ["chain_ladder", "recommended", "backtest"], tags=ends)
        assert [metadata(instance, "recommended", day)["result"][:10] for day in days] == days
        alone = launch(definitions, instance, checks={check}, partition_key="2021-12-31")
        assert [(e.asset_check_key, e.passed) for e in alone.get_asset_check_evaluations()] == [
            (check, True)
        ]
        assert not alone.get_asset_materialization_events()
        for job in ("evaluate_date", "main_job"):
            ahead = definitions.resolve_job_def(job).execute_in_process(
                QUIET, instance, partition_key="2022-06-30"
            )
            assert ahead.success and not ahead.get_asset_materialization_events()
    assert len(copied.sql("FROM fits WHERE model = 'recommended'")) == 5


def test_triangles_that_do_not_add_up_fail_their_check(copied, monkeypatch):
    monkeypatch.setattr(CleanData, "totals", lambda *_: {"paid": 1.0})
    with open_instance(Home.open(copied.home)) as instance:
        run = launch(
            build_definitions(copied.home),
            instance,
            ["triangles"],
            partition_key="2020-12-31",
            raise_on_error=False,
        )
    (check,) = run.get_asset_check_evaluations()
    assert (run.success, check.check_name, check.passed) == (
        False,
        "reconciles_to_clean_tables",
        False,
    )


def test_only_the_dead_runs_of_this_home_on_this_host_are_failed(tmp_path, monkeypatch):
    home = Home(tmp_path)
    monkeypatch.setattr(launcher, "_SECONDS_TO_SIGN", -1)
    place = launcher.signature(home, "")[launcher._PLACE]

    def dead(run, home=home):
        return launcher.signature(home, run) | {launcher._PROCESS: f"{run} {os.getpid()} -99"}

    tags = {
        "dead": dead("dead"),
        "live": launcher.signature(home, "live"),
        "retry": dead("its_parent"),
        "theirs": {},
        "other_home": dead("other_home", Home(tmp_path / "other")),
        "other_host": dead("other_host") | {launcher._PLACE: f"far-{place}"},
    }
    with dg.DagsterInstance.ephemeral() as instance:
        for name, own in tags.items():
            instance.add_run(
                dg.DagsterRun(name, name, tags=own, status=dg.DagsterRunStatus.STARTED)
            )
        launcher.fail_dead_runs(instance, home)
        assert [run.job_name for run in instance.get_runs() if run.is_failure] == ["dead"]


def test_the_links_follow_the_port_that_mlflow_is_served_on(copied):
    def links():
        with open_instance(home) as instance:
            days = instance.get_materialized_partitions(dg.AssetKey("recommended"))
            found = [
                metadata(instance, a, d) for a in ("chain_ladder", "recommended") for d in days
            ]
        return [each["mlflow"].partition("/#/")[0] for each in found]

    home = Home.open(copied.home)
    assert links() == ["http://127.0.0.1:5000"] * 6
    served_at(home, "http://127.0.0.1:5123")
    relink(home, Graph.of(home, standing_plan(home)))
    assert links() == ["http://127.0.0.1:5123"] * 6
    assert stale(copied.home) == set()
    assert_dagster_agrees(copied.home)
    copied.run("--history", 3)
    assert links() == ["http://127.0.0.1:5123"] * 8


def test_nothing_private_of_dagster_mlflow_or_xlsxwriter_is_used(finished):
    found, root = set(), Path(__file__).parents[2]
    paths = [*root.glob("dagster_project/**/*.py"), *root.glob("reserving_lib/report/**/*.py")]
    for path in paths:
        text = path.read_text("utf-8")
        private = r"\b(?:dagster|mlflow|xlsxwriter)[\w.]*(?:\.| import .*\b)_\w+|dagster/[\w/]+"
        found |= set(re.findall(private, text))
        nodes = list(ast.walk(ast.parse(text)))
        own = {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.AsyncFunctionDef)}
        used = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in used if isinstance(node.ctx, ast.Store)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        found |= {node.attr for node in used if re.match("_[a-z]", node.attr)} - own
    for kind in (_Sheet, _Workbook):
        found |= {name for name in vars(kind) if re.match("_[a-z]", name)}
    assert found == {
        "_exit",  # of Python's own `os`
        "dagster._core",  # the event log of a home of format 1, in storage.py alone
        # Documented tags.
        "dagster/data_version",
        "dagster/partition",
        "dagster/asset_partition_range_",
    }
    assert sum(path.read_text("utf-8").count("._core") for path in paths) == 1
    assert "._" not in (finished.home / "dagster" / "dagster.yaml").read_text()


def test_the_process_keeps_its_own_settings(finished, tmp_path, monkeypatch):
    monkeypatch.setenv("DAGSTER_HOME", "theirs")
    with open_instance(Home.open(finished.home)) as instance:
        assert instance.all_asset_keys() and os.environ["DAGSTER_HOME"] == "theirs"
    sqlite3.connect(path := tmp_path / "theirs.db").execute(
        "PRAGMA journal_mode = WAL"
    ).connection.close()
    with sqlalchemy.create_engine(f"sqlite:///{path}").connect() as connection:
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2
    from numba.core import config

    assert "reserving-" not in config.CACHE_DIR


def test_our_defaults_do_not_outlast_a_run_in_their_process(monkeypatch):
    monkeypatch.setattr(os, "environ", {"MKL_NUM_THREADS": "8"})
    reload(dagster_project)
    with defaults_meanwhile():
        assert os.environ["MLFLOW_HTTP_REQUEST_MAX_RETRIES"] == "1"
    assert os.environ == {"MKL_NUM_THREADS": "8"} | NO_TELEMETRY


def test_the_time_left_leaves_out_each_models_first_step(monkeypatch):
    clock = iter([0, 600, 602])
    monkeypatch.setattr("dagster_project.progress.time", SimpleNamespace(monotonic=clock.__next__))
    pace = Pace(12)
    said = [pace.begin(f"{year} hazard_cox", "worker") for year in (2024, 2023, 2022)]
    assert said[1:] == ["2023 hazard_cox: 2 of 12", "2022 hazard_cox: 3 of 12, about 0:00:20 left"]


def test_a_damaged_store_of_mlflow_is_told_at_once(tmp_path):
    (path := tmp_path / "mlflow.db").write_text("no database " * 99)
    with pytest.raises(sqlalchemy.exc.DatabaseError):
        tried(f"sqlite:///{path}")


def test_the_code_version_follows_the_code_and_not_its_comments(monkeypatch, tmp_path):
    monkeypatch.setattr("reserving_lib.warehouse.source_hash._KNOWN", (tmp_path,))
    plain = source_hash({"a.py": "def f():\n    return 1\n", "b.sql": "SELECT 1"})
    noted = {
        "a.py": 'def f():\n    """One."""\n    return (1)  # so\n',
        "b.sql": "-- One.\nSELECT  -- it's one\n    1\n",
    }
    assert source_hash(noted) == source_hash(noted) == plain
    assert source_hash(noted | {"a.py": "def f():\n    return 2\n"}) != plain
    assert source_hash({"b.sql": "SELECT '-- a'"}) != source_hash({"b.sql": "SELECT '-- b'"})
