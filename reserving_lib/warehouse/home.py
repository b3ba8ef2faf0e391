"""The folder that holds everything a run stores. See docs/quarterly.md for its layout."""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import Options
from reserving_lib.domain.settings import Settings
from reserving_lib.warehouse.atomic import PARTIAL, write_text
from reserving_lib.warehouse.records import Plan, Publication

# Format 2 adds fields to the records and packs new draws. Both kinds of result are read, so a
# home of format 1 is only marked anew, at its next write.
FORMAT_VERSION = 2

T = TypeVar("T", bound=Options)
_INSIDE = "<home>/"
_STAMP = "%Y%m%dT%H%M%S%fZ"


def home_path(given: Path | str | None = None) -> Path:
    return (
        Path(given or os.environ.get("RESERVING_HOME") or "reserving_home").expanduser().absolute()
    )


def read_record(kind: type[T], path: Path) -> T:
    try:
        return kind(**json.loads(path.read_text(encoding="utf-8")))
    except (ValueError, TypeError, FileNotFoundError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Restore it from a copy."
        ) from None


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
        if not marker.exists():
            raise InputError(f"{path} holds no results. Do `reserving run` first, or check --home.")
        try:
            version = int(json.loads(marker.read_text(encoding="utf-8"))["format_version"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{marker} does not give a format version.") from None
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade claims-reserving; nothing was changed."
            )
        return cls(path)

    def mark_format(self) -> None:
        """Keeps an earlier release from misreading what this one is about to write."""
        marker, text = self.path / "home.json", json.dumps({"format_version": FORMAT_VERSION})
        if not marker.exists() or marker.read_text(encoding="utf-8") != text:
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

    def sweep(self) -> None:
        """Remove what a killed process left half written a day or more ago."""
        for depth in ("", "*/", "*/*/", "*/*/*/"):
            for path in self.path.glob(f"{depth}{PARTIAL}*"):
                if time.time() - path.stat().st_mtime > 86_400:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()

    def save_plan(self, plan: Plan) -> str:
        stored = plan.model_copy(update={"settings": self._moved(plan.settings, inwards=True)})
        if not (target := self.path / "plans" / f"{stored.id}.json").exists():
            self.mark_format()
            write_text(target, stored.model_dump_json(indent=1))
        return stored.id

    def plan(self, plan_id: str) -> Plan:
        plan = read_record(Plan, self.path / "plans" / f"{plan_id}.json")
        return plan.model_copy(update={"settings": self._moved(plan.settings, inwards=False)})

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

    def published(self) -> Publication | None:
        path = self.path / "current.json"
        return read_record(Publication, path) if path.exists() else None

    def current(self) -> Publication:
        publication = self.published()
        if publication is None:
            raise InputError(f"{self.path} holds no finished run. Do `reserving run` first.")
        return publication

    def publications(self) -> Iterator[Publication]:
        """The oldest first."""
        for path in sorted(self.path.glob("publications/[0-9]*.json")):
            yield read_record(Publication, path)

    def last_run_published_at(self) -> datetime:
        """A lock and its lifting are published too, but end no run."""
        last, shown = "19700101T000000000000Z", None
        for path in sorted(self.path.glob("publications/[0-9]*.json")):
            unlocked = read_record(Publication, path).model_dump(
                exclude={"notes": True, "dates": {"__all__": {"lock"}}}
            )
            if unlocked != shown:
                last, shown = path.stem, unlocked
        return datetime.strptime(last, _STAMP).replace(tzinfo=UTC)

    def as_signed(self, publication: Publication, day: date) -> Publication:
        """The tables as they stood when `day` was locked. Without a lock, as they are."""
        lock = publication.dates[day].lock
        for earlier in self.publications() if lock else ():
            if day in earlier.dates and earlier.dates[day].lock == lock:
                return earlier.model_copy(update={"evaluation_date": day})
        return publication.model_copy(update={"evaluation_date": day})

    def publish(self, publication: Publication) -> None:
        """Switch all tables over at once. Every publication is also kept, as the audit trail."""
        if publication != self.published():
            self.mark_format()
            text, now = publication.model_dump_json(indent=1), datetime.now(UTC)
            write_text(self.path / "publications" / f"{now:{_STAMP}}.json", text)
            write_text(self.path / "current.json", text)
