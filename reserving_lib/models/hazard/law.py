"""From a baseline and risk scores to the share of a cohort reported by each delay."""

from collections.abc import Callable

import numpy as np

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.kernels.baseline import paper_shares
from reserving_lib.models.parts.counts import DelayLaw

# (profiles, accident steps) -> the log risk of each profile at each step.
Scores = Callable[[Ints, Ints], Floats]


def hazard_law(hazard: Floats, stratum: Ints, scores: Scores, paper: bool) -> DelayLaw:
    """`hazard` is (strata, delays), and `stratum` is by profile."""

    def share_reported(profiles: Ints, steps: Ints, delays: Ints) -> Floats:
        risk, strata = np.exp(scores(profiles, steps)), stratum[profiles]
        if (strata == strata[0]).all():
            return hazard_shares(hazard[strata[:1]], risk[None], delays, paper)[0]
        return hazard_shares(hazard[strata], risk[:, None], delays, paper)[:, 0]

    return share_reported


def hazard_shares(hazards: Floats, risks: Floats, delays: Ints, paper: bool) -> Floats:
    """From (h, delays), (h, profiles, steps) and (steps, k) to (h, profiles, steps, k).

    A factor is exp(hazard × risk), which is above 1 whatever the hazard. With `paper` it is
    (2 + α)/(2 - α) of eq. 5, which agrees to second order but breaks down as α nears 2.
    """
    if paper:
        pairs = zip(hazards, risks, strict=True)
        return np.array([[paper_shares(r, hazard, delays) for r in rows] for hazard, rows in pairs])
    later = np.zeros_like(hazards)
    later[:, :-1] = np.cumsum(hazards[:, :0:-1], axis=1)[:, ::-1]
    shares = later.take(delays, axis=1, mode="clip")[:, None] * -risks[..., None]
    return np.exp(shares, out=shares)
