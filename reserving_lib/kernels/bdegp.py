"""The BDEGP law of Bücher and Rosenstock (2022), with exact gradients.

A row of `links` holds one law on the unconstrained scale, in this order: the logits of the n atoms
and of the rest; the logits of the body and of the tail; the logits of the m Erlang components; the
log of their scale; the log of the tail's scale σ; the logit of its index ξ. The Erlang mixture is
moved right by `shift`. With no atoms, no shift and an infinite κ the law is that mixture alone.
"""

import math

import numpy as np
from numba import njit

from reserving_lib.kernels.tails import Floats, gamma_tail_ratio

_compiled = njit(cache=True, error_model="numpy")
_LIMIT = 300.0  # on links, so that no scale overflows while an optimiser explores


@_compiled
def _blend(x: float, kappa: float, epsilon: float) -> tuple[float, float, float]:
    """p(x), q(x) − κ and p′(x) of eq. 3; q′ is 1 − p′."""
    if x <= kappa - epsilon:
        return x, 0.0, 1.0
    if x >= kappa + epsilon:
        return kappa, x - kappa, 0.0
    angle = math.pi * (x - kappa) / (2 * epsilon)
    below = min((x + kappa - epsilon) / 2 + epsilon / math.pi * math.cos(angle), kappa)
    return below, max(x - below, 0.0), (1 - math.sin(angle)) / 2


@_compiled
def _natural(links: Floats, n: int, m: int, logs: Floats, values: Floats) -> None:
    """Fill `values` with the parameters themselves, and `logs` with their logarithms."""
    for first, stop in ((0, n + 1), (n + 1, n + 3), (n + 3, n + 3 + m)):
        top, total = -np.inf, 0.0
        for k in range(first, stop):
            top = max(top, links[k])
        for k in range(first, stop):
            values[k] = math.exp(links[k] - top)
            total += values[k]
        top += math.log(total)
        for k in range(first, stop):
            logs[k] = links[k] - top
            values[k] /= total
    for k in range(n + 3 + m, n + 6 + m):
        logs[k] = min(max(links[k], -_LIMIT), _LIMIT)
        values[k] = math.exp(logs[k])
    values[-1] /= 1 + values[-1]


@_compiled
def _erlang_mass(shape: float, log_gamma: float, low: float, high: float) -> tuple[float, float]:
    """log P(low < Z ≤ high) at scale 1, and its derivative in the log of the scale."""
    front_low = shape * math.log(low) - low - log_gamma if low > 0 else -np.inf
    front_high = shape * math.log(high) - high - log_gamma if high < np.inf else -np.inf
    top = 0.0 if low < shape <= high else max(front_low, front_high)
    at_low, at_high = math.exp(front_low - top), math.exp(front_high - top)
    beyond_low = at_low * gamma_tail_ratio(shape, low) if at_low > 0 else 0.0
    beyond_high = at_high * gamma_tail_ratio(shape, high) if at_high > 0 else 0.0
    mass = 1 - beyond_low - beyond_high if low < shape <= high else abs(beyond_low - beyond_high)
    if not mass > 0:
        return -np.inf, 0.0
    return top + math.log(mass), (at_low - at_high) / mass


@_compiled
def _mixture(
    low: float,
    high: float,
    exact: bool,
    shapes: Floats,
    log_gammas: Floats,
    log_weights: Floats,
    scale: float,
    shares: Floats,
) -> tuple[float, float]:
    """As `_erlang_mass` for the mixture, or its density; fills each component's share of it."""
    low, high = max(low, 0.0) / scale, high / scale
    top, total, slope = -np.inf, 0.0, 0.0
    for j in range(len(shapes)):
        if exact:
            power = (shapes[j] - 1) * math.log(high) if shapes[j] > 1 else 0.0
            value, derivative = power - high - log_gammas[j] - math.log(scale), high - shapes[j]
        else:
            value, derivative = _erlang_mass(shapes[j], log_gammas[j], low, high)
        shares[j] = value = value + log_weights[j]
        if value > top:
            fade = math.exp(top - value)
            top, total, slope = value, total * fade + 1, slope * fade + derivative
        elif value > -np.inf:
            part = math.exp(value - top)
            total, slope = total + part, slope + part * derivative
    if total == 0:
        shares[:] = 0.0
        return -np.inf, 0.0
    for j in range(len(shapes)):
        shares[j] = math.exp(shares[j] - top) / total
    return top + math.log(total), slope / total


@_compiled
def _pareto_survival(z: float, xi: float) -> tuple[float, float, float]:
    """log P(Z > z) at σ = 1 (eq. 2), and its derivatives in log σ and in the logit of ξ."""
    if z == 0 or z == np.inf:
        return -z, 0.0, 0.0
    value, by_scale = -math.log1p(xi * z) / xi, z / (1 + xi * z)
    return value, by_scale, -(value + by_scale) * (1 - xi)


@_compiled
def _pareto(
    low: float, high: float, exact: bool, sigma: float, xi: float
) -> tuple[float, float, float]:
    """As `_pareto_survival` for the mass of (low, high], or for the density."""
    value, by_scale, by_index = _pareto_survival(low / sigma, xi)
    if exact:
        density = (1 + xi) * value - math.log(sigma)
        return density, (1 + xi) * by_scale - 1, by_index - xi * (1 - xi) * by_scale
    beyond, beyond_scale, beyond_index = _pareto_survival(high / sigma, xi)
    kept = -math.expm1(beyond - value)
    if not kept > 0:
        return -np.inf, 0.0, 0.0
    return (
        value + math.log(kept),
        (by_scale - (1 - kept) * beyond_scale) / kept,
        (by_index - (1 - kept) * beyond_index) / kept,
    )


@_compiled
def log_terms(
    lower: Floats,
    upper: Floats,
    links: Floats,
    n: int,
    shapes: Floats,
    shift: float,
    kappa: float,
    epsilon: float,
) -> tuple[Floats, Floats]:
    """log P(lower < X ≤ upper), or the log density where the two are equal, and its gradient.

    The bounds are (rows, intervals) and `links` is (rows, links); so the results are
    (rows, intervals) and (rows, intervals, links).
    """
    m, size = len(shapes), links.shape[1]
    result, gradient = np.zeros(lower.shape), np.zeros((lower.shape[0], lower.shape[1], size))
    log_gammas = np.array([math.lgamma(shape) for shape in shapes])
    logs, values, shares, whole_shares = np.empty(size), np.empty(size), np.empty(m), np.empty(m)
    log_weights, end = logs[n + 3 : n + 3 + m], kappa - shift
    for row in range(len(lower)):
        _natural(links[row], n, m, logs, values)
        scale, sigma, xi = values[-3], values[-2], values[-1]
        whole, whole_slope = _mixture(
            0.0, end, False, shapes, log_gammas, log_weights, scale, whole_shares
        )
        for column in range(lower.shape[1]):
            low, high = lower[row, column], upper[row, column]
            exact, atoms = low == high, 0.0
            for k in range(n):
                if low < k <= high or low == k == high:
                    atoms += values[k]
            body = tail = -np.inf
            slope = by_sigma = by_xi = 0.0
            if not (exact and high < shift):
                body_low, tail_low, speed = _blend(low, kappa, epsilon)
                body_high, tail_high, _ = _blend(high, kappa, epsilon)
                body_low, body_high = max(body_low - shift, 0.0), body_high - shift
                if body_low == 0 and body_high == end and not exact:
                    body, slope = logs[n] + logs[n + 1], whole_slope
                    shares[:] = whole_shares
                elif body_high > body_low or (exact and speed > 0):
                    body, slope = _mixture(
                        body_low, body_high, exact, shapes, log_gammas, log_weights, scale, shares
                    )
                    body += logs[n] + logs[n + 1] - whole + (math.log(speed) if exact else 0.0)
                if tail_high > tail_low or (exact and speed < 1):
                    tail, by_sigma, by_xi = _pareto(tail_low, tail_high, exact, sigma, xi)
                    tail += logs[n] + logs[n + 2] + (math.log1p(-speed) if exact else 0.0)
            top = max(body, tail, math.log(atoms) if atoms > 0 else -np.inf)
            if top == -np.inf:
                result[row, column] = top
                continue
            body, tail = math.exp(body - top), math.exp(tail - top)
            total = body + tail + (atoms * math.exp(-top) if atoms > 0 else 0.0)
            result[row, column] = top + math.log(total)
            body, tail = body / total, tail / total
            out = gradient[row, column]
            for k in range(n):
                inside = atoms > 0 and (low < k <= high or low == k == high)
                out[k] = ((1 - body - tail) * values[k] / atoms if inside else 0.0) - values[k]
            out[n] = body + tail - values[n]
            out[n + 1] = body - (body + tail) * values[n + 1]
            out[n + 2] = -out[n + 1]
            if body > 0:
                for j in range(m):
                    out[n + 3 + j] = body * (shares[j] - whole_shares[j])
                out[-3] = body * (slope - whole_slope)
            out[-2], out[-1] = tail * by_sigma, tail * by_xi
    return result, gradient


@_compiled
def _mixture_cdf(z: float, shapes: Floats, weights: Floats) -> float:
    """One pass over the Poisson terms serves all the shapes, which ascend."""
    term, above, total, k = math.exp(-z), 0.0, 0.0, 0
    for j in range(len(shapes)):
        while k < shapes[j]:
            above += term
            k += 1
            term *= z / k
        if above > 0.999:
            total += weights[j] * term * shapes[j] * gamma_tail_ratio(shapes[j], z)
        else:
            total += weights[j] * (1 - above)
    return total


@_compiled
def cdf_table(
    x: Floats, links: Floats, n: int, shapes: Floats, shift: float, kappa: float, epsilon: float
) -> Floats:
    """P(X ≤ x) for x (steps, points) and links (profiles, steps, links): (profiles, steps, points).

    Several times faster than `log_terms`, for projections, where absolute accuracy is enough.
    """
    m, size = len(shapes), links.shape[2]
    result = np.empty((len(links), x.shape[0], x.shape[1]))
    logs, values = np.empty(size), np.empty(size)
    weights = values[n + 3 : n + 3 + m]
    for profile in range(len(links)):
        for step in range(len(x)):
            _natural(links[profile, step], n, m, logs, values)
            scale, sigma, xi = values[-3], values[-2], values[-1]
            whole = max(_mixture_cdf((kappa - shift) / scale, shapes, weights), 1e-300)
            for point in range(x.shape[1]):
                at, total = x[step, point], 0.0
                for k in range(n):
                    total += values[k] if k <= at else 0.0
                below, above, _ = _blend(at, kappa, epsilon)
                body = 1.0 if below >= kappa else 0.0
                if shift < below < kappa:
                    body = _mixture_cdf((below - shift) / scale, shapes, weights) / whole
                tail = 1 - math.exp(-math.log1p(xi * above / sigma) / xi) if above > 0 else 0.0
                total += values[n] * (values[n + 1] * body + values[n + 2] * tail)
                result[profile, step, point] = min(total, 1.0)
    return result


@_compiled
def mixture_weights(parts: Floats, counts: Floats, weights: Floats, steps: int) -> Floats:
    """Raise Σ counts · log(parts @ weights) over the simplex; truncation has negative counts.

    `parts` is (terms, components). Each step maximises a minorant, so none goes downhill.
    """
    weights = weights.copy()
    for _ in range(steps):
        seen, due = np.zeros(len(weights)), np.zeros(len(weights))
        for term in range(len(parts)):
            total = 0.0
            for j in range(len(weights)):
                total += parts[term, j] * weights[j]
            side = seen if counts[term] > 0 else due
            for j in range(len(weights)):
                side[j] += abs(counts[term]) * parts[term, j] / total
        for j in range(len(weights)):
            if due[j] > 0:
                weights[j] = max(weights[j] * seen[j] / due[j], 1e-12)
        weights /= weights.sum()
    return weights
