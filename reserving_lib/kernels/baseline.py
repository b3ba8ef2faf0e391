"""The baseline of a reverse-time hazard, and the shares reported that follow from it."""

import math

import numpy as np
from numba import njit

from reserving_lib.kernels.arrays import Floats, Ints


@njit(cache=True, error_model="numpy")
def grouped_baseline(
    time: Ints, risk: Floats, mass: Floats, at_risk: Floats, start: Floats
) -> Floats:
    """Solve Σ mass·risk / (1 - exp(-λ·risk)) = at_risk for each time's λ, over its event cells.

    This is the maximum likelihood baseline for grouped times (Kalbfleisch and Prentice 1973);
    without features, exp(λ) is the chain ladder's factor. `start` must lie below the root, from
    where Newton's method rises to it, since the left side is convex and falls.
    """
    hazard = start.copy()
    active = hazard > 0
    for _ in range(100):
        value, slope = np.zeros(len(hazard)), np.zeros(len(hazard))
        for cell in range(len(time)):
            at = time[cell]
            if active[at]:
                share = -math.expm1(-hazard[at] * risk[cell])
                value[at] += mass[cell] * risk[cell] / share
                slope[at] += mass[cell] * (risk[cell] / share) ** 2 * (1 - share)
        for at in range(len(hazard)):
            if active[at]:
                step = (value[at] - at_risk[at]) / slope[at] if slope[at] > 0 else 0.0
                hazard[at] += step
                active[at] = step > 1e-7 * hazard[at]
        if not active.any():
            break
    return hazard


@njit(cache=True)
def paper_shares(risk: Floats, baseline: Floats, delays: Ints) -> Floats:
    """Π over longer delays of 1/f, with f = (2 + α)/(2 - α), and 1 where α ≥ 2.

    Hiabu, Hofman and Pittarello, eq. 5 and 8. `risk` is (cohorts,), `delays` (cohorts, any).
    """
    shares = np.ones(delays.shape)
    later = np.ones(len(baseline))
    for k in range(len(risk)):
        for delay in range(len(baseline) - 1, 0, -1):
            hazard = baseline[delay] * risk[k]
            later[delay - 1] = later[delay] * ((2 - hazard) / (2 + hazard) if hazard < 2 else 1.0)
        for at in range(delays.shape[1]):
            shares[k, at] = later[min(delays[k, at], len(baseline) - 1)]
    return shares
