"""The manual's recipe for a team's Dagster, on real servers on loopback: `make deployment`."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import dagster as dg
import pandas as pd
import psutil
import pytest
import requests
from mlflow import MlflowClient

from benchmarks.routes import assert_dagster_agrees, write_extract
from tests.conftest import Folder
from tests.postgresql import INITDB, MISSING, free_port, postgresql_port

MANUAL = Path(__file__).parents[2] / "docs" / "several-machines.md"
THEIRS = """
import pathlib, time
import dagster as dg

@dg.asset
def snapshot():
    while not pathlib.Path(__file__).with_name("enough").exists():
        time.sleep(0.5)

job = dg.define_asset_job("their_job", [snapshot])
defs = dg.Definitions([snapshot], jobs=[job], executor=dg.in_process_executor)
"""
EVERY_MINUTE = """
import dagster as dg
dg.schedule = lambda real=dg.schedule, **given: real(**given | {"cron_schedule": "* * * * *"})
"""
WORKSPACE = "load_from:\n" + "".join(
    f"  - python_file: {{relative_path: {name}.py, location_name: {name}}}\n"
    for name in ("reserves", "theirs")
)


def until(wanted, seconds=400):
    deadline = time.monotonic() + seconds
    while not (found := wanted()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} seconds"
        time.sleep(1)
    return found


def answers(address):
    with suppress(requests.ConnectionError):
        return requests.get(address).ok


@contextmanager
def served(folder, tool, *words, **environment):
    port = free_port()
    command = [sys.executable, "-m", tool, *words, "--host", "127.0.0.1", "--port", str(port)]
    with (folder / f"{tool}.log").open("w") as log:
        server = psutil.Popen(
            command, cwd=folder, env=os.environ | environment, stdout=log, stderr=log
        )
    try:
        address = f"http://127.0.0.1:{port}"
        until(lambda: server.poll() is not None or answers(address))
        assert server.poll() is None, (folder / f"{tool}.log").read_text()
        yield address
    finally:
        with suppress(psutil.NoSuchProcess):
            for process in [server, *server.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


class Deployment:
    """Two homes and another team's location, under one daemon."""

    def __init__(self, stack, folder, demo, patch):
        recipe = MANUAL.read_text("utf-8").partition("## In your own Dagster")[2]
        blocks = re.findall(r"^```\w+\n(.*?)^```", recipe, re.S | re.M)
        location, storage, pools = (
            next(each for each in blocks if word in each)
            for word in ("build_definitions", "storage:", "concurrency:")
        )
        address = re.search(r"postgresql\S+", storage)[0]
        port = stack.enter_context(postgresql_port("secret"))
        own = f"actuary:secret@127.0.0.1:{port}/postgres"
        patch.setenv("DAGSTER_POSTGRES_URL", address.replace("user:password@host/database", own))
        store = ("--backend-store-uri", f"sqlite:///{folder}/mlflow.db", "--workers", "1")
        self.mlflow = stack.enter_context(served(folder, "mlflow", "server", *store))
        patch.setenv("MLFLOW_TRACKING_URI", self.mlflow)

        # The schedule asks for the quarter before today, so the book is moved up to it.
        last = pd.Timestamp(datetime.now(UTC).date()) - pd.offsets.QuarterEnd()
        self.days = [day.date() for day in pd.date_range(end=last, periods=7, freq="QE")]
        self.folder, self.book = folder, moved(demo, last.year - 2022)
        self.north = Folder(folder)
        self.north.home = folder / "north"
        write_extract(folder, self.book, self.days[-2])
        self.command("run", "--config", self.north.config)
        shutil.copytree(folder / "north", folder / "south")

        (team := folder / "team").mkdir()
        (team / "dagster.yaml").write_text(storage + pools)
        (team / "workspace.yaml").write_text(WORKSPACE)
        (team / "theirs.py").write_text(THEIRS)
        (team / "reserves.py").write_text(
            EVERY_MINUTE + location.replace("/srv/reserves", str(folder))
        )
        self.instance = stack.enter_context(dg.DagsterInstance.from_config(str(team)))
        self.dagster = stack.enter_context(served(team, "dagster", "dev", DAGSTER_HOME=str(team)))
        with (self.north.home / "dagster" / "dagster.yaml").open("a") as settings:
            settings.write(storage)
        self.theirs = self.launch("theirs", "their_job")
        until(lambda: self.status(self.theirs) == "STARTED")

    def command(self, *words):
        command = ["-m", "dagster_project.cli", *words, "--home", self.north.home]
        done = subprocess.run([sys.executable, *map(str, command)], capture_output=True, text=True)
        assert done.returncode == 0 and "MLflow" not in done.stderr, done.stderr

    def ask(self, mutation, kind, fields="__typename"):
        query = f"mutation {{ it: {mutation} {{ __typename ... on {kind} {{ {fields} }} }} }}"
        answer = requests.post(f"{self.dagster}/graphql", json={"query": query}).json()
        assert answer.get("data") and answer["data"]["it"]["__typename"] == kind, answer
        return answer["data"]["it"]

    def launch(self, location, job, day=None):
        tags = f'[{{key: "dagster/partition", value: "{day}"}}]' if day else "[]"
        asked = f'selector: {{{within(location)}, jobName: "{job}"}}'
        asked += f", executionMetadata: {{tags: {tags}}}"
        made = self.ask(
            f"launchRun(executionParams: {{{asked}}})", "LaunchRunSuccess", "run { runId }"
        )
        return made["run"]["runId"]

    def status(self, run):
        return self.instance.get_run_by_id(run).status.value

    def tagged(self, name, value):
        return self.instance.get_runs(dg.RunsFilter(tags={name: value}))


def within(location):
    return f'repositoryLocationName: "{location}", repositoryName: "__repository__"'


def moved(scenario, years):
    later = pd.DateOffset(years=years)
    tables = {
        name: table.assign(**{c: table[c] + later for c in table.select_dtypes("datetime")})
        for name, table in scenario.tables.items()
    }
    return replace(scenario, tables=tables)


@pytest.fixture(scope="module")
def team(tmp_path_factory, demo):
    assert INITDB, MISSING
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        yield Deployment(stack, tmp_path_factory.mktemp("reserves"), demo, patch)


def test_a_command_records_its_run_beside_theirs_and_links_to_their_mlflow(team):
    team.command("run")

    assert team.status(team.theirs) == "STARTED"
    assert [
        run.is_success for run in team.instance.get_runs(dg.RunsFilter(job_name="north_main_job"))
    ] == [True]
    event = team.instance.get_latest_materialization_event(dg.AssetKey(["north", "recommended"]))
    said = event.asset_materialization.metadata
    assert said["mlflow"].url.startswith(f"{team.mlflow}/#/")
    logged = MlflowClient(team.mlflow).get_run(said["mlflow_run_id"].value)
    assert logged.data.metrics["total_paid"] == pytest.approx(said["reserve"].value)
    assert_dagster_agrees(team.north.home)


def test_a_tick_of_the_schedule_adds_the_quarter(team):
    write_extract(team.folder, team.book, team.days[-1])
    selector = f'{{{within("reserves")}, scheduleName: "north_quarterly"}}'
    team.ask(f"startSchedule(scheduleSelector: {selector})", "ScheduleStateResult")
    run = until(lambda: team.tagged("dagster/schedule_name", "north_quarterly"))[-1].run_id
    team.ask(f"resetSchedule(scheduleSelector: {selector})", "ScheduleStateResult")
    until(
        lambda: all(r.is_finished for r in team.tagged("dagster/schedule_name", "north_quarterly"))
    )

    assert team.status(run) == "SUCCESS"
    assert team.north.figures()["evaluation_date"].max().date() == team.days[-1]
    assert_dagster_agrees(team.north.home)


def test_a_backfill_waits_in_the_queue_and_goes_on_after_a_kill(team):
    days = [str(day) for day in team.days[:3]]
    chosen = f"repositorySelector: {{{within('reserves')}}}"
    chosen += ', partitionSetName: "north_evaluate_date_partition_set"'
    asked = f"selector: {{{chosen}}}, partitionNames: {json.dumps(days)}"
    made = team.ask(
        f"launchPartitionBackfill(backfillParams: {{{asked}}})",
        "LaunchBackfillSuccess",
        "backfillId",
    )
    seen = set()

    def runs():
        found = team.tagged("dagster/backfill", made["backfillId"])
        seen.add(tuple(sorted(run.status.value for run in found)))
        return found

    (victim,) = until(lambda: [run for run in runs() if "reserving/process" in run.tags])
    psutil.Process(int(victim.tags["reserving/process"].split()[1])).kill()
    until(lambda: len(found := runs()) == 3 and all(run.is_finished for run in found))

    assert ("QUEUED", "QUEUED", "STARTED") in seen
    assert max(sum(status.startswith("START") for status in each) for each in seen) == 1
    assert {run.run_id: run.status.value for run in runs() if not run.is_success} == {
        victim.run_id: "FAILURE"
    }
    said = [entry.user_message for run in runs() for entry in team.instance.all_logs(run.run_id)]
    assert not any("Another run is using" in each for each in said)

    again = team.launch("reserves", "north_evaluate_date", victim.tags["dagster/partition"])
    until(lambda: team.instance.get_run_by_id(again).is_finished)
    assert team.status(again) == "SUCCESS"
    assert_dagster_agrees(team.north.home)


def test_the_figures_are_the_command_lines_and_nothing_of_theirs_was_touched(team):
    alone = Folder(team.folder)
    alone.run("--history", 3)
    alone("backfill", "--from", team.days[0], "--to", team.days[2])
    pd.testing.assert_frame_equal(team.north.figures(), alone.figures(), check_exact=True)

    assert team.status(team.theirs) == "STARTED"
    assert not team.instance.get_latest_materialization_event(dg.AssetKey("snapshot"))
    (team.folder / "team" / "enough").touch()
    until(lambda: team.status(team.theirs) == "SUCCESS")
