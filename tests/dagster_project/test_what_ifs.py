import io
from datetime import date

import pandas as pd
import pytest

from reserving_lib import InputError
from reserving_lib.domain.settings import Settings
from reserving_lib.runs.audit import lock_date
from reserving_lib.runs.rolling import next_plan
from reserving_lib.runs.what_ifs import plan_what_if
from reserving_lib.warehouse.home import Home

SELECTION = """
[[selection]]
on = 2021-09-30
segment = "motor"
add = 50000
reason = "hail"
"""
TREATY = "[[reinsurance]]\nquota_share = 0.25\n"
RESERVE = (
    "SELECT evaluation_date, mean FROM reserves WHERE model = 'recommended' AND segment = '(all)' "
    "AND measure = 'total_paid' AND horizon = 'ultimate' ORDER BY ALL"
)

pytestmark = pytest.mark.usefixtures("no_report")


def compared(place, *names):
    table = pd.read_csv(io.StringIO(place("compare", *names, "--format", "csv").stdout))
    return table.set_index(["segment", "accident_year"])


def with_settings(place, text):
    place.config.write_text(place.config.read_text() + text)


@pytest.mark.usefixtures("no_dagster")
def test_a_what_if_leaves_the_home_alone_and_gives_the_figure_that_a_run_would(copied):
    def state():
        tables = [copied.sql(f"FROM {name} ORDER BY ALL") for name in ("reserves_history", "fits")]
        return (copied.home / "current.json").read_text(), [table.to_csv() for table in tables]

    before, booked = state(), copied.sql(RESERVE)["mean"].iloc[-1]
    said = copied("run", "--what-if", "long", "--tail", "1.1").output
    total = compared(copied, "long").loc["(all)", "(all)"]

    assert state() == before and "valuation.tail" in said
    assert total["reserve: booked"] == pytest.approx(booked)
    assert "0 fits made" in copied.run("--tail", "1.1").output
    assert total["reserve: long"] == pytest.approx(copied.sql(RESERVE)["mean"].iloc[-1])
    assert total["reserve: change"] == pytest.approx(total["reserve: long"] - booked)


def test_a_what_if_on_data_cut_short_takes_their_last_date(copied):
    home, settings = Home.open(copied.home), Settings.load(copied.config)
    cut = settings.changed(data={"extracted": date(2021, 9, 30)})
    assert plan_what_if(home, "cut", cut, [], False)[-1].day == date(2021, 9, 30)


def test_a_selection_refits_nothing_holds_for_one_date_and_is_scored(copied):
    before = copied.sql(RESERVE)["mean"]
    with_settings(copied, SELECTION + TREATY)
    said = copied.run().output
    moved = copied.sql(
        "SELECT sum(amount) FROM movement WHERE cause = 'judgement' AND model = 'recommended' "
        "AND segment <> '(all)' GROUP BY evaluation_date ORDER BY evaluation_date"
    )
    scored = copied.sql(
        "SELECT predicted FROM backtest WHERE evaluation_date = '2021-09-30' AND segment = '(all)' "
        "AND measure = 'total_paid' AND model LIKE 'recommended%' ORDER BY model"
    )["predicted"]
    net = compared(copied, "2021-09-30", "2021-12-31").loc["(all)", "(all)"]

    assert "0 fits made" in said and "has lapsed: hail" in said and "net of reinsurance" in said
    assert (copied.sql(RESERVE)["mean"] - before).tolist() == pytest.approx(
        [0, 50_000, 0], abs=1e-3
    )
    assert moved.iloc[:, 0].tolist() == pytest.approx([50_000, -50_000])
    assert len(scored) == 2 and scored[0] > scored[1]
    assert net["net: 2021-12-31"] == pytest.approx(0.75 * before.iloc[-1])


@pytest.mark.usefixtures("no_dagster")
def test_a_spent_selection_binds_no_run_and_a_look_back_dates_no_what_if(copied, no_workbook):
    home, settings = Home.open(copied.home), Settings.load(copied.config)
    old = {"on": date(2021, 9, 30), "weights": {"cape_cod": 1}, "reason": "since dropped"}
    stale = Settings(**settings.model_dump() | {"selection": [old]})
    with pytest.raises(InputError, match="cape_cod is not among the models"):
        next_plan(home, stale, [])
    copied.run("--as-of", "2021-06-30")
    assert plan_what_if(home, "w", stale, [], False)[-1].day == date(2021, 12, 31)
    lock_date(home, old["on"], reason="signed")
    assert next_plan(home, stale, []).settings == stale


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (SELECTION.replace("motor", "moter"), "no such segment"),
        (SELECTION.replace("09-30", "09-29"), "no evaluation date"),
        (SELECTION.replace("add = 50000", "ultimate = 5"), "is already paid"),
        ("[[reinsurance]]\nretention = 1000\n", "Add occurrence_development"),
    ],
)
def test_a_booking_that_cannot_hold_changes_nothing(copied, settings, message):
    before = (copied.home / "current.json").read_text()
    with_settings(copied, settings)
    assert message in copied.run(code=2).output
    assert (copied.home / "current.json").read_text() == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("run", "--what-if", "../up"), "Name a what-if"),
        (("compare", "absent"), "no what-if 'absent'"),
        (("compare", "2021-12-31", "2019-01-01"), "No figure is booked at 2019-01-01"),
    ],
)
def test_unknown_names_are_refused(copied, words, message):
    assert message in copied(*words, code=2).output
