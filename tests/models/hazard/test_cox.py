import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

from reserving_lib import ChainLadder, HazardCox, Portfolio

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

PLAIN = {"accident_date": False, "season": False, "weekday": False, "shrink": False}
RAW = PLAIN | {"smooth_baseline": False, "occurrence": "gross_up"}


def monthly_snapshot(accident, report, features):
    """Periods from 1 as the months of 2020 and 2021."""
    months = {"accident_date": accident, "report_date": report}
    dates = {name: np.datetime64("2019-12") + np.asarray(n) for name, n in months.items()}
    claims = features.assign(**{name: d.astype("datetime64[s]") for name, d in dates.items()})
    portfolio = Portfolio(claims, features=list(features), grain="month", start="2020-01-01")
    return portfolio.snapshot("2021-12-31")


@pytest.fixture(scope="module")
def tied():
    rng = np.random.default_rng(3)
    features = pd.DataFrame({"kind": rng.choice(list("aab"), 1500), "x": rng.normal(size=1500)})
    accident = rng.integers(1, 25, 1500)
    mean = 3 * np.exp(0.3 * features["x"] + 0.5 * (features["kind"] == "b"))
    return monthly_snapshot(accident, accident + rng.exponential(mean).astype(int), features)


def test_the_fit_agrees_with_r_s_survival(shared):
    rows = pd.read_csv(shared / "reference" / "cox_reverse_time.csv")
    reference = json.loads((shared / "reference" / "cox_reverse_time.json").read_text())
    snapshot = monthly_snapshot(
        rows["accident_period"], rows["report_period"], rows[["group", "x"]]
    )

    fit = HazardCox(**RAW, linear=["x"], factors="paper").fit(snapshot)

    table = fit.coefficients().set_index("level").loc[["B", "C", "per s.d."]]
    per_unit = [1, 1, 1 / rows["x"].std(ddof=0)]
    efron = reference["efron"]
    np.testing.assert_allclose(table["coefficient"] * per_unit, efron["coef"], atol=1e-6)
    np.testing.assert_allclose(table["se"] * per_unit, efron["se"], atol=1e-6)
    assert fit.metrics()["partial_log_likelihood"] == pytest.approx(efron["loglik_opt"], abs=1e-6)
    at_zero = fit.baseline.hazard[0, 22:0:-1] * np.exp(-efron["coef"][2] * rows["x"].mean())
    np.testing.assert_allclose(at_zero, reference["half_tie_baseline"]["alpha0"][:-1], atol=1e-6)


@pytest.mark.parametrize("window", [None, 1])
def test_the_fit_agrees_with_statsmodels(tied, window):
    snapshot = replace(tied, window_years=window)
    accident, report = (tied.grid.step(tied.claims[c]) for c in ("accident_date", "report_date"))
    # In reverse time a window is right censoring: an older report is at risk, but is no event.
    first = 12 if window else 0
    exit_time, event = 24 - (np.maximum(report, first) - accident), report >= first
    x = tied.features["x"]
    design = np.column_stack([tied.features["kind"] == "b", x / x.std(ddof=0)])
    theirs = PHReg(exit_time, design, event, entry=accident + 0.5, ties="efron").fit()

    ours = HazardCox(**RAW, linear=["x"]).fit(snapshot).coefficients()

    np.testing.assert_allclose(ours["coefficient"], theirs.params, atol=1e-6)
    np.testing.assert_allclose(ours["se"], theirs.bse, atol=1e-6)


def test_the_derivatives_are_exact_with_strata_and_recency_weights(tied):
    sets = HazardCox(strata=["kind"], half_life_years=0.7).problem(tied).sets
    design = np.random.default_rng(0).normal(size=(len(sets.step), 3))
    at, steps = np.array([0.2, -0.1, 0.3]), 1e-5 * np.eye(3)
    _, gradient, hessian = sets.linear_loss(design, at)
    pairs = [(sets.linear_loss(design, at + h), sets.linear_loss(design, at - h)) for h in steps]

    np.testing.assert_allclose(gradient, [(a[0] - b[0]) / 2e-5 for a, b in pairs], rtol=1e-5)
    np.testing.assert_allclose(hessian, [(a[1] - b[1]) / 2e-5 for a, b in pairs], rtol=1e-5)


@pytest.mark.parametrize("factors", ["exponential", "paper"])
def test_without_features_it_is_the_chain_ladder(tied, factors):
    ours = HazardCox(**RAW, features=[], factors=factors).fit(tied).forecast(20).flows["ibnr_count"]
    ladder = ChainLadder().fit(tied).forecast(20).flows["ibnr_count"]
    np.testing.assert_allclose(
        ours.with_horizon(ladder.horizon).expected, ladder.expected, atol=1e-6
    )


def test_factors_agree_across_grains(portfolio):
    fit = HazardCox().fit(portfolio.snapshot("2022-12-31"))
    claim = {"features": {"claim_type": "injury"}, "segment": "liability"}
    month, year = (
        fit.development_factors(**claim, grain=grain).pivot(
            index="accident_period", columns="development", values="factor"
        )
        for grain in ("month", "year")
    )
    # Rebuild the yearly factor of 2020 from its months' factors, weighting them by their days.
    months = month.loc["2020"]
    reported = np.column_stack([np.ones(12), months.cumprod(axis=1)])
    reported *= (months.index.days_in_month.to_numpy() / reported[:, -1])[:, None]
    by_year_end = [
        reported[np.arange(12), 12 * years + 11 - np.arange(12)].sum() for years in (0, 1)
    ]

    assert year.loc["2020-12-31", 1] == pytest.approx(by_year_end[1] / by_year_end[0], rel=1e-3)


def test_recency_weights_follow_a_slowdown_in_reporting():
    rng = np.random.default_rng(0)
    accident = rng.integers(1, 25, 6000)
    report = accident + (rng.random(6000) < np.where(accident > 17, 0.6, 0.2))
    snapshot = monthly_snapshot(accident, report, pd.DataFrame(index=range(6000)))
    even, recent = (
        HazardCox(**RAW, half_life_years=life).fit(snapshot).forecast(20).total("ibnr_count")
        for life in (None, 0.1)
    )
    assert even < 0.5 * (report > 24).sum()
    assert recent == pytest.approx((report > 24).sum(), rel=0.25)


def test_in_a_short_window_the_shape_of_a_categorys_delays_is_not_taken_for_a_trend():
    rng, day = np.random.default_rng(5), pd.Timestamp("2021-12-31")
    month, is_slow = rng.integers(0, 72, 12_000), rng.random(12_000) < 0.5
    delay = (rng.gamma(1.5, np.where(is_slow, 10.5, 5.5)) + rng.random(12_000)).astype(int)
    accident, report = (np.datetime64("2016-01") + each for each in (month, month + delay))
    claims = pd.DataFrame({"accident_date": accident, "report_date": report})
    claims = claims.assign(claim_id=claims.index, kind=np.where(is_slow, "injury", "damage"))
    snapshot = Portfolio(claims, features=["kind"], grain="quarter").snapshot(day, window_years=1)
    fit = HazardCox(strata=[]).fit(snapshot)
    assert fit.forecast(2).total("ibnr_count") == pytest.approx((report > day).sum(), rel=0.1)
