"""Each claim's history period by period, held as the periods in which something happened."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from reserving_lib.domain.arrays import Bools, Days, Floats, Ints
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.periods import Periods, as_days
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.development.events import events_of
from reserving_lib.models.development.terms import Levels, State, as_state, find_levels

_MOST_LEVELS = 30
_LEAST_CLAIMS = 10
_AMOUNTS = ("paid", "reserve", "last_size", "payments", "first_incurred")


@dataclass(frozen=True, eq=False)
class History:
    """Periods count from the first origin.

    claims: a row per claim. `origin`, `reported` (period), `delay` (log of 1 + periods to the
        report), `head_start` (share of the reporting period left after the report), the segment,
        and the features, whose names begin with `x_`.
    events: by claim, then period; a claim's first is its report. `claim`, `period`, `net` (paid in
        the period), and at the period's end `open`, `paid`, `reserve`, `payments` (periods with
        one), `last_size` (the latest), `last_paid` (its period, or the report's) and
        `first_incurred` (at the end of the reporting period).
    """

    claims: State
    events: State
    levels: Levels
    features: tuple[str, ...]
    size: int  # periods seen
    first: int  # the first period that may be learnt from
    per_year: int
    has_reserves: bool
    has_status: bool  # stated or inferred
    unit: float  # a typical payment
    segment: Ints  # (claims,)
    restatement: Floats  # (segments, periods): multiplies the case reserves at each period's end
    weights: Floats  # (claims,): how many each stands for in the past

    @classmethod
    def of(
        cls, snapshot: Snapshot, features: list[str], case_reserves: bool, most: int | None = None
    ) -> "History":
        """Of more than `most` claims, the past of a sample is kept: see `events_of`."""
        (events, weights), size = events_of(snapshot, case_reserves, most), len(snapshot.origins)
        if not (events["net"] > 0).any():
            raise Skip("nothing but recoveries is paid")
        frame = snapshot.features[features].add_prefix("x_")
        levels = find_levels(frame, _MOST_LEVELS, _LEAST_CLAIMS)
        segments = snapshot.claims[["segment"]]
        levels = {**levels, **find_levels(segments, len(snapshot.segments))}
        claims = as_state(frame.join(segments), levels, labels=False)
        periods, days = snapshot.periods, snapshot.claims[["accident_date", "report_date"]]
        claims |= timing(periods, snapshot.start, *(as_days(days[name]) for name in days))
        return cls(
            claims,
            events,
            levels,
            tuple(frame.columns),
            size,
            int(snapshot.period_of(snapshot.fit_payments_from)),
            periods.per_year,
            case_reserves,
            snapshot.has_status or snapshot.has_case_reserves,
            float(np.median(events["net"][events["net"] > 0])),
            snapshot.segment_index,
            np.ones((len(snapshot.segments), size)),
            weights,
        )

    @property
    def is_report(self) -> Bools:
        return np.diff(self.events["claim"], prepend=-1) > 0

    @property
    def is_latest(self) -> Bools:
        return np.roll(self.is_report, -1)

    @property
    def _is_kept(self) -> Bools:
        return (self.weights > 0)[self.events["claim"]]

    def after(self, event: Ints, period: Any) -> State:
        """The state at the start of a period, for claims whose latest event is the one given."""
        events = self.events
        state = {name: events[name][event] for name in ("open", *_AMOUNTS)}
        claim, period = events["claim"][event], period + np.zeros(len(event), dtype=np.int64)
        reported, segment = self.claims["reported"][claim], self.segment[claim]
        return state | {
            "claim": claim,
            "period": period,
            "reserve": state["reserve"] * self.restatement[segment, period - 1],
            "first_incurred": state["first_incurred"] * self.restatement[segment, reported],
            "last_paid": events["last_paid"][event],
            "last_event": events["period"][event],
            "reported": reported,
        }

    def at_report(self, claim: Ints, period: Ints) -> State:
        """The blank state of new claims that have these claims' features."""
        blank = {name: np.zeros(len(claim)) for name in _AMOUNTS}
        dates = dict.fromkeys(("period", "last_paid", "last_event", "reported"), period)
        return blank | dates | {"claim": claim, "open": np.ones(len(claim))}

    def reports(self, most: int) -> tuple[State, Floats]:
        """Records of the reporting periods, with their sampling weights."""
        events = self.events
        event = np.flatnonzero(self.is_report & (events["period"] >= self.first) & self._is_kept)
        own = self.weights[events["claim"][event]]
        late = self.claims["delay"][events["claim"][event]] > 0
        chance = own * self._importance(event) / np.bincount(late, own, 2)[late.astype(int)]
        picked, _, weights = _thin(chance, np.ones(len(event)), most)
        event, weights = event[picked], weights * own[picked]
        state = self.at_report(events["claim"][event], events["period"][event])
        return state | self._outcomes(state, event, np.ones(len(event), dtype=bool)), weights

    def updates(self, most: int, closed: bool = False) -> tuple[State, Floats]:
        """Records of later periods, with their sampling weights.

        They are the periods of open claims and those in which a closed claim changes or, with
        `closed`, all periods of closed claims. Of more than `most`, a systematic sample is kept
        that favours large amounts and late development.
        """
        events, latest = self.events, self.is_latest
        until = np.where(latest, self.size, np.roll(events["period"], -1))
        begin = np.maximum(events["period"] + 1, self.first)
        spell = events["open"] != closed
        quiet = np.flatnonzero(spell & (until > begin) & self._is_kept)
        moved = np.flatnonzero(~latest & (until >= self.first) & (spell | (not closed)))
        event = np.append(quiet, moved)
        start = np.append(begin[quiet], until[moved])
        length = np.append((until - begin)[quiet], np.ones(len(moved)))
        changes = np.arange(len(event)) >= len(quiet)
        development = start - self.claims["reported"][events["claim"][event]]
        stratum = 2 * np.log2(development).astype(int) + changes
        own = self.weights[events["claim"][event]]
        chance = own * self._importance(event + changes, changes)
        chance /= np.bincount(stratum, length * own)[stratum]
        picked, offset, weights = _thin(chance, length, most)
        event, changes, weights = event[picked], changes[picked], weights * own[picked]
        state = self.after(event, start[picked] + offset)
        return state | self._outcomes(state, event + changes, changes), weights

    def _importance(self, event: Ints, pays: Any = True) -> Floats:
        amount = np.abs(self.events["net"][event]) * pays + self.events["reserve"][event]
        return 1 + amount / (amount.sum() / max(np.count_nonzero(amount), 1) or 1.0)

    def _outcomes(self, state: State, event: Ints, changes: Bools) -> State:
        net = self.events["net"][event] * changes
        factor = self.restatement[self.segment[state["claim"]], state["period"]]
        size, reserve = net.clip(0), self.events["reserve"][event] * factor
        left = (state["reserve"] - size).clip(0)
        is_open = self.events["open"][event]
        change = (reserve - left) * is_open * (np.abs(reserve - left) > 1e-6 * self.unit)
        flags = {
            "reopen": changes,
            "close": is_open == 0,
            "payment": net > 0,
            "overrun": size > state["reserve"],
            "recovery": net < 0,
            "reserve_change": change != 0,
            "reserve_to_zero": (change != 0) & (reserve == 0),
            "reserve_up": change > 0,
        }
        amounts = {"size": size, "recovered": (-net).clip(0), "new_reserve": reserve}
        amounts |= {"increase": change.clip(0), "decrease": (-change).clip(0)}
        return amounts | {name: flag.astype(float) for name, flag in flags.items()}


def timing(periods: Periods, start: date, accident: Days, report: Days) -> State:
    """The columns of `History.claims` that follow from the dates."""
    first, index = periods.index(start), periods.index(report)
    origin, reported = periods.index(accident) - first, index - first
    return {
        "origin": origin,
        "reported": reported,
        "delay": np.log1p(np.maximum(reported - origin, 0)),
        "head_start": (periods.last_day(index) - report).astype(float) * periods.per_year / 366,
    }


def _thin(importance: Floats, lengths: Floats, most: int) -> tuple[Ints, Ints, Floats]:
    """About `most` periods out of spells: each one's spell, its place in it, and its weight."""
    chance = np.ones(len(lengths))
    if lengths.sum() > most:
        chance = importance * most / (importance @ lengths)
        for _ in range(6):
            chance = (chance * most / (chance.clip(max=1) @ lengths)).clip(max=1)
    ends = np.cumsum(chance * lengths)
    marks = np.arange(0.5, ends[-1] if len(ends) else 0)
    spell = np.searchsorted(ends, marks)
    place = lengths[spell] - (ends[spell] - marks) / chance[spell]
    return spell, place.clip(0, lengths[spell] - 1).astype(np.int64), 1 / chance[spell]


def above_priority(snapshot: Snapshot, priority: float) -> Snapshot:
    """The claims whose incurred has exceeded a reporting priority, reported when it first did.

    What a claim had paid by then counts as paid on that day (Crevecoeur 2020, section 4.4).
    """
    payments = snapshot.payments
    moves = payments["paid"] + snapshot.case_reserve_change
    days = payments[["claim", "payment_date"]]
    over = (moves.groupby(payments["claim"]).cumsum() > priority) & ~days.duplicated(keep="last")
    breach = days[over].groupby("claim")["payment_date"].first()
    if breach.empty:
        raise Skip(f"no claim's incurred has exceeded the priority of {priority:,.0f}")
    large = snapshot.select(np.isin(np.arange(len(snapshot.claims)), breach.index))
    report = breach.to_numpy()
    dated = np.maximum(large.payments["payment_date"], report[large.payments["claim"]])
    return replace(
        large,
        claims=large.claims.assign(report_date=report),
        payments=large.payments.assign(payment_date=dated),
        late_claims=large.late_claims.iloc[:0],
        late_features=large.late_features.iloc[:0],
        lag_days=0,
    )
