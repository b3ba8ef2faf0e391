import numpy as np
import pytest

from reserving_lib.learning import hessians
from reserving_lib.learning.newton import Ridge, minimise
from reserving_lib.models.development.regressors import Regressors


@pytest.mark.parametrize("size", [1, 7, 203])
def test_the_inverse_and_its_diagonal_are_numpy_s(size):
    rng = np.random.default_rng(size)
    rows, pull = rng.normal(size=(2 * size, size)), rng.normal(size=size)
    expected = np.linalg.inv(rows.T @ rows + np.eye(size))
    solution, variances = hessians.estimates(rows.T @ rows, np.ones(size), pull)
    np.testing.assert_allclose(solution, expected @ pull, atol=1e-13)
    np.testing.assert_allclose(variances, expected.diagonal())


@pytest.mark.parametrize("levels", [60, 520])
def test_a_category_kept_apart_is_fitted_and_sampled_as_with_its_columns(levels):
    rng = np.random.default_rng(0)
    level = rng.integers(levels, size=3000)
    dense = np.column_stack([np.ones(3000), rng.normal(size=(3000, 4))])
    outcome = dense[:, 1] + rng.normal(size=levels)[level] + rng.normal(size=3000)
    own = slice(2, 2 + levels)
    whole = np.hstack([dense[:, :2], np.eye(levels)[level], dense[:, 2:]])
    design = Regressors(dense, level, own)
    arrow = design.cross_product(np.ones(3000), single=True)
    np.testing.assert_allclose(arrow.dense(), whole.T @ whole, atol=0.01)
    np.testing.assert_allclose(design.sums(outcome), outcome @ whole, atol=1e-9)

    def fitted(rows, hessian):
        def objective(coefficients):
            misfit = rows @ coefficients - outcome
            return misfit @ misfit / 2, misfit @ whole, hessian

        ridges = [Ridge(slice(1, 2)), Ridge(own), Ridge(slice(own.stop, None), 1e10)]
        return minimise(objective, np.zeros(design.width), ridges, dispersion=2.0)

    ours, plain = fitted(design, arrow), fitted(whole, arrow.dense())
    np.testing.assert_allclose(ours.degrees, plain.degrees, atol=1e-9)
    draws = [each.sample(np.random.default_rng(1), 3) for each in (ours, plain)]
    np.testing.assert_allclose(*draws, atol=1e-9)
