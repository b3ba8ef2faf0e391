"""Triangles as people keep them give the same cells, or a message that names the cell."""

import tomllib
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from reserving_lib import InputError, Portfolio
from reserving_lib.intake.template import settings_template

PAID = [[100, 150, 180, 189], [110, 176, 200], [120, 170], [130]]
INCURRED = [[170, 190, 195, 196], [200, 215, 220], [210, 230], [240]]
YEARS = [2020, 2021, 2022, 2023]


def square(rows):
    return np.array([row + [np.nan] * (4 - len(row)) for row in rows])


def wide(header, origins=YEARS, rows=PAID, blank="", mark=","):
    lines = [[o, *row, *[blank] * (4 - len(row))] for o, row in zip(origins, rows, strict=True)]
    return "\n".join([header, *(mark.join(map(str, line)) for line in lines)])


def long(header, line, rows=PAID):
    cells = [(2020 + i, j, value) for i, row in enumerate(rows) for j, value in enumerate(row)]
    return "\n".join([header, *(line(*cell) for cell in cells)])


@pytest.fixture
def load(tmp_path):
    def load_text(text, name="paid.csv", **settings):
        (tmp_path / name).write_text(text, encoding="utf-8")
        sections = {key: settings.pop(key) for key in ("valuation", "data") if key in settings}
        return Portfolio(triangles=tmp_path / name, settings=sections | {"triangles": settings})

    return load_text


INCREMENTS = [np.diff(row, prepend=0).tolist() for row in PAID]
BY_VALUATION = [[""] * i + row for i, row in enumerate(PAID)]
FORMS = {
    "months": wide("Accident year,12,24,36,48"),
    "from 0": wide(",0,1,2,3"),
    "from 1": wide("AY,Dev 1,Dev 2,Dev 3,Dev 4", [f"AY{year}" for year in YEARS]),
    "ranges": "Incremental\n" + wide("Year,0-12,12-24,24-36,36-48", rows=INCREMENTS),
    "increments by their look": wide("Year,12m,24m,36m,48m", rows=INCREMENTS),
    "valuation years": wide("Origin,2020,2021,2022,2023", rows=BY_VALUATION),
    "valuation dates": wide(
        "Origin;31.12.2020;31.12.2021;31.12.2022;31.12.2023", rows=BY_VALUATION, mark=";"
    ),
    "zeros for the future": wide("Year,12,24,36,48", blank="0"),
    "dashes for the future": wide("Year,12,24,36,48", blank="-"),
    "first days": wide("Year,12,24,36,48", [f"{year}-01-01" for year in YEARS]),
    "last days": wide("Year,12,24,36,48", [f"31/12/{year}" for year in YEARS]),
    "titles and totals": "Motor\n\n,Development\n"
    + wide("Year,12,24,36,48")
    + "\nTotal,460,496,380,189",
    "ratios below": wide("Year,12,24,36,48")
    + "\n\nLink ratios\nYear,12,24\n2020,1.5,1.2\n2021,1.6",
    "as in the accounts": wide("Year,At end of accident year,One year later,2 years later,3+"),
    "short years": wide(
        "Paid before IBNR,1 year,2 years,3 years,4 years", [f"FY{y % 100}" for y in YEARS]
    ),
    "not cumulative": "Reserve review\nPaid (non-cumulative)\n"
    + wide("Year,1,2,3,4", rows=INCREMENTS),
    "errors in the future": wide("Year,12,24,36,48", blank="#N/A"),
    "long": long("origin,development,paid", lambda o, j, v: f"{o},{12 * j + 12},{v}"),
    "long, dated": long(
        "Accident Year,Valuation Date,Paid Loss", lambda o, j, v: f"{o},{o + j}-12-31,{v}"
    ),
    "long, calendar years": long(
        "AccidentYear,DevelopmentYear,CumPaidLoss", lambda o, j, v: f"{o},{o + j},{v}"
    ),
    "long, by measure": long("origin,lag,measure,value", lambda o, j, v: f"{o},{j},Paid,{v}"),
    "long, in a file's name": long("origin,lag,amount", lambda o, j, v: f'{o},{j},"${v}.00"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_triangle(load, form):
    snapshot = load(FORMS[form]).snapshot()
    assert (snapshot.evaluation_date, snapshot.measures) == (date(2023, 12, 31), ("paid",))
    np.testing.assert_array_equal(snapshot.triangle("paid").cumulative[0], square(PAID))
    assert snapshot.claims.empty and not snapshot.has_claims


def test_a_workbook_has_a_sheet_for_each_measure_and_init_recognises_it(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    case = (square(INCURRED) - square(PAID)).tolist()
    for title, rows in (("Paid", PAID), ("Case reserves", case)):
        sheet = book.create_sheet(title)
        sheet.append([None, "Accident year", "Premium", 12, 24, 36, 48])
        for year, row in zip(YEARS, rows, strict=True):
            sheet.append([None, year, 300, *(None if np.isnan(v) else v for v in row)])
    book.save(tmp_path / "book.xlsx")

    text, works = settings_template([str(tmp_path / "book.xlsx")], tmp_path)
    (tmp_path / "reserving.toml").write_text(text)
    snapshot = Portfolio(settings=tmp_path / "reserving.toml").snapshot()

    assert works and tomllib.loads(text)["triangles"]["files"] == ["book.xlsx"]
    np.testing.assert_array_equal(snapshot.triangle("incurred").cumulative[0], square(INCURRED))
    assert snapshot.earned("premium").tolist() == [[300] * 4]


def test_wide_frames_are_named_by_a_dict():
    frames = {
        m: pd.DataFrame(square(rows), YEARS, [12, 24, 36, 48])
        for m, rows in (("paid", PAID), ("incurred", INCURRED))
    }
    assert Portfolio(triangles=frames, cumulative=True).snapshot().to_date("incurred").sum() == 886


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (
            FORMS["months"].replace("176", "about 176"),
            {},
            r"paid.csv, cell C3 .*'about 176' is not an amount",
        ),
        (FORMS["months"].replace("176", "#REF!"), {}, r"cell C3 .*'#REF!'"),
        (FORMS["months"].replace("36", "30"), {}, r"paid.csv, cell D1 .*'30' is off the grid"),
        (FORMS["months"].replace("2021", "2O21"), {}, r"cell A3 .*not an accident period"),
        (
            FORMS["months"] + "\n2021,1,2,3,",
            {},
            r"cell B6 .* a second time; the first is paid.csv, cell B3",
        ),
        (FORMS["long"] + "\n2020,24,150", {}, r"row 12.* paid for 2020 at 24 a second time"),
        (FORMS["long"].replace("2021,36", "2021,30"), {}, r"row 8.*'30' is off the grid"),
        (FORMS["long"].replace("2021,36", "2021,2.5"), {}, r"row 8.*'2.5' is not an age"),
        (
            FORMS["long, dated"].replace("2020,2020", "2020,2019"),
            {},
            r"row 2.* before its accident period",
        ),
        ("Year,12,24\n2020,100,150\n2021,110,", {}, "Set cumulative = true or false"),
        (wide("Year,12,24,36,48", [f"{year}-07-01" for year in YEARS]), {}, "year_end_month = 6"),
        (FORMS["months"], {"name": "book.csv"}, "nothing says what the triangle"),
        (FORMS["months"], {"valuation": {"grain": "quarter"}}, "valued by year"),
        (FORMS["months"].replace("176", "n/a"), {}, r"cell C3 .*'n/a' is not an amount"),
        (FORMS["months"].replace(",12,", ",#DIV/0!,"), {}, r"cell B1 .*neither an age"),
        (FORMS["months"].replace("2023", "2023 YTD"), {}, r"cell A5 .*not an accident period"),
        (FORMS["months"].replace("2023", "Current year"), {}, r"cell A5 .*not an accident period"),
        ("Incurred\n" + FORMS["months"], {}, "the title and the name disagree"),
        ("Ceded paid\n" + FORMS["months"], {}, "'ceded' leaves in doubt"),
        (wide("Year,12,24,36,48", [f"{y}/{y % 100 + 1}" for y in YEARS]), {}, "Set year_end_month"),
        ("a,b\n1,2", {}, "holds no triangle"),
        (
            long("origin,lag,paid,incurred", lambda o, j, v: f"{o},{j},{v},{v // 4}"),
            {},
            "case reserve is negative",
        ),
    ],
)
def test_bad_input_is_refused_by_its_cell(load, text, settings, message):
    with pytest.raises(InputError, match=message):
        load(text, **settings)


def test_the_later_diagonals_of_a_full_square_are_the_actuals(load):
    rows = [[100, 150, 180, 189], [110, 176, 200, 210], [120, 170, "", 230], [130, 200, 240, 250]]
    portfolio = load(wide("Year,12,24,36,48", rows=rows))
    snapshot, actuals = portfolio.snapshot(), portfolio.actuals("2023-12-31")

    np.testing.assert_array_equal(snapshot.triangle("paid").cumulative[0], square(PAID))
    assert actuals.array("total_paid", snapshot.segments, 4)[0, 3].tolist() == [70, 40, 10]
    assert actuals.known("total_paid", snapshot.segments, 4)[0].sum(axis=1).tolist() == [0, 1, 0, 3]


def test_years_by_quarter_are_recognised_and_can_be_read_by_year(load):
    text = "origin,development,paid\n" + "\n".join(
        f"{2021 + i},{j},{100 * j / (j + 2):.2f}" for i in range(3) for j in range(1, 11 - 4 * i)
    )
    snapshot = load(text).snapshot()
    assert (snapshot.evaluation_date, snapshot.stride, snapshot.earned_share) == (
        date(2023, 6, 30),
        4,
        0.5,
    )
    yearly = load(text, valuation={"grain": "year"})
    assert yearly.snapshot().triangle("paid").cumulative[0, 0].tolist() == [66.67, 80]
    assert yearly.snapshot("2023-06-30").triangle("paid").cumulative[0, 0].tolist() == [
        50,
        75,
        83.33,
    ]


@pytest.mark.parametrize(
    ("origins", "header", "valuation", "grain", "day"),
    [
        (["2022H1", "2022H2", "2023H1", "2023H2"], "6,12,18,24", {}, "half-year", "2023-12-31"),
        (["Q1 2023", "Q2 2023", "Q3 2023", "Q4 2023"], "0,1,2,3", {}, "quarter", "2023-12-31"),
        (
            ["01/01/2023", "01/04/2023", "01/07/2023", "01/10/2023"],
            "3,6,9,12",
            {},
            "quarter",
            "2023-12-31",
        ),
        (
            ["2019/20", "2020/21", "2021/22", "2022/23"],
            "12,24,36,48",
            {"year_end_month": 3},
            "year",
            "2023-03-31",
        ),
        (YEARS, "6,18,30,42", {}, "year", "2023-06-30"),
    ],
)
def test_the_labels_give_the_grain_and_the_date(load, origins, header, valuation, grain, day):
    portfolio = load(wide(f"Origin,{header}", origins), cumulative=True, valuation=valuation)
    assert (portfolio.facts.grain, str(portfolio.snapshot().evaluation_date)) == (grain, day)


@pytest.mark.parametrize("running", [1000, 500])
def test_a_running_year_s_premium_may_be_the_whole_or_the_part_so_far(load, running):
    rows = [[premium, *row] for premium, row in zip([1000, 1000, 1000, running], PAID, strict=True)]
    snapshot = load(wide("Year,Premium,6,18,30,42", rows=rows)).snapshot()
    assert snapshot.earned("premium").tolist() == [[1000, 1000, 1000, 500]]


def test_sheets_can_be_segments_and_their_total_is_left_out(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for title, scale in (("Motor paid", 1), ("Marine paid", 2), ("All paid", 3)):
            pd.DataFrame(scale * square(PAID), YEARS, [12, 24, 36, 48]).to_excel(
                book, sheet_name=title
            )
    with pytest.raises(InputError, match='set segment = "sheet"'):
        Portfolio(triangles=tmp_path / "book.xlsx")
    with pytest.warns(UserWarning, match="'All' is the sum of the others"):
        snapshot = Portfolio(triangles=tmp_path / "book.xlsx", segment="sheet").snapshot()
    assert snapshot.segments == ("Marine", "Motor")
    assert snapshot.to_date("paid").sum(axis=1).tolist() == [2 * 689, 689]


def test_a_pandas_fiscal_index_keeps_its_bounds():
    frame = pd.DataFrame(
        square(PAID), pd.period_range("2020", periods=4, freq="Y-JUN"), [1, 2, 3, 4]
    )
    with pytest.raises(InputError, match="year_end_month = 6"):
        Portfolio(triangles={"paid": frame})
    assert Portfolio(triangles={"paid": frame}, year_end_month=6).facts.extracted == date(
        2023, 6, 30
    )


@pytest.mark.parametrize("premium", [[300, 301, 301, 301], [290, 11, 0, 0]])
def test_premium_among_increments_is_repeated_or_adjusted(load, premium):
    text = long("origin,lag,paid,premium", lambda o, j, v: f"{o},{j},{v},{premium[j]}", INCREMENTS)
    assert load(text).snapshot().earned("premium")[0].tolist() == [301, 301, 301, premium[0]]


def test_a_guess_at_the_running_premium_is_said_and_a_setting_replaces_it(load):
    rows = [[premium, *row] for premium, row in zip([1000, 1000, 1000, 800], PAID, strict=True)]
    guessed, stated = (
        load(wide("Year,Premium,6,18,30,42", rows=rows), running_premium=s).snapshot()
        for s in (None, "to_date")
    )
    assert "that of its whole period" in guessed.volume_notes("premium")[0]
    assert (stated.earned("premium")[0, -1], stated.volume_notes("premium")) == (800, [])
