"""Applies the actuary's selections to the recommended forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, Ints, ratio
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.blocks import deviations
from reserving_lib.domain.booking import Selection, accident_years, is_meant
from reserving_lib.domain.errors import InputError
from reserving_lib.domain.facts import Facts
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Notice
from reserving_lib.domain.options import hint
from reserving_lib.domain.periods import is_month_end
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.models.parts.layers import of_events

UNSELECTED = "recommended_before_selections"
_NEGLIGIBLE = 0.01  # a reserve below this share of what is added says nothing of where that goes


def selected_cells(
    selections: Sequence[Selection], snapshot: Snapshot
) -> list[tuple[Selection, Bools]]:
    """The selections of the snapshot's date, each with its cells. Raises `InputError` for one that
    matches nothing or overlaps another."""
    years = accident_years(snapshot.origins, snapshot.periods.year_end_month)
    found: list[tuple[Selection, Bools]] = []
    for selection in (
        s for s in selections if s.on == snapshot.evaluation_date and not s.names_claims
    ):
        cells = selection.cells(snapshot.segments, years)
        if absent := set(selection.accident_years or ()) - set(years.tolist()):
            raise refusal(
                selection,
                f"there is no accident year {min(absent)} in {years[0]} to {years[-1]}.",
            )
        if not cells.any():
            raise refusal(
                selection,
                f"there is no such segment. {hint(str(selection.segment), snapshot.segments)}",
            )
        for other, taken in found:
            if (cells & taken).any():
                raise refusal(selection, f"it overlaps the selection for {other.place}.")
        found.append((selection, cells))
    return found


def selected_claims(
    selections: Sequence[Selection], snapshot: Snapshot
) -> list[tuple[Selection, Bools]]:
    """Those of the snapshot's date that name a claim or an event, each with its claims."""
    found: list[tuple[Selection, Bools]] = []
    for each in (s for s in selections if s.on == snapshot.evaluation_date and s.names_claims):
        if not (rows := named_claims(each, snapshot)).any():
            raise refusal(each, "no such claim is reported by then. Check it against the extract.")
        for other in (other for other, taken in found if (rows & taken).any()):
            raise refusal(each, f"it overlaps the selection for {other.place}.")
        found.append((each, rows))
    return found


def named_claims(selection: Selection, snapshot: Snapshot) -> Bools:
    rows = of_events(snapshot, (selection.event,) if selection.event else ())
    if selection.claim is not None:
        rows = (snapshot.claims["claim_id"] == selection.claim).to_numpy()
    meant = np.array([is_meant(selection.segment, name) for name in snapshot.segments])
    return rows & meant[snapshot.segment_index] if rows.any() else rows


def standing_choices(basis: Basis, snapshot: Snapshot) -> list[tuple[Selection, Bools]]:
    """Each segment's `methods`, as selections of the years that now have those ages."""
    years = accident_years(snapshot.origins, snapshot.periods.year_end_month)
    found: list[tuple[Selection, Bools]] = []
    for at, (name, own) in enumerate(
        zip(snapshot.segments, basis.each(snapshot.segments), strict=True)
    ):
        left = snapshot.has_begun[at]
        for choice in own.methods:
            chosen = left & (years > years[-1] - (choice.youngest or len(years)))
            if chosen.any():
                selection = _Standing(
                    on=snapshot.evaluation_date,
                    segment=None if name == ALL else name,
                    accident_years=np.unique(years[chosen]).tolist(),
                    weights=choice.shares,
                    reason=own.entries[("methods",)].reason,
                )
                found.append((selection, selection.cells(snapshot.segments, years)))
            left = left & ~chosen
    return found


class _Standing(Selection):
    @property
    def choice(self) -> str:
        return f"{super().choice}, as a standing choice"


def check_selections(
    selections: Sequence[Selection], snapshot: Snapshot, models: Sequence[str]
) -> None:
    """What can be told before any model is fitted."""
    selected_claims(selections, snapshot)
    for selection, _ in selected_cells(selections, snapshot):
        for name in (selection.weights or {}).keys() - set(models):
            raise refusal(selection, f"{name} is not among the models. {hint(name, models)}")


def check_dates(selections: Sequence[Selection], facts: Facts, last: date) -> None:
    """A selection must be of a date that is, or was, evaluated in a run up to `last`."""
    days = facts.dates_back_from(
        max(last, facts.periods.ending_on(last).last_end_by(facts.extracted))
    )
    for each in selections:
        # A history steps back from whichever month was evaluated, and so passes over others.
        was_possible = is_month_end(each.on) and facts.start <= each.on
        if facts.grain == "month":
            was_possible &= each.on <= days[-1]
        else:
            was_possible &= each.on < last and (last.month - each.on.month) % 3 == 0
            was_possible &= facts.layout != "triangles"
        if each.on not in days and not was_possible:
            raise refusal(
                each, f"that is no evaluation date of these data, which end with {days[-1]}."
            )


def refusal(selection: Selection, problem: str) -> InputError:
    table = "methods" if isinstance(selection, _Standing) else "[[selection]]"
    return InputError(f"{table} on {selection.on} for {selection.place}: {problem}")


def with_selections(forecast: Forecast, members: Mapping[str, Forecast], basis: Basis) -> Forecast:
    """The forecast with the standing choices and then its date's selections, and the one without
    them as `unselected`."""
    if snapshot := forecast.snapshot:
        for chosen in (
            standing_choices(basis, snapshot),
            selected_cells(basis.selections, snapshot),
        ):
            forecast = _with_chosen(forecast, snapshot, members, chosen) if chosen else forecast
    return forecast


def as_selected(forecast: Forecast, flows: Mapping[str, Flows], rows: list[Any]) -> Forecast:
    """With other flows, and these rows added to the table `selections`."""
    columns = ["segment", "accident_years", "selection", "before", "after", "reason"]
    table = pd.concat(
        [forecast.tables.get("selections"), pd.DataFrame(rows, columns=columns)], ignore_index=True
    )
    unselected = forecast.unselected or replace(forecast, model=UNSELECTED, tables={})
    tables = {**forecast.tables, "selections": table}
    return replace(forecast, flows=flows, tables=tables, unselected=unselected)


def _with_chosen(
    forecast: Forecast,
    snapshot: Snapshot,
    members: Mapping[str, Forecast],
    chosen: list[tuple[Selection, Bools]],
) -> Forecast:
    if "total_paid" not in forecast.flows:
        raise refusal(chosen[0][0], "it changes the reserve of payments, and no model gives one.")
    members = {name: each for name, each in members.items() if "total_paid" in each.flows}
    horizon = max(each.flows["total_paid"].horizon for each in (forecast, *members.values()))
    before = forecast.flows["total_paid"].without_draws().with_horizon(horizon).expected
    after, unreported, rows = before.copy(), np.zeros(before.shape), []
    for selection, cells in chosen:
        if selection.weights:
            after[cells] = _weighted(selection, cells, members, horizon)[cells]
        for part, reserve in _targets(selection, cells, forecast, snapshot):
            change = reserve - before[part].sum()
            if selection.unreported:
                guides = _ibnr(selection, part, forecast, horizon), before
                unreported += _shared(change, part, guides, forecast)
            else:
                after += _shared(change, part, [before], forecast)
        years = ", ".join(map(str, selection.accident_years or ())) or None
        rows.append(
            (
                selection.segment,
                years,
                selection.choice,
                before[cells].sum(),
                (after + unreported)[cells].sum(),
                selection.reason,
            )
        )
    flows = _moved(forecast.flows, after)
    if unreported.any():
        total = resized_to(flows["total_paid"], after + unreported)
        flows |= {"total_paid": total, "ibnr_paid": total - flows["rbns_paid"]}
    return as_selected(forecast, flows, rows)


def _weighted(
    selection: Selection, cells: Bools, members: Mapping[str, Forecast], horizon: int
) -> Floats:
    """The models' own forecasts, each with the tail that it has."""
    weights = {name: weight for name, weight in (selection.weights or {}).items() if weight}
    for name in weights:
        if name not in members:
            why = "`reserving show fits` says why"
            raise refusal(selection, f"{name} gives no reserve: {why}. {hint(name, members)}")
        skipped = members[name].skipped.get("total_paid", {})
        for segment in (
            s
            for s, own in zip(members[name].segments, cells, strict=True)
            if s in skipped and own.any()
        ):
            raise refusal(selection, f"{name} is skipped for {segment}: {skipped[segment]}.")
    parts = [
        w * members[n].flows["total_paid"].without_draws().with_horizon(horizon).expected
        for n, w in weights.items()
    ]
    return np.sum(parts, axis=0) / sum(weights.values())


def _targets(
    selection: Selection, cells: Bools, forecast: Forecast, snapshot: Snapshot
) -> list[tuple[Bools, float]]:
    """Groups of cells, each with the reserve that it is to have."""
    paid, reserve = forecast.to_date["paid"], forecast.flows["total_paid"].expected.sum(axis=2)
    targets = []
    if selection.add is not None:
        targets = [(cells, float(reserve[cells].sum() + selection.add))]
    elif selection.ultimate is not None:
        targets = [(cells, float(selection.ultimate - paid[cells].sum()))]
    elif selection.loss_ratio is not None:
        premium = snapshot.earned("premium")
        for part in _years_of_segments(
            cells, accident_years(snapshot.origins, snapshot.periods.year_end_month)
        ):
            if premium is None or (
                premium[part].sum() <= 0 and (paid[part].any() or reserve[part].any())
            ):
                raise refusal(selection, "a loss ratio needs premium for each of its years.")
            targets.append(
                (part, float(selection.loss_ratio * premium[part].sum() - paid[part].sum()))
            )
    for part, target in targets:
        # Recoveries can make a reserve negative, but not where the models see none coming.
        if target < -1e-9 * abs(paid[part].sum()) <= reserve[part].sum():
            raise refusal(
                selection,
                f"it leaves a reserve of {target:,.0f}: {paid[part].sum():,.0f} is already paid.",
            )
    return targets


def _years_of_segments(cells: Bools, years: Ints) -> list[Bools]:
    rows = np.arange(len(cells))[:, None]
    parts = (
        cells & (rows == row) & (years == year)
        for row in range(len(cells))
        for year in np.unique(years)
    )
    return [part for part in parts if part.any()]


def _ibnr(selection: Selection, cells: Bools, forecast: Forecast, horizon: int) -> Floats:
    if "ibnr_paid" not in forecast.flows:
        raise refusal(selection, "no model here tells unreported claims from reported ones.")
    expected = forecast.flows["ibnr_paid"].without_draws().with_horizon(horizon).expected
    if (selection.add or 0.0) < -max(held := expected[cells].sum(), 0.0):
        raise refusal(selection, f"the reserve holds only {held:,.0f} for unreported claims.")
    return expected


def _shared(change: float, cells: Bools, guides: Sequence[Floats], forecast: Forecast) -> Floats:
    """The change by cell and period: as the first guide that has enough there, or else by what the
    cells have paid, and in the next period."""
    for guide in guides:
        sizes = np.abs(guide) * cells[..., None]
        if sizes.sum() > _NEGLIGIBLE * abs(change):
            return change * sizes / sizes.sum()
    paid = np.abs(forecast.to_date["paid"]) * cells
    sizes = np.zeros(guides[0].shape)
    sizes[..., 0] = paid if paid.any() else cells
    return change * sizes / sizes.sum()


def _is_new(was: Floats, now: Floats) -> Bools:
    return np.abs(was) < _NEGLIGIBLE * np.abs(now - was)


def _moved(flows: Mapping[str, Flows], expected: Floats) -> dict[str, Flows]:
    """The total with these amounts, and its parts in the shares that they had."""
    old = flows["total_paid"].with_horizon(expected.shape[2] - 1)
    total = resized_to(old, expected)
    if "ibnr_paid" not in flows:
        return {**flows, "total_paid": total}
    ibnr = flows["ibnr_paid"].with_horizon(total.horizon)
    was = old.expected.sum(axis=2)
    share = ratio(ibnr.expected.sum(axis=2), was).clip(0, 1)[..., None]
    follows = np.any(expected != old.expected, axis=2) & ~_is_new(was, expected.sum(axis=2))
    ibnr = resized_to(ibnr, np.where(follows[..., None], share * expected, ibnr.expected))
    return {**flows, "total_paid": total, "ibnr_paid": ibnr, "rbns_paid": total - ibnr}


def resized_to(flow: Flows, expected: Floats) -> Flows:
    """A cell's spread follows the size of its reserve, but grows by no more than is added.

    A reserve near zero can have a spread of thousands of times its size, and keeps that.
    """
    was, now = flow.expected.sum(axis=2), expected.sum(axis=2)
    growth = ratio(np.abs(now), np.abs(was), 1.0)
    most = 1 + ratio((np.abs(now) - np.abs(was)).clip(0), deviations(flow.by_origin), np.inf)
    most[_is_new(was, now)] = 1.0
    follows = (growth <= most) & (was * now >= 0)
    scaled = flow.expected * np.minimum(growth, most)[..., None]
    flow = flow.rescaled_to(np.where(follows[..., None], expected, scaled))
    rest = expected - flow.expected
    shifted = flow + Flows.certain(rest, len(flow.by_period))
    return replace(
        flow, expected=expected, by_period=shifted.by_period, by_origin=shifted.by_origin
    )


def lapsed(selections: Sequence[Selection], snapshot: Snapshot) -> list[Notice]:
    """A warning for each selection of the evaluation date before, unless one takes its place."""
    day, years = (
        snapshot.evaluation_date,
        accident_years(snapshot.origins, snapshot.periods.year_end_month),
    )
    before = snapshot.date_before
    renewed = np.zeros((len(snapshot.segments), len(years)), dtype=bool)
    for _, cells in selected_cells(selections, snapshot):
        renewed |= cells
    return [
        Notice(
            f"The selection of {each.on} for {each.place} ({each.choice}) has lapsed: "
            f"{each.reason}",
            "lapsed_selection",
        )
        for each in selections
        if before <= each.on < day
        and not (
            any(other.on == day and other.place == each.place for other in selections)
            if each.names_claims
            else (each.cells(snapshot.segments, years) & renewed).any()
        )
    ]
