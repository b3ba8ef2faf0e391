import numpy as np
import pytest
from scipy.stats import poisson

from reserving_lib.kernels.poisson import poisson_quantiles
from reserving_lib.models.classical.odp import draw_odp


def test_the_kernel_gives_scipys_poisson_quantiles():
    rng = np.random.default_rng(0)
    means, levels = rng.uniform(0, 40, 2000), rng.random(2000)
    np.testing.assert_array_equal(poisson_quantiles(means, levels), poisson.ppf(levels, means))


def test_draws_have_the_mean_and_the_dispersion_at_any_size_and_sign():
    mean = np.array([0.0, 4, -30, 5000])
    drawn = draw_odp(np.tile(mean, (40_000, 1)), 3.0, np.random.default_rng(0))
    assert drawn.mean(axis=0) == pytest.approx(mean, rel=0.02)
    assert drawn.var(axis=0) == pytest.approx(3 * np.abs(mean), rel=0.04)
