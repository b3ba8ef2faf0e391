"""Shares the recommended RBNS out among the claims."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib.booking.blend import Blend
from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot


def claim_reserves(forecast: Forecast, blend: Blend) -> dict[str, pd.DataFrame]:
    """Those of the claim-level model with the most weight, if there is one."""
    pairs = zip(blend.shares.sum(axis=1), blend.forecasts.values(), strict=True)
    listing = [(share, each) for share, each in pairs if "claim_reserves" in each.tables]
    if not listing or "rbns_paid" not in forecast.flows or forecast.snapshot is None:
        return {}
    table = max(listing, key=lambda pair: pair[0])[1].tables["claim_reserves"]
    rbns = forecast.flows["rbns_paid"].expected.sum(axis=2)
    return {"claim_reserves": _scaled(table, rbns, forecast.snapshot)}


def _scaled(table: pd.DataFrame, rbns: Floats, snapshot: Snapshot) -> pd.DataFrame:
    """A claim-level member's `claim_reserves`, scaled to add up to `rbns`, (segments, origins).

    The RBNS of an origin without a listed claim goes to the segment's other claims, and that of a
    segment without one to a row that says so.
    """
    claims = snapshot.claims
    ids, listed_ids = (pa.array(each["claim_id"], pa.large_string()) for each in (claims, table))
    # Only the listed claims are hashed, which are few beside all.
    among = np.flatnonzero(pc.is_in(ids, listed_ids))
    at = pc.index_in(listed_ids, ids.take(among)).fill_null(-1).to_numpy()
    table, row = table[at >= 0], among[at[at >= 0]]
    segment = snapshot.segment_index[row]
    origin = snapshot.period_of(claims["accident_date"].iloc[row])
    own = np.zeros(rbns.shape)
    np.add.at(own, (segment, origin), table["mean"].to_numpy())
    usable = (own > 0) & (rbns > 0)
    placed = (rbns * usable).sum(axis=1)
    whole = np.divide(rbns.sum(axis=1), placed, out=np.zeros(len(rbns)), where=placed > 0)
    scale = (np.divide(rbns, own, out=np.zeros(rbns.shape), where=usable) * whole[:, None])[
        segment, origin
    ]
    scaled = pd.DataFrame(
        {"claim_id": table["claim_id"].array}
        | {c: table[c].to_numpy() * scale for c in ("mean", "q05", "q95")}
    )
    rest = [
        {"claim_id": f"(closed claims of {name})", "mean": amount}
        for name, amount, listed in zip(
            snapshot.segments, rbns.sum(axis=1), placed > 0, strict=True
        )
        if amount and not listed
    ]
    return pd.concat([scaled, pd.DataFrame(rest)], ignore_index=True) if rest else scaled
