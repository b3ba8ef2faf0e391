"""Develops claims capped at an amount apart from their excess, and adds the two back."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats, ramp, ratio
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.flows import Errors, Flows, adding_up_to, with_total
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Notice
from reserving_lib.domain.snapshot import Snapshot, TriangleMeasure
from reserving_lib.factors.development import pattern
from reserving_lib.factors.outliers import outliers
from reserving_lib.factors.plain import plain
from reserving_lib.models.classical.benchmark import Pattern
from reserving_lib.models.classical.expected_loss import CapeCod
from reserving_lib.models.classical.selection import Measure
from reserving_lib.models.classical.volumes import Volume
from reserving_lib.tails.apply import with_tail

_CLAIMS_FOR_HALF_TRUST = 20


@dataclass(frozen=True, eq=False)
class Layers:
    whole: Snapshot
    capped: Snapshot
    excess: Snapshot


_SPLIT: "WeakKeyDictionary[Snapshot, dict[float, tuple[Snapshot, Snapshot]]]" = WeakKeyDictionary()


def split(snapshot: Snapshot, cap: float) -> Layers:
    """Each claim's cumulative paid and incurred, up to the cap and above it."""
    known = _SPLIT.setdefault(snapshot, {})
    if cap not in known:
        rows = snapshot.payments
        claim, stated = rows["claim"], rows["case_reserve"].notna()
        paid = rows["paid"].groupby(claim).cumsum()
        case = rows["case_reserve"].groupby(claim).ffill().fillna(0.0)
        over, incurred_over = (paid - cap).clip(lower=0), (paid + case - cap).clip(lower=0)
        extra = over - over.groupby(claim).shift(fill_value=0.0)
        # A payment moves the reserve between the layers, even on a row that states none.
        stated |= (incurred_over > 0).groupby(claim).transform("any") & snapshot.has_case_reserves
        case_over = (incurred_over - over).where(stated)
        capped = replace(
            snapshot, payments=rows.assign(paid=rows["paid"] - extra, case_reserve=case - case_over)
        )
        excess = replace(snapshot, payments=rows.assign(paid=extra, case_reserve=case_over))
        known[cap] = capped, _measured_by(excess, capped)
    return Layers(snapshot, *known[cap])


def _measured_by(excess: Snapshot, capped: Snapshot) -> Snapshot:
    """The excess with the capped claims' ultimates for its premium."""
    measure: TriangleMeasure = "incurred" if capped.has_case_reserves else "paid"
    periods, segments = capped.origin_periods, capped.segments
    ultimates = np.array([plain(capped, measure, at).at_edge for at in range(len(segments))]).clip(
        0
    )
    ultimates[:, -1] *= capped.earned_share
    first = np.maximum(
        periods.first_day(periods.index(capped.origins)), np.datetime64(capped.start)
    )
    last = np.minimum(capped.origins, np.datetime64(capped.evaluation_date))
    table = {
        "segment": np.repeat(segments, len(first)),
        "start_date": np.tile(first, len(segments)),
        "end_date": np.tile(last, len(segments)),
        "exposure": np.nan,
        "premium": ultimates.ravel() + 1e-9,
    }
    return replace(excess, policies=excess.policies[:0], exposure=pd.DataFrame(table))


class _Excess(CapeCod):
    """Cape Cod on the excess, as a rate on the capped ultimate."""

    season: bool = False

    def volumes(self, snapshot: Snapshot) -> dict[Measure, tuple[Volume, ...]]:
        return {self.main_measure(snapshot): ("premium",)}


def _excess_forecast(layers: Layers, basis: Basis) -> Forecast | None:
    """None where no claim has passed the cap."""
    excess, on_incurred = layers.excess, layers.whole.has_case_reserves
    measure: TriangleMeasure = "incurred" if on_incurred else "paid"
    if not excess.to_date(measure).any():
        return None
    ages = excess.first_age + excess.periods.months * np.arange(excess.ages[0] + 1.0)
    patterns = [
        Pattern(
            ages=ages.tolist(), developed=_developed(layers, measure, at).tolist(), segment=name
        )
        for at, name in enumerate(excess.segments)
    ]
    model = _Excess(basis=measure, benchmark=patterns)
    forecast = model.fit(excess, basis.seed + 1).forecast(basis.draws)
    forecast = with_tail(forecast, excess, basis.tail, None, basis.seed)
    if "total_paid" not in forecast.flows:
        return forecast
    total = _never_refunded(forecast.flows["total_paid"])
    return replace(forecast, flows={**forecast.flows, "total_paid": total})


def _never_refunded(flow: Flows) -> Flows:
    """Mack's draws on a few large claims reach far below zero, as their payments cannot."""
    expected, floored = flow.expected.sum(axis=2), flow.by_origin.clip(0)
    by_origin = expected * ratio(floored, np.broadcast_to(floored.mean(axis=0), floored.shape), 1.0)
    by_period = adding_up_to(
        flow.by_period.clip(0), by_origin.sum(axis=2), flow.expected.sum(axis=1)
    )
    return replace(flow, by_origin=by_origin, by_period=by_period)


def _developed(layers: Layers, measure: TriangleMeasure, segment: int) -> Floats:
    """The excess's share developed at each age: between its own, which rests on few claims, and
    the whole book's, which runs ahead of it. Its own counts by its number of claims, and less
    the more of it is an outlier in the whole book's triangle."""
    own, whole = (
        np.cumsum(pattern(plain(each, measure, segment, restrain=True).factors))[:-1]
        for each in (layers.excess, layers.whole)
    )
    rows = layers.excess.payments
    passed = rows.loc[(rows["paid"] != 0) | (rows["case_reserve"] > 0), "claim"].unique()
    count = np.sum(layers.whole.segment_index[passed] == segment)
    beyond = outliers(plain(layers.whole, measure, segment), layers.whole.periods.per_year)
    outlying = ratio(np.abs(beyond).sum(), np.abs(layers.excess.to_date(measure)[segment]).sum())
    trust = (1 - ramp(outlying, 0, 0.5)) * count / (count + _CLAIMS_FOR_HALF_TRUST)
    return np.maximum(trust * own.clip(0, whole.clip(min=1)) + (1 - trust) * whole, 1e-3)


def with_excess(forecast: Forecast, layers: Layers, basis: Basis) -> Forecast:
    """A forecast of the capped claims, made into one of the whole claims."""
    flows, included = dict(forecast.flows), dict(forecast.included)
    amounts = flows.keys() - {"ibnr_count"}
    excess = _excess_forecast(layers, basis) if amounts else None
    if excess is not None:
        parts = dict(excess.flows) | _reported_and_not(excess, layers.capped)
        for measure in amounts & parts.keys():
            own, added = flows[measure], parts[measure].only(forecast.fitted_segments(measure))
            added = replace(added, runs_off=True, tail_is_set=True)
            flows[measure] = replace(own + added, errors=_errors(own, added))
            included |= {"excess": added.expected} if measure == "total_paid" else {}
    text = f"Claims are capped at {basis.large_claims:,.0f}, and their excess is added."
    notes = [Notice(text, "large_claims", cap=basis.large_claims)] * bool(amounts)
    return replace(
        forecast,
        flows=flows,
        to_date=Forecast.of(layers.whole, {}).to_date,
        snapshot=layers.whole,
        notes=(*forecast.notes, *notes),
        included=included,
    )


def with_whole_tables(forecast: Forecast, layers: Layers) -> Forecast:
    """The model's own tables, as far as they hold for the whole claims."""
    tables, notes = dict(forecast.tables), forecast.notes
    if "claim_reserves" in tables:
        tables["claim_reserves"] = _with_own_excess(tables["claim_reserves"], layers.excess)
    if (workload := tables.pop("workload", None)) is not None:
        # A capped claim's last payments are not seen, nor without a status that it is still open.
        tables["workload"] = workload[(workload["measure"] != "payments") & layers.whole.has_status]
        notes += (
            "The workload leaves out what a cap distorts: payments, and all without a status.",
        )
    return replace(forecast, tables=tables, notes=notes)


def _reported_and_not(excess: Forecast, capped: Snapshot) -> dict[str, Flows]:
    """Unreported claims have their share of the excess's ultimate, but no case reserve."""
    total, counts = excess.flows["total_paid"], capped.to_date("reported_count")
    ultimate = np.array([plain(capped, "reported_count", at).at_edge for at in range(len(counts))])
    reserve = total.expected.sum(axis=2)
    whole = excess.to_date.get("paid", 0.0) + reserve
    beyond_case = (reserve - excess.to_date.get("case_reserve", 0.0)).clip(0)
    share = ratio(
        np.minimum(whole * (1 - ratio(counts, ultimate, 1.0)), beyond_case), reserve
    ).clip(0, 1)
    ibnr = replace(total.rescaled_to(total.expected * share[..., None]), errors=None)
    return {"ibnr_paid": ibnr, "rbns_paid": total - ibnr}


def _errors(own: Flows, added: Flows) -> Errors | None:
    if own.errors is None:
        return None
    variance = with_total(added.by_period.sum(axis=2), axis=1).var(axis=0)
    process, origin_sd = np.sqrt(own.errors.process_sd**2 + variance), own.errors.origin_sd
    origin_sd = None if origin_sd is None else np.hypot(origin_sd, added.by_origin.std(axis=0))
    return replace(own.errors, process_sd=process, origin_sd=origin_sd)


def _with_own_excess(table: pd.DataFrame, excess: Snapshot) -> pd.DataFrame:
    standing = np.bincount(excess.payments["claim"], excess.case_reserve_change, len(excess.claims))
    own = pd.Series(standing, excess.claims["claim_id"]).reindex(table["claim_id"]).to_numpy()
    return table.assign(
        **{name: table[name] + np.nan_to_num(own) for name in ("mean", "q05", "q95")}
    )
