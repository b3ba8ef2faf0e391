"""The right-truncated likelihood of a time-changed delay, with exact derivatives.

Crevecoeur (2020), section 2.2.2. A claim of accident day t meets, on report day s, the exposure
A · α. A belongs to its cohort. α = exp(Σ parameters) depends only on the *kind* of day s and the
*bin* of the delay s - t, so it is a small table, and `active[kind, bin]` lists its parameters
(-1 for none).

A *point* is a term of the likelihood, at a cohort and a delay d. With u the exposure met before
delay d and δ that of delay d itself, a report adds -count · log(F(u + δ) - F(u)), and a *bound*
adds -count · log F(u). The truncation is a bound with a negative count. Points are sorted by
accident day, then delay. No accident day × report day array is ever built.
"""

import math

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Bools, Floats, Ints

# Columns of what `point_terms` returns: the loss and its derivatives in u, δ and s = log σ.
LOSS, U, D, S, UU, UD, DD, US, DS, SS = range(10)
_ROOT_2 = math.sqrt(2.0)


@njit(cache=True, fastmath=True)
def last_bin_sums(kind: Ints, alpha: Floats, active: Ints, parameters: int) -> Floats:
    """Over the days before each: the gradient of the last bin's Σ α, and in the last column Σ α."""
    sums = np.zeros((len(kind) + 1, parameters + 1))
    for day in range(len(kind)):
        sums[day + 1] = sums[day]
        sums[day + 1, -1] += alpha[kind[day], -1]
        for parameter in active[kind[day], -1]:
            if parameter >= 0:
                sums[day + 1, parameter] += alpha[kind[day], -1]
    return sums


@njit(cache=True, fastmath=True)
def walk_forwards(
    day: Ints, delay: Ints, kind: Ints, bins: Ints, alpha: Floats, active: Ints, last_bin: Floats
) -> tuple[Floats, Floats]:
    """At each point: Σ α over the shorter delays, and its gradient, (points, parameters).

    The last bin holds most of the days, and is crossed in one step by `last_bin_sums`.
    """
    parameters, last_start = last_bin.shape[1] - 1, np.searchsorted(bins, alpha.shape[1] - 1)
    total, gradient = np.empty(len(day)), np.empty((len(day), parameters))
    running, reached, amount = np.zeros(parameters + 1), 0, 0.0
    for point in range(len(day)):
        if point and day[point] != day[point - 1]:
            running[:], reached, amount = 0.0, 0, 0.0
        for v in range(reached, min(delay[point], last_start)):
            k, b = kind[day[point] + v], bins[v]
            exposure = alpha[k, b]
            amount += exposure
            for slot in range(active.shape[2]):
                running[active[k, b, slot]] += exposure
        reached = delay[point]
        end, start = day[point] + reached, day[point] + min(reached, last_start)
        total[point] = amount + (last_bin[end, -1] - last_bin[start, -1])
        for at in range(parameters):
            gradient[point, at] = running[at] + (last_bin[end, at] - last_bin[start, at])
    return total, gradient


@njit(cache=True)
def walk_backwards(
    day: Ints, delay: Ints, weight: Floats, kind: Ints, bins: Ints, table: Floats
) -> None:
    """Add each point's weight to the (kind, bin) of every day that its u passes over."""
    carried = 0.0
    for point in range(len(day) - 1, -1, -1):
        carried += weight[point]
        follows = point > 0 and day[point - 1] == day[point]
        for v in range(delay[point - 1] if follows else 0, delay[point]):
            table[kind[day[point] + v], bins[v]] += carried
        if not follows:
            carried = 0.0


@njit(cache=True, fastmath=True)
def add_sparse_rows(weight: Floats, rows: Floats, active: Ints, target: Floats) -> None:
    """target += X' diag(weight) rows, where `active` lists the ones in each row of X."""
    for point in range(len(weight)):
        if weight[point] != 0:
            for parameter in active[point]:
                if parameter >= 0:
                    for column in range(rows.shape[1]):
                        target[parameter, column] += weight[point] * rows[point, column]


@njit(cache=True, fastmath=True)
def sum_by_cohort(
    cohort: Ints, of_rows: Floats, rows: Floats, of_own: Floats, active: Ints, cohorts: int
) -> Floats:
    """Σ over each cohort's points of of_rows × its dense row + of_own × its row of ones."""
    sums = np.zeros((cohorts, rows.shape[1] + 1))
    for point in range(len(cohort)):
        for column in range(rows.shape[1]):
            sums[cohort[point], column] += of_rows[point] * rows[point, column]
        for parameter in active[point]:
            sums[cohort[point], parameter] += of_own[point]
    return sums[:, :-1]


@njit(cache=True, error_model="numpy")
def _lognormal(x: float, sigma: float) -> tuple[float, float, float, float, float, float]:
    """z = log(x)/σ, and the derivatives of Φ(z) in x, xx, s, ss and xs."""
    if x <= 0:
        return -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0
    z = math.log(x) / sigma
    density = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    slope = density / (sigma * x)
    return (
        z,
        slope,
        -slope * (z / sigma + 1) / x,
        -z * density,
        z * density * (1 - z * z),
        slope * (z * z - 1),
    )


@njit(cache=True, error_model="numpy")
def point_terms(u: Floats, delta: Floats, count: Floats, report: Bools, sigma: float) -> Floats:
    """Shape (points, 10). F is lognormal with this σ or, where σ is 0, exponential."""
    terms = np.zeros((len(u), 10))
    for point in range(len(u)):
        t = terms[point]
        if sigma == 0:
            x = delta[point] if report[point] else u[point]
            odds = 1 / math.expm1(x)
            t[LOSS] = -math.log(-math.expm1(-x))
            if report[point]:
                t[LOSS] += u[point]
                t[U], t[D], t[DD] = 1.0, -odds, odds * (1 + odds)
            else:
                t[U], t[UU] = -odds, odds * (1 + odds)
        else:
            low = _lognormal(u[point] if report[point] else 0.0, sigma)
            high = _lognormal(u[point] + delta[point] if report[point] else u[point], sigma)
            # The difference is taken in the nearer tail, where it does not cancel.
            if low[0] > 0:
                mass = 0.5 * (math.erfc(low[0] / _ROOT_2) - math.erfc(high[0] / _ROOT_2))
            else:
                mass = 0.5 * (math.erfc(-high[0] / _ROOT_2) - math.erfc(-low[0] / _ROOT_2))
            t[LOSS] = -math.log(mass) if mass > 0 else np.inf
            t[U], t[S] = (low[1] - high[1]) / mass, (low[3] - high[3]) / mass
            t[UU] = t[U] ** 2 + (low[2] - high[2]) / mass
            t[SS] = t[S] ** 2 + (low[4] - high[4]) / mass
            t[US] = t[U] * t[S] + (low[5] - high[5]) / mass
            if report[point]:
                t[D] = -high[1] / mass
                t[UD], t[DD] = t[U] * t[D] - high[2] / mass, t[D] ** 2 - high[2] / mass
                t[DS] = t[D] * t[S] - high[5] / mass
        for column in range(10):
            t[column] *= count[point]
    return terms


@njit(cache=True)
def exposures(
    factors: Floats, active: Ints, kind: Ints, starts: Ints, day: Ints, delays: Ints
) -> Floats:
    """Σ α up to and including `delays` (accident days, k), for each row of parameters' `factors`.

    `starts` is the first delay of each bin. Each bin is crossed in one step, by running sums.
    """
    kinds, bins, slots = active.shape
    sums = np.empty((len(factors), *delays.shape))
    alpha, running = np.empty((kinds, bins)), np.zeros((len(kind) + 1, bins))
    passed, last = np.zeros(bins), np.searchsorted(starts, delays.ravel(), "right") - 1
    for row, factor in enumerate(factors):
        for k in range(kinds):
            for b in range(bins):
                product = 1.0
                for slot in range(slots):
                    product *= factor[active[k, b, slot]] if active[k, b, slot] >= 0 else 1.0
                alpha[k, b] = product
        for s in range(len(kind)):
            for b in range(bins):
                running[s + 1, b] = running[s, b] + alpha[kind[s], b]
        for at, t in enumerate(day):
            for b in range(bins - 1):
                begin, end = min(t + starts[b], len(kind)), min(t + starts[b + 1], len(kind))
                passed[b + 1] = passed[b] + running[end, b] - running[begin, b]
            for k in range(delays.shape[1]):
                b = last[at * delays.shape[1] + k]
                within = running[t + delays[at, k] + 1, b] - running[t + starts[b], b]
                sums[row, at, k] = passed[b] + within
    return sums
