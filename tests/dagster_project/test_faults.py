"""Whatever goes wrong, nothing stored is lost and a rerun ends with the same figures."""

import errno
import json
import multiprocessing
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from datetime import date

import pandas as pd
import psutil
import pytest
from mlflow import MlflowClient

from benchmarks.routes import assert_dagster_agrees
from dagster_project.mlflow_store import own_address
from dagster_project.session import Session
from reserving_lib.report import drawing
from reserving_lib.runs.fitting import DateWork
from reserving_lib.warehouse.home import Home

pytestmark = pytest.mark.usefixtures("no_report", "no_workbook")

NO_REPORT = """
import reserving_lib.report as report
report._draw = lambda _, *paths: [path.touch() for path in paths[:2]]
"""
KILL_AFTER = """
import importlib, os, signal
module = importlib.import_module("{module}")
real = getattr(module, "{function}")
def and_die(*arguments, **options):
    real(*arguments, **options)
    os.kill(os.getpid(), signal.SIGKILL)
setattr(module, "{function}", and_die)
"""
NO_NETWORK = """
import atexit, os, sys
# MLflow also keeps quiet when it sees a test or CI, which would hide a fault.
for name in list(os.environ):
    if name == "CI" or name.startswith(("PYTEST", "MLFLOW", "DAGSTER", "DO_NOT")):
        del os.environ[name]
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        print("NETWORK", arguments, flush=True)
        raise OSError("no network in this test")
sys.addaudithook(refuse)
import dagster_project, dagster
from mlflow.telemetry.utils import is_telemetry_disabled
from reserving_lib.domain.queries import connect
print("mlflow off", is_telemetry_disabled())
duck = connect()
print("duckdb", duck.sql("SELECT current_setting('autoinstall_known_extensions')").fetchall())
own = lambda: dagster.DagsterInstance.from_config(os.path.join(sys.argv[-1], "dagster"))
atexit.register(lambda: print("dagster", own().telemetry_enabled))
"""
LIBRARIES = [
    *("dagster_project.cli", "dagster_project.pipeline", "reserving_lib.report.page"),
    *("reserving_lib.kernels", "mlflow.store.tracking.sqlalchemy_store", "distributed"),
]
COMMAND = """
import os, sys
said, sys.argv = open({said!r}, "w"), ["reserving", *{words!r}]
for stream in (1, 2):
    os.dup2(said.fileno(), stream)
{preamble}
from dagster_project.cli import main
main()
"""
METHOD = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"


def start(place, preamble, name="said"):
    """A run in another process, and a function that waits for its exit code and output. Such
    processes share one import of the libraries, which is half of what each would take."""
    said, context = place.folder / name, multiprocessing.get_context(METHOD)
    context.set_forkserver_preload(LIBRARIES)
    code = COMMAND.format(said=str(said), words=words_of(place), preamble=preamble)
    (process := context.Process(target=exec, args=(code, {}))).start()

    def outcome():
        process.join()
        return process.exitcode, said.read_text(encoding="utf-8")

    return outcome


def words_of(place):
    return ["run", "--config", str(place.config), "--home", str(place.home)]


@pytest.fixture
def empty(copied):
    """A home without results. Dagster's and MLflow's stores stay, being slow to make."""
    for path in copied.home.iterdir():
        if path.name not in ("dagster", "mlflow", "home.json"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    return copied


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="no SIGKILL on this system")
@pytest.mark.parametrize(
    ("module", "function"),
    [
        ("reserving_lib.warehouse.versions", "build_clean_tables"),
        ("reserving_lib.warehouse.results", "save_forecast"),
        ("reserving_lib.report.workbook", "write_workbook"),
    ],
    ids=["ingest", "fit", "report"],
)
def test_a_rerun_after_sigkill_ends_with_the_same_figures(empty, finished, module, function):
    code, output = start(empty, KILL_AFTER.format(module=module, function=function))()
    assert code == -signal.SIGKILL, output

    empty.run()

    pd.testing.assert_frame_equal(empty.figures(), finished.figures(), check_exact=True)
    assert (empty.home / "report.xlsx").exists()
    assert empty.sql("FROM fits")["mlflow_run_id"].notna().all()


def test_two_runs_started_together_on_a_fresh_home_both_finish(copied, finished):
    shutil.rmtree(copied.home)
    started = [start(copied, NO_REPORT, name) for name in ("first", "second")]
    codes, outputs = zip(*(outcome() for outcome in started), strict=True)

    assert codes == (0, 0), outputs
    assert sorted("3 fits made" in output for output in outputs) == [False, True]
    pd.testing.assert_frame_equal(copied.figures(), finished.figures(), check_exact=True)


@pytest.mark.parametrize("read_only", [True, False])
@pytest.mark.usefixtures("no_dagster")
def test_a_user_holding_the_warehouse_open_loses_nothing(copied, finished, read_only):
    (database,) = copied.home.glob("data/*/clean.duckdb")
    code = f"import duckdb, sys; c = duckdb.connect(sys.argv[1], {read_only}); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", code, database], **pipes) as holder:
        holder.stdout.readline()
        result = copied.run("--history", 3, code=0 if read_only else 2)
        holder.communicate(b"\n")

    assert ("1 fits made" if read_only else "has it open for writing") in result.output
    query = (
        "FROM reserves WHERE model = 'chain_ladder' AND evaluation_date > '2021-04-01' ORDER BY ALL"
    )
    pd.testing.assert_frame_equal(copied.sql(query), finished.sql(query))


def test_a_failed_write_is_explained_and_leaves_the_results_whole(copied, finished, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("pyarrow.parquet.ParquetWriter.write_table", full_disk)
    assert "No space left on device" in copied.run("--seed", 1, code=1).stderr
    pd.testing.assert_frame_equal(copied.figures(), finished.figures())
    assert not list(copied.home.rglob(".partial*"))


def test_a_bad_new_extract_leaves_the_results_whole(copied, finished):
    claims = copied.folder / "claims.csv"
    claims.write_text(claims.read_text().replace("2020-", "twenty-"))
    assert "claims.csv, row" in copied.run(code=2).stderr
    pd.testing.assert_frame_equal(copied.figures(), finished.figures())
    assert len(copied.sql("FROM claims")) == len(finished.sql("FROM claims"))


def test_an_mlflow_server_that_is_down_is_warned_of_and_caught_up_later(copied, monkeypatch):
    with socket.socket() as unserved, monkeypatch.context() as patch:
        unserved.bind(("127.0.0.1", 0))
        patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{unserved.getsockname()[1]}")
        assert "MLflow could not be written to" in copied.run("--history", 3).stderr
    assert copied.sql("FROM fits")["mlflow_run_id"].isna().any()

    assert "0 fits made" in copied.run("--history", 3).stdout
    assert copied.sql("FROM fits")["mlflow_run_id"].notna().all()


def test_a_dead_worker_is_explained_and_loses_nothing(empty, monkeypatch):
    def kill_the_others_and_fit(work, name, force, fit=DateWork.fit):
        for child in multiprocessing.active_children():
            psutil.Process(child.pid).kill()
        return fit(work, name, force)

    monkeypatch.setattr(DateWork, "fit", kill_the_others_and_fit)
    assert "A worker died" in empty.run("--jobs", 2, code=1).stderr
    assert not (empty.home / "current.json").exists()
    assert list(empty.home.glob("results/*/chain_ladder/*/record.json"))


def test_two_jobs_give_the_figures_of_one_and_log_them(empty, finished, monkeypatch):
    def fit_after_the_other_process(work, name, force, fit=DateWork.fit):
        deadline = time.monotonic() + 300
        while not list(empty.home.glob("results/*/chain_ladder/*/record.json")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return fit(work, name, force)

    def aside(held, *work, aside=Session.aside):
        begun.append(aside(held, *work))
        return begun[-1]

    begun, chart = [], ("cash_flows", pd.DataFrame({"When": ["2025"], "Expected": [3.0]}))
    monkeypatch.setattr(DateWork, "fit", fit_after_the_other_process)
    monkeypatch.setattr(Session, "aside", aside)
    monkeypatch.setattr("reserving_lib.report.page.render_page", lambda _: drawing.chart(*chart))
    said = empty.run("--jobs", 2).stderr

    for table in ("reserves", "backtest", "movement"):
        query = f"FROM {table} ORDER BY ALL"
        pd.testing.assert_frame_equal(empty.sql(query), finished.sql(query), check_exact=True)
    assert "Fitting 2021-06-30 chain_ladder: 3 of 3" in said
    assert empty.sql("FROM fits")["mlflow_run_id"].notna().all()
    assert (empty.home / "report.html").read_text(encoding="utf-8") == begun[-1].result()
    assert_dagster_agrees(empty.home)
    assert not multiprocessing.active_children()


@pytest.mark.usefixtures("no_dagster")
def test_two_dask_workers_give_the_figures_of_one_process(empty, finished):
    import dask
    from distributed import LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": METHOD}),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
    ):
        empty.run("--dask", cluster.scheduler_address)
    pd.testing.assert_frame_equal(empty.figures(), finished.figures(), check_exact=True)


def test_a_home_of_a_newer_format_is_refused(copied):
    (copied.home / "home.json").write_text(json.dumps({"format_version": 99}))
    for result in (copied.run(code=2), copied("show", "reserves", code=2)):
        assert "format version 99" in result.stderr


def test_a_home_with_the_signs_of_an_address_or_a_pattern_in_its_path_works(copied):
    before = {path.name for path in copied.folder.iterdir()} - {"home"}
    copied.home = copied.home.rename(copied.folder / "my%20home? [old]")
    assert "MLflow" not in copied.run("--history", 3).stderr

    assert_dagster_agrees(copied.home)
    assert {path.name for path in copied.folder.iterdir()} == before | {copied.home.name}
    assert len(list(copied.home.glob("mlflow/artifacts/*"))) == len(copied.sql("FROM fits_history"))


def test_a_deleted_run_and_a_renamed_experiment_do_not_stop_the_logging(copied, demo):
    client = MlflowClient(own_address(Home.open(copied.home)))
    first = copied.sql("FROM fits ORDER BY ALL")["mlflow_run_id"][0]
    client.rename_experiment(client.get_run(first).info.experiment_id, "ours")
    client.delete_run(first)
    copied.extract(demo, date(2022, 3, 31))

    assert "MLflow" not in copied.run().stderr
    runs = [client.get_run(run) for run in copied.sql("FROM fits")["mlflow_run_id"]]
    assert [run.info.lifecycle_stage for run in runs] == ["active"] * 8
    assert_dagster_agrees(copied.home)


@pytest.mark.usefixtures("no_dagster")
def test_a_workbook_held_open_is_warned_of_and_refreshed_by_the_next_run(copied, monkeypatch):
    def refuse(source, target, replace=os.replace):
        if target.name == "report.xlsx":
            raise PermissionError(errno.EACCES, "in use")
        replace(source, target)

    old = (copied.home / "report.xlsx").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        assert "report.xlsx is out of date" in copied.run("--history", 1).stderr
    copied.run("--history", 1)
    assert (copied.home / "report.xlsx").read_bytes() != old


def test_sigterm_ends_with_one_line_and_leaves_the_results(copied, finished):
    copied.config.write_text(copied.config.read_text().replace("history = 2", "history = 3"))
    hook = KILL_AFTER.format(module="reserving_lib.warehouse.results", function="save_forecast")
    code, output = start(copied, hook.replace("SIGKILL", "SIGTERM"))()

    assert code == 130 and "Traceback" not in output
    assert output.splitlines()[-1].startswith("Stopped.")
    pd.testing.assert_frame_equal(copied.figures(), finished.figures())


def test_a_whole_run_opens_no_connection_and_telemetry_is_off(copied):
    copied.config.write_text(copied.config.read_text().replace("history = 2", "history = 3"))
    code = f"{NO_NETWORK}\nfrom dagster_project.cli import main\nmain()"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    output = subprocess.run([sys.executable, "-c", code, *words_of(copied)], **pipes).stdout

    assert "1 fits made" in output and "NETWORK" not in output
    for line in ("mlflow off True", "duckdb [(False,)]", "dagster False"):
        assert line in output
