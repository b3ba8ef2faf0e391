"""The folder that holds everything a run stores. See docs/quarterly.md for its layout."""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import lru_cache
from pathlib import Path

from filelock import FileLock, Timeout

from reserving_lib.domain.errors import Damaged, InputError
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.settings import Settings
from reserving_lib.intake.files import stamps
from reserving_lib.warehouse import layout
from reserving_lib.warehouse.atomic import PARTIAL, write_text
from reserving_lib.warehouse.hashes import as_record, read_values
from reserving_lib.warehouse.lost_publications import require_whole_trail
from reserving_lib.warehouse.old_formats import hash_old_files
from reserving_lib.warehouse.records import Plan, Publication
from reserving_lib.warehouse.trail import Trail

# Format 2 adds fields to the records and packs new draws; format 3 adds the hashes. All kinds of
# result are read, so an older home only gets its hashes, and is marked anew at its next write.
FORMAT_VERSION = 3

_INSIDE = "<home>/"


def home_path(given: Path | str | None = None) -> Path:
    return (
        Path(given or os.environ.get("RESERVING_HOME") or "reserving_home").expanduser().absolute()
    )


@dataclass(frozen=True)
class Home:
    """Every path inside is relative, so the folder can be moved or copied."""

    path: Path

    @classmethod
    def open(cls, given: Path | str | None = None, create: bool = False) -> "Home":
        path = home_path(given)
        marker = path / "home.json"
        if path.is_file():
            raise InputError(f"The home {path} is a file. Give a folder with --home.")
        if create and not marker.exists():
            cls(path).mark_format()
        if not marker.exists() and not has_results(path):
            raise InputError(f"{path} holds no results. Do `reserving run` first, or check --home.")
        try:
            version = int(json.loads(marker.read_text(encoding="utf-8"))["format_version"])
        except (ValueError, KeyError, TypeError, FileNotFoundError):
            raise Damaged.at(
                marker,
                "it does not give a format version",
                f'Restore it from a copy, or write {{"format_version": {FORMAT_VERSION}}} into it.',
            ) from None
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade claims-reserving; nothing was changed."
            )
        if version < FORMAT_VERSION:
            hash_old_files(path)
        require_whole_trail(path)
        return cls(path)

    def mark_format(self) -> None:
        """Keeps an earlier release from misreading what this one is about to write."""
        marker, text = self.path / "home.json", json.dumps({"format_version": FORMAT_VERSION})
        if not marker.exists() or marker.read_text(encoding="utf-8") != text:
            hash_old_files(self.path)
            write_text(marker, text)

    @contextmanager
    def lock(self, name: str, say: Callable[[str], None] = lambda _: None) -> Iterator[None]:
        """The system frees a lock when its process dies, so none is ever stale."""
        (self.path / "locks").mkdir(exist_ok=True)
        lock = FileLock(self.path / "locks" / f"{name}.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            say(f"Another run is using {self.path}. Waiting for it to finish.")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def running(self, say: Callable[[str], None]) -> Iterator[None]:
        """The run lock, with a note of what the tables showed before: see `last_shown`."""
        with self.lock("run", say):
            newest, note = self.trail.newest(), self.path / "locks" / "shown"
            note.write_text(newest.stamp if newest else "")
            try:
                yield
            finally:
                note.unlink(missing_ok=True)

    def last_shown(self) -> Publication:
        """The tables as anyone can have seen them: before the run that is under way, if one is."""
        current = self.current()
        with suppress(FileNotFoundError):
            stamp = (self.path / "locks" / "shown").read_text()
            try:
                with FileLock(self.path / "locks" / "run.lock", timeout=0):
                    return current  # that run was killed
            except Timeout:
                if not stamp:
                    raise InputError(f"The first run in {self.path} is still under way.") from None
                return self.trail.read(stamp).publication
        return current

    def sweep(self) -> None:
        """Remove what a killed process left half written a day or more ago."""
        for depth in ("", "*/", "*/*/", "*/*/*/"):
            for path in self.path.glob(f"{depth}{PARTIAL}*"):
                if time.time() - path.stat().st_mtime > 86_400:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()

    def save_plan(self, plan: Plan) -> str:
        stored = plan.model_copy(update={"settings": self._moved(plan.settings, inwards=True)})
        try:
            self.plan(stored.id)
        except Damaged:
            self.mark_format()
            write_text(self.path / "plans" / f"{stored.id}.json", stored.model_dump_json(indent=1))
        return stored.id

    def plan(self, plan_id: str) -> Plan:
        path = self.path / "plans" / f"{plan_id}.json"
        return _plan(self, path, path.exists() and (path.resolve(), stamps(path)))

    def settings_of(self, version: str) -> Settings:
        """Those of a plan that read a data version. All such read it alike."""
        for path in sorted(self.path.glob("plans/*.json"), key=os.path.getmtime, reverse=True):
            with suppress(Damaged):
                if (plan := self.plan(path.stem)).data_version == version:
                    return plan.settings
        raise Damaged.at(self.path / "data" / version, "no plan says how it was read")

    def _moved(self, settings: Settings, inwards: bool) -> Settings:
        """Input files that lie in the home are stored relative to it."""
        prefix = f"{self.path.resolve()}{os.sep}"
        old, new = (prefix, _INSIDE) if inwards else (_INSIDE, prefix)
        return settings.changed(
            **{
                kind: {"files": [new + f[len(old) :] if f.startswith(old) else f for f in s.files]}
                for kind, s in settings.inputs.items()
            }
        )

    @property
    def trail(self) -> Trail:
        return Trail(self.path)

    def published(self) -> Publication | None:
        newest = self.trail.newest()
        return newest.publication if newest else None

    def current(self) -> Publication:
        publication = self.published()
        if publication is None:
            raise InputError(f"{self.path} holds no finished run. Do `reserving run` first.")
        return publication

    def publications(self, sound_only: bool = False) -> Iterator[Publication]:
        """The oldest first. A damaged one raises `Damaged`, unless only the sound are wanted."""
        for stamp in self.trail.stamps():
            with suppress(*[Damaged] * sound_only):
                yield self.trail.read(stamp).publication

    def last_run_published_at(self) -> datetime:
        """A lock and its lifting are published too, but end no run."""
        last, shown = datetime.fromtimestamp(0, UTC), None
        for each in map(self.trail.read, self.trail.stamps()):
            unlocked = each.publication.model_dump(
                exclude={"notes": True, "dates": {"__all__": {"lock"}}}
            )
            if unlocked != shown:
                last, shown = each.at, unlocked
        return last

    def as_signed(self, publication: Publication, day: date) -> Publication:
        """The tables as they stood when `day` was locked. Without a lock, as they are."""
        lock = publication.dates[day].lock
        if lock and lock.publication:
            publication = self.trail.read(lock.publication).publication
        elif lock:
            since = (p for p in self.publications() if day in p.dates and p.dates[day].lock == lock)
            publication = next(since, publication)
        return publication.model_copy(update={"evaluation_date": day})

    def report_stem(self, publication: Publication, day: date) -> Path:
        """Of a date's page and workbook: as it was signed, or else as this publication has it."""
        return self.path / "reports" / f"{day}_{self.as_signed(publication, day).id[:8]}"

    def publish(self, publication: Publication, stamp: str | None = None) -> None:
        """Switch all tables over at once. Every publication is also kept, as the audit trail."""
        if publication != self.published():
            self.mark_format()
            self.trail.append(publication, stamp)


@lru_cache(maxsize=32)
def _plan(home: Home, path: Path, _place_and_stamps: object) -> Plan:
    values = read_values(path)
    if fingerprint(values) != path.stem:
        raise Damaged.at(path, "it does not match its hash")
    plan = as_record(Plan, values, path)
    return plan.model_copy(update={"settings": home._moved(plan.settings, inwards=False)})


def has_results(given: Path | str | None = None) -> bool:
    trail = Trail(home_path(given))
    return trail.copy.exists() or bool(trail.stamps() or layout.reports(trail.root))
