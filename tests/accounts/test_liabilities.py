from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from reserving_lib import InputError, Portfolio
from reserving_lib.domain.accounts import Curves
from tests.models.triangle_inputs import cells

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")


@pytest.fixture(scope="module")
def small(forecast):
    """1,000 was paid in 2021 and 1,400 incurred. Case reserves are 500, and IBNR 300."""
    table = cells(paid=[[400, 900], [500]], incurred=[[500, 1000], [900]])
    snapshot = Portfolio(triangles=table, cumulative=True).snapshot()
    made = forecast([[900, 500]], [[[100, 0, 0], [500, 200, 0]]], snapshot=snapshot)
    known = made.to_date | {"case_reserve": np.array([[100.0, 400.0]])}
    return replace(made, to_date=known), snapshot.evaluation_date.year


@pytest.mark.parametrize(
    ("method", "ratio"), [(None, 0.08), ("paid_to_paid", 120 / 1000), ("kittel", 120 / 1200)]
)
def test_claims_handling_is_half_on_known_claims_and_whole_on_the_rest(
    small, booked, method, ratio
):
    made, year = small
    expenses = (
        {"paid": {year: 120, year + 1: 999}, "method": method} if method else {"ratio": ratio}
    )
    tables = booked(made, expenses=expenses).forecast.tables
    assert tables["liabilities"]["claims_handling"].tolist() == pytest.approx(
        [50 * ratio, 500 * ratio]
    )
    flows = [(50 + 500 * 5 / 7) * ratio, 500 * 2 / 7 * ratio]
    assert tables["expense_flows"]["expected"].tolist() == pytest.approx(flows)


def test_a_percentile_of_two_independent_segments_is_diversified(forecast, booked):
    made = forecast([[0], [0]], [[[300, 0]], [[400, 0]]], 0.1)
    table = booked(made).forecast.tables["risk_adjustments"]
    z = norm.ppf(0.75)
    assert table["standalone"].tolist() == pytest.approx([30 * z, 40 * z, 50 * z], rel=0.08)
    assert table["allocated"].tolist() == pytest.approx([18 * z, 32 * z, 50 * z], rel=0.08)
    assert table["confidence_level"].iloc[-1] == pytest.approx(0.75, abs=0.001)


def test_the_cost_of_capital_by_hand(forecast, booked):
    """All the capital is held for a year, and a quarter of it for a second."""
    made = forecast([[0]], [[[750, 250, 0]]], 0.1)
    table = booked(made, risk={"method": "cost_of_capital"}).forecast.tables["risk_adjustments"]
    variance = np.log1p((made.flows["total_paid"].by_origin.std() / 1000) ** 2)
    capital = 1000 * (np.exp(norm.ppf(0.995) * variance**0.5 - variance / 2) - 1)
    assert table["allocated"].iloc[-1] == pytest.approx(0.06 * capital * 1.25)
    assert table["confidence_level"].iloc[-1] == pytest.approx(
        norm.cdf(0.06 * capital * 1.25 / 100), abs=0.02
    )


@given(st.integers(0, 999), st.sampled_from(["percentile", "cost_of_capital"]))
def test_the_parts_of_the_risk_adjustment_add_up(forecast, booked, seed, method):
    due = np.random.default_rng(seed).uniform(-20, 99, (3, 4, 5))
    tables = booked(forecast(due[..., 0], due, 0.3), 0.03, risk={"method": method}).forecast.tables
    *parts, whole = tables["risk_adjustments"].itertuples()
    by_segment = tables["liabilities"].groupby("segment")["risk_adjustment"].sum()
    assert by_segment.tolist() == pytest.approx([each.allocated for each in parts])
    assert by_segment.sum() == pytest.approx(whole.standalone)


def test_ibnr_is_allocated_in_cents_that_add_up(small, booked, tmp_path):
    (path := tmp_path / "shares.csv").write_text("Entity,Premium\nA,1\nB,1\nC,1\n")
    made = replace(small[0], to_date=small[0].to_date | {"case_reserve": np.array([[100, 600.0]])})
    allocation = {"by": "Entity", "key": "premium", "shares": str(path)}
    table = booked(made, allocation=allocation).forecast.tables["allocation"]
    assert table.query("accident_year == 2021")["ibnr"].tolist() == [33.33, 33.34, 33.33]


def test_ibnr_follows_the_claims_own_columns(demo):
    accounts = {"allocation": {"by": "line", "key": "incurred"}}
    valuation = {"history": 0, "draws": 20, "segment": None}
    settings = {"valuation": valuation, "models": {"use": ["chain_ladder"]}, "accounts": accounts}
    made = Portfolio(**demo.tables, settings=settings).recommend()
    table, years = made.table("allocation"), made.ultimates()
    assert set(table["allocated_to"]) == {"liability", "motor"}
    assert table["case_reserve"].sum() == pytest.approx(years["case_reserve"].sum())
    assert table["ibnr"].sum() == pytest.approx(
        (years["reserve"] - years["case_reserve"]).sum(), abs=0.05
    )


def test_curves_are_read_by_date_and_a_percentage_without_its_sign_is_refused(tmp_path):
    rows = pd.DataFrame({"Date": "2024-12-31", "Term": [1, 5], "Rate": ["3%", "0.035"]})
    rows.to_csv(path := tmp_path / "curves.csv", index=False)
    assert Curves.read(path).values == {date(2024, 12, 31): {1: 0.03, 5: 0.035}}
    rows.assign(Rate=3.5).to_csv(path, index=False)
    with pytest.raises(InputError, match="Write 3%"):
        Curves.read(path)
