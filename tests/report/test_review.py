from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from reserving_lib import Results
from reserving_lib.report.content import Content
from reserving_lib.report.exhibits import exhibits
from tests.conftest import without_dagster

SETTINGS = """
[triangles]
files = ["triangles.csv"]
[valuation]
segment = "line"
history = 0
draws = 50
tail = 1.02
[models]
use = ["chain_ladder", "incurred_chain_ladder"]
[models.incurred_chain_ladder]
drop_high = 1
"""


@pytest.fixture(scope="module")
def wide(finished, tmp_path_factory):
    """Fifty segments of five years, each a multiple of the motor triangle."""
    place = type(finished)(tmp_path_factory.mktemp("wide"))
    cells = pd.read_csv(Path(__file__).parents[2] / "data" / "triangles.csv")
    cells = cells.query("line == 'motor' and origin >= 2020")
    parts = [
        cells.assign(line=f"line {k:02}", paid=cells["paid"] * k, incurred=cells["incurred"] * k)
        for k in range(1, 51)
    ]
    columns = ["line", "origin", "development", "paid", "incurred"]
    pd.concat(parts)[columns].to_csv(place.folder / "triangles.csv", index=False)
    place.config.write_text(SETTINGS)
    with without_dagster():
        place.run()
    return place


def test_the_page_opens_on_the_total_and_shows_the_segment_that_is_chosen(wide, in_browser):
    first, chosen, text, options, overflowing = in_browser(
        wide.home / "report.html",
        """(() => {
            const shown = () => [...page.querySelectorAll('.scope')].filter(s => s.offsetHeight);
            const titles = () => shown().map(scope => scope.querySelector('h3').textContent);
            const first = titles(), menu = page.querySelector('#segment');
            [...menu.options].find(option => option.text == 'line 37').selected = true;
            const tables = [...page.querySelectorAll('.scroll')];
            return [first, titles(), shown()[0].innerText, menu.length,
                tables.filter(table => table.scrollWidth > table.clientWidth).length];
        })()""",
    )
    reserve = wide.sql("SELECT sum(reserve) FROM comparison WHERE segment = 'line 37'").iloc[0, 0]

    assert (first, chosen, options, overflowing) == (["All segments"], ["line 37"], 51, 0)
    assert f"{reserve / 1e6:,.0f}" in text and "Selected" in text


def test_incurred_alone_has_its_loss_ratios(finished, tmp_path, no_report, no_workbook, no_dagster):
    place = type(finished)(tmp_path)
    path = tmp_path / "t.csv"
    path.write_text(
        "origin,development,incurred,premium\n2022,12,100,400\n2022,24,150,400\n2022,36,150,400\n"
        "2023,12,120,300\n2023,24,180,300\n2024,12,200,500"
    )
    place("run", "--triangles", path, "--cumulative", "--history", 0, "--models", "chain_ladder")
    with Results(place.home) as results:
        (rates,) = (each for each in exhibits(Content(results))["(all)"] if "Premium" in each.table)
    assert rates.table["Loss ratio"].tolist() == pytest.approx([0.375, 0.6, 0.6, 630 / 1200])


def totals(sheet):
    """Each segment's total ultimate, and the row at which its block begins."""
    rows = list(enumerate(sheet.values, 1))
    tops = [(at, row[0]) for at, row in rows if str(row[0]).startswith("Cumulative: ")]
    sums = [row[4] for _, row in rows if row[0] == "Total"]
    return {name[12:]: (at, total) for (at, name), total in zip(tops, sums, strict=True)}


def test_the_live_chain_ladders_recalculate_to_our_figures_and_follow_a_change(wide, recalculated):
    book = openpyxl.load_workbook(wide.home / "report.xlsx")
    paid = book["Paid chain ladder"]
    top = totals(paid)["line 07"][0]
    tail = next(row[1] for row in paid.iter_rows(top) if row[0].value == "Tail")
    tail.value *= 1.5
    again = recalculated(book)
    ours = wide.sql(
        "SELECT model, segment, sum(ultimate) AS ultimate FROM ultimates "
        "WHERE segment <> '(all)' GROUP BY ALL"
    ).set_index(["model", "segment"])["ultimate"]
    ours["chain_ladder", "line 07"] *= 1.5

    for sheet, model in (("Paid", "chain_ladder"), ("Incurred", "incurred_chain_ladder")):
        found = {name: total for name, (_, total) in totals(again[f"{sheet} chain ladder"]).items()}
        assert found == pytest.approx(ours[model].to_dict(), rel=1e-9)
