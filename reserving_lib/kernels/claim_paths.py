"""The inner loops of claim-by-claim simulation."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from reserving_lib.kernels.arrays import Floats, Ints

LEVELS, STEPS, CURVE = 0, 1, 2  # the knots of LEVELS are consecutive whole numbers
TERMS_AT_ONCE = 8
KNOTS_AT_ONCE = 4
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
    design = np.empty((basis.shape[1], len(values)))
    slots, shares = np.empty(len(values), np.uint32), np.empty(len(values))
    for row, value in enumerate(values):
        slots[row], shares[row] = _place(value, knots, shape)
    for column in range(basis.shape[1]):
        for row in range(len(values)):
            slot, share = slots[row], shares[row]
            above = np.uint32(slot + (share > 0))
            design[column, row] = (1 - share) * basis[slot, column] + share * basis[above, column]
    return design.T


@njit(cache=True)
def _at_rows(column: Floats, rows: Ints, in_a_run: bool, room: Floats) -> Floats:
    if in_a_run:
        return column[rows[0] :]
    for at in range(len(rows)):
        room[at] = column[np.uint64(rows[at])]
    return room


@njit(cache=True, error_model="numpy")
def add_terms(
    predictor: Floats,
    rows: Ints,
    paths: Ints,
    columns: tuple[Floats, ...],
    layout: Ints,
    knots: Floats,
    lines: Floats,
) -> None:
    """Add some terms at some rows. `columns` are each term's values and then its groups.

    A row of `layout` is a term's first cell, slots, groups and inner knots (-1 for LEVELS), and one
    of `knots` its lowest, its highest, and its inner ones padded with infinity. `lines` (cells,
    paths, 2) are each group's and slot's effect at the lowest knot, and its slope. Neighbouring
    rows are often one claim on successive paths, which so read neighbouring lines.

    The passes are short and simple so that they compile to vector instructions, and unsigned
    indexes spare the check for negative ones.
    """
    flat, width = lines.reshape(-1), 2 * lines.shape[1]
    own, room = np.empty(_BLOCK), np.empty(_BLOCK)
    cells, on_path = np.empty(_BLOCK, np.int64), np.zeros(_BLOCK, np.int64)
    for first in range(0, len(rows), _BLOCK):
        some, sums = rows[first : first + _BLOCK], predictor[first : first + _BLOCK]
        count, gaps = len(some), 0
        for at in range(count):
            gaps |= some[at] - some[0] - at
        for at in range(count if width > 2 else 0):
            on_path[at] = 2 * paths[np.uint64(some[at])]
        for term in range(len(layout)):
            start, slots, inner = layout[term, 0] * width, layout[term, 1], layout[term, 3]
            low, high, missing = knots[term, 0], knots[term, 1], (slots - 1) * width
            values = _at_rows(columns[2 * term], some, gaps == 0, room)
            for at in range(count):
                value = values[at]
                cells[at] = on_path[at] + start + (missing if value != value else 0)
                value = value if value > low else low
                own[at] = value if value < high else high
            for at in range(count if inner < 0 else 0):
                cells[at] += int(own[at] - low) * width
            for k in range(2, 2 + inner, KNOTS_AT_ONCE):
                a, b, c, d = (
                    knots[term, k],
                    knots[term, k + 1],
                    knots[term, k + 2],
                    knots[term, k + 3],
                )
                for at in range(count):
                    x = own[at]
                    cells[at] += ((x >= a) + (x >= b) + (x >= c) + (x >= d)) * width
            if layout[term, 2] > 1:
                groups = _at_rows(columns[2 * term + 1], some, gaps == 0, room)
                for at in range(count):
                    cells[at] += int(groups[at]) * (slots * width)
            for at in range(count):
                cell = np.uint64(cells[at])
                sums[at] += flat[cell] + flat[cell + np.uint64(1)] * (own[at] - low)


@njit(cache=True)
def confine(
    predictor: Floats,
    rows: Ints,
    level: float,
    bounds: tuple[float, float],
    least: Floats,
    shocked: tuple[Ints, Ints, Floats],
) -> None:
    """Add `level`, keep within the bounds and above any `least`, then add any shocks.

    `shocked` are the columns of paths and steps, and the shocks (paths, future periods).
    """
    (low, high), (paths, steps, shocks) = bounds, shocked
    for at in range(len(rows)):
        predictor[at] = min(max(predictor[at] + level, low), high)
    for at in range(len(rows) if len(least) else 0):
        predictor[at] = np.maximum(predictor[at], least[np.uint64(rows[at])])
    for at in range(len(rows) if shocks.size else 0):
        row = np.uint64(rows[at])
        predictor[at] += shocks[np.uint64(paths[row]), np.uint64(steps[row])]


@njit(cache=True)
def add_at(column: Floats, rows: Ints, factor: float, values: Floats, ceiling: float) -> None:
    """column[rows] += factor · min(values, ceiling)."""
    for at in range(len(rows)):
        column[np.uint64(rows[at])] += factor * min(values[at], ceiling)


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


@njit(cache=True, error_model="numpy")
def add_to_tally(
    places: tuple[Ints, Ints, Ints, Ints],
    amounts: tuple[Floats, Floats, Floats],
    cohorts: Ints,
    listed: Ints,
    paid: tuple[Floats, Floats, Floats],
    reserves: tuple[Floats, Floats, Floats],
    events: Floats,
    claims: tuple[NDArray[np.float32], Floats, Floats],
) -> None:
    """Sum a `paths.Step` into the arrays of a `tallies.Tally`.

    `places` are its paths, rows, periods ahead and any event codes, and `amounts` its cash,
    expected cash and change in reserves. `paid` and `reserves` are each a mean and the paths' sums
    by period and by origin. `claims` are the paths' sums and the mean by any `listed` column, and
    the last column's mean by cohort. Paths are the last axis, since they follow each other.
    """
    (paths, rows, periods, codes), (cash, expected, change) = places, amounts
    (paid_mean, paid_by_period, paid_by_origin), (by_claim, means, unlisted) = paid, claims
    change_mean, change_by_period, change_by_origin = reserves
    origins, share = np.uint32(paid_mean.shape[1]), 1 / events.shape[3]
    for at in range(len(paths)):
        path, row, ahead = np.uint64(paths[at]), np.uint64(rows[at]), np.uint64(periods[at])
        cohort, mean = np.uint32(cohorts[row]), expected[at] * share
        segment, origin = divmod(cohort, origins)
        paid_mean[segment, origin, ahead] += mean
        paid_by_period[segment, ahead, path] += cash[at]
        paid_by_origin[segment, origin, path] += cash[at]
        change_mean[segment, origin, ahead] += change[at] * share
        change_by_period[segment, ahead, path] += change[at]
        change_by_origin[segment, origin, path] += change[at]
        if len(codes):
            events[codes[at], segment, min(periods[at], events.shape[2] - 1), path] += 1
        if len(listed):
            by_claim[listed[row], path] += np.float32(cash[at])
            means[listed[row]] += mean
            if listed[row] < 0:
                unlisted[cohort] += mean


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
