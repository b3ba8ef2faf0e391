"""The kernels take the same random numbers as the slow, obvious way."""

import numpy as np
import pytest
from numpy.random import default_rng

from reserving_lib.kernels.draws import fill_poissons, gamma_draws, normals, to_poissons


def test_gammas_are_numpys_draw_for_draw():
    shapes = default_rng(0).choice([0.01, 0.3, 1.0, 1.01, 2.5, 40.0, 1e9], 20_000)
    rng, expected = default_rng(1), []
    for shape in shapes:
        power = rng.standard_exponential() / shape if shape < 1 else 0.0
        expected.append(0 if power > 30 else rng.gamma(shape + (shape < 1)) * np.exp(-power))
    np.testing.assert_allclose(gamma_draws(shapes, shapes, default_rng(1)), expected, rtol=1e-12)


@pytest.mark.parametrize("mean", [1e-4, -0.5, 2.9, 7.0, -500.0])
def test_counts_around_one_mean_are_those_around_many(mean):
    one, many, rngs = np.empty(3000), np.full(3000, mean), (default_rng(2), default_rng(2))
    fill_poissons(one, mean, 3.0, rngs[0])
    to_poissons(many, 3.0, rngs[1])
    np.testing.assert_array_equal(one, many)
    assert rngs[0].random() == rngs[1].random()


def test_normals_are_numpys():
    expected = default_rng(3).standard_normal((40, 500))
    np.testing.assert_allclose(normals(40, 500, default_rng(3)), expected, rtol=1e-14)
