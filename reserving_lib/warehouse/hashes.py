"""Nothing stored is read before it has been checked against its SHA-256.

A folder that is written once lists its files' hashes in `hashes.json`. A JSON record that stands
alone carries the hash of its own content. Plans and the copies of input files are named by theirs.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from reserving_lib.domain.errors import Damaged
from reserving_lib.domain.options import Options
from reserving_lib.intake.files import sha256, stamps
from reserving_lib.warehouse.atomic import new_folder, write_text

HASHES = "hashes.json"
RECORDS = ("record.json", "version.json")  # they say how a folder's other files were made

T = TypeVar("T", bound=Options)

# Of an earlier format's home that cannot be written to: they last as long as the process.
UNWRITTEN: dict[Path, "Hashes"] = {}


class Hashes(Options):
    """The hashes of the files beside this record, by name."""

    files: dict[str, str]
    spares: dict[str, str] = Field(default_factory=dict)  # a second copy of each of the `RECORDS`
    first_seen: datetime | None = None  # where an earlier release stored the files without hashes

    @classmethod
    def of(cls, paths: Iterable[Path]) -> "Hashes":
        paths = sorted(paths)
        return cls(
            files={path.name: sha256(path) for path in paths},
            spares={p.name: p.read_bytes().decode("latin-1") for p in paths if p.name in RECORDS},
        )

    @property
    def seal(self) -> str:
        """One hash for them all."""
        return _digest(self.files)

    def unsound(self, folder: Path) -> list[str]:
        return [name for name, digest in self.files.items() if not matches(folder / name, digest)]


def files_in(folder: Path) -> list[Path]:
    return [p for p in sorted(folder.glob("[!.]*")) if p.is_file() and p.name != HASHES]


@contextmanager
def hashed_folder(target: Path) -> Iterator[Path]:
    """A `new_folder` that records the hashes of whatever is put into it."""
    with new_folder(target) as folder:
        yield folder
        text = _with_own_hash(Hashes.of(files_in(folder)).model_dump(mode="json"))
        (folder / HASHES).write_text(text, encoding="utf-8")


def hashes_of(folder: Path, name: str = HASHES) -> Hashes:
    path = folder / name
    try:
        return _hashes(path, stamps(path))
    except (FileNotFoundError, NotADirectoryError):
        if path in UNWRITTEN:
            return UNWRITTEN[path]
        raise Damaged.at(path if folder.is_dir() else folder, "it is not there") from None


@lru_cache(maxsize=4096)
def _hashes(path: Path, _stamps: object) -> Hashes:
    return read_record(Hashes, path, needs_hash=True)


def matches(path: Path, digest: str) -> bool:
    try:
        return sha256(path) == digest
    except (FileNotFoundError, NotADirectoryError):
        return False


def require(path: Path, digest: str) -> Path:
    if not matches(path, digest):
        there = os.path.exists(path)
        raise Damaged.at(path, "it does not match its hash" if there else "it is not there")
    return path


def checked(folder: Path, name: str) -> Path:
    """A file of a `hashed_folder`. Raises `Damaged` unless it is as it was written."""
    return require(folder / name, hashes_of(folder).files.get(name, ""))


def checked_if_stored(folder: Path, name: str) -> Path | None:
    """The same, or None if the folder never held such a file."""
    return checked(folder, name) if name in hashes_of(folder).files else None


def damage_in(folder: Path, seal: str | None = None, name: str = HASHES) -> list[Damaged]:
    """All that is wrong with a folder's files, and with its hashes if a lock gives their `seal`."""
    found = []
    try:
        for file, digest in sealed(folder, seal, name).files.items():
            try:
                require(folder / file, digest)
            except Damaged as damage:
                found.append(damage)
    except Damaged as damage:
        found.append(damage)
    return found


def sealed(folder: Path, seal: str | None, name: str = HASHES) -> Hashes:
    hashes = hashes_of(folder, name)
    if seal and hashes.seal != seal:
        raise Damaged.at(folder, "it does not hold the files that the lock sealed")
    return hashes


def write_record(path: Path, record: Options, **more: Any) -> None:
    write_text(path, _with_own_hash(record.model_dump(mode="json") | more))


def read_values(path: Path, needs_hash: bool = False) -> dict[str, Any]:
    """A JSON record, checked against its own hash if it has one."""
    try:
        values = json.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        raise Damaged.at(path, "it is not there") from None
    except ValueError:
        values = None
    if not isinstance(values, dict):
        raise Damaged.at(path, "it cannot be read")
    if (needs_hash or "sha256" in values) and values.pop("sha256", None) != _digest(values):
        raise Damaged.at(path, "it does not match its hash")
    return values


def read_record(kind: type[T], path: Path, needs_hash: bool = False) -> T:
    return as_record(kind, read_values(path, needs_hash), path)


def as_record(kind: type[T], values: Mapping[str, Any], path: Path) -> T:
    try:
        return kind(**values)
    except (ValueError, TypeError):
        raise Damaged.at(path, "it cannot be read") from None


def _with_own_hash(values: dict[str, Any]) -> str:
    return json.dumps(values | {"sha256": _digest(values)}, indent=1)


def _digest(values: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
