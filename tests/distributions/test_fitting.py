import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from reserving_lib import InputError
from reserving_lib import distributions as d
from reserving_lib.distributions import Sample, fit, regress


def truncated(law, size, longest, seed=0):
    """Values in whole days, seen only up to a bound of their own."""
    rng = np.random.default_rng(seed)
    x, bound = np.rint(law.sample(size, rng)), rng.integers(0, longest, size)
    seen = x <= bound
    return Sample(x[seen] - 0.5, x[seen] + 0.5, truncated_above=bound[seen] + 0.5), seen


@pytest.mark.parametrize(("name", "family"), [("lognormal", d.LogNormal), ("weibull", d.Weibull)])
def test_fits_agree_with_reservr(shared, name, family):
    reference = json.loads((shared / "reference" / "reservr.json").read_text())["fits"][name]
    rows = pd.read_csv(shared / "reference" / "reservr_trunc_cens.csv")
    fitted = fit(family(), Sample(rows["xmin"], rows["xmax"], rows["tmin"], rows["tmax"]))
    assert fitted.distribution.values == pytest.approx(reference["params"], abs=1e-4)
    assert fitted.log_likelihood == pytest.approx(reference["loglik"], abs=1e-4)


def test_the_likelihood_is_the_weighted_sum_over_rows():
    sample = Sample(
        [1, 1, 2, 0], [1, 1, 5, np.inf], [0, 0, 1, 0], [4, 9, 7, np.inf], [1, 2, 0.5, 1]
    )
    f, cdf = stats.expon(scale=2).pdf, stats.expon(scale=2).cdf
    rows = [f(1) / cdf(4), f(1) / cdf(9), (cdf(5) - cdf(2)) / (cdf(7) - cdf(1))]
    expected = np.log(rows) @ [1, 2, 0.5]
    assert d.Exponential(0.5).log_likelihood(sample) == pytest.approx(expected)
    assert d.Exponential(np.full(4, 0.5)).log_likelihood(sample) == pytest.approx(expected)


def test_fixed_parameters_stay_and_do_not_count_in_the_aic():
    x = np.array([1.0, 2, 6]) * 1e6
    fitted = fit(d.Normal(mean=0), Sample(x))
    sd = np.sqrt(np.mean(x**2))
    assert fitted.distribution.values == pytest.approx({"mean": 0, "sd": sd})
    assert fitted.aic == pytest.approx(2 - 2 * stats.norm(0, sd).logpdf(x).sum())
    assert fitted.distribution.fixing("sd").degrees_of_freedom == 0


@pytest.mark.parametrize(
    ("family", "values"),
    [
        (
            d.Mixture([d.Exponential(), d.LogNormal()]),
            {"weights": [0.5, 0.5], "0.rate": 0.3, "1.meanlog": 3, "1.sdlog": 0.3},
        ),
        (
            d.Blend([d.Weibull(), d.Exponential()], [15], [5]),
            {"weights": [0.7, 0.3], "0.shape": 1.5, "0.scale": 8, "1.rate": 0.1},
        ),
        (d.ErlangMixture([1, 4, 12]), {"weights": [0.3, 0.3, 0.4], "scale": 2}),
        (
            d.BDEGP(1, 2, 20, 5, shapes=[1, 4]),
            {
                "atom_weights": [0.1, 0.9],
                "blend_weights": [0.8, 0.2],
                "erlang_weights": [0.5, 0.5],
                "scale": 2,
                "sigma": 8,
                "xi": 0.3,
            },
        ),
    ],
)
def test_ecme_never_falls_and_ends_as_high_as_a_general_optimiser(family, values):
    sample = truncated(family.with_values(values), 4000, 60)[0]
    start = family.started(sample)
    general = optimize.minimize(lambda x: -start.at_links(x).log_likelihood(sample), start.links())

    fitted = fit(start, sample)

    assert len(fitted.history) > 2 and np.diff(fitted.history).min() > -1e-8
    assert fitted.converged and fitted.log_likelihood >= -general.fun - 1e-6
    assert fitted.log_likelihood == pytest.approx(fitted.distribution.log_likelihood(sample))


def test_the_search_finds_erlang_shapes_and_a_binomial_size():
    sample = truncated(d.ErlangMixture([1, 4, 12], 5, [0.3, 0.3, 0.4]), 40_000, 200)[0]
    assert fit(d.ErlangMixture(3), sample).distribution.values["shapes"].tolist() == [1, 4, 12]
    counts = Sample(
        np.arange(12), weight=1e5 * stats.binom(20, 0.3).pmf(np.arange(12)), truncated_above=11
    )
    assert fit(d.Binomial(), counts).distribution.values["size"] == 20


def test_the_chart_expects_what_truncation_lets_through():
    fitted = fit(d.Exponential(), truncated(d.Exponential(0.02), 40_000, 80)[0])
    table = fitted.comparison(10)
    assert table["expected"].sum() == pytest.approx(len(fitted.sample))
    assert (abs(table["observed"] - table["expected"]) <= 4 * table["expected"] ** 0.5).all()
    assert len(fitted.chart().to_dict()["layer"]) == 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Sample([]), "empty"),
        (lambda: Sample([1, 2], weight=0), "empty"),
        (lambda: Sample([1, 7], truncated_above=5), "Observation 1 lies outside its truncation"),
        (lambda: Sample([1], [2], truncated_below=2), "outside its truncation"),
        (lambda: Sample([8], [np.inf], truncated_above=8), "outside its truncation"),
        (lambda: Sample([1, np.nan]), "missing"),
        (lambda: Sample([2], [1]), "lower end above"),
        (lambda: Sample([1], weight=-1), "negative"),
        (lambda: Sample([1, 2], [1, 2, 3]), "one length"),
        (lambda: fit(d.Gamma(), Sample([1, 2, -3])), "Observation 2 has no finite likelihood"),
        (lambda: fit(d.Poisson(), Sample([1, 0], truncated_below=0)), "open below"),
        (lambda: regress(d.Gamma(), Sample([1, 2]), pd.DataFrame({"x": [1]})), "a row of features"),
    ],
)
def test_bad_samples_are_refused_with_the_row(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_regression_recovers_a_category_and_a_curve_despite_truncation():
    rng = np.random.default_rng(0)
    features = pd.DataFrame({"kind": rng.choice(["a", "b"], 6000), "x": rng.uniform(-1, 1, 6000)})
    meanlog = (2 + 0.8 * (features["kind"] == "b") + features["x"] ** 2).to_numpy()
    sample, seen = truncated(d.LogNormal(meanlog, 0.5), 6000, 80, seed=1)

    found = regress(d.LogNormal(), sample, features[seen], constant=["sdlog"])

    values = found.predict(features).values
    assert np.abs(values["meanlog"] - meanlog).mean() < 0.05
    np.testing.assert_allclose(values["sdlog"], 0.5, atol=0.02)


def test_regression_moves_a_location_in_the_units_of_the_data():
    features = pd.DataFrame({"kind": ["a", "b"] * 300})
    sample = Sample(d.Normal(np.tile([1e6, 3e6], 300), 5e5).sample(600))
    means = regress(d.Normal(), sample, features).predict(features[:2]).values["mean"]
    np.testing.assert_allclose(means, [1e6, 3e6], atol=1e5)


def test_without_features_regression_is_the_global_fit():
    x = d.Exponential(2).sample(500)
    law = regress(d.Exponential(), Sample(x), pd.DataFrame(index=range(500))).predict(
        pd.DataFrame(index=[0])
    )
    assert law.values["rate"] == pytest.approx([1 / x.mean()])


def test_a_censored_row_is_cut_to_its_truncation():
    sample, law = Sample([4, 0], [np.inf, 3], [0, 2], 8), stats.expon(scale=5)
    chances = [law.cdf(8) - law.cdf(4), law.cdf(3) - law.cdf(2)] / (law.cdf(8) - law.cdf([0, 2]))
    assert d.Exponential(0.2).log_likelihood(sample) == pytest.approx(np.log(chances).sum())


def test_a_regression_finds_a_level_whatever_its_case_and_warns_of_an_unknown_one():
    features = pd.DataFrame({"cover": ["Theft", "Injury"] * 50})
    found = regress(d.Exponential(), Sample(d.Exponential([0.2, 0.02] * 50).sample(100)), features)
    with pytest.warns(UserWarning, match="no level 'fire'"):
        rates = found.predict(pd.DataFrame({"cover": ["Injury", "injury ", "fire"]})).values["rate"]
    assert rates[1] == pytest.approx(rates[0], rel=1e-5) and rates[2] != rates[0]
