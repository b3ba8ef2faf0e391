"""What the book's earlier forecasts, seen with today's hindsight, say about each model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib.booking.panel import Panel, by_measure, weighted_median
from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.arrays import Bools, Floats, normalised, ratio
from reserving_lib.domain.constants import constants
from reserving_lib.domain.forecast import Forecast


@dataclass(frozen=True, eq=False)
class PastDate:
    """One date's forecasts, and what came after. That is read only up to a later date's own."""

    panels: dict[str, Panel]  # only as far ahead as has been observed
    actuals: Actuals
    later: dict[str, Floats]  # what their `inside` held from each of those periods on, and after

    @classmethod
    def of(cls, forecasts: Mapping[str, Forecast], actuals: Actuals) -> "PastDate":
        panels, later, seen = {}, {}, max(actuals.observed, 0)
        for measure, own in by_measure(forecasts).items():
            panel = Panel.of(own, measure)
            later[measure] = np.zeros((*panel.inside.shape[:3], seen + 1))
            for kept, cells in zip(later[measure], panel.inside, strict=True):
                rests = cells[..., ::-1].cumsum(axis=2)[..., ::-1][..., : seen + 1]
                kept[..., : rests.shape[2]] = rests
            incurred = {name: each[..., :seen].copy() for name, each in panel.incurred.items()}
            inside = panel.inside[..., :seen].copy()
            panels[measure] = replace(panel, inside=inside, incurred=incurred)
        return cls(panels, actuals, later)


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays are (past dates, today's models, today's segments), zero where a date has no say."""

    ago: Floats  # (past dates,), in years
    seen: Floats  # (past dates,): the years of independent evidence in each
    scored: Floats  # 1 where the model can be judged
    errors: Floats  # (kinds, ...): in the amounts since, in the ultimate, in incurred; else NaN
    reserve: Floats  # as it was then
    revision: Floats  # of that reserve, with hindsight
    unseen: Floats  # the part of it that is still to come

    @classmethod
    def of(cls, now: Panel, past: Sequence[PastDate]) -> "Record":
        dates = [each for each in past if now.measure in each.panels]
        periods = np.array([*(each.panels[now.measure].period for each in dates), now.period])
        observed = np.minimum(now.period - periods[:-1], [each.actuals.observed for each in dates])
        # Forecasts a quarter apart share most of their future, so each counts for a quarter.
        fresh = np.minimum(np.diff(periods) / now.per_year, 1)
        seen = fresh * np.sqrt((observed / now.per_year).clip(0, 1))
        used = np.flatnonzero(seen)
        parts = np.zeros((7, len(used), *now.fitted.shape))
        for row, at in enumerate(used):
            parts[:, row] = _with_hindsight(dates[at], now, int(observed[at]))
        ago = (now.period - periods[used]) / now.per_year
        return cls(ago, seen[used], parts[0], parts[1:4], *parts[4:])

    @property
    def years(self) -> Floats:
        """What each date counts for, (past dates, 1)."""
        return (self.seen * 0.5 ** ((self.ago - 1).clip(0) / constants().record_half_life))[:, None]

    def scores(self, pool: Bools) -> Floats:
        """The mean log of each model's error over the usual, shrunk to 0, (models, segments)."""
        table, known = constants(), (self.scored > 0) & ~np.isnan(self.errors)
        errors = np.nan_to_num(self.errors)
        usual = weighted_median(errors.swapaxes(0, 2), known.swapaxes(0, 2).astype(float)).swapaxes(
            0, 1
        )
        # Where every model was all but right, a trifle must not tell them apart.
        floor = table.lucky_hit * usual + 0.002 * np.abs(self.reserve).max(axis=1, initial=0)
        logs = np.log(ratio(errors + floor[:, :, None], (usual + floor)[:, :, None], 1.0)) * known
        years = self.years[..., None] * known.any(axis=0)
        sums = np.array([years * ratio(logs.sum(axis=0), known.sum(axis=0)), years]).sum(axis=1)
        if others := sums.shape[2] - 1:
            sums += pool * table.other_segments * (sums.sum(axis=2, keepdims=True) - sums) / others
        return sums[0] / (sums[1] + table.record_prior)

    def revisions(self, shares: Floats) -> tuple[Floats, Floats, Floats]:
        """Of the models by today's `shares`, (past dates, segments): the reserve's relative
        revision, the share of its run-off that has been seen, and the years this counts for."""
        weights = normalised((self.scored * shares).swapaxes(0, 1)).swapaxes(0, 1)
        size, revision, unseen = (
            (weights * each).sum(axis=1) for each in (self.reserve, self.revision, self.unseen)
        )
        elapsed = (1 - ratio(np.abs(unseen), size)).clip(0.05, 1)
        return ratio(revision, size).clip(-1, 1), elapsed, self.years * (size > 0)

    def mean_square(self, shares: Floats) -> tuple[Floats, Floats]:
        """A reserve's squared revision over its whole run-off, and the years behind that."""
        revision, elapsed, years = self.revisions(shares)
        return ratio((years * revision**2).sum(axis=0), (years * elapsed).sum(axis=0)), years.sum(0)

    def correlation(self, shares: Floats) -> float:
        """The mean correlation of the revisions between segments, never below zero."""
        revision, elapsed, years = self.revisions(shares)
        z = ratio(revision, np.sqrt(self.mean_square(shares)[0] * elapsed)).clip(-3, 3)
        count, squares = (z != 0).sum(axis=1), (z**2).sum(axis=1)
        weights, prior = years.max(axis=1) * (count > 1), 2 * constants().record_prior
        products = weights @ ratio(z.sum(axis=1) ** 2 - squares, count * (count - 1.0))
        mean = (products + prior * constants().correlation) / (
            weights @ ratio(squares, count) + prior
        )
        return float(np.clip(mean, 0.0, 0.95))


def _with_hindsight(past: PastDate, now: Panel, seen: int) -> Floats:
    """One date's part of a `Record`'s arrays, from `scored` on."""
    then, actuals, later = past.panels[now.measure], past.actuals, past.later[now.measure]
    position = {name.casefold(): at for at, name in enumerate(now.segments)}
    old = [at for at, name in enumerate(then.segments) if name.casefold() in position]
    new = [position[then.segments[at].casefold()] for at in old]
    came, usable = (each[old] for each in _came(then, actuals, then.measure, seen))
    incurred, has_incurred = _came(then, actuals, "incurred_change", seen)
    # What each model now expects of the cells that it forecast then.
    left = np.arange(now.inside.shape[3]) < (then.edges[old] - seen)[..., None]
    parts = np.zeros((7, *now.fitted.shape))
    for at, name in enumerate(now.names):
        if name in then.names:
            own = then.names.index(name)
            surprise = (came - then.inside[own, old, :, :seen].sum(axis=2)) * usable
            rest = later[own, old, :, seen] * usable * then.ended
            now_rest = (now.inside[at, new, : len(then.ended)] * left).sum(axis=2)
            revision = surprise + now_rest * usable * then.ended - rest
            moved = np.nan * incurred
            if name in then.incurred:
                moved = (incurred - then.incurred[name][..., :seen].sum(axis=2)) * has_incurred
            parts[:, at, new] = (
                then.fitted[own, old] & now.fitted[at, new] & usable.any(axis=1),
                *map(_error, (surprise, revision, moved[old])),
                np.abs(later[own, old, :, 0] * usable).sum(axis=1),
                revision.sum(axis=1),
                rest.sum(axis=1),
            )
    return parts


def _came(then: Panel, actuals: Actuals, measure: str, seen: int) -> tuple[Floats, Bools]:
    """What came inside the edge in `seen` periods, and where that is known; (segments, origins)."""
    axes, inside = (
        (measure, then.segments, len(then.ended)),
        np.arange(seen) < then.edges[..., None],
    )
    came, known = actuals.array(*axes)[:-1, :, :seen], actuals.known(*axes)[..., :seen]
    return (came * inside).sum(axis=2), np.all(known | ~inside, axis=2) & (then.edges > 0)


def _error(differences: Floats) -> Floats:
    """The error in the total, which is what is booked, with that by origin, which is less luck."""
    return np.sqrt(differences.sum(axis=-1) ** 2 + (differences**2).sum(axis=-1))
