"""The assumptions in force for one segment at one evaluation date."""

import json
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from reserving_lib.domain.accounts import Accounts
from reserving_lib.domain.assumptions import (
    Assumptions,
    Judgement,
    Picks,
    Report,
    StandingChoice,
    Tail,
)
from reserving_lib.domain.booking import Selection, Treaty
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.inflation import Indexation, Inflation
from reserving_lib.domain.serialise import to_json
from reserving_lib.domain.settings import Settings, variants_in

_VALUED = {"tail", "count_tail", "large_claims", "large_claims_index", "window_years"}
_BY_KEY = ("models", "picks")  # tables of tables, whose keys are overridden one by one
_EITHER = (("discount_rate", "discount_curve"), ("model", "weights"))  # one replaces the other


_RESOLVED: deque[tuple[Settings, date, "Basis"]] = deque(maxlen=64)


@dataclass(frozen=True)
class Entry:
    """One assumption, with where it comes from."""

    value: Any
    is_own: bool = False  # of the segment, not of the book
    since: date | None = None
    reason: str = ""


@dataclass(frozen=True)
class Basis:
    """Nothing in it is dated: an entry that holds only from a later date is left out.

    The book's basis holds those of the segments that have their own, under `segments`.
    """

    tail: Tail | None = None
    count_tail: Tail | None = None
    large_claims: float | None = None
    large_claims_index: Indexation | None = None
    events: tuple[str, ...] = ()
    window_years: int | None = None
    judgement: Judgement = field(default_factory=Judgement)
    inflation: Inflation | None = None
    rate_changes: Mapping[date, float] = field(default_factory=dict)
    policy_months: int = 12
    loss_trend: float = 0.0
    picks: Mapping[Any, Picks] = field(default_factory=dict)  # by triangle
    methods: tuple[StandingChoice, ...] = ()
    models: dict[str, Any] = field(default_factory=dict)  # each model's options
    report: Report = field(default_factory=Report)
    seed: int = 0
    draws: int = 1000
    selections: tuple[Selection, ...] = ()  # up to the date
    treaties: tuple[Treaty, ...] = ()
    accounts: Accounts | None = None
    has_own_window: bool = False  # else the snapshot's stands
    entries: Mapping[tuple[str, ...], Entry] = field(default_factory=dict)  # by key
    segments: Mapping[str, "Basis"] = field(default_factory=dict)  # by name, in lower case

    @classmethod
    def of(cls, settings: Settings, day: date) -> "Basis":
        """Every key of every fit asks for it, so the last few are kept."""
        for known, on, basis in _RESOLVED:
            if known is settings and on == day:
                return basis
        _RESOLVED.appendleft((settings, day, basis := cls._resolved(settings, day)))
        return basis

    @classmethod
    def _resolved(cls, settings: Settings, day: date) -> "Basis":
        valuation = settings.valuation
        shared = cls(
            report=settings.report,
            window_years=valuation.window_years,
            accounts=settings.accounts,
            seed=valuation.seed,
            draws=valuation.draws,
            selections=tuple(each for each in settings.selection if each.on <= day),
            treaties=tuple(t for t in settings.reinsurance if (t.since or day) <= day),
        )
        book = _overridden(
            {}, [_of_sections(settings), *_curves(settings), *_dumped(settings.basis)], day, False
        )
        segments = {
            name.casefold(): shared._with(own, day)
            for name, entries in settings.segments.items()
            for own in [_overridden(book, _dumped(entries), day, True)]
            if any(each.is_own for each in own.values())
        }
        return replace(shared._with(book, day), segments=segments)

    def _with(self, entries: Mapping[tuple[str, ...], Entry], day: date) -> "Basis":
        values: dict[str, Any] = {}
        for (*tables, key), entry in entries.items():
            table = values
            for name in tables:
                table = table.setdefault(name, {})
            table[key] = entry.value
        reason = entries[("methods",)].reason if "methods" in values else ""
        stated: dict[str, Any] = {
            key: None if isinstance(value, str) and value == "none" else value
            for key, value in Assumptions(reason=reason, **values)
            if value is not None and key != "reason"
        }
        rates = {key: stated.pop(key) for key in _EITHER[0] if key in stated}
        changes = stated.get("rate_changes", {})
        stated["rate_changes"] = {on: change for on, change in changes.items() if on <= day}
        return replace(
            self,
            report=Report(risk_percentile=self.report.risk_percentile, **rates),
            has_own_window=stated.get("window_years") != self.window_years,
            entries=entries,
            **stated,
        )

    def of_segment(self, name: str) -> "Basis":
        return self.segments.get(name.casefold(), self)

    def each(self, segments: Iterable[str]) -> list["Basis"]:
        return [self.of_segment(name) for name in segments]

    def values(self, *keys: str) -> dict[str, Any]:
        """The entries under these keys, as JSON."""
        found = {".".join(k): self.entries[k].value for k in sorted(self.entries) if k[0] in keys}
        return dict(json.loads(to_json(found)))

    @cached_property
    def options(self) -> dict[str, dict[str, Any]]:
        """What each model reads of it, as far as a run has worked that out."""
        return {}

    @property
    def variants(self) -> dict[str, str]:
        """Each with the name of its model."""
        return variants_in(self.models)

    @property
    def unblended(self) -> set[str]:
        """The models that are scored, but move no booked figure."""
        tables = self.models.items()
        return {name for name, own in tables if isinstance(own, dict) and own.get("blend") is False}

    @property
    def has_judgement(self) -> bool:
        return self.judgement.scale != 1 or self.judgement.future_inflation != 0


def every_basis(settings: Settings) -> Iterator[tuple[str, Basis]]:
    """The book's and each segment's, from each date on, with the table that a message names."""

    def dates(value: Any) -> set[date]:
        inner = value.values() if isinstance(value, dict) else value
        nested = map(dates, inner) if isinstance(value, dict | list | tuple) else ()
        return {_since(value) or date.min}.union(*nested)

    dumped = [_dumped(entries) for entries in settings.entries.values()]
    for day in sorted(dates([_of_sections(settings), dumped])):
        yield "", (book := Basis.of(settings, day))
        for name in settings.segments:
            yield from (
                [(f"segments.{name}", own)] if (own := book.of_segment(name)) is not book else ()
            )


def _of_sections(settings: Settings) -> dict[str, Any]:
    """The book's assumptions that have sections of their own."""
    values = settings.valuation.model_dump(include=_VALUED, exclude_none=True)
    dump = settings.model_dump(include={"judgement", "inflation", "report"}, exclude_defaults=True)
    report = dump.pop("report", {})
    discount = "discount_curve" if "discount_curve" in report else "discount_rate"
    dump["models"] = {k: v for k, v in settings.models.items() if k != "use"}
    return values | dump | {key: report[key] for key in report.keys() & {discount}}


def _curves(settings: Settings) -> list[dict[str, Any]]:
    dated = settings.report.discount_curves
    return (
        [{"since": day, "discount_curve": dated.values[day]} for day in sorted(dated.values)]
        if dated
        else []
    )


def as_it_stood(settings: Settings, earlier: Settings, day: date) -> Settings:
    """These settings, with the basis that the `earlier` ones had on that day for all dates.

    A variant that is newer than those stays as it is.
    """

    def held(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: held(each) for key, each in value.items() if (_since(each) or day) <= day}
        if isinstance(value, list | tuple):
            return [held(each) for each in value if (_since(each) or day) <= day]
        return value

    sections = {"judgement", "inflation", "basis", "segments", "models"}
    valued = earlier.valuation.model_dump(include=_VALUED)
    values = settings.model_dump(exclude={*sections, "selection", "reinsurance"})
    values |= held(earlier.model_dump(include=sections)) | {
        "valuation": values["valuation"] | valued
    }
    values["models"] = {n: settings.models[n] for n in settings.variants} | values["models"]
    return Settings(**values)


def _dumped(entries: Sequence[Assumptions]) -> list[dict[str, Any]]:
    ordered = sorted(entries, key=lambda each: each.since or date.min)
    return [each.model_dump(exclude_defaults=True) for each in ordered]


def _overridden(
    base: Mapping[tuple[str, ...], Entry], layers: Iterable[dict[str, Any]], day: date, is_own: bool
) -> dict[tuple[str, ...], Entry]:
    entries = dict(base)
    for layer in layers:
        reason = layer.pop("reason", "")
        found = dict(_in_force((), layer, day, None))
        for *tables, last in found:
            for pair in (pair for pair in _EITHER if last in pair):
                entries.pop((*tables, pair[pair[0] == last]), None)
        if is_own and ("tail",) in found:  # it comes before one that the book gives a model
            entries = {k: e for k, e in entries.items() if e.is_own or k[::2] != ("models", "tail")}
        entries |= {key: Entry(v, is_own, since, reason) for key, (v, since) in found.items()}
    return entries


def _in_force(
    key: tuple[str, ...], value: Any, day: date, since: date | None
) -> Iterator[tuple[tuple[str, ...], tuple[Any, date | None]]]:
    """Each entry under `key` that holds on the day, with the date from which it has been so."""
    begins = _since(value)
    if begins and begins > day:
        return
    since = max(filter(None, (since, begins)), default=None)
    if isinstance(value, dict) and (not key or (key[0] in _BY_KEY and len(key) < 3)):
        for name, inner in value.items():
            yield from _in_force((*key, name), inner, day, since) if name != "since" else ()
    elif isinstance(value, list | tuple):
        kept = [each for each in value if (_since(each) or day) <= day]
        if kept or not value:
            since = max(filter(None, (since, *map(_since, kept))), default=None)
            yield key, (list(map(_undated, kept)), since)
    else:
        yield key, (_undated(value), since)


def _since(value: Any) -> date | None:
    since = value.get("since") if isinstance(value, dict) else None
    try:
        return date.fromisoformat(str(since)) if since is not None else None
    except ValueError:
        raise InputError(f"since must be a date like 2024-12-31, not {since!r}.") from None


def _undated(value: Any) -> Any:
    return {k: v for k, v in value.items() if k != "since"} if isinstance(value, dict) else value


def segment_rng(seed: int, segment: str, *purpose: str | int) -> np.random.Generator:
    """Random numbers that are a segment's own, whatever stands beside it."""
    words = " ".join(map(str, (segment.casefold(), *purpose)))
    return np.random.default_rng([seed, zlib.crc32(words.encode())])
