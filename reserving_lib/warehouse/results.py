"""Stored results. Each is a folder, written once and never changed. Only a prune removes it."""

import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from reserving_lib.domain.errors import Damaged
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.serialise import to_json
from reserving_lib.domain.snapshot import ALL, Snapshot
from reserving_lib.warehouse import layout
from reserving_lib.warehouse.forecast_file import Draws, load_forecast, save_forecast
from reserving_lib.warehouse.hashes import (
    checked,
    checked_if_stored,
    hashed_folder,
    hashes_of,
    read_record,
    write_record,
)
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import FitRecord, Tracking
from reserving_lib.warehouse.schemas import to_arrow
from reserving_lib.warehouse.stored_fit import FIT_FILE, StoredFit

ARTIFACTS = ("model.json", "trials.parquet")  # the files of which MLflow gets a copy
MODEL_FOLDER = "fit"  # and where among them it has the stored fit
_FEW_ROWS = 100_000
_COMMON = ("forecasts", "reserves", "ultimates", "uncertainty", "skipped_segments")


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
    def with_raw_fit(cls, home: Home, day: date, model: str, raw_key: str) -> "Result | None":
        """Any sound result that was made from this raw fit."""
        for path in sorted(home.path.glob(f"results/{day}/{model}/[0-9a-f]*")):
            with suppress(Damaged):
                if (result := cls(home, f"{day}/{model}/{path.name}")).record.raw_key == raw_key:
                    for name in hashes_of(path).files:
                        checked(path, name)
                    return result
        return None

    @classmethod
    def every(cls, home: Home) -> list["Result"]:
        return [cls(home, "/".join(p.parts[-3:])) for p in layout.folders(home.path, "results")]

    @classmethod
    def store(
        cls,
        home: Home,
        record: FitRecord,
        forecast: Forecast | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        state: Mapping[str, Any] | None = None,
        raw: Forecast | Path | None = None,
        fit: StoredFit | None = None,
    ) -> "Result":
        """`raw` is the forecast before the basis changed it, or a stored file of that."""
        earlier = cls.latest(home, record.evaluation_date, record.model, record.key)
        revision = int(earlier.folder.suffix[1:]) + 1 if earlier else 1
        result = cls(home, f"{record.evaluation_date}/{record.model}/{record.key}.{revision}")
        with hashed_folder(result.folder) as folder:
            (folder / "record.json").write_text(record.model_dump_json(indent=1), encoding="utf-8")
            if state is not None:
                (folder / "model.json").write_text(to_json(state), encoding="utf-8")
            if forecast is not None:
                save_forecast(folder / "forecast.npz", forecast)
                _write_parts(folder, "forecasts", forecast.forecasts_in_parts())
            if forecast is not None and forecast.unselected is not None:
                save_forecast(folder / "unselected.npz", forecast.unselected)
            if isinstance(raw, Path):
                shutil.copyfile(raw, folder / "raw.npz")
            elif raw is not None:
                save_forecast(folder / "raw.npz", raw)
            if fit and (data := fit.to_bytes()):
                (folder / FIT_FILE).write_bytes(data)
            write_tables(folder, tables or {})
        return result

    @property
    def folder(self) -> Path:
        return self.home.path / "results" / self.id

    @cached_property
    def record(self) -> FitRecord:
        return read_record(FitRecord, checked(self.folder, "record.json"))

    @property
    def tracking(self) -> Tracking | None:
        """None also where it is damaged: the next run then logs the result anew."""
        try:
            return read_record(Tracking, self.home.path / "tracking" / f"{self.id}.json")
        except Damaged:
            return None

    def set_tracking(self, tracking: Tracking) -> None:
        write_record(self.home.path / "tracking" / f"{self.id}.json", tracking)

    def table(self, name: str) -> pd.DataFrame:
        return read_table(self.folder, name)

    def totals(self, statistic: str = "mean") -> dict[str, float]:
        """By measure, for the whole book to full run-off. Empty without figures."""
        return {row["measure"]: row[statistic] for row in self._whole_book}

    @cached_property
    def _whole_book(self) -> list[dict[str, Any]]:
        return [row for row in whole_book(self.folder, "reserves") if row["horizon"] == "ultimate"]

    def forecast(self, draws: Draws = True) -> Forecast:
        """The amounts and, if wanted, the draws, without the model's own tables."""
        forecast = load_forecast(checked(self.folder, "forecast.npz"), draws)
        if before := checked_if_stored(self.folder, "unselected.npz"):
            return replace(forecast, unselected=load_forecast(before, draws))
        return forecast

    def fit(self) -> StoredFit | None:
        """None for a model that cannot score single claims, or a result of an earlier release."""
        path = checked_if_stored(self.folder, FIT_FILE)
        return StoredFit.load(path) if path else None

    @property
    def raw_file(self) -> Path:
        return checked_if_stored(self.folder, "raw.npz") or checked(self.folder, "forecast.npz")

    def raw_forecast(self) -> Forecast:
        """The forecast before the basis, with the model's own tables."""
        stored = (name.removesuffix(".parquet") for name in hashes_of(self.folder).files)
        own = [name for name in stored if "." not in name and name not in _COMMON]
        warnings, notes = map(self.record.typed, self.record.raw_said)
        tables = {name: self.table(name) for name in own}
        return replace(load_forecast(self.raw_file), tables=tables, warnings=warnings, notes=notes)


def result_tables(forecast: Forecast) -> dict[str, pd.DataFrame]:
    """All but `forecasts`, which is stored with the forecast."""
    tables = {name: forecast.table(name) for name in forecast.tables}
    return tables | {name: getattr(forecast, name)() for name in _COMMON if name != "forecasts"}


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, frame in tables.items():
        _write_parts(folder, name, [frame])


def _write_parts(folder: Path, name: str, parts: Iterable[pd.DataFrame]) -> None:
    """Small ones go together."""
    tables, path = (to_arrow(name, part) for part in parts if len(part)), folder / f"{name}.parquet"
    if (table := next(tables, None)) is None:
        return
    with pq.ParquetWriter(path, table.schema, compression="zstd", use_dictionary=False) as file:
        for more in tables:
            if len(table) < _FEW_ROWS:
                table = pa.concat_tables([table, more])
            else:
                file.write_table(table)
                table = more
        file.write_table(table)


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """A stored table; empty if it had no rows."""
    return _read_arrow(folder, name).to_pandas(date_as_object=False, use_threads=False)


def whole_book(folder: Path, name: str) -> list[dict[str, Any]]:
    """A stored table's rows for all segments together."""
    table = _read_arrow(folder, name)
    return table.filter(pc.equal(table["segment"], ALL)).to_pylist() if len(table) else []


def _read_arrow(folder: Path, name: str) -> pa.Table:
    if (path := checked_if_stored(folder, f"{name}.parquet")) is None:
        return pa.table({})
    with pq.ParquetFile(path) as file:
        return file.read(use_threads=False)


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
    with hashed_folder(target) as folder:
        write_tables(folder, {name: t.assign(evaluation_date=day) for name, t in tables.items()})
    return target
