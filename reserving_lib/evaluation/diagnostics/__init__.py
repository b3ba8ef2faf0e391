"""Tests for the changes that make a book's past a poor guide to its future."""

from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.evaluation.diagnostics.evidence import TESTS, Diagnostic, judge
from reserving_lib.evaluation.diagnostics.from_claims import claim_evidence
from reserving_lib.evaluation.diagnostics.from_triangles import triangle_evidence

__all__ = ["TESTS", "Diagnostic", "diagnose"]


def diagnose(snapshot: Snapshot) -> list[Diagnostic]:
    """A row for each segment and each of `TESTS` that its data support, in that order."""
    evidence = claim_evidence if snapshot.has_claims else triangle_evidence
    return judge(list(evidence(snapshot)), snapshot.segments)
