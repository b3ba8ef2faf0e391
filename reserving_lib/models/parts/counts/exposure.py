"""What the level of claims multiplies: earned exposure where the data have it, else time."""

from dataclasses import dataclass, replace
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import pdtr, xlogy

from reserving_lib.domain.arrays import Bools, Days, Floats, Ints
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.segments import about

Rule = Literal["auto", "credibility", "exposure", "gross_up"]

_MEASURES: tuple[Literal["exposure", "premium"], ...] = ("exposure", "premium")
_NEIGHBOUR_DAYS = 30
_LATE_START = 7.0  # mean gaps between claims: chance leaves so long a wait once in a thousand
_KNOWN: "WeakKeyDictionary[Snapshot, dict[Rule, Exposure]]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Exposure:
    """It is zero before a segment's `first_steps`, and once it has closed."""

    by_step: Floats  # (segments, accident steps)
    origin: Ints  # (accident steps,)
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, snapshot: Snapshot, rule: Rule = "auto") -> "Exposure":
        """`auto` takes each segment's exposure, else its premium, unless the claims belie it."""
        known = _KNOWN.setdefault(snapshot, {})
        if rule not in known:
            known[rule] = cls._of(snapshot, rule)
        return known[rule]

    @classmethod
    def _of(cls, snapshot: Snapshot, rule: Rule) -> "Exposure":
        axis = _Steps.of(snapshot)
        given = {what: axis.earned(what) for what in _MEASURES if rule in ("auto", "exposure")}
        if rule == "exposure" and not any(given.values()):
            raise Skip('occurrence = "exposure" needs policies, or exposure or premium by period')
        rows, warnings = [], []
        for at, (first, step) in enumerate(
            zip(first_origins(snapshot), first_steps(snapshot), strict=True)
        ):
            claims, notes = axis.claims(at), []
            begun = (axis.origin >= first) & (np.arange(len(axis.days)) >= step)
            row = days = axis.days * (begun | (claims.count.cumsum() > 0))
            for what, earned in given.items():
                if earned is None or not claims.count.any():
                    continue
                daily, stated = (part[at] for part in earned)
                if not claims.count @ daily > 0:
                    notes.append(f"no claim falls where there is {what}, so it is not used")
                    continue
                if rule == "auto" and claims.belie(daily * days, days):
                    notes.append(f"the claims do not follow the {what}, so its size is not used")
                    daily = 1.0 * (daily > 0)
                row = claims.completed(daily, days, stated)
                if filled := int(days[(row > 0) & (daily <= 0)].sum()):
                    notes.append(f"{filled:,} days have no {what}, so it is inferred from claims")
                break
            rows.append(row)
            warnings += [about(snapshot.segments[at], "Occurrence", note) for note in notes]
        return cls(np.array(rows), axis.origin, tuple(warnings))

    def by_origin(self, segment: int, origins: int) -> Floats:
        return np.bincount(self.origin, self.by_step[segment], origins).astype(float)


def first_origins(snapshot: Snapshot) -> Ints:
    """Where each segment's own triangle begins: its first accident period with claims."""
    return snapshot.period_of(_first_accidents(snapshot))


def first_steps(snapshot: Snapshot) -> Ints:
    """The same as a step of the grid, or that of the first accident if the segment plainly began
    only then."""
    periods, grid, first = snapshot.periods, snapshot.grid, _first_accidents(snapshot)
    days = periods.first_day(periods.index(snapshot.start) + snapshot.period_of(first))
    opening, own = (np.maximum(grid.step(each), 0) for each in (days, first))
    claims = np.bincount(snapshot.segment_index, minlength=len(first))
    steps = grid.step(snapshot.evaluation_date) + 1 - opening
    return np.where((own - opening) * claims > _LATE_START * steps, own, opening)


def _first_accidents(snapshot: Snapshot) -> Days:
    first = np.full(len(snapshot.segments), np.datetime64(snapshot.evaluation_date)).view(np.int64)
    for claims in (snapshot.claims, snapshot.late_claims):
        days = as_days(claims["accident_date"]).view(np.int64)
        np.minimum.at(first, claims["segment"].cat.codes.to_numpy(), days)
    return first.view("datetime64[D]")


@dataclass(frozen=True, eq=False)
class _Steps:
    """The accident steps of `Reports`, and every known claim's place among them."""

    snapshot: Snapshot
    of_day: Ints  # (days from the start,)
    days: Floats  # (steps,), like the next
    origin: Ints
    segment: Ints  # (claims,), like the next two
    step: Ints
    delay: Ints

    @classmethod
    def of(cls, snapshot: Snapshot) -> "_Steps":
        grid, parts = snapshot.grid, (snapshot.claims, snapshot.late_claims)
        segment = np.concatenate([part["segment"].cat.codes for part in parts])
        step, report = (
            np.concatenate([grid.step(part[name]) for part in parts])
            for name in ("accident_date", "report_date")
        )
        steps = max(int(grid.last_complete(snapshot.evaluation_date)), int(step.max())) + 1
        span = (snapshot.evaluation_date - snapshot.start).days + 1
        of_day = grid.step(as_days(snapshot.start) + np.arange(span))
        days = np.bincount(of_day, minlength=steps)[:steps].astype(float)
        # Coarse dates name whole steps, wherever in the first one `start` falls.
        days[0] = max(days[0], grid.days_per_step)
        origin = snapshot.period_of(grid.accident_day(np.arange(steps)))
        origin = origin.clip(0, len(snapshot.origins) - 1)
        return cls(snapshot, of_day, days, origin, segment, step, np.maximum(report - step, 0))

    def earned(self, what: Literal["exposure", "premium"]) -> tuple[Floats, Bools] | None:
        """The amount a day, and whether the data state one (zero included), (segments, steps)."""
        snapshot, steps = self.snapshot, len(self.days)
        daily = snapshot.earned_by_day(what)
        if daily is None:
            return None
        stated = np.ones_like(daily)
        if not snapshot.policies[what].notna().any():
            ones = snapshot.exposure.assign(**{what: 0 * snapshot.exposure[what] + 1})
            covered = replace(snapshot, exposure=ones).earned_by_day(what)
            stated = stated if covered is None else (covered > 0).astype(float)
        amount, days = (
            np.array([np.bincount(self.of_day, row, steps)[:steps] for row in part])
            for part in (daily.clip(0), stated)
        )
        return amount / np.maximum(days, 1), days > 0

    def claims(self, segment: int) -> "_Claims":
        mine, steps, grid = self.segment == segment, len(self.days), self.snapshot.grid
        age = max(int(grid.last_complete(self.snapshot.reports_until)), steps - 1) - np.arange(
            steps
        )
        count = np.bincount(self.step[mine], minlength=steps).astype(float)
        # The reverse-time product limit, by delay and then by step.
        events = np.bincount(self.delay[mine], minlength=age[0] + 2)
        gone = np.bincount(age + 1, count, len(events))
        at_risk = np.cumsum(events - gone)
        share = np.cumprod((1 - events / (at_risk.clip(events) + 0.5))[::-1])[::-1]
        return _Claims(count, share[age + 1].astype(float), grid.days_per_step)


@dataclass(frozen=True, eq=False)
class _Claims:
    """One segment's claims by accident step, and roughly the share of them reported so far."""

    count: Floats
    share: Floats
    days_per_step: float

    def belie(self, exposure: Floats, days: Floats) -> bool:
        """Whether claims per exposure jump about far more than claims per day, quarter to quarter.

        So it is where the policies on file are only those of some years.
        """
        live = exposure > 0
        block = np.arange(live.sum()) // max(round(91 / self.days_per_step), 1)
        count = np.bincount(block, self.count[live])

        def roughness(base: Floats) -> float:
            due = np.bincount(block, (base * self.share)[live]) + 1e-300
            pooled = (count[1:] + count[:-1]) / (due[1:] + due[:-1])
            alone = xlogy(count, count / due)
            return 2 * float(np.sum(alone[1:] + alone[:-1] - xlogy(count[1:] + count[:-1], pooled)))

        return roughness(exposure) > 2 * roughness(days) + len(count) + 10

    def completed(self, daily: Floats, days: Floats, stated: Bools) -> Floats:
        """The exposure by step. A stretch without any gets that beside it, or what its claims
        suggest if they are clearly fewer. A stated zero without claims stays zero."""
        daily, covered = daily.copy(), np.flatnonzero((daily > 0) & (days > 0))
        near = max(round(_NEIGHBOUR_DAYS / self.days_per_step), 1)
        seen = days * self.share
        rate = self.count[covered].sum() / (daily * seen)[covered].sum()
        empty = np.flatnonzero((daily <= 0) & (days > 0))
        for run in np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1) if len(empty) else ():
            claims = self.count[run].sum()
            if claims == 0 and stated[run].all():
                continue
            end = max(int(np.searchsorted(covered, run[0])), near)
            beside = daily[covered[end - near : end]].mean()
            due = rate * beside * seen[run].sum()
            fewer = claims < 0.5 * due and pdtr(claims, due) < 0.01
            daily[run] = beside * (claims / due if fewer else 1.0)
        return daily * days
