"""What the book's earlier forecasts, seen with today's hindsight, say about each member."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.arrays import Bools, Floats
from reserving_lib.evaluation.blending.panel import Panel, weighted_median

HALF_LIFE_YEARS = 3.0  # of a backtest's weight
PRIOR_YEARS = 1.0  # how much evidence the starting beliefs count for
PRIOR_CORRELATION = 0.25  # between segments
OTHER_SEGMENTS = 0.5  # what they count for together in a member's score, against a segment's own


@dataclass(frozen=True, eq=False)
class Record:
    """One date's forecasts, and what came after. That is read only up to a later date's own."""

    panel: Panel
    consensus: Floats  # (members, segments, origins): the weights before any evidence or flag
    actuals: Actuals


@dataclass(frozen=True, eq=False)
class _Case:
    """One earlier date, on the present panel's members and segments. NaN where it has no say."""

    years: Floats  # (segments,) of independent evidence
    scores: Floats  # (members, segments): the log of the error relative to the median member's
    revision: Floats  # (segments,) of the consensus, as a share of its reserve
    elapsed: Floats  # (segments,): the share of that reserve's run-off that has been seen


@dataclass(frozen=True, eq=False)
class Evidence:
    cases: tuple[_Case, ...]
    shape: tuple[int, ...]  # (members, segments)
    others: float = OTHER_SEGMENTS

    @classmethod
    def at(cls, now: Panel, consensus: Floats, records: Sequence[Record]) -> "Evidence":
        following = [*(record.panel.period for record in records), now.period][1:]
        cases = (
            _case(record, now, consensus, after)
            for record, after in zip(records, following, strict=True)
        )
        return cls(tuple(case for case in cases if case), now.fitted.shape)

    @property
    def years(self) -> float:
        return float(sum(case.years.max() for case in self.cases))

    def _pooled(self, values: Floats) -> Floats:
        """Each segment's own sum, plus its share of the others'."""
        count = values.shape[-1]
        return values + self.others * (values.sum(axis=-1, keepdims=True) - values) / max(
            count - 1, 1
        )

    def scores(self) -> Floats:
        """Each member's mean score, shrunk towards the median's 0, (members, segments)."""
        total, years = np.zeros((2, *self.shape))
        for case in self.cases:
            total += case.years * np.nan_to_num(case.scores)
            years += case.years * ~np.isnan(case.scores)
        return self._pooled(total) / (self._pooled(years) + PRIOR_YEARS)

    def revisions(self) -> tuple[Floats, Floats]:
        """A reserve's mean squared revision over its whole run-off, and the years behind that."""
        squares, seen, years = np.zeros((3, self.shape[1]))
        for case in self.cases:
            weight = case.years * ~np.isnan(case.revision)
            squares += weight * np.nan_to_num(case.revision) ** 2
            seen += weight * np.nan_to_num(case.elapsed)
            years += weight
        return np.divide(squares, seen, out=np.zeros_like(seen), where=seen > 0), years

    def correlation(self) -> float:
        """The mean correlation of the revisions between segments, never below zero."""
        products, squares = 2 * PRIOR_YEARS * PRIOR_CORRELATION, 2 * PRIOR_YEARS
        scale = np.sqrt(self.revisions()[0])
        for case in self.cases:
            usable = ~np.isnan(case.revision) & (scale * case.elapsed > 0)
            z = np.clip(case.revision[usable] / (scale * np.sqrt(case.elapsed))[usable], -3, 3)
            if len(z) > 1:
                products += case.years.max() * (z.sum() ** 2 - z @ z) / (len(z) * (len(z) - 1))
                squares += case.years.max() * (z @ z) / len(z)
        return float(np.clip(products / squares, 0.0, 0.95))


def _case(record: Record, now: Panel, consensus: Floats, following: int) -> _Case | None:
    then = record.panel
    seen = min(now.period - then.period, record.actuals.observed)
    if seen < 1:
        return None
    # Forecasts a quarter apart share most of their future, so each counts for a quarter.
    fresh = min(following - then.period, now.per_year) / now.per_year
    age = max((now.period - then.period) / now.per_year - 1, 0.0)
    years = fresh * np.sqrt(min(seen / now.per_year, 1.0)) * 0.5 ** (age / HALF_LIFE_YEARS)

    position = {name.casefold(): at for at, name in enumerate(now.segments)}
    old = [at for at, name in enumerate(then.segments) if name.casefold() in position]
    new = [position[then.segments[at].casefold()] for at in old]
    came, usable = _came(record, then.measure, seen)
    came, usable, origins = came[old], usable[old], len(then.ended)
    then_rest = then.inside[:, old, :, seen:].sum(axis=3)
    surprise = came - then.inside[:, old, :, :seen].sum(axis=3)
    # What each member now expects of the cells that it forecast then.
    left = np.arange(now.inside.shape[3]) < (then.edges[old] - seen)[..., None]
    now_rest = (now.inside[:, new, :origins] * left).sum(axis=3)
    now_rest, then_rest = now_rest * then.ended, then_rest * then.ended

    errors = np.full((3, len(now.names), len(new)), np.nan)
    moves = dict(_incurred_surprises(record, seen))
    for at, name in enumerate(now.names):
        if name in then.names:
            own = then.names.index(name)
            both = np.where(then.fitted[own, old] & now.fitted[at, new], 1.0, np.nan)
            errors[0, at] = both * _error(surprise[own] * usable)
            errors[1, at] = both * _error((surprise[own] + now_rest[at] - then_rest[own]) * usable)
            errors[2, at] = both * _error(moves[name][old]) if name in moves else np.nan

    before = (record.consensus[:, old] * then.reserves[:, old]).sum(axis=0) * usable
    hindsight = (record.consensus[:, old] * (surprise - then_rest)).sum(axis=0)
    hindsight += (consensus[:, new, :origins] * now_rest).sum(axis=0)
    size = np.abs(before).sum(axis=1)
    size = np.where(size > 0, size, np.nan)
    unseen = np.abs((record.consensus[:, old] * then_rest).sum(axis=0) * usable).sum(axis=1)

    def placed(values: Floats) -> Floats:
        result = np.full((*values.shape[:-1], len(now.segments)), np.nan)
        result[..., new] = values
        return result

    return _Case(
        np.nan_to_num(placed(years * usable.any(axis=1))),
        placed(_scores(errors)),
        placed(np.clip((hindsight * usable).sum(axis=1) / size, -1.0, 1.0)),
        placed(np.clip(1 - unseen / size, 0.05, 1.0)),
    )


def _came(record: Record, measure: str, seen: int) -> tuple[Floats, Bools]:
    """What came inside the edge in `seen` periods, and where that is known; (segments, origins)."""
    panel = record.panel
    axes = (measure, panel.segments, len(panel.ended))
    inside = np.arange(seen) < panel.edges[..., None]
    came, known = (
        record.actuals.array(*axes)[:-1, :, :seen],
        record.actuals.known(*axes)[..., :seen],
    )
    return (came * inside).sum(axis=2), np.all(known | ~inside, axis=2) & (panel.edges > 0)


def _incurred_surprises(record: Record, seen: int) -> Iterator[tuple[str, Floats]]:
    if record.panel.incurred:
        came, usable = _came(record, "incurred_change", seen)
        for name, expected in record.panel.incurred.items():
            yield name, (came - expected[..., :seen].sum(axis=2)) * usable


def _error(misses: Floats) -> Floats:
    """The miss in the total, which is what is booked, with that by origin, which is less luck."""
    return np.sqrt(misses.sum(axis=-1) ** 2 + (misses**2).sum(axis=-1))


def _scores(errors: Floats) -> Floats:
    """From (kinds of error, members, segments): the mean over the kinds that a member has."""
    scored = ~np.isnan(errors)
    by_member = np.nan_to_num(errors).swapaxes(0, 1), scored.swapaxes(0, 1).astype(float)
    typical = weighted_median(*by_member)[:, None]
    scored &= typical > 0
    relative = np.divide(errors, typical, out=np.ones_like(errors), where=scored)
    # The floor keeps one lucky hit from counting as near perfection.
    total, count = np.log((relative + 0.25) / 1.25).sum(axis=0), scored.sum(axis=0)
    return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
