"""Two quarters closed from the command line."""

import shutil
from datetime import date

import pandas as pd
import pytest

from tests.conftest import Folder, without_charts

ACCOUNTS = """
[report]
discount_curves = "curves.csv"

[[reinsurance]]
quota_share = 0.25

[accounts]
booked = "booked.csv"
expenses = { ratio = 0.05 }
allocation = { by = "Entity", key = "premium", shares = "shares.csv" }
"""
FILES = {
    "curves.csv": "date,term,rate\n2021-06-30,1,2%\n2021-12-31,1,3%\n2022-03-31,1,4%\n",
    "booked.csv": "evaluation_date,segment,accident_year,ultimate\n2020-12-31,motor,2020,900000\n",
    "shares.csv": "Entity,premium\nNorth,2\nSouth,1\n",
}
OPENING, CLOSING = "evaluation_date = '2021-12-31'", "evaluation_date = '2022-03-31'"


@pytest.fixture(scope="module")
def closed(finished, demo, tmp_path_factory):
    place = Folder(shutil.copytree(finished.folder, tmp_path_factory.mktemp("close") / "book"))
    for name, text in FILES.items():
        (place.folder / name).write_text(text)
    place.config.write_text(place.config.read_text() + ACCOUNTS)
    with pytest.MonkeyPatch.context() as patch:  # one report is enough
        patch.setattr("reserving_lib.report.workbook.write_workbook", lambda _, path: path.touch())
        patch.setattr("reserving_lib.report.page.render_page", lambda content: "")
        place.run()
        place("lock", "2021-12-31", "--prepared-by", "Preparer", "--reviewed-by", "Reviewer")
    place.signed = place.sql(f"FROM roll_forward WHERE {OPENING} ORDER BY ALL")
    place.extract(demo, date(2022, 3, 31))
    place.config.write_text(place.config.read_text() + ACCOUNTS + "[segments.motor]\ntail = 1.1\n")
    with without_charts():
        place.run()
    return place


def test_the_roll_forward_opens_where_the_locked_quarter_closed(closed):
    assert closed.sql(f"FROM roll_forward WHERE {OPENING} ORDER BY ALL").equals(closed.signed)
    now = closed.sql(f"FROM roll_forward WHERE {CLOSING} ORDER BY ALL")
    lines = now.pivot(index=["segment", "basis", "component"], columns="line", values="amount")
    assert lines["opening"].tolist() == closed.signed.query("line == 'closing'")["amount"].tolist()
    assert lines.drop(columns="closing").sum(axis=1).tolist() == pytest.approx(
        lines["closing"].tolist()
    )
    assert lines.loc[("(all)", "gross", "cash_flows"), "finance_rate_change"] < 0


def test_a_new_tail_is_a_changed_assumption_of_its_segment_alone(closed):
    moved = closed.sql(
        f"SELECT segment, sum(amount) AS amount FROM movement WHERE {CLOSING} "
        "AND model = 'recommended' AND driver = 'changed_assumptions' GROUP BY ALL"
    )
    assert moved["segment"].tolist() == ["motor"] and moved["amount"][0] > 0


def test_the_claims_that_moved_add_up_to_the_actual(closed):
    actual = closed.sql(
        f"SELECT sum(actual) FROM actual_vs_expected WHERE {CLOSING} AND model = 'recommended' "
        "AND measure <> 'ibnr_count' GROUP BY measure ORDER BY measure"
    )
    claims = closed.sql(f"SELECT sum(incurred), sum(paid) FROM claim_movements WHERE {CLOSING}")
    assert actual.iloc[:, 0].tolist() == pytest.approx(claims.iloc[0].tolist())
    assert "Largest claim<" in (closed.home / "report.html").read_text()


def test_the_ledger_and_the_development_table_tie_to_the_liability(closed):
    closed("export", closed.folder / "ledger.csv")
    ledger = pd.read_csv(closed.folder / "ledger.csv").groupby("basis")["amount"].sum()
    booked = closed.sql(f"FROM liabilities WHERE {CLOSING}").groupby("basis").sum(numeric_only=True)
    assert ledger.tolist() == pytest.approx(
        booked["liability"][["ceded", "gross"]].tolist(), abs=0.5
    )
    shown = closed.sql(f"FROM disclosures WHERE {CLOSING}")
    last = shown.query("segment == '(all)' and year_end == 2022").groupby("exhibit")["amount"].sum()
    unpaid = last["claims_development"] - last["claims_development_paid"]
    assert unpaid == pytest.approx(booked["claims"]["gross"])
    assert last["schedule_p_2"] - last["schedule_p_3"] == pytest.approx(booked["claims"]["net"])
    first = shown.query("exhibit == 'claims_development' and year_end == 2020")
    assert first[["segment", "accident_year", "amount"]].to_numpy().tolist() == [
        ["motor", "2020", 900_000]
    ]
    assert set(closed.sql(f"FROM run_off WHERE {CLOSING}")["source"]) == {"imported", "recommended"}


def test_the_basis_has_the_treaty_and_the_accounts(closed):
    rows = closed.sql(f"FROM assumptions WHERE {CLOSING} AND segment = 'motor'")
    assert {"reinsurance", "accounts.risk", "accounts.expenses"} <= {*rows["assumption"]}


def test_the_log_only_grows_and_the_pack_names_who_signed(closed, tmp_path, no_report, no_workbook):
    place = Folder(shutil.copytree(closed.folder, tmp_path / "book"))
    before = place.sql("FROM audit_log ORDER BY entry")
    assert before["change"].iloc[-1] == "segments.motor.tail: from unset to 1.1"
    place("pack", "2021-12-31")
    text = (place.home / "pack_2021-12-31.html").read_text()
    assert "Prepared by Preparer and reviewed by Reviewer; names are as given" in text
    place("unlock", "2021-12-31", "--reason", "A late bordereau")
    place("lock", "2021-12-31")
    after = place.sql("FROM audit_log ORDER BY entry")
    assert after[: len(before)].equals(before)
    added = after[len(before) :][["action", "prepared_by", "reason"]].fillna("").to_numpy().tolist()
    assert added == [["unlocked", "", "A late bordereau"], ["locked", "not given", "closed"]]


def test_without_accounts_the_report_has_none(finished):
    assert 'id="accounts"' not in (finished.home / "report.html").read_text()
