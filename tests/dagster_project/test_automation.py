"""The definitions that the UI and the daemon load."""

import os
from datetime import UTC, date, datetime
from pathlib import Path

import dagster as dg
import pandas as pd
import pytest

from dagster_project.automation import extract_changed, quarterly_schedule
from dagster_project.instance import open_instance
from reserving_lib.models import registry
from reserving_lib.warehouse.home import Home

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def daemon(copied, monkeypatch):
    """The definitions and the instance of a home whose settings point at its own folder."""
    from dagster_project.definitions import build_definitions

    copied.run()
    monkeypatch.setenv("RESERVING_HOME", str(copied.home))
    with open_instance(Home.open(copied.home)) as instance:
        yield build_definitions(), instance


def test_the_workspace_loads_with_an_asset_for_each_model(monkeypatch, tmp_path):
    from dagster_project.definitions import build_definitions

    monkeypatch.setenv("RESERVING_HOME", str(tmp_path))
    definitions = build_definitions()
    dg.Definitions.validate_loadable(definitions)
    specs = {spec.key.to_user_string(): spec for spec in definitions.resolve_all_asset_specs()}

    assert (
        "dagster_project.definitions" in (Path(__file__).parents[2] / "workspace.yaml").read_text()
    )
    assert {dep.asset_key.to_user_string() for dep in specs["recommended"].deps} == set(
        registry.MODELS
    )
    assert all(spec.description for spec in specs.values())


def test_the_schedule_follows_the_fiscal_year():
    assert quarterly_schedule(12).cron_schedule == "0 6 * 1,4,7,10 *"
    assert quarterly_schedule(5).cron_schedule == "0 6 * 3,6,9,12 *"


def test_the_schedule_waits_for_a_complete_extract_then_runs_to_the_report(copied, daemon, demo):
    definitions, instance = daemon
    before = copied.figures()

    def tick():
        context = dg.build_schedule_context(
            instance, datetime(2022, 4, 5, 6, tzinfo=UTC), resources=definitions.resources
        )
        return definitions.resolve_schedule_def("quarterly")(context)

    copied.extract(demo, date(2022, 3, 10))
    assert "Waiting for a complete extract to 2022-03-31" in tick().skip_message

    copied.extract(demo, date(2022, 4, 3))
    job = definitions.resolve_job_def("main_job")
    assert job.execute_in_process(tick().run_config, instance).success

    assert list(copied.home.glob("reports/2022-03-31_*.xlsx"))
    pd.testing.assert_frame_equal(copied.figures()[: len(before)], before)
    assert "has been evaluated" in tick().skip_message


def test_the_sensor_fires_once_for_a_changed_extract_that_has_finished_arriving(
    copied, daemon, demo
):
    definitions, instance = daemon
    context = dg.build_sensor_context(instance=instance, resources=definitions.resources)
    assert "those of the last run" in extract_changed(context).skip_message

    copied.extract(demo, date(2022, 3, 31))
    os.utime(copied.folder / "claims.csv")
    assert "still be being written" in extract_changed(context).skip_message

    copied.extract(demo, date(2022, 3, 31))
    assert isinstance(extract_changed(context), dg.RunRequest)
    assert "No input file has changed" in extract_changed(context).skip_message


def test_a_partition_launched_from_the_ui_joins_the_tables(copied, daemon):
    definitions, instance = daemon
    before = copied.figures()
    instance.add_dynamic_partitions("evaluation_dates", ["2020-12-31"])

    job = definitions.resolve_job_def("evaluate_date")
    assert job.execute_in_process(instance=instance, partition_key="2020-12-31").success

    after = copied.figures()
    assert set(after[after["evaluation_date"] == "2020-12-31"]["model"]) == {
        "chain_ladder",
        "recommended",
    }
    pd.testing.assert_frame_equal(after[-len(before) :].reset_index(drop=True), before)
