"""What an extract shows by itself, and the rows that it leaves out."""

import pytest

from benchmarks.damage import NOW, delivered, ledger

BOOK = ledger()
NEW_CHECKS = ("payments_keep_up", "holds_closed_claims", "no_amount_dwarfs_the_rest")


def texts(rows):
    return [table.to_csv(index=False) for table in delivered(rows, "payments", NOW).values()]


def found(portfolio):
    return {f.check: f.message for f in portfolio.facts.findings if f.check in NEW_CHECKS}


def test_a_sound_book_gets_no_warning_and_each_row_left_out_a_reason(read):
    portfolio = read(*texts(BOOK), start="2020-02-01", extracted="2024-11-30")
    rows = portfolio._data.connection.table("left_out").df()
    early = BOOK[BOOK["accident_date"] < "2020-02-01"]

    assert found(portfolio) == {}
    assert rows.groupby("input").size().to_dict() == {
        kind: count.left_out for kind, count in portfolio.facts.rows.items()
    }
    assert set(rows["reason"]) == {"accident before start", "after extracted"}
    before = rows.query("input == 'payments' and reason == 'accident before start'")
    assert sorted(before["row"]) == list(early.index + 2)


def test_payments_that_stop_years_early_and_a_slip_are_named(read):
    book = BOOK.assign(paid=BOOK["paid"].mask(BOOK.index == 7, 20200315))
    said = found(read(texts(book)[0], texts(book[book["payment_date"] < "2022-04-01"])[1]))

    assert "the last payment there is of 2022-03" in said["payments_keep_up"]
    assert "20,200,315.00 on claim C0002" in said["no_amount_dwarfs_the_rest"]
    assert "(payments.csv, row 9)" in said["no_amount_dwarfs_the_rest"]


@pytest.mark.parametrize("closing", [None, "2022-01-15"], ids=["still open", "closed since"])
def test_old_years_without_their_closed_claims_are_noticed(read, closing):
    is_old = BOOK["report_date"] < "2022"
    book = BOOK[~is_old | (BOOK.index % 15 < 3)].copy()
    book.loc[is_old & book["status"].eq("closed"), "payment_date"] = closing
    said = found(read(*texts(book)))["holds_closed_claims"]
    assert ("still open on 2022-01-14" if closing else "to 2021 hold only open claims") in said
