"""Writes that happen wholly or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

PARTIAL = ".partial-"


def _beside(target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    return target.with_name(f"{PARTIAL}{uuid4().hex[:12]}")


def _flush(path: Path) -> None:
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())


@contextmanager
def new_file(target: Path) -> Iterator[Path]:
    """A path to write to, which replaces `target` if the block ends well."""
    partial = _beside(target)
    try:
        yield partial
        _flush(partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def new_folder(target: Path) -> Iterator[Path]:
    """A folder to fill, which becomes `target` unless another process has made that meanwhile."""
    partial = _beside(target)
    partial.mkdir()
    try:
        yield partial
        for path in filter(Path.is_file, partial.rglob("*")):
            _flush(path)
        try:
            partial.rename(target)
        except OSError:
            if not target.is_dir():
                raise
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def remove(target: Path) -> None:
    """If it is there. A folder leaves its name first, so that none is ever seen in part."""
    if target.is_dir() and not target.is_symlink():
        shutil.rmtree(target.rename(_beside(target)))
    else:
        target.unlink(missing_ok=True)


def write_text(target: Path, text: str) -> None:
    with new_file(target) as partial:
        partial.write_text(text, encoding="utf-8")
