"""What a run would book under other settings, from the stored fits and with nothing stored.

Only the segments whose basis differs are fitted again, and `booked` does the rest, as in a run.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from reserving_lib.booking.claim_reserves import BY_CLAIM
from reserving_lib.booking.record import PastDate
from reserving_lib.booking.stand_ins import stand_ins
from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.joining import joined, of_segments
from reserving_lib.runs.blending import booked, with_claims
from reserving_lib.runs.checking import check_booking, check_models
from reserving_lib.runs.fits import fitted
from reserving_lib.runs.fitting import DateWork
from reserving_lib.runs.planning import chosen_models, groups_of, result_options
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Plan
from reserving_lib.warehouse.versions import data_version, open_clean

T = TypeVar("T")
SHOWN = ("ultimates", "development_factors", "excluded_ratios")  # of a model that is fitted again
_MOST_KEPT = 600  # fits without their draws, and past dates


@dataclass(frozen=True, eq=False)
class Refit:
    """One model on some segments. Where it skips them all, it has the reason instead."""

    model: str
    segments: tuple[str, ...]
    forecast: Forecast | None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Preview:
    settings: Settings
    forecast: Forecast
    fits: dict[str, Forecast]
    refits: list[Refit]

    @cached_property
    def reserves(self) -> pd.DataFrame:
        return self.forecast.reserves()


class Previews:
    """On the data and the dates of the booked `plan`. `step` is told of each piece of work."""

    def __init__(
        self, home: Home, plan: Plan, step: Callable[[str], None] = lambda _: None
    ) -> None:
        self.plan, self.step = plan, step
        self.facts = data_version(home, plan.data_version).facts
        self._works = {day: DateWork(home, "", plan, day) for day in plan.dates}
        self._kept: dict[Hashable, Any] = {}

    def snapshot(self, day: date) -> Snapshot:
        return self._works[day].snapshot

    def actuals(self, day: date) -> Actuals:
        def read() -> Actuals:
            with open_clean(self._works[day].home, self.plan.data_version) as data:
                return data.actuals(day)

        return self._once(("actuals", day), read)

    def check(self, settings: Settings) -> None:
        """As a run does. Selections of earlier dates are booked already."""
        check_models(settings)
        own = tuple(each for each in settings.selection if each.on == self.plan.dates[-1])
        checked, last = settings.model_copy(update={"selection": own}), self.plan.dates[-1]

        def snapshot(day: date) -> Snapshot:
            return (self._works.get(day) or replace(self._works[last], day=day)).snapshot

        check_booking(checked, self.facts, self.plan.dates, snapshot)

    def at(self, settings: Settings, day: date) -> Preview:
        """Raises `InputError` where a run would."""
        models = chosen_models(settings, self.facts)
        plan = self.plan.model_copy(update={"settings": settings, "models": models})
        past = [self._past(plan, each) for each in plan.dates if each < day]
        refits: list[Refit] = []
        fits = self._fits(plan, day, models, refits)
        spare = stand_ins(
            fits,
            lambda name: self._fits(plan, day, (name,), refits).get(name),
            "use" not in settings.models,
            Basis.of(settings, day).unblended,
        )
        self.step(f"{day} recommended")
        try:
            return Preview(
                settings, booked(settings, self.facts, fits, past, spare), spare | fits, refits
            )
        except Skip as skip:
            raise InputError(f"It gives no figure: {skip}.") from None

    def _once(self, key: Hashable, make: Callable[[], T]) -> T:
        made: T = self._kept.pop(key) if key in self._kept else make()
        self._kept[key] = made
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return made

    def _past(self, plan: Plan, day: date) -> PastDate:
        basis = Basis.of(plan.settings, day)
        stated = [
            (n, sorted(own.entries.items())) for n, own in [("", basis), *basis.segments.items()]
        ]

        def make() -> PastDate:
            return PastDate.of(self._fits(plan, day, plan.models, [], True), self.actuals(day))

        return self._once(("past", day, plan.models, fingerprint(stated)), make)

    def _fits(
        self,
        plan: Plan,
        day: date,
        models: tuple[str, ...],
        refits: list[Refit],
        for_record: bool = False,
    ) -> dict[str, Forecast]:
        found = {name: self._fit(plan, day, name, refits, for_record) for name in models}
        return {name: each for name, each in found.items() if each is not None}

    def _fit(
        self, plan: Plan, day: date, name: str, refits: list[Refit], for_record: bool
    ) -> Forecast | None:
        work = self._works[day]
        was, now = (result_options(each.settings, name, day) for each in (self.plan, plan))
        result = self._once(("result", day, name), lambda: work.stored(name))
        stored = None
        if result and result.record.status == "ok":
            stored = bare = self._once(("stored", day, name), lambda: result.forecast(draws=False))
            if not for_record or was != now:
                stored = self._once(("whole", day, name), lambda: with_claims(bare, result, work))
        if result and was == now:
            return stored
        whole = work.snapshot
        changed = [s for s in whole.segments if _options_of(was, s) != _options_of(now, s)]
        groups = groups_of(plan.settings, name, day, changed)
        rest = [each for each in whole.segments if each not in changed]
        if not (stored and rest) or any(
            not g.model.on_triangles or g.model.borrows for g in groups
        ):
            refits.append(refit := self._refit(plan, day, name, whole.segments, now))
            return refit.forecast
        own = [
            self._refit(plan, day, name, g.segments, _options_of(now, g.segments[0]))
            for g in groups
        ]
        refits += own
        parts = [of_segments(stored, whole.only(rest)), *(r.forecast for r in own if r.forecast)]
        skipped = {segment: r.reason for r in own if not r.forecast for segment in r.segments}
        return joined(parts, skipped, whole)

    def _refit(
        self, plan: Plan, day: date, name: str, segments: tuple[str, ...], options: dict[str, Any]
    ) -> Refit:
        def make() -> Refit:
            self.step(f"{day} {name}")
            work = self._works[day].under(plan)
            try:
                if segments == work.snapshot.segments:
                    made = work.fitted(name).forecast
                else:
                    made = fitted(plan.settings, name, work.snapshot.only(segments)).forecast
            except Skip as skip:
                return Refit(name, segments, None, reason=str(skip))
            except (ArithmeticError, ValueError) as error:
                raise InputError(f"{name} cannot be fitted at {day}: {error}") from None
            tables = {n: made.table(n) for n in made.tables.keys() & {*SHOWN, *BY_CLAIM}}
            by_claim = {n: table for n in BY_CLAIM if len(table := tables.pop(n, pd.DataFrame()))}
            tables["ultimates"] = made.ultimates()
            return Refit(name, segments, replace(made, tables=by_claim).without_draws(), tables)

        return self._once(("refit", day, name, segments, fingerprint(options)), make)


def _options_of(options: dict[str, Any], segment: str) -> dict[str, Any]:
    usual = {key: value for key, value in options.items() if key != "segments"}
    return dict(options.get("segments", {}).get(segment.casefold(), usual))
