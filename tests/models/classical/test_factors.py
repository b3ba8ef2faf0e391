"""The choice of factors, and triangles of every shape."""

from datetime import date

import numpy as np
import pytest

from reserving_lib import CapeCod, ChainLadder, IncurredChainLadder, InputError, Skip
from tests.models.triangle_inputs import by_origin, cells, given, segments

ROWS = [[100, 150, 180, 189], [110, 176, 200], [120, 170], [130]]
F1, F2, F3 = 496 / 330, 380 / 326, 189 / 180
GAP = np.nan


def fit(model, snapshot):
    forecast = model.fit(snapshot).forecast(20)
    return forecast, forecast.table("development_factors")["factor"].tolist()


def test_an_exclusion_that_empties_the_last_diagonals_takes_the_ratio_before():
    model = ChainLadder(diagonals=1, exclude=[{"accident_period": "2002-12-31", "development": 1}])
    forecast, factors = fit(model, given(paid=ROWS))
    assert factors == pytest.approx([176 / 110, 200 / 176, F3])
    assert any("earlier ones give its factor" in warning for warning in forecast.warnings)


def test_a_factor_with_every_step_excluded_names_that_cause():
    model = ChainLadder(exclude=[{"accident_period": "2000-12-31", "development": 3}])
    (warning,) = fit(model, given(paid=ROWS))[0].warnings
    assert "no step into development 3 is known or left" in warning


def test_a_picked_factor_far_below_its_estimate_gives_no_negative_bootstrap_draw():
    snapshot = given(paid=[[20, 920, 1000, 1050], [5, 800, 950], [45, 1300], [100]])
    model = ChainLadder(errors="odp", factors=[{"development": 1, "factor": 15.0}])
    assert model.fit(snapshot).forecast(2000).flows["total_paid"].by_origin.min() >= 0


def test_a_hole_costs_only_the_two_steps_that_touch_it():
    _, factors = fit(ChainLadder(), given(paid=[[100, GAP, 180, 189], *ROWS[1:]]))
    assert factors == pytest.approx([346 / 230, 200 / 176, F3])


def test_a_hole_in_the_only_step_is_bridged_from_the_cell_before():
    _, factors = fit(ChainLadder(), given(paid=[[100, 150, GAP, 189], *ROWS[1:]]))
    assert factors == pytest.approx([F1, 200 / 176, 189 / 150 / (200 / 176)])


def test_a_blank_last_diagonal_is_developed_from_the_cell_before_with_a_warning():
    forecast, _ = fit(ChainLadder(), given(paid=[ROWS[0], [110, 176, GAP], *ROWS[2:]]))
    assert forecast.ultimates()["ultimate"][1] == pytest.approx(176 * 1.2 * F3)
    assert any("last diagonal is blank in 2001-12-31" in each for each in forecast.warnings)


def test_missing_early_diagonals_leave_the_later_ratios():
    rows = [[GAP, GAP, 180, 189], [GAP, 176, 200], *ROWS[2:]]
    assert fit(ChainLadder(), given(paid=rows))[1] == pytest.approx([170 / 120, 200 / 176, F3])


def test_blank_increments_are_estimated_and_the_reserve_is_the_true_one():
    square = np.outer([100, 200, 300, 400], [0.5, 0.3, 0.15, 0.05])
    rows = [square[i, : 4 - i].copy() for i in range(4)]
    rows[0][0] = rows[0][1] = rows[1][0] = GAP
    forecast, _ = fit(ChainLadder(), given(paid=rows, cumulative=False))
    assert by_origin(forecast) == pytest.approx([0, 10, 60, 200], rel=1e-5)
    assert any("3 blank increments" in warning for warning in forecast.warnings)


def test_a_trapezoid_stops_at_its_last_development():
    rows = [[100, 150, 165], [100, 150, 165], [100, 150, 165], [100, 150], [200]]
    forecast, factors = fit(ChainLadder(), given(paid=rows))
    assert factors == pytest.approx([1.5, 1.1])
    assert by_origin(forecast) == pytest.approx([0, 0, 0, 15, 130])
    assert not forecast.warnings


def test_a_run_off_is_valued_at_its_last_diagonal():
    snapshot = given(paid=[[100, 150, 180, 189], [100, 150, 180]])
    assert snapshot.evaluation_date == date(2003, 12, 31)
    assert by_origin(fit(ChainLadder(), snapshot)[0]) == pytest.approx([0, 9, 0, 0])


# A book of 1,200 a year whose claims pay a third at once, and a third after each of two years.
def paid_by(age):
    return sum(
        100 / 3 * ((age > month) + (age > month + 12) + (age > month + 24)) for month in range(12)
    )


@pytest.mark.parametrize(
    ("step", "last"), [(12, 6), (3, 6), (3, 3), (6, 6), (3, 12)], ids=lambda months: f"{months}m"
)
@pytest.mark.parametrize(
    "model", [ChainLadder(), CapeCod(), IncurredChainLadder()], ids=lambda m: m.name
)
def test_a_running_year_is_reserved_for_its_earned_part(model, step, last):
    first = last % step or step
    ages = [range(first, last + 12 * back + 1, step) for back in range(4, -1, -1)]
    table = cells(
        step=step,
        first_age=first,
        paid=[[paid_by(age) for age in row] for row in ages],
        incurred=[[100 * min(age, 12) for age in row] for row in ages],
        premium=[2000] * 5,
    )
    forecast = model.fit(given(table)).forecast(50)
    truth = [100 * min(row[-1], 12) - paid_by(row[-1]) for row in ages]
    assert by_origin(forecast) == pytest.approx(truth)
    assert str(forecast.origins[-1]) == "2004-12-31"
    assert (forecast.calendar_periods(1)[0].item().month - last) % 12 == step % 12


def test_a_young_segment_has_its_own_edge_and_tail():
    old = cells(
        paid=[[100, 160, 190, 200, 202], [100, 160, 190, 200], [100, 160, 190], [100, 160], [100]]
    )
    new = cells(paid=[[], [], [100, 180, 240], [100, 180], [100]])
    model = ChainLadder(tail="fitted")
    together = model.fit(given(segments(new=new, old=old))).forecast(10)
    alone = model.fit(given(new)).forecast(10)
    assert together.flows["total_paid"].expected[0].sum() == pytest.approx(
        alone.total("total_paid")
    )
    assert together.tail("total_paid")[0, 2] > 50


@pytest.mark.parametrize(
    ("text", "reserve"),
    [
        ("development,factor\n12,2\n24,1.25\n36,1.2\n48,1.1\n60,1.05", 130 * (3 * 1.155 - 1)),
        ("age;cdf\n12;4\n24;2\n36;1,5\n48;1,25", 390),
        ("development,developed\n1,25%\n2,50%\n6,100%", 390),
    ],
)
def test_a_benchmark_gives_the_factors_and_may_run_past_the_triangle(tmp_path, text, reserve):
    (tmp_path / "pattern.csv").write_text(text)
    forecast, _ = fit(ChainLadder(benchmark=str(tmp_path / "pattern.csv")), given(paid=ROWS))
    assert by_origin(forecast)[3] == pytest.approx(reserve)
    assert by_origin(forecast)[0] > 0 and forecast.forecasts()["calendar_period"].notna().all()


def test_a_benchmark_s_figures_are_among_the_options_and_a_bad_one_names_its_cell(tmp_path):
    path = tmp_path / "pattern.csv"
    path.write_text("development,factor\n12,2\n24,1.25")
    assert ChainLadder(benchmark=str(path)).model_dump()["benchmark"][0]["developed"] == (
        0.4,
        0.8,
        1,
    )
    path.write_text("development,factor\n12,2\n24,high")
    with pytest.raises(InputError, match=r"row 3, column 'factor': 'high'"):
        ChainLadder(benchmark=str(path))


def test_credibility_mixes_own_factors_with_the_benchmark_s(tmp_path):
    (tmp_path / "p.csv").write_text("development,factor\n12,2\n24,1.25\n36,1.2")
    model = ChainLadder(benchmark=str(tmp_path / "p.csv"), credibility=0.75)
    expected = 0.75 * np.array([F1, F2, F3]) + 0.25 * np.array([2, 1.25, 1.2])
    assert fit(model, given(paid=ROWS))[1] == pytest.approx(expected)


def test_a_noisy_segment_leans_on_the_others_and_a_steady_one_does_not():
    steady = cells(paid=[[1000, 2000, 2200], [1000, 2001], [1000]])
    noisy = cells(paid=[[10, 12, 13], [10, 60], [10]])
    _, factors = fit(ChainLadder(credibility="fitted"), given(segments(a=steady, b=noisy)))
    assert factors[0] == pytest.approx(2.0005, abs=1e-3)
    assert 2 < factors[2] < 2.1


def test_a_segment_that_cannot_be_fitted_is_skipped_alone():
    sound = cells(paid=ROWS, premium=[250] * 4)
    table = segments(a=sound, bare=cells(paid=ROWS), idle=sound.assign(paid=0.0))
    forecast = CapeCod().fit(given(table)).forecast(20)

    assert forecast.total("total_paid") == pytest.approx(
        CapeCod().fit(given(sound)).forecast(20).total("total_paid")
    )
    assert set(forecast.reserves()["segment"]) == {"a", "(all)"}
    assert forecast.ultimates().query("segment != 'a'")["reserve"].isna().all()
    reasons = dict(forecast.skipped_segments()[["segment", "reason"]].to_numpy())
    assert "no premium" in reasons["bare"] and reasons["idle"] == "nothing is paid"
    with pytest.raises(Skip, match="nothing is paid"):
        ChainLadder().fit(given(sound.assign(paid=0.0)))


def test_cape_cod_follows_a_season():
    level = np.tile([2.0, 1.0, 1.0, 1.5], 4) * np.random.default_rng(0).normal(1, 0.02, 16)
    rows = [(100 * each * np.minimum(np.arange(1, 17 - i), 3) / 3) for i, each in enumerate(level)]
    forecast = CapeCod().fit(given(length=3, step=3, paid=rows, premium=[200] * 16)).forecast(10)
    assert by_origin(forecast)[-2:] == pytest.approx([100 / 3, 100], rel=0.03)


def test_a_benchmark_that_lacks_some_ages_leaves_the_triangle_s_own_factors_there(tmp_path):
    (tmp_path / "p.csv").write_text("development,factor\n24-36,1.25")
    forecast, factors = fit(ChainLadder(benchmark=str(tmp_path / "p.csv")), given(paid=ROWS))
    assert factors == pytest.approx([F1, 1.25, F3])
    assert any("lacks some ages" in warning for warning in forecast.warnings)


def test_an_origin_without_incurred_is_never_reserved_at_minus_its_paid():
    incurred = [[200] * len(row) for row in ROWS]
    oldest = given(paid=ROWS, incurred=[[GAP] * 4, *incurred[1:]])
    assert by_origin(IncurredChainLadder().fit(oldest).forecast(10)) == pytest.approx(
        [0, 0, 30, 70]
    )
    with pytest.raises(Skip, match="incurred is not given for 2003-12-31"):
        IncurredChainLadder().fit(given(paid=ROWS, incurred=[*incurred[:3], [GAP]]))
