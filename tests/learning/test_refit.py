import numpy as np

from reserving_lib.learning.glm import fit_glm
from reserving_lib.learning.newton import Ridge
from reserving_lib.learning.refit import refit_poisson


def test_batched_refits_equal_fits_one_at_a_time_even_with_sparse_levels():
    rng = np.random.default_rng(0)
    design = np.eye(6)[np.arange(60) % 6]
    design = np.column_stack([design, rng.normal(size=60)])
    start, offset = np.array([4, 2, 0, -2, -3, -4, 0.3]), rng.normal(0, 0.3, 60)
    outcomes = rng.poisson(np.exp(design @ start + offset), (30, 60)).astype(float)
    refits = refit_poisson(design, outcomes, offset, start, np.full(7, 0.05), np.zeros((30, 7)))
    ridges = [Ridge(slice(None), 0.05)]
    single = [fit_glm(design, y, "poisson", None, offset, ridges).coefficients for y in outcomes]
    np.testing.assert_allclose(refits, single, atol=0.03)
