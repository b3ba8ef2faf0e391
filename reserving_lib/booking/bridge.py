"""The booked figure as a sum: weights times stored methods, plus named adjustments.

Each step is a function from the blend, and the bridge so far, to its own lines.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from reserving_lib.booking.backlog import missing_claims
from reserving_lib.booking.blend import Blend
from reserving_lib.booking.cells import Cells, timing
from reserving_lib.domain.arrays import Bools, Floats, Ints
from reserving_lib.domain.assumptions import Tail
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.forecast import Forecast
from reserving_lib.models.parts.adjustments import years_ahead

STEPS = ("method", "tail", "outlier", "large_claims", "backlog", "judgement", "selection")
_CELLS_AT_ONCE = 60_000
Term = tuple[Floats, Cells]  # with a weight for each segment and origin


@dataclass(frozen=True, eq=False)
class Line:
    step: str
    terms: Sequence[Term]
    model: str | None = None
    weight: Floats | None = None  # (segments, origins): the amount is this times the model's

    @classmethod
    def of(cls, step: str, cells: Floats, per_year: int) -> "Line":
        return cls(step, [(np.ones(cells.shape[:2]), Cells.of(cells, per_year))])

    @cached_property
    def sums(self) -> Floats:
        """Over all future periods and over the next year, (2, segments, origins)."""
        return np.sum([weight * cells.sums for weight, cells in self.terms], axis=0)

    @property
    def amount(self) -> Floats:
        return self.sums[0]


def bridge(blend: Blend, basis: Basis) -> list[Line]:
    """Up to the selections."""
    lines: list[Line] = []
    for step in (_methods, _tail, _outliers, _large_claims, _backlog, _judgement):
        lines += list(step(blend, basis, lines))
    return lines


def summed(lines: Sequence[Line], *steps: str, rows: Ints | None = None) -> Floats:
    """The cells of these steps, or of all, in the segments of those `rows`, or in all."""
    segments, origins = lines[0].amount.shape
    rows = np.arange(segments) if rows is None else rows
    total = np.zeros((len(rows), origins, periods_of(lines) + 1))
    terms = [term for line in lines if line.step in (steps or STEPS) for term in line.terms]
    count = _CELLS_AT_ONCE // (origins * total.shape[2]) + 1
    for first in range(0, len(rows), count):
        some, part = rows[first : first + count], total[first : first + count]
        for weight, cells in ((w[some], c) for w, c in terms):
            if weight.any():
                own = weight[..., None] * cells.read(some)
                part[..., : own.shape[2] - 1] += own[..., :-1]
                part[..., -1] += own[..., -1]
    return total


def periods_of(lines: Sequence[Line]) -> int:
    return max(cells.periods for line in lines for _, cells in line.terms)


def amount_of(lines: Sequence[Line], *steps: str) -> Floats:
    """As `summed`, over all future periods."""
    own = (line.amount for line in lines if line.step in (steps or STEPS))
    return sum(own, np.zeros(lines[0].amount.shape))


def bridge_table(lines: Sequence[Line], like: Forecast) -> pd.DataFrame:
    """A row for every weight of a method, and for every other amount that is not zero."""
    weights = np.array(
        [line.amount * np.nan if line.weight is None else line.weight for line in lines]
    )
    amounts, steps = (
        np.array([line.amount for line in lines]),
        np.array([line.step for line in lines]),
    )
    shown = (amounts != 0) | (steps == "method")[:, None, None] & (weights > 0)
    segment, origin, line = np.nonzero(shown.transpose(1, 2, 0))
    columns = {
        "segment": np.array(like.segments, dtype=object)[segment],
        "accident_period": like.origins[origin],
        "step": steps[line],
        "model": np.array([each.model for each in lines], dtype=object)[line],
    }
    cell = (line, segment, origin)
    return pd.DataFrame(columns | {"weight": weights[cell], "amount": amounts[cell]})


def _weighted(step: str, blend: Blend, cells: Sequence[Cells]) -> Iterator[Line]:
    for name, weight, own in zip(blend.panel.names, blend.weights, cells, strict=True):
        if weight.any() or step == "method":
            yield Line(step, [(weight, own)], name, weight)


def _methods(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    return _weighted("method", blend, [each.inside for each in blend.pieces])


def _say_on_tail(blend: Blend, quality: str) -> Bools:
    """The models that have a say and that quality, (models, segments, origins)."""
    own = [getattr(each, quality)(blend.panel.measure) for each in blend.forecasts.values()]
    return (blend.trust > 0) & np.array(own)[..., None]


def _tails(blend: Blend) -> tuple[Bools, list[list[Term]]]:
    """Where each model needs the fitted tail, and the tail that it then has."""
    runs_off = _say_on_tail(blend, "runs_off")
    takes = (blend.trust > 0) & ~runs_off & runs_off.any(axis=0)
    takes &= blend.panel.measure == "total_paid"
    return takes, [
        [(1.0 - here, own.tail), (1.0 * here, own.fitted_tail)]
        if own.fitted_tail and here.any()
        else [(np.ones(here.shape), own.tail)]
        for own, here in zip(blend.pieces, takes, strict=True)
    ]


def _tail(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    """If any model has a tail, one without takes the fitted tail that is stored with it, so that a
    lightly weighted model does not speak for all. One set in a model's options stands for all."""
    (takes, tails), is_set = _tails(blend), _say_on_tail(blend, "tail_is_set")
    has_fitted = np.array([each.fitted_tail is not None for each in blend.pieces])[:, None, None]
    speaks = (blend.trust > 0) & (has_fitted | ~takes)
    is_open = np.array([[tail is None] for tail in stated_tails(blend, basis)])
    speaks = np.where(is_open & is_set.any(axis=0), is_set, speaks)
    amounts = np.array([Line("tail", each).amount for each in tails])
    amounts += blend.is_free * blend.outliers[1]
    weights = blend.among(amounts, blend.trust * speaks, amount_of(lines))
    for name, weight, terms in zip(blend.panel.names, weights, tails, strict=True):
        if weight.any():
            yield Line("tail", [(weight * share, cells) for share, cells in terms], name, weight)


def stated_tails(blend: Blend, basis: Basis) -> list[Tail | None]:
    is_count = blend.panel.measure == "ibnr_count"
    return [own.count_tail if is_count else own.tail for own in basis.each(blend.panel.segments)]


def _outliers(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    """Each model's change goes by the weights that its method and its tail have."""
    tails = {line.model: line.terms for line in lines if line.step == "tail"}
    share = blend.outlier_share * blend.is_free
    for name, weight, own in zip(blend.panel.names, blend.weights, blend.pieces, strict=True):
        if (share * own.has_outlier).any():
            beyond = share * own.outlier_in_tail
            timed = [(part * beyond, cells.timing) for part, cells in tails.get(name, ())]
            yield Line("outlier", [(weight * share, own.outlier), *timed], name)


def _large_claims(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    has_any = any("excess" in each.included for each in blend.forecasts.values())
    if has_any and blend.panel.measure == "total_paid":
        yield from _weighted("large_claims", blend, [each.excess for each in blend.pieces])


def _backlog(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    """It falls due as its accident period's other amounts do."""
    if any(row.backlog for row in blend.diagnostics if row.test not in blend.ignored):
        missing = missing_claims(blend, amount_of(lines), "backlog") * blend.is_free
        rows = np.flatnonzero(missing.any(axis=1))
        cells = np.zeros((*missing.shape, periods_of(lines) + 1))
        cells[rows] = missing[rows, :, None] * timing(summed(lines, rows=rows))
        yield Line.of("backlog", cells, blend.panel.per_year)


def _judgement(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    has_any = any(own.has_judgement for own in basis.each(blend.panel.segments))
    if has_any and blend.panel.measure == "total_paid":
        cells = judged(summed(lines), blend.first, basis)
        yield Line.of("judgement", cells, blend.panel.per_year)


def judged(cells: Floats, like: Forecast, basis: Basis) -> Floats:
    """What each segment's judgement adds to them."""
    years = years_ahead(like, cells.shape[2] - 1)
    return cells * [own.judgement.factors(years) - 1 for own in basis.each(like.segments)]
