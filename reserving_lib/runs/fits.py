"""One model's forecast of a whole book, with each segment on its own basis."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import listed
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit, Model
from reserving_lib.models.parts.joining import joined, of_segments
from reserving_lib.models.parts.on_basis import is_adjusted, is_restated, on_basis, raw_fit
from reserving_lib.models.parts.scorer import Scorer
from reserving_lib.runs.planning import Group, groups_of, model_on, raw_options
from reserving_lib.warehouse.forecast_file import as_stored
from reserving_lib.warehouse.hashes import checked
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.stored_fit import StoredFit

Stored = Callable[[dict[str, Any]], Result | None]  # a result with the raw fit of these options


@dataclass(frozen=True, eq=False)
class Raw:
    """A fit before the tail and the judgement, made now or read from a stored result."""

    source: Fit[Any] | Result
    forecast: Forecast
    options: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Fitted:
    forecast: Forecast
    raws: list[Raw]
    groups: list[Group]
    shared: Raw | None  # a claim-level model's of the whole book, which a later run may reuse
    is_changed: bool  # the forecast's draws are not those of `shared`
    served_by: dict[str, int]  # by segment, the position of its fit in `raws`

    @property
    def has_own_counts(self) -> bool:
        """Whether its counts are those of the model alone, on the book's own basis."""
        basis = self.groups[0].basis
        return len(self.groups) == 1 and not (basis.count_tail or basis.events or basis.inflation)

    @property
    def kept(self) -> Forecast | Path | None:
        if self.shared is None or not self.is_changed:
            return None
        source = self.shared.source
        return source.raw_file if isinstance(source, Result) else self.shared.forecast

    def state(self) -> dict[str, Any]:
        """That of the book's fit, with the segments' own fits under `own_fits`."""
        first, *others = (_state(each.source) for each in self.raws)
        names = (listed(each.forecast.segments) for each in self.raws[1:])
        return first | ({"own_fits": dict(zip(names, others, strict=True))} if others else {})

    def metrics(self) -> dict[str, float]:
        source = self.raws[0].source
        return source.record.metrics if isinstance(source, Result) else source.metrics()

    def stored_fit(self, settings: Settings) -> StoredFit | None:
        scorers = [scorer for each in self.raws if (scorer := _scorer(each.source))]
        if len(scorers) < len(self.raws):
            return None
        forecast, valuation = self.forecast, settings.valuation
        skipped = forecast.skipped.get(forecast.amount_measure or "ibnr_count", ())
        segments = {name: at for name, at in self.served_by.items() if name not in skipped}
        caveats = {
            name: f"The amounts of {forecast.model} leave out {', '.join(out)}."
            for group in self.groups
            if group.model.traits.gives_amounts and (out := _left_out(group, settings))
            for name in group.segments
        }
        classes = {name: own for own, names in valuation.classes.items() for name in names}
        about = segments, valuation.segment_columns, classes, caveats
        return StoredFit(forecast.model, forecast.evaluation_date, tuple(scorers), *about)

    def chosen_options(self) -> dict[str, Any]:
        source = self.raws[0].source
        return source.record.chosen if isinstance(source, Result) else source.chosen_options()

    @property
    def trials(self) -> pd.DataFrame:
        source = self.raws[0].source
        if isinstance(source, Result):
            return source.table("trials").drop(
                columns=["evaluation_date", "model", "trial"], errors="ignore"
            )
        return source.trials()


def _scorer(source: Fit[Any] | Result) -> Scorer | None:
    if not isinstance(source, Result):
        return source.scorer()
    stored = source.fit()
    return stored.scorers[0] if stored else None


def _left_out(group: Group, settings: Settings) -> list[str]:
    kinds = {
        "the excess of large claims": group.basis.large_claims,
        "the named events": group.basis.events,
        "claims below the priority": getattr(group.model, "priority", 0),
    }
    return [*(name for name, is_set in kinds.items() if is_set), *settings.data.apart]


def _state(source: Fit[Any] | Result) -> dict[str, Any]:
    if not isinstance(source, Result):
        return source.state()
    state = json.loads(checked(source.folder, "model.json").read_text("utf-8"))
    return {key: value for key, value in state.items() if key != "own_fits"}


def fitted(
    settings: Settings,
    name: str,
    whole: Snapshot,
    counts: Iterable[tuple[Model, Forecast]] = (),
    stored: Stored = lambda _: None,
    for_record: bool = False,
) -> Fitted:
    """A fit that segments share takes the whole book on the book's basis. A segment whose basis
    bears on it, and any segment of a method on triangles, is fitted with those that are like it."""
    book = Basis.of(settings, whole.evaluation_date)
    groups = groups_of(settings, name, whole.evaluation_date, whole.segments)
    usual = model_on(book, name)
    for_record = for_record and not any(is_restated(whole, each.basis) for each in groups)
    if len(groups) == 1:
        book, usual = groups[0].basis, groups[0].model
    options = raw_options(usual, book)
    sharing = [
        each
        for each in groups
        if each.is_used
        and not usual.on_triangles
        and raw_options(each.model, each.basis) == options
    ]
    skipped = {
        n: "it is pinned elsewhere only" for g in groups if not g.is_used for n in g.segments
    }
    raws, parts, shared, is_changed = [], [], None, len(groups) > 1

    def made(model: Model, snapshot: Snapshot, basis: Basis) -> Raw:
        offered = counts if snapshot is whole and basis is book else ()
        return Raw(*raw_fit(model, snapshot, basis, offered, for_record), options)

    if sharing:
        source = stored(options)
        raw = source.raw_forecast() if source else None
        # Stored draws are rounded, so they serve only where a fresh fit's would be rounded too.
        if source and raw and all(is_adjusted(raw, whole, each.basis) for each in sharing):
            shared = Raw(source, raw, options)
        else:
            try:
                shared = made(usual, whole, book)
            except Skip as skip:
                skipped |= {n: str(skip) for each in sharing for n in each.segments}
    raws += [shared] if shared else []
    rounded, served_by = None, dict[str, int]()
    for group in (each for each in groups if each.segments[0] not in skipped):
        model, basis, snapshot = group.model, group.basis, whole.only(group.segments)
        if shared and group in sharing:
            raw = shared.forecast
            if is_adjusted(raw, whole, basis):
                raw = rounded = rounded or as_stored(raw)
                is_changed = True
        else:
            try:
                raws.append(made(model, whole if model.borrows else snapshot, basis))
            except Skip as skip:
                skipped |= dict.fromkeys(group.segments, str(skip))
                continue
            raw = raws[-1].forecast
        own = 0 if shared and group in sharing else len(raws) - 1
        served_by |= dict.fromkeys(group.segments, own)
        # The record reads nothing else of the basis.
        is_done = for_record and len(groups) == 1
        parts.append(
            raw if is_done else on_basis(model, of_segments(raw, snapshot), snapshot, basis)
        )
    if not parts:
        raise Skip("; ".join(dict.fromkeys(skipped.values())))
    forecast = parts[0] if len(groups) == 1 else joined(parts, skipped, whole)
    return Fitted(replace(forecast, model=name), raws, groups, shared, is_changed, served_by)


def fit_and_forecast(
    settings: Settings, name: str, snapshot: Snapshot, for_record: bool = False
) -> tuple[Any, Forecast]:
    """One model as a run fits it: its first `Fit`, and the forecast on the basis."""
    made = fitted(settings, name, snapshot, for_record=for_record)
    return made.raws[0].source, made.forecast
