"""Unreported claims and prices."""

from typing import ClassVar

from reserving_lib.domain.flows import Flows
from reserving_lib.models.development.fitted import DevelopmentFit


class OccurrenceDevelopmentFit(DevelopmentFit):
    has_new_claims: ClassVar[bool] = True

    def counts(self, draws: int) -> Flows:
        return self.model.named_counts(self.snapshot, self.seed, draws)  # type: ignore[attr-defined]
