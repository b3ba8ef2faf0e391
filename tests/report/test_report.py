import shutil
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from reserving_lib.report import charts, drawing

HOSTILE = "=1+1<script>alert('x')</script>[/b]\"; DROP TABLE claims; --"


@pytest.fixture(scope="module")
def place(finished, tmp_path_factory, demo):
    """A run with a pin, and markup in a segment, a header and a rejected value."""
    place = type(finished)(tmp_path_factory.mktemp("report"))
    shutil.copytree(finished.folder, place.folder, dirs_exist_ok=True)
    claims = pd.read_csv(place.folder / "claims.csv").rename(columns={"claim_type": HOSTILE})
    claims["line"] = claims["line"].replace("liability", HOSTILE)
    claims.loc[len(claims) - 1, ["claim_id", "report_date"]] = HOSTILE
    claims.to_csv(place.folder / "claims.csv", index=False)
    pin = '[models.recommended]\nmodel = "chain_ladder"\nreason = "<b>audit</b>"\n'
    place.config.write_text(place.config.read_text() + pin + "[report]\ndiscount_rate = 0.03\n")
    place.run("--models", "chain_ladder,hazard_cox", "--features", HOSTILE, "--history", 1)
    return place


def reserve(place):
    return place.sql(
        "SELECT mean FROM reserves WHERE model = 'recommended' AND measure = 'total_paid' AND "
        "segment = '(all)' AND horizon = 'ultimate' AND evaluation_date = '2021-12-31'"
    ).iloc[0, 0]


def test_the_first_screen_has_the_reserve_the_movement_the_pin_and_the_warnings(place):
    page = (place.home / "report.html").read_text(encoding="utf-8")
    first = page[: page.index('id="years"')]

    for text in (
        f"{reserve(place):,.0f}",
        "90% range",
        "Reserve at 2021-09-30",
        "rows were rejected",
    ):
        assert text in first
    assert "&lt;b&gt;audit&lt;/b&gt;" in first and "ultimate less incurred" in first


def test_a_user_s_text_stays_text_in_the_page_and_in_queries(place):
    page = (place.home / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page
    assert HOSTILE in set(place.sql("FROM reserves")["segment"])
    assert HOSTILE in place.sql("FROM claims").columns
    assert HOSTILE in place("show", "rejects", "--format", "csv").stdout.replace('""', '"')


def test_the_workbook_has_real_numbers_dates_and_triangles_and_text_as_text(place):
    book = openpyxl.load_workbook(place.home / "report.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    rows = list(book["Paid triangles"].values)
    top = rows.index(next(row for row in rows if row[0] == "Cumulative, motor")) + 2
    square = rows[top : top + 12]
    paid = place.sql(
        "SELECT sum(incremental) FROM triangles WHERE measure = 'paid' AND segment = 'motor' "
        "AND evaluation_date = '2021-12-31'"
    )

    formulas = [cell for cell in cells if cell.data_type == "f"]

    assert {c.parent.title.split()[-1] for c in formulas} == {"Bridge", "ladder"}
    assert not any("script" in cell.value for cell in formulas)
    assert any(cell.value == HOSTILE for cell in cells)
    assert pytest.approx(reserve(place)) in [c.value for row in book["Summary"] for c in row]
    assert square[0][0] == datetime(2019, 3, 31)
    assert [sum(value is not None for value in row[1:]) for row in square] == list(range(12, 0, -1))
    assert sum(row[12 - at] for at, row in enumerate(square)) == pytest.approx(paid.iloc[0, 0])


def test_the_page_draws_in_chromium_without_errors_or_requests(place, in_browser):
    widths = in_browser(
        place.home / "report.html",
        "[...page.querySelectorAll('figure > svg')].map(svg => Math.max("
        "...[...svg.querySelectorAll('.role-mark')].map(m => m.getBoundingClientRect().width)))",
    )
    assert len(widths) >= 10 and min(widths) > 10


def test_counts_only_data_get_a_report_in_claims(copied, no_dagster, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("reserving_lib.report._draw", lambda _, *to: [p.touch() for p in to[:2]])
        copied("run", copied.folder / "claims.csv", "--models", "chain_ladder", "--history", 1)
    (copied.home / "report.html").unlink()
    copied("report")
    page = (copied.home / "report.html").read_text(encoding="utf-8")
    assert "Unreported claims, recommended" in page and 'id="cash"' not in page


def test_charts_are_the_same_whether_the_helper_draws_them_or_has_died():
    flows = pd.DataFrame({"When": ["2025", "2026"], "Expected": [3.0, 1.0]})
    (died := Future()).set_exception(OSError("the helper has gone"))
    wanted = f"<p>{charts.cash_flows(flows)}</p>"
    with ThreadPoolExecutor(1) as helper:
        for aside in (helper.submit, lambda *_: died):
            with drawing.drawn_by(aside) as with_charts:
                text = f"<p>{drawing.chart('cash_flows', flows)}</p>"
            assert "<svg" not in text and with_charts(text) == wanted
