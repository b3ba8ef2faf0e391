"""Shares the recommended RBNS out among the claims."""

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.snapshot import Snapshot


def scaled_claim_reserves(table: pd.DataFrame, rbns: Floats, snapshot: Snapshot) -> pd.DataFrame:
    """A claim-level member's `claim_reserves`, scaled to add up to `rbns`, (segments, origins).

    The RBNS of an origin without a listed claim goes to the segment's other claims, and that of a
    segment without one to a row that says so.
    """
    claims = snapshot.claims
    row = pd.Index(claims["claim_id"]).get_indexer(table["claim_id"])
    table, row = table[row >= 0], row[row >= 0]
    segment, origin = snapshot.segment_index[row], snapshot.period_of(claims["accident_date"])[row]
    own = np.zeros(rbns.shape)
    np.add.at(own, (segment, origin), table["mean"].to_numpy())
    usable = (own > 0) & (rbns > 0)
    placed = (rbns * usable).sum(axis=1)
    whole = np.divide(rbns.sum(axis=1), placed, out=np.zeros(len(rbns)), where=placed > 0)
    scale = (np.divide(rbns, own, out=np.zeros(rbns.shape), where=usable) * whole[:, None])[
        segment, origin
    ]
    scaled = pd.DataFrame(
        {"claim_id": table["claim_id"].to_numpy()}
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
