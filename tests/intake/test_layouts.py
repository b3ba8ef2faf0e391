from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import ChainLadder, HazardCox, InputError, Portfolio

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

LOSS_RUN = """valuation date,claim no,loss date,report date,kind,status,total paid,total incurred
2020-12-31,a,2020-02-01,2020-02-05,minor,Open,100,400
2021-12-31,a,2020-02-01,2020-02-05,major,Closed,500,500
2022-12-31,a,2020-02-01,2020-02-05,major,Reopened,450,700
2020-12-31,gone,2020-03-01,2020-03-05,minor,O,30,90
2021-12-31,moves,2021-01-10,2021-02-01,minor,O,10,20
2022-12-31,moves,2020-12-10,2021-02-01,minor,C,25,25
2022-12-31,late,2021-05-01,2021-06-01,minor,O,7,9
"""


def cells(snapshot, measure="paid"):
    return np.nan_to_num(snapshot.triangle(measure).incremental[0]).tolist()


def test_a_loss_run_shows_each_claim_as_it_stood(read):
    portfolio = read(LOSS_RUN, features=["kind"])
    first, second, third = (portfolio.snapshot(f"{year}-12-31") for year in (2020, 2021, 2022))

    assert (portfolio.facts.layout, portfolio.facts.grain) == ("loss_run", "year")
    assert first.features["kind"].tolist() == ["minor", "minor"]
    assert second.features["kind"].tolist() == ["major", "minor", "minor"]
    assert cells(second) == [[130, 400], [10, 0]]
    # The decrease is a negative payment, and the claim that changed its date takes its past along.
    assert cells(third) == [[130, 410, -35], [0, 7, 0], [0, 0, 0]]
    assert second.is_open.tolist() == [False, False, True]
    assert third.is_open.tolist() == [True, False, False, True]
    assert third.to_date("incurred").sum() == 700 + 30 + 25 + 9


def test_a_claim_that_appears_late_in_a_loss_run_is_unreported_until_then(read):
    actuals = read(LOSS_RUN).actuals("2021-12-31")
    came = {
        m: actuals.array(m, ("(all)",), 2).sum() for m in ("ibnr_count", "ibnr_paid", "rbns_paid")
    }
    assert came == {"ibnr_count": 1, "ibnr_paid": 7, "rbns_paid": -50 + 15}
    assert actuals.array("incurred_change", ("(all)",), 2).sum() == 200 + 5 + 9


def test_cutting_a_loss_run_leaves_its_snapshot_unchanged(read):
    cut = "".join(line for line in LOSS_RUN.splitlines(True) if not line.startswith("2022"))
    whole, part = (read(text, features=["kind"]).snapshot("2021-12-31") for text in (LOSS_RUN, cut))
    assert whole.fingerprint == part.fingerprint


def test_a_loss_run_is_never_evaluated_between_valuations(read):
    with pytest.raises(InputError, match=r"no valuation at 2021-03-31"):
        read(LOSS_RUN, grain="quarter")
    with pytest.raises(InputError, match="not the end of a year"):
        read(LOSS_RUN).snapshot("2021-06-30")


def test_what_a_first_valuation_lumps_together_is_not_fitted(read):
    rows = [
        f"{valued}-12-31,c{year},{year}-03-01,{year}-04-01,{100 * 2 ** min(valued - year, 2)}"
        for valued in (2021, 2022)
        for year in range(2018, valued + 1)
    ]
    snapshot = read(
        "valuation_date,claim_id,accident_date,report_date,paid\n" + "\n".join(rows)
    ).snapshot()
    # Factors 2, 2, 1, 1: the last two origins have 200 and 300 to come.
    assert ChainLadder().fit(snapshot).forecast().total("total_paid") == pytest.approx(500)


def test_a_total_is_paid_at_settlement_and_an_undated_one_is_warned_of(read):
    portfolio = read(
        "claim_id,accident_date,report_date,date finalised,total paid\n"
        "a,2020-01-05,2020-01-09,2020-05-01,100\nb,2020-01-05,2020-06-29,,40\n"
    )
    assert cells(portfolio.snapshot("2020-06-30")) == [[0, 100], [0, 0]]
    assert any("40 was paid on 1 claims" in f.message for f in portfolio.facts.findings)


def test_a_row_per_payment_keeps_claims_without_one_or_with_a_bad_one(read):
    portfolio = read(
        "claim_id,accident_date,report_date,payment_date,paid\n"
        "a,2020-01-05,2020-01-09,2020-02-01,10\na,2020-01-05,2020-01-09,2020-03-31,5\n"
        "b,2020-01-05,2020-01-09,,\nc,2020-01-05,2020-01-09,2020-02-01,lots\n"
    )
    snapshot = portfolio.snapshot()
    assert (len(snapshot.claims), cells(snapshot), len(portfolio.rejects)) == (3, [[15]], 1)


def test_a_running_total_is_not_taken_for_payments(read):
    with pytest.raises(InputError, match="running total"):
        read(
            "claim_id,accident_date,report_date,payment_date,paid to date\n"
            "a,2020-01-05,2020-01-09,2020-02-01,10\na,2020-01-05,2020-01-09,2020-03-31,15\n"
        )


def test_a_final_status_copied_to_every_row_is_not_used(demo):
    payments = demo.tables["payments"].assign(status="closed")
    portfolio = Portfolio(demo.tables["claims"], payments, extracted="2024-12-31")
    assert portfolio.table("payments")["status"].isna().all()
    assert any("would leak the future" in f.message for f in portfolio.facts.findings)


@pytest.mark.parametrize(("claims", "running"), [(1, [90, 91]), (5, [0, 0])])
def test_a_running_period_earns_at_the_last_rate_unless_the_book_has_stopped(read, claims, running):
    """Half a year without a claim shows a run-off only where several were to be expected."""
    portfolio = read(
        "accident_date,report_date,line\n2020-01-06,2021-12-30,B\n"
        + "".join(f"2020-01-05,2020-01-{10 + day},A\n" for day in range(claims)),
        exposure="Year,Line,Earned premium\n2020,a,300\n2020,A,66\n2020,B,732\n2021,A,999\n",
        segment="line",
        start="2020-01-01",
    )
    earned = portfolio.snapshot("2021-06-30").earned("premium")
    np.testing.assert_allclose(earned[0], [91, 91, 92, 92, *running])


@pytest.mark.parametrize(
    ("resolution", "code", "grain"),
    [("week", "W", "quarter"), ("month", "M", "quarter"), ("year", "Y", "year")],
)
@pytest.mark.parametrize("end", ["start_time", "end_time"])
def test_coarse_dates_are_detected_and_the_models_work_on_them(demo, resolution, code, grain, end):
    claims = demo.tables["claims"][["accident_date", "report_date"]]
    coarse = claims.apply(lambda days: getattr(days.dt.to_period(code).dt, end).dt.normalize())
    portfolio = Portfolio(coarse)
    snapshot = portfolio.snapshot("2023-12-31")
    truth = (
        (coarse["accident_date"] <= "2023-12-31") & (coarse["report_date"] > "2023-12-31")
    ).sum()

    assert (snapshot.grid.resolution, portfolio.facts.grain) == (resolution, grain)
    assert f"accident_date is known to the {resolution}." in portfolio.facts.notes
    assert HazardCox().fit(snapshot).forecast(20).total("ibnr_count") == pytest.approx(
        truth, abs=3 * truth**0.5
    )


def test_a_report_month_before_a_daily_accident_in_it_is_no_error(read):
    rows = "".join(f"2020-{m:02d}-{10 + m},2020-{m:02d}\n" for m in range(1, 13))
    portfolio = read("accident_date,report_date\n" + rows)
    assert portfolio.rejects.empty
    assert portfolio.facts.extracted == date(2020, 12, 31)


def test_a_grain_finer_than_the_dates_is_refused(read):
    with pytest.raises(InputError, match=r'known only to the year.*grain = "year"'):
        read("accident_date,report_date\n2019,2020\n2020,2020\n", grain="quarter")


def test_a_claim_outside_its_policy_s_cover_is_named_and_kept():
    claims = pd.DataFrame(
        {"claim_id": ["in", "out"], "policy_id": "p", "accident_date": ["2020-01-05", "2020-03-05"]}
    ).assign(report_date="2020-03-30")
    policies = pd.DataFrame(
        [{"policy_id": "p", "start_date": "2019-02-01", "end_date": "2020-01-31"}]
    )
    portfolio = Portfolio(claims, policies=policies)
    assert portfolio.snapshot().claims["policy"].tolist() == [0, -1]
    assert any("out (policy p)" in finding.message for finding in portfolio.facts.findings)
