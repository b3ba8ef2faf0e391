"""The right-truncated likelihood of a time-changed delay, with exact derivatives.

Crevecoeur (2020), section 2.2.2. A claim of accident day t meets, on report day s, the exposure
A · α. A belongs to its cohort. α = exp(Σ parameters) depends only on the *kind* of day s and the
*bin* of the delay s - t, so it is a small table, and `active[kind, bin]` lists its parameters
(-1 for none). `starts` is the first delay of each bin.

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
FIRST_WEEK = 7  # the delays that are each a bin, with effects of their own
OF_BIN = 1  # the slot of `active` that holds the bin's own parameter
_ROOT_2 = math.sqrt(2.0)


@njit(cache=True, fastmath=True)
def day_sums(kind: Ints, alpha: Floats, active: Ints, parameters: int) -> Floats:
    """Over the days before each: the gradient of the last bin's Σ α, and in the last column Σ α.

    The gradient lacks the bin's own parameter.
    """
    sums = np.zeros((len(kind) + 1, parameters + 1))
    for day in range(len(kind)):
        before, after, exposure = sums[day], sums[day + 1], alpha[kind[day], -1]
        for at in range(parameters + 1):
            after[at] = before[at]
        after[-1] += exposure
        for slot, parameter in enumerate(active[kind[day], -1]):
            if parameter >= 0 and slot != OF_BIN:
                after[parameter] += exposure
    return sums


@njit(cache=True, fastmath=True, error_model="numpy")
def walk_forwards(
    day: Ints, delay: Ints, kind: Ints, starts: Ints, alpha: Floats, active: Ints, sums: Floats
) -> tuple[Floats, Floats]:
    """At each point: Σ α over the shorter delays, and its gradient, (points, parameters).

    After the first week a bin's α is a multiple of the last bin's, so `day_sums` cross it at once.
    """
    parameters, bins = sums.shape[1] - 1, len(starts)
    total, gradient = np.empty(len(day)), np.empty((len(day), parameters))
    running, reached, b, amount = np.zeros(parameters + 1), 0, 0, 0.0
    for point, t in enumerate(day):
        if point and t != day[point - 1]:
            running[:], reached, b, amount = 0.0, 0, 0, 0.0
        while reached < delay[point]:
            end = min(delay[point], starts[b + 1]) if b + 1 < bins else delay[point]
            if b < FIRST_WEEK:
                exposure = alpha[kind[t + reached], b]
                for parameter in active[kind[t + reached], b]:
                    running[parameter] += exposure
            else:
                ratio, low, high = alpha[0, b] / alpha[0, -1], sums[t + reached], sums[t + end]
                for at in range(parameters):
                    running[at] += ratio * (high[at] - low[at])
                exposure = ratio * (high[-1] - low[-1])
                running[active[0, b, OF_BIN]] += exposure
            amount, reached = amount + exposure, end
            b += b + 1 < bins and end == starts[b + 1]
        total[point], row = amount, gradient[point]
        for at in range(parameters):
            row[at] = running[at]
    return total, gradient


@njit(cache=True)
def walk_backwards(
    day: Ints, delay: Ints, weight: Floats, kind: Ints, starts: Ints, table: Floats
) -> None:
    """Add each point's weight to the (kind, bin) of every day that its u passes over."""
    bins = len(starts)
    changes = np.zeros((bins, (day + delay).max() + 1 - day[0]))  # of the weight, from day to day
    for point in range(len(day)):
        t = day[point] - day[0]
        for b in range(bins):
            if starts[b] >= delay[point]:
                break
            end = min(delay[point], starts[b + 1]) if b + 1 < bins else delay[point]
            changes[b, t + starts[b]] += weight[point]
            changes[b, t + end] -= weight[point]
    for b in range(bins):
        carried = 0.0
        for t in range(changes.shape[1] - 1):
            carried += changes[b, t]
            table[kind[day[0] + t], b] += carried


@njit(cache=True, fastmath=True)
def add_sparse_rows(weight: Floats, rows: Floats, active: Ints, target: Floats) -> None:
    """target += X' diag(weight) rows, where `active` lists the ones in each row of X."""
    for point in range(len(weight)):
        if weight[point] != 0:
            for parameter in active[point]:
                if parameter >= 0:
                    for column in range(rows.shape[1]):
                        target[parameter, column] += weight[point] * rows[point, column]


@njit(cache=True)
def add_cells(slope: Floats, bend: Floats, active: Ints, gradient: Floats, hessian: Floats) -> None:
    """gradient += X' slope and hessian += X' diag(bend) X, where X has a row per (kind, bin)."""
    kinds, bins, slots = active.shape
    for k in range(kinds):
        for b in range(bins):
            if slope[k, b] == 0 and bend[k, b] == 0:
                continue
            for slot in range(slots):
                one = active[k, b, slot]
                if one >= 0:
                    gradient[one] += slope[k, b]
                    for other in range(slots):
                        if active[k, b, other] >= 0:
                            hessian[one, active[k, b, other]] += bend[k, b]


@njit(cache=True, fastmath=True)
def split_by_sign(rows: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The rows of positive and of negative weight, each times the root of its weight's size."""
    scaled, low, high = np.empty_like(rows), 0, len(rows)
    for point, own in enumerate(weight):
        if own != 0:
            target, root = scaled[low if own > 0 else high - 1], math.sqrt(abs(own))
            low, high = low + (own > 0), high - (own < 0)
            for column in range(rows.shape[1]):
                target[column] = root * rows[point, column]
    return scaled[:low], scaled[high:]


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

    Each bin is crossed in one step, by running sums.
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
