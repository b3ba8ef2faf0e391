"""Future payments from claim counts and payment rates, without an origin × delay × delay array."""

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats, Ints


@njit(cache=True)
def spread_payments(
    claims: Floats,
    rates: Floats,
    rate_of_draw: Ints,
    origin_band: Ints,
    report_band: Ints,
    payment_band: Ints,
) -> Floats:
    """Sum claims × rate by origin and future period, up to the triangle's last development.

    `claims` is (draws, n origins, n reporting delays) and `rates` is (sets of rates, origin bands,
    reporting bands, payment bands). The result is (draws, n, n); its last column stays zero.
    """
    draws, size = claims.shape[:2]
    future = np.zeros((draws, size, size))
    for draw in range(draws):
        for i in range(size):
            for j in range(size):
                count = claims[draw, i, j]
                if count == 0.0:
                    continue
                rate = rates[rate_of_draw[draw], origin_band[i], report_band[j]]
                for k in range(max(size - i - j, 0), size - j):
                    future[draw, i, i + j + k - size] += count * rate[payment_band[k]]
    return future
