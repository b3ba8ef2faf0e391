"""What the booked reserve is made of: kinds of money, large claims, and claims yet to occur."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from reserving_lib.booking.blend import Blend
from reserving_lib.booking.bridge import judged
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.inflation import earned_share
from reserving_lib.domain.notices import Notice
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.layers import PARTS, caps, layers_of, of_events
from reserving_lib.models.parts.real_terms import as_developed, origin_bounds

_SHOWN = ("large_claims", "large_claims_index", "events", "inflation")


def with_parts(forecast: Forecast, blend: Blend, basis: Basis) -> Forecast:
    """With the tables `reserve_parts`, `large_claims` and `layer_triangles`, where they apply."""
    snapshot, notes = forecast.snapshot, forecast.notes
    assert snapshot is not None
    parts = list(_kinds_of_money(forecast, blend, basis)) if snapshot.parts is not None else []
    if snapshot.origin_kind == "underwriting":
        unexpired = _not_yet_occurred(forecast, snapshot, basis)
        nothing = np.zeros(unexpired.shape)
        parts.append(_part(forecast, "not yet occurred", nothing, nothing, unexpired))
        text = (
            f"Of the reserve, {unexpired.sum():,.0f} is for claims that have not yet occurred on "
            "the policies written. It is no provision for incurred claims."
        )
        notes += (Notice(text, "unexpired", amount=unexpired.sum()),)
    tables = {"reserve_parts": parts, "large_claims": [], "layer_triangles": []}
    groups: dict[str, list[str]] = {}
    for name, own in zip(forecast.segments, basis.each(forecast.segments), strict=True):
        if own.large_claims or own.events or own.inflation or snapshot.parts is not None:
            groups.setdefault(str(own.values(*_SHOWN)), []).append(name)
    for names in groups.values():
        own, some = basis.of_segment(names[0]), snapshot.only(names)
        tables["layer_triangles"] += list(_triangles(some, own))
        tables["large_claims"] += (
            [_large_claims(some, own)] if own.large_claims or own.events else []
        )
    made = {name: pd.concat(frames, ignore_index=True) for name, frames in tables.items() if frames}
    return replace(forecast, tables={**forecast.tables, **made}, notes=notes)


def _part(
    forecast: Forecast, name: str, paid: Floats, case: Floats, reserve: Floats
) -> pd.DataFrame:
    columns = {"paid": paid, "case_reserve": case, "reserve": reserve}
    return forecast.by_origin(columns).assign(part=name)


def _kinds_of_money(forecast: Forecast, blend: Blend, basis: Basis) -> Iterator[pd.DataFrame]:
    """Expenses and recoveries are the same in every model, and the indemnity is the rest."""
    snapshot, paid = forecast.snapshot, forecast.to_date["paid"]
    assert snapshot is not None and snapshot.parts is not None
    reserve = forecast.flows["total_paid"].expected.sum(axis=2)
    rest = np.array([paid, forecast.to_date.get("case_reserve", paid * np.nan), reserve])
    origin = snapshot.period_of(snapshot.claims["accident_date"])
    for name in PARTS:
        rows, own = snapshot.parts[snapshot.parts["part"] == name], np.zeros(rest.shape)
        cell = snapshot.segment_index[rows["claim"]], origin[rows["claim"]]
        np.add.at(own[0], cell, rows["paid"])
        np.add.at(own[1], cell, rows["case_reserve_change"])
        for cells in (f.offered[name] for f in blend.forecasts.values() if name in f.offered):
            amounts = (cells + judged(cells, forecast, basis)).sum(axis=2)
            own[2] = np.where(own[2] == 0, amounts, own[2])
        rest -= own
        yield from (
            [_part(forecast, name, own[0], own[1] + 0 * rest[1], own[2])] if len(rows) else ()
        )
    yield _part(forecast, "indemnity", *rest)


def _not_yet_occurred(forecast: Forecast, snapshot: Snapshot, basis: Basis) -> Floats:
    """The unearned share of each ultimate, with policies written evenly; no more than its IBNR."""
    first, last = origin_bounds(snapshot)
    terms = [own.policy_months / 12 for own in basis.each(forecast.segments)]
    unearned = 1 - np.array([earned_share(last[-1:], first, last, term) for term in terms])
    reserve = forecast.flows["total_paid"].expected.sum(axis=2)
    ibnr = (reserve - forecast.to_date.get("case_reserve", 0.0)).clip(0)
    return (unearned.round(12) * (forecast.to_date["paid"] + reserve)).clip(0, ibnr)


def _triangles(snapshot: Snapshot, basis: Basis) -> Iterator[pd.DataFrame]:
    """`developed` is what the methods on triangles saw: capped, and in today's prices."""
    layers = layers_of(snapshot, basis)
    for name, own in {"developed": as_developed(layers.main, basis), **layers.apart}.items():
        for measure in (m for m in snapshot.measures if m in ("paid", "incurred")):
            cells = own.triangle(measure).to_frame().drop(columns="incremental")
            sign = -1 if name == "recoveries" else 1
            yield cells.assign(layer=name, cumulative=sign * cells["cumulative"] + 0.0)


def _large_claims(snapshot: Snapshot, basis: Basis) -> pd.DataFrame:
    """Those of a named event, or above their cap now or at the evaluation date before."""
    claims, rows, since = snapshot.claims, snapshot.payments, snapshot.date_before
    moves = rows["paid"] + snapshot.case_reserve_change
    paid, incurred, before = (
        np.bincount(rows["claim"], each, len(claims))
        for each in (rows["paid"], moves, moves * (rows["payment_date"] <= pd.Timestamp(since)))
    )
    cap = np.where(of_events(snapshot, basis.events), 0.0, caps(snapshot, basis))
    columns = {
        "segment": claims["segment"].astype(str),
        "accident_period": snapshot.origins[snapshot.period_of(claims["accident_date"])],
        "claim_id": claims["claim_id"],
        "event": claims.get("event"),
        "cap": cap,
        "paid": paid,
        "case_reserve": incurred - paid if snapshot.has_case_reserves else np.nan,
        "incurred": incurred,
        "excess": (incurred - cap).clip(0),
        "since": pd.Timestamp(since),
        "movement": incurred - before,
    }
    return pd.DataFrame(columns)[np.maximum(incurred, before) > cap]
