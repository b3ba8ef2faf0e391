"""The part of a regression's Hessian that belongs to a category of many levels."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from reserving_lib.kernels.arrays import Ints

_ROWS_A_SUM = 448


@njit(cache=True, fastmath={"contract"})
def sums_by_level(
    columns: NDArray[np.float32], weights: NDArray[np.float32], level: Ints, levels: int
) -> NDArray[np.float32]:
    """Σ weight · column over each level's rows, (columns, levels), from `columns` (columns, rows).

    Rows are summed in blocks, which keeps the rounding small. The blocks are OpenBLAS's with
    AVX-512, so that there a level is fitted to the same bits as with a column of its own.
    """
    sums = np.zeros((len(columns), levels), np.float32)
    block = np.zeros(levels, np.float32)
    for column in range(len(columns)):
        own, total, first = columns[column], sums[column], 0
        while first < len(level):
            left = len(level) - first
            end = first + (left if left <= _ROWS_A_SUM else min((left + 1) // 2, _ROWS_A_SUM))
            for row in range(np.uint64(first), np.uint64(end)):
                block[np.uint64(level[row])] += weights[row] * own[row]
            for row in range(np.uint64(first), np.uint64(end)):
                at = np.uint64(level[row])
                total[at], block[at] = total[at] + block[at], 0
            first = end
    return sums
