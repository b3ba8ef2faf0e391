"""Stored results. Each is a folder that is written once and never changed or removed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from reserving_lib.domain.flows import Errors, Flows
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.periods import Periods
from reserving_lib.domain.serialise import to_json
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.warehouse.atomic import new_folder, write_text
from reserving_lib.warehouse.home import Home, read_record
from reserving_lib.warehouse.records import FitRecord, Tracking
from reserving_lib.warehouse.schemas import to_arrow


@dataclass(frozen=True)
class Result:
    home: Home
    id: str  # "<date>/<model>/<key>.<revision>"

    @classmethod
    def latest(cls, home: Home, day: date, model: str, key: str) -> "Result | None":
        revisions = (home.path / "results" / str(day) / model).glob(f"{key}.*")
        last = max((int(path.suffix[1:]) for path in revisions), default=0)
        return cls(home, f"{day}/{model}/{key}.{last}") if last else None

    @classmethod
    def every(cls, home: Home) -> list["Result"]:
        root = home.path / "results"
        records = sorted(root.glob("*/*/[0-9a-f]*/record.json"))
        return [cls(home, path.parent.relative_to(root).as_posix()) for path in records]

    @classmethod
    def store(
        cls,
        home: Home,
        record: FitRecord,
        forecast: Forecast | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        state: Mapping[str, Any] | None = None,
    ) -> "Result":
        earlier = cls.latest(home, record.evaluation_date, record.model, record.key)
        revision = int(earlier.folder.suffix[1:]) + 1 if earlier else 1
        result = cls(home, f"{record.evaluation_date}/{record.model}/{record.key}.{revision}")
        with new_folder(result.folder) as folder:
            (folder / "record.json").write_text(record.model_dump_json(indent=1), encoding="utf-8")
            if state is not None:
                (folder / "model.json").write_text(to_json(state), encoding="utf-8")
            if forecast is not None:
                _save_forecast(folder / "forecast.npz", forecast)
            if forecast is not None and forecast.unselected is not None:
                _save_forecast(folder / "unselected.npz", forecast.unselected)
            write_tables(folder, tables or {})
        return result

    @property
    def folder(self) -> Path:
        return self.home.path / "results" / self.id

    @property
    def record(self) -> FitRecord:
        return read_record(FitRecord, self.folder / "record.json")

    @property
    def tracking(self) -> Tracking | None:
        path = self.home.path / "tracking" / f"{self.id}.json"
        return read_record(Tracking, path) if path.exists() else None

    def set_tracking(self, tracking: Tracking) -> None:
        write_text(self.home.path / "tracking" / f"{self.id}.json", tracking.model_dump_json())

    def table(self, name: str) -> pd.DataFrame:
        return read_table(self.folder, name)

    def totals(self, statistic: str = "mean") -> dict[str, float]:
        """By measure, for the whole book to full run-off. Empty without figures."""
        rows = self.table("reserves").to_dict("records")
        return {
            row["measure"]: float(row[statistic])
            for row in rows
            if (row["segment"], row["horizon"]) == (ALL, "ultimate")
        }

    def forecast(self) -> Forecast:
        """The amounts and draws, without the model's own tables."""
        forecast = _load_forecast(self.folder / "forecast.npz")
        if (before := self.folder / "unselected.npz").exists():
            return replace(forecast, unselected=_load_forecast(before))
        return forecast


def _load_forecast(path: Path) -> Forecast:
    with np.load(path, allow_pickle=False) as stored:
        arrays = dict(stored)
    about = json.loads(str(arrays["about"]))

    def group(prefix: str) -> dict[str, Any]:
        return {k.removeprefix(prefix): a for k, a in arrays.items() if k.startswith(prefix)}

    flows = {}
    for measure, runs_off in about["runs_off"].items():
        errors = group(f"errors.{measure}.")
        flows[measure] = Flows(
            **group(f"flows.{measure}."),
            errors=Errors(**errors) if errors else None,
            runs_off=runs_off,
            tail_is_set=measure in about.get("tails_set", ()),
        )
    return Forecast(
        date.fromisoformat(about["evaluation_date"]),
        Periods(**about["periods"]),
        tuple(about["segments"]),
        arrays["origins"],
        group("to_date."),
        flows,
        model=about["model"],
        skipped=about.get("skipped", {}),
        basis=about.get("basis", "paid"),
        edges=arrays.get("edges"),
        ceded=Flows(**group("ceded.")) if group("ceded.") else None,
    )


def _save_forecast(path: Path, forecast: Forecast) -> None:
    about = {
        name: getattr(forecast, name)
        for name in ("evaluation_date", "periods", "segments", "model", "skipped", "basis")
    }
    about["runs_off"] = {measure: bool(flow.runs_off) for measure, flow in forecast.flows.items()}
    about["tails_set"] = [measure for measure, flow in forecast.flows.items() if flow.tail_is_set]
    arrays: dict[str, Any] = {"about": np.array(to_json(about)), "origins": forecast.origins}
    arrays["edges"] = forecast.periods_to_edge
    arrays |= {f"to_date.{name}": values for name, values in forecast.to_date.items()}
    margins = ("expected", "by_period", "by_origin")
    if forecast.ceded is not None:
        arrays |= {f"ceded.{name}": getattr(forecast.ceded, name) for name in margins}
    for measure, flow in forecast.flows.items():
        arrays |= {f"flows.{measure}.{name}": getattr(flow, name) for name in margins}
        errors = vars(flow.errors) if flow.errors else {}
        arrays |= {f"errors.{measure}.{name}": a for name, a in errors.items() if a is not None}
    np.savez(path, **arrays)


def result_tables(forecast: Forecast) -> dict[str, pd.DataFrame]:
    tables = {name: forecast.table(name) for name in forecast.tables}
    return tables | {
        name: getattr(forecast, name)()
        for name in ("forecasts", "reserves", "ultimates", "uncertainty", "skipped_segments")
    }


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, frame in tables.items():
        if len(frame):
            pq.write_table(to_arrow(name, frame), folder / f"{name}.parquet", compression="zstd")


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """A stored table; empty if it had no rows."""
    path = folder / f"{name}.parquet"
    if not path.exists():
        return pd.DataFrame()
    with pq.ParquetFile(path) as file:
        return file.read().to_pandas(date_as_object=False)


def snapshot_folder(home: Home, day: date, snapshot: str) -> Path:
    return home.path / "snapshots" / str(day) / snapshot


def store_triangles(home: Home, snapshot: Snapshot) -> Path:
    """Store the snapshot's triangles and cube, once for each distinct snapshot."""
    target = snapshot_folder(home, snapshot.evaluation_date, snapshot.fingerprint)
    if target.is_dir():
        return target
    triangles = [snapshot.triangle(measure) for measure in snapshot.measures]
    cube = snapshot.cube
    cube = cube.assign(
        segment=np.array(snapshot.segments, dtype=object)[cube["segment"]],
        accident_period=snapshot.origins[cube["origin"]],
        incurred=cube["incurred"] if snapshot.has_case_reserves else np.nan,
    )
    tables = {"triangles": pd.concat([t.to_frame() for t in triangles]), "cube": cube}
    day = pd.Timestamp(snapshot.evaluation_date)
    with new_folder(target) as folder:
        write_tables(folder, {name: t.assign(evaluation_date=day) for name, t in tables.items()})
    return target
