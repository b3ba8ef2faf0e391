"""Cuts a forecast down to some segments, and joins those of segments on different bases."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.blocks import Gathered, of_rows
from reserving_lib.domain.flows import Errors, Flows, Spread, resized
from reserving_lib.domain.forecast import MEASURES, Forecast, skip_warnings
from reserving_lib.domain.snapshot import ALL, Snapshot


def of_segments(forecast: Forecast, snapshot: Snapshot) -> Forecast:
    """The rows of the snapshot's segments."""
    if forecast.segments == snapshot.segments:
        return forecast
    rows = [forecast.segments.index(name) for name in snapshot.segments]

    def cut(flow: Flows) -> Flows:
        errors = flow.errors and _errors({k: v[rows] for k, v in _stated(flow.errors).items()})
        draws: Any = {n: of_rows(getattr(flow, n), rows) for n in ("by_period", "by_origin")}
        return replace(flow, expected=flow.expected[rows], errors=errors, **draws)

    def own(table: pd.DataFrame) -> pd.DataFrame:
        if "segment" in table:
            return table[table["segment"].isin([ALL, *snapshot.segments])]
        if "claim_id" in table:
            return table[table["claim_id"].isin(snapshot.claims["claim_id"])]
        return table

    return replace(
        forecast,
        segments=snapshot.segments,
        to_date={name: values[rows] for name, values in forecast.to_date.items()},
        flows={measure: cut(flow) for measure, flow in forecast.flows.items()},
        tables={name: own(table) for name, table in forecast.tables.items()},
        skipped={
            measure: {name: why for name, why in reasons.items() if name in snapshot.segments}
            for measure, reasons in forecast.skipped.items()
        },
        edges=forecast.periods_to_edge[rows],
        snapshot=snapshot,
        included={name: cells[rows] for name, cells in forecast.included.items()},
        offered={name: cells[rows] for name, cells in forecast.offered.items()},
        spreads={
            measure: Spread(*(each[rows] for each in vars(spread).values()))
            for measure, spread in forecast.spreads.items()
        },
        by_segment={name: [own[at] for at in rows] for name, own in forecast.by_segment.items()},
    )


def joined(parts: Sequence[Forecast], skipped: Mapping[str, str], whole: Snapshot) -> Forecast:
    """`skipped` are the segments that no part has, and why. A table's rows for the whole book are
    the first part's, and the total's errors take the parts as independent. Either all parts have
    their draws, or none."""
    known, position = Forecast.of(whole, {}), {name: at for at, name in enumerate(whole.segments)}

    def placed(values: Sequence[Any], dated: bool = False) -> Floats:
        given = [(p, v) for p, v in zip(parts, values, strict=True) if v is not None]
        if dated:
            given = [(p, resized(v, max(w.shape[-1] for _, w in given) - 1)) for p, v in given]
        result = np.zeros((len(position), *given[0][1].shape[1:]))
        for part, own in given:
            result[[position[name] for name in part.segments]] = own
        return result

    def gathered(flows: Sequence[Flows | None]) -> tuple[Floats, Floats]:
        given = [(part, flow) for part, flow in zip(parts, flows, strict=True) if flow]
        horizon, count = max(flow.horizon for _, flow in given), len(given[0][1].by_period)
        margins = [Gathered(count, len(position), n) for n in (horizon + 1, len(whole.origins))]
        for part, flow in given:
            for margin, draws in zip(margins, flow.with_horizon(horizon).margins, strict=True):
                for at, name in enumerate(part.segments):
                    margin[position[name]] = draws[:, at]
        return margins[0].draws, margins[1].draws

    def flags(values: Sequence[Any]) -> list[bool]:
        return [bool(each) for each in placed(values)]

    flows, absent, by_segment = {}, {}, {"on_incurred": flags([p.on_incurred for p in parts])}
    for measure in (m for m in MEASURES if any(m in part.flows for part in parts)):
        own = [part.flows.get(measure) for part in parts]
        given = [flow for flow in own if flow]
        stated = [_stated(flow.errors) if flow and flow.errors else {} for flow in own]
        kinds = set.intersection(*(set(s) for s, flow in zip(stated, own, strict=True) if flow))
        rows = [
            {k: v[: len(p.segments)] for k, v in s.items()}
            for p, s in zip(parts, stated, strict=True)
        ]
        flows[measure] = Flows(
            placed([flow and flow.expected for flow in own], dated=True),
            *gathered(own),
            _errors({k: placed([each.get(k) for each in rows]) for k in kinds}) if kinds else None,
            any(flow.runs_off for flow in given),
            all(flow.tail_is_set for flow in given),
        )
        for name in ("runs_off", "tail_is_set"):
            each = [getattr(p, name)(measure) if measure in p.flows else None for p in parts]
            by_segment[f"{name}.{measure}"] = flags(each)
        lacking = (name for part in parts if measure not in part.flows for name in part.segments)
        absent[measure] = dict.fromkeys(lacking, "its data or its basis give none") | dict(skipped)
    cells = {
        group: {
            name: placed([getattr(part, group).get(name) for part in parts], dated=True)
            for name in sorted({name for part in parts for name in getattr(part, group)})
        }
        for group in ("included", "offered")
    }
    warnings = (*(each for part in parts for each in part.warnings), *skip_warnings(absent, flows))
    forecast = replace(
        parts[0],
        segments=whole.segments,
        to_date=known.to_date,
        flows=flows,
        tables=_tables(parts),
        warnings=tuple(dict.fromkeys(warnings)),
        notes=tuple(dict.fromkeys(each for part in parts for each in part.notes)),
        skipped={
            measure: reasons
            for measure in flows
            if (
                reasons := absent[measure]
                | {n: r for p in parts for n, r in p.skipped.get(measure, {}).items()}
            )
        },
        edges=known.edges,
        snapshot=whole,
        included=cells["included"],
        offered=cells["offered"],
        spreads={},
        by_segment=by_segment,
    )
    if not forecast.unread:
        return replace(forecast, spreads={measure: forecast.spread(measure) for measure in flows})
    spreads = {}
    for measure in flows:
        each_part = [vars(p.spreads[measure]) if measure in p.flows else {} for p in parts]
        names = next(filter(None, each_part))
        spreads[measure] = Spread(**{n: placed([p.get(n) for p in each_part]) for n in names})
    return replace(forecast, spreads=spreads).without_draws()


def _stated(errors: Errors) -> dict[str, Floats]:
    return {name: values for name, values in vars(errors).items() if values is not None}


def _errors(by_segment: Mapping[str, Floats]) -> Errors:
    return Errors(
        **{
            k: v if k == "origin_sd" else np.append(v, np.linalg.norm(v))
            for k, v in by_segment.items()
        }
    )


def _tables(parts: Sequence[Forecast]) -> dict[str, pd.DataFrame]:
    tables: dict[str, list[pd.DataFrame]] = {}
    for name, table in (pair for part in parts for pair in part.tables.items()):
        if name not in tables:
            tables[name] = [table]
        elif "segment" in table:
            tables[name].append(table[table["segment"] != ALL])
        elif "claim_id" in table:
            tables[name].append(table)
    return {
        name: pd.concat([t for t in own if len(t)] or own[:1], ignore_index=True)
        for name, own in tables.items()
    }
