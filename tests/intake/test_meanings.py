"""What the columns and types of a ledger mean, and where its money goes."""

import tomllib

import pytest

from reserving_lib import InputError
from reserving_lib.intake.template import FILL_IN, settings_template

CLAIMS = "claim_id,accident_date,report_date\na,2020-01-05,2020-01-09\nb,2020-03-02,2020-03-30\n"
ROW = "claim_id,accident_date,report_date,"
RUN = ROW + "valuation_date,"


def payments(header, *cells):
    """Rows of claim a, a day apart."""
    rows = [f"a,2020-02-{day:02d},{cell}\n" for day, cell in enumerate(cells, 10)]
    return f"claim_id,payment_date,{header}\n" + "".join(rows)


def loss_run(header, *cells):
    rows = [f"a,2020-01-05,2020-01-09,{year}-12-31,{c}\n" for year, c in enumerate(cells, 2020)]
    return f"{RUN}{header}\n" + "".join(rows)


def figures(portfolio):
    """Paid, and the case reserves; the reconciliation must agree."""
    assert "money_is_reconciled" not in {finding.check for finding in portfolio.facts.findings}
    rows = portfolio.snapshot().payments
    return pytest.approx((rows["paid"].sum(), rows.groupby("claim")["case_reserve"].last().sum()))


def lines(portfolio, measure):
    rows = portfolio.reconciliation.query("measure == @measure").fillna({"amount": -1})
    return {(row.outcome, row.reason): row.amount for row in rows.itertuples()}


TYPES = payments("type,paid", "Payment,900", "Legal fees,80", "Salvage,200", "Reserve,500")
PARTS = payments("Paid Loss,Paid ALAE,Recoveries,Loss Reserve,ALAE Reserve", "900,80,200,500,40")


@pytest.mark.parametrize(
    ("text", "paid", "data", "expected"),
    [
        (TYPES, {"reserves": "outstanding"}, {}, (780, 500)),
        (
            TYPES,
            {"reserves": "outstanding"},
            {"recoveries": "gross", "expenses": False},
            (900, 500),
        ),
        (PARTS, {}, {}, (780, 540)),
        (PARTS, {}, {"recoveries": "gross", "expenses": False}, (900, 500)),
        (payments("type,paid", "Payment,90", "Recovery,-20", "Recovery,5"), {}, {}, (75, 0)),
        (
            payments("type,paid", "Reserve,90", "Payment,20"),
            {"reserves": "drawn_down"},
            {},
            (20, 70),
        ),
        (payments("Cheque Status,paid", "Cancelled,70", "Cleared,70"), {}, {}, (70, 0)),
        (payments("type,paid", "Payment,70", "Payment,9", "Void,70"), {}, {}, (9, 0)),
        (payments("Claim Activity,paid", "Payment,70", "Recovery,20"), {}, {}, (50, 0)),
        (payments("Type,paid", "Recovery,70", "Recovery,20"), {}, {}, (90, 0)),
        (payments("amount_cents", "1250"), {}, {}, (12.5, 0)),
        (payments("Dr/Cr,paid", "D,70", "C,20"), {}, {}, (50, 0)),
        (payments("Dr/Cr,paid", "D,70", "C,-20"), {}, {}, (50, 0)),
        (
            payments("Txn Code,paid", "7,70", "8,20"),
            {"types": {"Txn Code": {"7": "payment", "8": "recovery"}}},
            {},
            (50, 0),
        ),
        (payments("paid,VAT", "70,14"), {"amounts": {"VAT": "expense"}}, {}, (84, 0)),
        (payments("paid,VAT", "70,14"), {"ignore": ["VAT"]}, {}, (70, 0)),
        (payments("paid", "10", "30", "35"), {"cumulative": True}, {}, (35, 0)),
        (payments("paid,Reserve Movement", "0,90", "20,-20"), {}, {}, (20, 70)),
        (payments("paid,reserve", "20,90"), {"reserves": "incurred"}, {}, (20, 70)),
        (payments("paid,reserve", "-20,90"), {"reversed_signs": ["paid"]}, {}, (20, 90)),
        (payments("Paid (k€),reserve", "2.5,4"), {}, {}, (2500, 4000)),
        (payments("paid,ccy", "10,EUR", "200,SEK"), {}, {"rates": {"EUR": 1, "SEK": 0.1}}, (30, 0)),
        (payments("paid", "€10", "£20"), {}, {"rates": {"EUR": 1, "GBP": 1.5}}, (40, 0)),
        (payments("paid,reserve", "10,50", "20,#REF!"), {}, {}, (30, 50)),
        (payments("paid,reserve,cover", "1,50,BI", "2,30,PD"), {"add_up": True}, {}, (3, 80)),
        (
            payments(
                "paid,currency,region,claim type,adjuster",
                "7,EUR,N,Recovery,Ng",
                "2,EUR,S,Theft,Li",
            ),
            {},
            {},
            (9, 0),
        ),
    ],
)
def test_payments_are_read_as_they_are_meant(read, text, paid, data, expected):
    assert figures(read(CLAIMS, text, paid=paid, data=data)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            payments("Trans Type,paid", "X1,70", "X2,20"),
            r"'X1' \(1 rows, sum 70.00\).*payments.types",
        ),
        (payments("paid,Ceded Amount", "70,14"), r"'Ceded Amount'.*payments.amounts"),
        (payments("paid,Expense", "70,14"), "may or may not be included in 'paid'"),
        (payments("paid", *map(str, range(10, 200, 15))), "running total.*cumulative = true"),
        (payments("paid", "-10", "-5"), r'reversed_signs = \["paid"\]'),
        (payments("paid,whatever", "10,EUR", "5,CHF"), "'CHF', 'EUR'.*rates"),
        (payments("type,paid", "Reserve,90", "Payment,20"), "'type' marks as reserves.*reserves"),
        (payments("Type,paid", "L,70", "S,20"), "'L'.*'S'.*payments.types"),
        (payments("paid,Is Recovery", "70,N", "20,Y"), "'Is Recovery' may change"),
        (payments("paid,Adjuster Fee", "70,14"), "'Adjuster Fee'.*payments.amounts"),
        (payments("paid"), "holds no payments"),
    ],
)
def test_a_doubt_stops_the_run_and_names_its_setting(read, text, message):
    with pytest.raises(InputError, match=message):
        read(CLAIMS, text)


def test_files_in_different_currencies_are_converted_by_their_names(read):
    files = [payments("paid", "10"), payments("paid", "200")]
    stated = {"currency": {"payments.csv": "EUR", "payments1.csv": "SEK"}}
    portfolio = read(CLAIMS, files, paid=stated, data={"rates": {"EUR": 1, "SEK": 0.1}})
    assert figures(portfolio) == (30, 0)


def test_reserves_may_have_a_file_of_their_own(read):
    files = [payments("paid", "10", "5"), payments("Outstanding", "90", "70")]
    assert figures(read(CLAIMS, files)) == (15, 70)


def test_a_claim_s_currency_holds_for_its_payments(read):
    claims = ROW + "currency\na,2020-01-05,2020-01-09,SEK\nb,2020-03-02,2020-03-30,EUR\n"
    text = payments("paid", "200") + "b,2020-03-31,5\n"
    assert figures(read(claims, text, data={"rates": {"EUR": 1, "SEK": 0.1}})) == (25, 0)


@pytest.mark.parametrize(
    ("text", "data", "expected"),
    [
        (
            loss_run("Paid Loss,Paid Expense,Total Paid,Total Incurred", "5,2,7,30", "10,4,14,30"),
            {},
            (14, 16),
        ),
        (
            loss_run("Total Paid,Expense Paid,Loss Reserve", "7,2,9", "14,4,6"),
            {"expenses": False},
            (10, 6),
        ),
        (loss_run("Gross Paid,Recovered,Net Incurred", "7,0,30", "14,4,30"), {}, (10, 20)),
        (
            loss_run("paid,incurred", "5,9", "8,9") + "a,2020-01-05,2020-01-09,2021-12-31,2,7\n",
            {},
            (10, 6),
        ),
        (
            loss_run("paid,incurred", "5,9", "8,9") + "a,2020-01-05,2020-01-09,2021-12-31,8,9\n",
            {},
            (8, 1),
        ),
    ],
)
def test_a_loss_run_has_incurred_on_the_basis_of_paid(read, text, data, expected):
    assert figures(read(text, data=data)) == expected


def test_covers_in_two_segments_need_a_key(read):
    rows = (
        "a,2020-01-05,2020-01-09,glass,2020-02-01,10\na,2020-01-05,2020-02-09,theft,2020-03-31,7\n"
    )
    text = ROW + "line,payment_date,paid\n" + rows
    with pytest.raises(InputError, match=r'key = \["line"\]'):
        read(text, segment="line")
    apart = read(text, source={"key": "line"}, segment="line").snapshot()
    assert apart.to_date("paid").sum(axis=1).tolist() == [10, 7]
    assert figures(read(text)) == (17, 0)


def test_claimants_with_their_own_totals_add_up(read):
    rows = "a,2020-01-05,2020-01-09,1,2020-02-01,10\na,2020-01-05,2020-01-09,2,2020-03-31,10\n"
    portfolio = read(ROW + "claimant,closed date,paid\n" + rows)
    assert figures(portfolio) == (20, 0)
    assert portfolio.table("claims")["settlement_date"].astype(str).tolist() == ["2020-03-31"]


def test_a_payment_s_status_does_not_close_its_claim(read):
    assert read(CLAIMS, payments("paid,status", "5,Completed")).snapshot().is_open.all()


def test_a_status_in_the_claims_is_seen_only_at_the_extract(read):
    claims = ROW + "status\na,2020-01-05,2020-01-09,Closed\nb,2020-03-02,2020-06-29,Open\n"
    portfolio = read(claims, payments("paid", "5"))
    assert portfolio.snapshot().is_open.tolist() == [False, True]
    assert portfolio.snapshot("2020-03-31").is_open.tolist() == [True]
    assert len(portfolio.snapshot("2020-03-31", lag_days=91).late_claims) == 1


LEDGER = """claim_id,payment_date,type,paid,reserve
a,2020-01-07,Payment,1000,400
a,2020-02-03,Recovery,150,300
a,2020-02-04,Payment,#N/A,
a,2020-07-01,Payment,60,240
old,2020-02-01,Payment,25,9000
nobody,2020-02-01,Payment,8,5
"""
OLD = CLAIMS + "old,2019-11-05,2019-12-01\n"
WINDOW = {"start": "2020-01-01", "extracted": "2020-03-31"}


def test_every_unit_of_money_is_accounted_for(read):
    portfolio = read(OLD, LEDGER, **WINDOW)
    unknown = ("rejected", "payment for an unknown or rejected claim")
    assert lines(portfolio, "paid") == {
        ("read", "as written"): 1243,
        ("read", "signs turned: recoveries, credits, reversals"): -300,
        ("kept", ""): 850,
        ("rejected", "not a possible amount"): -1,
        unknown: 8,
        ("left out", "accident before start"): 25,
        ("left out", "after extracted"): 60,
    }
    assert lines(portfolio, "case_reserve") == {
        ("read", "each claim's last figure"): 9245,
        ("kept", ""): 300,
        unknown: 5,
        ("left out", "accident before start"): 9000,
        ("left out", "after extracted"): -60,
    }
    messages = " ".join(finding.message for finding in portfolio.facts.findings)
    assert "1 of them are still open, with case reserves of 9,000" in messages


def test_a_missed_control_total_stops_the_run(read):
    totals = {"control_totals": {"paid": 880, "case_reserve": 9305}}
    with pytest.raises(InputError, match=r"883.00 of paid.*880.00.*control_tolerance"):
        read(OLD, LEDGER, data=totals, **WINDOW)
    notes = read(OLD, LEDGER, data=totals | {"control_tolerance": 3}, **WINDOW).facts.notes
    assert sum("control total" in note for note in notes) == 2


def test_a_few_rejected_rows_with_much_of_the_money_stop_the_run(read):
    text = payments("paid", *"5" * 15) + "nobody,2020-02-01,25\n"
    with pytest.raises(InputError, match=r"(?s)25.0% of the paid.*'nobody'.*max_rejected"):
        read(CLAIMS, text, data={"max_rejected": 0.1})


def test_an_id_is_matched_to_another_spelling_only_where_that_is_safe(read):
    claims = CLAIMS.replace("\na,", "\n0012,").replace("b,", "X7,")
    text = "claim_id,payment_date,paid\n12.0,2020-02-01,5\nx7,2020-03-31,2\n"
    assert figures(read(claims, text)) == (7, 0)
    both = read(claims, text + "0012,2020-02-02,1\n")
    assert both.rejects["reason"].tolist() == [
        "payment for an unknown claim; the claims have '0012'"
    ]


def test_init_lists_the_types_with_their_sums_and_fills_in_the_plain_ones(tmp_path):
    (tmp_path / "c.csv").write_text(CLAIMS)
    (tmp_path / "p.csv").write_text(payments("Entry Type,paid", "Payment,70", "Salvage,9", "ZZ,4"))
    text, works = settings_template([str(tmp_path / "*.csv")], tmp_path)
    types = {"Payment": "payment", "Salvage": "recovery", "ZZ": FILL_IN}
    assert not works and tomllib.loads(text)["payments"]["types"] == {"Entry Type": types}
    assert "1 rows, sum 70.00" in text and "1 rows, sum 4.00" in text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (payments("paid", "100", "200", "300"), "running total.*cumulative = true"),
        (payments("paid", *map(str, range(10, 200, 15)), "150"), "rises 12 times and falls 1"),
        (payments("paid,Amount Received", "70,0", "0,20"), "'Amount Received'.*payments.amounts"),
        (payments("paid,Collections", "70,20"), "'Collections'.*payments.amounts"),
        (payments("Paid BI,Paid PD", "70,70"), "has the same figures as"),
        (payments("TC,paid", "PY,70", "RC,20"), "'TC' may change"),
        (payments("Is Active,paid", "Y,70", "N,20"), "'Is Active' may change"),
        (payments("Basis,paid", "Gross,70", "Net,50"), "'Basis' may change"),
        (payments("paid,Recovered,Incurred Change", "70,5,90"), 'case_reserve = ""'),
    ],
)
def test_rows_and_columns_that_may_not_add_up_stop_the_run(read, text, message):
    with pytest.raises(InputError, match=message):
        read(CLAIMS, text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (payments("paid", *["100"] * 3, *["103"] * 3, "107"), (716, 0)),
        (payments("paid", "1000", "1020", "1040.40"), (3060.4, 0)),
        (payments("paid,Approver,Invoice Received", "7,PD,20200201", "2,RS,20200203"), (9, 0)),
        (payments("paid", "100", "250", "300"), (650, 0)),
        (payments("Payment Amount", "100", "200", "300"), (600, 0)),
        (payments("Is Active,paid", "N,70", "N,20") + "b,2020-03-31,Y,5\n", (95, 0)),
        (payments("paid,Incurred Change", "0,90", "20,0", "10,15"), (30, 75)),
        (payments("paid,Total Incurred", "20,90", "10,105"), (30, 75)),
    ],
)
def test_instalments_and_incurred_beside_payments_need_no_setting(read, text, expected):
    assert figures(read(CLAIMS, text)) == expected


def test_a_final_incurred_on_every_payment_gives_no_case_reserve(read):
    portfolio = read(CLAIMS, payments("paid,Total Incurred", "20,105", "10,105"))
    assert figures(portfolio) == (30, 0)
    assert any("never changes" in finding.message for finding in portfolio.facts.findings)


def test_a_loss_run_s_change_in_incurred_is_not_its_incurred(read):
    text = loss_run("paid,reserve,Change in Incurred", "5,25,30", "14,20,4")
    assert figures(read(text)) == (14, 20)


VOIDS = {
    "dated": "paid,Void Date\na,2020-02-10,70,2020-05-04\na,2020-02-11,9,\n",
    "offset": "paid,Check Status\na,2020-02-10,70,Void\na,2020-02-11,9,Issued\n"
    "a,2020-05-04,-70,Void\n",
}


@pytest.mark.parametrize("form", VOIDS)
def test_a_payment_counts_until_it_is_voided(read, form):
    text = "claim_id,payment_date," + VOIDS[form]
    whole = read(CLAIMS, text, extracted="2020-06-30", data={"control_totals": {"paid": 9}})
    assert figures(whole) == (9, 0)
    assert whole.snapshot("2020-03-31").payments["paid"].sum() == 79
    assert figures(read(CLAIMS, text, extracted="2020-03-31")) == (79, 0)


def test_a_void_date_acts_in_one_file_and_on_a_recovery(read):
    rows = ["2020-02-10,Payment,70,", "2020-02-11,Salvage,20,2020-05-04", "2020-03-31,Payment,1,"]
    text = ROW + "payment_date,type,paid,Date Voided\n"
    text += "".join(f"a,2020-01-05,2020-01-09,{row}\n" for row in rows)
    portfolio = read(text, extracted="2020-06-30")
    assert figures(portfolio) == (71, 0)
    assert portfolio.snapshot("2020-03-31").payments["paid"].sum() == 51
    assert lines(portfolio, "paid")["not a payment", "void"] == -20


def test_a_void_without_a_date_is_warned_of(read):
    portfolio = read(CLAIMS, payments("Cheque Status,paid", "Cancelled,70", "Cleared,60"))
    assert any("1 void payments of 70.00" in f.message for f in portfolio.facts.findings)


@pytest.mark.parametrize(("header", "own", "other"), [("reserve", 20, 9), ("incurred", 34, 16)])
def test_an_ignored_row_gives_no_case_reserve(read, header, own, other):
    text = loss_run(f"Basis,paid,{header}", "Gross,5,25", f"Gross,14,{own}")
    text += f"a,2020-01-05,2020-01-09,2021-12-31,Net,7,{other}\n"
    with pytest.raises(InputError, match="'Basis' may change"):
        read(text)
    portfolio = read(text, source={"types": {"Basis": {"Gross": "payment", "Net": "ignore"}}})
    assert figures(portfolio) == (14, 20)
    assert portfolio.rejects.empty


def test_an_incurred_that_repeats_the_payments_gives_no_case_reserve(read):
    portfolio = read(CLAIMS, payments("paid,Incurred", "20,20", "10,10"))
    assert portfolio.table("payments")["case_reserve"].isna().all()
