"""A basis by segment through a stored run, its report and its replay."""

import openpyxl
import pytest

from tests.conftest import without_charts

BASIS = """
[[segments.liability]]
large_claims = 20_000
discount_rate = 0.04

[[segments.liability]]
since = 2021-12-31
tail = 1.2
reason = "Slower courts."
methods = [{ youngest = 1, model = "chain_ladder" }]

[segments.motor.inflation]
past = "index.csv"
future = { 2022 = 0.03 }
"""


@pytest.mark.usefixtures("no_dagster")
def test_a_basis_is_stored_shown_live_in_the_workbook_and_reproduced(copied):
    (copied.folder / "index.csv").write_text("year,index\n2019,100\n2020,104\n2021,109\n")
    copied.config.write_text(copied.config.read_text() + BASIS)
    with without_charts():
        copied.run("--history", 1)

    changed = copied.sql(
        "SELECT segment, assumption, before, value FROM assumptions WHERE changed ORDER BY ALL"
    )
    assert changed.to_numpy().tolist() == [
        ["liability", "methods", "none", '[{ youngest = 1, model = "chain_ladder" }]'],
        ["liability", "tail", "none", "1.2"],
    ]
    assert copied.sql("FROM segments ORDER BY ALL")["line"].tolist() == ["liability", "motor"]
    provisions = copied.sql("FROM provisions WHERE evaluation_date = '2021-12-31'").set_index(
        "segment"
    )
    assert (provisions["discounted"] < provisions["undiscounted"] - 1)[
        ["liability", "motor"]
    ].tolist() == [True, False]
    page = (copied.home / "report.html").read_text()
    assert all(
        text in page for text in ("Slower courts.", "Paid, above the cap", "Large claims and named")
    )

    rows = list(openpyxl.load_workbook(copied.home / "report.xlsx")["Paid chain ladder"].values)
    selected = [
        cell for row in rows if row[0] == "Selected" for cell in row[1:] if cell is not None
    ]
    assert selected and all(str(cell).startswith("=") for cell in selected)
    stored = openpyxl.load_workbook(copied.home / "report.xlsx", data_only=True)["Bridge"]
    total = next(row[1] for row in stored.values if row[0] == "Total")
    assert total == pytest.approx(provisions["undiscounted"]["(all)"])

    (copied.folder / "index.csv").unlink()
    copied("reproduce")
