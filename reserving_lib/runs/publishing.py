"""Blends and scores a task's fits, and makes them the home's current results."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from functools import cache

from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.runs.blending import Members, blend_dates
from reserving_lib.runs.changes import restatements
from reserving_lib.runs.planning import known_models, result_options
from reserving_lib.runs.pool import Pool
from reserving_lib.runs.rolling import standing_plan
from reserving_lib.runs.scoring import scored
from reserving_lib.runs.task import Task
from reserving_lib.warehouse.records import DateEntry, Publication
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import code_version


def publish(
    task: Task, pool: Pool, on_blends: Callable[[Iterable[Result]], object] = list
) -> Publication:
    """Switch the tables over. Earlier fits stay where their snapshot, settings and code hold."""
    task.require_sound_extract()
    home, plan, before, fits = task.home, task.plan, task.before, _fits(task)
    blends = _blends(task, fits, pool)
    on_blends(blends.values())
    for day, blend in blends.items():
        read = (Result(home, each) for each in blend.record.inputs if each.startswith(str(day)))
        fits[day] |= {each.id.split("/")[1]: each for each in read} | {RECOMMENDED: blend}
    held = {
        day: entry if task.looks_back else entry.model_copy(update={"renamed": task.renamed(day)})
        for day, entry in task.held.items()
    }
    entries = held | {
        day: DateEntry(
            snapshot=task.work(day).snapshot_hash,
            results={name: result.id for name, result in results.items()},
        )
        for day, results in fits.items()
    }
    entries = scored(task, entries, pool)
    standing = before.standing if before and not task.adopts else ""
    if task.looks_back:
        standing = home.save_plan(standing_plan(home))
    publication = Publication(
        plan=task.plan_id,
        standing=standing,
        data_version=plan.data_version,
        evaluation_date=plan.dates[-1],
        dates=entries,
        notes=tuple(_notes(task, entries)),
        changes=task.review.changes,
        stops=task.review.stops,
        accepted=task.review.accepted,
    )
    if before:
        restated = restatements(home, before, publication)
        publication = publication.model_copy(
            update={"restated": restated, "unlocks": before.unlocks}
        )
    home.publish(publication)
    return publication


def _fits(task: Task) -> dict[date, dict[str, Result]]:
    names = {day: set(models) for day, models in task.fits.items()}
    for day, entry in task.before.dates.items() if task.before else ():
        if day not in task.held and (valid := task.still_valid(day, entry)):
            names.setdefault(day, set()).update(valid)
    return {
        day: {name: result for name in models if (result := task.work(day).stored(name))}
        for day, models in names.items()
        if day not in task.held
    }


def _blends(task: Task, fits: dict[date, dict[str, Result]], pool: Pool) -> dict[date, Result]:
    """`recommended` at every date for which all that it reads is fitted, and at no other."""

    @cache
    def members(day: date) -> dict[str, Result]:
        found = task.work(day).stored if day in task.held else fits.get(day, {}).get
        return {name: result for name in task.plan.models if (result := found(name))}

    wanted: list[tuple[Members, set[date]]] = []
    left = set(fits)
    while left:
        days = task.reads(max(left))
        if all(len(members(day)) == len(task.plan.models) for day in days):
            wanted.append(({task.work(day): members(day) for day in days}, left & {*days}))
            left -= {*days}
        left.discard(days[-1])
    return blend_dates(wanted, pool)


def _notes(task: Task, entries: dict[date, DateEntry]) -> Iterator[str]:
    home, known = task.home, {RECOMMENDED, *known_models(task.plan.settings)}
    for day, entry in task.locked.items():
        if task.snapshot_hash(day) != entry.snapshot:
            made_by = {Result(home, r).record.code_version for r in entry.results.values()}
            what = "data" if made_by == {code_version()} else "data or the code"
            yield f"{day} is locked and keeps its figures, though its {what} changed."
        elif not all(
            name in known
            and _agrees(
                Result(home, r).record.options, result_options(task.plan.settings, name, day)
            )
            for name, r in entry.results.items()
        ):
            yield f"{day} is locked and keeps its figures, though its settings changed."
    if old := sorted(task.held.keys() - task.locked.keys()):
        yield (
            f"The results at {len(old)} dates ({old[0]} to {old[-1]}) are of other code or inputs. "
            "A backfill leaves them as they are: `reserving run` brings them up to date."
        )
    gone = [
        day
        for day, entry in (task.before.dates.items() if task.before else ())
        if entry.results.keys() - (entries[day].results.keys() if day in entries else set())
    ]
    if gone:
        yield (
            f"Earlier results at {len(gone)} dates ({gone[0]} to {gone[-1]}) no longer match the "
            "data, the settings or the code and were not refitted. They are kept in the *_history "
            "tables."
        )
    results = [Result(home, result) for e in entries.values() for result in e.results.values()]
    if len(versions := sorted({result.record.code_version for result in results})) > 1:
        yield f"The scores pool results of the code versions {', '.join(versions)}: see fits."


def _agrees(stored: object, wanted: object, depth: int = 2) -> bool:
    """Equal on the settings that both know, since a later release may add options."""
    if depth and isinstance(stored, dict) and isinstance(wanted, dict):
        return all(_agrees(stored[k], wanted[k], depth - 1) for k in stored.keys() & wanted.keys())
    return stored == wanted
