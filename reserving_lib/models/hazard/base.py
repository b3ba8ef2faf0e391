"""What the three hazard models share: everything but how the risk score is learned."""

from typing import ClassVar

import pandas as pd

from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.domain.traits import Traits
from reserving_lib.models.hazard.fitted import HazardFit
from reserving_lib.models.hazard.options import HazardOptions
from reserving_lib.models.parts.tuning import choose_options


class HazardModel(HazardOptions):
    traits: ClassVar[Traits] = Traits("counts", shares_fit=True)

    def _fit(self, snapshot: Snapshot, seed: int) -> HazardFit:
        problem = self.problem(snapshot)
        chosen, trials, notes = choose_options(
            self,
            lambda model: model.cross_validated_loss(problem, seed),
            snapshot.reports_until,
            seed,
        )
        learned = chosen.learn(problem, problem.sets, seed)
        return HazardFit(chosen, snapshot, seed, problem, learned, pd.DataFrame(trials), notes)
