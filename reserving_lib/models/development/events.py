"""From a snapshot's rows to the periods in which something happened to each claim."""

from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.periods import as_days
from reserving_lib.domain.sampling import sample_weights
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.development.terms import State, take

_CLAIMS_AT_ONCE = 200_000
_LARGEST = 0.002  # the share of the claims that a sample always holds


def events_of(snapshot: Snapshot, case_reserves: bool, most: int | None) -> tuple[State, Floats]:
    """The events of `History`, and how many claims each claim stands for in them.

    Of more than `most` claims, only a sample and the largest keep their past. The others have
    their latest event alone, and a weight of 0.
    """
    count = len(snapshot.claims)
    weights, parts = sample_weights(snapshot.segment_index, most or count), []
    for first in range(0, count, _CLAIMS_AT_ONCE):
        block = slice(first, first + _CLAIMS_AT_ONCE)
        events, own = _events(snapshot, block, case_reserves), weights[block]
        if most and count > most:
            starts = np.flatnonzero(np.diff(events["claim"], prepend=-1))
            peaks = np.maximum.reduceat(events["paid"] + events["reserve"], starts)
            own[peaks > np.quantile(peaks, 1 - _LARGEST)] = 1.0
            is_latest = np.diff(events["claim"], append=-1) != 0
            events = take(events, is_latest | (own[events["claim"]] > 0))
        parts.append(events | {"claim": events["claim"] + first})
    return {x: np.concatenate([part.pop(x) for part in parts]) for x in list(parts[0])}, weights


def _events(snapshot: Snapshot, block: slice, case_reserves: bool) -> State:
    """Of a run of claims, which are numbered from 0."""
    claims, size = snapshot.claims.iloc[block], len(snapshot.origins)
    rows = np.searchsorted(snapshot.payments["claim"].to_numpy(), [block.start, block.stop])
    payments, count = snapshot.payments.iloc[slice(*rows)], len(claims)
    reported = snapshot.period_of(claims["report_date"])
    settlement = as_days(claims["settlement_date"])
    settled = np.flatnonzero(~np.isnat(settlement))
    settled_in = np.full(count, size)
    settled_in[settled] = np.maximum(snapshot.period_of(settlement[settled]), reported[settled])
    day = as_days(payments["payment_date"])
    row_keys = (payments["claim"].to_numpy(np.int64) - block.start) * size
    row_keys += snapshot.period_of(day)
    keys = np.concatenate(
        [np.arange(count) * size + reported, settled * size + settled_in[settled], row_keys]
    )
    keys.sort()
    keys = keys[np.diff(keys, prepend=-1) > 0]
    claim, period = np.divmod(keys, size)

    def latest(column: str) -> tuple[Floats, Any]:
        """The last value stated by each event, or NaN, and the day on which it was."""
        values = payments[column].to_numpy(dtype=float, na_value=np.nan)
        stated = np.flatnonzero(~np.isnan(values))
        if len(stated) == 0:
            return np.full(len(keys), np.nan), settlement[claim]
        row = stated[np.searchsorted(row_keys[stated], keys, side="right") - 1]
        known = (row_keys[row] <= keys) & (row_keys[row] >= claim * size)
        return np.where(known, values[row], np.nan), day[row]

    net = np.bincount(np.searchsorted(keys, row_keys), payments["paid"], len(keys)).round(8)
    reserve = latest("case_reserve")[0]
    if snapshot.has_status:
        status, stated_on = latest("is_open")
        overruled = (status == 1) & (stated_on > settlement[claim])
        is_open = np.where(period >= settled_in[claim], overruled, status != 0)
    else:
        is_open = ~(reserve <= 0) & snapshot.has_case_reserves
    reserve = np.nan_to_num(reserve).clip(0) * (is_open & case_reserves)
    events = {"claim": claim, "period": period, "net": net, "open": 1.0 * is_open}
    changed = (np.diff(claim, prepend=-1) > 0) | (net != 0)
    changed |= (is_open != np.roll(is_open, 1)) | (reserve != np.roll(reserve, 1))
    events = take(events | {"reserve": reserve}, np.flatnonzero(changed))
    claim, net = events["claim"], events["net"]
    is_report = np.diff(claim, prepend=-1) > 0
    report = np.flatnonzero(is_report)[claim]
    last = np.maximum.accumulate(np.arange(len(net)) * (is_report | (net > 0)))
    paying = np.cumsum(net > 0)
    return events | {
        "paid": pd.Series(net).groupby(claim).cumsum().to_numpy(),
        "payments": (paying - paying[report] + (net[report] > 0)).astype(float),
        "first_incurred": (net.clip(0) + events["reserve"])[report],
        "last_size": net[last].clip(0),
        "last_paid": events["period"][last],
    }
