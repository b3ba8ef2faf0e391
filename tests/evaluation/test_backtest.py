import numpy as np
import pandas as pd
import pytest
from scipy import stats

from reserving_lib import ChainLadder, backtest, scores
from reserving_lib.domain.assumptions import Report
from reserving_lib.evaluation.backtest import crps, percentile
from reserving_lib.evaluation.discounting import cash_flows, discount_factors, provisions
from reserving_lib.evaluation.movement import actual_vs_expected, movement


def test_the_crps_of_normal_draws_is_its_closed_form():
    draws, z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000), 0.7
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert crps(draws, np.array(z)) == pytest.approx(exact, rel=1e-3)


def test_ties_count_half_in_the_percentile():
    assert percentile(np.array([0.0, 1, 1, 2, 3]), np.array(1.0)) == 0.4


def test_only_what_was_observed_is_scored_and_a_new_segment_counts_in_the_total(
    forecast_of, actuals_of
):
    forecast = forecast_of(2012, [10, 20], tail=5)
    rows = backtest(forecast, actuals_of(2012, [8, 25, 3], observed=1))

    assert rows[["segment", "periods", "predicted", "actual"]].to_numpy().tolist() == [
        ["a", 1, 10, 8],
        ["b", 1, 20, 25],
        ["(all)", 1, 30, 36],
    ]
    assert backtest(forecast, actuals_of(2012, [8, 25], observed=0)).empty


def test_scores_by_hand(forecast_of, actuals_of):
    rows = [
        backtest(forecast_of(y, [p]), actuals_of(y, [a], 1))
        for y, p, a in ((2011, 12, 8), (2012, 19, 20))
    ]
    table = scores(pd.concat(rows)).query("segment == 'a'").set_index("metric")

    assert table["value"].drop("crps").to_dict() == pytest.approx(
        {
            "percentage_error": (0.5 - 0.05) / 2,
            "absolute_percentage_error": (0.5 + 0.05) / 2,
            "weighted_absolute_error": 5 / 28,
            "accident_period_rmse": np.sqrt((16 / 2 + 1 / 3) / 2),
            "are_tot": (0.5 + 0.05) / 2,
            "are_cal": (0.5 + 0.05) / 2,
            "coverage_50": 0,
            "coverage_90": 0.5,
        }
    )
    assert set(table["dates"]) == {2}


def test_are_cal_applies_each_factor_to_the_true_cumulative_count(portfolio):
    snapshot, later = portfolio.snapshot("2021-12-31"), portfolio.snapshot("2022-06-30")
    forecast = ChainLadder().fit(snapshot).forecast(20)
    rows = backtest(forecast, portfolio.actuals("2021-12-31")).set_index(
        ["measure", "segment", "periods"]
    )
    table = forecast.table("development_factors").query(
        "measure == 'total_paid' and segment == 'motor'"
    )
    factor, true = table.groupby("development")["factor"].first(), later.triangle().cumulative[1]
    cells = [(o, 11 - o + ahead) for o in range(12) for ahead in (1, 2)]
    slow = sum(abs(factor.get(d, 1.0) * true[o, d - 1] - true[o, d]) for o, d in cells)

    assert rows.loc[("total_paid", "motor", 2), "diagonal_error"] == pytest.approx(slow)


def test_the_movement_sums_to_the_change_in_the_ultimate(portfolio):
    before, now = (
        ChainLadder().fit(portfolio.snapshot(d)).forecast(20) for d in ("2022-06-30", "2022-12-31")
    )
    ultimate = [
        f.ultimates().set_index(["segment", "accident_period"])["ultimate"] for f in (before, now)
    ]
    moved = movement(before, now)
    came = backtest(before, portfolio.actuals("2022-06-30")).set_index(
        ["measure", "segment", "periods"]
    )
    predicted, actual = came.loc[("total_paid", "(all)", 2), ["predicted", "actual"]]

    np.testing.assert_allclose(
        moved.groupby(["segment", "accident_period"])["amount"].sum(),
        ultimate[1].sub(ultimate[0], fill_value=0),
        atol=1e-6,
    )
    assert moved.query("cause == 'experience'")["amount"].sum() == pytest.approx(actual - predicted)
    assert actual_vs_expected(before, now).query("measure == 'total_paid'")[
        "actual"
    ].sum() == pytest.approx(actual)


def test_payments_are_discounted_from_the_middle_of_their_period(forecast_of):
    forecast, settings = (
        forecast_of(2012, [100.0], sd=10),
        Report(discount_rate=0.21, risk_percentile=0.9),
    )
    table = provisions(forecast, settings).iloc[0]

    assert cash_flows(forecast, settings)["discounted"].tolist() == pytest.approx(
        [100 / 1.1], rel=1e-3
    )
    assert table["risk_adjustment"] == pytest.approx(10 * stats.norm.ppf(0.9) / 1.1, rel=0.1)
    curve = Report(discount_curve={"1": 0.02, "3": 0.04})
    assert discount_factors(np.array([0.5, 2, 9]), curve) == pytest.approx(
        [1.02**-0.5, 1.03**-2, 1.04**-9]
    )


def test_two_sets_of_options_of_one_model_are_scored_apart(portfolio):
    def rows(model, day):
        return backtest(model.fit(portfolio.snapshot(day)).forecast(20), portfolio.actuals(day))

    usual, other = (rows(m, "2021-12-31") for m in (ChainLadder(), ChainLadder(restrain=True)))
    both = scores(pd.concat([usual, other])).set_index("model")
    assert both.loc["chain_ladder", "value"].tolist() == scores(usual)["value"].tolist()
    assert (
        both.loc["chain_ladder(restrain=true)", "value"].tolist() == scores(other)["value"].tolist()
    )
    # Options that change from one date to the next are still one model's record.
    later = scores(pd.concat([other, rows(ChainLadder(), "2022-12-31")]))
    assert (set(later["model"]), later["dates"].max()) == ({"chain_ladder"}, 2)
