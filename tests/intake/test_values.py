from datetime import date

import pyarrow as pa
import pytest

from reserving_lib import InputError
from reserving_lib.intake.values.amounts import parse_amounts
from reserving_lib.intake.values.dates import parse_dates
from reserving_lib.intake.values.labels import read_feature
from reserving_lib.intake.values.units import unit_in


def text(*values):
    return pa.array(values, pa.large_string())


def dates(*values, date_format=None):
    return parse_dates({"Loss": text(*values)}, "f.csv", date_format, 12)[0]["Loss"]


def amounts(*values, decimal=None):
    return parse_amounts({"Paid": text(*values)}, "f.csv", decimal)["Paid"]


@pytest.mark.parametrize(
    "spelling",
    [
        *("2014-01-13", "2014/1/13", "2014-01-13T23:59:59.123Z", "2014-01-13 00:30+10:00"),
        *("13-Jan-14", "13 January 2014", "13JAN2014:00:00:00", "Monday, January 13th, 2014"),
        *("13.01.2014", "1/13/14 11:00 PM", "20140113", "41652", "41652.75", "13. Januar 2014"),
        *(
            "13-JAN-14 01.30.00.000000 PM",
            "2014-01-13-13.30.00.000000",
            "Jan 13 2014 12:00:00:000AM",
        ),
        *(
            "Mon Jan 13 00:00:00 CET 2014",
            "13012014",
            "1132014",
            "13 de enero de 2014",
            "13-gen-14",
        ),
        *("13. Jänner 2014", "13 stycznia 2014", "13 janv. 2014"),
    ],
)
def test_a_date_is_read_as_written(spelling):
    assert dates(spelling).values.to_pylist() == [date(2014, 1, 13)]


@pytest.mark.parametrize(
    "spelling", ["2014-02-30", "31/31/2014", "soon", "7", "13-Foo-14", "20141301"]
)
def test_an_impossible_date_is_marked(spelling):
    assert dates("2014-01-13", spelling, "").unreadable.tolist() == [False, True, False]


def test_the_day_month_order_comes_from_the_whole_column():
    assert dates("01/02/2014", "25/02/2014").values[0].as_py() == date(2014, 2, 1)
    assert dates("01/02/2014", "02/25/2014").values[0].as_py() == date(2014, 1, 2)


def test_an_order_that_cannot_be_told_is_refused_until_it_is_set():
    with pytest.raises(InputError, match=r"f\.csv.*'Loss'.*'01/02/2014'.*date_format"):
        dates("01/02/2014", "03/04/2014")
    stated = dates("01/02/2014", "2014-03-04", date_format="%d/%m/%Y")
    assert stated.values.to_pylist() == [date(2014, 2, 1), date(2014, 3, 4)]


def test_a_date_that_lost_its_leading_zero_is_read_in_the_stated_order():
    assert dates("1112014", date_format="%d%m%Y").values.to_pylist() == [date(2014, 11, 1)]


def test_a_column_with_both_orders_is_refused():
    with pytest.raises(InputError, match="day first in '25/02/2014' but the month first"):
        dates("25/02/2014", "02/25/2014")


@pytest.mark.parametrize(
    ("spelling", "span"),
    [("2014", "year"), ("2014Q1", "quarter"), ("2014-01", "month"), ("Jan 2014", "month")],
)
def test_a_named_period_keeps_its_length(spelling, span):
    parsed = dates(spelling)
    assert (parsed.values[0].as_py(), parsed.span) == (date(2014, 1, 1), span)


@pytest.mark.parametrize(
    ("spellings", "numbers"),
    [
        (("$1,234.00", "(500)", "-", "", "-$3.5"), [1234, -500, 0, None, -3.5]),
        (("1.234,00 €", "1.234", "7,5-"), [1234, 1234, -7.5]),
        (("1 234,50", "−2"), [1234.5, -2]),
        (("1'234.50", "1.5E+3"), [1234.5, 1500]),
        (("1,234,567", "1,234"), [1234567, 1234]),
        (("$1,234", "12"), [1234, 12]),
        (("CHF 1’250.–", "3.50 CR", "–2", "4+"), [1250, -3.5, -2, 4]),
        (("2,5E+03", "1,25"), [2500, 1.25]),
        (("0.125", "1.234"), [0.125, 1.234]),
    ],
)
def test_amounts_are_read_by_their_column_s_own_marks(spellings, numbers):
    parsed = amounts(*spellings)
    assert parsed.values.to_pylist() == numbers
    assert not parsed.unreadable.any()


@pytest.mark.parametrize(
    "spelling", ["12k", "1,23,4.5", "inf", "1e400", "#N/A", "#REF!", "1 2", "--5"]
)
def test_what_is_no_amount_is_marked(spelling):
    assert amounts("10.50", spelling).unreadable.tolist() == [False, True]


def test_a_mark_that_may_be_decimals_or_thousands_is_refused_until_it_is_set():
    with pytest.raises(InputError, match=r"'1\.234' is ambiguous.*decimal ="):
        amounts("1.234", "500")
    assert amounts("1.234", "500", decimal=",").values.to_pylist() == [1234, 500]
    assert amounts("1.234", "500", decimal=".").values.to_pylist() == [1.234, 500]


def test_mixed_currencies_are_refused():
    with pytest.raises(InputError, match="mixes the currencies"):
        amounts("$5.00", "€5.00")


def test_categories_that_differ_in_case_or_spaces_are_one():
    levels = read_feature([text("Motor", " motor"), text("Motor ", "", "NA")], "line", False, 10)
    assert levels.to_pylist() == ["Motor", "Motor", "Motor", None, "NA"]


def test_a_feature_is_a_number_unless_it_is_a_code():
    assert read_feature([text("1,5", "NA"), text("2.25")], "x", False, 9).to_pylist() == [
        1.5,
        None,
        2.25,
    ]
    assert read_feature([text("4", "#DIV/0!")], "x", False, 9).to_pylist() == [4, None]
    assert read_feature([text("01", "1")], "x", False, 9).to_pylist() == ["01", "1"]
    assert read_feature([text("1", "2")], "x", True, 9).to_pylist() == ["1", "2"]


@pytest.mark.parametrize(
    ("unit", "texts"),
    [
        (1e3, "£'000|x € 1.000|Unit: 1000|at 31.12.2024 TEUR|paid_keur|R$ mil|w tys. zł|Paid (k)"),
        (1e6, "Q4 £m|millions of dollars|in 1.000.000 EUR|mil. Kč|US$ Million|（単位：百万円）"),
        (None, "limited to USD 1 million|xs 250 k€|over €1,000|Retention ($1,000,000)|per cent"),
        (None, "Age (m)|EFT amount|Amount EUR Cr|City of Thousand Oaks|EUR Motor|1,000 claims"),
    ],
)
def test_a_unit_is_told_from_an_amount_or_a_name(unit, texts):
    assert {text: unit_in(text) for text in texts.split("|")} == dict.fromkeys(
        texts.split("|"), unit
    )
