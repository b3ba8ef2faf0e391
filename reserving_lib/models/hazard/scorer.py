"""The reporting delay of any claim under a fitted hazard."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, Ints
from reserving_lib.models.hazard.inputs import Cohorts
from reserving_lib.models.hazard.law import hazard_shares
from reserving_lib.models.hazard.problem import WIDEST_SCORE, Scorer
from reserving_lib.models.hazard.risk_sets import Strata
from reserving_lib.models.parts.scorer import DelayScorer, Shares


@dataclass(frozen=True, eq=False)
class HazardScorer(DelayScorer):
    score: Scorer
    strata: Strata
    hazard: Floats  # (strata, delays)
    paper: bool

    def _shares(self, features: pd.DataFrame, segment: Ints, step: Ints) -> Shares:
        score = self.score(Cohorts(features, segment, np.arange(len(step)), step))
        risks = np.exp(score.clip(-WIDEST_SCORE, WIDEST_SCORE))
        stratum = self.strata.number(features, segment)
        members = pd.Series(stratum).groupby(stratum).indices

        def shares(delays: Ints) -> Floats:
            found = np.empty(len(delays))
            for one, rows in members.items():
                own = self.hazard[[one]], risks[rows][None, None], delays[rows][:, None]
                found[rows] = hazard_shares(*own, self.paper).ravel()
            return found

        return shares
