"""The large claims that are still open: what stands on each, and how far that may be out."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.parts.layers import PARTS, Layers

SPREADS = (0.3, 1.5)  # the least and the most, of the logarithm of a claim's future payments
Z95 = float(ndtri(0.95))


def standing(snapshot: Snapshot) -> Floats:
    """Each claim's case reserve."""
    claim = snapshot.payments["claim"]
    amounts = np.bincount(claim, snapshot.case_reserve_change, len(snapshot.claims))
    return amounts.astype(float).round(6)


def revision_spread(snapshot: Snapshot, segment: int) -> float:
    """The lognormal σ of what the largest tenth of a segment's claims went on to cost, against the
    first case reserve that put them there. It goes by the upper quantiles, past nil claims."""
    rows = snapshot.payments.assign(change=snapshot.case_reserve_change)
    rows = rows[snapshot.segment_index[rows["claim"]] == segment]
    peaks = rows.groupby("claim")["case_reserve"].max()
    moves = (rows["paid"] + rows["change"]).groupby(rows["claim"])
    rows["later"] = moves.transform("sum") - moves.cumsum()
    large = rows[rows["case_reserve"] >= peaks[peaks > 0].quantile(0.9)].drop_duplicates("claim")
    is_seen = large["payment_date"] <= pd.Timestamp(snapshot.evaluation_date) - pd.DateOffset(
        years=1
    )
    outcomes = (1 + large["later"] / large["case_reserve"])[is_seen].clip(lower=0.05)
    spread = np.log(outcomes.quantile(0.95) / outcomes.median()) / Z95
    return float(np.clip(sum(SPREADS) / 2 if np.isnan(spread) else spread, *SPREADS))


def with_whole_tables(forecast: Forecast, whole: Snapshot, layers: Layers) -> Forecast:
    """The model's own tables, as far as they hold for the whole claims."""
    tables, notes = dict(forecast.tables), forecast.notes
    if "claim_reserves" in tables:
        apart = _apart(whole, layers)
        rows = pd.concat([tables["claim_reserves"], apart.drop(columns="spread")])
        tables["claim_reserves"] = rows.groupby("claim_id", sort=False, as_index=False).sum()
        if "claim_odds" in tables:
            tables["claim_odds"] = _with_odds_apart(tables["claim_odds"], apart)
    if "excess" in layers.apart and (workload := tables.pop("workload", None)) is not None:
        # A capped claim's last payments are not seen, nor without a status that it is still open.
        tables["workload"] = workload[(workload["measure"] != "payments") & whole.has_status]
        notes += (
            "The workload leaves out what a cap distorts: payments, and all without a status.",
        )
    return replace(forecast, tables=tables, notes=notes)


def _apart(whole: Snapshot, layers: Layers) -> pd.DataFrame:
    """What stands on each claim in the other layers: lognormal, with that mean and a `spread`."""
    parts = []
    for name, layer in layers.apart.items():
        case = standing(layer) * (-1 if name == "recoveries" else 1)
        segment, spread = layer.segment_index[case != 0], np.zeros(len(layer.segments))
        for at in np.unique(segment) if name not in PARTS else ():
            spread[at] = revision_spread(whole, at)
        spread, own = spread[segment], {"claim_id": layer.claims["claim_id"][case != 0]}
        levels = {"mean": spread / 2, "q05": -Z95, "q95": Z95}
        own |= {c: case[case != 0] * np.exp(spread * (z - spread / 2)) for c, z in levels.items()}
        parts.append(pd.DataFrame(own | {"spread": spread}))
    return pd.concat(parts)


def _with_odds_apart(table: pd.DataFrame, apart: pd.DataFrame) -> pd.DataFrame:
    """The model sees little or nothing of a claim above the cap, or of one in a named event."""
    large = apart[(apart["spread"] > 0) & (apart["mean"] > 0)]
    own = large[["claim_id"]].assign(
        chance_of_overrun=ndtr(-large["spread"] / 2), reasons="above the cap, or of a named event"
    )
    return pd.concat([table, own]).drop_duplicates("claim_id", keep="last", ignore_index=True)
