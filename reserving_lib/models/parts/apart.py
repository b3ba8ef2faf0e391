"""Reserves the layers that the models do not see, and adds them to each model's forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, ramp, ratio
from reserving_lib.domain.basis import Basis, segment_rng
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.flows import Errors, Flows, adding_up_to, resized, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.factors.development import pattern
from reserving_lib.factors.outliers import outliers
from reserving_lib.factors.payout import payout
from reserving_lib.factors.plain import plain
from reserving_lib.models.classical.benchmark import Pattern
from reserving_lib.models.classical.cape_cod import CapeCod
from reserving_lib.models.classical.selection import Measure
from reserving_lib.models.classical.volumes import Volume
from reserving_lib.models.parts.layers import PARTS, Layers, in_window, layers_of
from reserving_lib.models.parts.open_claims import revision_spread, standing
from reserving_lib.models.parts.real_terms import as_developed, inflated
from reserving_lib.tails.apply import dated, with_tail

_CLAIMS_FOR_HALF_TRUST = 20
_READ = ("large_claims", "large_claims_index", "events", "window_years", "inflation", "picks")


def with_layers(forecast: Forecast, whole: Snapshot, layers: Layers, basis: Basis) -> Forecast:
    """A forecast of the main layer, made into one of the whole claims."""
    flows, included, offered = dict(forecast.flows), dict(forecast.included), dict(forecast.offered)
    amounts = flows.keys() - {"ibnr_count"}
    for name, own in (_reserved(whole, basis) if amounts else {}).items():
        if name in PARTS:
            offered[name] = own["total_paid"].expected
        for measure in amounts & own.keys() if name in layers.apart else ():
            added = own[measure].only(forecast.fitted_segments(measure))
            added = replace(added, runs_off=True, tail_is_set=True)
            flows[measure] = replace(flows[measure] + added, errors=_errors(flows[measure], added))
            if measure == "total_paid" and name not in PARTS:
                included["excess"] = _sum(added.expected, included.get("excess"))
            elif measure == "total_paid" and "fitted_tail" in offered:
                beyond = forecast.past_edge(added.expected)
                offered["fitted_tail"] = _sum(beyond, offered["fitted_tail"])
    return replace(forecast, flows=flows, included=included, offered=offered)


def _sum(cells: Floats, other: Floats | None) -> Floats:
    both = [each for each in (cells, other) if each is not None]
    return np.sum([resized(each, max(c.shape[2] for c in both) - 1) for each in both], axis=0)


def _reserved(whole: Snapshot, basis: Basis) -> dict[str, dict[str, Flows]]:
    """Each layer's flows by measure. They are the same for every model."""
    if not (layers := layers_of(whole, basis)).apart:
        return {}
    key = fingerprint("reserved", basis.values(*_READ), repr(basis.tail), basis.seed, basis.draws)
    if key not in whole.derived:
        found = {name: _flows(name, whole, layers, basis) for name in layers.apart}
        whole.derived[key] = {name: own for name, own in found.items() if "total_paid" in own}
    return whole.derived[key]


def _flows(name: str, whole: Snapshot, layers: Layers, basis: Basis) -> dict[str, Flows]:
    main, own = as_developed(layers.main, basis), layers.apart[name]
    seen = _measured_by(replace(own, prices=main.prices), main)
    if name == "events":
        forecast = _at_case_reserves(seen, main, basis.draws)
    else:
        forecast = _developed_apart(seen, as_developed(in_window(whole, basis), basis), basis)
    if forecast is None or "total_paid" not in forecast.flows:
        return {}
    flows = dict(inflated(forecast, seen).flows)
    total = flows["total_paid"]
    if name not in PARTS:
        total = _with_open_claims(total, own, whole, basis.seed, name)
    flows["total_paid"] = total = _never_refunded(total)
    ibnr = total.expected * (name != "events") * _unreported_share(forecast, total, main)[..., None]
    flows["ibnr_paid"] = replace(total.rescaled_to(ibnr), errors=None)
    flows["rbns_paid"] = total - flows["ibnr_paid"]
    if "incurred_change" not in flows:
        flows["incurred_change"] = total
    if name == "recoveries":
        return {m: Flows(-f.expected, -f.by_period, -f.by_origin) for m, f in flows.items()}
    return flows


def _measured_by(layer: Snapshot, main: Snapshot) -> Snapshot:
    """A layer with the main one's ultimates for its exposure."""
    measure: TriangleMeasure = "incurred" if main.has_case_reserves else "paid"
    periods, segments = main.origin_periods, main.segments
    ultimates = np.array([plain(main, measure, at).at_edge for at in range(len(segments))]).clip(0)
    ultimates[:, -1] *= main.earned_share
    first = np.maximum(periods.first_day(periods.index(main.origins)), np.datetime64(main.start))
    last = np.minimum(main.origins, np.datetime64(main.evaluation_date))
    table = {
        "segment": np.repeat(segments, len(first)),
        "start_date": np.tile(first, len(segments)),
        "end_date": np.tile(last, len(segments)),
        "exposure": ultimates.ravel() + 1e-9,
        "premium": np.nan,
    }
    return replace(layer, policies=layer.policies[:0], exposure=pd.DataFrame(table))


class _OnUltimates(CapeCod):
    """Cape Cod on a layer, as a rate on the main one's ultimate."""

    season: bool = False

    def volumes(self, snapshot: Snapshot) -> dict[Measure, tuple[Volume, ...]]:
        return {self.main_measure(snapshot): ("exposure",)}


def _developed_apart(layer: Snapshot, whole: Snapshot, basis: Basis) -> Forecast | None:
    """None where the layer is empty."""
    has_case = (layer.payments["case_reserve"].fillna(0) != 0).any()
    measure: TriangleMeasure = "incurred" if has_case else "paid"
    if not layer.to_date(measure).any():
        return None
    ages = layer.first_age + layer.periods.months * np.arange(layer.ages[0] + 1.0)
    patterns = [
        Pattern(
            ages=ages.tolist(),
            developed=_developed(layer, whole, measure, at).tolist(),
            segment=name,
        )
        for at, name in enumerate(layer.segments)
    ]
    forecast = _OnUltimates(basis=measure, benchmark=patterns).fit(layer, basis.seed + 1)
    return with_tail(forecast.forecast(basis.draws), layer, basis.tail, None, basis.seed)


def _developed(layer: Snapshot, whole: Snapshot, measure: TriangleMeasure, segment: int) -> Floats:
    """A layer's share developed at each age: between its own, which rests on few claims, and the
    whole book's, which runs ahead of it. Its own counts by its number of claims, less the more of
    it is an outlier in the whole book's triangle, and in full where the accident years agree."""
    usual = np.cumsum(pattern(plain(whole, measure, segment, restrain=True).factors))[:-1]
    cells = plain(layer, measure, segment)
    # By the additive method, which needs nothing to have come in the first period.
    volume = np.asarray(layer.earned("exposure"))[segment]
    volume[-1] /= layer.earned_share
    known = ~np.isnan(cells.cumulative) & layer.triangle(measure).fitted
    rates = ratio((cells.incremental * known).sum(axis=0), volume @ known)
    own = ratio(np.cumsum(rates), rates.sum(), usual) if rates.sum() > 0 else usual
    fitted = np.outer(volume, rates) * known
    free = (known[volume > 1e-6][:, rates != 0].sum(axis=0) - 1).sum()
    squares = ratio((cells.incremental * known - fitted) ** 2, np.abs(fitted)).sum()
    rows, total = layer.payments, np.abs(cells.latest).sum()
    passed = rows.loc[(rows["paid"] != 0) | (rows["case_reserve"] > 0), "claim"].unique()
    count = np.sum(layer.segment_index[passed] == segment)
    # By chance alone, the dispersion would be at least an average claim.
    agreement = (1 - ratio(squares * count, free * total, 1.0)).clip(0) ** 4 * ramp(free, 1, 4)
    beyond = outliers(plain(whole, measure, segment), whole.periods.per_year)
    trust = (1 - ramp(ratio(np.abs(beyond).sum(), total), 0, 0.5)) * count
    trust /= count + _CLAIMS_FOR_HALF_TRUST
    cautious = trust * own.clip(0, usual.clip(min=1)) + (1 - trust) * usual
    return np.maximum(agreement * own + (1 - agreement) * cautious, 1e-9)


def _at_case_reserves(events: Snapshot, main: Snapshot, draws: int) -> Forecast | None:
    """Paid out as the other claims of their age are."""
    if not events.has_case_reserves:
        return None
    known, segments = Forecast.of(events, {}), range(len(main.segments))
    shape = (*known.periods_to_edge.shape, main.ages[0] + 1)
    timing = [
        payout(plain(main, "paid", at), plain(main, "incurred", at), main.periods.per_year)
        for at in segments
    ]
    flows = {
        "total_paid": Flows.certain(known.to_date["case_reserve"][..., None] * timing, draws),
        "incurred_change": Flows.certain(np.zeros(shape), draws),
    }
    known = replace(known, flows=flows, periods=main.calendar, edges=Forecast.of(main, {}).edges)
    return dated(known, main)


def _with_open_claims(flow: Flows, layer: Snapshot, whole: Snapshot, seed: int, name: str) -> Flows:
    """A triangle of a few large claims cannot show how far one case reserve may be out."""
    case, by_origin = standing(layer), flow.by_origin.copy()
    origin = layer.period_of(layer.claims["accident_date"])
    for at in np.unique(layer.segment_index[case > 0]):
        rng, spread = segment_rng(seed, layer.segments[at], name), revision_spread(whole, at)
        rows = np.flatnonzero((case > 0) & (layer.segment_index == at))
        for some in np.array_split(rows, len(rows) // 500 + 1):
            noise = np.exp(spread * rng.standard_normal((len(by_origin), len(some))))
            cells = np.eye(by_origin.shape[2])[origin[some]]
            by_origin[:, at] += (noise / noise.mean(axis=0) - 1) * case[some] @ cells
    return replace(flow, by_origin=by_origin)


def _never_refunded(flow: Flows) -> Flows:
    """Draws on a few large claims reach far below zero, as their payments cannot."""
    expected, floored = flow.expected.sum(axis=2), flow.by_origin.clip(0)
    by_origin = expected * ratio(floored, np.broadcast_to(floored.mean(axis=0), floored.shape), 1.0)
    by_period = adding_up_to(
        flow.by_period.clip(0), by_origin.sum(axis=2), flow.expected.sum(axis=1)
    )
    return replace(flow, by_origin=by_origin, by_period=by_period)


def _unreported_share(layer: Forecast, total: Flows, main: Snapshot) -> Floats:
    """Unreported claims have their share of a layer's ultimate, but no case reserve."""
    counts, reserve = main.to_date("reported_count"), total.expected.sum(axis=2)
    ultimate = np.array([plain(main, "reported_count", at).at_edge for at in range(len(counts))])
    whole = layer.to_date.get("paid", 0.0) + reserve
    beyond_case = (reserve - layer.to_date.get("case_reserve", 0.0)).clip(0)
    unreported = np.minimum(whole * (1 - ratio(counts, ultimate, 1.0)), beyond_case)
    return ratio(unreported, reserve).clip(0, 1)


def _errors(own: Flows, added: Flows) -> Errors | None:
    if own.errors is None:
        return None
    variance = with_total(added.by_period.sum(axis=2), axis=1).var(axis=0)
    process, origin_sd = np.sqrt(own.errors.process_sd**2 + variance), own.errors.origin_sd
    origin_sd = None if origin_sd is None else np.hypot(origin_sd, added.by_origin.std(axis=0))
    return replace(own.errors, process_sd=process, origin_sd=origin_sd)
