from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from reserving_lib import (
    ChainLadder,
    ChainLadderNet,
    DelayBDEGP,
    DelayNet,
    FrequencyNet,
    InputError,
    Portfolio,
    Skip,
)
from reserving_lib.evaluation.policy_scores import policy_gain
from reserving_lib.models.delay.prediction import Spans, future_steps
from reserving_lib.models.parts.counts import Groups, Reports
from reserving_lib.models.parts.counts.cover import Cover
from reserving_lib.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")

START, END = pd.Timestamp("2018-01-01"), pd.Timestamp("2020-12-31")
SMALL = {"atoms": 1, "components": 2, "threshold": 400, "bandwidth": 100}


def claims_with(mean_delay, size=6000):
    """Exponential delays, and how many claims are expected to be unreported at the end."""
    rng = np.random.default_rng(0)
    day, kind = rng.integers(0, 1096, size), rng.choice(["quick", "slow"], size)
    mean = mean_delay(day, kind)
    accident = START + pd.to_timedelta(day, "D")
    report = accident + pd.to_timedelta(np.rint(rng.exponential(mean)), "D")
    claims = pd.DataFrame({"accident_date": accident, "report_date": report, "kind": kind})
    return claims, stats.expon.sf(1095.5 - day, scale=mean).sum()


def portfolio_of(claims, **settings):
    return Portfolio(claims, start=START, extracted="2030-12-31", **settings)


def ibnr(model, snapshot):
    return model.fit(snapshot).forecast(draws=20).total("ibnr_count")


@pytest.fixture(scope="module")
def steady():
    return claims_with(lambda day, kind: np.where(kind == "slow", 150.0, 20.0))


@pytest.fixture(scope="module")
def motor():
    scenario = simulate("portfolio-baseline", size=0.05)
    portfolio = Portfolio(**scenario.tables, settings=scenario.settings, grain="year")
    return portfolio, scenario.truth["policy_ibnr"]("year")


def test_the_chosen_law_recovers_the_delays_and_the_unreported_count(steady):
    claims, expected = steady
    fit = DelayBDEGP().fit(portfolio_of(claims).snapshot(END))
    days = np.array([0.5, 10.5, 100.5, 400.5])
    true_cdf = (stats.expon.cdf(days, scale=150) + stats.expon.cdf(days, scale=20)) / 2
    np.testing.assert_allclose(fit.fitted().distribution.cdf(days), true_cdf, atol=0.015)
    assert fit.forecast(20).total("ibnr_count") == pytest.approx(expected, rel=0.12)
    assert fit.trials()[["atoms", "components", "threshold", "bandwidth"]].nunique().min() > 1


def test_a_window_learns_the_recent_delays_alone():
    claims, expected = claims_with(lambda day, kind: np.where(day < 500, 5.0, 60.0))
    portfolio, model = portfolio_of(claims), DelayBDEGP(**SMALL)
    assert ibnr(model, portfolio.snapshot(END, window_years=1)) == pytest.approx(expected, rel=0.12)
    assert ibnr(model, portfolio.snapshot(END)) < 0.75 * expected


@pytest.mark.parametrize("model", [DelayBDEGP(), DelayNet(restarts=1, features=())])
def test_a_window_as_short_as_the_mean_delay_still_gives_the_count(model):
    rng = np.random.default_rng(21)
    accident = END - pd.to_timedelta(rng.integers(0, 2557, 6000), "D")
    report = accident + pd.to_timedelta(np.rint(rng.exponential(365, 6000)), "D")
    claims = pd.DataFrame({"accident_date": accident, "report_date": report})
    portfolio = Portfolio(claims, start="2014-01-01", extracted="2040-12-31")
    forecast = model.fit(portfolio.snapshot(END, window_years=1)).forecast(60)
    truth, total = (report > END).sum(), forecast.reserves().iloc[-1]
    assert total["mean"] == pytest.approx(truth, rel=0.15)
    assert total["sd"] < 0.15 * truth


def test_monthly_dates_give_the_count_that_daily_dates_do(steady):
    claims, expected = steady
    ends = {
        name: claims[name] + pd.offsets.MonthEnd(0) for name in ("accident_date", "report_date")
    }
    snapshot = portfolio_of(claims.assign(**ends)).snapshot(END)
    assert snapshot.grid.resolution == "month"
    assert ibnr(DelayBDEGP(components=2), snapshot) == pytest.approx(expected, rel=0.12)


def test_data_shorter_than_the_delays_get_a_warning(steady):
    portfolio, model = portfolio_of(steady[0]), DelayBDEGP(**SMALL)
    assert (
        "rests on its tail" in model.fit(portfolio.snapshot("2018-06-30")).forecast(2).warnings[0]
    )
    assert not model.fit(portfolio.snapshot(END)).forecast(2).warnings


def test_a_thin_segment_takes_the_pooled_law_and_says_so(steady):
    claims = steady[0].assign(line=np.where(steady[0].index < 10, "rare", "common"))
    forecast = (
        DelayBDEGP(**SMALL).fit(portfolio_of(claims, segment="line").snapshot(END)).forecast(20)
    )
    assert any("rare" in warning for warning in forecast.warnings)


def test_equation_19_is_the_ratio_of_sums_over_each_claims_covered_days(motor):
    snapshot = motor[0].snapshot()
    reports = Reports.of(snapshot, [])
    ends = future_steps(snapshot, reports)

    def law(profiles, steps, delays):
        return 1 - np.exp(-(delays[None] + 1) / 200)

    implied = Spans.of(snapshot, reports, None).grossed_up(
        law, Groups.of(reports), reports.steps, ends
    )

    for row in range(len(snapshot.claims) - 20, len(snapshot.claims)):
        claim = snapshot.claims.iloc[row]
        policy = snapshot.policies.iloc[claim["policy"]]
        days = pd.date_range(policy["start_date"], policy["end_date"])
        age = (END - days[days.year == claim["accident_date"].year]).days.to_numpy() + 1
        seen, next_year = 1 - np.exp(-age / 200), 1 - np.exp(-(age + 365) / 200)
        assert implied[row, 0] == pytest.approx((next_year - seen).sum() / seen.sum())
        assert implied[row].sum() == pytest.approx((1 - seen).sum() / seen.sum())


def test_equation_19_forecasts_the_unreported_count_with_a_wider_range(steady):
    snapshot = portfolio_of(steady[0]).snapshot(END)
    plain, by_period = (
        DelayBDEGP(occurrence=rule, **SMALL).fit(snapshot).forecast(200)
        for rule in ("credibility", "period")
    )
    assert by_period.total("ibnr_count") == pytest.approx(steady[1], rel=0.15)
    assert by_period.uncertainty()["estimation_sd"][0] > plain.uncertainty()["estimation_sd"][0]


@pytest.fixture(scope="module")
def quickening():
    claims, expected = claims_with(
        lambda day, kind: np.where(kind == "slow", 150.0, 30.0) * 3 ** (-day / 1096), 10_000
    )
    snapshot = portfolio_of(claims, features=["kind"]).snapshot(END)
    return DelayNet(restarts=2).fit(snapshot), expected


def test_the_network_follows_faster_reporting_and_keeps_the_best_backtest(quickening):
    (fit, expected), snapshot = quickening, quickening[0].snapshot
    assert fit.forecast(20).total("ibnr_count") == pytest.approx(expected, rel=0.15)
    assert ibnr(ChainLadder(), snapshot) > 1.3 * expected
    assert fit.metrics()["backtest_rmse"] == fit.trials()["loss"].min()


def test_slow_weights_stay_level_where_truncation_hides_them_and_quick_ones_move_on(quickening):
    member = quickening[0].network.members[0]
    family, trend = member.regression.family, member.as_held[:, :, 0]
    weights = np.flatnonzero(np.array(family.link_names) == "erlang_weights")
    level = (trend == trend[:, -1:]).sum(axis=1) - 1
    assert level[weights[0]] == 0 and (np.diff(level[weights]) > 0).all()
    assert (
        level[weights[-1]] == level[family.link_names.index("blend_weights")] == int(family.kappa)
    )
    assert level[family.link_names.index("scale")] == 0


def test_the_range_widens_where_the_restarts_disagree(quickening):
    fit = copy(quickening[0])
    fit.network = network = copy(fit.network)
    member = network.members[0]
    slower = member.basis[0] + 0.5 * (np.array(member.regression.family.link_names) == "scale")
    spreads = []
    for other in (member, replace(member, basis=(slower, *member.basis[1:]))):
        network.members = [member, other]
        spreads.append(fit.forecast(60).flows["ibnr_count"].errors.estimation_sd[0])
    assert spreads[1] > 1.5 * spreads[0]


def test_every_policy_gets_a_count_close_to_the_true_one(motor):
    portfolio, truth = motor
    forecast = FrequencyNet(restarts=1).fit(portfolio.snapshot()).forecast(20)
    table = forecast.table("policy_ibnr")
    assert (table["expected"] > 0).all()
    assert table["expected"].sum() == pytest.approx(forecast.total("ibnr_count"))
    assert table["frequency"].mean() == pytest.approx(truth["frequency"].mean(), rel=0.06)
    assert policy_gain(table, truth) > 0.78


def test_late_reports_count_in_their_policys_row(motor):
    snapshot = motor[0].snapshot("2013-12-31", lag_days=30)
    forecast = FrequencyNet(restarts=1, epochs=2).fit(snapshot).forecast(20)
    table = forecast.table("policy_ibnr")
    assert set(table.loc[table["expected"] >= 1, "policy_id"]) == set(
        snapshot.late_claims["policy_id"]
    )
    assert table["expected"].sum() == pytest.approx(forecast.total("ibnr_count"))


@pytest.mark.parametrize("group", [None, "cc"])
def test_the_ladder_network_spreads_about_the_chain_ladders_count_over_policies(motor, group):
    snapshot = motor[0].snapshot()
    forecast = ChainLadderNet(group=group).fit(snapshot).forecast(200)
    total, table = forecast.total("ibnr_count"), forecast.table("policy_ibnr")
    assert total == pytest.approx(ibnr(ChainLadder(), snapshot), rel=0.15)
    assert table["expected"].sum() == pytest.approx(total)
    assert forecast.flows["ibnr_count"].by_period.sum(axis=(1, 2)).mean() == pytest.approx(
        total, rel=0.05
    )
    assert policy_gain(table, motor[1]) > 0.6


def test_cover_adds_up_to_the_earned_exposure(motor):
    snapshot = motor[0].snapshot()
    cover = Cover.of(snapshot)
    years = np.bincount(cover.origin[cover.span], cover.years)
    np.testing.assert_allclose(years, snapshot.earned("exposure")[0])


def test_claims_without_a_policy_still_count_and_are_named(motor):
    snapshot = motor[0].snapshot()
    policy = snapshot.claims["policy"].mask(snapshot.claims.index % 3 == 0, -1)
    loose = replace(snapshot, claims=snapshot.claims.assign(policy=policy))
    forecast = ChainLadderNet().fit(loose).forecast(20)
    assert forecast.total("ibnr_count") == pytest.approx(ibnr(ChainLadderNet(), snapshot), rel=0.02)
    assert "match no policy" in forecast.warnings[0]


@pytest.mark.parametrize("model", [FrequencyNet(), ChainLadderNet()])
def test_without_policies_or_links_to_them_a_frequency_model_is_skipped(model, steady, motor):
    with pytest.raises(Skip, match="no policies"):
        model.fit(portfolio_of(steady[0]).snapshot(END))
    snapshot = motor[0].snapshot()
    with pytest.raises(Skip, match="policy_id"):
        model.fit(replace(snapshot, claims=snapshot.claims.assign(policy=-1)))


@pytest.mark.parametrize(("group", "message"), [("code", "not among"), ("severity", "at most 20")])
def test_a_bad_claim_group_is_refused(motor, group, message):
    with pytest.raises(InputError, match=message):
        ChainLadderNet(group=group).fit(motor[0].snapshot())
