"""The definitions that the UI and the daemon load."""

import os
import sqlite3
import subprocess
import sys
import tomllib
from contextlib import closing
from datetime import UTC, date, datetime
from pathlib import Path

import dagster as dg
import pandas as pd
import pytest
import tomli_w

from benchmarks.routes import daemon, launch, tick
from dagster_project.launcher import signature
from reserving_lib.models import registry
from reserving_lib.warehouse.home import Home

pytestmark = pytest.mark.usefixtures("no_report", "no_workbook")


def test_the_workspace_loads_with_an_asset_for_each_model(monkeypatch, tmp_path):
    from dagster_project.definitions import build_definitions

    monkeypatch.setenv("RESERVING_HOME", str(tmp_path))
    definitions = build_definitions()
    dg.Definitions.validate_loadable(definitions)
    specs = {spec.key.to_user_string(): spec for spec in definitions.resolve_all_asset_specs()}

    workspace = Path(__file__).parents[2] / "workspace.yaml"
    assert "dagster_project.definitions" in workspace.read_text()
    assert specs.keys() >= registry.MODELS.keys()
    assert dg.AssetDep("occurrence_em") in specs["occurrence_development"].deps
    assert all(spec.description for spec in specs.values())


def test_the_blend_depends_on_the_models_in_use_from_the_first_backtest_date(finished):
    with daemon(finished.home) as (definitions, _):
        graph, blend = definitions.resolve_asset_graph(), dg.AssetKey("recommended")
        read = graph.get_parent_partition_keys_for_child(
            "2022-03-31", dg.AssetKey("chain_ladder"), blend
        ).partitions_subset.get_partition_keys()
        assert definitions.resolve_schedule_def("quarterly").cron_schedule == "0 6 * 1,4,7,10 *"

    assert {k.to_user_string() for k in graph.get(blend).parent_keys} == {
        "snapshot",
        "chain_ladder",
    }
    assert sorted(read) == ["2021-06-30", "2021-09-30", "2021-12-31", "2022-03-31"]


@pytest.mark.parametrize(
    ("valuation", "wanted"),
    [
        ({"grain": "half-year", "year_end_month": 2}, {"2020-02-29", "2021-08-31", "2022-02-28"}),
        ({"grain": "year", "as_of": date(2021, 5, 31)}, {"2020-05-31", "2021-05-31", "2021-12-31"}),
        ({"grain": "month", "as_of": date(2021, 11, 30)}, {"2021-08-31", "2022-03-31"}),
    ],
)
def test_the_partitions_hold_any_calendar(finished, tmp_path, valuation, wanted):
    from dagster_project.graph import Graph
    from reserving_lib.domain.settings import Settings
    from reserving_lib.runs.rolling import next_plan
    from reserving_lib.warehouse.home import Home

    home = Home.open(tmp_path, create=True)
    plan = next_plan(home, Settings.load(finished.config).changed(valuation=valuation), [])
    graph = Graph.of(home, plan)
    assert wanted <= set(graph.partitions.get_partition_keys())
    assert dict(graph.blends)[plan.dates[-1]] == plan.dates


def test_the_schedule_follows_the_fiscal_year():
    from dagster_project.automation import Graph, jobs, quarterly_schedule

    assert quarterly_schedule(Graph(), jobs(Graph())[0], 5).cron_schedule == "0 6 * 3,6,9,12 *"


def test_the_schedule_waits_for_a_complete_extract_then_runs_to_the_report(copied, demo):
    copied.run()
    before, today = copied.figures(), date(2022, 4, 5)

    copied.extract(demo, date(2022, 3, 10))
    assert "Waiting for a complete extract to 2022-03-31" in tick(copied.home, today)

    copied.extract(demo, date(2022, 4, 3))
    assert tick(copied.home, today) is None

    assert list(copied.home.glob("reports/2022-03-31_*.xlsx"))
    pd.testing.assert_frame_equal(copied.figures()[: len(before)], before)
    assert "has been evaluated" in tick(copied.home, today)
    with daemon(copied.home) as (_, instance):
        assert [run.job_name for run in instance.get_runs()] == ["main_job"] * 3


def test_the_sensor_fires_once_for_a_changed_extract_that_has_finished_arriving(copied, demo):
    copied.run()
    with (
        daemon(copied.home) as (definitions, instance),
        dg.build_sensor_context(instance=instance) as context,
    ):
        sensor = definitions.resolve_sensor_def("extract_changed")
        assert "those of the last run" in sensor(context).skip_message

        copied.extract(demo, date(2022, 3, 31))
        os.utime(copied.folder / "claims.csv")
        assert "still be being written" in sensor(context).skip_message

        copied.extract(demo, date(2022, 3, 31))
        assert sensor(context).partition_key == "2022-03-31"
        assert "No input file has changed" in sensor(context).skip_message

    launch(copied.home, "main_job")  # without a partition, it finds the date itself
    assert copied.figures()["evaluation_date"].max() == pd.Timestamp("2022-03-31")


def test_a_database_is_followed_and_its_quarter_reproduced_without_it(copied, demo):
    def load(day, order=1):
        copied.extract(demo, day)
        with closing(sqlite3.connect(database)) as connection:
            for kind in ("claims", "payments"):
                rows = pd.read_csv(copied.folder / f"{kind}.csv")[::order]
                rows.to_sql(kind, connection, if_exists="replace", index=False)
        copied.config.write_text(tomli_w.dumps(settings))

    database, settings = copied.folder / "book.db", tomllib.loads(copied.config.read_text())
    for kind in ("claims", "payments"):
        queries = {"query": f"SELECT * FROM {kind}", "watch": f"SELECT * FROM {kind} LIMIT 1"}
        settings[kind] |= {"files": [], "url": "sqlite:///book.db", **queries}
    before = copied.figures()
    load(date(2021, 12, 31))
    copied.run()
    pd.testing.assert_frame_equal(copied.figures(), before)

    load(date(2021, 12, 31), order=-1)
    assert "those of the last run" in tick(copied.home)
    load(date(2022, 3, 31))
    assert tick(copied.home, date(2022, 4, 5)) is None
    after = copied.figures()
    assert after["evaluation_date"].max() == pd.Timestamp("2022-03-31")

    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("DELETE FROM payments")
    assert "gave no rows" in copied.run(code=2).output
    database.unlink()
    assert "failed" in tick(copied.home)
    copied("reproduce", "2022-03-31")
    pd.testing.assert_frame_equal(copied.figures(), after)


def test_the_first_release_s_run_config_and_dynamic_partitions_still_work(copied, demo):
    copied.extract(demo, date(2022, 6, 30))
    config = {"ops": {"run_main_job": {"config": {"evaluation_date": "2022-03-31"}}}}
    with daemon(copied.home) as (definitions, instance):
        # The home's settings name the files where they were first run.
        copied.run("--as-of", "2021-12-31")
        with dg.build_schedule_context(
            instance, datetime(2022, 4, 5, 6, tzinfo=UTC), resources=definitions.resources
        ) as context:
            assert definitions.resolve_schedule_def("quarterly")(context).tags["evaluation_date"]
        assert definitions.resolve_job_def("main_job").execute_in_process(config, instance).success
        days = instance.get_dynamic_partitions("evaluation_dates")

    assert days == ["2021-06-30", "2021-09-30", "2021-12-31", "2022-03-31"]
    assert copied.figures()["evaluation_date"].max() == pd.Timestamp("2022-03-31")


def test_a_sensor_fails_a_run_that_was_killed_and_so_does_the_next_command(copied, monkeypatch):
    import psutil

    with daemon(copied.home) as (definitions, instance):
        sensor = definitions.resolve_sensor_def("dead_runs")
        assert instance.run_monitoring_enabled
        assert sensor.default_status == dg.DefaultSensorStatus.RUNNING

        def killed_run():
            run = instance.add_run(dg.DagsterRun("main_job", status=dg.DagsterRunStatus.STARTED))
            with subprocess.Popen(
                [sys.executable, "-c", "input()"], stdin=subprocess.PIPE
            ) as worker:
                with monkeypatch.context() as patch:
                    patch.setattr(psutil, "Process", lambda real=psutil.Process: real(worker.pid))
                    instance.add_run_tags(run.run_id, signature(Home(copied.home), run.run_id))
                sensor(dg.build_sensor_context(instance))
                assert not instance.get_run_by_id(run.run_id).is_finished
                worker.kill()
            return run.run_id

        first = killed_run()
        assert first in sensor(dg.build_sensor_context(instance)).skip_message
        second = killed_run()
        copied.run()
        assert all(instance.get_run_by_id(each).is_failure for each in (first, second))
