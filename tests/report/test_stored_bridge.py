"""A stored run's bridge ties: in the tables, on the screen, and in the workbook's formulas."""

import re
import shutil
import tomllib

import openpyxl
import pytest
import tomli_w

from reserving_lib.models import registry
from tests.booking.test_bridge import assert_bridge_ties
from tests.conftest import without_charts, without_dagster

BASIS = {
    "judgement": {"scale": 1.1},
    "models": {"use": ["chain_ladder", "incurred_chain_ladder", "cape_cod"]},
    "selection": [{"on": "2021-12-31", "accident_years": 2021, "add": 5000, "reason": "A test."}],
}


def settle(place, valuation, **sections):
    settings = tomllib.loads(place.config.read_text()) | sections
    settings["valuation"] |= {"history": 0} | valuation
    place.config.write_text(tomli_w.dumps(settings))


def ties(place):
    tables = (
        place.sql(f"FROM {name} WHERE evaluation_date = '2021-12-31'")
        for name in ("reserve_bridge", "ultimates")
    )
    assert_bridge_ties(*tables)


@pytest.fixture(scope="module")
def booked(finished, tmp_path_factory):
    place = type(finished)(tmp_path_factory.mktemp("booked") / "copy")
    shutil.copytree(finished.folder, place.folder)
    settle(place, {"large_claims": 15_000}, **BASIS)
    with without_dagster(), without_charts():
        place.said = place.run().output
    place.reserves = place.sql(
        "SELECT segment, mean FROM reserves WHERE evaluation_date = '2021-12-31' "
        "AND model = 'recommended' AND measure = 'total_paid' AND horizon = 'ultimate'"
    ).set_index("segment")["mean"]
    return place


def test_the_tables_and_the_summary_tie(booked):
    bridge, position = booked.said.split("From the methods")[1].split("Selected at 2021-12-31")
    bridge = bridge.split("Cross-check")[0]
    lines, figures = (
        {name: int(amount.replace(",", "")) for name, amount in found}
        for found in (re.findall(r"^ (\S.*?) +(-?[\d,]+) *$", t, re.M) for t in (bridge, position))
    )

    ties(booked)
    assert lines.pop("Reserve") == figures["Reserve"] == round(booked.reserves["(all)"])
    assert sum(lines.values()) == pytest.approx(figures["Reserve"], abs=len(lines))
    assert lines.keys() >= {"tail", "large claims", "judgement", "selection"}
    ibnr = figures["Ultimate"] - figures["Paid"] - figures["Case reserves"]
    assert figures["IBNR: ultimate less incurred"] == pytest.approx(ibnr, abs=2)
    assert "The weights rest on 0 past dates" in booked.said
    assert "Selected reserve" in (booked.home / "report.html").read_text()


def test_the_workbook_rebuilds_the_booked_total_and_follows_the_triangle(booked, recalculated):
    book = openpyxl.load_workbook(booked.home / "report.xlsx")
    ladder = list(book["Paid chain ladder"].iter_rows())
    top = next(at for at, row in enumerate(ladder) if row[0].value == "Cumulative: motor")
    youngest = next(at for at, row in enumerate(ladder) if at > top and row[0].value is None) - 1
    ladder[youngest][1].value += 10_000

    rows = {row[0]: row[1:4] for row in list(recalculated(book)["Bridge"].values)[5:8]}

    assert rows["liability"] == pytest.approx([booked.reserves["liability"]] * 2 + [0])
    assert rows["motor"][1] == pytest.approx(booked.reserves["motor"])
    assert rows["Total"][2] == rows["motor"][2] > 100


def test_one_segment_gets_a_workbook_of_its_own(booked):
    path = booked("report", "--segment", "Motor").output.strip()
    book = openpyxl.load_workbook(path, data_only=True)
    texts = {str(cell) for sheet in book for row in sheet.values for cell in row}

    assert book["Bridge"]["B6"].value == pytest.approx(booked.reserves["motor"])
    assert not [text for text in texts if "liability" in text]
    assert "Did you mean 'motor'" in booked("report", "--segment", "motr", code=2).output


@pytest.mark.usefixtures("no_report", "no_workbook", "no_dagster")
def test_a_new_tail_fits_no_claim_level_model_again(copied, monkeypatch):
    use = {"use": ["hazard_cox", "collective_glm"], "collective_glm": {"refits": 2}}
    settle(copied, {}, models=use)
    copied.run()
    for name in use["use"]:
        monkeypatch.setattr(registry.model_class(name), "_fit", lambda *_: 1 / 0)
    settle(copied, {"tail": 1.05})
    copied.run()

    ties(copied)
    assert copied.sql("FROM reserve_bridge WHERE step = 'tail'")["amount"].sum() > 0


@pytest.mark.usefixtures("no_report", "no_workbook", "no_dagster")
def test_a_stand_in_is_a_stored_fit_that_the_trace_reaches(finished, tmp_path):
    place, path = type(finished)(tmp_path), tmp_path / "t.csv"
    path.write_text(
        "line,origin,development,paid,premium\n"
        "a,2020,12,100,400\na,2020,24,150,400\na,2021,12,120,300\n"
        "b,2020,12,10,\nb,2020,24,20,\nb,2021,12,30,\n"
    )
    flags = ["--cumulative", "--segment", "line", "--history", 0, "--models", "cape_cod"]
    place("run", "--triangles", path, *flags)

    ties(place)
    assert place.sql("FROM reserve_bridge WHERE segment = 'b'")["amount"].sum() == pytest.approx(30)
    assert "chain_ladder" in place("trace", "2021-12-31", "--model", "recommended").output
