"""Finds input files and opens each by what it holds, whatever its name says."""

import glob
import gzip
import hashlib
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal, TypeAlias
from uuid import uuid4

import pandas as pd
import pyarrow as pa

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.settings import Source
from reserving_lib.intake import limits
from reserving_lib.intake.delimited import open_delimited
from reserving_lib.intake.html_tables import is_markup, read_html
from reserving_lib.intake.pages import choose_pages
from reserving_lib.intake.parquet import open_parquet
from reserving_lib.intake.sheet import Sheet, Sought, from_table
from reserving_lib.intake.workbook import read_pages

_CHUNK = 2**22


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


def open_sheets(
    item: Input, name: str, source: Source, sought: Sought, scratch: Path
) -> list[Sheet]:
    """The tables in an input that hold what is sought. `name` is for a DataFrame."""
    if isinstance(item, pd.DataFrame):
        return [from_table(name, _arrow(item))]
    path, form = unpacked(item, scratch)
    if form == "parquet":
        return [open_parquet(item.name, path)]
    if form == "workbook":
        return choose_pages(item.name, read_pages(item.name, path, source.sheet), source, sought)
    if is_markup(path):
        return choose_pages(item.name, read_html(item.name, path, source, scratch), source, sought)
    return [open_delimited(item.name, path, source, sought, scratch)]


def unpacked(item: InputFile, scratch: Path) -> tuple[Path, Literal["parquet", "workbook", "text"]]:
    """The file or an unpacked copy, and what it holds."""
    path = item.path
    if _magic(path).startswith(b"\x1f\x8b"):
        path = _unpack(item, scratch / uuid4().hex)
    magic = _magic(path)
    if not magic:
        raise InputError(f"{item.name} is empty.")
    if magic.startswith(b"PAR1"):
        return path, "parquet"
    return path, "workbook" if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) else "text"


def _magic(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4)


def _arrow(frame: pd.DataFrame) -> pa.Table:
    columns = []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError, TypeError):
            columns.append(pa.array(column.astype("string"), from_pandas=True))
    return pa.Table.from_arrays(columns, [str(name) for name in frame.columns])


def _unpack(file: InputFile, target: Path) -> Path:
    allowed = min(
        limits.UNPACKED_BYTES, max(2**26, limits.PACKING_RATIO * file.path.stat().st_size)
    )
    try:
        with gzip.open(file.path) as packed, target.open("wb") as plain:
            while chunk := packed.read(_CHUNK):
                plain.write(chunk)
                if plain.tell() > allowed:
                    raise InputError(
                        f"{file.name} unpacks to more than {allowed / 2**20:,.0f} MB. The limit is "
                        f"{limits.PACKING_RATIO} times its size, and "
                        f"{limits.UNPACKED_BYTES // 2**30} GB. Unpack it yourself if it is sound."
                    )
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{file.name} is damaged or cut short ({error}). Copy it again.") from None
    return target
