import json

import numpy as np
import pandas as pd
import pytest

from reserving_lib import ChainLadder, InputError, Portfolio, Skip
from reserving_lib.simulate import simulate
from tests.models.triangle_inputs import by_origin, from_cube, from_triangle

ROWS = [[100, 150, 180, 189], [110, 176, 200], [120, 170], [130]]
F1, F2, F3 = 496 / 330, 380 / 326, 189 / 180


@pytest.fixture(scope="module")
def small():
    return from_triangle(ROWS)


def published(shared, name):
    table = pd.read_csv(shared / "reference" / f"triangle_{name}.csv")
    reference = json.loads((shared / "reference" / "mack_r_chainladder.json").read_text())[name]
    return from_triangle([list(g["cumulative"]) for _, g in table.groupby("origin")]), reference


def paid_factors(forecast):
    return forecast.table("development_factors").query("measure == 'total_paid'")["factor"].tolist()


def paid_errors(forecast):
    return forecast.uncertainty().query("measure == 'total_paid'").iloc[-1]


@pytest.mark.parametrize("name", ["raa", "genins", "mw2008"])
def test_reserves_and_mack_and_one_year_errors_agree_with_r(shared, name):
    snapshot, r = published(shared, name)
    fit = ChainLadder().fit(snapshot)
    forecast, mack = fit.forecast(draws=20_000), fit.macks["total_paid"][0]
    total = forecast.reserves().query("measure == 'total_paid' and horizon == 'ultimate'").iloc[0]
    pairs = {
        "factors": paid_factors(forecast),
        "reserve": forecast.ultimates()["reserve"],
        "mack_se": forecast.ultimates()["reserve_sd"],
        "process_se": np.sqrt(mack.process_variance()),
        "cdr_se": np.sqrt(np.diag(mack.one_year_covariance())),
        "total_mack_se": total["sd"],
        "total_cdr_se": paid_errors(forecast)["one_year_sd"],
    }
    for key, ours in pairs.items():
        np.testing.assert_allclose(ours, r[key], rtol=1e-9, err_msg=key)
    draws = forecast.flows["total_paid"].by_origin.sum(axis=(1, 2))
    assert draws.mean() == pytest.approx(r["total_reserve"], rel=0.01)
    assert draws.std() == pytest.approx(r["total_mack_se"], rel=0.05)


def test_the_odp_bootstrap_gives_england_and_verralls_prediction_error(shared):
    forecast = ChainLadder(errors="odp").fit(published(shared, "genins")[0]).forecast(10_000)
    errors = paid_errors(forecast)
    assert errors["process_sd"] == pytest.approx(np.sqrt(52_601 * 18_680_856), rel=1e-4)
    total = np.hypot(errors["process_sd"], errors["estimation_sd"])
    assert total == pytest.approx(2_945_661, rel=0.04)


def test_cash_flows_follow_the_volume_weighted_factors(small):
    flows = ChainLadder().fit(small).forecast(10).flows["total_paid"].expected[0]
    assert flows[3] == pytest.approx([130 * (F1 - 1), 130 * F1 * (F2 - 1), 130 * F1 * F2 * 0.05, 0])
    assert flows[1] == pytest.approx([10, 0, 0, 0])


def test_the_one_year_error_of_a_whole_run_off_is_macks_error(small):
    mack = ChainLadder().fit(small).macks["total_paid"][0]
    whole = np.diag(mack.process_variance()) + mack.estimation_covariance()
    assert mack.one_year_covariance(periods=4) == pytest.approx(whole)


@pytest.mark.parametrize(
    ("options", "factors"),
    [
        ({"diagonals": 2}, [346 / 230, F2, F3]),
        ({"exclude": [{"accident_period": "2001-12-31", "development": 1}]}, [320 / 220, F2, F3]),
        ({"factors": [{"development": 2, "factor": 1.3}]}, [F1, 1.3, F3]),
        ({"tail": 1.1}, [F1, F2, F3, 1.1]),
    ],
)
def test_choices_change_the_factors_and_the_reserve(small, options, factors):
    forecast = ChainLadder(**options).fit(small).forecast(10)
    assert paid_factors(forecast) == pytest.approx(factors)
    assert by_origin(forecast)[3] == pytest.approx(130 * (np.prod(factors) - 1))
    assert forecast.flows["total_paid"].runs_off == ("tail" in options)


def test_a_choice_that_matches_nothing_is_reported_and_a_bad_one_refused(small):
    model = ChainLadder(factors=[{"development": 1, "factor": 2, "segment": "motr"}])
    assert any("motr" in warning for warning in model.fit(small).forecast(10).warnings)
    with pytest.raises(InputError, match="tail"):
        ChainLadder(tail="long")


def test_rbns_develops_reporting_periods_and_is_shared_among_accident_periods():
    paid = {(0, 0, 0): 100, (0, 0, 1): 50, (0, 1, 0): 30, (1, 0, 0): 90}
    forecast = ChainLadder().fit(from_cube({(0, 0): 4, (0, 1): 1, (1, 0): 8}, paid)).forecast(10)
    assert by_origin(forecast, "rbns_paid") == pytest.approx([15, 45])
    assert by_origin(forecast) == pytest.approx([0, 72])
    assert by_origin(forecast, "ibnr_count") == pytest.approx([0, 2])


def test_the_incurred_basis_reserves_the_incurred_ultimate_less_what_is_paid(small):
    snapshot = from_triangle([[50, 100], [60]], case=[[50, 20], [40]])
    forecast = ChainLadder(basis="incurred").fit(snapshot).forecast(10)
    assert by_origin(forecast) == pytest.approx([20, 100 * 1.2 - 60])
    assert by_origin(forecast, "incurred_change") == pytest.approx([0, 20])
    with pytest.raises(Skip, match="case reserves"):
        ChainLadder(basis="incurred").fit(small)


def test_a_true_zero_is_an_observation():
    forecast = ChainLadder().fit(from_triangle([[0, 50, 50], [100, 150], [10]])).forecast(10)
    assert paid_factors(forecast) == pytest.approx([2, 1])


def test_a_factor_with_nothing_before_it_is_named():
    forecast = ChainLadder().fit(from_triangle([[0, 50, 60], [0, 40], [10]])).forecast(10)
    assert any("precedes development 1" in warning for warning in forecast.warnings)


def test_recoveries_give_a_negative_reserve():
    forecast = ChainLadder().fit(from_triangle([[100, 90, 81], [200, 180], [50]])).forecast(10)
    assert by_origin(forecast) == pytest.approx([0, -18, -9.5])


def test_segments_are_developed_apart_and_claims_are_drawn_whole():
    demo = simulate("demo", size=0.1)
    snapshot = Portfolio(**demo.tables, settings=demo.settings).snapshot()
    together = ChainLadder().fit(snapshot).forecast(10).flows
    alone = ChainLadder().fit(snapshot.select(snapshot.segment_index == 1)).forecast(10).flows
    assert together["total_paid"].expected[1] == pytest.approx(alone["total_paid"].expected[1])
    assert not alone["total_paid"].expected[0].any()
    assert (together["ibnr_count"].by_period % 1 == 0).all()
