"""The audit trail: every state that the tables have had, each naming the one before it.

The newest publication is the current state. `current.json` is a second copy of it, so either can
stand in for the other.
"""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from reserving_lib.domain.errors import Damaged
from reserving_lib.warehouse import layout
from reserving_lib.warehouse.atomic import new_file
from reserving_lib.warehouse.hashes import as_record, checked, read_values, write_record
from reserving_lib.warehouse.records import Publication

_STAMP = "%Y%m%dT%H%M%S%fZ"


@dataclass(frozen=True)
class Published:
    publication: Publication
    stamp: str  # its time, and its name
    follows: str | None  # None in formats 1 and 2
    plans: dict[str, str]  # by id, a second copy of those that it names

    @property
    def at(self) -> datetime:
        return _time(self.stamp)


@dataclass(frozen=True)
class Trail:
    root: Path

    @property
    def copy(self) -> Path:
        return self.root / "current.json"

    def path(self, stamp: str) -> Path:
        return self.root / "publications" / f"{stamp}.json"

    def stamps(self) -> list[str]:
        return [path.stem for path in layout.publications(self.root)]

    def read(self, stamp: str) -> Published:
        try:
            return self.read_original(stamp)
        except Damaged:
            if (copy := self.read_copy()) and copy.stamp == stamp:
                return copy
            raise

    def read_original(self, stamp: str) -> Published:
        found = _read(path := self.path(stamp))
        if found.follows is None:
            checked(path.parent, path.name)
        elif found.stamp != stamp:
            raise Damaged.at(path, "it holds another publication")
        return replace(found, stamp=stamp)

    def read_copy(self) -> Published | None:
        try:
            return _read(self.copy)
        except Damaged:
            return None

    def newest(self) -> Published | None:
        stamps, copy = self.stamps(), self.read_copy()
        if not stamps and (copy or self.copy.exists()):
            return _read(self.copy)
        if not stamps or (copy and copy.stamp >= stamps[-1]):
            return copy
        last = self.read(stamps[-1])
        if copy is None or last.follows is not None:
            return last
        # In formats 1 and 2 a publication counted only once it had been copied.
        for each in map(self.read, reversed(stamps)):
            if each.publication == copy.publication:
                return each
        raise Damaged.at(
            self.copy,
            "it is none of the publications",
            "Restore the home from a copy or, to go on from the newest publication, remove it.",
        )

    def mend(self) -> Iterator[Path]:
        """Restores whichever copy of the current state is not sound, and yields it."""
        newest, copy = self.newest(), self.read_copy()
        if newest is None or not newest.stamp:
            return
        source, target = self.path(newest.stamp), self.copy
        if copy and copy.publication == newest.publication:
            with suppress(Damaged):
                self.read_original(newest.stamp)
                return
            source, target = target, source
        with new_file(target) as partial:
            shutil.copyfile(source, partial)
        yield target

    def next_stamp(self) -> str:
        """Later than all so far, even if the clock has been put back."""
        newest = self.newest()
        known = filter(None, [*self.stamps()[-1:], newest.stamp if newest else ""])
        later = (_time(stamp) + timedelta(microseconds=1) for stamp in known)
        return f"{max([datetime.now(UTC), *later]):{_STAMP}}"

    def append(self, publication: Publication, stamp: str | None = None) -> None:
        newest, stamp = self.newest(), stamp or self.next_stamp()
        named = filter(None, (publication.plan, publication.standing))
        plans = {each: (self.root / "plans" / f"{each}.json").read_text("utf-8") for each in named}
        follows = newest.stamp if newest else ""
        for path in (self.path(stamp), self.copy):
            write_record(path, publication, stamp=stamp, follows=follows, plans=plans)


def _read(path: Path) -> Published:
    values = read_values(path)
    if "stamp" in values or "follows" in values:
        values = read_values(path, needs_hash=True)
    stamp, follows = values.pop("stamp", ""), values.pop("follows", None)
    plans = values.pop("plans", {})
    return Published(as_record(Publication, values, path), stamp, follows, plans)


def _time(stamp: str) -> datetime:
    return datetime.strptime(stamp, _STAMP).replace(tzinfo=UTC)
