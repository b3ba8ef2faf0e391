"""The log of locks, unlocks and changes of basis, read from the publications.

They are only ever added to, and each names the one before it, so the log has no store of its own.
"""

from collections.abc import Iterator
from datetime import date

import pyarrow as pa

from reserving_lib.domain.errors import Damaged
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.plans import differing
from reserving_lib.warehouse.records import Publication

NOT_GIVEN = "not given"
_SCHEMA = pa.schema(
    {"entry": pa.int64(), "logged_at": pa.timestamp("s"), "evaluation_date": pa.date32()}
    | dict.fromkeys(("action", "prepared_by", "reviewed_by", "reason", "change"), pa.string())
)
_Row = tuple[date, str, str | None, str | None, str | None, str | None]


def audit_log(home: Home, shown: Publication) -> pa.Table:
    """Up to the publication that is shown, so that a signed report keeps the log that it had."""
    rows: list[tuple[object, ...]] = []
    before, is_current = None, shown == home.current()
    for stamp in home.trail.stamps():
        try:
            after = (each := home.trail.read(stamp)).publication
            rows += [(each.at, *row) for row in _entries(home, before or after, after)]
        except Damaged as damage:
            rows.append((None, None, "unreadable", None, None, None, str(damage)))
            continue
        before = after
        if (
            not is_current
            and after.model_copy(update={"evaluation_date": shown.evaluation_date}) == shown
        ):
            break
    numbered = [dict(zip(_SCHEMA.names, (at, *row), strict=True)) for at, row in enumerate(rows, 1)]
    return pa.Table.from_pylist(numbered, _SCHEMA)


def _entries(home: Home, before: Publication, after: Publication) -> Iterator[_Row]:
    day = after.evaluation_date
    if before.plan != after.plan:
        for key, (old, new) in differing(home.plan(before.plan), home.plan(after.plan)).items():
            if not key.endswith(".files") and key not in (
                "the first backtest date",
                "data.extracted",
            ):
                yield day, "basis changed", None, None, None, f"{key}: from {old} to {new}"
    if after.accepted and after.accepted != before.accepted:
        changes = " ".join(after.accepted.changes)
        yield (
            day,
            "extract accepted",
            after.accepted.accepted_by,
            None,
            after.accepted.reason,
            changes,
        )
    for day, entry in after.dates.items():
        was, lock = before.dates[day].lock if day in before.dates else None, entry.lock
        if lock and not (was and was.locked_at == lock.locked_at):
            names = lock.prepared_by or NOT_GIVEN, lock.reviewed_by or NOT_GIVEN
            yield day, "locked", *names, lock.reason, None
        elif was and not lock:
            reasons = after.unlocks[len(before.unlocks) :]
            yield day, "unlocked", None, None, "".join(reasons) or NOT_GIVEN, None
