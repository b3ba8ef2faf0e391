import hashlib
import os
import pickle
import shutil
from contextlib import contextmanager, nullcontext
from datetime import date
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import duckdb
import pytest
from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "LOKY_MAX_CPU_COUNT"):
    os.environ.setdefault(variable, "1")

# Its package turns telemetry off, before anything imports MLflow.
from dagster_project.environment import collect_garbage_seldom, set_defaults  # noqa: E402

set_defaults()
collect_garbage_seldom()
os.fsync = lambda _: None  # only a power cut could tell, and each result waits for eight


def in_one_thread(*path, config={}, connect=duckdb.connect, **options):  # noqa: B006
    """Each core has a worker already, and tables this small are not shared out anyway."""
    return connect(*path, config=config | {"threads": 1}, **options)


duckdb.connect = in_one_thread

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def _frames_are_read_once(request):
    """As a home does, keep the clean tables of the same input and settings. A reading takes longer
    than most fits. The tests of the reading itself always read."""
    from reserving_lib import portfolio
    from reserving_lib.warehouse.versions import version_of

    def read_once(inputs, settings, read=portfolio._read):
        if not all(hasattr(each, "columns") for given in inputs.values() for each in given):
            return read(inputs, settings)
        key = hashlib.sha256(pickle.dumps(inputs)).digest(), version_of({}, settings)
        kept[key] = kept.pop(key, None) or read(inputs, settings)
        if len(kept) > 8:
            del kept[next(iter(kept))]
        return kept[key]

    kept = {}
    with pytest.MonkeyPatch.context() as patch:
        if "intake" not in request.path.parts:
            patch.setattr(portfolio, "_read", read_once)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and reference values, which is not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("RESERVING_SHARED", default))
    if not (folder / "reference").is_dir():
        pytest.skip(f"the outside data are not at {folder}")
    return folder


@pytest.fixture(scope="session")
def demo():
    """A small demo scenario: about 2,000 claims with payments, case reserves and policies."""
    from reserving_lib.simulate import simulate

    return simulate("demo", seed=1, size=0.2)


@pytest.fixture(scope="session")
def portfolio(demo):
    from reserving_lib import Portfolio

    return Portfolio(**demo.tables, settings=demo.settings)


class Folder:
    """A folder with an extract, its settings and a home, and the command line run on it."""

    def __init__(self, folder):
        self.folder, self.home, self.config = folder, folder / "home", folder / "reserving.toml"

    def __call__(self, *arguments, code=0):
        from typer.testing import CliRunner

        from dagster_project.cli import app

        words = [*map(str, arguments), "--home", str(self.home)]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    def run(self, *arguments, code=0):
        return self("run", "--config", self.config, *arguments, code=code)

    def sql(self, query):
        from reserving_lib import Results

        with Results(self.home) as results:
            return results.sql(query)

    def figures(self):
        return self.sql("FROM reserves ORDER BY ALL")

    def extract(self, scenario, day):
        from benchmarks.routes import write_extract

        write_extract(self.folder, scenario, day)


ENGINES = {}


def close_engines():
    while ENGINES:
        engine = ENGINES.popitem()[1]
        type(engine).dispose(engine)


@pytest.fixture(autouse=True)
def _no_engine_outlives_its_test():
    close_engines()


@pytest.fixture(scope="session")
def engines_kept():
    """Dagster makes a new engine and connection for each event, and so compiles its statements
    again: a third of a small run's time. For each run it also loads all its migrations."""
    from alembic.script import ScriptDirectory
    from dagster._core.storage.event_log.sqlite import sqlite_event_log as events
    from dagster._core.storage.runs.sqlite import sqlite_run_storage as runs

    def kept(url, create=events.create_engine, **options):
        if not (path := Path(url.removeprefix("sqlite:///"))).exists() or ".partial" in url:
            return create(url, **options)
        if (key := (url, path.stat().st_ino)) not in ENGINES:
            ENGINES[key] = create(url, **options | {"poolclass": None})
            ENGINES[key].dispose = lambda: None
        return ENGINES[key]

    with pytest.MonkeyPatch.context() as patch:
        for module in (events, runs):
            patch.setattr(module, "create_engine", kept)
        patch.setattr(ScriptDirectory, "from_config", cache(ScriptDirectory.from_config))
        yield


@pytest.fixture(scope="session")
def finished(tmp_path_factory, demo, engines_kept):
    """The chain ladder run at three dates up to 2021-12-31. Only read it: `copied` is a copy."""
    place = Folder(tmp_path_factory.mktemp("finished"))
    place.extract(demo, date(2021, 12, 31))
    place.first_run = place.run()
    return place


@pytest.fixture
def copied(finished, tmp_path):
    # A space and a quote must not trouble SQL or addresses.
    folder = tmp_path / "Q4 o'clock"
    shutil.copytree(finished.folder, folder)
    return Folder(folder)


@pytest.fixture
def no_report(monkeypatch):
    """Skips drawing the page and the exhibits, which are most of a small run's time."""
    monkeypatch.setattr("reserving_lib.report.workbook.exhibits", lambda content, most: {})
    monkeypatch.setattr("reserving_lib.report.page.render_page", lambda content: "")


def without_charts():
    """The page's text and tables alone, which take half the time."""
    return mock.patch("reserving_lib.report.charts._svg", lambda chart: "")


@pytest.fixture
def no_workbook(monkeypatch):
    """In its place goes the name of the publication that it would show."""
    monkeypatch.setattr(
        "reserving_lib.report.workbook.write_workbook",
        lambda content, path: path.write_text(content.publication.id),
    )


@contextmanager
def without_dagster():
    """A command then does its task with no events in Dagster and no runs in MLflow, which are a
    third of a small run's time. For the tests of what is computed, stored and said."""
    from dagster_project import pipeline
    from reserving_lib import Results
    from reserving_lib.report import write_reports

    def execute(*_, **__):
        run = pipeline._ASKED.get()
        run.publish()
        if "report" in run.task.assets:
            with Results(run.task.home.path) as results:
                write_reports(results, run.session.listener.warn, False, run.session.aside)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "_job", lambda *_: SimpleNamespace(execute_in_process=execute))
        patch.setattr(pipeline, "open_instance", nullcontext)
        patch.setattr(pipeline, "fail_dead_runs", lambda *_: None)
        patch.setattr("dagster_project.tracking.Tracker.log", lambda *_: None)
        yield


@pytest.fixture
def no_dagster(finished):
    """After `finished`, which must have both."""
    with without_dagster():
        yield
