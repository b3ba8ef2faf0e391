"""The work at one evaluation date: its snapshot, its triangles and each model's fit."""

import math
import time
import traceback
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from reserving_lib.domain.errors import InputError, RunError, Skip, is_interruption
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.settings import Settings
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models.base import Fit
from reserving_lib.models.parts.adjustments import as_in_a_run
from reserving_lib.models.parts.count_source import UsesCounts, offer_counts
from reserving_lib.models.parts.large_claims import split, with_excess
from reserving_lib.runs.planning import model_for, result_options
from reserving_lib.warehouse.atomic import write_text
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import FitRecord, Plan
from reserving_lib.warehouse.results import (
    Result,
    read_table,
    result_tables,
    snapshot_folder,
    store_triangles,
)
from reserving_lib.warehouse.versions import code_version, library_versions, open_clean


def fit_and_forecast(
    settings: Settings, name: str, snapshot: Snapshot
) -> tuple[Fit[Any], Forecast]:
    """One model as a run fits it, with the run's tail and judgement."""
    if cap := settings.valuation.large_claims:
        layers = split(snapshot, cap)
        fit, forecast = _fitted(settings, name, layers.capped)
        return fit, with_excess(forecast, layers, settings)
    return _fitted(settings, name, snapshot)


def _fitted(settings: Settings, name: str, snapshot: Snapshot) -> tuple[Fit[Any], Forecast]:
    valuation = settings.valuation
    model = model_for(settings, name)
    if not model.on_triangles and snapshot.has_claims and snapshot.calendar != snapshot.periods:
        raise Skip(f"it needs an evaluation date at the end of a {snapshot.periods.grain}")
    fit = model.fit(snapshot, valuation.seed)
    forecast = fit.forecast(valuation.draws)
    if isinstance(model, UsesCounts):
        passed_on = model.count_warnings(fit.snapshot, valuation.seed, valuation.draws)
        forecast = replace(forecast, warnings=(*forecast.warnings, *passed_on))
    offer_counts(model, snapshot, valuation.seed, valuation.draws, forecast)
    return fit, as_in_a_run(forecast, snapshot, settings)


@dataclass(frozen=True, eq=False)
class DateWork:
    home: Home
    plan_id: str
    plan: Plan
    day: date
    what_if: str = ""

    @cached_property
    def snapshot(self) -> Snapshot:
        valuation = self.plan.settings.valuation
        with open_clean(self.home, self.plan.data_version) as data:
            return data.snapshot(self.day, valuation.lag_days, valuation.window_years)

    @property
    def _hash_file(self) -> Path:
        valuation = self.plan.settings.valuation
        key = fingerprint(self.day, valuation.lag_days, valuation.window_years, code_version())
        return self.home.path / "cache" / self.plan.data_version / key

    @property
    def is_known(self) -> bool:
        """Whether this date has been through this data version before."""
        return self._hash_file.exists()

    @cached_property
    def snapshot_hash(self) -> str:
        if self.is_known:
            return self._hash_file.read_text()
        store_triangles(self.home, self.snapshot)
        totals = self.reconciliation(self.snapshot.fingerprint)
        if not all(math.isclose(*pair, rel_tol=1e-9, abs_tol=1e-3) for pair in totals.values()):
            raise RunError(
                f"The triangles at {self.day} do not add up to the clean tables: {totals}."
            )
        write_text(self._hash_file, self.snapshot.fingerprint)
        return self.snapshot.fingerprint

    def reconciliation(self, snapshot: str) -> dict[str, tuple[float, float]]:
        """By measure: the stored triangle's total, and the clean tables' own."""
        cells = read_table(snapshot_folder(self.home, self.day, snapshot), "triangles")
        stored = cells.groupby("measure")["incremental"].sum()
        with open_clean(self.home, self.plan.data_version) as data:
            totals = data.totals(self.day)
        return {
            name: (float(stored.get(name, 0.0)), float(total)) for name, total in totals.items()
        }

    def key(self, name: str, inputs: tuple[str, ...] = ()) -> str:
        options = result_options(self.plan.settings, name, self.day)
        return fingerprint(self.snapshot_hash, name, options, inputs, code_version())

    def stored(self, name: str, inputs: tuple[str, ...] = ()) -> Result | None:
        """The newest result of this snapshot, these settings and this code, of any status."""
        return Result.latest(self.home, self.day, name, self.key(name, inputs))

    def reusable(self, name: str, inputs: tuple[str, ...] = ()) -> Result | None:
        result = self.stored(name, inputs)
        return result if result and result.record.status != "failed" else None

    def record(self, name: str, inputs: tuple[str, ...] = (), **fields: Any) -> FitRecord:
        return FitRecord(
            evaluation_date=self.day,
            model=name,
            key=self.key(name, inputs),
            snapshot=self.snapshot_hash,
            data_version=self.plan.data_version,
            code_version=code_version(),
            libraries=library_versions(),
            plan=self.plan_id,
            options=result_options(self.plan.settings, name, self.day),
            inputs=inputs,
            what_if=self.what_if,
            fitted_at=datetime.now(UTC),
            **fields,
        )

    def fit(self, name: str, dagster_run_id: str | None = None) -> Result:
        """Fit and store one model. A skip or a failure is stored too, with its reason."""
        snapshot, begun = self.snapshot, time.perf_counter()

        def record(**fields: Any) -> FitRecord:
            fields.setdefault("seconds", time.perf_counter() - begun)
            return self.record(name, dagster_run_id=dagster_run_id, **fields)

        try:
            fit, forecast = fit_and_forecast(self.plan.settings, name, snapshot)
            seconds = time.perf_counter() - begun
            tables, state = result_tables(forecast), fit.state()
            tables["trials"] = forecast.labelled(fit.trials().rename_axis("trial").reset_index())
            metrics = {
                key: float(value) for key, value in fit.metrics().items() if np.isfinite(value)
            }
        except Skip as skip:
            return Result.store(self.home, record(status="skipped", reason=str(skip)))
        except Exception as error:
            if is_interruption(error):
                raise
            reason = (
                str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            )
            failure = record(status="failed", reason=reason)
            return Result.store(self.home, failure, state={"traceback": traceback.format_exc()})
        done = record(
            status="ok",
            seconds=seconds,
            metrics=metrics,
            warnings=forecast.warnings,
            notes=forecast.notes,
        )
        return Result.store(self.home, done, forecast, tables, state)
