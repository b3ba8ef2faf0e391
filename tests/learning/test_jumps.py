import numpy as np
from scipy import stats

from reserving_lib.learning.jumps import Jumps, Posterior


def test_the_posterior_is_the_mixture_over_every_account_and_jump():
    rng = np.random.default_rng(0)
    response, seen, effects = rng.normal(size=(6, 3)), rng.normal(0, 2, 6), 2 * np.eye(3)
    effects[:, 2] = 0  # the last jump shows in the observations, but is none of the effects'
    shown = response @ effects + np.outer(np.arange(6) > 2, [0, 0, 1])
    jumps = Jumps(effects, shown, np.array([0.3, 0.1, 0.2]))
    accounts = [(0.7, np.zeros(3), np.eye(6)), (0.3, np.full(3, 0.5), 2 * np.eye(6) + 1)]

    weights, means, squares = [], [], []
    for chance, variances, noise in accounts:
        for odds, own in zip([1, *jumps.odds], np.eye(4)[:, 1:], strict=True):
            moved, outer = effects @ own, np.diag(variances)
            across = outer @ response.T + np.outer(moved, shown @ own)
            total = response @ outer @ response.T + np.outer(shown @ own, shown @ own) + noise
            gain = across @ np.linalg.inv(total)
            weights.append(chance * odds * stats.multivariate_normal(cov=total).pdf(seen))
            means.append(mean := gain @ seen)
            squares.append(outer + np.outer(moved, moved) - gain @ across.T + np.outer(mean, mean))
    mean, square = (np.average(each, axis=0, weights=weights) for each in (means, squares))

    found = Posterior.of(seen, response, accounts, jumps)
    np.testing.assert_allclose(found.mean, mean)
    np.testing.assert_allclose(found.covariance, square - np.outer(mean, mean))
