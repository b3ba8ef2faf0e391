"""The right-truncated likelihood of a time-changed delay, with exact derivatives.

Crevecoeur (2020), section 2.2.2. A claim of accident day t meets, on report day s, the exposure
A · α. A belongs to its cohort. α = exp(Σ parameters) depends only on the *kind* of day s and the
*bin* of the delay s - t, so it is a small table, and `active[kind, bin]` lists its parameters
(-1 for none). `starts` is the first delay of each bin.

A *point* is a term of the likelihood, at a cohort and a delay d. With u the exposure met before
delay d and δ that of delay d itself, a report adds -count · log(F(u + δ) - F(u)), and a *bound*
adds -count · log F(u). The truncation is a bound with a negative count. Points are sorted by
accident day, then delay, and those that share both lie at one *stop*. No accident day × report day
array is ever built.
"""

import math

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Bools, Floats, Ints

# Rows of what `point_terms` returns: the loss and its derivatives in u, δ and s = log σ.
LOSS, U, D, S, UU, UD, DD, US, DS, SS = range(10)
FIRST_WEEK = 7  # the delays that are each a bin, with effects of their own
OF_BIN = 1  # the slot of `active` that holds the bin's own parameter
# A table of F has a polynomial, highest power first, for each of so many cells a unit from here.
TABLE_START, TABLE_CELLS, TABLE_TERMS = -4.0, 128, 6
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


@njit(cache=True, fastmath=True, inline="always")
def _add(target: Floats, row: int, weight: float, values: Floats) -> None:
    for at in range(len(values)):
        target[row, at] += weight * values[at]


@njit(cache=True, fastmath=True, error_model="numpy")
def walk_forwards(
    stops: tuple[Ints, Ints, Ints],
    days: tuple[Ints, Ints, Ints, Floats, Floats],
    sums: Floats,
    of_stop: Floats,
    of_point: Floats,
    groups: Ints,
    by_group: Floats,
    cross: Floats,
    signed: Floats,
) -> tuple[int, int]:
    """Sums that need g, the gradient of Σ α over the delays before a stop, and x, its cell's ones.

    `stops` are their days, delays and edges among the points. `days` are kind, starts, active,
    and α of each cell and of each bin over the last's: after the first week `day_sums` cross a bin
    at once. With a stop's weights (a, b, c) and a point's (d, e):

    - `cross` gains a·x·g', and its last row b·g;
    - `signed` gets the rows √|c|·g, from its top for c > 0 and from its bottom for c < 0. Where
      the former end and the latter begin is returned;
    - the rows of `by_group` that are a point's `groups` gain d·g + e·x.
    """
    (day, delay, edges), (kind, starts, active, alpha, ratios) = stops, days
    bins, slots, top, bottom = len(starts), active.shape[2], 0, len(signed)
    running, reached, b = np.zeros(sums.shape[1] - 1), 0, 0
    for stop in range(len(day)):
        t = day[stop]
        if stop and t != day[stop - 1]:
            running[:], reached, b = 0.0, 0, 0
        while reached < delay[stop]:
            end = min(delay[stop], starts[b + 1]) if b + 1 < bins else delay[stop]
            if b < FIRST_WEEK:
                k = kind[t + reached]
                for slot in range(slots):
                    if active[k, b, slot] >= 0:
                        running[active[k, b, slot]] += alpha[k, b]
            else:
                ratio, low, high = ratios[b], t + reached, t + end
                for at in range(len(running)):
                    running[at] += ratio * (sums[high, at] - sums[low, at])
                running[active[0, b, OF_BIN]] += ratio * (sums[high, -1] - sums[low, -1])
            reached = end
            b += b + 1 < bins and end == starts[b + 1]
        k = kind[t + reached]
        mixed, with_sigma, square = of_stop[0, stop], of_stop[1, stop], of_stop[2, stop]
        for point in range(edges[stop], edges[stop + 1]):
            for side in range(len(groups)):
                group = groups[side, point]
                _add(by_group, group, of_point[0, point], running)
                for slot in range(slots):
                    if active[k, b, slot] >= 0:
                        by_group[group, active[k, b, slot]] += of_point[1, point]
        if reached == 0:
            continue
        for slot in range(slots):
            if mixed != 0 and active[k, b, slot] >= 0:
                _add(cross, active[k, b, slot], mixed, running)
        _add(cross, len(cross) - 1, with_sigma, running)
        if square != 0:
            row, root = top if square > 0 else bottom - 1, math.sqrt(abs(square))
            top, bottom = top + (square > 0), bottom - (square < 0)
            for at in range(len(running)):
                signed[row, at] = root * running[at]
    return top, bottom


@njit(cache=True)
def walk_backwards(
    day: Ints, delay: Ints, weight: Floats, kind: Ints, starts: Ints, table: Floats
) -> None:
    """Add each stop's weight to the (kind, bin) of every day that its u passes over."""
    bins = len(starts)
    changes = np.zeros((bins, (day + delay).max() + 1 - day[0]))  # of the weight, from day to day
    for stop in range(len(day)):
        t = day[stop] - day[0]
        for b in range(bins):
            if starts[b] >= delay[stop]:
                break
            end = min(delay[stop], starts[b + 1]) if b + 1 < bins else delay[stop]
            changes[b, t + starts[b]] += weight[stop]
            changes[b, t + end] -= weight[stop]
    for b in range(bins):
        carried = 0.0
        for t in range(changes.shape[1] - 1):
            carried += changes[b, t]
            table[kind[day[0] + t], b] += carried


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
                    for other in range(slots if bend[k, b] != 0 else 0):
                        if active[k, b, other] >= 0:
                            hessian[one, active[k, b, other]] += bend[k, b]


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
    """Shape (10, points). F is lognormal with this σ or, where σ is 0, exponential."""
    terms, t = np.empty((10, len(u))), np.empty(10)
    for point in range(len(u)):
        t[:] = 0.0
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
        for row in range(10):
            terms[row, point] = t[row] * count[point]
    return terms


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def truncated_shares(
    logs: Floats, speeds: Floats, scales: Floats, lognormal: bool, table: Floats
) -> Floats:
    """F at each of `logs` (sets, days, k + 1) over F at the last, (sets, profiles, days, k).

    F's argument is a log exposure plus one of `speeds` (sets, profiles), times one of `scales`.
    But for its lower tail, F is read from `table`, which ends where F rounds to 1. In its upper
    half it holds F - 1. See `TABLE_START`.
    """
    sets, days, ends = logs.shape
    shares, own = np.empty((sets, speeds.shape[1], days, ends - 1)), np.empty(ends)
    for row in range(sets):
        for profile in range(speeds.shape[1]):
            speed, scale = speeds[row, profile], scales[row]
            for day in range(days):
                for end in range(ends):
                    z = (logs[row, day, end] + speed) * scale
                    place = (z - TABLE_START) * TABLE_CELLS
                    if place >= len(table):
                        own[end] = 1.0
                    elif place >= 0:
                        cell, value = np.uint64(np.int64(place)), 0.0
                        for power in range(TABLE_TERMS):
                            value = value * (place - np.floor(place)) + table[cell, power]
                        own[end] = value + (value < 0)
                    elif lognormal:
                        own[end] = 0.5 * math.erfc(-z / _ROOT_2)
                    else:
                        own[end] = -math.expm1(-math.exp(z))
                whole = max(own[-1], 1e-300)
                for end in range(ends - 1):
                    shares[row, profile, day, end] = own[end] / whole
    return shares


@njit(cache=True)
def cell_exposures(factor: Floats, active: Ints) -> Floats:
    """α by kind and bin, from each parameter's factor."""
    kinds, bins, slots = active.shape
    alpha, padded = np.empty((kinds, bins)), np.ones(len(factor) + 1)
    for at in range(len(factor)):
        padded[at + 1] = factor[at]
    for k in range(kinds):
        for b in range(bins):
            product = 1.0
            for slot in range(slots):
                product *= padded[np.uint64(active[k, b, slot] + 1)]
            alpha[k, b] = product
    return alpha


@njit(cache=True)
def exposures(alpha: Floats, kind: Ints, starts: Ints, day: Ints, delays: Ints) -> Floats:
    """Σ α over the delays shorter than `delays` (accident days, k).

    Each bin is crossed in one step, by running sums.
    """
    bins, sums = len(starts), np.empty(delays.shape)
    running, passed = np.zeros((len(kind) + 1, bins)), np.zeros(bins)
    for s in range(len(kind)):
        own = np.uint64(kind[s])
        for b in range(bins):
            running[s + 1, b] = running[s, b] + alpha[own, b]
    b = known = 0  # the bin of the latest delay, and the last that `passed` holds for its day
    for at, t in enumerate(day):
        known = known if at and t == day[at - 1] else 0
        for k in range(delays.shape[1]):
            delay = delays[at, k]
            while starts[b] > delay:
                b -= 1
            while b + 1 < bins and starts[b + 1] <= delay:
                b += 1
            while known < b:
                if known < FIRST_WEEK:  # one day, which a difference of sums would blur
                    whole = alpha[kind[t + known], known]
                else:
                    whole = (
                        running[t + starts[known + 1], known] - running[t + starts[known], known]
                    )
                passed[known + 1], known = passed[known] + whole, known + 1
            sums[at, k] = passed[b] + (running[t + delay, b] - running[t + starts[b], b])
    return sums
