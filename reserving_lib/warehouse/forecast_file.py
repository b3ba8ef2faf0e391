"""A forecast's amounts and draws as one NumPy file. A model's own tables are stored beside it."""

import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, Literal

import numpy as np

from reserving_lib.domain.arrays import Floats
from reserving_lib.domain.blocks import reduced
from reserving_lib.domain.flows import Errors, Flows, Spread
from reserving_lib.domain.forecast import Forecast, Unread
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.serialise import to_json
from reserving_lib.domain.traits import Traits
from reserving_lib.warehouse.draws import compressed, expanded, pack, unpack

_MARGINS = ("by_period", "by_origin")
_PARTS = ("included", "offered")
Draws = bool | Literal["by_period", "by_origin"]


def as_stored(forecast: Forecast) -> Forecast:
    """With its draws as a home gives them back."""
    flows = {}
    for measure, flow in forecast.flows.items():
        by_period, by_origin = map(unpack, _packed(flow, forecast.periods.per_year))
        expected = np.ascontiguousarray(flow.expected)
        flows[measure] = replace(flow, expected=expected, by_period=by_period, by_origin=by_origin)
    return replace(forecast, flows=flows)


def is_kept_exactly(flow: Flows) -> bool:
    """Whether it comes back bit for bit, and laid out alike, which bears on a sum's last digit."""

    def is_whole(draws: Floats) -> Any:
        return (np.rint(draws).clip(0, 1e6) == draws).all(axis=(0, 2))

    return flow.expected.flags.c_contiguous and all(
        reduced(is_whole, draws, 0).all() for draws in flow.margins
    )


def save_forecast(path: Path, forecast: Forecast) -> None:
    about = {
        name: getattr(forecast, name)
        for name in (
            "evaluation_date",
            "periods",
            "segments",
            "model",
            "skipped",
            "basis",
            "traits",
            "by_segment",
        )
    }
    about["runs_off"] = {measure: bool(flow.runs_off) for measure, flow in forecast.flows.items()}
    about["tails_set"] = [measure for measure, flow in forecast.flows.items() if flow.tail_is_set]
    arrays: dict[str, Any] = {"origins": forecast.origins}
    arrays["edges"] = forecast.periods_to_edge
    arrays |= {f"to_date.{name}": values for name, values in forecast.to_date.items()}
    flows = {f"flows.{measure}": flow for measure, flow in forecast.flows.items()}
    for name, flow in (flows | ({"ceded": forecast.ceded} if forecast.ceded else {})).items():
        arrays[f"{name}.shape"] = flow.expected.shape
        arrays[f"{name}.expected"] = compressed(flow.expected.astype(float, copy=False))
        for margin, packed in zip(_MARGINS, _packed(flow, forecast.periods.per_year), strict=True):
            arrays |= {f"{name}.{margin}.{part}": values for part, values in packed.items()}
    for measure, flow in forecast.flows.items():
        errors = vars(flow.errors) if flow.errors else {}
        arrays |= {f"errors.{measure}.{name}": a for name, a in errors.items() if a is not None}
    for measure, spread in forecast.spreads.items():
        arrays[f"spreads.{measure}"] = np.column_stack(list(vars(spread).values()))
    for group in _PARTS:
        arrays |= {
            f"{group}.{n}": compressed(cells) for n, cells in getattr(forecast, group).items()
        }
        about[group] = {name: cells.shape for name, cells in getattr(forecast, group).items()}
    np.savez(path, about=np.array(to_json(about)), **arrays)


def load_forecast(path: Path, draws: Draws = True) -> Forecast:
    """Unpacking takes the time. Without `draws` they are `unread`; a margin left out is NaN."""

    def read(measure: str, horizon: int) -> Flows:
        with np.load(path, allow_pickle=False) as stored:
            return _measure(stored, about, measure, True).with_horizon(horizon)

    with np.load(path, allow_pickle=False) as stored:
        about = json.loads(str(stored["about"]))
        flows = {measure: _measure(stored, about, measure, draws) for measure in about["runs_off"]}
        included, offered = (
            {
                n: expanded(stored[f"{g}.{n}"], tuple(shape), np.float64)
                for n, shape in about.get(g, {}).items()
            }
            for g in _PARTS
        )
        spreads = {
            measure: Spread(each[:, 0], each[:, 1], each[:, 2:-2], each[:, -2], each[:, -1])
            for measure, each in _group(stored, "spreads.").items()
        }
        return Forecast(
            date.fromisoformat(about["evaluation_date"]),
            Periods(**about["periods"]),
            tuple(about["segments"]),
            stored["origins"],
            _group(stored, "to_date."),
            flows,
            model=about["model"],
            skipped=about.get("skipped", {}),
            basis=about.get("basis", "paid"),
            edges=stored.get("edges"),
            ceded=_flows(stored, "ceded", draws) if "ceded.expected" in stored else None,
            unread=None if draws else Unread(_count(stored, f"flows.{next(iter(flows))}"), read),
            traits=Traits(**about["traits"]) if about.get("traits") else None,
            included=included,
            offered=offered,
            spreads=spreads,
            by_segment=about.get("by_segment", {}),
        )


def _measure(stored: Mapping[str, Any], about: Any, measure: str, draws: Draws) -> Flows:
    errors = _group(stored, f"errors.{measure}.")
    return replace(
        _flows(stored, f"flows.{measure}", draws),
        errors=Errors(**errors) if errors else None,
        runs_off=about["runs_off"][measure],
        tail_is_set=measure in about.get("tails_set", ()),
    )


def _count(stored: Mapping[str, Any], name: str) -> int:
    key = f"{name}.by_origin"
    return len(stored[key]) if key in stored else int(stored[f"{key}.count"])


def _packed(flow: Flows, per_year: int) -> tuple[dict[str, Any], dict[str, Any]]:
    with ThreadPoolExecutor(1) as thread:
        by_origin = thread.submit(pack, flow.by_origin)
        return pack(flow.by_period, min(per_year, flow.horizon)), by_origin.result()


def _flows(stored: Mapping[str, Any], name: str, draws: Draws) -> Flows:
    """Format 1 stored every draw exactly, and so without a `shape`."""
    expected, is_packed = stored[f"{name}.expected"], f"{name}.shape" in stored
    if is_packed:
        expected = expanded(expected, tuple(stored[f"{name}.shape"]), np.float64)
    segments, origins, periods = expected.shape
    if not draws:
        return Flows(expected, np.empty((0, segments, periods)), np.empty((0, segments, origins)))

    def margin(which: str, cells: int) -> Any:
        key = f"{name}.{which}"
        if draws not in (True, which):
            return np.broadcast_to(np.nan, (_count(stored, name), segments, cells))
        return unpack(_group(stored, f"{key}.")) if is_packed else stored[key]

    return Flows(expected, margin("by_period", periods), margin("by_origin", origins))


def _group(stored: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}
