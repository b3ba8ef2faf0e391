"""`settlement_speed`: closings against the claims that were open, at the same ages."""

import numpy as np

from reserving_lib.diagnostics.cells import expected_by_step
from reserving_lib.diagnostics.evidence import Evidence, describe
from reserving_lib.diagnostics.scan import Changes, Counts, enough_claims, needing, scan
from reserving_lib.diagnostics.steps import Steps
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.constants import constants


def settlement_evidence(closed: Floats, still_open: Floats, steps: Steps) -> list[Evidence]:
    """From the claims closed in each cell and open at its end, (segments, steps, ages).

    A cell's time at risk is that of a constant rate of closing, so that twice the speed doubles
    the rate even where most claims close within a step.
    """
    rate = np.log1p((closed + 0.5) / (still_open + 0.5))
    share = np.where(closed + still_open >= 20, -np.expm1(-rate), 0.5)
    at_risk = still_open + closed * (-1 / np.log1p(-share) - (1 - share) / share)
    series = Counts(closed.sum(axis=2), expected_by_step(closed, at_risk))
    found = scan(
        series, steps.usual(), {"speed": Changes.of_level(steps, constants().likely_change)}, steps
    )["speed"]
    enough = enough_claims(closed.sum(axis=(1, 2)))
    return list(describe("settlement_speed", needing(found, enough), steps))
