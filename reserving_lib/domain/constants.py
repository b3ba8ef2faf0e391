"""Every number that the blend, the tails and the diagnostics take as given, in one table.

`python -m benchmarks.ablation` scores the product with each one set to its `without` value, and
`python -m benchmarks.learn_blend` prints those whose source is a fit.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

from pydantic import Field

from reserving_lib.domain.options import Options

Source = Literal["Schedule P", "simulation", "judgement"]
Stage = Literal["fit", "diagnostics", "blend", "range"]  # the first that it bears on


def _row(value: float, without: float, stage: Stage, source: Source, meaning: str) -> Any:
    about: dict[str, Any] = {"without": without, "stage": stage, "source": source}
    return Field(value, description=meaning, json_schema_extra=about)


# A row is a line, so that it reads as a table.
# ruff: noqa: E501
# fmt: off
class Constants(Options):
    # Starting weights, by family. The paid chain ladder's is 1.
    weight_recent_ladder: float = _row(1, 0, "blend", "Schedule P", "the chain ladder on recent diagonals")
    weight_expected_loss: float = _row(1, 0, "blend", "Schedule P", "Cape Cod and the methods with a loss ratio")
    weight_additive: float = _row(1, 0, "blend", "Schedule P", "the additive method")
    weight_case_projection: float = _row(1.5, 0, "blend", "Schedule P", "the projection of case reserves")
    weight_restated: float = _row(0.3, 0, "blend", "simulation", "Berquist–Sherman")
    weight_collective: float = _row(1, 0, "blend", "simulation", "the collective models")
    weight_by_claim: float = _row(6, 0, "blend", "simulation", "the claim-by-claim models")
    weight_incurred: float = _row(1.8, 1, "blend", "Schedule P", "a triangle method on incurred amounts, against the same on payments")
    thin_weight: float = _row(15, 0, "blend", "simulation", "the weight of a model that needs many claims halves where an accident year has seen so many typical payments")
    implausible: float = _row(4, 1e6, "blend", "Schedule P", "usual distances of a year's paid from its premium or its incurred, at which the methods that rest on it lose half")
    same_forecast: float = _row(0.01, 1e-12, "blend", "judgement", "models of one family that lie closer than this count as one")
    # The record
    sharpness: float = _row(1.3, 0, "blend", "Schedule P", "on triangles, a weight goes as the past error to minus this power")
    sharpness_claims: float = _row(5, 1.5, "blend", "simulation", "the same on claims, whose models differ more")
    record_half_life: float = _row(3, 1e6, "blend", "judgement", "years in which a backtest loses half its weight")
    record_prior: float = _row(1, 1e-6, "blend", "judgement", "years of evidence that all models are equal")
    lucky_hit: float = _row(0.25, 0.01, "blend", "judgement", "of the usual error, added to each, so that one hit is not perfection")
    other_segments: float = _row(0.5, 0, "blend", "judgement", "under `pool`, the other segments' record against a segment's own")
    # Changes in the book
    evidence_from: float = _row(2.0, 0, "diagnostics", "simulation", "the statistic up to which a change counts for nothing")
    evidence_full: float = _row(5, 3.1, "diagnostics", "simulation", "the statistic from which it counts in full")
    steady_drift: float = _row(0.04, 0, "diagnostics", "simulation", "the change of level that a steady book shows, however large it is")
    likely_change: float = _row(0.7, 1e6, "diagnostics", "judgement", "the usual size of a change of speed or adequacy; vaguer estimates are shrunk")
    likely_inflation: float = _row(0.15, 1e6, "diagnostics", "simulation", "the same for inflation")
    rivalry: float = _row(1, 1e-3, "diagnostics", "judgement", "softens the choice among dates and causes: 1 is by their likelihoods")
    fewest_claims: float = _row(30, 1e-3, "diagnostics", "judgement", "that a test needs")
    trifling: float = _row(0.1, 1e-9, "diagnostics", "judgement", "of the cumulative amount: a smaller payment or case reserve counts less")
    backlog_evidence: float = _row(6, 1e6, "diagnostics", "simulation", "the deviance that tells a backlog from fewer claims")
    change_tolerated: float = _row(0.35, 1e6, "blend", "simulation", "the change, in logarithms, that takes three quarters of the most")
    change_most: float = _row(4, 0, "blend", "simulation", "the most that it takes: the logarithm of the factor on a weight")
    change_doubted: float = _row(0.15, 0, "blend", "judgement", "of the weights, which stay as they were where a change would give one model all")
    change_years: float = _row(2, 1e6, "blend", "simulation", "years of record since a change that halve its effect")
    pace_tolerated: float = _row(0.15, 1e6, "blend", "simulation", "of the unreported claims: where a new pace of reporting accounts for so many, the models that miss it lose half")
    # Outliers and outlying models
    outlier_multiple: float = _row(2, 1e6, "fit", "Schedule P", "times the usual movement, beyond which one is an outlier")
    outlier_thin: float = _row(5, 0, "fit", "simulation", "how much higher that bar lies in a thin book")
    outlier_count: float = _row(2, 1e6, "fit", "simulation", "outliers of like size: with one more, none is spread")
    outlier_alike: float = _row(0.3, 0, "fit", "simulation", "the share of an outlier that is spread only over ages at which it would be one too")
    outlier_material: float = _row(0.03, 0, "blend", "judgement", "of the reserve: outliers that move it by less are left alone")
    reach: float = _row(2, 1e6, "blend", "Schedule P", "usual distances from the median, within which a model keeps its weight")
    least_distance: float = _row(0.1, 1e-6, "blend", "judgement", "of the median, added to the usual distance")
    level_drift: float = _row(0.3, 1e-3, "fit", "Schedule P", "of the level from one accident year to the next, in the additive method")
    usual_growth: float = _row(0.03, 0, "fit", "Schedule P", "a year, of the volume that it assumes where none is given")
    # The tail
    curve_weight: float = _row(0.2, 0, "fit", "judgement", "of what a curve gives beyond the case reserves")
    tail_error: float = _row(0.3, 0, "range", "judgement", "a tail's least relative error")
    # The range
    own_error: float = _row(0.41, 0, "range", "Schedule P", "times the models' own standard deviation")
    own_ceiling: float = _row(0.35, 1e6, "range", "Schedule P", "the relative error at which that levels off")
    disagreement: float = _row(1.4, 0, "range", "Schedule P", "times the models' distance from the blend")
    model_error: float = _row(0.14, 0, "range", "Schedule P", "the relative error beyond those, before a book has a record")
    model_error_paid: float = _row(0.2, 0.2, "range", "Schedule P", "the same without case reserves")
    model_error_counts: float = _row(0.1, 0.2, "range", "simulation", "the same for claim counts")
    model_error_years: float = _row(1, 1e6, "range", "Schedule P", "years of record that count as much as that")
    revision: float = _row(0.42, 0, "range", "Schedule P", "on triangles, times the squared revisions in the record")
    thin_error: float = _row(0.84, 0, "range", "Schedule P", "times the squared error that few, large payments bring")
    thin_error_paid: float = _row(2.3, 1, "range", "Schedule P", "the same without case reserves, which would show a large claim coming")
    next_year_error: float = _row(0.67, 1, "range", "Schedule P", "the share of the model error that shows within a year")
    backlog_error: float = _row(0.7, 0, "range", "simulation", "of the claims that a backlog may hide")
    correlation: float = _row(0.25, 0, "range", "judgement", "between segments, before they have a record")
# fmt: on


_IN_USE: ContextVar[Constants | None] = ContextVar("constants", default=None)
_RELEASED = Constants()


def constants() -> Constants:
    return _IN_USE.get() or _RELEASED


@contextmanager
def using(other: Constants | None) -> Iterator[None]:
    """For a study. A snapshot keeps its tails, so take a new one for a constant of the fits."""
    token = _IN_USE.set(other or constants())
    try:
        yield
    finally:
        _IN_USE.reset(token)
