"""The booked figure as a sum: weights times stored methods, plus named adjustments.

Each step is a function from the blend, and the bridge so far, to its own lines.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from reserving_lib.booking.backlog import missing_claims
from reserving_lib.booking.blend import Blend
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.assumptions import Tail
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.flows import resized
from reserving_lib.domain.forecast import Forecast
from reserving_lib.models.parts.adjustments import years_ahead

STEPS = ("method", "tail", "outlier", "large_claims", "backlog", "judgement", "selection")
_MOST_KEPT = 500_000  # cells of a line


@dataclass(frozen=True, eq=False)
class Line:
    step: str
    amount: Floats  # (segments, origins)
    periods: int
    cells: Callable[[], Floats]  # the same by future period, and one more for what has no date
    model: str | None = None
    weight: Floats | None = None  # (segments, origins): the amount is this times the model's

    @classmethod
    def of(
        cls,
        step: str,
        cells: Floats | Callable[[], Floats],
        model: str | None = None,
        weight: Floats | None = None,
    ) -> "Line":
        """Where a function gives the cells, those of very many segments are not kept."""
        made = cells() if callable(cells) else cells
        again = cells if callable(cells) and made.size > _MOST_KEPT else lambda: made
        return cls(step, made.sum(axis=2), made.shape[2] - 1, again, model, weight)


def bridge(blend: Blend, basis: Basis) -> list[Line]:
    """Up to the selections."""
    lines: list[Line] = []
    for step in (_methods, _tail, _outliers, _large_claims, _backlog, _judgement):
        lines += list(step(blend, basis, lines))
    return lines


def summed(lines: Sequence[Line], *steps: str) -> Floats:
    """The cells of these steps, or of all."""
    total = np.zeros((*lines[0].amount.shape, max(line.periods for line in lines) + 1))
    for cells in (line.cells() for line in lines if line.step in (steps or STEPS)):
        total[..., : cells.shape[2] - 1] += cells[..., :-1]
        total[..., -1] += cells[..., -1]
    return total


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


def _weighted(
    step: str, blend: Blend, weights: Floats, cells_of: Callable[[int], Floats]
) -> Iterator[Line]:
    def cells(at: int) -> Floats:
        return weights[at][..., None] * cells_of(at)

    for at, name in enumerate(blend.panel.names):
        if weights[at].any() or step == "method":
            yield Line.of(step, partial(cells, at), name, weights[at])


def _methods(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    def inside(at: int) -> Floats:
        cells = blend.forecasts[blend.panel.names[at]].own(blend.panel.measure)
        return cells - blend.first.past_edge(cells)

    return _weighted("method", blend, blend.weights, inside)


def _tail(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    """If any model has a tail, one without takes the fitted tail that is stored with it, so that a
    lightly weighted model does not speak for all. One set in a model's options stands for all."""
    measure, forecasts, has_say = (
        blend.panel.measure,
        list(blend.forecasts.values()),
        blend.trust > 0,
    )
    is_set, runs_off = (
        has_say & np.array([getattr(each, name)(measure) for each in forecasts])[..., None]
        for name in ("tail_is_set", "runs_off")
    )
    takes = has_say & ~runs_off & runs_off.any(axis=0) & (measure == "total_paid")
    has_fitted = np.array(["fitted_tail" in each.offered for each in forecasts])[:, None, None]

    def cells(at: int) -> Floats:
        own = forecasts[at].past_edge(forecasts[at].own(measure))
        if not (has_fitted[at] & takes[at]).any():
            return own
        fitted = forecasts[at].offered["fitted_tail"]
        horizon = max(fitted.shape[2], own.shape[2]) - 1
        return np.where(takes[at][..., None], *(resized(c, horizon) for c in (fitted, own)))

    speaks = has_say & (has_fitted | ~takes)
    is_open = np.array([[tail is None] for tail in stated_tails(blend, basis)])
    speaks = np.where(is_open & is_set.any(axis=0), is_set, speaks)
    spread = [blend.first.past_edge(each).sum(axis=2) for each in blend.outliers]
    tails = np.array([cells(at).sum(axis=2) for at in range(len(forecasts))])
    weights = blend.among(tails + blend.is_free * spread, blend.trust * speaks, amount_of(lines))
    return _weighted("tail", blend, weights, cells)


def stated_tails(blend: Blend, basis: Basis) -> list[Tail | None]:
    is_count = blend.panel.measure == "ibnr_count"
    return [own.count_tail if is_count else own.tail for own in basis.each(blend.panel.segments)]


def _outliers(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    """Each model's change goes by the weights that its method and its tail have."""
    tails = {line.model: line for line in lines if line.step == "tail"}

    def cells(at: int) -> Floats:
        name, change = blend.panel.names[at], blend.outliers[at] * blend.is_free[..., None]
        beyond = blend.first.past_edge(change)
        inside = blend.weights[at][..., None] * (change - beyond)
        if (tail := tails.get(name)) is None or tail.weight is None:
            return inside
        timed = _timed(tail.weight * beyond.sum(axis=2), tail.cells())
        return summed([Line.of("tail", inside), Line.of("tail", timed)])

    for at, name in enumerate(blend.panel.names):
        if (blend.outliers[at].any(axis=2) & blend.is_free).any():
            yield Line.of("outlier", partial(cells, at), name)


def _large_claims(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    excess = [each.included.get("excess") for each in blend.forecasts.values()]
    if blend.panel.measure == "total_paid" and any(each is not None for each in excess):
        nothing = np.zeros((*blend.panel.edges.shape, 1))
        cells = [nothing if each is None else each for each in excess]
        yield from _weighted("large_claims", blend, blend.weights, cells.__getitem__)


def _backlog(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    if any(row.backlog for row in blend.diagnostics if row.test not in blend.ignored):
        so_far = summed(lines)
        yield Line.of(
            "backlog",
            _timed(missing_claims(blend, so_far.sum(axis=2), "backlog") * blend.is_free, so_far),
        )


def _judgement(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    has_any = any(own.has_judgement for own in basis.each(blend.panel.segments))
    if has_any and blend.panel.measure == "total_paid":
        yield Line.of("judgement", judged(summed(lines), blend.first, basis))


def judged(cells: Floats, like: Forecast, basis: Basis) -> Floats:
    """What each segment's judgement adds to them."""
    years = years_ahead(like, cells.shape[2] - 1)
    return cells * [own.judgement.factors(years) - 1 for own in basis.each(like.segments)]


def _timed(amounts: Floats, like: Floats) -> Floats:
    """Amounts that fall due as their accident period's others do, or else at once."""
    sizes = np.abs(like)
    return amounts[..., None] * ratio(
        sizes, sizes.sum(axis=2, keepdims=True), np.eye(like.shape[2])[0]
    )
