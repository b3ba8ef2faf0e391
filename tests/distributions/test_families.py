import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from reserving_lib import InputError
from reserving_lib import distributions as d
from reserving_lib.distributions import Free, Sample, fit

REFERENCE = dict(
    atom_weights=[0.1, 0.15, 0.75],
    blend_weights=[0.85, 0.15],
    erlang_weights=[0.5, 0.3, 0.2],
    scale=4,
    shapes=[1, 3, 8],
    sigma=30,
    xi=0.3,
)

# Each family with free parameters, and the values that stand as the truth.
CASES = {
    "normal": (d.Normal(), {"mean": 3, "sd": 2}),
    "lognormal": (d.LogNormal(), {"meanlog": 1, "sdlog": 0.6}),
    "exponential": (d.Exponential(), {"rate": 0.4}),
    "gamma": (d.Gamma(), {"shape": 2.5, "rate": 0.7}),
    "weibull": (d.Weibull(), {"shape": 1.6, "scale": 4}),
    "pareto": (d.Pareto(), {"shape": 2.5, "scale": 5}),
    "gpd": (d.GeneralisedPareto(1.0), {"sigma": 2, "xi": 0.3}),
    "gpd1": (d.GeneralisedPareto1(1.0), {"sigma": 2, "xi": 0.4}),
    "uniform": (d.Uniform(), {"low": 1, "high": 6}),
    "beta": (d.Beta(), {"shape1": 2, "shape2": 3}),
    "noncentral beta": (d.Beta(2, None, None), {"shape2": 3, "noncentrality": 4}),
    "poisson": (d.Poisson(), {"mean": 6}),
    "negative binomial": (d.NegativeBinomial(), {"size": 3, "mean": 6}),
    "binomial": (d.Binomial(12), {"probability": 0.4}),
    "dirac": (d.Dirac(), {"point": 2}),
    "discrete": (d.Discrete(4), {"probabilities": [0.2, 0.3, 0.1, 0.4]}),
    "erlang": (d.ErlangMixture([1, 6]), {"weights": [0.4, 0.6], "scale": 1.5}),
    "mixture": (
        d.Mixture([d.Dirac(0), d.Exponential(), d.Normal(None, 1)]),
        {"weights": [0.2, 0.4, 0.4], "1.rate": 0.8, "2.mean": 6},
    ),
    "translate": (d.Translate(d.Gamma(), 2, 3), {"shape": 2, "rate": 1.5}),
    "translated counts": (d.Translate(d.Poisson(), 2), {"mean": 4}),
    "truncate": (d.Truncate(d.Normal(), 1, 9), {"mean": 4, "sd": 2}),
    "zero-truncated": (d.Truncate(d.Poisson(), 0), {"mean": 2.5}),
    "blend": (
        d.Blend([d.Normal(None, 1), d.Exponential()], [1.0], [0.8]),
        {"weights": [0.6, 0.4], "0.mean": 0.5, "1.rate": 0.7},
    ),
    "bdegp": (
        d.BDEGP(2, 2, 12, 4, shapes=[1, 4], xi=0.3),
        {
            "atom_weights": [0.1, 0.15, 0.75],
            "blend_weights": [0.7, 0.3],
            "erlang_weights": [0.5, 0.5],
            "scale": 1.2,
            "sigma": 4,
        },
    ),
}
every_family = pytest.mark.parametrize("name", CASES)


def truth(name):
    family, values = CASES[name]
    return family.with_values(values)


def perturbed(name, seed):
    law = truth(name)
    return law.at_links(
        law.links() + np.random.default_rng(seed).uniform(-0.3, 0.3, len(law.links()))
    )


@every_family
def test_the_mass_is_one(name):
    law = perturbed(name, 0)
    whole = np.arange(-5.0, 400)
    atoms = whole[law._is_atom(whole, law.values)]
    corners = [0, 0.2, 1, 1.5, 1.8, 2, 6, 8, 9, 16]
    edges = np.unique([*corners, *np.geomspace(1e-4, 1e9, 60), *-np.geomspace(0.1, 50, 12)])
    nodes, weights = np.polynomial.legendre.leggauss(30)
    half = np.diff(edges)[:, None] / 2
    continuous = np.sum(half * weights * law.density(edges[:-1, None] + half * (1 + nodes)))
    assert continuous + law.density(atoms).sum() == pytest.approx(1, abs=1e-6)
    assert law.cdf(np.inf) == pytest.approx(1, abs=1e-12)


@given(st.sampled_from(list(CASES)), st.integers(0, 1000), st.floats(1e-9, 1 - 1e-9))
def test_the_quantile_is_the_least_value_whose_cdf_reaches_the_share(name, seed, share):
    law = perturbed(name, seed)
    x = law.quantile(share)
    assert law.cdf(x - 1e-9 * max(abs(x), 1)) <= share + 1e-12
    assert law.cdf(x) >= share - 1e-12


@every_family
def test_draws_follow_the_cdf_which_the_quantile_inverts(name):
    law, shares = truth(name), np.linspace(0.03, 0.97, 12)
    x = law.quantile(shares)
    jump = np.where(law._is_atom(x, law.values), law.density(x), 0)
    assert np.all((law.cdf(x) - jump <= shares + 1e-10) & (shares <= law.cdf(x) + 1e-10))
    drawn = (law.sample(20_000, seed=1)[:, None] <= x).mean(axis=0)
    np.testing.assert_allclose(drawn, law.cdf(x), atol=0.012)


@every_family
def test_parameters_are_recovered_from_a_truncated_censored_sample(name):
    law, rng = truth(name), np.random.default_rng(2)
    x = law.sample(30_000, rng)
    grid = np.unique(law.quantile(np.linspace(0.02, 0.98, 25)))
    below = rng.choice([-np.inf, grid[0] - 0.01, grid[len(grid) // 4] - 0.01], len(x))
    above = rng.choice([np.inf, grid[-1], grid[2 * len(grid) // 3]], len(x))
    edges = np.array([-np.inf, *grid, np.inf])
    at, exact = np.searchsorted(edges, x), np.arange(len(x)) < 400
    lower = np.where(exact, x, np.maximum(edges[at - 1], below))
    upper = np.where(exact, x, edges[at])
    seen = (below < x) & (x <= above)
    sample = Sample(lower[seen], upper[seen], below[seen], above[seen])

    fitted = fit(CASES[name][0], sample)

    assert fitted.log_likelihood >= law.log_likelihood(sample) - 1e-6
    for parameter, value in CASES[name][1].items():
        np.testing.assert_allclose(
            fitted.distribution.values[parameter], value, rtol=0.1, atol=0.03
        )


@pytest.mark.parametrize(
    ("name", "oracle"),
    [
        ("gamma", stats.gamma(2.5, scale=1 / 0.7)),
        ("poisson", stats.poisson(6)),
        ("negative binomial", stats.nbinom(3, 1 / 3)),
        ("binomial", stats.binom(12, 0.4)),
        ("translate", stats.gamma(2, loc=2, scale=2)),
        ("truncate", stats.truncnorm(-1.5, 2.5, 4, 2)),
    ],
)
def test_the_cdf_agrees_with_scipy(name, oracle):
    x = np.arange(-2, 15, 0.5)
    np.testing.assert_allclose(truth(name).cdf(x), oracle.cdf(x), atol=1e-13)


def test_the_noncentral_beta_agrees_with_the_noncentral_f():
    x = np.linspace(0.05, 0.95, 10)
    expected = stats.ncf.cdf(1.5 * x / (1 - x), 4, 6, 4)
    np.testing.assert_allclose(truth("noncentral beta").cdf(x), expected, atol=1e-9)


def test_the_hazard_is_the_density_over_what_is_still_at_risk():
    np.testing.assert_allclose(d.Weibull(2, 1).hazard([0.5, 3, 100]), [1, 6, 200])
    np.testing.assert_allclose(
        d.Discrete(3, [0.5, 0.25, 0.25]).hazard([1, 2, 3, 4]), [0.5, 0.5, 1, 0]
    )


def test_far_tails_agree_with_sums_and_integrals_of_the_density():
    for law, first in (
        (d.Poisson(3), 900),
        (d.NegativeBinomial(2, 3), 5000),
        (d.Binomial(4000, 0.1), 2500),
    ):
        expected = special.logsumexp(law.log_density(first + np.arange(1, 300)))
        assert expected < -800
        assert law.log_probability(first, np.inf) == pytest.approx(expected, rel=1e-10)
    for law, a, b in (
        (d.Gamma(2.5, 1), 2000, 2100),
        (d.Gamma(400.5, 1), 0, 2),
        (d.Beta(900, 2), 0, 0.1),
    ):
        top = law.log_density([a, b]).max()
        area = integrate.quad(lambda x, law=law, top=top: np.exp(law.log_density(x) - top), a, b)[0]
        assert law.log_probability(a, b) == pytest.approx(top + np.log(area), rel=1e-8)


@pytest.mark.parametrize(
    "name",
    [
        n
        for n in CASES
        if n not in ("uniform", "dirac", "discrete", "binomial", "truncate") and "beta" not in n
    ],
)
def test_far_tails_keep_finite_log_probabilities_and_gradients(name):
    law = truth(name)
    lower, upper = np.array([[1e5, 1e5, 1e5]]), np.array([[1e5, 1e5 + 1, np.inf]])
    logs, gradient = law.scores(lower, upper, law.links()[None])
    assert np.isfinite(logs).all() and np.isfinite(gradient).all()
    assert (np.abs(gradient).max(axis=-1) > 0.1).all()


def test_bdegp_values_agree_with_reservr(shared):
    reference = json.loads((shared / "reference" / "reservr.json").read_text())["bdegp"]
    law = d.BDEGP(2, 3, 50, 10, **REFERENCE)
    np.testing.assert_allclose(law.density(reference["x"]), reference["density"], rtol=1e-8)
    np.testing.assert_allclose(law.cdf(reference["x"]), reference["cdf"], rtol=1e-8)


def test_bdegp_agrees_with_reservr_inside_the_blend():
    law = d.BDEGP(2, 3, 50, 10, **REFERENCE)
    assert law.density(45) == pytest.approx(0.00250487219586871, rel=1e-10)
    assert law.cdf(55) == pytest.approx(0.904794103447055, rel=1e-10)


@pytest.mark.parametrize(
    "law",
    [
        d.BDEGP(2, 3, 50, 10).with_values(REFERENCE),
        d.BDEGP(0, 1, 50, 0, scale=Free(0.02), shapes=[3], xi=0.5, sigma=Free(9)).started(
            Sample([1, 60])
        ),
        truth("erlang"),
    ],
)
def test_the_kernel_agrees_with_the_composed_likelihood_and_its_differences(law):
    x = np.array([0.3, 1, 1.6, 2, 10, 39, 41, 49, 55, 61, 500, 1e5])
    lower = np.concatenate([x, x - 0.5, np.full(12, -np.inf), x])[None].repeat(2, axis=0)
    upper = np.concatenate([x, x + 0.5, x, np.full(12, np.inf)])[None].repeat(2, axis=0)
    links = law.links() + np.random.default_rng(0).normal(0, 0.3, (2, len(law.links())))
    logs, gradient = law.scores(lower, upper, links)
    slow_logs, slow_gradient = d.Distribution.scores(law, lower, upper, links)
    np.testing.assert_allclose(logs, slow_logs, rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(gradient, slow_gradient, rtol=1e-5, atol=1e-5)
    if isinstance(law, d.BDEGP):
        table = law.cdf_table(x[None], links[:, None])[:, 0]
        np.testing.assert_allclose(table, np.exp(slow_logs[:, 24:36]), atol=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: d.Normal(0, -1), "sd must be positive"),
        (lambda: d.Normal().cdf(0), "mean has no value"),
        (lambda: d.Normal(0, 1).quantile(2), "between 0 and 1"),
        (lambda: d.Normal().with_values({"men": 1}), "Did you mean 'mean'"),
        (lambda: d.Mixture([d.Dirac(0), d.Dirac(1)], [0.5, 0.6]), "sum to 1"),
        (lambda: d.ErlangMixture([3, 2]), "ascending"),
        (lambda: d.BDEGP(8, 2, 10, 5), "κ − ε"),
        (lambda: d.Blend([d.Normal()] * 3, [0, 1], [1, 1]), "overlap"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
