"""The claims that a backlog hides from every model."""

from typing import Literal

import numpy as np
import pandas as pd

from reserving_lib.booking.blend import Blend
from reserving_lib.domain.arrays import Floats, ratio
from reserving_lib.domain.snapshot import Snapshot


def missing_claims(blend: Blend, reserve: Floats, figure: Literal["backlog", "at_stake"]) -> Floats:
    """A figure of the diagnostics, by origin and in the blend's measure: a claim costs the average.

    They belong to the accident periods as the other unreported claims do, or to the last.
    """
    panel, first, claims = blend.panel, blend.first, np.zeros(len(reserve))
    for row in (
        each for each in blend.diagnostics if each.at_stake and each.test not in blend.ignored
    ):
        claims[panel.position[row.segment]] = getattr(row, figure)
    if not claims.any():
        return np.zeros(reserve.shape)
    counted = [
        each.flows["ibnr_count"] for each in blend.forecasts.values() if "ibnr_count" in each.flows
    ]
    unreported = np.zeros(reserve.shape)
    unreported[:, -1] = 1e-9
    unreported += sum(flow.expected.sum(axis=2).clip(0) / len(counted) for flow in counted)
    missing = claims[:, None] * unreported / unreported.sum(axis=1, keepdims=True)
    # A count model that follows the pace of reporting takes a backlog for a slower one.
    held = _arrived(first.snapshot) + (blend.weights * blend.new_pace).sum(axis=(0, 2)).clip(0)
    still = 1 - ratio(held, claims).clip(0, 1)[:, None]
    if panel.measure == "ibnr_count":
        return missing * still
    # A prior on payments lacks only what the claims would have paid by now, and a model that prices
    # unreported claims has those that came in the `lag_days`.
    missing *= sum(
        weight
        * np.where(
            traits.has_prior & ~own.on_incurred[:, None],
            panel.maturity,
            still if "ibnr_paid" in own.flows else 1.0,
        )
        for weight, traits, own in zip(
            blend.weights, blend.traits, blend.forecasts.values(), strict=True
        )
    )
    ultimate, counts = (
        (panel.to_date + reserve).sum(axis=1).clip(0),
        first.to_date["reported_count"],
    )
    return missing * ratio(ultimate, (counts + unreported).sum(axis=1))[:, None]


def _arrived(snapshot: Snapshot | None) -> Floats:
    """By segment, the reports in the `lag_days` beyond those of the same days a year before."""
    if snapshot is None or not snapshot.has_claims or not snapshot.lag_days:
        return np.zeros(1)
    claims, segments = snapshot.claims, len(snapshot.segments)
    then = pd.Timestamp(snapshot.evaluation_date) - pd.DateOffset(years=1)
    waited = (claims["report_date"] - then).dt.days
    usual = (claims["accident_date"] <= then) & waited.between(1, snapshot.lag_days)
    late = np.bincount(snapshot.late_claims["segment"].cat.codes, minlength=segments)
    return late - np.bincount(snapshot.segment_index, usual, segments).astype(float)
