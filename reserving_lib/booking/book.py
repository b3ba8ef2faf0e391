"""The one function that books. It fits nothing, and reads nothing but its arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from reserving_lib.booking import checks, notices
from reserving_lib.booking.assumptions import assumptions
from reserving_lib.booking.blend import Blend
from reserving_lib.booking.bridge import Line, amount_of, bridge, bridge_table, summed
from reserving_lib.booking.cells import Pieces
from reserving_lib.booking.claim_reserves import claim_reserves
from reserving_lib.booking.claim_selections import unreserved_events, with_claim_selections
from reserving_lib.booking.draws import drawn
from reserving_lib.booking.options import NAME, Recommended
from reserving_lib.booking.panel import Panel, by_measure
from reserving_lib.booking.parts import with_parts
from reserving_lib.booking.record import PastDate, Record
from reserving_lib.booking.reinsurance.ceded import with_reinsurance
from reserving_lib.booking.selections import lapsed, with_selections
from reserving_lib.booking.split import split_total
from reserving_lib.booking.spread import Terms
from reserving_lib.booking.views import diagnosed, views_of
from reserving_lib.domain.basis import Basis
from reserving_lib.domain.errors import InputError, Skip
from reserving_lib.domain.flows import Flows, resized
from reserving_lib.domain.forecast import MEASURES, Forecast
from reserving_lib.models.base import one_thread

_INCLUDED = {"large_claims": "excess"} | {
    s: s for s in ("outlier", "backlog", "judgement", "selection")
}


def blends(
    fits: Mapping[str, Forecast],
    basis: Basis,
    past: Sequence[PastDate] = (),
    stand_ins: Mapping[str, Forecast] | None = None,
) -> dict[str, Blend]:
    """The weights and their workings, by measure."""
    stand_ins = stand_ins or {}
    fits = fits or stand_ins
    if len({(f.evaluation_date, f.periods, f.segments) for f in fits.values()}) > 1:
        raise InputError("The forecasts to blend must come from one snapshot.")
    if not by_measure(fits):
        raise Skip("no model gives counts or amounts" if fits else "no model could be fitted")
    first, every, found = next(iter(fits.values())), by_measure({**fits, **stand_ins}), {}
    options = {id(own): Recommended.of(own) for own in (basis, *basis.segments.values())}
    own = [options[id(each)] for each in basis.each(first.segments)]
    views = views_of(first.snapshot, basis) if first.snapshot else []
    diagnostics = diagnosed(views)
    for measure in by_measure(fits):
        panel = Panel.of(every[measure], measure)
        record, members = Record.of(panel, past), list(every[measure].values())
        found[measure] = Blend(
            every[measure],
            [Pieces.of(each, measure, members[0]) for each in members],
            panel,
            record,
            diagnostics,
            own,
            views,
            list(stand_ins),
            variants=basis.variants,
        )
    return found


def book(
    fits: Mapping[str, Forecast],
    basis: Basis,
    past: Sequence[PastDate] = (),
    stand_ins: Mapping[str, Forecast] | None = None,
) -> Forecast:
    """The recommended forecast, from one date's fits and those of the `past` ones, oldest first."""
    with one_thread():
        weighed = blends(fits, basis, past, stand_ins)
        lines = {measure: bridge(blend, basis) for measure, blend in weighed.items()}
        terms = {measure: Terms.of(blend, lines[measure]) for measure, blend in weighed.items()}
        flows: dict[str, Flows] = {}
        for measure, blend in weighed.items():
            total = drawn(blend, summed(lines[measure]), terms[measure], basis.seed)
            flows[measure] = replace(total, runs_off=bool(blend.runs_off.any()))
            if measure == "total_paid":
                backlog = amount_of(lines[measure], "backlog")
                flows |= split_total(blend, flows[measure], backlog, basis.seed)
        main = weighed.get("total_paid") or list(weighed.values())[-1]
        effects = notices.flag_effects(weighed, lines, terms, basis)
        warnings, notes = notices.of_blends(weighed, lines, flows, effects, basis)
        warnings += notices.left_out(fits, weighed)
        first, tables = main.first, _tables(weighed, terms)
        tables["assumptions"] = assumptions(basis, first.segments)
        forecast = Forecast(
            *(first.evaluation_date, first.periods, first.segments, first.origins, first.to_date),
            flows={measure: flows[measure] for measure in MEASURES if measure in flows},
            tables=tables | {"diagnostics": notices.diagnostics_table(main, effects)},
            warnings=tuple(warnings),
            notes=tuple(notes),
            model=NAME,
            edges=first.edges,
            snapshot=first.snapshot,
            included=_included(lines.get("total_paid", [])),
        )
        forecast = with_selections(forecast, {**main.forecasts, **fits}, basis)
        return (
            _in_money(forecast, main, lines["total_paid"], basis)
            if "total_paid" in flows
            else forecast
        )


def _in_money(forecast: Forecast, blend: Blend, lines: list[Line], basis: Basis) -> Forecast:
    """With the bridge, the cross-checks, the claims' reserves and the reinsurance."""
    forecast = replace(forecast, tables={**forecast.tables, **claim_reserves(forecast, blend)})
    forecast, added = with_claim_selections(forecast, basis)
    if forecast.unselected is not None:
        after = forecast.flows["total_paid"]
        selected = after.expected - resized(summed(lines), after.horizon)
        lines = [*lines, Line.of("selection", selected, blend.panel.per_year)]
        forecast = replace(forecast, included=_included(lines))
    tables = {**forecast.tables, "reserve_bridge": bridge_table(lines, forecast)}
    forecast = replace(forecast, tables=tables)
    if (snapshot := forecast.snapshot) is None:
        return forecast
    columns = checks.cross_checks(forecast, snapshot)
    said = [*unreserved_events(snapshot, basis), *lapsed(basis.selections, snapshot)]
    said += checks.warnings(forecast, columns, lines, basis)
    tables |= {"comparison": forecast.by_origin(columns)}
    forecast = replace(forecast, tables=tables, warnings=(*forecast.warnings, *said))
    forecast = with_parts(forecast, blend, basis)
    return with_reinsurance(forecast, basis.treaties, basis.seed, added)


def _included(lines: Sequence[Line]) -> dict[str, np.ndarray]:
    steps = {line.step for line in lines}
    return {name: summed(lines, step) for step, name in _INCLUDED.items() if step in steps}


def _tables(weighed: Mapping[str, Blend], terms: Mapping[str, Terms]) -> dict[str, pd.DataFrame]:
    tables: dict[str, list[pd.DataFrame]] = {"weights": [], "origin_weights": [], "calibration": []}
    for measure, blend in weighed.items():
        panel, origins = blend.panel, blend.first.origins
        segments, names = (np.array(each, dtype=object) for each in (panel.segments, panel.names))
        segment, member = np.nonzero(blend.members.T)
        keys = {"measure": measure, "segment": segments[segment], "model": names[member]}
        weights = pd.DataFrame(keys | {"weight": blend.shares[member, segment]})
        tables["weights"].append(weights)
        by_origin = weights.loc[weights.index.repeat(len(origins))].assign(
            accident_period=np.tile(origins, len(weights)),
            weight=blend.weights[member, segment].ravel(),
        )
        tables["origin_weights"].append(by_origin)
        about: dict[str, object] = {"measure": measure, "segment": segments}
        about |= {"backtests": blend.record.scored.any(axis=1).sum(axis=0)}
        about |= {"correlation": blend.record.correlation(blend.shares)}
        tables["calibration"].append(pd.DataFrame(about | terms[measure].columns()))
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
