from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reserving_lib import InputError, Portfolio
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")


@given(st.dates(date(1950, 1, 1), date(2090, 1, 1)), st.integers(1, 12))
def test_fiscal_periods_end_where_pandas_says(day, year_end):
    month = date(2000, year_end, 1).strftime("%b").upper()
    for grain, code in {"month": "M", "quarter": f"Q-{month}", "year": f"Y-{month}"}.items():
        assert Periods(grain, year_end).end_of(day) == pd.Period(day, code).end_time.date()


def test_a_fiscal_year_a_partial_first_period_an_empty_origin_and_true_zeros():
    claims = pd.DataFrame(
        [("2019-05-20", "2019-06-30"), ("2019-06-30", "2019-07-01"), ("2021-07-01", "2022-06-30")],
        columns=["accident_date", "report_date"],
    )
    triangle = (
        Portfolio(claims, grain="year", year_end_month=6).snapshot().triangle("reported_count")
    )
    nan = np.nan

    assert triangle.origins.astype(str).tolist() == [f"{y}-06-30" for y in range(2019, 2023)]
    np.testing.assert_array_equal(
        triangle.incremental[0],
        [[1, 1, 0, 0], [0, 0, 0, nan], [0, 0, nan, nan], [1, nan, nan, nan]],
    )


@pytest.mark.parametrize(("grain", "code"), [("month", "M"), ("quarter", "Q"), ("year", "Y")])
def test_the_cube_and_the_actuals_agree_with_a_plain_count(demo, grain, code):
    portfolio = Portfolio(**demo.tables, settings=demo.settings, grain=grain)
    snapshot, day = portfolio.snapshot("2022-12-31"), "2022-12-31"
    rows = demo.tables["payments"].merge(demo.tables["claims"], on="claim_id")
    accident, report, paid = (
        rows[f"{name}_date"].dt.to_period(code).astype(int)
        for name in ("accident", "report", "payment")
    )
    keys = [rows["line"], accident - accident.min(), report - accident, paid - report]
    known = rows["payment_date"] <= day
    np.testing.assert_allclose(snapshot.cube["paid"], rows["paid"][known].groupby(keys).sum())

    came = ~known & (rows["accident_date"] <= day) & (rows["payment_date"] <= "2024-12-31")
    for measure, reported in (("rbns_paid", True), ("ibnr_paid", False)):
        expected = rows["paid"][came & ((rows["report_date"] <= day) == reported)].sum()
        actual = portfolio.actuals(day).array(measure, snapshot.segments, len(snapshot.origins))
        assert actual.sum() == pytest.approx(expected)


def test_a_snapshot_hides_later_settlements_and_payments(portfolio, demo):
    snapshot, claims = portfolio.snapshot("2021-06-30"), demo.tables["claims"]
    then_open = (claims["report_date"] <= "2021-06-30") & (claims["settlement_date"] > "2021-06-30")

    assert (
        snapshot.is_open.sum() == snapshot.claims["settlement_date"].isna().sum() == then_open.sum()
    )
    assert snapshot.payments["payment_date"].max() <= pd.Timestamp("2021-06-30")


def test_cutting_a_snapshot_back_gives_the_earlier_snapshot(portfolio):
    earlier = portfolio.snapshot("2022-12-31", lag_days=9).at(date(2021, 6, 30))
    assert earlier.fingerprint == portfolio.snapshot("2021-06-30", lag_days=9).fingerprint
    assert len(earlier.late_claims) > 0


def test_text_that_turns_up_later_does_not_change_a_feature_s_type(demo):
    claims = demo.tables["claims"].astype({"age": str})
    claims.loc[claims["report_date"] > "2023-01-01", "age"] = "unknown"
    snapshots = [
        Portfolio(table, features=["age"]).snapshot("2022-12-31")
        for table in (claims, demo.tables["claims"])
    ]
    assert snapshots[0].fingerprint == snapshots[1].fingerprint


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"valuation": {"histroy": 3}}, "valuation.*'histroy'.*'history'"),
        ({"valuation": {"grain": "week"}}, 'grain.*"week"'),
        ({"claim": {}}, "'claim'.*'claims'"),
    ],
)
def test_a_bad_setting_is_named(values, message):
    with pytest.raises(InputError, match=message):
        Settings(**values)


def test_payments_read_in_parts_give_the_same_snapshot(demo, portfolio, monkeypatch):
    whole = portfolio.snapshot("2021-12-31").fingerprint
    monkeypatch.setattr("reserving_lib.warehouse.clean_data._CLAIMS_AT_ONCE", 300)
    parts = Portfolio(**demo.tables, settings=demo.settings).snapshot("2021-12-31")
    assert len(parts.claims) > 600 and parts.fingerprint == whole
