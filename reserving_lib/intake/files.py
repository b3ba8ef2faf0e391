"""Finds input files, and hashes them."""

import glob
import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from reserving_lib.domain.errors import InputError


@dataclass(frozen=True)
class InputFile:
    name: str  # as messages and `rejects` show it
    path: Path

    @cached_property
    def sha256(self) -> str:
        return sha256(self.path)


def sha256(path: Path) -> str:
    return _sha256(path, stamps(path))


def stamps(path: Path) -> tuple[int, ...]:
    """They change whenever the file is written or replaced."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=2**15)
def _sha256(path: Path, _stamps: object) -> str:
    """A run asks several times; the stamps make it read the file again only if that changed."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


Input: TypeAlias = InputFile | pd.DataFrame


def find_paths(patterns: Sequence[str], kind: str) -> list[Path]:
    paths: set[Path] = set()
    for pattern in patterns:
        if Path(pattern).is_dir():
            raise InputError(
                f"{pattern} is a folder. Name its {kind} files, as in {pattern}/*.csv."
            )
        found = [Path(pattern)] if Path(pattern).is_file() else _matches(Path(pattern))
        if not found:
            raise InputError(f"No {kind} file at {pattern}. Check the path under [{kind}] files.")
        paths.update(path.resolve() for path in found)
    return sorted(paths)


def find_files(patterns: Sequence[str], kind: str) -> list[InputFile]:
    """The files that the patterns name, each once, in the order of their names."""
    paths = find_paths(patterns, kind)
    names = Counter(path.name for path in paths)
    files = [InputFile(p.name if names[p.name] == 1 else str(p), p) for p in paths]
    files.sort(key=lambda file: file.name)
    first_with: dict[str, InputFile] = {}
    for file in files:
        try:
            twin = first_with.setdefault(file.sha256, file)
        except OSError as error:
            raise InputError(f"Cannot read {file.path}: {error.strerror}.") from None
        if twin is not file and file.path.stat().st_size > 1000:
            raise InputError(f"{twin.path} and {file.path} are the same {kind} file. Remove one.")
    return files


def _matches(pattern: Path) -> list[Path]:
    # A folder that exists is taken literally, even with brackets in its name.
    base = next(folder for folder in pattern.absolute().parents if folder.is_dir())
    relative = str(pattern.absolute().relative_to(base))
    found = [base / name for name in glob.glob(relative, root_dir=base, recursive=True)]
    return [path for path in found if path.is_file() and not path.name.startswith("~$")]
