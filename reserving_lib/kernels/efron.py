"""The left-truncated partial likelihood with Efron's ties, over weighted cells.

Hiabu, Hofman and Pittarello, eq. 3. Time runs backwards, so the risk set at a delay holds the
claims with at most that delay whose accident is old enough to have shown it.

A *cohort* is the claims that share a risk score and an accident step. A *cell* is `count` claims of
a cohort that are at risk from time `enter` to their cohort's `leave`, both inclusive, and that are
reported at `enter` if `event`. A time is a delay plus its stratum's offset. A claim's term at a
time is weighted by its cohort's `weight` × the time's `scale`. One evaluation costs
O(cells + times).
"""

import math

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Bools, Floats, Ints

_DIRECT = 32  # ties that are summed term by term


@njit(cache=True)
def risk_sums(
    risk: Floats, cohort: Ints, enter: Ints, event: Bools, count: Floats, leave: Ints, times: int
) -> tuple[Floats, Floats, Floats]:
    """At each time: the sum of `risk` over the risk set and over the events, and their number."""
    change = np.zeros(times + 1)
    members = np.zeros(times + 1)
    of_events, events = np.zeros(times), np.zeros(times)
    for cell in range(len(cohort)):
        k, first = cohort[cell], enter[cell]
        amount = count[cell] * risk[k]
        change[leave[k] + 1] += amount
        change[first] -= amount
        members[leave[k] + 1] += count[cell]
        members[first] -= count[cell]
        if event[cell]:
            of_events[first] += amount
            events[first] += count[cell]
    at_risk = np.zeros(times)
    running, present = 0.0, 0.0
    # From the longest delay down, where the sums are smallest and rounding would hurt most.
    for time in range(times - 1, -1, -1):
        present += members[time + 1]
        running = running + change[time + 1] if present > 0 else 0.0
        only_events = present == events[time]
        at_risk[time] = of_events[time] if only_events else max(running, of_events[time])
    return at_risk, of_events, events


@njit(cache=True)
def tie_sums(at_risk: float, of_events: float, events: float) -> tuple[float, ...]:
    """With q = l/d and D = R - q·S, the sums over l < d of log D, 1/D, q/D, 1/D², q/D², q²/D²."""
    d = events
    if d <= _DIRECT:
        logs = a = b = aa = ab = bb = 0.0
        for tied in range(int(d)):
            q = tied / d
            inverse = 1 / (at_risk - q * of_events)
            logs -= math.log(inverse)
            a += inverse
            b += q * inverse
            aa += inverse**2
            ab += q * inverse**2
            bb += (q * inverse) ** 2
        return logs, a, b, aa, ab, bb
    # D = unit · t for t = top - d + 1, ..., top: differences of log-gamma, digamma and trigamma.
    # Their asymptotic series are subtracted term by term, which keeps them exact when top ≫ d.
    unit = of_events / d
    top = at_risk / unit
    logs = s1 = s2 = 0.0
    for tied in range(_DIRECT):
        t = top - d + 1 + tied
        logs += math.log(t)
        s1 += 1 / t
        s2 += 1 / t**2
    n, high = d - _DIRECT, top + 1
    u, v = 1 / high, 1 / (high - n)
    ratio, gap = math.log1p(n * v), n * u * v
    logs += (high - n - 0.5) * ratio + n * math.log(high) - n
    logs += -gap / 12 + (v**3 - u**3) / 360 - (v**5 - u**5) / 1260
    s1 += ratio + gap / 2 + gap * (u + v) / 12 - (v**4 - u**4) / 120 + (v**6 - u**6) / 252
    s2 += gap + gap * (u + v) / 2 + (v**3 - u**3) / 6 - (v**5 - u**5) / 30 + (v**7 - u**7) / 42
    return (
        logs + d * math.log(unit),
        s1 / unit,
        (top * s1 - d) / (d * unit),
        s2 / unit**2,
        (top * s2 - s1) / (d * unit**2),
        (top**2 * s2 - 2 * top * s1 + d) / (d * unit) ** 2,
    )


@njit(cache=True, error_model="numpy")
def partial_likelihood(
    score: Floats,
    cohort: Ints,
    enter: Ints,
    event: Bools,
    count: Floats,
    leave: Ints,
    weight: Floats,
    scale: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The negative log partial likelihood at each cohort's log risk `score`.

    Also: its gradient by cohort; each cohort's expected events, which bound the curvature; and for
    `information`, each cohort's risk and the second-order tie sums, (times, 3).
    """
    times, cohorts = len(scale), len(score)
    centred = np.maximum(score - score.max(), -100.0)
    risk = weight * np.exp(centred)
    at_risk, of_events, events = risk_sums(risk, cohort, enter, event, count, leave, times)
    mass, observed = np.zeros(times), np.zeros(cohorts)
    for cell in range(len(cohort)):
        if event[cell]:
            amount = count[cell] * weight[cohort[cell]] * scale[enter[cell]]
            mass[enter[cell]] += amount
            observed[cohort[cell]] += amount
    loss = -np.sum(observed * centred)
    hazard, relief, second = np.zeros(times + 1), np.zeros(times), np.zeros((times, 3))
    for time in range(times - 1, -1, -1):
        hazard[time] = hazard[time + 1]
        if events[time] > 0:
            logs, a, b, aa, ab, bb = tie_sums(at_risk[time], of_events[time], events[time])
            mean_weight = mass[time] / events[time]
            loss += mean_weight * logs
            hazard[time] += mean_weight * a
            relief[time] = mean_weight * b
            second[time, 0] = mean_weight * aa
            second[time, 1] = mean_weight * ab
            second[time, 2] = mean_weight * bb
    expected = np.zeros(cohorts)
    for cell in range(len(cohort)):
        k, first = cohort[cell], enter[cell]
        exposed = hazard[first] - hazard[leave[k] + 1] - (relief[first] if event[cell] else 0.0)
        expected[k] += count[cell] * risk[k] * exposed
    return loss, expected - observed, np.maximum(expected, 0.0), risk, second


@njit(cache=True, fastmath=True)
def design_sums(
    design: Floats,
    risk: Floats,
    cohort: Ints,
    enter: Ints,
    event: Bools,
    count: Floats,
    leave: Ints,
    times: int,
) -> tuple[Floats, Floats]:
    """The sums of risk × design row over the risk set and over the events, (times, columns)."""
    columns = design.shape[1]
    at_risk, of_events = np.zeros((times + 1, columns)), np.zeros((times, columns))
    total = np.zeros(len(risk))
    for cell in range(len(cohort)):
        k, first = cohort[cell], enter[cell]
        amount = count[cell] * risk[k]
        total[k] += amount
        if event[cell]:
            for column in range(columns):
                of_events[first, column] += amount * design[k, column]
        else:
            for column in range(columns):
                at_risk[first, column] += amount * design[k, column]
    for k in range(len(risk)):
        for column in range(columns):
            at_risk[leave[k] + 1, column] -= total[k] * design[k, column]
    for time in range(times):
        for column in range(columns):
            before = at_risk[time - 1, column] if time else 0.0
            at_risk[time, column] += before + of_events[time, column]
    return at_risk[:times], of_events


@njit(cache=True, fastmath=True)
def subtracted_rows(at_risk: Floats, of_events: Floats, second: Floats) -> Floats:
    """Rows Z such that the Hessian is X' diag(expected) X - Z'Z, from `design_sums`.

    Each time with events gives two rows: the Cholesky factor of its 2 × 2 matrix of tie sums.
    """
    rows = np.empty((2 * len(second), at_risk.shape[1]))
    used = 0
    for time in range(len(second)):
        aa, ab, bb = second[time, 0], second[time, 1], second[time, 2]
        if aa <= 0:
            continue
        first, cross, rest = math.sqrt(aa), ab / math.sqrt(aa), bb - ab * ab / aa
        for column in range(at_risk.shape[1]):
            rows[used, column] = first * at_risk[time, column] - cross * of_events[time, column]
        used += 1
        if rest > 0:
            for column in range(at_risk.shape[1]):
                rows[used, column] = math.sqrt(rest) * of_events[time, column]
            used += 1
    return rows[:used]
