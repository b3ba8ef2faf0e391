"""A date's figures follow from the data, the settings and the code, whatever the route."""

import shutil
from datetime import date

import pandas as pd
import pytest

from benchmarks.routes import assert_dagster_agrees, explore, launch, stale, tick

pytestmark = pytest.mark.usefixtures("no_report", "no_workbook")
YEAR_END = "2021-12-31"


def at(place, day, table="reserves", model="recommended"):
    return place.sql(
        f"FROM {table} WHERE evaluation_date = '{day}' AND model = '{model}' ORDER BY ALL"
    )


def assert_booked_as(place, other):
    for table in ("reserves", "movement"):
        now, before = (at(each, YEAR_END, table) for each in (place, other))
        assert len(now)
        pd.testing.assert_frame_equal(now, before, check_exact=True)


def test_a_backfill_of_another_model_leaves_the_booked_figure(copied, finished):
    copied("backfill", "--from", "2020-12-31", "--to", "2020-12-31", "--models", "clark")
    launch(copied.home, ["recommended"], YEAR_END)

    assert len(at(copied, "2020-12-31", "backtest", "clark"))
    assert_booked_as(copied, finished)
    assert_dagster_agrees(copied.home)


def test_a_run_that_looks_back_hands_nothing_on_to_a_tick(copied, finished):
    copied.run("--as-of", "2021-06-30", "--models", "clark", "--history", 0)
    assert "look back" in copied("backfill", "--from", YEAR_END, "--to", YEAR_END, code=2).stderr
    assert tick(copied.home, date(2022, 1, 5)) is None

    assert_booked_as(copied, finished)
    assert "has been evaluated" in tick(copied.home, date(2022, 1, 6))


def test_a_ui_backfill_gives_the_same_tables_in_either_order(copied, finished, tmp_path):
    other = type(copied)(shutil.copytree(copied.folder, tmp_path / "other"))
    days = ["2020-12-31", "2021-03-31"]
    for place, order in ((copied, days), (other, days[::-1])):
        for day in order:
            launch(place.home, "evaluate_date", day)

    for query in ("FROM reserves ORDER BY ALL", "FROM movement ORDER BY ALL"):
        pd.testing.assert_frame_equal(copied.sql(query), other.sql(query), check_exact=True)
    assert len(at(copied, days[0]))
    assert_booked_as(copied, finished)
    assert stale(other.home) == set()


def test_a_lock_freezes_the_movement_and_the_reports(copied, finished):
    def reports():
        return [(copied.home / f"report.{kind}").read_bytes() for kind in ("html", "xlsx")]

    copied("lock", YEAR_END)
    signed = reports()
    copied("backfill", "--from", "2021-09-30", "--to", "2021-09-30")
    assert at(copied, "2021-09-30").equals(at(finished, "2021-09-30"))
    copied.config.write_text(copied.config.read_text() + "[judgement]\nscale = 1.5\n")
    copied.run()
    copied("report")

    assert not at(copied, "2021-09-30").equals(at(finished, "2021-09-30"))
    assert_booked_as(copied, finished)
    assert at(copied, YEAR_END, "provisions").equals(at(finished, YEAR_END, "provisions"))
    assert reports() == signed


def test_dagster_and_mlflow_follow_a_judgement_there_and_back(copied, finished):
    from mlflow import MlflowClient

    from dagster_project.mlflow_store import own_address
    from reserving_lib.warehouse.home import Home

    plain = copied.config.read_text()
    copied.config.write_text(plain + "[judgement]\nscale = 1.5\n")
    copied.run()
    copied.config.write_text(plain)
    said = copied.run().stderr

    whole = "measure == 'total_paid' and segment == '(all)' and horizon == 'ultimate'"
    reserve = at(finished, YEAR_END).query(whole)["mean"].item()
    assert "judgement.scale from 1.5 to 1.0" in said
    assert f"Now the reserve at {YEAR_END} = {reserve:,.0f}" in said
    assert_booked_as(copied, finished)
    assert_dagster_agrees(copied.home)
    assert stale(copied.home) == set()
    client = MlflowClient(own_address(Home.open(copied.home)))
    for run, is_current in copied.sql("SELECT mlflow_run_id, is_current FROM fits_history").values:
        assert client.get_run(run).data.tags["superseded"] == str(not is_current).lower()


def test_a_restatement_makes_only_the_dates_that_it_touches_stale(copied):
    copied.run()
    with (copied.folder / "payments.csv").open("a") as payments:
        payments.write("C000001,2021-11-15,12345,,\n")

    launch(copied.home, ["extract_files", "clean_tables"])
    # Every backtest reads what came later, so all of those are touched.
    assert {each for each in stale(copied.home) if each[0] != "backtest"} == {
        ("snapshot", YEAR_END)
    }

    launch(copied.home, "evaluate_date", YEAR_END)
    assert stale(copied.home) == set()
    assert "0 fits made" in copied.run().stdout


def test_any_sequence_ends_with_the_tables_of_a_fresh_home(finished, demo):
    explore(finished.folder, demo, sequences=1, steps=4)
