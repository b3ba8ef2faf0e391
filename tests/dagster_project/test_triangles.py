"""Triangles through the whole pipeline."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dagster_project.instance import open_instance
from reserving_lib import Portfolio, Results
from reserving_lib.warehouse.forecast_file import as_stored
from reserving_lib.warehouse.home import Home

SETTINGS = """
[triangles]
files = ["triangles.csv"]
[valuation]
segment = "line"
as_of = 2022-12-31
history = 2
draws = 100
tail = "fitted"
[judgement]
scale = 1.1
[models]
use = ["chain_ladder", "cape_cod", "case_reserve_projection", "hazard_cox"]
[models.chain_ladder]
benchmark = "pattern.csv"
credibility = 0.9
"""


@pytest.fixture(scope="module")
def place(finished, tmp_path_factory):
    place = type(finished)(tmp_path_factory.mktemp("triangles"))
    for store in ("dagster", "mlflow"):  # slow to make
        shutil.copytree(finished.home / store, place.home / store)
    table = pd.read_csv(Path(__file__).parents[2] / "data" / "triangles.csv")
    table.loc[table["line"] == "motor", "premium"] = np.nan
    table.to_csv(place.folder / "triangles.csv", index=False)
    (place.folder / "pattern.csv").write_text("development,cdf\n12,9\n24,2.5\n60,1.1\n120,1")
    place.config.write_text(SETTINGS)
    place.output = place.run().output
    return place


def test_a_run_and_a_notebook_give_the_same_forecast(place):
    notebook = Portfolio(settings=place.config).recommend()
    with Results(place.home) as results:
        stored, flags = (
            results.forecast(),
            results.sql("FROM diagnostics WHERE evaluation_date = '2022-12-31'"),
        )
    for measure, flow in as_stored(notebook).flows.items():
        np.testing.assert_array_equal(flow.by_period, stored.flows[measure].by_period)
    booked = "FROM reserves WHERE evaluation_date = '2022-12-31' AND model = 'recommended'"
    pd.testing.assert_frame_equal(
        place.sql(booked), notebook.reserves(), check_dtype=False, check_exact=True
    )
    assert len(flags) == len(notebook.table("diagnostics")) > 0


def test_what_is_skipped_is_said_and_the_later_diagonals_are_scored(place):
    assert "hazard_cox is skipped: it needs the claims themselves" in place.output
    assert "Skipped for motor" in place.output and "Incurred chain ladder, with all" in place.output
    assert place.sql("SELECT DISTINCT model, segment FROM skipped_segments").values.tolist() == [
        ["cape_cod", "motor"]
    ]
    assert place.sql("FROM claims").empty
    table = pd.read_csv(place.folder / "triangles.csv").query("origin <= 2022")
    valued = table["origin"] + table["development"] // 12 - 1
    scored = place.sql(
        "SELECT actual FROM backtest WHERE model = 'recommended' AND measure = 'total_paid' AND "
        "evaluation_date = '2022-12-31' AND segment = '(all)' AND periods = 2"
    )
    assert (
        scored.iloc[0, 0]
        == table[valued == 2024]["paid"].sum() - table[valued == 2022]["paid"].sum()
    )
    page = (place.home / "report.html").read_text(encoding="utf-8")
    assert "against all that has come since" in page and 'id="claims"' not in page


def test_the_diagnostics_are_checks_in_dagster(place):
    with open_instance(Home.open(place.home)) as instance:
        events = instance.all_logs(instance.get_runs(limit=1)[0].run_id)
    evaluations = [
        event.dagster_event.event_specific_data
        for event in events
        if event.dagster_event and event.dagster_event.event_type_value == "ASSET_CHECK_EVALUATION"
    ]
    for check in ("case_adequacy", "reporting_speed", "large_claims"):
        days = sorted(each.partition for each in evaluations if each.check_name == check)
        assert days == ["2020-12-31", "2021-12-31", "2022-12-31"]


def test_a_result_is_reproduced_without_its_benchmark_s_file(place):
    (place.folder / "pattern.csv").rename(place.folder / "gone.csv")
    try:
        place("reproduce")
    finally:
        (place.folder / "gone.csv").rename(place.folder / "pattern.csv")
    assert len(place.figures())


def test_text_in_a_cell_exits_2_and_leaves_the_results(place):
    before, bad = place.figures(), place.folder / "bad.csv"
    bad.write_text("origin,development,paid\n2020,12,100\n2020,24,lots\n2021,12,90")
    assert "bad.csv, cell C3" in place("run", "--triangles", bad, code=2).output
    pd.testing.assert_frame_equal(place.figures(), before)
