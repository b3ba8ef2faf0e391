from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Settings
from reserving_lib.report.exhibits.ratios import SELECTED
from reserving_lib.warehouse.home import Home
from reserving_lib.workbench import claims, overview, settings_file
from reserving_lib.workbench.desk import Changed, Desk
from reserving_lib.workbench.development import Development

MOTOR = '<b>motor</b> "UK"'
pytestmark = pytest.mark.usefixtures("no_report", "no_workbook", "no_dagster")


def pick(desk, segment, make):
    desk.pick(desk.seen, make(desk.choices(segment)))


def command(place):
    def run(words):
        place(*words)
        return ""

    return run


def book(desk, run):
    desk.explain(desk.seen, [f"Reason {at}" for at in range(len(desk.picks))])
    return desk.book(desk.seen, run)


def test_the_run_books_what_the_page_showed_and_then_it_can_be_locked(place, desk):
    past = "FROM reserves WHERE evaluation_date < '2024-12-31' ORDER BY ALL"
    earlier = place.sql(past)
    before, text = desk.figures, place.config.read_text()
    pick(desk, "liability", lambda c: c.toggled("paid", date(2021, 12, 31), 1, "2021"))
    assert desk.figures["gross"][MOTOR] == pytest.approx(before["gross"][MOTOR], rel=1e-12)
    pick(desk, "liability", lambda c: c.factor("incurred", 2, "24–36", "1.2"))
    pick(desk, "liability", lambda c: c.tail("inverse_power", 2))
    pick(desk, "liability", lambda c: c.prior([2024], "90%", standing=True))
    pick(desk, "liability", lambda c: c.prior([2024], "80%", standing=True))
    pick(desk, "liability", lambda c: c.figure([2024], "loss_ratio", "0.85"))
    pick(desk, MOTOR, lambda c: c.average("paid", "simple"))
    pick(desk, MOTOR, lambda c: c.count("paid", "diagonals", "3"))
    pick(desk, MOTOR, lambda c: c.figure([2023], "loss_ratio", "0.9"))
    shown, worths = desk.figures, desk.booked.worths(desk.picks)
    sheet, spread = (
        Development(desk, desk.shown("liability").book, "paid"),
        desk.booked.headline(desk.picks),
    )
    compared = place("compare", "workbench", "--format", "csv").stdout

    with pytest.raises(InputError, match="Give a reason for “Paid: leave out 2021”"):
        desk.book(desk.seen, command(place))
    assert "as the page showed" in book(desk, command(place))

    stored = place.sql("FROM net_reserves WHERE evaluation_date = '2024-12-31'")
    stored = stored.set_index(["basis", "segment"])
    for basis in shown:
        assert shown[basis].to_numpy() == pytest.approx(
            stored["mean"][basis][shown.index], rel=1e-10
        )
    assert spread["q95"] == pytest.approx(stored["q95"]["gross", "(all)"], rel=1e-10)
    assert sum(worths).to_dict() == pytest.approx((shown - before).sum().to_dict())
    assert worths[0]["net"] == pytest.approx(0.75 * worths[0]["gross"]) != 0
    assert f"{shown['gross'].sum():.0f}"[:-1] in compared
    now = Development(desk, desk.shown("liability").book, "paid")
    pd.testing.assert_frame_equal(sheet.ratios.table, now.ratios.table)
    assert (sheet.ratios.marked == now.ratios.marked).all() and now.struck.sum() == 1
    assert place.sql(past).equals(earlier)
    assert place.config.read_text().startswith(
        text.replace("[segments.Liability]", "[[segments.Liability]]")
    )
    assert desk.picks == ()
    pd.testing.assert_frame_equal(desk.booked.automatic, before)
    ultimates = place.sql(
        "SELECT sum(ultimate) FILTER (evaluation_date = '2024-12-31') "
        "- sum(ultimate) FILTER (evaluation_date = '2023-12-31') AS change FROM ultimates "
        "WHERE model = 'recommended' AND accident_period < '2024-01-01'"
    )
    assert overview.segments(desk)["Prior years"].sum() == pytest.approx(ultimates["change"][0])

    desk.lock(desk.seen, command(place), "--Year end", "An actuary", "")
    with pytest.raises(InputError, match=r"Locked on .*--Year end.*read-only"):
        pick(desk, MOTOR, lambda c: c.tail("1.1"))
    assert set(desk.states()) == {"locked"}


def test_a_ratio_that_is_left_out_leaves_the_factor_and_a_second_click_is_no_pick(place, desk):
    cells = pd.read_csv(place.folder / "triangles.csv").query(
        "line == 'liability' and origin not in (2021, 2024)"
    )
    sums = cells.groupby("development")["paid"].sum()

    def click():
        pick(desk, "liability", lambda c: c.toggled("paid", date(2021, 12, 31), 1, ""))

    click()
    table = Development(desk, desk.shown("liability").book, "paid").ratios.table
    assert table.loc[SELECTED].iloc[0] == pytest.approx(sums.iloc[1] / sums.iloc[0])
    assert table.loc["At 2023-12-31", "Tail"] == pytest.approx(1.00024)
    click()
    assert desk.draft.picks == ()


def test_a_draft_outlasts_a_restart_and_a_prune_and_can_be_undone(place, desk):
    booked = place.figures()
    pick(desk, "liability", lambda c: c.tail("1.1"))
    desk.mark(desk.seen, "liability", True)
    first = desk.figures
    pick(desk, "liability", lambda c: c.tail("1.2"))
    place("prune", "--yes")
    again = Desk(desk.home, settings_file.find(desk.home, print))

    assert [each.title for each in again.picks] == ["Tail: 1.2"]
    assert again.states().to_dict() == {MOTOR: "to review", "liability": "changed since review"}
    again.undo(again.seen)
    pd.testing.assert_frame_equal(again.figures, first)
    row = overview.segments(again).set_index("Segment").loc["liability"]
    assert (row["Reserve"] + row["Draft"], row["Review"]) == (
        pytest.approx(first["gross"]["liability"]),
        "reviewed",
    )
    assert place.figures().equals(booked)


def test_a_pick_that_cannot_work_is_refused_with_its_reason(desk):
    with pytest.raises(InputError, match="is already paid"):
        pick(desk, "liability", lambda c: c.figure([2020], "ultimate", "1"))
    with pytest.raises(InputError, match="bornhuetter_ferguson gives no reserve"):
        pick(desk, "liability", lambda c: c.weights([2024], {"bornhuetter_ferguson": 1}, False))
    assert desk.draft.picks == () and desk.draft.revision == 0


def test_nothing_is_overwritten_that_changed_meanwhile(place, desk):
    other, seen, text = Desk(desk.home, desk.path), desk.seen, place.config.read_text()
    pick(other, MOTOR, lambda c: c.tail("1.1"))
    with pytest.raises(Changed, match="another tab has changed the draft"):
        desk.pick(seen, desk.choices(MOTOR).tail("1.3"))
    desk.explain(desk.seen, ["Slower"])

    seen = desk.seen
    place.config.write_text(edited := text.replace("1.00024", "1.05"))
    with pytest.raises(Changed, match=r"reserving\.toml has changed"):
        desk.book(seen, command(place))
    assert place.config.read_text() == edited and desk.picks == ()
    assert "segments.Liability.tail is 1.05, booked 1.00024" in desk.obstacle.text

    desk.run(desk.seen, command(place))
    with pytest.raises(Changed, match="a run or a lock has changed the home"):
        other.undo(other.seen)
    assert desk.obstacle.cure == "keep" and desk.keep(desk.seen) == ""
    assert [(each.title, each.reason) for each in desk.picks] == [("Tail: 1.1", "Slower")]


def test_a_run_that_fails_puts_the_file_back_and_keeps_the_draft(place, desk):
    text = place.config.read_bytes()
    pick(desk, MOTOR, lambda c: c.tail("1.1"))
    with pytest.raises(
        InputError, match=r"Nothing was booked\. Error: full\. reserving\.toml is as it"
    ):
        book(desk, lambda words: "Error: full.")
    assert place.config.read_bytes() == text and len(desk.picks) == 1


def test_a_rule_is_scored_as_the_backtest_scores_it(place, desk):
    pick(desk, "liability", lambda c: c.weights(c.years, {"chain_ladder": 1}, standing=True))
    pick(desk, MOTOR, lambda c: c.figure([2024], "loss_ratio", "75%"))
    rule, figure = map(desk.booked.trial, desk.picks)
    errors = place.sql(
        "SELECT model, value FROM scores WHERE segment = 'liability' AND measure = 'total_paid' "
        "AND periods = 1 AND metric = 'weighted_absolute_error'"
    ).set_index("model")["value"]

    expected = {"Automatic": errors["recommended"], "With the pick": errors["chain_ladder"]}
    assert rule.errors == pytest.approx(expected) and len(rule.table) == 2
    assert "no rule" in figure.summary


def test_a_home_from_flags_gets_its_file_and_a_new_extract_is_not_booked_unseen(copied):
    home, said = Home.open(copied.home), []
    (copied.home / "settings_file.json").unlink()
    desk = Desk(home, settings_file.find(home, said.append))
    assert desk.obstacle is None and desk.path == home.path / "reserving.toml"
    assert settings_file.find(home, said.append) == desk.path and len(said) == 1
    assert Settings.load(desk.path).valuation.segment == "line"

    copied.run()
    desk = Desk(home, settings_file.find(home, said.append))
    assert desk.path == copied.config and len(overview.segments(desk)) == 2
    pick(desk, "motor", lambda c: c.tail("1.1"))
    with open(copied.folder / "payments.csv", "a") as file:
        file.write("\n")
    with pytest.raises(InputError, match="The extract has changed since the booked run"):
        book(desk, command(copied))


def test_the_claims_behind_a_cell_or_a_difference_add_up_to_it(finished, monkeypatch):
    monkeypatch.setattr(claims, "MOST_CLAIMS", 3)
    desk = Desk(Home.open(finished.home), finished.config)
    book, snapshot = desk.shown("motor").book, desk.booked.previews.snapshot(desk.booked.day)
    cell = claims.moved(snapshot, "motor", 4, date(2020, 3, 31), date(2020, 6, 30), False)
    exhibit, since = claims.differences(book)
    since_then = claims.moved(snapshot, "motor", None, since, desk.booked.day, True)
    about, history = claims.history(snapshot, claims.find(snapshot, cell["Claim"][0].lower()))

    for name in ("Paid", "Incurred"):
        assert cell[name].sum() == pytest.approx(
            np.diff(book.triangle(name.lower(), "motor"))[4, 0]
        )
        assert since_then[name].sum() == pytest.approx(exhibit.table[f"{name}, actual"]["Total"])
    assert len(cell) == 4 and cell["Claim"][3].endswith("smaller claims")
    assert (about["Claim"], history["Paid"].sum()) == (
        cell["Claim"][0],
        pytest.approx(cell["Paid to date"][0]),
    )
