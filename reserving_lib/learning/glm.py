"""Generalised linear models on dense or sparse designs."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.special import expit

from reserving_lib.domain.arrays import Floats
from reserving_lib.learning.newton import Ridge, Solution, minimise

Family = Literal["poisson", "binomial", "gamma", "gaussian"]


def family_loss(
    family: Family, outcome: Floats, weights: Floats, predictor: Floats
) -> tuple[float, Floats, Floats]:
    """The negative quasi-log-likelihood, and each row's gradient and expected curvature.

    Links: log for Poisson and gamma, logit for binomial (the outcome is a share, the weight its
    number of trials), identity for Gaussian. A Poisson outcome may be negative or fractional.
    """
    if family == "poisson":
        mean = np.exp(predictor)
        loss, gradient, curvature = mean - outcome * predictor, mean - outcome, mean
    elif family == "binomial":
        mean = expit(predictor)
        # log(1 + e^predictor), in a fifth of the time of `logaddexp`
        loss = np.maximum(predictor, 0.0) + np.log1p(np.exp(-np.abs(predictor)))
        loss = loss - outcome * predictor
        gradient, curvature = mean - outcome, mean * (1 - mean)
    elif family == "gamma":
        ratio = outcome * np.exp(-predictor)
        loss, gradient, curvature = ratio + predictor, 1 - ratio, np.ones_like(ratio)
    else:
        gradient = predictor - outcome
        loss, curvature = 0.5 * gradient**2, np.ones_like(gradient)
    return float(weights @ loss), weights * gradient, weights * curvature


def family_mean(family: Family, predictor: Floats) -> Floats:
    if family == "gaussian":
        return predictor
    if family == "binomial":  # in a third of the time of `expit`
        return 1 / (1 + np.exp(np.minimum(-predictor, 700.0)))
    return np.exp(predictor)


def fit_glm(
    design: Any,
    outcome: Floats,
    family: Family,
    weights: Floats | None = None,
    offset: Floats | None = None,
    ridges: Sequence[Ridge] = (),
    start: Floats | None = None,
    dispersion: float = 1.0,
    tolerance: float = 1e-10,
) -> Solution:
    """Fit on a (rows, columns) array or SciPy sparse matrix. No intercept is added."""
    row_weights = np.ones(len(outcome)) if weights is None else weights
    shift = np.zeros(len(outcome)) if offset is None else offset

    def objective(coefficients: Floats) -> tuple[float, Floats, Floats]:
        predictor = design @ coefficients + shift
        loss, gradient, curvature = family_loss(family, outcome, row_weights, predictor)
        return loss, design.T @ gradient, _cross_product(design, curvature)

    if start is None:
        start = _start(design, outcome, family, row_weights, shift)
    return minimise(objective, start, ridges, dispersion, tolerance)


def pearson_dispersion(
    family: Family, outcome: Floats, mean: Floats, degrees: float, weights: Floats | None = None
) -> float:
    """Pearson's χ² over the residual degrees of freedom; `degrees` is what the fit used."""
    variances = {"poisson": mean, "binomial": mean * (1 - mean), "gamma": mean**2}
    variance = variances.get(family, np.ones_like(mean))
    weights = np.ones(len(mean)) if weights is None else weights
    rows = (variance > 0) & (weights > 0)
    chi2 = float(np.sum(weights[rows] * (outcome[rows] - mean[rows]) ** 2 / variance[rows]))
    return chi2 / max(int(rows.sum()) - degrees, 1.0)


def _cross_product(design: Any, weights: Floats) -> Floats:
    if sparse.issparse(design):
        return (design.T @ (sparse.diags_array(weights) @ design)).toarray()
    scaled = design * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def _start(design: Any, outcome: Floats, family: Family, weights: Floats, offset: Floats) -> Floats:
    """The coefficients nearest to a constant predictor at the outcome's mean."""
    if family == "gaussian" or design.shape[1] == 0:
        return np.zeros(design.shape[1])
    total = float(weights @ outcome)
    if family == "binomial":
        share = (total + 0.5) / (weights.sum() + 1.0)
        level = np.log(share / (1 - share)) - np.average(offset, weights=weights + 1e-300)
    else:
        level = np.log(max(total, 1e-8) / max(float(weights @ np.exp(offset)), 1e-300))
    ones = np.ones(len(outcome))
    if not sparse.issparse(design) and (design[:, 0] == 1).all():
        return np.eye(1, design.shape[1])[0] * level
    gram = _cross_product(design, ones) + 1e-6 * np.eye(design.shape[1])
    return np.linalg.solve(gram, design.T @ ones) * level
