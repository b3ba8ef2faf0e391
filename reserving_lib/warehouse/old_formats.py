"""Gives the files of a home of format 1 or 2 their hashes, as they are when first seen.

Only files are added, so the earlier release can go on using the home until this one writes to it.
"""

import json
import logging
import zipfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import pyarrow.parquet as pq

from reserving_lib.domain.errors import is_interruption
from reserving_lib.warehouse import layout
from reserving_lib.warehouse.hashes import (
    HASHES,
    UNWRITTEN,
    Hashes,
    files_in,
    hashes_of,
    write_record,
)

_NONE = "damaged when first seen"  # in place of a hash, so that nothing matches it
_ALWAYS = {
    "results": ["record.json"],
    "snapshots": ["triangles.parquet"],
    "data": ["version.json", "clean.duckdb"],
}
_WITH_FIGURES = ["forecast.npz", "reserves.parquet", "ultimates.parquet"]


def hash_old_files(root: Path) -> None:
    now, count = datetime.now(UTC), 0
    for target, paths, known in _unhashed(root):
        found = Hashes.of(filter(_is_readable, paths))
        files = {path.name: found.files.get(path.name, _NONE) for path in paths} | known
        hashes = Hashes(files=files, spares=found.spares, first_seen=now)
        try:
            write_record(target, hashes)
            count += len(paths)
        except OSError:
            UNWRITTEN[target] = hashes
    if count:
        logging.getLogger(__name__).warning(
            f"An earlier release stored {count:,} files in {root} without hashes. They get theirs "
            "now, as they are: `reserving reproduce` tests that a figure is still the one made."
        )


def _unhashed(root: Path) -> Iterator[tuple[Path, list[Path], dict[str, str]]]:
    """Where hashes belong, the files that lack them, and the hashes that are there already."""

    def has(target: Path) -> bool:
        return target.exists() or target in UNWRITTEN

    for kind in layout.FOLDERS:
        for folder in layout.folders(root, kind):
            if not has(folder / HASHES):
                names = _ALWAYS.get(kind, []) + _WITH_FIGURES * _has_figures(folder)
                yield folder / HASHES, sorted({*files_in(folder), *map(folder.joinpath, names)}), {}
    for stem in layout.reports(root):
        if not has(target := stem.with_suffix(".json")):
            yield target, list(layout.report_files(stem)), {}
    trail = root / "publications"
    known = hashes_of(trail).files if has(trail / HASHES) else {}
    unlisted = (path for path in layout.publications(root) if path.name not in known)
    if new := [path for path in unlisted if b'"sha256"' not in path.read_bytes()]:
        yield trail / HASHES, new, known


def _has_figures(folder: Path) -> bool:
    record = folder / "record.json"
    return _is_readable(record) and json.loads(record.read_bytes()).get("status") == "ok"


def _is_readable(path: Path) -> bool:
    try:
        if path.suffix == ".json":
            json.loads(path.read_bytes())
        elif path.suffix == ".parquet":
            with pq.ParquetFile(path) as file:
                file.read()
        elif path.suffix in (".npz", ".xlsx"):
            with zipfile.ZipFile(path) as archive:
                return archive.testzip() is None
    except Exception as error:  # each reader has errors of its own
        if is_interruption(error) or isinstance(error, PermissionError | MemoryError):
            raise
        return False
    return path.is_file()
