"""Each segment's data as its basis has them, for the diagnostics and the blend."""

from collections.abc import Sequence

from reserving_lib.diagnostics import Diagnostic, diagnose
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.layers import layers_of
from reserving_lib.models.parts.real_terms import as_developed, with_real_payments

View = tuple[Snapshot, int]  # and the segment's row in it
_READ = ("window_years", "events", "inflation", "picks")


def views_of(whole: Snapshot, basis: Basis) -> list[View]:
    """In its window and today's prices, with its picks, and without its named events."""
    usual, groups = fingerprint(basis.values(*_READ)), dict[str, list[str]]()
    for name in whole.segments:
        own = basis.of_segment(name)
        groups.setdefault(usual if own is basis else fingerprint(own.values(*_READ)), []).append(
            name
        )
    views: dict[str, View] = {}
    for key, names in groups.items():
        # Those on the book's basis are seen in the whole book, whatever the others do.
        own, snapshot = basis.of_segment(names[0]), whole if key == usual else whole.only(names)
        snapshot = as_developed(layers_of(snapshot, own, by_amount=False).main, own)
        views |= {name: (snapshot, snapshot.segments.index(name)) for name in names}
    return [views[name] for name in whole.segments]


def diagnosed(views: Sequence[View]) -> list[Diagnostic]:
    found: dict[tuple[Snapshot, str], list[Diagnostic]] = {}
    for snapshot in dict.fromkeys(snapshot for snapshot, _ in views):
        for row in diagnose(with_real_payments(snapshot)):
            found.setdefault((snapshot, row.segment), []).append(row)
    return [row for own, at in views for row in found.get((own, own.segments[at]), ())]
