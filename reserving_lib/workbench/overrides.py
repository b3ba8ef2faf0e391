"""The options of the chain ladder on the screen, which come before a pick."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import Any

from reserving_lib.domain.basis import Basis
from reserving_lib.domain.booking import is_meant
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.snapshot import ALL
from reserving_lib.report.exhibits.ratios import LADDERS
from reserving_lib.workbench.picks import UNSET


@dataclass(frozen=True)
class Overrides:
    """Of one segment. `measure` is the one that is booked."""

    basis: Basis
    segment: str
    models: Collection[str]
    measure: str
    origins: Periods

    def _model(self, triangle: str) -> str:
        return next((name for name in LADDERS[triangle][2] if name in self.models), "")

    def of(self, triangle: str, option: str) -> Any:
        """None where the model leaves it to the picks."""
        model, own = self._model(triangle), self.basis.of_segment(self.segment)
        entry = own.entries.get(("models", model, option))
        if entry is None or entry.value == UNSET[option]:
            return None
        if option == "tail":  # a segment's own comes before the book's for a model
            return entry.value if entry.is_own or self.segment == ALL else None
        if option not in ("exclude", "factors"):
            return entry.value
        on_incurred = "incurred" in model or own.models[model].get("basis") == "incurred"
        usual = "incurred_change" if on_incurred else self.measure
        return [
            each
            for each in entry.value
            if is_meant(each.get("segment"), self.segment)
            and each.get("measure", usual) == LADDERS[triangle][1]
        ]

    def require_free(
        self, triangle: str, option: str, development: int = 0, origin: date | None = None
    ) -> None:
        def is_same(item: dict[str, Any]) -> bool:
            day = item.get("accident_period")
            period = day and self.origins.end_of(date.fromisoformat(str(day)))
            return (item["development"], period) == (development, origin)

        own = self.of(triangle, option)
        if any(map(is_same, own)) if isinstance(own, list) else own is not None:
            raise InputError(
                f"{option} under [models.{self._model(triangle)}] sets this, and comes before a "
                "pick. Take it out of the settings, and run them."
            )
