"""Shares the recommended RBNS out among the claims."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.booking.blend import Blend
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot

BY_CLAIM = ("claim_reserves", "closed_claim_reserves")  # the tables that it reads of a model


def claim_reserves(forecast: Forecast, blend: Blend) -> dict[str, pd.DataFrame]:
    """Those of the claim-level model with the most weight, if there is one."""
    pairs = zip(blend.shares.sum(axis=1), blend.forecasts.values(), strict=True)
    listing = [(share, each) for share, each in pairs if "claim_reserves" in each.tables]
    if not listing or "rbns_paid" not in forecast.flows or forecast.snapshot is None:
        return {}
    leader = max(listing, key=lambda pair: pair[0])[1]
    rbns = forecast.flows["rbns_paid"].expected.sum(axis=2)
    return {"claim_reserves": _scaled(leader, rbns, forecast.snapshot)}


def _scaled(leader: Forecast, rbns: Floats, snapshot: Snapshot) -> pd.DataFrame:
    """A claim-level member's `claim_reserves`, scaled to add up to `rbns`, (segments, origins).

    An origin's open claims keep the share of it that they have in the member. The rest is in a row
    for each segment's closed claims.
    """
    claims, table = snapshot.claims, leader.tables["claim_reserves"]
    ids, listed_ids = (pa.array(each["claim_id"], pa.large_string()) for each in (claims, table))
    # Only the listed claims are hashed, which are few beside all.
    among = np.flatnonzero(pc.is_in(ids, listed_ids))
    at = pc.index_in(listed_ids, ids.take(among)).fill_null(-1).to_numpy()
    table, row = table[at >= 0], among[at[at >= 0]]
    segment = snapshot.segment_index[row]
    origin = snapshot.period_of(claims["accident_date"].iloc[row])
    own = np.zeros(rbns.shape)
    np.add.at(own, (segment, origin), table["mean"].to_numpy())
    closed = _on_closed_claims(leader, snapshot)
    # Recoveries on closed claims stand as they are: as a share of a net amount they have no bound.
    on_open = np.where(closed > 0, rbns * ratio(own, own + closed), rbns - closed)
    on_open = on_open.clip(0) * (own > 0)
    scale = ratio(on_open, own)[segment, origin]
    scaled = pd.DataFrame(
        {"claim_id": table["claim_id"].array}
        | {c: table[c].to_numpy() * scale for c in ("mean", "q05", "q95")}
    )
    kinds = np.where(leader.fitted_segments("rbns_paid"), "closed claims", "claims")
    amounts = (rbns - on_open).sum(axis=1)
    rest = [
        {"claim_id": f"({kind} of {name})", "mean": amount}
        for name, kind, amount in zip(snapshot.segments, kinds, amounts, strict=True)
        if abs(amount) > 1e-6
    ]
    return pd.concat([scaled, pd.DataFrame(rest)], ignore_index=True) if rest else scaled


def _on_closed_claims(leader: Forecast, snapshot: Snapshot) -> Floats:
    amounts = np.zeros((len(snapshot.segments), len(snapshot.origins)))
    if (table := leader.tables.get("closed_claim_reserves")) is not None and len(table):
        segment = pd.Index(snapshot.segments).get_indexer(table["segment"])
        np.add.at(amounts, (segment, snapshot.period_of(table["accident_period"])), table["mean"])
    return amounts
