"""Notices that the end of the audit trail is gone, though what is left of it is consistent.

A report is drawn only after its publication, and is named by it. So it witnesses that publication,
and a run that was killed before it published leaves no such witness.
"""

from collections.abc import Iterator
from pathlib import Path

from reserving_lib.domain.errors import Damaged
from reserving_lib.warehouse import layout
from reserving_lib.warehouse.hashes import HASHES, damage_in
from reserving_lib.warehouse.trail import Published, Trail


def require_whole_trail(root: Path) -> None:
    """Raises `Damaged` rather than go on from an earlier state, which may lack a lock."""
    if orphans := _orphans(root):
        raise Damaged.at(
            root / "publications",
            "it lacks the newest publications, and current.json does not hold them. Their reports "
            f"are still in {root / 'reports'}: {', '.join(f'{name}.html' for name in orphans)}",
            "If one was signed, its lock is lost, and a run could change the signed figure. "
            "Restore publications/ and current.json from a copy. Failing that, move those reports "
            "with their .xlsx and .json files out of the home, run, compare the figures with "
            "them, and lock again. No figure was changed.",
        )


def _orphans(root: Path) -> list[str]:
    # Reports first: a run that goes on meanwhile then only adds publications.
    left, trail = {stem.name for stem in layout.reports(root)}, Trail(root)
    stamps, copy = trail.stamps(), trail.read_copy()
    follows, has_gap = {copy and copy.follows}, False
    if copy:
        left -= {*_reports_of(copy, left)}
    for stamp in reversed(stamps):
        if not left:
            return []
        try:
            found = trail.read(stamp)
        except Damaged:
            if stamp == stamps[-1]:
                return []  # whatever reads the current state names it
            has_gap = True
        else:
            left -= {*_reports_of(found, left)}
            follows.add(found.follows)
    has_gap |= bool(follows - {None, "", *stamps})
    if left and ((folder := root / "publications") / HASHES).exists():
        has_gap |= bool(damage_in(folder))
    # They may then belong to an older publication, if current.json vouches for the trail's end.
    return [] if has_gap and copy else sorted(left, reverse=True)


def _reports_of(found: Published, wanted: set[str]) -> Iterator[str]:
    """The names of its own report, and of those of the dates that it may have signed."""
    publication, days = found.publication, {name.partition("_")[0] for name in wanted}
    for day, entry in publication.dates.items():
        signs = entry.lock and entry.lock.publication in ("", found.stamp)
        if str(day) in days and (signs or day == publication.evaluation_date):
            shown = publication.model_copy(update={"evaluation_date": day})
            yield f"{day}_{shown.id[:8]}"
            if found.follows is None:
                yield f"{day}_{shown.id_in_format_1[:8]}"
