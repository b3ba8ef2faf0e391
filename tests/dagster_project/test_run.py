"""The main job and the commands around it."""

import csv
import hashlib
import io
import json
import subprocess
import sys
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import dagster as dg
import pandas as pd
import pytest
from mlflow import MlflowClient

from dagster_project.instance import open_instance
from dagster_project.mlflow_store import own_address
from dagster_project.progress import Listener
from dagster_project.workers import pool_for
from reserving_lib import ChainLadder, Portfolio, Results
from reserving_lib.domain.settings import Run
from reserving_lib.models import registry
from reserving_lib.runs.rolling import shown_plan
from reserving_lib.warehouse.home import Home

pytestmark = pytest.mark.usefixtures("no_report", "no_workbook")
DATES = ["2021-06-30", "2021-09-30", "2021-12-31"]
COLUMNS = {
    "rejects": "file row column value reason",
    "triangles": "evaluation_date measure segment accident_period development incremental "
    "cumulative",
    "fits": "evaluation_date model status reason seconds data_version mlflow_run_id",
    "forecasts": "evaluation_date model measure segment accident_period calendar_period expected",
    "reserves": "evaluation_date model measure segment horizon mean sd q05 q25 q50 q75 q95 q995",
    "ultimates": "evaluation_date model segment accident_period reported_count ibnr_count paid "
    "case_reserve rbns ibnr reserve reserve_sd ultimate",
    "uncertainty": "evaluation_date model measure segment process_sd estimation_sd one_year_sd",
    "movement": "evaluation_date model segment accident_period cause amount",
    "backtest": "evaluation_date model measure segment periods predicted actual percentile",
    "scores": "model measure segment periods metric value dates",
    "development_factors": "evaluation_date model measure segment cohort accident_period "
    "development factor",
    "claim_reserves": "evaluation_date model claim_id mean q05 q95",
    "policy_ibnr": "evaluation_date model policy_id accident_period expected frequency",
    "weights": "evaluation_date measure segment model weight",
}


def test_every_table_begins_with_its_promised_columns(finished):
    for table, columns in COLUMNS.items():
        header = finished("show", table, "--format", "csv").stdout.splitlines()[0]
        assert header.startswith(columns.replace(" ", ",")), table


def test_a_run_gives_the_notebook_s_figures_unrounded(finished):
    snapshot = Portfolio(settings=finished.config).snapshot("2021-12-31")
    expected = ChainLadder().fit(snapshot).forecast(100).total("total_paid")
    query = (
        "SELECT evaluation_date, mean FROM reserves WHERE model = 'chain_ladder' AND segment = "
        "'(all)' AND measure = 'total_paid' AND horizon = 'ultimate' ORDER BY ALL DESC LIMIT 1"
    )
    as_json = json.loads(finished("sql", query, "--format", "json").stdout)
    as_csv = list(csv.DictReader(io.StringIO(finished("sql", query, "--format", "csv").stdout)))

    assert as_json == [
        {"evaluation_date": "2021-12-31", "mean": pytest.approx(expected, rel=1e-14)}
    ]
    assert float(as_csv[0]["mean"]) == as_json[0]["mean"]
    assert f"{expected:,.0f}" in finished.first_run.stdout
    assert "extracted = 2021-12-31" in finished.first_run.stderr


def test_dagster_has_the_partitions_their_checks_and_a_link_to_mlflow(finished):
    with open_instance(Home.open(finished.home)) as instance:
        for asset in ("triangles", "chain_ladder", "recommended", "backtest"):
            assert instance.get_materialized_partitions(dg.AssetKey(asset)) == set(DATES)
        for key in (
            ("triangles", "reconciles_to_clean_tables"),
            ("chain_ladder", "forecast_is_finite"),
        ):
            check = dg.AssetCheckKey(dg.AssetKey(key[0]), key[1])
            assert (
                instance.get_latest_asset_check_evaluation_record(check).status.value == "SUCCEEDED"
            )
        event = instance.get_latest_materialization_event(dg.AssetKey("chain_ladder"))
    fit = (
        finished.sql("FROM fits")
        .set_index("result")
        .loc[event.asset_materialization.metadata["result"].value]
    )
    assert fit["dagster_run_id"] == event.run_id
    assert event.asset_materialization.metadata["mlflow"].url.endswith(fit["mlflow_run_id"])


def test_mlflow_has_each_fit_with_its_model_and_its_backtest_even_in_a_moved_home(copied, tmp_path):
    fit = copied.sql("FROM fits WHERE model = 'chain_ladder' ORDER BY ALL").iloc[0]
    client = MlflowClient(own_address(Home.open(copied.home)))
    run = client.get_run(fit["mlflow_run_id"])
    actuals = client.get_metric_history(run.info.run_id, "backtest/ibnr_count/actual")
    stored = copied.sql(
        "SELECT actual FROM backtest WHERE model = 'chain_ladder' AND measure = 'ibnr_count' "
        "AND segment = '(all)' AND evaluation_date = '2021-06-30' ORDER BY periods"
    )

    assert (run.data.params["data_version"], run.data.params["seed"]) == (fit["data_version"], "0")
    assert "claims.csv" in run.inputs.dataset_inputs[0].dataset.name
    assert [point.value for point in actuals] == stored["actual"].tolist()
    assert run.info.artifact_uri.startswith(copied.home.as_uri())
    assert json.loads(
        Path(client.download_artifacts(run.info.run_id, "model.json", tmp_path)).read_text()
    )


@pytest.mark.usefixtures("no_dagster")
def test_a_rerun_fits_nothing_and_a_new_quarter_only_the_new_date(copied, demo):
    before = copied.sql("SELECT result FROM fits WHERE model = 'chain_ladder' ORDER BY ALL")
    assert "0 fits made and 3 reused" in copied.run().stdout

    copied.extract(demo, date(2022, 3, 31))
    figures = copied.figures()
    assert "1 fits made and 3 reused" in copied.run().stdout

    pd.testing.assert_frame_equal(copied.figures()[: len(figures)], figures, check_exact=True)
    after = copied.sql("SELECT result FROM fits WHERE model = 'chain_ladder' ORDER BY ALL")
    pd.testing.assert_frame_equal(after[:3], before)
    observed = copied.sql("SELECT max(periods) FROM backtest GROUP BY evaluation_date ORDER BY ALL")
    assert observed.iloc[:, 0].tolist() == [1, 2, 3]


def restate(place, day):
    with (place.folder / "payments.csv").open("a") as payments:
        payments.write(f"C000001,{day},12345,,\n")


@pytest.mark.usefixtures("no_dagster")
def test_restated_history_refits_only_the_dates_it_touches_and_keeps_the_old_figures(copied):
    before = copied.figures()
    restate(copied, "2021-08-15")

    assert "2 fits made and 1 reused" in copied.run().stdout

    old = copied.sql("FROM reserves_history WHERE NOT is_current ORDER BY ALL")[before.columns]
    pd.testing.assert_frame_equal(
        old, before[before["evaluation_date"] > DATES[0]].reset_index(drop=True)
    )
    superseded = copied.sql("SELECT max(result) FROM fits_history WHERE NOT is_current").iloc[0, 0]
    assert "is reproduced" in copied("reproduce", "--result", superseded).stdout


@pytest.mark.usefixtures("no_dagster")
def test_results_of_other_settings_leave_the_tables_rather_than_mix(copied):
    result = copied.run("--seed", 5, "--history", 0)
    assert copied.sql("SELECT DISTINCT evaluation_date, seed FROM fits")["seed"].tolist() == [5]
    assert "no longer match" in result.stderr


@pytest.mark.usefixtures("no_dagster")
def test_a_locked_date_keeps_its_figures_until_it_is_unlocked(copied):
    before = copied.figures()
    copied("lock", DATES[-1], "--reason", "signed off")
    restate(copied, "2021-11-15")

    assert "is locked and keeps its figures" in copied.run().stderr
    pd.testing.assert_frame_equal(copied.figures(), before)
    assert "is locked" in copied.run("--grain", "month", code=2).stderr

    copied("unlock", DATES[-1])
    copied.run()
    assert not copied.figures().equals(before)


@pytest.mark.usefixtures("no_dagster")
def test_a_backfill_needs_only_the_home_and_force_refits(copied):
    before = copied.figures()
    for path in copied.folder.glob("*.csv"):
        path.unlink()

    span = ("--from", "2021-01-01", "--to", "2021-06-30")
    assert "1 fits made and 1 reused" in copied("backfill", *span).stdout
    assert (
        "1 fits made" in copied("backfill", "--from", DATES[2], "--to", DATES[2], "--force").stdout
    )

    after = copied.figures()
    assert after["evaluation_date"].nunique() == 4
    ladder = "model == 'chain_ladder' and evaluation_date > '2021-04-01'"
    assert after.query(ladder)["mean"].tolist() == before.query(ladder)["mean"].tolist()


def test_a_figure_traces_to_its_files_settings_code_and_runs(finished):
    trace = json.loads(finished("trace", DATES[1], "--model", "chain_ladder").stdout)
    digest = hashlib.sha256((finished.folder / "claims.csv").read_bytes()).hexdigest()

    assert digest in [file["sha256"] for file in trace["input_files"]]
    assert trace["settings"]["valuation"]["segment"] == "line"
    assert all(trace[key] for key in ("code_version", "dagster_run_id", "mlflow_run_id"))
    assert trace["libraries"]["pandas"] == pd.__version__ and "holidays" in trace["libraries"]


def test_a_model_that_fails_is_recorded_and_the_others_finish(copied, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(registry.model_class("hazard_cox"), "_fit", lambda *_: 1 / 0)
        models = ("--models", "chain_ladder,hazard_cox,frequency_net", "--history", 0)
        said = copied.run(*models, code=1).stderr
        assert "hazard_cox at 2021-12-31: the fit broke down (division by zero)" in said
    query = "SELECT status FROM fits WHERE evaluation_date = '2021-12-31' ORDER BY model"
    assert copied.sql(query)["status"].tolist() == ["ok", "skipped", "failed", "ok"]

    assert "1 fits made" in copied.run(*models).stdout


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["nowhere.csv"], "nowhere.csv"),
        (["--models", "chain_lader"], "'chain_lader'"),
        (["--features", "colour"], "'colour'"),
        (["--as-of", "2031-12-31"], "2031-12-31 is outside the data"),
        (["--as-of", "2021-11-15"], "not the end of a quarter"),
        (["--start", "last year"], "'last year'"),
        (["--history", "-1"], "history"),
    ],
)
def test_bad_input_exits_2_with_its_name_and_changes_nothing(copied, arguments, named):
    before = (copied.home / "current.json").read_text()
    assert named in copied.run(*arguments, code=2).stderr
    assert (copied.home / "current.json").read_text() == before


def test_an_unknown_option_table_or_column_is_named(copied):
    copied.config.write_text(copied.config.read_text() + "[models.hazard_xgb]\nmax_dept = 3\n")
    assert "[models.hazard_xgb] unknown setting 'max_dept'" in copied.run(code=2).stderr
    assert "'reserves'" in copied("show", "reserve", code=2).stderr
    assert "nothing" in copied("sql", "SELECT nothing FROM fits", code=2).stderr


def test_a_query_finds_any_table_however_it_names_it(finished):
    with Results(finished.home) as results:
        assert len(results.sql('SELECT * FROM "Reserves_History"')) == len(finished.figures())
        assert results.sql("SHOW TABLES")["name"].isin(results.tables).sum() == len(results.tables)
        assert {"scores", "fits", "claims", *COLUMNS} <= set(results.tables)


def test_the_first_run_says_that_it_is_compiling_and_memory_limits_the_jobs(finished, monkeypatch):
    def pool(gigabytes):
        memory = SimpleNamespace(total=gigabytes * 1e9, available=gigabytes * 1e9)
        monkeypatch.setattr("psutil.virtual_memory", lambda: memory)
        with pool_for(home, shown_plan(home), Run(), Listener(said.append, said.append)) as made:
            return made.size

    home, said = Home.open(finished.home), []
    monkeypatch.setattr("loky.cpu_count", lambda: 3)
    assert (pool(64), pool(4), pool(1), said) == (3, 2, 1, [])
    monkeypatch.setattr("reserving_lib.kernels.cache.cache_folder", lambda _: home.path / "empty")
    assert pool(0.1) == 1 and said[0].startswith("Compiling") and "more than the" in said[1]


def test_every_model_is_listed(finished):
    listed = json.loads(finished("models", "--format", "json").stdout)
    assert [row["model"] for row in listed] == [*registry.MODELS, "recommended"]


def test_help_imports_no_heavy_library():
    code = (
        "import sys, atexit; from dagster_project.cli import main; sys.argv[1:] = ['--help'];"
        "heavy = {'torch', 'xgboost', 'mlflow', 'dagster', 'numba', 'pandas'};"
        "atexit.register(lambda: print('loaded', sorted(heavy & sys.modules.keys()))); main()"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "backfill" in output and output.endswith("loaded []\n")
