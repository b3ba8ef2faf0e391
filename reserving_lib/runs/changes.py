"""Says what a run changed in a home's settings, and what it did to the reserves already shown."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import date

from reserving_lib.booking.options import NAME as RECOMMENDED
from reserving_lib.domain.errors import Damaged
from reserving_lib.warehouse.extract_changes import comparison
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.plans import differing
from reserving_lib.warehouse.records import HEADLINES, FitRecord, Publication, Restatement
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import data_version


def changes(home: Home, before: Publication, after: Publication) -> list[str]:
    pairs = differing(home.plan(before.plan), home.plan(after.plan))
    changed = [f"{key} from {old} to {new}" for key, (old, new) in pairs.items()]
    was, now = (headline(home, each, each.evaluation_date) for each in (before, after))
    lines = [f"The settings changed: {'; '.join(changed)}."] if changed else []
    is_known = RECOMMENDED in before.dates[before.evaluation_date].results
    if changed or (is_known and was != now and before.evaluation_date == after.evaluation_date):
        lines.append(f"Before, {was}. Now {now}.")
    return lines


def restatements(home: Home, before: Publication, after: Publication) -> tuple[Restatement, ...]:
    """Each date whose figure differs, with the causes. They stand until a blend changes again."""
    blends = [
        {day: e.results.get(RECOMMENDED) for day, e in p.dates.items()} for p in (before, after)
    ]
    if all(blends[1].get(day) == blend for day, blend in blends[0].items()):
        return before.restated if before.evaluation_date == after.evaluation_date else ()
    found = []
    for day, blend in blends[1].items():
        if not blend or not (earlier := blends[0].get(day)) or earlier == blend:
            continue
        old, new = Result(home, earlier), Result(home, blend)
        was, now = old.totals(), new.totals()
        measure = next((name for name in HEADLINES if name in was and name in now), None)
        if measure and not math.isclose(was[measure], now[measure], rel_tol=1e-9):
            why = " and ".join(_causes(home, before, after, old.record, new.record))
            figures = {"before": was[measure], "after": now[measure]}
            why = why or "the fits that its blend reads changed"
            found.append(Restatement(evaluation_date=day, measure=measure, why=why, **figures))
    return tuple(found)


def _causes(
    home: Home, before: Publication, after: Publication, old: FitRecord, new: FitRecord
) -> Iterator[str]:
    plans = home.plan(old.plan), home.plan(after.plan)
    if _snapshots(home, old) != _snapshots(home, new):
        causes: tuple[str, ...] = ()
        if after.changes and after.changes != before.changes:
            causes = comparison(home, after.changes).causes
        if causes:
            yield f"the history in the extract changed (by the {' and the '.join(causes)})"
        elif _files(home, old) != _files(home, new) and plans[0].first == plans[1].first:
            yield "the data known at that date changed"
    if settings := [key for key in differing(*plans) if not key.endswith(".files")]:
        yield f"the settings changed ({', '.join(settings[:5])}{', ...' * (len(settings) > 5)})"
    if old.code_version != new.code_version:
        yield "the code or its libraries changed"


def _files(home: Home, record: FitRecord) -> set[str]:
    return {file.sha256 for file in data_version(home, record.data_version).files}


def _snapshots(home: Home, blend: FitRecord) -> set[str]:
    """All that a blend has seen."""
    seen = {blend.snapshot}
    for member in blend.inputs:
        with suppress(Damaged):
            seen.add(Result(home, member).record.snapshot)
    return seen


def headline(home: Home, publication: Publication, day: date) -> str:
    blend = publication.dates[day].results.get(RECOMMENDED)
    totals = Result(home, blend).totals() if blend else {}
    for measure, title in HEADLINES.items():
        if measure in totals:
            return f"the {title} at {day} = {totals[measure]:,.0f}"
    return f"no reserve at {day}"
