"""Checks a whole home: every file against its hash, and that all that its figures need is there."""

import json
import math
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from reserving_lib.domain.errors import Damaged
from reserving_lib.intake.files import sha256
from reserving_lib.warehouse import layout
from reserving_lib.warehouse.hashes import (
    HASHES,
    damage_in,
    hashes_of,
    read_record,
    require,
)
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.lost_publications import require_whole_trail
from reserving_lib.warehouse.pruning import guarded
from reserving_lib.warehouse.records import Acceptance, Publication, Tracking, WhatIf
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import data_version

_BY_A_RUN = "The next run makes it again."


@dataclass
class Verdict:
    files: int = 0
    first_seen: int = 0  # files of format 1 or 2, whose hashes were taken later
    damage: dict[Path, Damaged] = field(default_factory=dict)

    def add(self, *found: Damaged) -> None:
        for each in found:
            self.damage.setdefault(each.path, each)

    def attempt(self, read: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return read(*arguments)
        except Damaged as damage:
            return self.add(damage)

    def file(self, read: Callable[..., Any], *arguments: Any) -> Any:
        self.files += 1
        return self.attempt(read, *arguments)

    def folder(self, folder: Path, seal: str | None = None, name: str = HASHES) -> None:
        self.add(*damage_in(folder, seal, name))
        with suppress(Damaged):
            hashes = hashes_of(folder, name)
            self.files += len(hashes.files)
            self.first_seen += len(hashes.files) * bool(hashes.first_seen)


def verify(home: Home) -> Verdict:
    """Nothing is changed. The stores of Dagster and MLflow have no hashes: SQLite checks them."""
    verdict = Verdict()
    _trail(home, verdict)
    verdict.attempt(require_whole_trail, home.path)
    needed: dict[Path, str | None] = {}
    if current := verdict.attempt(home.published):
        for publication in verdict.attempt(list, guarded(home)) or [current]:
            needed |= {f: s or needed.get(f) for f, s in folders_of(home, publication).items()}
        _signed_reports(home, current, verdict)
    for path in sorted(home.path.glob("what_ifs/*.json")):
        if what_if := verdict.file(read_record, WhatIf, path):
            needed.setdefault(home.path / "results" / what_if.result, None)
            verdict.attempt(home.plan, what_if.plan)
    _sources(home, needed, verdict)
    stored = [folder for kind in layout.FOLDERS for folder in layout.folders(home.path, kind)]
    for folder in sorted({*stored, *needed}):
        verdict.folder(folder, needed.get(folder))
    for path in sorted(home.path.glob(f"plans/{layout.KEY}.json")):
        verdict.file(home.plan, path.stem)
    for path in sorted(home.path.glob("inputs/[0-9a-f]*")):
        verdict.file(require, path, path.name)
    for kind, pattern in ((Acceptance, "accepted/*.json"), (Tracking, "tracking/*/*/*.json")):
        for path in sorted(home.path.glob(pattern)):
            verdict.file(read_record, kind, path)
    for stem in layout.reports(home.path):
        verdict.folder(stem.parent, None, f"{stem.name}.json")
    verdict.add(*_last_report(home), *_stores(home))
    verdict.add(*(Damaged.at(path, "it is wrong", _BY_A_RUN) for path in wrong_in_cache(home)))
    return verdict


def folders_of(home: Home, publication: Publication) -> dict[Path, str | None]:
    """Those that its tables read or its locks keep, each with the seal that a lock has for it."""
    names: dict[str, str | None] = {f"data/{publication.data_version}": None}
    names |= {f"changes/{publication.changes}": None} if publication.changes else {}
    for day, entry in publication.dates.items():
        names |= dict.fromkeys(entry.folders(day))
        names |= entry.lock.seals if entry.lock else {}
    return {home.path / name: seal for name, seal in names.items()}


def wrong_in_cache(home: Home) -> Iterator[Path]:
    """An entry says that a snapshot is stored, and that its triangles added up."""
    stored = {folder.name for folder in layout.folders(home.path, "snapshots")}
    for path in sorted(home.path.glob(f"cache/{layout.KEY}/{layout.KEY}")):
        with suppress(ValueError, TypeError, AttributeError):
            text = path.read_text()  # in format 1, the snapshot alone
            snapshot, totals = (text, {}) if text in stored else json.loads(text)
            agree = (math.isclose(*pair, rel_tol=1e-9, abs_tol=1e-3) for pair in totals.values())
            if snapshot in stored and all(agree):
                continue
        yield path


def _trail(home: Home, verdict: Verdict) -> None:
    trail, stamps = home.trail, set(home.trail.stamps())
    copy = trail.read_copy()
    stamps |= {copy.stamp} if copy and copy.stamp else set()
    if (trail.path("").parent / HASHES).exists():
        verdict.folder(trail.path("").parent)
    for stamp in sorted(stamps):
        if found := verdict.attempt(trail.read_original, stamp):
            verdict.files += found.follows is not None
            verdict.attempt(home.plan, found.publication.plan)
            if found.follows and found.follows not in stamps:
                verdict.add(Damaged.at(trail.path(found.follows), "it is not there"))
    newest = verdict.file(trail.newest) if stamps else None
    if newest and (copy is None or copy.publication != newest.publication):
        verdict.add(Damaged.at(trail.copy, "it is no copy of the newest publication", _BY_A_RUN))


def _sources(home: Home, needed: dict[Path, str | None], verdict: Verdict) -> None:
    """Adds what it takes to trace the needed results, and to reproduce them."""
    root = home.path / "results"
    waiting = [Result(home, p.relative_to(root).as_posix()) for p in needed if root in p.parents]
    for result in waiting:
        if record := verdict.attempt(getattr, result, "record"):
            needed.setdefault(home.path / "data" / record.data_version, None)
            verdict.attempt(home.plan, record.plan)
            waiting += [Result(home, each) for each in record.inputs if root / each not in needed]
            needed |= {root / each: needed.get(root / each) for each in record.inputs}
    for folder in layout.folders(home.path, "data"):
        version = verdict.attempt(data_version, home, folder.name)
        for file in version.files if version else ():
            verdict.attempt(require, home.path / "inputs" / file.sha256, file.sha256)


def _signed_reports(home: Home, current: Publication, verdict: Verdict) -> None:
    for day, entry in current.dates.items():
        if entry.lock and entry.lock.seals and "recommended" in entry.results:
            stem = verdict.attempt(home.report_stem, current, day)
            if stem and stem not in layout.reports(home.path):
                verdict.add(Damaged.at(stem.with_suffix(".html"), "it is not there"))


def _last_report(home: Home) -> Iterator[Damaged]:
    drawn: set[str] = set()
    for stem in layout.reports(home.path):
        with suppress(Damaged):
            drawn.update(hashes_of(stem.parent, f"{stem.name}.json").files.values())
    for path in layout.report_files(home.path / "report") if drawn else ():
        if not path.exists() or sha256(path) not in drawn:
            yield Damaged.at(path, "it is no copy of a stored report", _BY_A_RUN)


def _stores(home: Home) -> Iterator[Damaged]:
    for path in sorted([*home.path.glob("dagster/**/*.db"), *home.path.glob("mlflow/mlflow.db")]):
        try:
            with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as store:
                is_sound = store.execute("PRAGMA quick_check").fetchone() == ("ok",)
        except sqlite3.OperationalError:
            continue  # busy, or where it cannot keep its journal
        except (sqlite3.DatabaseError, UnicodeDecodeError):
            is_sound = False
        if not is_sound:
            mend = "It holds no figure. Restore it from a copy, or move its folder out of the home."
            yield Damaged.at(path, "SQLite cannot read it all", mend)
