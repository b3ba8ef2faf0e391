"""Compares an extract with the last one, tells the causes apart, and stores the account of it.

The last extract's files are read again with today's code, and then with today's settings. What is
left after that is the new files' doing, and only that can stop a run.
"""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.settings import LIMITS, Settings
from reserving_lib.intake.comparison import Difference, Reading, compare
from reserving_lib.intake.new_period_stops import Sign, signs
from reserving_lib.intake.new_periods import since
from reserving_lib.intake.stops import stops
from reserving_lib.warehouse.hashes import checked, hashed_folder, read_record
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import Comparison, DataVersion
from reserving_lib.warehouse.versions import (
    archived_extract,
    build_version,
    checked_database,
    code_version,
    data_version,
    open_clean,
    version_of,
)

HISTORY = ("claims", "payments", "triangles")  # the inputs that are compared
AMOUNTS = ["claims", "paid", "case_reserve", "incurred"]
# In the order in which they lead from the old totals to the new.
CHANGES = (
    *("previous", "renamed", "renumbered", "moved", "added", "removed", "rolled off", "vanished"),
    *("revised", "since", "current"),
)

_TEXT, _DAY = pa.string(), pa.date32()
_FIGURES = dict.fromkeys(AMOUNTS, pa.float64())
_LEADING = dict.fromkeys(("segment", "change", "cause"), _TEXT)
TABLES = {
    "extract_changes": pa.schema(
        {"segment": _TEXT, "line": pa.int64()}
        | _LEADING
        | {"affected": pa.int64(), **_FIGURES, "previous_extracted": _DAY, "extracted": _DAY}
    ),
    "extract_change_rows": pa.schema(
        _LEADING
        | {"claim_id": _TEXT, "accident_date": _DAY, "date": _DAY, **_FIGURES}
        | {"detail": _TEXT, "file": _TEXT, "row": pa.int64()}
    ),
}
_OF_THE_DELIVERY = ("extracted", "control_totals", "control_tolerance", "max_rejected")
_MOST_DOUBTS = 6


@dataclass(frozen=True)
class _Step:
    causes: tuple[str, ...]
    earlier: Reading
    later: Reading
    found: Difference


def contents(version: DataVersion) -> list[tuple[str, str]]:
    """What an extract's history is read from, whatever the files are called."""
    return sorted((file.kind, file.sha256) for file in version.files if file.kind in HISTORY)


def comparison(home: Home, key: str) -> Comparison:
    return read_record(Comparison, checked(home.path / "changes" / key, "record.json"))


def compared(home: Home, previous: str, was: Settings, current: str, now: Settings) -> str:
    """The folder under changes/ for two data versions with their settings. It is made once."""
    key = fingerprint(previous, current, now.data.model_dump(include=set(LIMITS)), code_version())
    if not (target := home.path / "changes" / key).is_dir():
        asked = Comparison(previous=previous, previous_settings=was, current=current, settings=now)
        write_comparison(home, asked, target)
    return key


def write_comparison(home: Home, asked: Comparison, target: Path) -> None:
    with tempfile.TemporaryDirectory(prefix="reserving-") as scratch:
        chain = _Chain(home, asked, Path(scratch))
        steps = chain.steps()
    new = chain.new_periods(steps)
    renamed: dict[str, str] = {}
    for step in steps:
        renamed = followed(renamed, step.found.renamed)
    lines, rows = _lines(steps), [_with_cause(step.found.rows, step) for step in steps]
    lines["previous_extracted"], lines["extracted"] = chain.cutoff, chain.new.facts.extracted
    causes = sorted({c for step in steps if len(step.found.rows) for c in step.causes})
    doubts = [sign.text for sign in new if not sign.stops]
    if len(doubts) > _MOST_DOUBTS:
        doubts[_MOST_DOUBTS:] = [f"There are {len(doubts) - _MOST_DOUBTS:,} more such doubts."]
    outcome = {
        "renamed": renamed,
        "stops": (*chain.stops(steps), *(sign.text for sign in new if sign.stops)),
        "doubts": tuple(doubts),
        "causes": tuple(causes),
    }
    record = asked.model_copy(update=outcome | {"summary": _summary(steps)})
    tables = dict(zip(TABLES, (pa.Table.from_pandas(lines), pa.concat_tables(rows)), strict=True))
    has = _measures(chain.old) | _measures(chain.new)
    with hashed_folder(target) as folder:
        (folder / "record.json").write_text(record.model_dump_json(indent=1), encoding="utf-8")
        for name, table in tables.items():
            columns = [
                pa.nulls(len(table), f.type) if f.name in {*AMOUNTS} - has else table[f.name]
                for f in TABLES[name]
            ]
            typed = pa.table(columns, names=TABLES[name].names).cast(TABLES[name])
            pq.write_table(typed, folder / f"{name}.parquet", compression="zstd")


def followed(first: dict[str, str], then: dict[str, str]) -> dict[str, str]:
    """One renaming of segments after another. Several may come to share a name."""
    both = then | {old: then.get(new, new) for old, new in first.items()}
    return {old: new for old, new in sorted(both.items()) if old != new}


class _Chain:
    """The readings that lead from the last extract to the new one, one cause at a time."""

    def __init__(self, home: Home, asked: Comparison, scratch: Path) -> None:
        self.home, self.was, self.now = home, asked.previous_settings, asked.settings
        self.old, self.new = data_version(home, asked.previous), data_version(home, asked.current)
        self.cutoff = self.old.facts.extracted
        self._folders = (scratch / str(number) for number in count())

    def steps(self) -> list[_Step]:
        steps, pending = [], tuple[str, ...]()
        (_, earlier), *others = self._readings()
        assert earlier is not None
        for cause, later in others:
            pending += (cause,)
            if later:
                steps.append(_Step(pending, earlier, later, compare(earlier, later, self.cutoff)))
                earlier, pending = later, ()
        # A setting may belong to the new files, such as their unit, and misread the old ones.
        if len(steps) > 1 and self.stops(steps) and steps[-2].causes != ("code",):
            first, last = steps[-2], steps[-1]
            found = compare(first.earlier, last.later, self.cutoff)
            direct = _Step(first.causes + last.causes, first.earlier, last.later, found)
            if not self.stops([direct]):
                return [*steps[:-2], direct]
        return steps

    def stops(self, steps: list[_Step]) -> list[str]:
        if contents(self.old) == contents(self.new):
            return []
        step = next(each for each in steps if "files" in each.causes)
        return stops(step.found, step.earlier.facts, step.later.facts, self.now.data)

    def new_periods(self, steps: list[_Step]) -> list[Sign]:
        """Where only the settings or the code bring them in, they stop nothing."""
        last, limits = steps[-1], self.now.data
        found = since(last.later, self.cutoff, last.found.lines, limits)
        may_stop = contents(self.old) != contents(self.new)
        return [Sign(s.stops and may_stop, s.text) for s in signs(found, self.new.facts, limits)]

    def _readings(self) -> Iterator[tuple[str, Reading | None]]:
        """Each with what makes it differ from the one before. None where it cannot be made."""
        old, new, was, now = self.old, self.new, self.was, self.now
        carried = self._as_delivered(now, was)
        if now.data.extracted and now.data.extracted < self.cutoff:
            carried = carried.changed(data={"extracted": now.data.extracted})
        differs = {
            "code": _version(old, was) != old.version,
            "settings": _version(old, carried) != _version(old, was),
            "files": contents(old) != contents(new),
        }
        try:
            with open_clean(self.home, old.version):
                first = self._stored(old)
        except InputError:
            first, differs["code"] = self._read(old, was), False
        yield "", first
        *before, last = [cause for cause in differs if differs[cause]] or ["files"]
        if "code" in before:
            yield "code", self._try(old, was)
        if "settings" in before:
            between = self._try(old, carried)
            if between is None and (other := self._try(new, self._as_delivered(was, now))):
                yield "files", other
                last = "settings"
            else:
                yield "settings", between
        yield last, self._stored(new)

    @staticmethod
    def _as_delivered(settings: Settings, delivery: Settings) -> Settings:
        """With the settings that describe another delivery of the files, not how to read them."""
        stated = {name: getattr(delivery.data, name) for name in _OF_THE_DELIVERY}
        return settings.model_copy(update={"data": settings.data.model_copy(update=stated)})

    def _stored(self, version: DataVersion) -> Reading:
        return Reading(checked_database(self.home, version.version), version.facts)

    def _try(self, version: DataVersion, settings: Settings) -> Reading | None:
        with suppress(InputError):
            return self._read(version, settings)
        return None

    def _read(self, version: DataVersion, settings: Settings) -> Reading:
        (folder := next(self._folders)).mkdir()
        made = build_version(folder, "", archived_extract(self.home, version), settings)
        return Reading(folder / "clean.duckdb", made.facts)


def _version(version: DataVersion, settings: Settings) -> str:
    files = {kind: [f for f in version.files if f.kind == kind] for kind in settings.inputs}
    return version_of(files, settings)


def _cause(step: _Step) -> str:
    return " and ".join(sorted(step.causes))


def _with_cause(rows: pa.Table, step: _Step) -> pa.Table:
    return rows.append_column("cause", pa.repeat(_cause(step), len(rows)))


def _lines(steps: list[_Step]) -> pd.DataFrame:
    """By segment, from the first step's old totals to the last step's new ones."""
    totals = ["previous", "current"]
    lines = pd.concat(
        [
            steps[0].found.lines.query("change == 'previous'"),
            *(
                s.found.lines[~s.found.lines["change"].isin(totals)].assign(cause=_cause(s))
                for s in steps
            ),
        ]
    )
    current = steps[-1].found.lines.query("change == 'current'")
    came = current.set_index("segment")[AMOUNTS].sub(
        lines.groupby("segment")[AMOUNTS].sum(), fill_value=0.0
    )
    came = (came.round(4) + 0.0).reset_index().assign(change="since")
    came = came[came["segment"].isin(current["segment"]) | came[AMOUNTS].any(axis=1)]
    lines = pd.concat([lines, came, current], ignore_index=True)
    lines["order"] = lines["change"].map(CHANGES.index)
    lines = lines.sort_values(["segment", "order", "cause"], ignore_index=True)
    return lines.assign(line=lines.groupby("segment").cumcount() + 1)


def _summary(steps: list[_Step]) -> str:
    """Each cause's changes over the whole book, in a few words."""
    said = []
    for step in steps:
        found, parts = step.found, []
        item = "cell" if step.later.facts.layout == "triangles" else "claim"
        sums = found.lines.groupby("change")[["affected", *AMOUNTS]].sum()
        names = found.renamed | found.relabelled
        before = found.lines.query("change == 'previous'")["segment"]
        after = [names.get(each, each) for each in before]
        for old, new in names.items():
            parts.append(
                f"{old!r} {'merged into' if after.count(new) > 1 else 'renamed to'} {new!r}"
            )
        for change in (each for each in CHANGES[2:-2] if each in sums.index):
            items, *totals = sums.loc[change]
            amounts = zip(AMOUNTS, totals, strict=True)
            moves = ", ".join(
                f"{n.replace('_', ' ')} {a:+,.0f}" for n, a in amounts if abs(a) >= 0.5
            )
            where = f" in {items:,.0f} {item}{'s' * int(items != 1)}" * bool(items)
            parts.append(change + where + f" ({moves})" * bool(moves))
        if parts:
            said.append(f"by the {' and the '.join(sorted(step.causes))}: {'; '.join(parts)}")
    if not all(step.found.overlaps for step in steps):
        said.append("if any, are not known: the two have no valuation date in common")
    return "; and ".join(said)


def _measures(version: DataVersion) -> set[str]:
    facts = version.facts
    has = {"payments": "paid", "case reserves": "case_reserve", "claim counts": "claims"}
    if facts.layout == "triangles":
        has["incurred"] = "incurred"
    return {name for need, name in has.items() if need in facts.provides} | (
        set() if facts.layout == "triangles" else {"claims"}
    )
