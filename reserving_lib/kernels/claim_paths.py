"""The inner loops of claim-by-claim simulation."""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats, Ints

LEVELS, STEPS, CURVE = 0, 1, 2  # the knots of LEVELS are consecutive whole numbers
_BLOCK = 512  # rows that stay in the nearest cache


@njit(cache=True, inline="always", error_model="numpy")
def _place(value: float, knots: Floats, shape: int) -> tuple[int, float]:
    """The slot at or below a value, and how far the value lies towards the next slot.

    No branch but that for NaN depends on the value: claims come in no order to predict.
    """
    last = len(knots) - 1
    if np.isnan(value):
        return last + 1, 0.0
    value = min(max(value, knots[0]), knots[last])
    if shape == LEVELS:
        return int(value - knots[0]), 0.0
    slot = 0
    for at in range(1, last + (shape == STEPS)):
        slot += value >= knots[at]
    if shape == STEPS:
        return slot, 0.0
    return slot, (value - knots[slot]) / (knots[slot + 1] - knots[slot])


@njit(cache=True)
def term_design(values: Floats, knots: Floats, shape: int, basis: Floats) -> Floats:
    """`basis` (slots, columns) read at each value. The slots are the knots, then one for NaN."""
    design = np.empty((basis.shape[1], len(values))).T
    for row, value in enumerate(values):
        slot, share = _place(value, knots, shape)
        above = slot + (share > 0)
        for column in range(basis.shape[1]):
            design[row, column] = (1 - share) * basis[slot, column] + share * basis[above, column]
    return design


@njit(cache=True, error_model="numpy")
def add_term(
    predictor: Floats,
    rows: Ints,
    values: Floats,
    groups: Floats,
    paths: Ints,
    knots: Floats,
    shape: int,
    lines: Floats,
) -> None:
    """Add a term at some rows, of which `paths` has one each.

    `lines` (paths, groups, slots, 2) are each slot's effect at the first knot and its slope. An
    axis of length 1 serves every row. The passes are short and simple so that they compile to
    vector instructions, and unsigned indexes spare the check for negative ones.
    """
    flat, slots, low, high = lines.reshape(-1), lines.shape[2], knots[0], knots[-1]
    own, cells = np.empty(_BLOCK), np.empty(_BLOCK, np.int64)
    for first in range(0, len(rows), _BLOCK):
        some, sums = rows[first : first + _BLOCK], predictor[first : first + _BLOCK]
        count = len(some)
        for at in range(count):
            own[at] = values[np.uint64(some[at])]
        for at in range(count):
            value = own[at]
            cells[at] = (value != value) * (slots - 1)
            value = value if value > low else low
            own[at] = value if value < high else high
        if shape == LEVELS:
            for at in range(count):
                cells[at] += int(own[at] - low)
        else:
            for knot in knots[1 : len(knots) - (shape == CURVE)]:
                for at in range(count):
                    cells[at] += own[at] >= knot
        if lines.shape[0] > 1:
            on_path, width = paths[first : first + _BLOCK], lines.shape[1] * slots
            for at in range(count):
                cells[at] += on_path[at] * width
        if lines.shape[1] > 1:
            for at in range(count):
                cells[at] += int(groups[np.uint64(some[at])]) * slots
        for at in range(count):
            cell = np.uint64(2 * cells[at])
            sums[at] += flat[cell] + flat[cell + np.uint64(1)] * (own[at] - low)


@njit(cache=True)
def add_shocks(predictor: Floats, rows: Ints, paths: Ints, steps: Ints, shocks: Floats) -> None:
    """Add `shocks` (paths, future periods) at some rows."""
    for at, row in enumerate(rows):
        predictor[at] += shocks[paths[row], steps[row]]


@njit(cache=True, inline="always")
def _band(value: float, edges: Floats) -> int:
    band = 0
    for at in range(len(edges)):
        band += value > edges[at]
    return band


@njit(cache=True)
def resampled(predictor: Floats, edges: Floats, values: Floats, levels: Floats) -> Floats:
    """Of `values` (bands, equally likely ones), those that uniform `levels` pick in each band."""
    drawn = np.empty(len(predictor))
    for row in range(len(drawn)):
        drawn[row] = values[_band(predictor[row], edges), int(levels[row] * values.shape[1])]
    return drawn


@njit(cache=True, error_model="numpy")
def mixed_shares(
    predictor: Floats, means: Floats, edges: Floats, shares: Floats, sides: Floats, levels: Floats
) -> Floats:
    """As `resampled`, from the lower or the higher of a band's sorted `shares`. Uniform `sides`
    choose between them with the chance that gives each row its mean."""
    bands, count = shares.shape
    lows, low, high = np.empty(bands, np.int64), np.empty(bands), np.empty(bands)
    for band, own in enumerate(shares):
        lows[band] = min(max(np.sum(own <= own.mean()), 1), count - 1)
        low[band], high[band] = own[: lows[band]].mean(), own[lows[band] :].mean()
    drawn = np.empty(len(means))
    for row, mean in enumerate(means):
        band = _band(predictor[row], edges)
        usual = min(max(mean, low[band]), high[band])
        is_high = sides[row] * (high[band] - low[band]) < usual - low[band]
        choices = lows[band] + is_high * (count - 2 * lows[band])
        share = shares[band, int(is_high * lows[band] + levels[row] * choices)]
        # Beyond what mixing can reach, the shares themselves move towards 0 or 1.
        if mean < usual:
            share *= mean / usual
        elif mean > usual:
            share = 1 - (1 - share) * (1 - mean) / (1 - usual)
        drawn[row] = share
    return drawn


@njit(cache=True)
def add_to_margins(
    paths: Ints,
    cohorts: Ints,
    ahead: Ints,
    drawn: Floats,
    expected: Floats,
    margins: tuple[Floats, Floats, Floats],
) -> None:
    """`margins` are the mean (segments, origins, periods) and each path's sums by period and by
    origin. A cohort is segment · origins + origin."""
    mean, by_period, by_origin = margins
    origins, share = np.uint32(mean.shape[1]), 1 / len(by_period)
    for row in range(len(paths)):
        segment, origin = divmod(np.uint32(cohorts[row]), origins)
        mean[segment, origin, ahead[row]] += expected[row] * share
        by_period[paths[row], segment, ahead[row]] += drawn[row]
        by_origin[paths[row], segment, origin] += drawn[row]


@njit(cache=True)
def waiting_times(
    risks: Floats, waited: Ints, groups: Ints, hazards: Floats, levels: Floats
) -> Ints:
    """Further periods until an event of chance risk · hazards[group, periods waited].

    It is -1 for never. `levels` are uniform draws. Most rows are settled by one comparison, with
    the hazards' sum.
    """
    ahead, longest = np.empty_like(hazards), hazards.shape[1]
    for group in range(len(hazards)):
        ahead[group] = np.cumsum(hazards[group, ::-1])[::-1]
    waits = np.full(len(risks), -1)
    for row, risk in enumerate(risks):
        group = groups[row]
        if waited[row] >= longest or levels[row] >= risk * ahead[group, waited[row]]:
            continue
        quiet = 1.0
        for period in range(waited[row], longest):
            quiet *= max(1 - risk * hazards[group, period], 0.0)
            if levels[row] < 1 - quiet:
                waits[row] = period - waited[row]
                break
    return waits
