from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
import vl_convert
from scipy import stats

from reserving_lib import InputError, Portfolio, Skip, TimeChange
from reserving_lib.models.calendar.bins import find_bins
from reserving_lib.models.calendar.holidays import holiday_kinds
from reserving_lib.models.calendar.likelihood import Likelihood, Points
from reserving_lib.simulate import calendars

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")


@pytest.fixture(scope="module")
def online():
    scenario = calendars.generate("online-reporting", np.random.default_rng(7), 0.25)
    portfolio = Portfolio(**scenario.tables, settings=scenario.settings, start="2001-01-01")
    model = TimeChange(**scenario.settings["models"]["time_change"])
    return portfolio, model.fit(portfolio.snapshot("2003-12-31"))


@pytest.mark.parametrize("distribution", ["exponential", "lognormal"])
@pytest.mark.parametrize("window", [None, 1])
def test_the_likelihood_is_the_plain_sum_and_its_derivatives_are_exact(
    portfolio, distribution, window
):
    snapshot = replace(portfolio.snapshot("2020-12-31"), window_years=window)
    fit = TimeChange(country="NL", distribution=distribution).fit(snapshot)
    part, reports = fit.segments[0], fit.reports
    parts = (part.days, part.cohorts.of_step, part.of_profile, distribution == "lognormal")
    likelihood, rng = (
        Likelihood(Points.of(reports, part.profiles), *parts),
        np.random.default_rng(0),
    )
    at = part.solution.coefficients + rng.normal(0, 0.05, len(part.solution.coefficients))
    loss, gradient, hessian = likelihood(at)

    own, basis = part.cohorts.of_step.shape[1] + part.of_profile.shape[1], part.days.basis
    alpha = part.days.alpha(basis @ at[own : own + basis.shape[1]])
    base = stats.lognorm(np.exp(at[-1])) if distribution == "lognormal" else stats.expon()
    slow = 0.0
    for cell in np.flatnonzero(reports.segment[reports.profile] == 0):
        day, delay = reports.step[cell], reports.delay[cell]
        scale = np.exp(
            np.append(
                part.cohorts.of_step[day],
                part.of_profile[np.searchsorted(part.profiles, reports.profile[cell])],
            )
            @ at[:own]
        )
        days = np.arange(day, reports.last_step + 1)
        met = np.append(0, scale * alpha[part.days.kind[days], part.days.bins[days - day]].cumsum())
        ends = (
            [delay, delay + 1]
            if day + delay >= reports.first_step
            else [0, reports.first_step - day]
        )
        slow -= reports.count[cell] * np.log(-np.diff(base.sf(met[ends]))[0] / base.cdf(met[-1]))
    assert loss == pytest.approx(slow, rel=1e-9)
    for direction in rng.normal(size=(3, len(at))):
        above, below = likelihood(at + 1e-6 * direction), likelihood(at - 1e-6 * direction)
        assert gradient @ direction == pytest.approx((above[0] - below[0]) / 2e-6, rel=1e-5)
        np.testing.assert_allclose(hessian @ direction, (above[1] - below[1]) / 2e-6, atol=1e-4)


def test_it_finds_the_distribution_the_calendar_and_the_break(online):
    _, fit = online
    effects = fit.effects().set_index(["effect", "level"])
    truths = {
        ("report weekday", "Sat"): 0.2,
        ("report weekday", "Sun"): 0.01,
        ("holiday", "unofficial"): 0.2,
        ("change of weekday from 2003-01-01", "Sun"): 20,
    }
    assert fit.segments[0].distribution == "lognormal"
    for key, truth in truths.items():
        low, estimate, high = np.log(effects.loc[key, ["low", "estimate", "high"]].astype(float))
        assert abs(estimate - np.log(truth)) < 0.8 * (high - low) < 0.8
    assert "change of weekday" in vl_convert.vegalite_to_svg(fit.chart().to_dict())


def test_the_forecast_holds_the_truth_and_its_days_add_up(online):
    portfolio, fit = online
    forecast = fit.forecast(200)
    came = portfolio.actuals("2003-12-31").array("ibnr_count", ("(all)",), 12).sum()
    daily = forecast.table("daily_reports").set_index("report_date")["expected"]

    assert forecast.total("ibnr_count") == pytest.approx(
        came, abs=3 * forecast.reserves()["sd"].max()
    )
    assert fit.unreported() == pytest.approx(forecast.total("ibnr_count"))
    assert daily[:"2004-03-31"].sum() == pytest.approx(
        forecast.flows["ibnr_count"].expected[..., 0].sum()
    )
    assert daily[:"2004-01-05"].sum() == len(fit.snapshot.late_claims)
    assert daily["2004-01-11"] < 0.3 * daily["2004-01-12"]


def test_a_day_whose_reports_leave_the_band_raises_an_alert(online):
    portfolio, fit = online
    later = portfolio.snapshot("2004-03-31")
    outage = later.select((later.claims["report_date"] != "2004-01-07").to_numpy())
    assert fit.alerts(later).empty
    assert fit.alerts(outage)["report_date"].dt.date.tolist() == [date(2004, 1, 7)]


def test_a_warm_start_reaches_the_same_figure_in_fewer_steps_and_never_from_the_future(online):
    portfolio, fit = online
    snapshot = portfolio.snapshot("2004-01-09")
    cold, warm = fit.model.fit(snapshot), fit.model.fit(snapshot, warm_start=fit)
    assert warm.unreported() == pytest.approx(cold.unreported(), rel=0.01)
    assert warm.metrics()["iterations"] < cold.metrics()["iterations"]
    with pytest.raises(InputError, match="later reports"):
        fit.model.fit(portfolio.snapshot("2003-06-30"), warm_start=fit)


def test_days_without_any_report_give_a_finite_fit(demo):
    claims = demo.tables["claims"][["accident_date", "report_date"]].copy()
    closed = [f"{year}-12-25" for year in range(2019, 2030)]
    days = claims["report_date"].to_numpy().astype("datetime64[D]")
    claims["report_date"] = np.busday_offset(days, 0, roll="forward", holidays=closed)
    fit = TimeChange(holidays=["12-25"]).fit(Portfolio(claims).snapshot("2023-12-31"))
    effects = fit.effects().query("effect in ('report weekday', 'holiday')").set_index("level")

    assert fit.metrics()["converged"] and np.isfinite(effects[["low", "high"]]).all(axis=None)
    assert (
        effects.loc[["Sat", "Sun"], "estimate"].max() < 0.01
        and effects.loc["national", "estimate"] < 0.2
    )


def test_bins_find_a_deadline():
    delay = np.arange(200)
    count = np.round(2000 * 0.97**delay) + 900 * (delay == 30)
    assert {30, 31} <= set(find_bins(delay, count, 24))


def test_the_user_s_days_overrule_the_country_s():
    days = np.array(["2021-04-02", "2021-07-05", "2021-07-06", "2021-12-31"], dtype="datetime64[D]")
    assert holiday_kinds(days, "US", None, (), None).tolist() == [2, 1, 0, 1]
    assert holiday_kinds(days, "US", None, [date(2021, 7, 6)], ["12-31"]).tolist() == [0, 1, 1, 2]


def test_an_unknown_country_is_named_and_coarse_dates_are_skipped():
    with pytest.raises(InputError, match="'Atlantis'"):
        TimeChange(country="Atlantis")
    months = pd.date_range("2020-01-01", periods=24, freq="MS")
    snapshot = Portfolio(pd.DataFrame({"accident_date": months, "report_date": months})).snapshot()
    with pytest.raises(Skip, match="coarser than a day"):
        TimeChange().fit(snapshot)
