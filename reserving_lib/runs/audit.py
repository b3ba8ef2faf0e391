"""Locks a closed date, and traces a figure to its sources."""

from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import Any

from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.options import hint
from reserving_lib.runs.changes import headline
from reserving_lib.runs.extracts import require_bookable
from reserving_lib.warehouse.hashes import damage_in, hashes_of
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import DateEntry, Lock, Publication
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import data_version


def set_lock(
    home: Home, day: date, reason: str | None, say: Callable[[str], None] = lambda _: None
) -> None:
    """Lock a date's figures as they were last shown, sealing their files. No reason unlocks it."""
    seen = home.current() if reason is None else home.last_shown()
    was = _entry(seen, day)
    if reason is not None:
        say(f"To be locked: {headline(home, seen, day)}.")
    with home.lock("run", say):
        current, stamp = home.current(), home.trail.next_stamp()
        entry, lock = _entry(current, day), None
        if reason is not None:
            if entry.lock:
                raise InputError(f"{day} is already locked: {entry.lock.reason}")
            require_bookable(home, current, day)
            if _figure(entry) != _figure(was):
                raise InputError(
                    f"{day} was not locked: a run changed its figures meanwhile. Before, "
                    f"{headline(home, seen, day)}. Now {headline(home, current, day)}. Review the "
                    "new report, then lock again."
                )
            seals = {name: _seal(home, name) for name in entry.folders(day)}
            lock = Lock(reason=reason, locked_at=datetime.now(UTC), publication=stamp, seals=seals)
        dates = current.dates | {day: entry.model_copy(update={"lock": lock})}
        notes = () if lock else (f"{day} was unlocked, and may be out of date until the next run.",)
        home.publish(current.model_copy(update={"dates": dates, "notes": notes}), stamp)


def _figure(entry: DateEntry) -> object:
    return entry.results.get(RECOMMENDED) or entry.results


def _seal(home: Home, name: str) -> str:
    for damage in damage_in(home.path / name):
        raise damage
    return hashes_of(home.path / name).seal


def find_result(home: Home, day: date | None, model: str, result_id: str | None = None) -> Result:
    """The current result of a model at a date, or any stored one by its id."""
    if result_id:
        if result_id not in {result.id for result in Result.every(home)}:
            raise InputError(f"No result {result_id!r}: see the result column of fits_history.")
        return Result(home, result_id)
    current = home.current()
    results = _entry(current, day or current.evaluation_date).results
    if model not in results:
        raise InputError(f"No result of {model!r} at that date. {hint(model, results)}")
    return Result(home, results[model])


def trace(result: Result) -> dict[str, Any]:
    home, record, tracking = result.home, result.record, result.tracking
    hashes, day = hashes_of(result.folder), record.evaluation_date
    shown = [
        (publication, entry)
        for publication in home.publications(sound_only=True)
        if (entry := publication.dates.get(day)) and result.id in entry.results.values()
    ]
    accepted = dict.fromkeys(publication.accepted for publication, _ in shown)
    locks = {entry.lock.locked_at: entry.lock for _, entry in shown if entry.lock}
    return {
        "result": result.id,
        **record.model_dump(mode="json", exclude={"key", "metrics", "count_warnings"}),
        "seed": record.options["seed"],
        "mlflow_run_id": tracking and tracking.run_id,
        "input_files": [
            file.model_dump() for file in data_version(home, record.data_version).files
        ],
        "settings": home.plan(record.plan).settings.model_dump(mode="json", exclude_defaults=True),
        "stored_files": hashes.files,
        "hashed_when_first_seen": hashes.first_seen and hashes.first_seen.isoformat(),
        "accepted_changes": [each.model_dump(mode="json") for each in accepted if each],
        "locks": [each.model_dump(mode="json") for each in locks.values()],
    }


def _entry(publication: Publication, day: date) -> DateEntry:
    if day not in publication.dates:
        known = ", ".join(map(str, publication.dates))
        raise InputError(f"There are no results at {day}. The evaluation dates are {known}.")
    return publication.dates[day]
