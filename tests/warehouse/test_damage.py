"""Damage never gives another figure. `python -m benchmarks.damage` tries far more."""

import shutil
from datetime import date
from threading import Event, Thread

import pandas as pd
import pytest
from typer.testing import CliRunner

from benchmarks import damage
from benchmarks.damage import LAST, NOW, delivered, figures, ledger, run, written
from dagster_project.cli import app
from reserving_lib import InputError, Results
from reserving_lib.runs.audit import find_result, set_lock
from reserving_lib.runs.extracts import accept
from reserving_lib.runs.reproduction import damage_to, reproduce
from reserving_lib.runs.rolling import standing_plan
from reserving_lib.warehouse import hashes, versions
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.verification import verify

SIGNED = date.fromisoformat(LAST)


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    return damage.signed_home(tmp_path_factory.mktemp("signed"), "payments")


@pytest.fixture(scope="module")
def sound(signed, tmp_path_factory):
    """September locked and December run: the home, its settings and its figures."""
    folder = tmp_path_factory.mktemp("sound")
    home = Home(shutil.copytree(signed.path, folder / "home"))
    run(home, settings := written(folder, delivered(ledger(), "payments", NOW)))
    return home, settings, figures(home.path)


@pytest.fixture
def home(sound, tmp_path):
    return Home(shutil.copytree(sound[0].path, tmp_path / "home"))


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 4
    path.write_bytes(content)


def test_rows_damaged_at_random_give_a_stated_change_or_a_stop(signed):
    harms = {"cut": 5, "drop": 6, "flip": 8}
    tried = [damage.try_extract(signed, "payments", *each) for each in harms.items()]
    assert {"stopped", "a stated change"} <= set(tried)


def test_a_home_damaged_at_random_gives_the_sound_figure_or_a_stop(sound):
    tried = [damage.try_home(*sound, harm, n) for n, harm in enumerate(damage.HARMS[2:])]
    assert "the sound figure" in tried


def test_signed_files_are_named_when_damaged_and_come_back_byte_for_byte(home, sound):
    blend, ladder = (find_result(home, SIGNED, name) for name in ("recommended", "chain_ladder"))
    paths = [
        blend.folder / "reserves.parquet",
        blend.folder / "record.json",
        ladder.folder / "forecast.npz",
    ]
    paths += [home.path / "current.json", home.path / "plans" / f"{home.current().plan}.json"]
    before = [path.read_bytes() for path in paths]
    flip(paths[0])
    with Results(home.path) as results, pytest.raises(InputError, match=r"reserves\.parquet"):
        assert len(results.table("ultimates"))
        results.table("reserves")
    assert [each.path for each in damage_to(blend)] == paths[:1]

    for path in paths[1:]:
        path.write_bytes(path.read_bytes()[:200])
    assert set(verify(home).damage) == set(paths)
    run(home, sound[1])

    assert [path.read_bytes() for path in paths] == before
    assert not verify(home).damage and figures(home.path) == sound[2]


def test_a_result_that_is_gone_is_refitted_unless_it_was_signed(home, sound):
    shutil.rmtree(find_result(home, None, "chain_ladder").folder)
    run(home, sound[1])
    assert figures(home.path) == sound[2]

    shutil.rmtree(folder := find_result(home, SIGNED, "recommended").folder)
    with pytest.raises(InputError, match=f"{folder.name} is missing.*reserving unlock"):
        run(home, sound[1])


def test_a_table_changed_with_its_hash_breaks_the_seal_and_is_not_reproduced(home):
    for day in (SIGNED, None):
        folder = (result := find_result(home, day, "chain_ladder")).folder
        table = pd.read_parquet(folder / "ultimates.parquet")
        table.assign(ibnr_count=table["ibnr_count"] * 1.01).to_parquet(folder / "ultimates.parquet")
        hashes.write_record(folder / hashes.HASHES, hashes.Hashes.of(hashes.files_in(folder)))

    assert "the lock sealed" in str(*verify(home).damage.values())
    apart = {name: size for name, size in reproduce(result).items() if size > 1e-9}
    assert apart == {"ultimates": pytest.approx(0.01, rel=0.02)}


def test_a_lock_is_of_the_figure_that_was_shown(home, sound):
    said, waits, refusals = [], Event(), []

    def say(text):
        said.append(text)
        if len(said) == 2:
            waits.set()

    def lock():
        with pytest.raises(InputError) as refusal:
            set_lock(home, date.fromisoformat(NOW), "signed", say)
        refusals.append(str(refusal.value))

    seen = find_result(home, None, "recommended").totals()["total_paid"]
    with home.running(print):
        # The run has published, but has not yet ended: nobody has seen its figure.
        run(home, sound[1].changed(judgement={"scale": 1.5, "since": date.fromisoformat(NOW)}))
        (thread := Thread(target=lock)).start()
        assert waits.wait(30)
    thread.join()

    assert f"= {seen:,.0f}" in said[0] and "Waiting" in said[1]
    assert "was not locked" in refusals[0] and figures(home.path)["locked"] == [SIGNED]


def test_an_input_is_read_from_the_copy_that_has_its_hash(home, tmp_path):
    tables = delivered(ledger(), "payments", NOW)
    settings = written(tmp_path, tables, valuation={"grain": "year"})
    extract = versions.find_extract(settings)
    tables["payments"].assign(paid=1.0).to_csv(tmp_path / "payments.csv", index=False)

    kept = [
        m
        for m in versions.ingest(home, extract, settings).facts.reconciliation
        if m.outcome == "kept"
    ]
    assert kept[0].amount == pytest.approx(tables["payments"]["paid"].sum())
    assert "python-calamine" in versions.library_versions()


def test_a_rename_and_a_rolling_year_after_a_lock_are_no_experience(signed, sound, tmp_path):
    home, book = Home(shutil.copytree(signed.path, tmp_path / "home")), ledger()
    book = book[book["accident_date"] >= "2021"].replace({"line": {"motor": "auto"}})
    run(home, written(tmp_path, delivered(book, "payments", "2025-01-31")))

    def sums(place):
        with Results(place.path) as results:
            query = (
                "SELECT sum(amount) FROM movement WHERE (model, cause, evaluation_date) = "
                f"('recommended', 'experience', '{NOW}') GROUP BY segment UNION ALL "
                "SELECT actual FROM backtest WHERE (model, measure, evaluation_date) = "
                f"('recommended', 'total_paid', '{LAST}') ORDER BY ALL"
            )
            return results.sql(query).iloc[:, 0].tolist()

    assert sums(home) == pytest.approx(sums(sound[0])) and len(sums(home)) == 5
    with Results(home.path) as results:
        (line,) = results.table("restatements").itertuples()
        shown = results.sql(
            "SELECT mean FROM reserves_history WHERE (model, measure, segment, horizon) = "
            "('recommended', 'total_paid', '(all)', 'ultimate') AND evaluation_date = '2024-06-30' "
            "ORDER BY is_current"
        )
        tie = results.table("paid_to_date")["amount"].tolist()
    kept, by_then = (book[book["payment_date"] <= d]["paid"].sum() for d in ("2025-01-31", NOW))
    assert tie == pytest.approx([kept, by_then - kept, by_then])
    assert [line.before, line.after] == shown["mean"].tolist() and "by the files" in line.why


def test_segments_merged_after_a_lock_move_as_their_sum(signed, sound, tmp_path):
    home = Home(shutil.copytree(signed.path, tmp_path / "home"))
    run(home, written(tmp_path, delivered(ledger().assign(line="motor"), "payments", NOW)))

    def sums(place):
        with Results(place.path) as results:
            query = (
                "SELECT sum(amount) FROM movement WHERE (model, cause, evaluation_date) = "
                f"('recommended', 'experience', '{NOW}') GROUP BY segment"
            )
            scored = (
                "SELECT predicted, actual FROM backtest WHERE (model, measure, evaluation_date) = "
                f"('recommended', 'total_paid', '{LAST}') AND segment <> '(all)'"
            )
            return pd.concat([results.sql(query), results.sql(scored)], axis=1)

    assert len(sums(home)) == 1
    assert sums(home).sum().tolist() == pytest.approx(sums(sound[0]).sum().tolist())


@pytest.mark.parametrize("kept", [0, 1], ids=["the whole trail", "the lock's publication"])
def test_a_lock_is_never_lost_in_silence(signed, tmp_path, kept):
    home = Home(shutil.copytree(signed.path, tmp_path / "home"))
    page = home.report_stem(home.current(), SIGNED).with_suffix(".html")
    for path in (home.trail.copy, *map(home.trail.path, home.trail.stamps()[kept:])):
        path.unlink()

    assert page.name in str(verify(home).damage[home.path / "publications"])
    with pytest.raises(InputError, match=f"{page.name}.*move those reports"):
        Home.open(home.path, create=True)
    said = CliRunner().invoke(app, ["verify", "--home", str(home.path)])
    assert said.exit_code == 1 and page.name in said.stdout

    for path in page.parent.glob("*" if not kept else f"{page.stem}.*"):
        path.unlink()
    assert (Home.open(home.path).published() is not None) == bool(kept)


def test_an_older_publication_that_is_lost_is_named_but_stops_nothing(home):
    (path := home.trail.path(home.trail.stamps()[0])).unlink()
    assert list(verify(Home.open(home.path)).damage) == [path]


def test_verify_exits_1_whatever_is_damaged(home):
    (home.path / "home.json").write_text("")
    said = CliRunner().invoke(app, ["verify", "--home", str(home.path)])
    assert said.exit_code == 1 and "home.json is missing or damaged" in said.stdout


def test_a_look_back_on_a_refused_extract_is_locked_only_once_accepted(home, tmp_path):
    set_lock(home, SIGNED, None)
    book, baseline = ledger().query("line == 'motor'"), standing_plan(home)
    settings = written(tmp_path, delivered(book, "payments", NOW), valuation={"as_of": SIGNED})
    run(home, settings, may_look_back=True)
    with pytest.raises(InputError, match=r"(?s)was not locked.*'home' is gone"):
        set_lock(home, SIGNED, "signed")

    accept(home, settings, home.current().data_version, "sold")
    run(home, settings, may_look_back=True)
    set_lock(home, SIGNED, "signed")
    assert home.current().accepted.reason == "sold" and standing_plan(home) == baseline
