"""Lets a payment model take its unreported claims from any count model by name."""

from typing import Any
from weakref import WeakKeyDictionary

from pydantic import Field, model_validator

from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models import registry
from reserving_lib.models.base import Model

_Counts = tuple[Flows | None, tuple[str, ...]]  # the unreported claims, and the warnings
_OFFERED: WeakKeyDictionary[Snapshot, dict[str, _Counts]] = WeakKeyDictionary()


def offer_counts(model: Model, snapshot: Snapshot, seed: int, draws: int, made: Forecast) -> None:
    """Keep a model's counts as long as their snapshot, so that no payment model fits it again."""
    counts = made.flows.get("ibnr_count"), made.warnings
    _OFFERED.setdefault(snapshot, {})[_key(model, seed, draws)] = counts


def _key(model: Model, seed: int, draws: int) -> str:
    return f"{model.name} {seed} {draws} {model.model_dump_json()}"


class UsesCounts(Model):
    """A payment model that can take its unreported claims from a count model.

    Args:
        counts: the name of the model that counts the unreported claims, such as "hazard_cox". None,
            where that is the default, is the model's own count.
        count_options: the options of the model named by `counts`. In a run they default to its own
            section of the settings.
    """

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
        flows = self._counted(snapshot, seed, draws)[0]
        if flows is None:
            raise Skip(f"its count model {self.counts} gives no claim counts")
        return flows

    def count_warnings(self, snapshot: Snapshot, seed: int, draws: int) -> list[str]:
        try:
            warnings = self._counted(snapshot, seed, draws)[1] if self.counts else ()
        except Skip:  # a model that does without them has said so
            return []
        return [f"From its count model {self.counts}: {warning}" for warning in warnings]

    def _counted(self, snapshot: Snapshot, seed: int, draws: int) -> _Counts:
        assert self.counts is not None
        model = registry.create(self.counts, self.count_options)
        key = _key(model, seed, draws)
        if key not in _OFFERED.get(snapshot, ()):
            try:
                fit = model.fit(snapshot, seed)
            except Skip as skip:
                raise Skip(f"its count model {self.counts} is skipped: {skip}") from None
            offer_counts(model, snapshot, seed, draws, fit.forecast(draws))
        return _OFFERED[snapshot][key]
