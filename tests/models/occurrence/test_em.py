from dataclasses import replace

import numpy as np
import pytest

from reserving_lib import ChainLadder, OccurrenceEM, Portfolio
from reserving_lib.models.occurrence import em
from reserving_lib.models.occurrence.units import Units
from reserving_lib.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")


@pytest.mark.parametrize("window", [None, 2])
def test_with_free_periods_and_no_features_it_is_the_chain_ladder(portfolio, window):
    snapshot = portfolio.snapshot("2022-12-31", window_years=window)
    models = (OccurrenceEM(period_effects="free", features=[]), ChainLadder())
    ours, ladder = (model.fit(snapshot).forecast(20).flows["ibnr_count"] for model in models)
    np.testing.assert_allclose(ours.expected, ladder.with_horizon(ours.horizon).expected, atol=1e-5)


def test_em_climbs_from_a_poor_start_to_the_chain_ladder(portfolio):
    snapshot = portfolio.snapshot("2022-12-31")
    units = Units.by_period(snapshot, 0, np.ones(len(snapshot.origins)))
    start = em.Linear.start(units, "free", 4, False)
    poor = replace(start, rate=replace(start.rate, coefficients=start.rate.coefficients + 1.5))

    fitted, values, converged = em.climb(units, poor, 200)

    ladder = ChainLadder().fit(snapshot).forecast(20).flows["ibnr_count"].expected[0].sum()
    assert converged and len(values) > 4 and (np.diff(values) >= -1e-9).all()
    assert fitted.estimate().cells(units)[~units.observed].sum() == pytest.approx(ladder, rel=0.01)


@pytest.mark.parametrize("learner", ["glm", "boosted"])
def test_the_likelihood_never_falls_and_policies_get_their_frequencies(portfolio, demo, learner):
    fit = OccurrenceEM(learner=learner).fit(portfolio.snapshot())
    forecast = fit.forecast(20)
    table = forecast.table("policy_ibnr").merge(demo.tables["policies"], on="policy_id")
    frequency = table.query("line == 'motor'").groupby("region")["frequency"].mean()

    assert (fit.likelihoods().groupby("segment")["log_likelihood"].diff().dropna() >= -1e-6).all()
    assert table["expected"].sum() == pytest.approx(forecast.total("ibnr_count"))
    # The demo's motor frequency is 0.28 ÷ 1.2 in towns, times 1.25 in cities and 0.7 elsewhere.
    assert frequency.to_dict() == pytest.approx(
        {"city": 0.292, "town": 0.233, "country": 0.163}, rel=0.2
    )


def test_it_works_from_exposure_by_period_or_from_nothing(demo, portfolio):
    claims, snapshot = demo.tables["claims"].drop(columns="policy_id"), portfolio.snapshot()
    exposure = (
        snapshot.triangle().to_frame().query("development == 0")[["segment", "accident_period"]]
    )
    exposure = exposure.set_axis(["line", "period"], axis=1).assign(
        exposure=snapshot.earned("exposure").ravel()
    )
    by_policy = OccurrenceEM(features=[]).fit(snapshot).forecast(20).total("ibnr_count")
    by_period, by_nothing = (
        OccurrenceEM()
        .fit(
            Portfolio(
                claims, exposure=table, segment="line", start="2019-01-01", extracted="2024-12-31"
            ).snapshot()
        )
        .forecast(20)
        for table in (exposure, None)
    )
    assert by_period.total("ibnr_count") == pytest.approx(by_policy, rel=1e-3)
    assert by_nothing.total("ibnr_count") == pytest.approx(by_policy, rel=0.15)
    assert "policy_ibnr" not in by_period.tables


def test_claims_outside_their_cover_are_named_and_still_counted(demo, portfolio):
    claims = demo.tables["claims"].copy()
    claims.loc[claims.index % 5 == 0, "policy_id"] = "unknown"
    snapshot = Portfolio(**demo.tables | {"claims": claims}, settings=demo.settings).snapshot()
    forecast, whole = (OccurrenceEM().fit(s).forecast(20) for s in (snapshot, portfolio.snapshot()))

    assert any("C000001" in warning for warning in forecast.warnings)
    assert forecast.total("ibnr_count") == pytest.approx(whole.total("ibnr_count"), rel=0.1)
    assert forecast.table("policy_ibnr")["expected"].sum() < 0.9 * forecast.total("ibnr_count")


def test_boosting_without_policy_features_says_that_it_fitted_the_glm(portfolio):
    snapshot = portfolio.snapshot("2020-12-31")
    asked, plain = (
        OccurrenceEM(features=[], learner=learner).fit(snapshot).forecast(200)
        for learner in ("boosted", "glm")
    )
    assert "so the GLM is fitted" in " ".join(asked.warnings) and not plain.warnings
    assert asked.total("ibnr_count") == plain.total("ibnr_count")
    flow = plain.flows["ibnr_count"]
    assert flow.by_origin.mean(axis=0) == pytest.approx(flow.expected.sum(axis=2), abs=1)
    assert flow.by_period.mean(axis=0) == pytest.approx(flow.expected.sum(axis=1), abs=1)


def test_a_segment_that_began_in_the_latest_period_is_skipped_and_not_given_zero():
    claims = simulate("demo", 1, 0.1).tables["claims"][["accident_date", "report_date"]]
    claims = claims.assign(line=np.where(claims["accident_date"] >= "2024-11-01", "new", "old"))
    portfolio = Portfolio(claims, segment="line", grain="quarter", extracted="2024-12-31")

    forecast = OccurrenceEM().fit(portfolio.snapshot()).forecast(20)

    assert list(forecast.skipped["ibnr_count"]) == ["new"]
