"""Lets a payment model take its unreported claims from any count model by name."""

from typing import Any

from pydantic import Field, model_validator

from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models import registry
from reserving_lib.models.base import Model


class UsesCounts(Model):
    """In a run, `count_options` defaults to the named model's own section of the settings."""

    counts: str | None = None
    count_options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _count_model_exists(self) -> "UsesCounts":
        if self.counts == self.name:
            raise ValueError(f"counts must name another model than {self.name}")
        if self.counts is not None:
            registry.create(self.counts, self.count_options)
        return self

    def named_counts(self, snapshot: Snapshot, seed: int, draws: int) -> Flows:
        """The `ibnr_count` of the model named by `counts`, known late reports included."""
        assert self.counts is not None
        try:
            fit = registry.create(self.counts, self.count_options).fit(snapshot, seed)
        except Skip as skip:
            raise Skip(f"its count model {self.counts} is skipped: {skip}") from None
        flows = fit.forecast(draws).flows
        if "ibnr_count" not in flows:
            raise Skip(f"its count model {self.counts} gives no claim counts")
        return flows["ibnr_count"]
