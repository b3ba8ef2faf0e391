from datetime import date

import numpy as np
import pandas as pd
import pytest

from reserving_lib import InputError, Portfolio
from reserving_lib.simulate import simulate, simulate_book

END = pd.Timestamp("2024-12-31")


def case_reserves(scenario, day=END):
    payments = scenario.tables["payments"]
    known = payments[payments["payment_date"] <= day]
    return known.groupby("claim_id")["case_reserve"].last()


def unpaid(scenario, day=END):
    payments = scenario.tables["payments"]
    return payments[payments["payment_date"] > day].groupby("claim_id")["paid"].sum()


@pytest.fixture(scope="module")
def calm():
    return simulate("calm", seed=3, size=2)


def test_the_truth_is_what_the_snapshot_lacks():
    book = simulate_book(
        "backlog", 1, 0.2, years=5, evaluation_date=date(2020, 6, 30), grain="year", segments=3
    )
    snapshot = Portfolio(**book.tables, settings=book.settings).snapshot()
    assert snapshot.evaluation_date == book.truth["evaluation_date"] == date(2020, 6, 30)
    assert book.truth["change_date"] == date(2020, 1, 1)
    assert snapshot.earned("premium").shape == (3, 5)
    assert len(snapshot.claims) + book.truth["ibnr_count"] == len(book.tables["claims"])
    total = snapshot.payments["paid"].sum() + book.truth["reserve"]
    assert total == pytest.approx(book.tables["payments"]["paid"].sum())


def test_claims_run_off_in_time_and_large_ones_last_longer(calm):
    claims = calm.tables["claims"]
    years = (claims["settlement_date"] - claims["accident_date"]).dt.days.to_numpy() / 365.25
    cost = calm.tables["payments"].groupby("claim_id")["paid"].sum().to_numpy()
    assert 8 < years.max() <= 10
    assert (cost == 0).mean() == pytest.approx(0.15, abs=0.02)
    assert years[cost > np.quantile(cost, 0.9)].mean() > 1.5 * years.mean()


@pytest.mark.parametrize(
    ("name", "before", "after"), [("reserves-65-to-100", 0.65, 1), ("reserves-weakened", 1, 0.75)]
)
def test_case_reserves_are_as_adequate_as_stated(name, before, after):
    book = simulate(name, seed=3, size=2)
    for day, stated in ((pd.Timestamp("2023-12-31"), before), (END, after)):
        held = case_reserves(book, day)
        adequacy = held.sum() / unpaid(book, day).reindex(held.index).sum()
        assert adequacy == pytest.approx(stated, rel=0.06)


@pytest.mark.parametrize(("name", "years"), [("inflation-goes-on", 5), ("inflation-stops", 2)])
def test_an_inflation_shock_raises_later_payments(calm, name, years):
    payments, shocked = calm.tables["payments"], simulate(name, 3, 2).tables["payments"]
    rows = payments["payment_date"].between("2026-12-25", "2027-01-07")
    ratio = shocked.loc[rows, "paid"].sum() / payments.loc[rows, "paid"].sum()
    assert ratio == pytest.approx((1.10 / 1.03) ** years, rel=0.005)


@pytest.mark.parametrize(
    ("name", "begins", "ends", "ratio"),
    [
        ("reporting-faster", "accident_date", "report_date", 0.5),
        ("settlement-slower", "report_date", "settlement_date", 1.4),
    ],
)
def test_a_change_of_speed_scales_later_delays(calm, name, begins, ends, ratio):
    late = calm.tables["claims"]["accident_date"] >= "2024-04-01"
    old, new = (book.tables["claims"][late] for book in (calm, simulate(name, 3, 2)))
    found = (new[ends] - new[begins]).mean() / (old[ends] - old[begins]).mean()
    assert found == pytest.approx(ratio, rel=0.01)


def test_a_backlog_holds_up_its_share_of_the_reports(calm):
    reports = [
        book.tables["claims"]["report_date"].between("2024-07-01", END).sum()
        for book in (calm, simulate("backlog", 3, 2))
    ]
    assert reports[1] / reports[0] == pytest.approx(0.7, abs=0.04)


def test_two_claims_add_their_share_to_the_reserve(calm):
    book = simulate("two-large-claims", 3, 2)
    assert book.truth["reserve"] == pytest.approx(1.3 * calm.truth["reserve"])
    assert (case_reserves(book) != case_reserves(calm)).sum() == 2


def test_a_closed_book_has_neither_accidents_nor_exposure():
    book = simulate("closed", size=0.2)
    assert book.tables["claims"]["accident_date"].max() < pd.Timestamp("2024-07-01")
    assert list(book.tables["exposure"]["exposure"].tail(7) > 0) == [True] + [False] * 6


def test_an_extract_holds_only_the_exposure_of_ended_months(calm):
    for day, last in ((date(2020, 3, 30), "2020-02"), (date(2020, 3, 31), "2020-03")):
        assert calm.as_extracted(day).tables["exposure"]["period"].max() == last


@pytest.mark.parametrize(
    "terms",
    [{"change_date": date(2030, 1, 1)}, {"evaluation_date": date(2024, 5, 5)}, {"years": 0}],
)
def test_impossible_terms_are_refused_by_name(terms):
    with pytest.raises(InputError, match=next(iter(terms))):
        simulate_book("backlog", **terms)


def test_a_change_that_reverses_leaves_the_book_as_it_was():
    calm, slower = (simulate(name, 3, 0.3) for name in ("calm", "reporting-slower-and-back"))
    accident = calm.tables["claims"]["accident_date"]
    delays = (slower.tables["claims"]["report_date"] - calm.tables["claims"]["report_date"]).dt.days
    assert delays[accident.between("2022-07-01", "2023-03-01")].mean() > 20
    assert not delays[accident > "2023-07-02"].any()

    stronger = simulate("reserves-up-and-back", 3, 0.3)
    for day, level in ((pd.Timestamp("2022-12-31"), 1.3), (END, 1.0)):
        held = case_reserves(stronger, day).sum()
        assert held == pytest.approx(level * case_reserves(calm, day).sum(), rel=1e-3)
