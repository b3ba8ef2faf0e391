"""A damaged extract, by every route."""

import json
import os
from datetime import date
from unittest.mock import Mock

import dagster as dg
import pandas as pd
import pytest

from benchmarks.routes import daemon, launch, tick
from dagster_project.extract_check import spec
from dagster_project.keys import Keys
from reserving_lib.domain.settings import Settings
from reserving_lib.runs.rolling import next_plan
from reserving_lib.runs.task import Task
from reserving_lib.warehouse.home import Home

pytestmark = pytest.mark.usefixtures("no_report", "no_workbook")


def checks(place):
    with daemon(place.home) as (_, instance):
        records = instance.event_log_storage.get_asset_check_execution_history(spec(Keys()).key, 10)
    found = [each.event.dagster_event.event_specific_data for each in reversed(records)]
    return [(each.passed, each.severity.value) for each in found]


def test_every_route_waits_until_the_changes_are_accepted(copied, demo, monkeypatch):
    # This moves the settings to the copy: a changed `files` would be compared, but not stopped.
    copied.run()
    state, today = (copied.home / "current.json").read_text(), date(2022, 4, 5)
    copied.extract(demo, date(2022, 3, 31))
    claims, payments = (pd.read_csv(copied.folder / f"{n}.csv") for n in ("claims", "payments"))
    claims = claims[claims["line"] == "motor"]
    for name, table in (("claims", claims), ("payments", payments)):
        table[table["claim_id"].isin(claims["claim_id"])].to_csv(
            copied.folder / f"{name}.csv", index=False
        )
        os.utime(copied.folder / f"{name}.csv", (0, 0))

    assert "'liability' is gone" in copied.run(code=2).stderr
    assert "'liability' is gone" in tick(copied.home, today)
    assert "'liability' is gone" in tick(copied.home)
    with pytest.raises(dg.Failure, match="is gone"):
        launch(copied.home, "main_job", "2022-03-31")
    assert (copied.home / "current.json").read_text() == state
    assert len(copied.sql("FROM input_files")) == 2

    home = Home.open(copied.home)
    plan = next_plan(
        home, Settings.load(copied.config).changed(valuation={"as_of": "2021-06-30"}), []
    )
    looks_back = Task(home, plan, plan.dates, frozenset(), adopts=True, may_look_back=True).review
    assert "is gone" in looks_back.stops[0] and looks_back.refusal is None

    with monkeypatch.context() as patch:
        patch.setattr("dagster_project.pipeline._execute", Mock(side_effect=KeyboardInterrupt))
        copied.run("--accept-changes", "liability was sold", code=130)
    assert tick(copied.home, today) is None

    assert set(copied.sql("FROM claims")["segment"]) == {"motor"}
    assert (
        json.loads(copied("trace").stdout)["accepted_changes"][0]["reason"] == "liability was sold"
    )
    assert checks(copied)[-3:] == [(False, "ERROR")] * 2 + [(False, "WARN")]
    assert "is sound" in copied("verify").stdout
