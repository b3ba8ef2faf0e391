"""Mends a home before a run reads it. Use it under the home's run lock.

A damaged file is made again, and is put back only if it then has its recorded hash. Failing that,
its folder moves to damaged/ and a run makes it anew, unless a lock keeps it: then the run stops.
"""

import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from reserving_lib.domain.errors import Damaged, InputError, is_interruption
from reserving_lib.intake.files import InputFile, find_paths
from reserving_lib.runs.fitting import fit_all
from reserving_lib.runs.pool import Pool
from reserving_lib.runs.publishing import publish
from reserving_lib.runs.replay import Replay, replay_of
from reserving_lib.runs.rolling import shown_plan
from reserving_lib.runs.task import Task
from reserving_lib.warehouse import layout
from reserving_lib.warehouse.atomic import new_file, write_text
from reserving_lib.warehouse.extract_changes import comparison
from reserving_lib.warehouse.hashes import (
    HASHES,
    Hashes,
    checked,
    damage_in,
    files_in,
    hashes_of,
    matches,
    read_record,
    write_record,
)
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import DataVersion, FitRecord, Publication, Scoring
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.verification import folders_of, wrong_in_cache
from reserving_lib.warehouse.versions import (
    archived_extract,
    data_version,
    find_extract,
    ingest,
    version_of,
)

Say = Callable[[str], None]


def repair(home: Home, say: Say, whole: bool = False) -> None:
    """Unless `whole`, the clean tables and input files of earlier extracts are not looked at."""
    for path in (*home.trail.mend(), *_restore_plans(home, whole)):
        say(f"{path} was missing or damaged, and is restored from its copy.")
    current = home.published()
    needed = folders_of(home, current) if current else {}
    in_use = {folder for folder in needed if folder.parent.name == "data"}
    if current and current.standing:
        in_use.add(home.path / "data" / home.plan(current.standing).data_version)
    unmended = []
    for folder in _folders(home, {*needed, *in_use}):
        seal, is_data = needed.get(folder), folder.parent == home.path / "data"
        if is_data and (whole or folder in in_use):
            _restore_inputs(home, folder.name, say)
        elif is_data and _can(data_version, home, folder.name):
            continue
        if not (damage := damage_in(folder, seal)):
            continue
        named = ", ".join(str(each.path) for each in damage)
        if _can(_restore, home, folder, seal) or (is_data and _can(_read_again, home, folder)):
            say(f"Missing or damaged, and made again to the same figures: {named}.")
        elif is_data and _can(data_version, home, folder.name):
            say(f"Missing or damaged, and this code cannot make it again: {named}.")
        elif folder in in_use or (current and folder in _locked(home, current)):
            unmended += damage
        else:
            where = f" What is left is in {_set_aside(home, folder)}." if folder.exists() else ""
            say(f"Missing or damaged, and made anew where the tables need it: {named}.{where}")
    for path in list(wrong_in_cache(home)):
        path.unlink()
    with home.lock("reports"):
        for stem in layout.reports(home.path):
            _drop_damaged_report(home, stem, say)
    if unmended:
        raise Damaged.at(
            unmended[0].path,
            unmended[0].how,
            "It cannot be made again as it was. Restore it from a copy or, if it belongs to a "
            "locked date, give up those figures with `reserving unlock`. No figure was changed.",
        )


def _drop_damaged_report(home: Home, stem: Path, say: Say) -> None:
    """What is sound of it stays. Those of the current and the locked dates are drawn again."""
    record = stem.with_suffix(".json")
    if not (damage := damage_in(stem.parent, None, record.name)):
        return
    lost = {each.path for each in damage}
    if record in lost:
        lost.update(layout.report_files(stem))
    else:
        hashes = hashes_of(stem.parent, record.name)
        left = {name: sha for name, sha in hashes.files.items() if stem.with_name(name) not in lost}
        write_record(record, hashes.model_copy(update={"files": left}))
    where = [str(_set_aside(home, path)) for path in sorted(lost) if path.exists()]
    moved = f" What is left is in {', '.join(where)}." * bool(where)
    say(f"Missing or damaged: {', '.join(str(each.path) for each in damage)}.{moved}")


def _folders(home: Home, needed: set[Path]) -> Iterator[Path]:
    """Each after those that it is made from, which within a date puts the blend last."""
    for kind in layout.FOLDERS:
        own = {
            *layout.folders(home.path, kind),
            *(f for f in needed if home.path / kind in f.parents),
        }
        yield from sorted(own, key=lambda f: (f.parent.name == "recommended", f))


def _locked(home: Home, current: Publication) -> set[Path]:
    locked = {day: entry for day, entry in current.dates.items() if entry.lock}
    return {
        home.path / name
        for day, entry in locked.items()
        for name in (entry.lock and entry.lock.seals)
        or home.as_signed(current, day).dates[day].folders(day)
    }


def _can(work: Callable[..., object], *arguments: object) -> bool:
    try:
        return bool(work(*arguments))
    except Exception as error:  # this code need not be able to redo what an earlier release did
        if is_interruption(error) or isinstance(error, OSError | MemoryError):
            raise
        return False


def _restore(home: Home, folder: Path, seal: str | None) -> bool:
    """Whether the folder is again, byte for byte, what its hashes or a lock's `seal` say."""
    hashes = None
    with suppress(Damaged):
        hashes = hashes_of(folder)
    if hashes and seal in (None, hashes.seal):
        for name in hashes.spares.keys() & hashes.unsound(folder):
            with new_file(folder / name) as partial:
                partial.write_bytes(hashes.spares[name].encode("latin-1"))
        seal, kept = hashes.seal, {*hashes.files} - {*hashes.unsound(folder)}
    elif seal:
        hashes, kept = None, {path.name for path in files_in(folder)}
    else:
        return False
    files = {name: folder / name for name in kept}
    if (found := Hashes.of(files.values())).seal != seal:
        if folder.parent == home.path / "data":
            return False
        with replay_of(home) as replay:
            made = {path.name: path for path in files_in(_made_again(home, folder, replay))}
            files = {n: p for n, p in made.items() if not hashes or n in hashes.files} | files
            if (found := Hashes.of(files.values())).seal != seal:
                return False
            for name in files.keys() - kept:
                with new_file(folder / name) as partial:
                    shutil.copyfile(files[name], partial)
    if hashes is None:
        write_record(folder / HASHES, found)
    return not damage_in(folder, seal)


def _made_again(home: Home, folder: Path, replay: Replay) -> Path:
    kind = folder.relative_to(home.path).parts[0]
    if kind == "results":
        record = read_record(FitRecord, checked(folder, "record.json"))
        return replay.result(record, refit_members=False)
    if kind == "backtests":
        return replay.backtest(read_record(Scoring, checked(folder, "record.json")))
    if kind == "changes":
        return replay.comparison(comparison(home, folder.name))
    for result in Result.every(home):
        with suppress(Damaged):
            if result.id.startswith(folder.parent.name) and result.record.snapshot == folder.name:
                return replay.snapshot(result.record)
    raise Damaged.at(folder, "no result says how it was made")


def _read_again(home: Home, folder: Path) -> bool:
    """A database is never written twice alike, but its name is a hash of all that it is made of."""
    settings = home.settings_of(folder.name)
    try:
        extract = archived_extract(home, read_record(DataVersion, folder / "version.json"))
    except Damaged:
        extract = find_extract(settings)
    if version_of(extract, settings) != folder.name:
        return False
    if folder.exists():
        _set_aside(home, folder)
    return bool(ingest(home, extract, settings))


def _restore_plans(home: Home, whole: bool) -> Iterator[Path]:
    for stamp in home.trail.stamps()[None if whole else -1 :]:
        with suppress(Damaged):
            for name, text in home.trail.read(stamp).plans.items():
                if not _can(home.plan, name):
                    write_text(path := home.path / "plans" / f"{name}.json", text)
                    yield path


def _restore_inputs(home: Home, version: str, say: Say) -> None:
    """From the files that the settings name, if one of them is still the same."""
    with suppress(InputError):
        for stored in data_version(home, version).files:
            if matches(copy := home.path / "inputs" / stored.sha256, stored.sha256):
                continue
            for path in find_paths(
                home.settings_of(version).inputs[stored.kind].files, stored.kind
            ):
                if InputFile(stored.name, path).sha256 == stored.sha256:
                    with new_file(copy) as partial:
                        shutil.copyfile(path, partial)
                    say(f"{copy} was missing or damaged, and is copied again from {path}.")


def _set_aside(home: Home, path: Path) -> Path:
    name = "_".join(path.relative_to(home.path).parts)
    (target := home.path / "damaged").mkdir(exist_ok=True)
    return path.rename(target / f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}_{name}")


def refit_lost(home: Home) -> None:
    """Without a run: make anew what the tables need and `repair` could not restore."""
    if not all(folder.is_dir() for folder in folders_of(home, home.current())):
        plan = shown_plan(home)
        task = Task(home, plan, plan.dates[-1:], frozenset())
        list(fit_all(task.due(), Pool()))
        publish(task, Pool())
