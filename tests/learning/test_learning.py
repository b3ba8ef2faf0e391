import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from reserving_lib.learning.encoder import Encoder, distinct_rows
from reserving_lib.learning.glm import fit_glm
from reserving_lib.learning.newton import Ridge
from reserving_lib.learning.splines import PSpline

RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(400), RNG.normal(size=(400, 2))])
MEAN = np.exp(X @ [0.5, 0.4, 0.0])


@pytest.mark.parametrize(
    ("family", "outcome", "theirs"),
    [
        ("poisson", RNG.poisson(MEAN), sm.families.Poisson()),
        ("binomial", RNG.binomial(1, MEAN / (1 + MEAN)), sm.families.Binomial()),
        ("gamma", RNG.gamma(2, MEAN / 2), sm.families.Gamma(sm.families.links.Log())),
    ],
)
def test_a_glm_agrees_with_statsmodels(family, outcome, theirs):
    reference = sm.GLM(outcome, X, theirs).fit(tol=1e-12, scale=1.0)
    ours = fit_glm(X, outcome.astype(float), family)
    np.testing.assert_allclose(ours.coefficients, reference.params, atol=1e-5)
    np.testing.assert_allclose(ours.covariance, reference.cov_params(), atol=1e-6)


def test_a_smooth_term_follows_a_real_curve_and_vanishes_without_one():
    x = np.linspace(0, 1, 600)
    spline = PSpline(0, 1)
    design = np.hstack([np.ones((600, 1)), spline.linear(x), spline.basis(x)])
    truths = (np.exp(2 + np.sin(7 * x)), np.exp(2 + x))
    curved, straight = (
        fit_glm(
            design,
            np.random.default_rng(1).poisson(t) * 1.0,
            "poisson",
            ridges=[Ridge(slice(2, None))],
        )
        for t in truths
    )
    np.testing.assert_allclose(np.exp(design @ curved.coefficients), truths[0], rtol=0.2)
    assert straight.degrees.sum() < 3.5 < curved.degrees.sum()


def test_the_encoder_takes_levels_and_ranges_from_the_frame_it_was_fitted_on():
    seen = pd.DataFrame({"kind": list("aab"), "size": [1.0, 2.0, 6.0], "same": 1})
    new = pd.DataFrame({"kind": ["b", "unseen"], "size": [99.0, np.nan]})
    sd = np.std([1, 2, 6])
    np.testing.assert_allclose(Encoder.fit(seen).matrix(new), [[0, 1, 3 / sd], [0, 0, -1 / sd]])


def test_distinct_rows_point_back_to_the_frame():
    frame = pd.DataFrame({"a": [1, 2, 1, np.nan, np.nan], "b": list("xxxyy")})
    distinct, position = distinct_rows(frame)
    assert (len(distinct), position.tolist()) == (3, [0, 1, 0, 2, 2])
