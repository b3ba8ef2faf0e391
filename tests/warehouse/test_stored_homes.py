"""A home of every released format opens whole.

Each home_N.zip is what that format's release stored for the extract in its `extract` folder: two
dates of chain_ladder and hazard_cox, the later one locked. Beside the home stand its `reserves` and
each table's number of rows, as that release printed them. Never remake one. home_2.zip was
made with the oldest libraries that its release declared, so opening it upgrades its MLflow store.
home_3.zip also has occurrence_development, a typed factor, a draft, and what its stored fits said
of the last five claims.
"""

import json
import zipfile
from pathlib import Path

import duckdb
import mlflow
import pandas as pd
import pytest
from mlflow import MlflowClient
from packaging.version import Version

from benchmarks.routes import assert_dagster_agrees
from dagster_project.instance import open_instance
from dagster_project.mlflow_store import own_address
from reserving_lib import Results
from reserving_lib.warehouse.home import Home
from reserving_lib.workbench.draft import Draft

RELEASED_FORMATS = (1, 2, 3)


@pytest.fixture(params=RELEASED_FORMATS)
def stored(request, finished, tmp_path):
    if request.param == 1 and duckdb.__version__.startswith("1."):
        pytest.skip("release 1 wrote this home in DuckDB 2's own file format")
    with zipfile.ZipFile(Path(__file__).with_name(f"home_{request.param}.zip")) as archive:
        archive.extractall(tmp_path)
    place = type(finished)(tmp_path)
    place.format = request.param
    return place


def assert_reserves_are_as_printed(place, since="2000-01-01"):
    printed = pd.read_csv(place.folder / "reserves.csv", parse_dates=["evaluation_date"])
    now, printed = (
        table[table["evaluation_date"] >= since].reset_index(drop=True)
        for table in (place.figures()[printed.columns], printed)
    )
    pd.testing.assert_frame_equal(now, printed, check_dtype=False, rtol=1e-12)


def test_every_table_draw_and_run_can_be_read(stored):
    with Results(stored.home) as results:
        for table, rows in json.loads((stored.folder / "rows.json").read_text()).items():
            assert len(results.table(table)) == rows, table
        assert len(results.forecast().flows["total_paid"].by_period) == 20
        fit = results.table("fits").iloc[0]
    assert_reserves_are_as_printed(stored)

    home = Home.open(stored.home)
    assert (
        MlflowClient(own_address(home)).list_artifacts(fit["mlflow_run_id"])[0].path == "model.json"
    )
    if stored.format == 2 and Version(mlflow.__version__) >= Version("3.18"):
        assert list(home.path.glob("mlflow/mlflow-before-*.db"))
    with open_instance(home) as instance:
        assert instance.get_run_by_id(fit["dagster_run_id"]).is_success
    assert json.loads(stored("trace").stdout)["input_files"]


def test_a_new_run_on_its_settings_keeps_what_was_locked(stored, no_report, monkeypatch):
    monkeypatch.chdir(stored.folder)
    said = stored("run", "--models", "chain_ladder", "--seed", 1).stderr

    assert stored.sql("SELECT DISTINCT seed FROM fits WHERE NOT locked")["seed"].tolist() == [1]
    assert_reserves_are_as_printed(stored, since="2020-06-30")
    assert stored.format == 3 or "The scores pool results of the code versions" in said
    assert stored.sql("FROM scores")["code_versions"].notna().all()
    assert "max_concurrent_runs: 1" in (stored.home / "dagster" / "dagster.yaml").read_text()
    assert_dagster_agrees(stored.home)


@pytest.mark.parametrize("stored", [1], indirect=True)
def test_a_backfill_changes_no_figure_of_an_earlier_release(stored, no_report):
    said = stored(
        "backfill", "--from", "2019-12-31", "--to", "2020-03-31", "--models", "chain_ladder"
    )

    assert "A backfill leaves them as they are" in said.stderr
    assert stored.figures()["evaluation_date"].nunique() == 3
    assert_reserves_are_as_printed(stored, since="2020-03-31")


@pytest.mark.filterwarnings("ignore:.* was fitted by")
@pytest.mark.parametrize("stored", [3], indirect=True)
def test_its_fits_score_claims_as_they_did_and_its_draft_is_there(stored):
    claims = pd.read_csv(stored.home / "extract" / "claims.csv").tail(5)
    with Results(stored.home) as results:
        scores = [results.fit(n).predict(claims) for n in ("hazard_cox", "occurrence_development")]
    now = pd.concat(scores, axis=1).reset_index(drop=True)
    pd.testing.assert_frame_equal(now, pd.read_csv(stored.folder / "scores.csv"), rtol=1e-6)
    assert [pick.title for pick in Draft.load(Home.open(stored.home)).picks] == ["Tail: 1.1"]
    assert "is sound" in stored("verify").stdout


def test_the_clean_tables_are_written_for_the_oldest_duckdb_that_is_declared(finished):
    # DuckDB 1.4 reads storage versions up to 67. The number follows a checksum and "DUCK".
    (database,) = finished.home.glob("data/*/clean.duckdb")
    assert int.from_bytes(database.read_bytes()[12:20], "little") <= 67


@pytest.mark.parametrize("stored", [1, 2], indirect=True)
def test_its_files_get_their_hashes_when_first_seen_and_it_says_so(stored):
    def contents():
        return {
            p: p.read_bytes() for p in stored.home.rglob("*") if p.is_file() and p.suffix != ".lock"
        }

    before = contents()
    said = stored("verify").stdout
    assert "got their hashes when first seen" in said and "is sound" in said
    assert before.items() <= contents().items()
    assert json.loads(stored("trace").stdout)["hashed_when_first_seen"]

    (path := max(stored.home.glob("results/*/recommended/*/reserves.parquet"))).unlink()
    (stored.home / "current.json").unlink()
    assert str(path) in stored("verify", code=1).stdout
    assert str(path) in stored("show", "reserves", code=2).stderr
    assert stored.sql("FROM fits")["locked"].any()
