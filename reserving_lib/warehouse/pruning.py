"""Finds and removes what no current or locked figure needs. Use it under the home's run lock.

Plans, publications and reports always stay: they are small, and they are the audit trail.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from reserving_lib.warehouse.atomic import remove
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.layout import KEY, folders
from reserving_lib.warehouse.records import Publication
from reserving_lib.warehouse.results import ARTIFACTS, MODEL_FOLDER, Result, snapshot_folder
from reserving_lib.warehouse.versions import data_version


@dataclass(frozen=True)
class Spare:
    kind: str
    name: str
    paths: tuple[Path, ...]

    @property
    def bytes(self) -> int:
        files = (file for path in self.paths for file in (path, *path.rglob("*")))
        return sum(file.stat().st_size for file in files if file.is_file())


def spare(home: Home) -> list[Spare]:
    """In an order of removal that leaves the home sound wherever it is cut short."""
    shown, results = list(guarded(home)), Result.every(home)
    kept = _kept(home, shown, results)
    # A blend goes before its members.
    gone = sorted((r for r in results if r not in kept), key=lambda r: not r.record.inputs)
    return [
        *(Spare("what-if", p.stem, (p,)) for p in sorted(home.path.glob("what_ifs/*.json"))),
        *map(_result, gone),
        *_tables(home, shown, kept),
        *_data(home, shown, kept, gone),
        *(Spare("damaged files", p.name, (p,)) for p in sorted(home.path.glob("damaged/*"))),
    ]


def prune(spares: list[Spare]) -> None:
    for path in (path for each in spares for path in each.paths):
        remove(path)


def guarded(home: Home) -> Iterator[Publication]:
    """The tables now; as each lock was signed, even one since lifted; and before a look back."""
    yield (current := home.current())
    locks = {
        (day, repr(entry.lock)): publication
        for publication in (*home.publications(), current)
        for day, entry in publication.dates.items()
        if entry.lock
    }
    yield from (home.as_signed(publication, day) for (day, _), publication in locks.items())
    if current.standing:
        yield from [each for each in home.publications() if not each.standing][-1:]


def _kept(home: Home, shown: list[Publication], results: list[Result]) -> set[Result]:
    """With them, the fits of a run that has not yet finished, and all that a kept blend read."""
    entries = [entry for publication in shown for entry in publication.dates.values()]
    kept = {Result(home, result) for entry in entries for result in entry.results.values()}
    published = home.last_run_published_at()
    kept |= {r for r in results if r.record.fitted_at > published and not r.record.what_if}
    return kept | {Result(home, member) for result in kept for member in result.record.inputs}


def _result(result: Result) -> Spare:
    root, tracking = result.home.path, result.tracking
    paths = [root / "tracking" / f"{result.id}.json", result.folder]
    if tracking and tracking.server == "home":
        copies = root / "mlflow" / "artifacts" / tracking.run_id / "artifacts"
        paths = [*(copies / name for name in (*ARTIFACTS, MODEL_FOLDER)), *paths]
    kind = "result of a what-if" if result.record.what_if else "superseded result"
    return Spare(kind, result.id, tuple(paths))


def _tables(home: Home, shown: list[Publication], kept: set[Result]) -> Iterator[Spare]:
    entries = [each for publication in shown for each in publication.dates.items()]
    needed = {home.path / "backtests" / entry.backtest for _, entry in entries}
    needed |= {snapshot_folder(home, day, entry.snapshot) for day, entry in entries}
    needed |= {snapshot_folder(home, r.record.evaluation_date, r.record.snapshot) for r in kept}
    # The cache says that a snapshot is stored, so it must forget one first.
    known = {path: path.read_text() for path in home.path.glob(f"cache/{KEY}/{KEY}")}
    for kind in ("backtest", "snapshot"):
        for folder in sorted({*home.path.glob(f"{kind}s/*/{KEY}")} - needed):
            cached = (path for path, text in known.items() if folder.name in text)
            yield Spare(kind, f"{folder.parent.name}/{folder.name}", (*cached, folder))
    for folder in folders(home.path, "changes"):
        if folder.name not in {publication.changes for publication in shown}:
            yield Spare("comparison of extracts", folder.name, (folder,))


def _data(
    home: Home, shown: list[Publication], kept: set[Result], gone: list[Result]
) -> Iterator[Spare]:
    """A version that nothing has used yet stays: a run may be about to take it up."""
    used = {p.data_version for p in home.publications()} | {r.record.data_version for r in gone}
    used -= {p.data_version for p in shown} | {r.record.data_version for r in kept}
    stored = {p.name: data_version(home, p.name) for p in sorted(home.path.glob(f"data/{KEY}"))}
    files = {file.sha256: file.name for version in stored.values() for file in version.files}
    for name, version in stored.items():
        if name in used:
            yield Spare("clean data", name, (home.path / "cache" / name, home.path / "data" / name))
        else:
            for file in version.files:
                files.pop(file.sha256, None)
    for digest, name in files.items():
        yield Spare(
            "copy of an input file", f"{name} ({digest[:8]})", (home.path / "inputs" / digest,)
        )
