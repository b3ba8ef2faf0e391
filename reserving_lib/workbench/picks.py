"""An actuary's picks, and the dated entries of the settings that they come to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from pydantic import Field

from reserving_lib.domain.basis import Basis
from reserving_lib.domain.booking import Selection
from reserving_lib.domain.options import Options, as_known
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import ALL

Key = tuple[str, ...]
SELECTION: Key = ("selection",)
PRIOR = "bornhuetter_ferguson"
NO_REASON = "a draft"
# What holds where no entry says otherwise, by the last part of its key.
UNSET: dict[str, Any] = {"average": "volume", "diagonals": "all", "drop_high": 0, "drop_low": 0}
UNSET |= {"exclude": [], "factors": [], "methods": [], "tail": "none"}


class Change(Options):
    """Sets a key of a segment's basis. In a list it sets one `item`, which None takes out."""

    key: Key
    item: dict[str, Any] = Field(default_factory=dict)
    value: Any = None


class Pick(Options):
    """One decision. A later one in the same `slot` of a segment takes its place."""

    segment: str
    slot: str
    title: str
    changes: tuple[Change, ...]
    reason: str = ""


@dataclass(frozen=True)
class Edit:
    """Of one entry of `[[basis]]`, `[[segments.NAME]]` or `[[selection]]`."""

    table: Key
    at: int | None  # its position among those of its table; None for a new one
    values: dict[Key, Any] | None  # None removes it


def in_force(settings: Settings, day: date, segment: str, key: Key) -> Any:
    entries = Basis.of(settings, day).of_segment(segment).entries
    entry = entries.get(("models", "chain_ladder", *key)) or entries.get(key)  # as for a tail
    return UNSET.get(key[-1]) if entry is None else entry.value


def edits(settings: Settings, day: date, origins: Periods, picks: Sequence[Pick]) -> list[Edit]:
    """What the picks change in the settings. One that changes nothing gives no edit."""
    found: list[Edit] = []
    for segment in dict.fromkeys(each.segment for each in picks):
        own = [(pick, c) for pick in picks if pick.segment == segment for c in pick.changes]
        for top in dict.fromkeys(change.key[0] for _, change in own):
            chosen = [(pick, change) for pick, change in own if change.key[0] == top]
            if (top,) == SELECTION:
                found += _selections(settings, day, segment, chosen)
            else:
                found += _entry(settings, day, origins, segment, chosen)
    return found


def edited(settings: Settings, changes: Sequence[Edit]) -> Settings:
    if not changes:
        return settings
    values = settings.model_dump()
    # Removals go last and from the end, so that every position still holds.
    for edit in sorted(changes, key=lambda each: (each.values is None) * (1e9 - (each.at or 0))):
        parent = values["segments"] if len(edit.table) > 1 else values
        entries = parent[edit.table[-1]] = list(parent.get(edit.table[-1], ()))
        if edit.values is None:
            del entries[edit.at or 0]
            continue
        entries += [{}] * (edit.at is None)
        for (*tables, last), value in edit.values.items():
            table = entries[-1 if edit.at is None else edit.at]
            for name in tables:
                table[name] = table.get(name) or {}
                table = table[name]
            table[last] = value
    return Settings(**values)


def automatic(settings: Settings) -> Settings:
    """Without picks, standing choices and selections, and without dated tails and priors."""

    def bare(entry: dict[str, Any]) -> dict[str, Any]:
        if entry["since"]:
            models = {name: own for name, own in (entry["models"] or {}).items() if name != PRIOR}
            entry = entry | {"tail": None, "models": models or None}
        return entry | {"picks": None, "methods": None}

    values = settings.model_dump()
    values["basis"], values["selection"] = list(map(bare, values["basis"])), ()
    values["segments"] = {name: list(map(bare, own)) for name, own in values["segments"].items()}
    return Settings(**values)


def selections_of(settings: Settings, day: date, segment: str) -> dict[int, Selection]:
    """By position, those of the date that name this segment, and no single claim."""
    return {
        at: each
        for at, each in enumerate(settings.selection)
        if each.on == day
        and (each.segment or ALL).casefold() == segment.casefold()
        and not each.names_claims
    }


def _selections(
    settings: Settings, day: date, segment: str, chosen: list[tuple[Pick, Change]]
) -> Iterator[Edit]:
    """A later one takes its years from an earlier one of weights or of a loss ratio."""
    own, about = (
        selections_of(settings, day, segment),
        {"on", "segment", "accident_years", "reason"},
    )
    places = {tuple(sorted(each.accident_years or ())): at for at, each in own.items()}
    before = {
        years: (own[at].model_dump(exclude_defaults=True, exclude=about), own[at].reason)
        for years, at in places.items()
    }
    after = dict(before)
    for pick, change in chosen:
        years = tuple(change.item["accident_years"])
        after.pop(years, None)
        if change.value is None:
            continue
        for other in [each for each in after if set(each) & set(years)]:
            if after[other][0].keys() <= {"weights", "loss_ratio"}:
                held, rest = after.pop(other), tuple(year for year in other if year not in years)
                after |= {rest: held} if rest else {}
        after[years] = change.value, pick.reason or NO_REASON
    kept = {years for years in after if years in before and after[years][0] == before[years][0]}
    yield from (Edit(SELECTION, at, None) for years, at in places.items() if years not in kept)
    for years, (value, reason) in after.items():
        values = {"on": day, "segment": segment, "accident_years": list(years), **value}
        named: dict[Key, Any] = {
            (key,): v for key, v in values.items() if (key, v) != ("segment", ALL)
        }
        yield from [Edit(SELECTION, None, named | {("reason",): reason})] * (years not in kept)


def _entry(
    settings: Settings,
    day: date,
    origins: Periods,
    segment: str,
    chosen: list[tuple[Pick, Change]],
) -> Iterator[Edit]:
    """All under one key. A table can set that only once a date, so such an entry is added to."""
    name = as_known(segment, settings.segments)
    table = ("basis",) if segment == ALL else ("segments", name)
    entries = settings.basis if segment == ALL else settings.segments.get(name, ())
    values: dict[Key, Any] = {}
    before: dict[Key, Any] = {}
    for _, change in chosen:
        key, was = change.key, in_force(settings, day, segment, change.key)
        before[key] = _in_order(was, origins) if change.item else was
        so_far = values.get(key, before[key])
        if change.item:
            values[key] = _with_item(so_far, change, origins)
        else:  # figures by year are set one by one
            is_by_year = key[-1].endswith("by_year")
            values[key] = {**(so_far or {}), **change.value} if is_by_year else change.value
    values = {key: value for key, value in values.items() if value != before[key]}
    if not values:
        return
    for key in (key for key in values if key[-1] in ("exclude", "factors")):
        values[key] += _still_to_begin(settings, day, segment, key)
    top = chosen[0][1].key[0]
    reasons = [pick.reason or NO_REASON for pick, change in chosen if change.key in values]
    at = next(
        (at for at, e in enumerate(entries) if e.since == day and getattr(e, top) is not None), None
    )
    if at is not None:
        held = entries[at].model_dump(exclude_none=True, exclude={"since", "reason"})
        is_replaced = [(name,) for name in held] == list(values)
        reasons = [entries[at].reason] * (not is_replaced) + reasons
    reason = "; ".join(dict.fromkeys(filter(None, reasons)))
    dated: dict[Key, Any] = {("since",): day} if at is None else {}
    yield Edit(table, at, dated | {("reason",): reason} | values)


def _with_item(items: list[Any], change: Change, origins: Periods) -> list[Any]:
    (named,) = _in_order([change.item], origins)
    others = [each for each in items if any(each[key] != named[key] for key in named)]
    return _in_order(others + ([] if change.value is None else [named | change.value]), origins)


def _in_order(items: Sequence[dict[str, Any]], origins: Periods) -> list[dict[str, Any]]:
    """Any day names an accident period, so here its last one does."""

    def named(item: dict[str, Any]) -> dict[str, Any]:
        if "accident_period" not in item:
            return item
        day = date.fromisoformat(str(item["accident_period"]))
        return item | {"accident_period": origins.end_of(day)}

    return sorted(map(named, items), key=lambda i: (i.get("accident_period", 0), i["development"]))


def _still_to_begin(settings: Settings, day: date, segment: str, key: Key) -> list[Any]:
    """The items of a list that hold from a later date on. A new list would hide them."""
    own = settings.segments.get(as_known(segment, settings.segments), ())
    for entries in (own, settings.basis):
        for entry in sorted(entries, key=lambda each: each.since or date.min, reverse=True):
            picks: Any = entry.picks or {}
            items = getattr(picks.get(key[1]), key[2], None)
            if items is not None and (entry.since or day) <= day:
                return [each.model_dump() for each in items if (each.since or day) > day]
    return []
