"""From the chain ladder's reserve to a claim-by-claim model's, one cause at a time.

The chain ladder takes every accident period to develop alike. Mix, speed and inflation are each
measured by how far that misleads it on a smooth copy of the book, to which they are added in turn.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Bools, Floats, ratio
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.evaluation.smooth_book import SmoothBook
from reserving_lib.models.parts.real_terms import as_developed

STEPS = ("chain_ladder", "tail", "mix", "speed", "inflation", "case_reserves", "other")


def with_walk(booked: Forecast, fits: Mapping[str, Forecast], basis: Basis) -> Forecast:
    """For each of `fits` that develops single claims. The steps add up to its reserve.

    Raises `Skip` with the reason why there is none.
    """
    if (snapshot := booked.snapshot) is None or not (snapshot.has_claims and snapshot.has_payments):
        raise Skip("it needs the claims themselves, with dated payments")
    models = {
        n: f for n, f in fits.items() if "price_index" in f.tables and "total_paid" in f.flows
    }
    if not models or "comparison" not in booked.tables:
        raise Skip("the blend has no claim-by-claim model, such as occurrence_development")
    book, shape = SmoothBook.of(snapshot), booked.to_date["paid"].shape
    on_paid, on_incurred = (
        booked.tables["comparison"][f"{name}_chain_ladder"].to_numpy().reshape(shape)
        for name in ("paid", "incurred")
    )
    start, tail, developed, judged = on_paid, np.zeros(shape), on_paid, np.ones(shape[0])
    stated = np.ones((shape[0], 2 * shape[1] - 1))
    has_start = ~np.isnan(on_paid).any(axis=1)
    if (ladder := fits.get("chain_ladder")) and "total_paid" in ladder.flows:
        start, tail = ladder.flows["total_paid"].expected.sum(axis=2), ladder.own_tail()
        developed = ladder.own("total_paid").sum(axis=2) - tail
        has_start, stated = ladder.fitted_segments("total_paid"), _stated_prices(snapshot, basis)
        if "judgement" in ladder.included:
            whole = start.sum(axis=1)
            judged = ratio(whole, whole - ladder.included["judgement"].sum(axis=(1, 2)), 1.0)
    ultimate = (booked.to_date["paid"] + developed) * judged[:, None]
    # The run's own is on the same basis as the two reserves. The plain one lacks any tail or cap.
    borne_out = on_incurred.sum(axis=1) * judged
    if (other := fits.get("incurred_chain_ladder")) and "total_paid" in other.flows:
        own = other.flows["total_paid"].expected.sum(axis=(1, 2))
        borne_out = np.where(other.fitted_segments("total_paid"), own, borne_out)
    parts = []
    for name, model in models.items():
        counts = model.to_date["reported_count"] + model.flows["ibnr_count"].expected.sum(axis=2)
        prices = model.tables["price_index"]["level"].to_numpy()
        errors = book.chain_ladder_errors(counts, prices, stated)
        mix, speed, inflation = np.diff((errors * ultimate).sum(axis=2), axis=0, prepend=0)
        own_tail = (model.own_tail() - tail).sum(axis=1) * judged
        steps = [start.sum(axis=1), own_tail, mix, speed, inflation]
        left = model.flows["total_paid"].expected.sum(axis=(1, 2)) - sum(steps)
        said = np.nan_to_num(borne_out - sum(steps))
        from_reserves = _as_far_as(said * ("incurred_change" in model.flows), left)
        amounts = np.column_stack([*steps, from_reserves, left - from_reserves])
        has_both = has_start & model.fitted_segments("total_paid")
        parts.append(_frame(booked, amounts, has_both).assign(model=name))
    if (table := pd.concat(parts, ignore_index=True)).empty:
        raise Skip("no segment has both a chain ladder and a claim-by-claim reserve")
    return replace(booked, tables={**booked.tables, "reserve_walk": table})


def _stated_prices(snapshot: Snapshot, basis: Basis) -> Floats:
    """What the methods on triangles take them to be, by segment and calendar period."""
    periods = np.arange(2 * len(snapshot.origins) - 1)
    stated = (as_developed(snapshot, each).prices for each in basis.each(snapshot.segments))
    return np.array([each.at(periods) if each else np.ones(len(periods)) for each in stated])


def _as_far_as(said: Floats, left: Floats) -> Floats:
    """The case reserves explain no more of the difference than is left, and none against it."""
    return left * ratio(said * np.sign(left), np.abs(left)).clip(0, 1)


def _frame(booked: Forecast, amounts: Floats, shown: Bools) -> pd.DataFrame:
    """`amounts` are (segments, steps). The total is of the segments that are shown."""
    names = np.array(booked.segments_and_total, dtype=object)
    keep = np.append(shown, shown.any())[: len(names)]
    amounts = with_total(np.where(shown[:, None], amounts, 0.0))[: len(names)][keep]
    keys = {"segment": names[keep].repeat(len(STEPS)), "step": np.tile(STEPS, keep.sum())}
    return pd.DataFrame(keys | {"amount": amounts.ravel()})
