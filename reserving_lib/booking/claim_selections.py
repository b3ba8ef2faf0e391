"""Applies the selections that name a claim or an event."""

from dataclasses import replace

import numpy as np
import pandas as pd

from reserving_lib.booking.selections import as_selected, refusal, resized_to, selected_claims
from reserving_lib.domain.arrays import Bools, Floats, ratio
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.flows import Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Notice, listed
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.layers import of_events
from reserving_lib.models.parts.open_claims import standing


def with_claim_selections(forecast: Forecast, basis: Basis) -> tuple[Forecast, Floats | None]:
    """Also what they add to each claim, which is taken as certain. A claim starts from its row in
    `claim_reserves` or, without that table, from its case reserve."""
    snapshot = forecast.snapshot
    if snapshot is None or not (chosen := selected_claims(basis.selections, snapshot)):
        return forecast, None
    claims, table = snapshot.claims, forecast.tables.get("claim_reserves")
    paid = np.bincount(snapshot.payments["claim"], snapshot.payments["paid"], len(claims))
    held = standing(snapshot)
    if table is not None:
        held = (
            table.set_index("claim_id")["mean"].reindex(claims["claim_id"]).fillna(0.0).to_numpy()
        )
    changes, rows = np.zeros(len(claims)), []
    for each, own in chosen:
        before, is_known = held[own].sum(), table is not None or snapshot.has_case_reserves
        if each.add is None and not (is_known or _are_apart(snapshot, basis)[own].all()):
            problem = "the data do not say what the triangle already holds for it. Use `add`."
            raise refusal(each, f"without case reserves or a model of single claims, {problem}")
        change = (
            each.add if each.add is not None else (each.ultimate or 0) - paid[own].sum() - before
        )
        if change < -before - 0.005:
            problem = f"{paid[own].sum():,.0f} is already paid, and its reserve is {before:,.0f}."
            raise refusal(each, f"it leaves a reserve of {before + change:,.0f}: {problem}")
        sizes = next(s for s in (held[own].clip(0), paid[own].clip(0), own[own] * 1.0) if s.any())
        changes[own] = change * sizes / sizes.sum()
        segments = claims.loc[own, "segment"].unique()
        segment = segments[0] if len(segments) == 1 else None
        rows.append((segment, None, each.choice_on_claims, before, before + change, each.reason))
    flows = dict(forecast.flows)
    for measure in flows.keys() & {"total_paid", "rbns_paid"}:
        lowered = flows[measure].expected + _by_cell(changes.clip(max=0), forecast, snapshot)
        flows[measure] = (
            resized_to(flows[measure], lowered) if changes.min() < 0 else flows[measure]
        )
        added = Flows.certain(
            _by_cell(changes.clip(0), forecast, snapshot), len(flows[measure].by_origin)
        )
        flows[measure] = replace(
            flows[measure] + added, errors=flows[measure].errors, runs_off=flows[measure].runs_off
        )
    if "ibnr_paid" in flows:
        flows["ibnr_paid"] = flows["total_paid"] - flows["rbns_paid"]
    forecast = as_selected(forecast, flows, rows)
    if table is not None:
        tables = {"claim_reserves": _changed(table, claims["claim_id"], held, changes)}
        forecast = replace(forecast, tables={**forecast.tables, **tables})
    return forecast, changes.clip(0)


def unreserved_events(snapshot: Snapshot, basis: Basis) -> list[Notice]:
    """Without case reserves an event that is taken apart has only what a selection gives it."""
    if snapshot.has_case_reserves or not snapshot.has_claims:
        return []
    left = _are_apart(snapshot, basis)
    for _, own in selected_claims(basis.selections, snapshot):
        left &= ~own
    if not left.any():
        return []
    events = sorted(snapshot.claims["event"][left].unique())
    text = (
        f"Nothing is reserved for {left.sum():,} claims of {listed(events)}: they are out of the "
        "triangles, and the data have no case reserves. Give the event's ultimate in a "
        "[[selection]], or take it out of `events`."
    )
    return [Notice(text, "events", events=events)]


def _are_apart(snapshot: Snapshot, basis: Basis) -> Bools:
    bases = enumerate(basis.each(snapshot.segments))
    own = [of_events(snapshot, each.events) & (snapshot.segment_index == at) for at, each in bases]
    return np.any(own, axis=0)


def _by_cell(amounts: Floats, forecast: Forecast, snapshot: Snapshot) -> Floats:
    """They fall due as the rest of their accident period does, or else at once."""
    sizes, cells = (
        np.abs(forecast.flows["total_paid"].expected),
        np.zeros(forecast.periods_to_edge.shape),
    )
    np.add.at(
        cells,
        (snapshot.segment_index, snapshot.period_of(snapshot.claims["accident_date"])),
        amounts,
    )
    return cells[..., None] * ratio(
        sizes, sizes.sum(axis=2, keepdims=True), np.eye(sizes.shape[2])[0]
    )


def _changed(table: pd.DataFrame, ids: pd.Series, held: Floats, changes: Floats) -> pd.DataFrame:
    moved = changes != 0
    rows = table.set_index("claim_id")
    rows = rows.reindex(rows.index.union(ids[moved], sort=False), fill_value=0.0)
    kept = 1 + ratio(changes.clip(max=0), held)[moved, None]
    rows.loc[ids[moved]] = rows.loc[ids[moved]].to_numpy() * kept + changes.clip(0)[moved, None]
    return rows.rename_axis("claim_id").reset_index()
