"""Workbooks, web pages, Parquet files and frames, as systems and people lay them out."""

import openpyxl
import pandas as pd
import pytest

from reserving_lib import InputError, Portfolio

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

HEADER = ["claim_id", "accident_date", "report_date", "line", "payment_date", "paid"]
TEXT = ",".join(HEADER) + "\n"


def row(claim, line, paid):
    return [claim, "2020-01-05", "2020-01-09", line, "2020-03-31", paid]


def by_line(portfolio):
    snapshot = portfolio.snapshot()
    return dict(zip(snapshot.segments, snapshot.to_date("paid").sum(axis=1), strict=True))


def workbook(path, merge=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for cells in rows:
            sheet.append(cells)
        for cells in merge:
            sheet.merge_cells(cells)
    book.save(path)
    return path


def test_each_line_s_sheet_is_read_and_a_copy_of_some_rows_is_not(tmp_path):
    first, second = [HEADER, row(1, 4.5, 10), row(2, 4.5, 1)], [HEADER, row(3, "fire", 7)]
    path = workbook(tmp_path / "b.xlsx", a=first, b=second, some=first[:2])
    assert by_line(Portfolio(path, segment="line")) == {"4.5": 11, "fire": 7}


def test_a_merged_label_holds_for_its_rows_and_a_merged_amount_counts_once(tmp_path):
    rows = [HEADER, row(1, "fire", 10), row(2, None, None)]
    path = workbook(tmp_path / "b.xlsx", ["D2:D3", "F2:F3"], a=rows)
    portfolio = Portfolio(path, segment="line", settings={"data": {"max_rejected": 1}})
    assert by_line(portfolio) == {"fire": 10}


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+2"])
def test_a_spreadsheet_error_is_no_zero(tmp_path, cell):
    rows = [[*HEADER, "status"], [*row(1, "x", cell), "open"], [*row(2, "x", 5), "open"]]
    with pytest.raises(InputError, match=r"row 2, column 'paid', value '#.*not a possible amount"):
        Portfolio(workbook(tmp_path / "b.xlsx", a=rows))


def test_html_is_read_under_any_name(tmp_path):
    frame = pd.DataFrame([row(1, "R&D", 10), row(2, "R&D", 5)], columns=HEADER)
    frame.to_html(tmp_path / "run.xls", index=False)
    assert by_line(Portfolio(tmp_path / "run.xls", segment="line")) == {"R&D": 15}


def test_two_header_rows_and_subtotals_are_understood(read):
    text = "Claim,Loss,Report,,Payment,Amount\nNo,Date,Date,line,Date,Paid\n"
    rows = "1,2020-01-05,2020-01-09,x,2020-03-31,10\n1 Total,,,,,10\n,,,,,10\n"
    portfolio = read(text + rows, segment="line")
    assert (by_line(portfolio), portfolio.facts.rows["claims"].not_data) == ({"x": 10}, 2)


@pytest.mark.parametrize(("line", "code"), [("Пожар", "cp1251"), ("Kradzież", "cp1250")])
def test_another_code_page_is_asked_for(read, line, code):
    raw = (TEXT + ",".join(row("1", line, "5")) + "\n").encode(code)
    with pytest.raises(InputError, match=f"{line}' in {code}.*encoding ="):
        read(raw, segment="line")
    assert by_line(read(raw, source={"encoding": code}, segment="line")) == {line: 5}
    assert by_line(read(raw)) == {"(all)": 5}


def test_the_limits_hold_for_titles_and_for_parquet(read, tmp_path):
    with pytest.raises(InputError, match="51 rows above its header; the limit is 50"):
        read("Title\n" * 51 + TEXT)
    frame = pd.DataFrame([row("x" * 100_001, "x", 5)], columns=HEADER)
    frame.to_parquet(path := tmp_path / "c.parquet")
    with pytest.raises(InputError, match="longer than the limit"):
        Portfolio(path)
    wide = pd.Categorical.from_codes([0] * 5000, ["x" * 90_000])
    frame.loc[[0] * 5000].assign(claim_id=wide).to_parquet(path)
    with pytest.raises(InputError, match="unpacks to more than"):
        Portfolio(path)


def test_a_list_of_frames_with_periods_is_read():
    months = pd.PeriodIndex(["2020-01", "2020-06"], freq="M")
    frame = pd.DataFrame({"accident_date": months, "report_date": months})
    portfolio = Portfolio([frame, frame])
    assert (len(portfolio.table("claims")), portfolio.facts.resolution) == (4, "month")
