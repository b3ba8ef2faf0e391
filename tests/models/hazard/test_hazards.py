from datetime import date

import numpy as np
import pandas as pd
import pytest
import vl_convert

from reserving_lib import HazardCox, HazardNN, HazardXGB, InputError, Portfolio
from reserving_lib.simulate import hazards, simulate

pytestmark = pytest.mark.filterwarnings("ignore::reserving_lib.portfolio.DataWarning")
each_model = pytest.mark.parametrize("model", [HazardCox, HazardXGB, HazardNN])


def portfolio_of(name):
    scenario = simulate(name, seed=101)
    return Portfolio(**scenario.tables, settings=scenario.settings)


@pytest.fixture(scope="module")
def delta():
    return portfolio_of("delta")


@each_model
def test_it_recovers_the_type_and_the_season(model, delta):
    fit = model(season_days=360).fit(delta.snapshot())
    _, scale, power = hazards.parameters("delta")
    for kind, day in [(0, 555), (1, 555), (0, 645), (1, 645)]:
        accident = np.datetime64(hazards.START) + day
        curve = fit.survival({"claim_type": str(kind)}, accident)["unreported"][[60, 200, 700]]
        truth = hazards.share_reported(scale[kind, day], power[kind, day], curve.index + 0.5)
        np.testing.assert_allclose(1 - curve, truth, atol=0.05)


def test_the_forecast_is_near_the_truth_with_both_kinds_of_error(delta):
    forecast = HazardCox(season_days=360).fit(delta.snapshot()).forecast()
    rate, scale, power = hazards.parameters("delta")
    age = hazards.DAYS - np.arange(hazards.DAYS) - 0.5
    truth = np.sum(rate * (1 - hazards.share_reported(scale, power, age)))
    errors = forecast.uncertainty().iloc[0]

    assert forecast.total("ibnr_count") == pytest.approx(truth, abs=3 * errors["estimation_sd"])
    assert errors["process_sd"] == pytest.approx(np.sqrt(truth), rel=0.25)
    assert 0.005 < errors["estimation_sd"] / truth < 0.06


def test_terms_that_the_data_do_not_support_are_shrunk_away():
    table = HazardCox(season_days=360).fit(portfolio_of("alpha").snapshot()).coefficients()
    degrees = table.groupby("term")["degrees"].sum()
    assert degrees["claim_type"] == pytest.approx(1, abs=0.05)
    assert degrees.drop("claim_type").sum() < 0.2 * (table["term"] != "claim_type").sum()


def test_strata_mend_hazards_that_are_not_proportional():
    portfolio = portfolio_of("crossing")
    snapshot, later = portfolio.snapshot(), portfolio.snapshot(portfolio.facts.extracted)
    shared, apart = (HazardCox(strata=strata).fit(snapshot) for strata in ((), ["claim_type"]))
    _, scale, power = hazards.parameters("crossing")
    truth = hazards.share_reported(scale[1, 0], power[1, 0], np.array([30.5, 300.5]))
    errors = [
        np.abs(
            1 - fit.survival({"claim_type": "1"}, "2021-06-01")["unreported"][[30, 300]] - truth
        ).max()
        for fit in (shared, apart)
    ]
    assert errors[1] < 0.02 < errors[0]
    assert apart.delay_crps(later) > 0


def test_the_delay_crps_is_the_sum_of_squared_differences(portfolio):
    fit = HazardCox(features=[], accident_date=False, season=False, weekday=False).fit(
        portfolio.snapshot("2021-12-31")
    )
    later = portfolio.snapshot("2022-06-30")
    late = later.claims.query("accident_date <= '2021-12-31' and report_date > '2021-12-31'")
    curves = {name: fit.survival(segment=name)["unreported"] for name in later.segments}
    slow = [
        (
            (
                curves[row.segment]
                - (curves[row.segment].index < (row.report_date - row.accident_date).days)
            )
            ** 2
        ).sum()
        for row in late.itertuples()
    ]
    assert fit.delay_crps(later) == pytest.approx(np.mean(slow))


def test_a_tail_adds_reports_beyond_the_longest_delay_and_its_absence_is_stated(delta):
    snapshot = delta.snapshot("2021-12-31")
    without, with_tail = (HazardCox(tail_years=y).fit(snapshot).forecast(20) for y in (0, 2))
    truth = delta.actuals("2021-12-31").array("ibnr_count", snapshot.segments, 8).sum()

    assert any("No tail" in note for note in without.notes)
    assert without.total("ibnr_count") < 0.8 * truth
    assert with_tail.total("ibnr_count") == pytest.approx(truth, rel=0.25)


@each_model
def test_awkward_features_and_a_hazard_above_two_give_a_sensible_forecast(model):
    rng = np.random.default_rng(0)
    accident = np.datetime64("2020-01-01") + rng.integers(0, 366, 1500)
    # Almost nothing is reported on the day itself, so the reverse hazard at one day is far above 2.
    delay = np.where(rng.random(1500) < 0.002, 0, rng.geometric(0.1, 1500))
    claims = pd.DataFrame(
        {"accident_date": accident, "report_date": accident + delay, "constant": "x"}
    )
    claims["kind"] = np.where(np.arange(1500) == 7, "rare", "usual")
    claims["size"] = np.where(rng.random(1500) < 0.2, np.nan, rng.normal(size=1500))
    snapshot = Portfolio(claims, features=["constant", "kind", "size"]).snapshot("2020-12-31")

    fit = model().fit(snapshot)

    assert fit.forecast(50).total("ibnr_count") == pytest.approx(1500 / 366 * 10, rel=0.3)
    with pytest.warns(UserWarning, match="no level 'never seen' of 'kind'"):
        factors = fit.development_factors({"kind": "never seen", "size": 1e9})["factor"]
    assert ((factors >= 1) & (factors < 2)).all()


@pytest.mark.parametrize("model", [HazardXGB(max_rounds=2), HazardNN(max_epochs=2)])
def test_stopping_before_convergence_is_reported(model, delta):
    assert any("not converged" in w for w in model.fit(delta.snapshot()).forecast(20).warnings)


def test_tuned_values_serve_later_dates_but_never_earlier_ones(portfolio):
    tuned = HazardXGB(tune=4).fit(portfolio.snapshot("2021-12-31"))
    best = tuned.trials().sort_values("loss", kind="stable").iloc[0]
    assert (len(tuned.trials()), tuned.model.max_depth) == (4, best["max_depth"])
    assert tuned.out_of_sample_loss() == pytest.approx(best["loss"])

    reuse = HazardXGB(tuned={"on": date(2021, 12, 31), "values": {"max_depth": 1}})
    assert reuse.fit(portfolio.snapshot("2022-03-31")).model.max_depth == 1
    earlier = reuse.fit(portfolio.snapshot("2021-09-30"))
    assert earlier.model.max_depth == HazardXGB().max_depth
    assert any("not used" in note for note in earlier.forecast(20).notes)


def test_feature_effects_stand_beside_the_chain_ladder_and_draw(portfolio):
    snapshot = portfolio.snapshot()
    fit = HazardCox().fit(snapshot)
    effects = fit.feature_effects(segment="liability").set_index("value")
    square = snapshot.triangle("reported_count").cumulative[0]

    assert effects["chain_ladder"].iloc[0] == pytest.approx(
        square[:-1, 1].sum() / square[:-1, 0].sum()
    )
    assert (
        effects.loc["damage", "factor"]
        < effects["chain_ladder"].iloc[0]
        < effects.loc["injury", "factor"]
    )
    for kind in ("effects", "factors", "survival"):
        assert "<path" in vl_convert.vegalite_to_svg(fit.chart(kind).to_dict())


def test_an_unknown_feature_in_the_options_is_named(portfolio):
    with pytest.raises(InputError, match=r"'agee'.*'age'"):
        HazardCox(interactions=[("agee", "season")]).fit(portfolio.snapshot())


@pytest.fixture(scope="module")
def correlated():
    """Nearly all claims on the road are injuries, which are slow, and few others are."""
    rng = np.random.default_rng(0)
    accident = np.datetime64("2019-01-01") + rng.integers(0, 1096, 6000)
    on_road = rng.random(6000) < 0.2
    injury = rng.random(6000) < np.where(on_road, 0.97, 0.05)
    report = accident + rng.geometric(np.where(injury, 1 / 70, 1 / 10))
    claims = pd.DataFrame({"accident_date": accident, "report_date": report})
    claims["Site"] = np.where(on_road, "Road", "Hall")
    claims["Kind"] = np.where(injury, "Personal Injury", "Damage")
    snapshot = Portfolio(claims, features=["Site", "Kind"], grain="quarter").snapshot("2021-12-31")
    road = snapshot.select((snapshot.features["Site"] == "Road").to_numpy())
    square = road.triangle("reported_count").cumulative[0, :-1]
    return HazardCox().fit(snapshot), square[:, 1].sum() / square[:, 0].sum()


def test_a_level_is_shown_with_the_other_features_that_its_claims_have(correlated):
    fit, seen = correlated
    effects = fit.feature_effects().set_index("value")
    factors = fit.development_factors({"Site": "Road"}).query("development == 1")["factor"]
    assert seen > 1.8
    assert [effects.loc["Road", "factor"], factors.mean()] == pytest.approx([seen] * 2, rel=0.07)


@pytest.mark.filterwarnings("error")
def test_a_level_is_found_whatever_its_case(correlated):
    fit, exact, loose = correlated[0], {"Kind": "Personal Injury"}, {"kind": " personal  injury"}
    for table in (fit.development_factors, fit.survival):
        pd.testing.assert_frame_equal(table(loose), table(exact))
