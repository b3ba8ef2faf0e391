"""Rounds simulated draws to a grid for storage, and restores them.

Draws have shape (segments, cells, draws). `cuts` bound the runs of cells whose sums are kept.
`planes` is (3, cells with an amount, draws): the bytes of each draw's distance from its cell's
middle, in steps, with the sign as the lowest bit.
"""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats, Ints

MOST_STEPS = 2.0**21  # up to a cell's largest draw, so that a signed distance fits in three bytes


@njit(cache=True, nogil=True, error_model="numpy")
def round_draws(
    draws: Floats,
    cuts: Ints,
    steps_in_range: int,
    sizes: Floats,
    widths: Floats,
    medians: Floats,
    planes: np.ndarray,
) -> tuple[Floats, Ints, np.ndarray]:
    """Fills `planes`. Returns each cell's step (0 if it is empty), its middle, and what each sum
    has lost, (segments, runs, draws). `sizes` are each cell's largest, without the sign."""
    segments, cells, count = draws.shape
    steps, middles = np.zeros((segments, cells)), np.zeros((segments, cells), np.int64)
    lost = np.zeros((segments, len(cuts) - 1, count), np.float32)
    loss, codes, row = np.empty(count), np.empty(count, np.int32), 0
    for segment in range(segments):
        for run in range(len(cuts) - 1):
            loss[:] = 0.0
            for cell in range(cuts[run], cuts[run + 1]):
                size, values = sizes[segment, cell], draws[segment, cell]
                if size < 1e-300:
                    continue
                step = max(widths[segment, cell] / steps_in_range, size / MOST_STEPS)
                if size <= MOST_STEPS and _is_whole(values):
                    step = 1.0
                middle = np.int32(np.rint(medians[segment, cell] / step))
                steps[segment, cell], middles[segment, cell] = step, middle
                for draw in range(count):
                    rounded = np.rint(values[draw] / step)
                    loss[draw] += values[draw] - rounded * step
                    distance = np.int32(np.int32(rounded) - middle)
                    codes[draw] = (distance << 1) ^ (distance >> 31)
                for byte in range(3):
                    plane = planes[byte, row]
                    for draw in range(count):
                        plane[draw] = codes[draw] >> 8 * byte & 255
                row += 1
            for draw in range(count):
                lost[segment, run, draw] = loss[draw]
    return steps, middles, lost


@njit(cache=True, nogil=True)
def _is_whole(values: Floats) -> bool:
    for value in values:  # noqa: SIM110
        if value != np.rint(value):
            return False
    return True


@njit(cache=True, nogil=True)
def restore_draws(
    planes: np.ndarray, cuts: Ints, steps: Floats, middles: Ints, lost: np.ndarray, draws: Floats
) -> None:
    """Fills `draws`. A sum's loss goes to its cells that have an amount, in proportion to their
    steps, so that none changes its sign; if none has one, to the coarsest."""
    share, row, count = np.empty(draws.shape[2]), 0, draws.shape[2]
    for segment in range(len(draws)):
        own = draws[segment]
        for run in range(len(cuts) - 1):
            share[:], coarsest = 0.0, cuts[run]
            for cell in range(cuts[run], cuts[run + 1]):
                step, middle, values = steps[segment, cell], middles[segment, cell], own[cell]
                if step == 0:
                    values[:] = 0.0
                    continue
                coarsest = cell if step > steps[segment, coarsest] else coarsest
                low, high, top = planes[0, row], planes[1, row], planes[2, row]
                for draw in range(count):
                    code = np.int32(low[draw]) | np.int32(high[draw]) << 8
                    code |= np.int32(top[draw]) << 16
                    rounded = np.int32(((code >> 1) ^ -(code & 1)) + middle)
                    values[draw] = rounded * step
                    share[draw] += step * (rounded != 0)
                row += 1
            for draw in range(count):
                if share[draw] > 0:
                    share[draw] = lost[segment, run, draw] / share[draw]
                else:
                    own[coarsest, draw] = lost[segment, run, draw]
            for cell in range(cuts[run], cuts[run + 1]):
                step, values = steps[segment, cell], own[cell]
                for draw in range(count if step else 0):
                    values[draw] += share[draw] * step * (values[draw] != 0)
