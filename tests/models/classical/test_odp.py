import numpy as np
import pytest
from scipy.stats import gamma, poisson

from reserving_lib.kernels.draws import gamma_draws
from reserving_lib.models.classical.odp import draw_odp


def test_neighbouring_draws_of_any_size_are_poisson_and_independent():
    means = np.array([0.02, 0.4, 0.0, 0.9, 3.0, 38.0, 0.3, 70.0])
    drawn = draw_odp(np.tile(means, (40_000, 1)), 1.0, np.random.default_rng(0))
    counts = np.arange(110)[:, None]
    below = (drawn[:, None] <= counts).mean(axis=0)
    assert np.abs(below - poisson.cdf(counts, means)).max() < 0.01
    assert np.abs(np.corrcoef(drawn[:, means > 0].T) - np.eye(7)).max() < 0.02


@pytest.mark.parametrize("shape", [0.01, 0.4, 6.0])
def test_gamma_draws_follow_their_law_with_either_sign(shape):
    drawn = -gamma_draws(np.full(40_000, -2 * shape), np.array(4 * shape), np.random.default_rng(0))
    points = np.geomspace(1e-6, 40, 30)
    below = (drawn[:, None] <= points).mean(axis=0)
    assert np.abs(below - gamma.cdf(points, shape, scale=2)).max() < 0.01


def test_draws_have_the_mean_and_the_dispersion_at_any_size_and_sign():
    mean = np.array([0.0, 4, -30, 5000])
    drawn = draw_odp(np.tile(mean, (40_000, 1)), 3.0, np.random.default_rng(0))
    assert drawn.mean(axis=0) == pytest.approx(mean, rel=0.02)
    assert drawn.var(axis=0) == pytest.approx(3 * np.abs(mean), rel=0.04)
