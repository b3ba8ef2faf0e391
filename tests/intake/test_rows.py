"""Which rows are kept, rejected or left out, and what is refused outright."""

import gzip
from datetime import date, timedelta

import openpyxl
import pytest

from reserving_lib import InputError, Portfolio
from reserving_lib.intake import limits

HEADER = "claim_id,accident_date,report_date\n"
PAYMENTS = "claim_id,payment_date,paid\n"


def steady(days=730, first=date(2020, 1, 1), each=1, skip=()):
    """A claim a day, reported two days later."""
    return "".join(
        f"s{n}-{k},{first + timedelta(n)},{first + timedelta(min(n + 2, days))}\n"
        for n in range(days)
        for k in range(each)
        if n not in skip
    )


def rejects(portfolio):
    return [tuple(row) for row in portfolio.rejects.fillna("").itertuples(index=False)]


def checks(portfolio):
    return {finding.check for finding in portfolio.facts.findings}


def test_each_bad_row_is_named_and_every_row_is_accounted_for(read):
    portfolio = read(
        "Extract of claims\n\nClaim No,Loss Date,Reported\n"
        "a,2020-01-05,2020-01-09\n\n"
        "b,2020-02-05,2020-02-01\n"
        "c,2020-02-30,2020-03-01\n"
        "d,,2020-03-01\n"
        "e,2020-03-01,2020-03-02,oops\n"
        "f,2019-06-01,2020-03-02\n"
        "g,2020-03-01,2020-08-02\n"
        "Total,,\n",
        PAYMENTS
        + "a,2020-01-04,5\na,2020-02-01,7\nz,2020-02-01,9\nf,2020-04-01,1\na,2020-05-01,x\n",
        start="2020-01-01",
        extracted="2020-06-30",
    )
    assert rejects(portfolio) == [
        ("claims.csv", 6, "Reported", "2020-02-01", "report before the accident"),
        ("claims.csv", 7, "Loss Date", "2020-02-30", "not a possible date"),
        ("claims.csv", 8, "Loss Date", "", "accident_date is missing"),
        ("claims.csv", 9, "", "e,2020-03-01,2020-03-02,oops", "4 fields where the header has 3"),
        ("payments.csv", 2, "payment_date", "2020-01-04", "payment before the accident"),
        ("payments.csv", 4, "claim_id", "z", "payment for an unknown or rejected claim"),
        ("payments.csv", 6, "paid", "x", "not a possible amount"),
    ]
    assert "'Loss Date' as accident_date" in " ".join(portfolio.facts.notes)
    counts = {
        kind: tuple(count.model_dump().values()) for kind, count in portfolio.facts.rows.items()
    }
    assert counts == {"claims": (7, 1, 4, 2, 2), "payments": (5, 1, 3, 1, 0)}
    assert (len(portfolio.table("claims")), len(portfolio.table("payments"))) == (1, 1)


def test_of_a_repeated_id_the_first_report_is_kept_in_any_order(read):
    rows = ["a,2020-01-05,2020-06-09\n", "a,2020-01-05,2020-01-09\n", "a,2020-01-05,2020-01-09\n"]
    for ordered in (rows, rows[::-1]):
        portfolio = read(HEADER + "".join(ordered), extracted="2020-06-30")
        assert portfolio.table("claims")["report_date"].dt.date.tolist() == [date(2020, 1, 9)]
        assert portfolio.rejects["reason"].tolist() == ["repeated claim id"] * 2


def test_a_key_tells_apart_claims_that_share_an_id(read):
    text = "line," + HEADER + "x,1,2020-01-05,2020-01-09\ny,1,2020-01-05,2020-01-09\n"
    payments = "line," + PAYMENTS + "y,1,2020-02-01,5\n"
    portfolio = read(text, payments, source={"key": "line"})
    assert sorted(portfolio.table("claims")["claim_id"]) == ["x/1", "y/1"]
    assert portfolio.table("payments")["claim_id"].tolist() == ["y/1"]


def test_equal_rows_without_ids_are_separate_claims(read):
    portfolio = read("accident_date,report_date\n" + "2020-01-05,2020-01-09\n" * 3)
    assert portfolio.table("claims")["claim_id"].nunique() == 3


def test_a_count_column_stands_for_that_many_claims(read):
    portfolio = read("accident_date,report_date,Number of claims\n2020-01-05,2020-01-09,4\n")
    assert len(portfolio.table("claims")) == 4


def test_equal_payments_are_real_within_a_file_but_an_overlap_across_files(read):
    row = "a,2020-02-01,50\n"
    portfolio = read(HEADER + "a,2020-01-05,2020-01-09\n", [PAYMENTS + row, PAYMENTS + row + row])
    assert portfolio.table("payments")["paid"].sum() == 100
    assert portfolio.rejects["reason"].tolist() == ["payment repeated from another file"]
    assert "amounts_are_dated" in checks(portfolio)


def test_too_many_rejects_stop_the_run_unless_the_limit_is_raised(read):
    text = HEADER + steady(8) + "x,2020-01-05,2020-01-01\n"
    with pytest.raises(
        InputError, match=r"(?s)1 of the 9 .*row 10.*before the accident.*max_rejected"
    ):
        read(text, data={"max_rejected": 0.1})
    assert read(text, data={"max_rejected": 0.2}).facts.rows["claims"].kept == 8


def test_stray_dates_neither_stretch_the_grid_nor_move_the_evaluation_date(read):
    strays = "x,1921-03-01,2020-05-01\ny,2021-03-01,2099-01-01\nz,2021-03-01,2023-02-01\n"
    portfolio = read(HEADER + steady() + strays)
    assert (portfolio.facts.start, portfolio.facts.default_date()) == (
        date(2020, 1, 1),
        date(2021, 12, 31),
    )
    assert portfolio.rejects["reason"].str.startswith("stray date").tolist() == [True] * 3


def test_an_extract_cut_by_report_date_starts_at_its_first_report(read):
    slow = "".join(f"old{n},2018-0{n % 9 + 1}-10,2020-02-{n + 1:02d}\n" for n in range(12))
    portfolio = read(HEADER + steady() + slow)
    assert portfolio.facts.start == date(2020, 1, 1)
    assert any("12 claims with accidents before" in f.message for f in portfolio.facts.findings)


def test_a_few_early_reports_do_not_hide_the_cut(read):
    slow = "".join(f"old{n},2018-0{n % 9 + 1}-10,2020-02-{n + 1:02d}\n" for n in range(20))
    early = "e1,2018-01-03,2018-01-20\ne2,2018-10-03,2019-02-11\n"
    assert read(HEADER + steady() + slow + early).facts.start == date(2020, 1, 1)


def test_an_old_accident_reported_late_joins_the_first_period(read):
    portfolio = read(HEADER + steady() + "x,2009-03-01,2020-05-01\n", PAYMENTS + "x,2020-06-01,9\n")
    assert (portfolio.facts.start, rejects(portfolio)) == (date(2020, 1, 1), [])
    assert portfolio.snapshot().to_date("paid")[0, 0] == 9


def test_a_payment_before_the_report_counts_on_its_day(read):
    portfolio = read(HEADER + "a,2020-03-05,2020-06-29\n", PAYMENTS + "a,2020-03-20,9\n")
    assert portfolio.snapshot().triangle().incremental[0, 0].tolist() == [0, 9]


def test_a_placeholder_for_a_settlement_means_still_open(read):
    fillers = [
        "1900-01-01",
        "1/0/1900",
        "12/31/9999",
        "0001-01-01",
        "\\N",
        "  /  /    ",
        "99999999",
    ]
    rows = "".join(f"{n},13/01/2020,30/03/2020,{day}\n" for n, day in enumerate(fillers))
    portfolio = read(HEADER.strip() + ",closed date\n" + rows, data={"resolution": "day"})
    assert portfolio.snapshot().is_open.tolist() == [True] * 7
    assert "cells_are_readable" not in checks(portfolio)


def test_a_last_date_in_the_final_week_counts_as_the_period_s_end(read):
    assert read(HEADER + steady(86)).facts.extracted == date(2020, 3, 31)
    early = read(HEADER + steady(150))
    assert early.facts.default_date() == date(2020, 3, 31)
    assert "last_period_has_ended" in checks(early)


def test_a_sound_extract_raises_no_warning(read):
    assert checks(read(HEADER + steady(each=2))) == set()


def test_a_gap_a_cliff_and_a_thin_end_are_warned_of(read):
    assert "reports_are_steady" in checks(read(HEADER + steady(skip=range(200, 290))))
    cliff = steady(400, each=4) + steady(330, date(2021, 2, 4)).replace("s", "t")
    assert "reports_are_steady" in checks(read(HEADER + cliff))
    thin = read(HEADER + steady(each=3, skip=range(708, 728)))
    assert "last_period_is_complete" in checks(thin)


def test_an_extract_of_only_settled_claims_is_warned_of(read):
    rows = "".join(f"{line},{line.split(',')[2]}\n" for line in steady().splitlines())
    assert "holds_open_claims" in checks(read(HEADER.strip() + ",closed date\n" + rows))


def test_a_feature_that_is_an_id_is_warned_of(read):
    rows = "".join(f"{line},ref {n}\n" for n, line in enumerate(steady().splitlines()))
    assert "features_are_usable" in checks(
        read(HEADER.strip() + ",note\n" + rows, features=["note"])
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "only a header"),
        (
            "claim_id,when,report_date\na,2020-01-01,2020-01-02\n",
            r"accident_date.*'when'.*claims\.columns",
        ),
        ("loss date,incident date,report_date\n", "both 'loss date' and 'incident date'"),
        (HEADER + '"a,2020-01-05,2020-01-09\n' + steady(5), "row 2: a quote is not closed"),
        (
            HEADER.strip() + ',note\na,2020-01-05,2020-01-09,"5 pipe\nb,2020-01-05,2020-01-09,x\n',
            "quote",
        ),
        (HEADER + "a" * 200_000 + ",2020-01-05,2020-01-09\n", "longer than the limit"),
        (HEADER.strip() + ",x" * 3000 + "\n", "the limit is 2,000"),
        (b"\x89PNG\r\n\x00\x01" + bytes(range(256)), "not"),
        (gzip.compress((HEADER + steady()).encode(), mtime=0)[:-20], "damaged"),
        (gzip.compress(b"0" * 80_000_000, 1, mtime=0), "unpacks to more than"),
        ((HEADER + "é,2020-01-05,2020-01-09\n").encode() + b"\xe9,,\n", "UTF-8 but.*line 3"),
        (HEADER + "a,2020-01-01,never\n", r"No row.*row 2.*'never'"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_file_that_cannot_be_trusted_is_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_column_that_only_some_files_have_is_refused(read):
    with pytest.raises(InputError, match=r"claims1\.csv has no column for claim_id"):
        read([HEADER + steady(3), "Nr.,accident_date,report_date\n1,2020-01-05,2020-01-09\n"])


def test_too_long_a_span_and_too_many_levels_are_refused(read):
    with pytest.raises(InputError, match="limit is 100 years"):
        read(HEADER + steady(5), start="1850-01-01")
    with pytest.raises(InputError, match=f"limit is {limits.SEGMENTS:,}"):
        read(HEADER + steady(limits.SEGMENTS + 1), segment="claim_id")


def test_a_named_sheet_is_read_and_a_far_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover page"])
    sheet = book.create_sheet("Data")
    sheet.append(["claim_id", "accident_date", "report_date"])
    sheet.append([7, date(2020, 1, 5), date(2020, 3, 30)])
    book.save(path := tmp_path / "book.xlsx")
    assert len(Portfolio(path).table("claims")) == 1
    named = {"claims": {"sheet": "Data"}}
    assert Portfolio(path, settings=named).table("claims")["claim_id"].tolist() == ["7"]
    sheet["IV1048576"] = 1
    book.save(path)
    with pytest.raises(InputError, match="reaches to IV1048576"):
        Portfolio(path, settings=named)
    sheet["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(InputError, match="16,384 columns"):
        Portfolio(path, settings=named)
