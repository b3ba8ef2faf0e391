"""Rolls a booked forecast forward to any later day. No model is fitted again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.special import gammaincinv, ndtri

from reserving_lib.booking.selections import named_claims
from reserving_lib.domain.arrays import Days, Floats, ratio
from reserving_lib.domain.booking import Selection
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.flows import resized, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.evaluation.movement import ibnr_beyond
from reserving_lib.evaluation.windows import Events, Windows, in_months, positions

COUNT, PAID, INCURRED = "ibnr_count", "total_paid", "incurred_change"
_BAND = np.array([[0.05], [0.95]])


def nowcast(
    booked: Forecast,
    today: Snapshot,
    on_incurred: Forecast | None = None,
    valuations: Sequence[date] = (),
    selections: Sequence[Selection] = (),
) -> pd.DataFrame:
    """A row for each measure and segment, in which `nowcast` is `opening` − `expected` + `revision`
    + `new_accidents`. `on_incurred` is the incurred chain ladder of the booked date, and
    `selections` are those of its settings."""
    since, day = booked.evaluation_date, today.evaluation_date
    if day < since:
        raise InputError(f"A forecast of {since} cannot be rolled back to {day}.")
    known = {name.casefold() for name in booked.segments}
    segments = (*booked.segments, *(n for n in today.segments if n.casefold() not in known))
    windows = Windows.of(since, today, valuations)
    first, rolls = min(windows.past, default=windows.since), {}
    added, none = (0, len(segments) - len(booked.segments)), (0, 0)
    for measure, cells, draws in _booked_amounts(booked, on_incurred, windows.periods):
        amounts = np.pad(cells, (added, none, none)), np.pad(draws, (none, added, none))
        events = Events.of(today, measure, segments, first)
        rolls[measure] = Roll(*amounts, booked.origins, events, windows)
    if not rolls:
        raise InputError(f"{booked.model} gives neither claims nor payments to roll forward.")
    revisions, new = _moves(rolls, booked)
    for selection in (s for s in selections if s.on == since and s.names_claims and PAID in rolls):
        change = _selection_revised(selection, booked, today, rolls[PAID], segments)
        revisions |= {measure: revisions[measure] + change for measure in rolls.keys() - {COUNT}}
    names = np.array(segments if segments == (ALL,) else (*segments, ALL), dtype=object)
    parts = []
    for measure, roll in rolls.items():
        columns = {"expected": roll.expected, "actual": roll.actual, "opening": roll.opening}
        columns |= {"revision": revisions[measure], "new_accidents": new[measure]}
        table = pd.DataFrame({name: with_total(each) for name, each in columns.items()})
        table["low"], table["high"] = roll.band(is_signed=measure == INCURRED)
        # What was not forecast is unknown, not nothing, and the total is unknown with it.
        left_out = booked.skipped.get(PAID if measure == INCURRED else measure, ())
        is_unknown = with_total(np.isin(segments, list(left_out)).astype(float)) > 0
        table.loc[is_unknown, table.columns != "actual"] = np.nan
        parts.append(table[: len(names)].assign(measure=measure, segment=names))
    table = pd.concat(parts, ignore_index=True)
    table["nowcast"] = table.eval("opening - expected + revision + new_accidents")
    table = table.assign(since=pd.Timestamp(since), day=pd.Timestamp(day))
    order = "since day measure segment expected low high actual opening revision new_accidents"
    return table[[*order.split(), "nowcast"]]


def _booked_amounts(
    booked: Forecast, on_incurred: Forecast | None, horizon: int
) -> Iterator[tuple[str, Floats, Floats]]:
    """Each measure's expected cells and its draws by period, with so many dated periods."""
    for measure in (each for each in (COUNT, PAID) if each in booked.flows):
        flow = booked.flows[measure]
        yield measure, resized(flow.expected, horizon), resized(flow.by_period, horizon)
    if PAID in booked.flows and on_incurred and (own := on_incurred.flows.get(INCURRED)):
        # The booked IBNR emerges as in `actual_vs_expected`.
        parts = own.expected, ibnr_beyond(booked, own.expected)
        cells = np.add(*(resized(each, horizon) for each in parts))
        yield INCURRED, cells, resized(own.by_period, horizon)


@dataclass(frozen=True, eq=False)
class Roll:
    """One measure. Amounts are by segment, and on the booked accidents unless they are `new`."""

    cells: Floats  # (segments, origins, periods): the window ends in the last but one
    draws: Floats  # (draws, segments, periods)
    origins: Days
    events: Events
    windows: Windows

    @property
    def opening(self) -> Floats:
        return self.cells.sum(axis=(1, 2))

    @cached_property
    def expected(self) -> Floats:
        return self._so_far(self.cells.sum(axis=1))

    @cached_property
    def actual(self) -> Floats:
        since = self.windows.since
        return self.events.sums((-np.inf, since), (since, np.inf))[0]

    @cached_property
    def new_actual(self) -> Floats:
        return self.events.sums((self.windows.since, np.inf), (-np.inf, np.inf))[0]

    def _so_far(self, by_period: Floats) -> Floats:
        return by_period[..., :-2].sum(axis=-1) + self._share * by_period[..., -2]

    @property
    def run_off(self) -> Floats:
        """The share of each origin's amounts that was expected by the day, (segments, origins)."""
        sizes = np.abs(self.cells).swapaxes(0, 1)
        return ratio(self._so_far(sizes), sizes.sum(axis=2)).T

    @cached_property
    def _past(self) -> Floats:
        """Each earlier window's last period, in part and whole, (2, 3, windows, segments)."""
        windows, sums = self.windows, np.zeros((len(self.windows.past), 2, 3, self.events.segments))
        for own, start in zip(sums, windows.past, strict=True):
            end = start + windows.periods * windows.period
            for at, stop in enumerate((start + windows.length, end)):
                own[at] = self.events.sums((-np.inf, start), (end - windows.period, stop))
        return np.moveaxis(sums, 0, 2)

    @cached_property
    def _share(self) -> Floats:
        """Of a period's flow, what comes by this point. The book departs from pro rata, and a
        segment from the book, as far as their past strays by more than chance."""
        (_, part, _), (_, whole, squares) = self._past.sum(axis=2)
        share = self.windows.pro_rata
        for sums in ([part.sum(), whole.sum(), squares.sum()], [part, whole, squares]):
            gap = ratio(sums[0], sums[1], share) - share
            chance = share * (1 - share) * ratio(sums[2], sums[1] ** 2)
            share = share + gap * (1 - ratio(chance, gap**2)).clip(0)
        return np.asarray(share)

    def band(self, is_signed: bool) -> Floats:
        """The 90% range of what comes, (2, segments + 1). To the booked draws it adds the timing
        within a period: as it varied in the past, and no less than chance would have it."""
        (part, _, _), (whole, _, squares) = self._past
        count, share = len(part), self._share
        strays = (with_total(part - share * whole, 1) ** 2).sum(axis=0) / max(count - 1, 1)
        chance = with_total(share * (1 - share) * squares.sum(axis=0) / max(count, 1))
        drawn = with_total(self._so_far(self.draws), 1).var(axis=0)
        timing = np.maximum(strays, chance) if count else drawn * ratio(1 - share[0], share[0])
        mean, variance = with_total(self.expected), drawn + timing
        normal = mean + ndtri(_BAND) * np.sqrt(variance)
        skewed = gammaincinv(ratio(mean**2, variance, 1.0), _BAND) * ratio(variance, mean)
        return np.where((mean > 0) & (variance > 0) & (not is_signed), skewed, normal)

    @cached_property
    def new_usual(self) -> Floats:
        """On the accidents within the last year's windows: what came in each, and what was still
        to come at its end, (2, windows, segments)."""
        windows, since, rows = self.windows, self.windows.since, []
        for start in windows.past[: max(12 // windows.period, 2)] or [since - windows.length]:
            own = start, min(start + windows.length, since)
            came, later = (self.events.sums(own, times)[0] for times in (own, (own[1], since)))
            rows.append([came, later + self._booked_between(*own)])
        return np.moveaxis(np.array(rows), 0, 1)

    def _booked_between(self, start: float, end: float) -> Floats:
        """For the accidents of that time. Within an accident period the later ones hold more."""
        ends = in_months(self.origins)
        length = ends[1] - ends[0] if len(ends) > 1 else self.windows.period
        edges = np.append(ends[0] - length, ends.clip(max=self.windows.since))
        held = np.pad(self.cells.sum(axis=2).cumsum(axis=1), ((0, 0), (1, 0)))
        low, high = PchipInterpolator(edges, held, axis=1)(np.clip([start, end], *edges[[0, -1]])).T
        return high - low


def _moves(rolls: dict[str, Roll], booked: Forecast) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """By measure: the revision of the booked accidents, and what is to come on the new ones."""
    revisions = {measure: 0 * roll.opening for measure, roll in rolls.items()}
    new = {measure: roll.new_usual[1].mean(axis=0) for measure, roll in rolls.items()}
    surprise = {measure: roll.actual - roll.expected for measure, roll in rolls.items()}
    if counts := rolls.get(COUNT):
        usual = counts.new_usual.sum(axis=0).mean(axis=0)
        new[COUNT] = new[COUNT] * _volume(counts)
        growth = ratio(counts.new_actual + new[COUNT], usual, 1.0) if counts.windows.past else 1.0
        new |= {measure: new[measure] * growth for measure in new.keys() - {COUNT}}
    if INCURRED in rolls:
        # The IBNR runs off as expected, and the case reserves are taken as they stand.
        revisions[PAID] = surprise[INCURRED] - surprise[PAID]
        new[PAID] = new[INCURRED] + rolls[INCURRED].new_actual - rolls[PAID].new_actual
    elif counts and PAID in rolls:
        revisions[PAID] = surprise[COUNT] * _claim_cost(booked, len(counts.opening))
    return revisions, new


def _selection_revised(
    selection: Selection, booked: Forecast, today: Snapshot, paid: Roll, segments: Sequence[str]
) -> Floats:
    """By segment. What was selected for some claims does not run off with the rest: it stands until
    their incurred has taken it up or, without case reserves, until they are paid; or they close."""
    table = booked.tables.get("selections", pd.DataFrame()).reindex(
        columns=["selection", "reason", "before", "after"]
    )
    row = table[
        (table["selection"] == selection.choice_on_claims) & (table["reason"] == selection.reason)
    ]
    since, accidents = as_days(booked.evaluation_date), as_days(today.claims["accident_date"])
    own = named_claims(selection, today) & (accidents <= since)
    if row.empty or not own.any():
        return np.zeros(len(segments))
    before, after = row[["before", "after"]].iloc[0]
    rows = today.payments
    came = rows["paid"].to_numpy() + (today.case_reserve_change if today.has_case_reserves else 0)
    came = came[own[rows["claim"]] & (as_days(rows["payment_date"]) > since)].sum()
    used = np.clip(ratio(came, after - before if today.has_case_reserves else after), 0, 1)
    if today.has_status and not today.is_open[own].any():
        used = np.ones_like(used)
    segment = positions(today, segments)[today.segment_index[own]]
    origin = np.searchsorted(booked.origins, accidents[own])
    each = (after - before) / own.sum() * (paid.run_off[segment, origin] - used)
    return np.bincount(segment, each, len(segments)).astype(float)


def _volume(counts: Roll) -> Floats:
    """New accidents ÷ the usual. Their reports count as far as volumes have varied, or as far as
    these stray by more than chance (Bühlmann's credibility, with the larger of two variances)."""
    came, later = counts.new_usual
    usual, ultimate = came.mean(axis=0), came + later
    volumes, gap = (
        ratio(ultimate, ultimate.mean(axis=0), 1.0),
        ratio(counts.new_actual, usual, 1.0) - 1,
    )
    degrees = max(len(came) - 1, 1)
    strays = ((ratio(came, usual, 1.0) - volumes) ** 2).sum(axis=0) / degrees
    noise = np.maximum(ratio(1.0, usual), strays)
    varied = ((volumes - 1) ** 2).sum(axis=0) / degrees - noise
    # The usual is itself a mean of few, and more reports vary more.
    noise = noise * (1 + 1 / len(came)) * np.maximum(1 + gap, 1)
    varied = np.maximum(varied, gap**2 - noise).clip(0)
    return 1 + ratio(varied, varied + noise) * gap


def _claim_cost(booked: Forecast, segments: int) -> Floats:
    """The mean ultimate of the last year's claims."""
    recent = booked.origins > np.datetime64(booked.evaluation_date - timedelta(days=365))
    cost, claims = (
        (booked.to_date[known] + booked.flows[measure].expected.sum(axis=2))[:, recent].sum(axis=1)
        for known, measure in (("paid", PAID), ("reported_count", COUNT))
    )
    return np.pad(ratio(cost, claims), (0, segments - len(cost)))
