import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from benchmarks import development_reference as tie_out
from reserving_lib import InputError
from reserving_lib.kernels.claim_paths import waiting_times
from reserving_lib.models.development import (
    GLM,
    Bernoulli,
    Boosted,
    Gamma,
    Hierarchy,
    Layer,
    LogitNormal,
    Poisson,
    PowerNormal,
    Share,
    explain,
    pareto_qq,
    pareto_qq_chart,
    shift_weights,
    weighted_hill,
)

ROWS = 6000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fit_one(records, family, features=(), learner=None, **more):
    return Hierarchy([Layer("y", family, features, learner or GLM(), **more)]).fit(records)["y"]


def mean_at(layer, **columns):
    state = {name: np.array(values, dtype=float) for name, values in columns.items()}
    return layer.mean(state, np.arange(len(next(iter(state.values())))))


def test_the_glm_layers_and_the_reserve_match_hirem(shared):
    records = pd.read_csv(shared / "reference" / "hirem_glm.csv")
    reference = json.loads((shared / "reference" / "hirem_glm.json").read_text())
    fitted = tie_out.HIREM.fit(records)
    for name, layer in reference["layers"].items():
        assert tie_out.coefficient_gap(fitted, name, layer["coef"]) < 1e-5
    assert fitted["size"].family.shape == pytest.approx(reference["gamma_shape"], rel=1e-3)
    by_claim, by_period = fitted.simulate(tie_out.open_claims(records), 2000, 5, uncertain=False)
    assert by_claim.sum(axis=1) == pytest.approx(by_period.sum(axis=1))
    rbns = reference["rbns"]
    assert by_claim.sum(axis=1).mean() == pytest.approx(
        rbns["mean"], abs=3 * 2**0.5 * rbns["mc_se"]
    )
    assert by_claim.sum(axis=1).std() == pytest.approx(rbns["sd"], rel=0.07)


def test_period_effects_alone_give_the_chain_ladder(rng):
    claims = pd.DataFrame({"claim": range(500), "reporting_year": rng.integers(1, 6, 500)})
    records = claims.merge(pd.DataFrame({"development_year": range(1, 6)}), how="cross")
    records["size"] = rng.gamma(0.5, 900 / records["development_year"])
    layered, chain_ladder = tie_out.triangle_reserves(records)
    assert layered == pytest.approx(chain_ladder, rel=1e-6)


@pytest.mark.parametrize(
    ("family", "sample"),
    [
        (Bernoulli(), lambda x, rng: rng.random(len(x)) < expit(x - 1)),
        (Poisson(), lambda x, rng: rng.poisson(np.exp(x))),
        (Gamma(), lambda x, rng: rng.gamma(3, np.exp(x))),
        (Gamma(empirical=True, variance_power=1.5), lambda x, rng: rng.lognormal(x, 0.7)),
        (LogitNormal(), lambda x, rng: expit(rng.normal(x - 1, 1.2))),
        (Share(), lambda x, rng: np.where(rng.random(len(x)) < expit(x - 2), 0.95, 0.05)),
        (
            PowerNormal(floor=100),
            lambda x, rng: (
                stats.truncnorm.rvs(-(2 + 4 * x) / 5, np.inf, 12 + 4 * x, 5, random_state=rng) ** 2
            ),
        ),
    ],
)
def test_a_family_draws_like_the_data_that_it_was_fitted_to(family, sample, rng):
    x = rng.integers(0, 2, ROWS).astype(float)
    layer = fit_one(pd.DataFrame({"x": x, "y": sample(x, rng) * 1.0}), family, ["x"])
    ones = np.ones(40_000)
    truth = sample(ones, rng) * 1.0
    drawn = layer.family.draw(layer.predict({"x": ones}, np.arange(len(ones))), rng)
    assert mean_at(layer, x=[1])[0] == pytest.approx(truth.mean(), rel=0.05)
    assert drawn.mean() == pytest.approx(mean_at(layer, x=[1])[0], rel=0.02)
    assert drawn.std() == pytest.approx(truth.std(), rel=0.1)


def test_the_power_of_a_truncated_normal_is_recovered(rng):
    amounts = stats.truncnorm.rvs(-1.5, np.inf, 16, 4, size=20_000, random_state=rng) ** 2
    family = fit_one(pd.DataFrame({"y": amounts}), PowerNormal(floor=100)).family
    assert family.power == pytest.approx(0.5, abs=0.12)
    assert family.draw(np.full(1000, -3.0), rng).min() >= 100 - 1e-6


def test_the_balance_correction_makes_the_fitted_total_the_observed_one(rng):
    records = pd.DataFrame({"x": rng.normal(size=500)})
    records["y"] = rng.lognormal(records["x"], 1.5)
    raw, balanced = (fit_one(records, Gamma(), ["x"], balance=on) for on in (False, True))
    assert mean_at(balanced, x=records["x"]).sum() == pytest.approx(records["y"].sum())
    assert mean_at(raw, x=records["x"]).sum() != pytest.approx(records["y"].sum(), rel=1e-3)


def test_forward_selection_takes_the_real_feature_first_and_bins_it(rng):
    records = pd.DataFrame(rng.random((ROWS, 3)), columns=["noise", "x", "more_noise"])
    records["y"] = rng.poisson(np.where(records["x"] > 0.5, 4, 1))
    learner = GLM(binned=True, bins=4, select=True)
    layer = fit_one(records, Poisson(), ["noise", "x", "more_noise"], learner)
    assert [term.feature for term in layer.predictor.terms] == ["x"]
    low, also_low, high = mean_at(layer, x=[0.05, 0.2, 0.9])
    assert low == also_low and (low, high) == pytest.approx((1, 4), rel=0.1)


def test_trees_find_an_interaction_that_the_glm_cannot(rng):
    records = pd.DataFrame(rng.random((ROWS, 2)), columns=["a", "b"])
    records["y"] = rng.poisson(np.where((records["a"] > 0.3) == (records["b"] > 0.3), 6, 1))
    corners = {"a": [0.1, 0.1, 0.9, 0.9], "b": [0.1, 0.9, 0.1, 0.9]}
    linear, boosted = (fit_one(records, Poisson(), ["a", "b"], x) for x in (GLM(), Boosted()))
    assert mean_at(boosted, **corners) == pytest.approx([6, 1, 1, 6], rel=0.25)
    assert mean_at(linear, **corners)[0] < 3


@pytest.mark.parametrize("needed", [2, 4])
def test_cross_validation_finds_the_depth_that_an_interaction_needs(rng, needed):
    records = pd.DataFrame(1.0 * (rng.random((3000, 4)) < 0.6), columns=list("abcd"))
    records["y"] = rng.poisson(np.where(records.iloc[:, :needed].all(axis=1), 12, 3))
    learner = Boosted(learning_rate=0.7, max_rounds=3, folds=2)
    layer = Hierarchy([Layer("y", Poisson(), list("abcd"), learner)]).fit(records)["y"]
    assert needed <= layer.state()["depth"] <= needed + 1


def test_shift_weights_are_records_to_predict_over_records_seen():
    assert shift_weights(np.array([10.0, 20, 30])) == pytest.approx([0, 30 / 30, 50 / 10])


def test_paths_share_the_calendar_shocks_that_the_records_show(rng):
    period = np.arange(40).repeat(300)
    records = pd.DataFrame({"period": period})
    records["y"] = rng.gamma(2, np.exp(rng.normal(0, 0.2, 40))[period])
    fitted = Hierarchy([Layer("y", Gamma(), cash=1)], calendar="period").fit(records)
    steady, shocked = (
        np.log(fitted.simulate(records[:2000], 200, 1, uncertain=on)[1]).std()
        for on in (False, True)
    )
    assert steady < 0.03 and shocked == pytest.approx(0.2, rel=0.3)


def test_parameter_error_is_that_of_the_sample_mean(rng):
    records = pd.DataFrame({"y": rng.gamma(4, size=100)})
    fitted = Hierarchy([Layer("y", Gamma(), cash=1)]).fit(records)
    totals = fitted.simulate(pd.DataFrame({"y": np.zeros(3000)}), 300, 1)[1]
    assert np.log(totals).std() == pytest.approx(0.5 / 100**0.5, rel=0.25)


def test_an_exploding_path_is_capped(rng):
    records = pd.DataFrame({"last": np.ones(200), "y": rng.gamma(5, 2, 200)})
    fitted = Hierarchy([Layer("y", Gamma(), scale="last", cash=1)]).fit(records)
    state = {"last": np.array([1.0, 1e200]), "path": np.zeros(2, dtype=int)}
    assert fitted.draw(state, rng) == 1
    assert state["cash"][1] == 100 * records["y"].max()


def test_the_likelihood_ratio_is_the_drop_in_deviance(rng):
    state = {name: rng.integers(0, 2, ROWS) * 1.0 for name in ("period", "x")}
    state["y"] = 1.0 * (rng.random(ROWS) < 0.3 + 0.05 * state["x"])
    state["period"] *= 0
    table = explain.likelihood_ratios(
        [Layer("y", Bernoulli(), ["x"])], state, {}, np.ones(ROWS), ["period"]
    )
    cells = pd.crosstab(state["x"], state["y"])
    expected = stats.chi2_contingency(cells, correction=False, lambda_="log-likelihood")
    assert table.iloc[0, 1:].tolist() == pytest.approx([expected[0], 1, expected[1]], rel=1e-4)


def test_waiting_times_follow_the_hazards(rng):
    count, hazards = 100_000, np.array([9.0, 1.0, 0.5])
    ones, by_group = np.ones(count, dtype=int), np.array([0 * hazards, hazards])
    waits = waiting_times(np.full(count, 0.4), ones, ones, by_group, rng.random(count))
    assert np.bincount(waits + 1) / count == pytest.approx([0.6 * 0.8, 0.4, 0.6 * 0.2], abs=0.006)


def test_the_weighted_hill_estimator_counts_a_claim_once_however_many_its_paths(rng):
    sample = pd.DataFrame({"size": 10 * (1 + rng.pareto(2.5, 20_000)), "weight": 1.0})
    split = pd.concat([sample[100:], *[sample[:100].assign(weight=0.25)] * 4])
    assert weighted_hill(sample, 20) == pytest.approx(1 / 2.5, rel=0.05)
    assert weighted_hill(split, 20) == pytest.approx(weighted_hill(sample, 20))
    points = pareto_qq(sample, 20)
    assert (points["log_size"] - points["fitted"]).abs().median() < 0.02
    assert len(pareto_qq_chart(sample, 20).to_dict()["layer"]) == 2
    with pytest.raises(InputError, match="below the largest size"):
        weighted_hill(sample, 1e12)


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ([Layer("y", Gamma())], "must be above 0"),
        ([Layer("y", Bernoulli(), ["xx"])], "no column 'xx'"),
        ([Layer("y", Bernoulli(), ["x"]), Layer("x", Poisson())], "before it is drawn"),
        ([Layer("y", Bernoulli()), Layer("y", Poisson())], "a name each"),
    ],
)
def test_a_wrong_composition_is_explained(layers, message):
    with pytest.raises(InputError, match=message):
        Hierarchy(layers).fit(pd.DataFrame({"x": [1, 2, 3], "y": [0, 1, 1]}))
