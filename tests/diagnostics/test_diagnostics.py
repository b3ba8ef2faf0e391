from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from benchmarks.diagnostics import as_triangles, snapshot_of
from reserving_lib import Portfolio
from reserving_lib.diagnostics import TESTS, diagnose
from reserving_lib.diagnostics.evidence import Evidence, judge
from reserving_lib.simulate import BOOKS, simulate, simulate_book

pytestmark = [
    pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


def flags(snapshot):
    return {row.test: row for row in diagnose(snapshot) if row.flagged}


@pytest.fixture(scope="module")
def seasonal():
    return snapshot_of("seasonal", 1, 0.5)


@pytest.mark.parametrize(
    ("name", "test", "words"),
    [
        ("reserves-85-to-100", "case_adequacy", "strengthened"),
        ("reserves-weakened", "case_adequacy", "weakened"),
        ("settlement-faster", "settlement_speed", "faster"),
        ("inflation-stops", "calendar_trend", "ran about"),
        ("closed", "volume", "nil"),
        ("reporting-faster", "reporting_speed", "as fast"),
        ("backlog", "reporting_speed", "backlog"),
    ],
)
def test_the_right_test_alone_gives_a_changes_date_and_size(name, test, words):
    book, found = BOOKS[name], flags(snapshot_of(name, 1, 2))
    assert list(found) == [test]
    assert found[test].size == pytest.approx(book.change_size, rel=0.3)
    assert abs((found[test].since - book.changed_on).days) <= 185
    assert words in found[test].message
    assert f"{found[test].since:%B %Y}" in found[test].message


@pytest.mark.parametrize(
    ("name", "test"),
    [("reserves-65-to-100", "case_adequacy"), ("settlement-slower", "settlement_speed")],
)
def test_claims_and_triangles_tell_adequacy_from_speed_years_later(name, test):
    claims = snapshot_of(name, 1, 1, change_date=date(2022, 1, 1))
    for snapshot in (claims, as_triangles(claims, "year")):
        found = flags(snapshot)
        assert list(found) == [test]
        assert found[test].since == date(2022, 1, 1)
        assert found[test].size == pytest.approx(BOOKS[name].change_size, rel=0.25)


def test_a_season_and_steady_growth_and_inflation_are_no_change(seasonal):
    rows = diagnose(seasonal)
    assert [row.test for row in rows] == list(TESTS)[:-1]
    assert not any(row.flagged or row.unseen for row in rows)


def test_a_backlog_counts_the_claims_that_were_held_up():
    calm, held = (simulate(name, 2, 1).truth["ibnr_count"] for name in ("calm", "backlog"))
    row = flags(snapshot_of("backlog", 2, 1))["reporting_speed"]
    assert row.unseen == pytest.approx(held - calm, rel=0.35)


def test_fewer_claims_are_no_backlog_where_old_accidents_go_on_being_reported():
    found = flags(snapshot_of("volume-halved", 1, 1, exposure=False))
    assert list(found) == ["volume"]
    assert found["volume"].size == pytest.approx(-0.5, abs=0.06)


def test_where_all_is_reported_at_once_a_fall_may_be_either():
    days = pd.date_range("2020-01-01", "2024-12-31")
    days = days.repeat(np.where(days < "2024-10-01", 4, 2))
    claims = pd.DataFrame({"accident_date": days, "report_date": days})
    row = flags(Portfolio(claims).snapshot())["reporting_speed"]
    assert "cannot tell a backlog from fewer claims" in row.message
    assert (row.since, row.unseen) == (date(2024, 10, 1), pytest.approx(2 * 92, rel=0.02))


def test_large_claims_give_their_share_of_the_case_reserves():
    snapshot = snapshot_of("two-large-claims", 1, 0.5)
    reserves = snapshot.payments.groupby("claim")["case_reserve"].last()
    found = flags(snapshot)
    assert list(found) == ["large_claims"]
    assert found["large_claims"].size == pytest.approx(reserves.nlargest(2).sum() / reserves.sum())


@pytest.mark.parametrize(("name", "crosses"), [("alpha", False), ("crossing", True)])
def test_hazards_that_cross_are_not_proportional(name, crosses):
    scenario = simulate(name, 1, 0.4)
    rows = diagnose(Portfolio(**scenario.tables, settings=scenario.settings).snapshot())
    assert [row.flagged for row in rows if row.test == "proportional_hazards"] == [crosses]


def test_only_the_changed_segment_is_flagged():
    books = {name: simulate(name, 1, 0.3).tables for name in ("calm", "reserves-65-to-100")}
    claims, payments = (
        pd.concat(
            book[kind].assign(claim_id=name + book[kind]["claim_id"].astype(str), line=name)
            for name, book in books.items()
        )
        for kind in ("claims", "payments")
    )
    portfolio = Portfolio(
        claims, payments.drop(columns="line"), segment="line", extracted="2024-12-31"
    )
    found = [(row.segment, row.test) for row in diagnose(portfolio.snapshot()) if row.flagged]
    assert found == [("reserves-65-to-100", "case_adequacy")]


def test_one_odd_segment_among_many_needs_more_evidence():
    def flagged(statistics):
        evidence = [Evidence(n, "volume", z, None, 0.1, "") for n, z in enumerate(statistics)]
        return sum(row.flagged for row in judge(evidence, list(map(str, statistics))))

    assert [flagged([3.6]), flagged([3.6] + [0.0] * 99), flagged([3.6] * 100)] == [1, 0, 100]


def test_nothing_after_the_evaluation_date_is_read():
    book, day = simulate_book("reserves-65-to-100", 1, 0.3), date(2023, 12, 31)
    whole, cut = (
        Portfolio(**each.tables, settings=each.settings) for each in (book, book.as_extracted(day))
    )
    assert diagnose(whole.snapshot(day)) == diagnose(cut.snapshot(day))


def test_a_test_without_its_data_gives_no_row(seasonal):
    counts_only = replace(
        seasonal,
        claims=seasonal.claims.assign(settlement_date=pd.NaT),
        payments=seasonal.payments.iloc[:0],
    )
    assert [row.test for row in diagnose(counts_only)] == ["reporting_speed", "volume"]
    assert diagnose(seasonal.select(np.zeros(len(seasonal.claims), dtype=bool))) == []


def test_tiny_segments_and_short_histories_give_finite_figures(seasonal):
    snapshots = [snapshot_of("closed", 1, 0.2, segments=200), snapshot_of("calm", 1, 0.002)]
    days = (date(2015, 1, 20), date(2016, 2, 15), date(2016, 6, 30), date(2017, 12, 31))
    rows = [row for each in snapshots + [seasonal.at(d) for d in days] for row in diagnose(each)]
    assert rows
    assert np.isfinite([(row.statistic, row.size, row.unseen) for row in rows]).all()


def test_real_triangles_are_flagged_now_and_then(shared):
    squares = pd.read_csv(shared / "data" / "schedule_p" / "squares.csv.gz")
    cells = squares[squares["line"] == "wkcomp"].drop(columns=["line", "booked_ultimate"])
    snapshot = Portfolio(triangles=cells, cumulative=True, segment="company").snapshot("1997-12-31")
    rows = diagnose(snapshot)
    assert np.isfinite([(row.statistic, row.size) for row in rows]).all()
    assert 0 < len({row.segment for row in rows if row.flagged}) < len(snapshot.segments) / 3


def test_a_fall_in_premium_accounts_for_fewer_reports():
    claims = snapshot_of("volume-halved", 1, 0.3, change_date=date(2024, 7, 1))
    assert list(flags(as_triangles(claims, "year"))) == ["volume"]


def test_the_grain_makes_no_difference_to_claims(seasonal):
    assert diagnose(snapshot_of("seasonal", 1, 0.5, grain="year")) == diagnose(seasonal)


def test_reserves_struck_out_on_open_claims_are_flagged(seasonal):
    rows = seasonal.payments
    late = rows["payment_date"] > pd.Timestamp("2024-06-30")
    struck = rows.assign(
        case_reserve=rows["case_reserve"].mask(late, 0.0), paid=rows["paid"].mask(late, 0.0)
    )

    assert flags(replace(seasonal, payments=struck))["case_adequacy"].size < -0.5
