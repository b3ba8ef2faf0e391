"""From a baseline and risk scores to the share of a cohort reported by each delay."""

from collections.abc import Callable

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.kernels.baseline import paper_shares
from reserving_lib.models.parts.counts import DelayLaw

# (profiles, accident steps) -> the log risk of each profile at each step.
Scores = Callable[[Ints, Ints], Floats]


def hazard_law(hazard: Floats, stratum: Ints, scores: Scores, paper: bool) -> DelayLaw:
    """`hazard` is (strata, delays), and `stratum` is by profile.

    A factor is exp(hazard × risk), which is above 1 whatever the hazard. With `paper` it is
    (2 + α)/(2 - α) of eq. 5, which agrees to second order but breaks down as α nears 2.
    """
    later = np.zeros_like(hazard)
    later[:, :-1] = np.cumsum(hazard[:, :0:-1], axis=1)[:, ::-1]

    def share_reported(profiles: Ints, steps: Ints, delays: Ints) -> Floats:
        risk = np.exp(scores(profiles, steps))
        if paper:
            pairs = zip(risk, stratum[profiles], strict=True)
            return np.array([paper_shares(row, hazard[at], delays) for row, at in pairs])
        strata, position = np.unique(stratum[profiles], return_inverse=True)
        shares = later[strata].take(delays, axis=1, mode="clip")[position]
        shares *= -risk[:, :, None]
        return np.exp(shares, out=shares)

    return share_reported
