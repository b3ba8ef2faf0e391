"""Tests for the changes that make a book's past a poor guide to its future."""

from reserving_lib.diagnostics.evidence import TESTS, Diagnostic, judge
from reserving_lib.diagnostics.from_claims import claim_evidence
from reserving_lib.diagnostics.from_triangles import triangle_evidence
from reserving_lib.domain.snapshot import Snapshot

__all__ = ["TESTS", "Diagnostic", "diagnose"]


def diagnose(snapshot: Snapshot) -> list[Diagnostic]:
    """A `Diagnostic` for each segment and each of `TESTS` that its data support, in that order.

    Args:
        snapshot: of claims or of triangles, from `Portfolio.snapshot`.

    Example:
        >>> for row in diagnose(portfolio.snapshot()):
        ...     print(row.segment, row.test, row.flagged, row.message)
    """
    evidence = claim_evidence if snapshot.has_claims else triangle_evidence
    return judge(list(evidence(snapshot)), snapshot.segments)
