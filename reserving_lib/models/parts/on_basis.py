"""A model's fit as a run makes it: first the raw fit, and then the basis on top.

The raw fit reads little of the basis, so a new tail or judgement need not make it again.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.flows import resized
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Notice, listed
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.models.base import Fit, Model
from reserving_lib.models.parts.adjustments import with_judgement
from reserving_lib.models.parts.apart import with_layers
from reserving_lib.models.parts.count_source import UsesCounts, offer_counts
from reserving_lib.models.parts.layers import Layers, layers_of
from reserving_lib.models.parts.open_claims import with_whole_tables
from reserving_lib.models.parts.real_terms import as_developed, inflated
from reserving_lib.tails.apply import dated, fitted_tail, with_tail


def seen_by(model: Model, whole: Snapshot, basis: Basis) -> tuple[Snapshot, Layers]:
    """What a model is fitted to. A stated prior covers all the money, so it takes no cap."""
    layers = layers_of(whole, basis, model.traits.gives_amounts and not model.states_prior)
    return as_developed(layers.main, basis) if model.on_triangles else layers.main, layers


def raw_fit(
    model: Model,
    whole: Snapshot,
    basis: Basis,
    counts: Iterable[tuple[Model, Forecast]] = (),
    for_record: bool = False,
) -> tuple[Fit[Any], Forecast]:
    """`counts` are count models that are already fitted, which this one may use. A fit that is
    only `for_record` needs no more than its amounts."""
    (snapshot, layers), seed, draws = seen_by(model, whole, basis), basis.seed, basis.draws
    draws = 2 if for_record and model.on_triangles else draws
    if not model.on_triangles and snapshot.has_claims and snapshot.calendar != snapshot.periods:
        raise Skip(f"it needs an evaluation date at the end of a {snapshot.periods.grain}")
    for other, made in counts:
        offer_counts(other, snapshot, seed, draws, made)
    model = model.under(basis)
    fit = model.fit(snapshot, seed)
    own = fit.forecast(draws)
    if isinstance(model, UsesCounts):
        own = replace(
            own, warnings=(*own.warnings, *model.count_warnings(fit.snapshot, seed, draws))
        )
    offer_counts(model, snapshot, seed, draws, own)
    if own.amount_measure and not for_record and (variant := model.with_outliers_spread()):
        own = with_outlier_effect(own, variant.fit(snapshot, seed).forecast(2))
    if layers.apart:
        own = with_whole_tables(own, whole, layers)
    return fit, dated(own, snapshot)


def with_outlier_effect(own: Forecast, spread: Forecast) -> Forecast:
    """Offers the blend the difference that it makes to spread the outliers."""
    pair = [each.own(str(own.amount_measure)) for each in (spread, own)]
    horizon = max(each.shape[2] for each in pair) - 1
    change = resized(pair[0], horizon) - resized(pair[1], horizon)
    is_moved = np.abs(change).sum(axis=(1, 2)) > 1e-9 * np.abs(pair[1]).sum(axis=(1, 2))
    offered = {"outlier": change * is_moved[:, None, None]} if is_moved.any() else {}
    return replace(own, offered={**own.offered, **offered})


def is_restated(whole: Snapshot, basis: Basis) -> bool:
    """Whether a raw fit is of other amounts than the book's."""
    return bool(basis.large_claims or basis.events or basis.inflation) or whole.parts is not None


def is_adjusted(raw: Forecast, whole: Snapshot, basis: Basis) -> bool:
    """Whether the basis may change its draws."""
    on_amounts = basis.tail is not None or basis.has_judgement or is_restated(whole, basis)
    has_amounts = raw.flows.keys() - {"ibnr_count"}
    return bool((on_amounts and has_amounts) or (basis.count_tail and "ibnr_count" in raw.flows))


def on_basis(model: Model, raw: Forecast, whole: Snapshot, basis: Basis) -> Forecast:
    """With the tail, inflation, the other layers, the judgement, and all that the blend reads."""
    snapshot, layers = seen_by(model, whole, basis)
    offered = {name: raw.offered[name] for name in ("outlier", "new_pace") if name in raw.offered}
    raw = replace(raw, snapshot=snapshot, offered=offered, spreads={})
    forecast = with_tail(raw, snapshot, basis.tail, basis.count_tail, basis.seed)
    forecast = inflated(with_fitted_tail(forecast), snapshot)
    tailed = replace(basis, tail=getattr(model, "tail", None) or basis.tail)
    forecast = with_layers(forecast, whole, layers, tailed)
    if snapshot is not whole:
        known = Forecast.of(whole, {})
        forecast = replace(forecast, snapshot=whole, to_date=known.to_date, edges=known.edges)
    if "excess" in layers.apart and forecast.amount_measure:
        forecast = replace(forecast, notes=(*forecast.notes, _cap_note(whole, basis)))
    forecast = with_judgement(forecast, basis.judgement)
    tables = {**forecast.tables, "model_adjustments": _offered(forecast)}
    spreads = {measure: forecast.spread(measure) for measure in forecast.flows}
    return replace(forecast, tables=tables, spreads=spreads)


def _cap_note(whole: Snapshot, basis: Basis) -> Notice:
    index = basis.large_claims_index
    moving = f" for {index.year}, indexed at {index.rate:.1%} a year" if index else ""
    moving = moving or " in the latest period's prices" * bool(basis.inflation)
    where = f" in {listed(whole.segments)}" * (whole.segments != (ALL,))
    text = (
        f"Claims are capped at {basis.large_claims:,.0f}{moving}{where}, and their excess is added."
    )
    return Notice(text, "large_claims", cap=basis.large_claims)


def with_fitted_tail(forecast: Forecast) -> Forecast:
    """Offers one where it has none, and the data are such that other models may."""
    snapshot, total = forecast.snapshot, forecast.flows.get("total_paid")
    if not (snapshot and total and (snapshot.has_claims or snapshot.has_case_reserves)):
        return forecast
    if total.runs_off or "fitted_tail" in forecast.offered:
        return forecast
    return replace(
        forecast, offered={**forecast.offered, "fitted_tail": fitted_tail(forecast, snapshot)}
    )


def _offered(forecast: Forecast) -> pd.DataFrame:
    nothing = np.zeros((*forecast.periods_to_edge.shape, 1))
    outlier, tail = (forecast.offered.get(name, nothing) for name in ("outlier", "fitted_tail"))
    in_tail = forecast.past_edge(outlier)
    cells = {"outlier": outlier - in_tail, "outlier_in_tail": in_tail, "fitted_tail": tail}
    amounts = {name: each.sum(axis=2) for name, each in cells.items()}
    return forecast.by_origin(amounts)[np.any(list(amounts.values()), axis=0).ravel()]
