"""The work at one evaluation date: its snapshot, its triangles and each model's fit."""

import ctypes
import gc
import json
import math
import platform
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_lib.domain.errors import InputError, RunError, Skip, is_interruption
from reserving_lib.domain.fingerprint import fingerprint
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.notices import Notice, worded
from reserving_lib.domain.serialise import to_json
from reserving_lib.domain.snapshot import Snapshot
from reserving_lib.models import registry
from reserving_lib.models.base import FitError, Model
from reserving_lib.runs.fits import Fitted, fitted
from reserving_lib.runs.planning import count_models, result_options
from reserving_lib.runs.pool import STEPS, Pool
from reserving_lib.warehouse.atomic import write_text
from reserving_lib.warehouse.forecast_file import is_kept_exactly
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import FitRecord, Plan
from reserving_lib.warehouse.results import (
    Result,
    read_table,
    result_tables,
    store_triangles,
)
from reserving_lib.warehouse.versions import code_version, kept_clean, library_versions, open_clean

_MANY_SEGMENTS = 200


def _read(home: Home, version: str, day: date, lag_days: int, window_years: int | None) -> Snapshot:
    with open_clean(home, version) as data:
        return data.snapshot(day, lag_days, window_years)


_last_read = lru_cache(maxsize=1)(_read)


class NotReconciled(RunError):
    def __init__(self, day: date, totals: object) -> None:
        super().__init__(day, totals)
        self.day, self.totals = day, totals

    def __str__(self) -> str:
        return f"The triangles at {self.day} do not add up to the clean tables: {self.totals}."


@dataclass(frozen=True, eq=False)
class DateWork:
    """It keeps its snapshot once it has read it. `replace` gives a copy without."""

    home: Home
    plan_id: str
    plan: Plan
    day: date
    what_if: str = ""
    dagster_run_id: str | None = None
    is_shared: bool = False  # several pieces need this date, so a process keeps the snapshot

    @cached_property
    def snapshot(self) -> Snapshot:
        if not self.is_shared:
            _last_read.cache_clear()
        valuation, read = self.plan.settings.valuation, _last_read if self.is_shared else _read
        limits = (self.day, valuation.lag_days, valuation.window_years)
        return read(self.home, self.plan.data_version, *limits)

    @cached_property
    def _known(self) -> Path:
        valuation = self.plan.settings.valuation
        key = fingerprint(self.day, valuation.lag_days, valuation.window_years, code_version())
        return self.home.path / "cache" / self.plan.data_version / key

    @property
    def is_known(self) -> bool:
        """Whether this date has been through this data version before."""
        return self._known.exists()

    @cached_property
    def reconciled(self) -> tuple[str, dict[str, list[float]]]:
        """The snapshot's hash and, by measure, the totals of its triangle and the clean tables."""
        if self.is_known:
            known, totals = json.loads(self._known.read_text())
            return known, totals
        cells = read_table(store_triangles(self.home, self.snapshot), "triangles")
        stored = cells.groupby("measure")["incremental"].sum()
        with open_clean(self.home, self.plan.data_version) as data:
            clean = data.totals(self.day)
        totals = {name: [float(stored.get(name, 0.0)), float(clean[name])] for name in clean}
        if not all(math.isclose(*pair, rel_tol=1e-9, abs_tol=1e-3) for pair in totals.values()):
            raise NotReconciled(self.day, totals)
        write_text(self._known, json.dumps([self.snapshot.fingerprint, totals]))
        return self.snapshot.fingerprint, totals

    @property
    def snapshot_hash(self) -> str:
        return self.reconciled[0]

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
            dagster_run_id=self.dagster_run_id,
            fitted_at=datetime.now(UTC),
            **fields,
        )

    def fit(self, name: str, force: bool = False) -> Result:
        """Fit and store one model. A skip or a failure is stored too, with its reason.

        Unless `force`, a slow model's raw fit is taken from a result of another tail or judgement.
        """
        settings, _, begun = self.plan.settings, self.snapshot, time.perf_counter()
        pairs = count_models(settings, {name, *self.plan.models})

        def record(**fields: Any) -> FitRecord:
            fields.setdefault("seconds", time.perf_counter() - begun)
            return self.record(name, **fields)

        try:
            made = self.fitted(name, force)
            forecast, shared = made.forecast, made.shared
            trials = forecast.labelled(made.trials.rename_axis("trial").reset_index())
            tables, state = result_tables(forecast) | {"trials": trials}, made.state()
            scoring = made.stored_fit(settings)
            metrics = {k: float(v) for k, v in made.metrics().items() if np.isfinite(v)}
        except Skip as skip:
            return Result.store(self.home, record(status="skipped", reason=str(skip)))
        except Exception as error:
            if is_interruption(error):
                raise
            broke = f"the fit broke down ({error}). Its model.json has the traceback"
            failure = record(
                status="failed",
                reason=str(error) if isinstance(error, InputError | FitError) else broke,
            )
            return Result.store(self.home, failure, state={"traceback": traceback.format_exc()})
        counts = forecast.flows.get("ibnr_count") if name in pairs.values() else None
        as_made = counts and made.has_own_counts and is_kept_exactly(counts)
        raw = shared.forecast if shared else None
        done = record(
            status="ok",
            metrics=metrics,
            chosen=json.loads(to_json(made.chosen_options())),
            count_warnings=made.raws[0].forecast.warnings if as_made else None,
            raw_key=self._raw_key(name, shared.options) if shared else "",
            raw_said=(raw.warnings, raw.notes) if raw else ((), ()),
            **said(forecast),
        )
        return Result.store(self.home, done, forecast, tables, state, made.kept, scoring)

    def fitted(self, name: str, force: bool = False) -> Fitted:
        """As `fit`, with nothing stored."""

        def stored(options: dict[str, Any]) -> Result | None:
            key = self._raw_key(name, options)
            return None if force else Result.with_raw_fit(self.home, self.day, name, key)

        settings = self.plan.settings
        counts = self._counts(count_models(settings, {name, *self.plan.models}).get(name))
        return fitted(settings, name, self.snapshot, counts, stored)

    def under(self, plan: Plan) -> "DateWork":
        """With the same snapshot, for a plan that differs only in its basis and models."""
        other = replace(self, plan=plan)
        vars(other).update(snapshot=self.snapshot, reconciled=self.reconciled)
        return other

    def _raw_key(self, name: str, options: dict[str, Any]) -> str:
        return fingerprint(self.snapshot_hash, options, name, code_version())

    def _counts(self, name: str | None) -> list[tuple[Model, Forecast]]:
        found = self.reusable(name) if name else None
        if found is None or found.record.count_warnings is None:
            return []
        made = replace(found.forecast(), warnings=found.record.count_warnings)
        options = found.record.options
        kind = options.get("variant_of", found.record.model)
        return [(registry.create(kind, options["model"]), made)]


def said(forecast: Forecast) -> dict[str, Any]:
    """Its warnings and notes, as a record holds them."""
    kind = forecast.snapshot.origin_kind if forecast.snapshot else None
    warnings, notes = (
        tuple(worded(t, kind) for t in own) for own in (forecast.warnings, forecast.notes)
    )
    typed = [each for each in (*warnings, *notes) if isinstance(each, Notice)]
    notices = {str(each): (each.code, json.loads(to_json(each.figures))) for each in typed}
    return {"warnings": warnings, "notes": notes, "notices": notices}


Order = tuple[DateWork, Sequence[str], bool]  # the models to fit, and whether to refit stored ones


def fit_all(orders: Sequence[Order], pool: Pool) -> Iterator[list[Result]]:
    """The fits that had to be made, as they are done."""
    # The longest work goes first: the latest dates, and within a date the claim-level models. The
    # last dates go model by model, so that the workers finish together. Beside dates that are new,
    # the others mostly have only their snapshot to confirm.
    orders = sorted(orders, key=lambda order: order[0].day, reverse=True)
    new = [work.day for work, *_ in orders if not (work.home.path / f"results/{work.day}").exists()]
    by_model = (new or [work.day for work, *_ in orders])[::-1][: pool.size - 1]
    pieces: list[Order] = []
    for work, names, force in orders:
        if work.day not in by_model:
            pieces.append((replace(work), names, force))
            continue
        pairs, kinds = count_models(work.plan.settings, names), work.plan.settings.variants
        ranked = sorted(
            names, key=lambda name: (name not in pairs, _on_triangles(kinds.get(name) or name))
        )
        for leader in dict.fromkeys(pairs.get(name, name) for name in ranked):
            own = [name for name in names if pairs.get(name, name) == leader]
            pieces.append((replace(work, is_shared=True), own, force))
    try:
        yield from pool.do("Fitting", sum(len(order[1]) for order in orders), _fit_order, pieces)
    finally:
        _last_read.cache_clear()


def _on_triangles(name: str) -> bool:
    return registry.model_class(name).on_triangles


def _fit_order(order: Order) -> list[Result]:
    work, names, force = replace(order[0]), *order[1:]
    made = []
    with kept_clean(work.home, work.plan.data_version):
        for name in names:
            STEPS.info("%s %s", work.day, name)
            if force or not work.reusable(name):
                made.append(work.fit(name, force))
                free_memory(len(work.snapshot.segments))
    return made


def free_memory(segments: int) -> None:
    """Give back what a step on many segments has left, which would add to the next one's peak."""
    if segments > _MANY_SEGMENTS:
        gc.collect()
        pa.default_memory_pool().release_unused()
        if platform.libc_ver()[0] == "glibc":
            ctypes.CDLL(None).malloc_trim(0)
