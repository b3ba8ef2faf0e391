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
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.assumptions import Tail
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.flows import resized
from reserving_lib.domain.forecast import Forecast
from reserving_lib.models.parts.adjustments import years_ahead

STEPS = ("method", "tail", "outlier", "large_claims", "backlog", "judgement", "selection")


@dataclass(frozen=True, eq=False)
class Line:
    step: str
    cells: Floats  # (segments, origins, future periods + 1)
    model: str | None = None
    weight: Floats | None = None  # (segments, origins): the amount is this times the model's

    @cached_property
    def amount(self) -> Floats:
        return self.cells.sum(axis=2)


def bridge(blend: Blend, basis: Basis) -> list[Line]:
    """Up to the selections."""
    lines: list[Line] = []
    for step in (_methods, _tail, _outliers, _large_claims, _backlog, _judgement):
        lines += list(step(blend, basis, lines))
    return lines


def summed(lines: Sequence[Line], *steps: str) -> Floats:
    """The cells of these steps, or of all."""
    horizon = max(line.cells.shape[2] for line in lines) - 1
    total = np.zeros((*lines[0].cells.shape[:2], horizon + 1))
    for line in lines:
        if line.step in (steps or STEPS):
            total[..., : line.cells.shape[2] - 1] += line.cells[..., :-1]
            total[..., -1] += line.cells[..., -1]
    return total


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


def _weighted(step: str, blend: Blend, weights: Floats, cells: Sequence[Floats]) -> Iterator[Line]:
    for name, weight, own in zip(blend.panel.names, weights, cells, strict=True):
        if weight.any() or step == "method":
            yield Line(step, weight[..., None] * own, name, weight)


def _methods(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    cells = [each.own(blend.panel.measure) for each in blend.forecasts.values()]
    return _weighted("method", blend, blend.weights, [c - blend.first.past_edge(c) for c in cells])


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
    cells, speaks = [each.past_edge(each.own(measure)) for each in forecasts], has_say.copy()
    for at, forecast in enumerate(forecasts if measure == "total_paid" else ()):
        takes = has_say[at] & ~runs_off[at] & runs_off.any(axis=0)
        if (fitted := forecast.offered.get("fitted_tail")) is None:
            speaks[at] &= ~takes
        elif takes.any():
            horizon = max(fitted.shape[2], cells[at].shape[2]) - 1
            cells[at] = np.where(
                takes[..., None], *(resized(c, horizon) for c in (fitted, cells[at]))
            )
    is_open = np.array([[tail is None] for tail in stated_tails(blend, basis)])
    speaks = np.where(is_open & is_set.any(axis=0), is_set, speaks)
    spread = [blend.first.past_edge(each).sum(axis=2) for each in blend.outliers]
    amounts = np.array([each.sum(axis=2) for each in cells]) + blend.is_free * spread
    return _weighted(
        "tail", blend, blend.among(amounts, blend.trust * speaks, summed(lines).sum(axis=2)), cells
    )


def stated_tails(blend: Blend, basis: Basis) -> list[Tail | None]:
    is_count = blend.panel.measure == "ibnr_count"
    return [own.count_tail if is_count else own.tail for own in basis.each(blend.panel.segments)]


def _outliers(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    """Each model's change goes by the weights that its method and its tail have."""
    in_tail = {
        line.model: line.weight for line in lines if line.step == "tail" and line.weight is not None
    }
    for name, weight, change in zip(blend.panel.names, blend.weights, blend.outliers, strict=True):
        if (change := change * blend.is_free[..., None]).any():
            beyond = blend.first.past_edge(change)
            cells = weight[..., None] * (change - beyond)
            if name in in_tail:
                tail = summed([line for line in lines if line.model == name], "tail")
                cells = summed(
                    [
                        Line("tail", cells),
                        Line("tail", _timed(in_tail[name] * beyond.sum(axis=2), tail)),
                    ]
                )
            yield Line("outlier", cells, name)


def _large_claims(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    excess = [each.included.get("excess") for each in blend.forecasts.values()]
    if blend.panel.measure == "total_paid" and any(each is not None for each in excess):
        nothing = np.zeros((*blend.panel.edges.shape, 1))
        yield from _weighted(
            "large_claims", blend, blend.weights, [nothing if e is None else e for e in excess]
        )


def _backlog(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    if any(row.backlog for row in blend.diagnostics if row.test not in blend.ignored):
        so_far = summed(lines)
        yield Line(
            "backlog",
            _timed(missing_claims(blend, so_far.sum(axis=2), "backlog") * blend.is_free, so_far),
        )


def _judgement(blend: Blend, basis: Basis, lines: Sequence[Line]) -> Iterator[Line]:
    has_any = any(own.has_judgement for own in basis.each(blend.panel.segments))
    if has_any and blend.panel.measure == "total_paid":
        yield Line("judgement", judged(summed(lines), blend.first, basis))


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
