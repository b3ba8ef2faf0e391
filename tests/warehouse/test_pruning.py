"""A prune removes what is superseded, and nothing that a current or locked figure needs."""

import json
import shutil
import zipfile
from datetime import date
from pathlib import Path

import duckdb
import pytest

from benchmarks.routes import assert_dagster_agrees
from reserving_lib import Results
from reserving_lib.report import write_signed_reports
from reserving_lib.runs.audit import lock_date
from reserving_lib.warehouse import pruning
from reserving_lib.warehouse.atomic import remove, write_text
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.results import Result

pytestmark = pytest.mark.usefixtures("no_report")
LOCKED = "2021-12-31"


@pytest.fixture(scope="module")
def lived_in(finished, demo, tmp_path_factory):
    """A locked year end on the first extract and seed 0, then a restated and later extract on seeds
    1 and 2, then a what-if on a third. Seed 1's results and the what-if's are spare."""
    folder = shutil.copytree(finished.folder, tmp_path_factory.mktemp("lived") / "in")
    place = type(finished)(folder)

    def restate(amount):
        place.extract(demo, date(2022, 3, 31))
        with (folder / "payments.csv").open("a") as payments:
            payments.write(f"C000001,2021-08-15,{amount},,\n")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "reserving_lib.report._draw", lambda _, *paths: [write_text(p, "") for p in paths[:2]]
        )
        place("lock", LOCKED)
        restate(100)
        place.run("--seed", 1)
        restate(200)
        place.run("--seed", 2)
        restate(300)
        place.run("--seed", 2, "--what-if", "third")
        restate(200)
    return place


@pytest.fixture
def place(lived_in, tmp_path):
    return type(lived_in)(shutil.copytree(lived_in.folder, tmp_path / "copy"))


def files(place):
    return {p.relative_to(place.home).as_posix() for p in place.home.rglob("*") if p.is_file()}


def tables(place, publication=None):
    with Results(place.home, publication) as results:
        names = [n for n in results.tables if not n.endswith("_history") and n != "input_files"]
        return {name: results.arrow(results.query_for(name)).to_pylist() for name in names}


def test_without_yes_it_only_shows(place):
    before = files(place)
    result = place("prune", "--format", "json")

    shown = json.loads(result.stdout)
    history = place.sql("FROM fits_history")
    assert files(place) == before and "add --yes" in result.stderr
    assert {row["name"] for row in shown if row["kind"] == "superseded result"} == set(
        history.query("seed == 1")["result"]
    )
    assert [row["name"] for row in shown if row["kind"] == "what-if"] == ["third"]
    assert sum(row["kind"] == "copy of an input file" for row in shown) == 2


def test_every_figure_stays_and_is_traced_and_reproduced_from_the_home_alone(place, no_workbook):
    home = Home.open(place.home)
    signed = home.as_signed(home.current(), date.fromisoformat(LOCKED))
    before, as_signed, size = (
        tables(place),
        tables(place, signed),
        pruning.Spare("", "", (home.path,)),
    )
    shown = sum(row["bytes"] for row in json.loads(place("prune", "--format", "json").stdout))
    full, reports = size.bytes, {name for name in files(place) if name.startswith("report")}

    place("prune", "--yes")

    assert full - size.bytes == pytest.approx(shown, rel=1e-3) and shown > 1e6
    assert reports <= files(place)
    assert tables(place) == before and tables(place, signed) == as_signed
    assert set(place.sql("FROM fits_history")["seed"]) == {0, 2}
    assert "no what-if 'third'" in place("compare", "third", code=2).stderr
    assert "nothing to prune" in place("prune").stderr
    for path in place.folder.glob("*.csv"):
        path.unlink()
    # The last blend reads fits at the locked date that the tables do not show.
    for day in (LOCKED, "2022-03-31"):
        assert json.loads(place("trace", day).stdout)["input_files"]
        assert "is reproduced" in place("reproduce", day).stdout
    shutil.rmtree(place.home / "reports")
    assert write_signed_reports(home, signed.evaluation_date)[1].exists()


def test_runs_go_on_after_it_and_give_what_was_pruned_again(place, no_workbook):
    before = place.figures()
    compared = place("compare", "third", "--format", "csv").stdout
    place("prune", "--yes")

    assert "0 fits made" in place.run("--seed", 2).stdout
    assert_dagster_agrees(place.home)
    assert place.figures().equals(before)
    payments = place.folder / "payments.csv"
    payments.write_text(payments.read_text().replace("2021-08-15,200,", "2021-08-15,300,"))
    assert "3 fits made" in place.run("--seed", 2, "--what-if", "third").stdout
    assert place("compare", "third", "--format", "csv").stdout == compared


def test_a_prune_that_is_cut_short_anywhere_leaves_nothing_that_points_at_nothing(place):
    home = Home.open(place.home)
    before = place.figures()
    for path in (path for each in pruning.spare(home) for path in each.paths):
        remove(path)
        for result in Result.every(home):
            assert all((home.path / "results" / each).is_dir() for each in result.record.inputs)
            assert (home.path / "data" / result.record.data_version).is_dir()
        for known in home.path.glob("cache/*/*"):
            assert list(home.path.glob(f"snapshots/*/{json.loads(known.read_text())[0]}"))
    assert place.figures().equals(before)


@pytest.mark.usefixtures("no_dagster")
def test_a_look_back_and_an_unfinished_run_keep_their_results(copied, no_workbook, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    copied.run("--as-of", "2021-06-30", "--history", 0, "--seed", 3)
    with monkeypatch.context() as patch:
        patch.setattr(Home, "publish", interrupt)
        copied.run("--seed", 4, "--history", 0, code=130)
    lock_date(Home.open(copied.home), date(2021, 6, 30), reason="signed")

    spares = pruning.spare(Home.open(copied.home))
    assert set(copied.sql("FROM fits_history")["seed"]) == {0, 3, 4}
    assert {each.kind for each in spares} <= {"backtest"}


def test_a_damaged_record_stops_it_before_anything_is_removed(place):
    (place.home / "results" / place.sql("FROM fits")["result"].max() / "record.json").unlink()
    before = files(place)
    assert "missing or damaged" in place("prune", "--yes", code=2).stderr
    assert files(place) == before


@pytest.mark.skipif(duckdb.__version__.startswith("1."), reason="in DuckDB 2's own file format")
def test_a_home_of_the_first_release_has_nothing_to_lose(finished, tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("home_1.zip")) as archive:
        archive.extractall(tmp_path)
    place = type(finished)(tmp_path)
    before = files(place)
    place("prune", "--yes")
    assert {name for name in before - files(place) if not name.startswith("backtests")} == set()
    assert len(place.sql("FROM backtest"))


@pytest.mark.usefixtures("no_dagster")
def test_what_was_once_signed_stays_after_its_lock_is_lifted(place):
    home = Home(place.home)
    signed = home.current().dates[date.fromisoformat(LOCKED)].results["recommended"]
    place("unlock", LOCKED)
    place.run("--seed", 2)

    assert signed not in home.current().dates[date.fromisoformat(LOCKED)].results.values()
    assert signed not in [each.name for each in pruning.spare(home)]
