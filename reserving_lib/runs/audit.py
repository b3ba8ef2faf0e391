"""Locks a closed date, traces a figure to its sources, and reproduces it from the home alone."""

from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from reserving_lib.domain.errors import InputError
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.options import hint
from reserving_lib.domain.queries import connect
from reserving_lib.evaluation.recommended import NAME as RECOMMENDED
from reserving_lib.intake.clean import build_clean_tables
from reserving_lib.runs.blending import recommender_for
from reserving_lib.runs.fitting import fit_and_forecast
from reserving_lib.warehouse.clean_data import CleanData
from reserving_lib.warehouse.forecast_file import as_stored
from reserving_lib.warehouse.home import Home
from reserving_lib.warehouse.records import DateEntry, FitRecord, Lock, Publication
from reserving_lib.warehouse.results import Result
from reserving_lib.warehouse.versions import archived_extract, code_version, data_version


def set_lock(home: Home, day: date, reason: str | None) -> None:
    """Lock a date's current results against change or, without a reason, unlock them."""
    with home.lock("run"):
        current = home.current()
        entry = _entry(current, day)
        if reason is not None and entry.lock:
            raise InputError(f"{day} is already locked: {entry.lock.reason}")
        lock = None if reason is None else Lock(reason=reason, locked_at=datetime.now(UTC))
        dates = current.dates | {day: entry.model_copy(update={"lock": lock})}
        notes = () if lock else (f"{day} was unlocked, and may be out of date until the next run.",)
        home.publish(current.model_copy(update={"dates": dates, "notes": notes}))


def find_result(home: Home, day: date | None, model: str, result_id: str | None = None) -> Result:
    """The current result of a model at a date, or any stored one by its id."""
    if result_id:
        if result_id not in {result.id for result in Result.every(home)}:
            raise InputError(f"No result {result_id!r}: see the result column of fits_history.")
        return Result(home, result_id)
    current = home.current()
    results = _entry(current, day or current.evaluation_date).results
    if model not in results:
        raise InputError(f"No result of {model!r} at that date. {hint(model, results)}")
    return Result(home, results[model])


def trace(result: Result) -> dict[str, Any]:
    home, record, tracking = result.home, result.record, result.tracking
    return {
        "result": result.id,
        **record.model_dump(mode="json", exclude={"key", "metrics", "count_warnings"}),
        "seed": record.options["seed"],
        "mlflow_run_id": tracking and tracking.run_id,
        "input_files": [
            file.model_dump() for file in data_version(home, record.data_version).files
        ],
        "settings": home.plan(record.plan).settings.model_dump(mode="json", exclude_defaults=True),
    }


def reproduce(result: Result) -> float:
    """Compute a result again from the archived input files. Returns the largest difference in any
    expected amount or draw, as a share of the largest such value."""
    if result.record.status != "ok":
        raise InputError(f"{result.id} has no figures: {result.record.reason}")
    stored, made_by = result.forecast(), result.record.code_version
    try:
        again = _Recomputer(result.home).forecast(result.record)
    except InputError as error:
        if made_by == code_version():
            raise
        raise InputError(
            f"{result.id} was made by {made_by}: install the versions that `reserving trace` "
            f"lists to reproduce it. This version refuses its input: {error}"
        ) from None
    if stored.flows.keys() != again.flows.keys():
        return np.inf
    pairs = [
        (getattr(flow, part), getattr(again.flows[measure], part))
        for measure, flow in stored.flows.items()
        for part in ("expected", "by_period", "by_origin")
    ]
    return max(
        float(np.abs(a - b).max() / (np.abs(a).max() or 1.0)) if a.shape == b.shape else np.inf
        for a, b in pairs
    )


class _Recomputer:
    def __init__(self, home: Home) -> None:
        self.home = home
        self._data: dict[str, CleanData] = {}

    def forecast(self, record: FitRecord) -> Forecast:
        settings = self.home.plan(record.plan).settings
        if record.model != RECOMMENDED:
            # The record holds a benchmark's figures, so the file is not needed again.
            settings = settings.changed(models={record.model: record.options["model"]})
            valuation = settings.valuation
            snapshot = self._clean(record).snapshot(
                record.evaluation_date, valuation.lag_days, valuation.window_years
            )
            return as_stored(fit_and_forecast(settings, record.model, snapshot)[1])
        members = [Result(self.home, member).record for member in record.inputs]
        recommender = recommender_for(settings)
        for day in sorted({member.evaluation_date for member in members}):
            forecasts = {m.model: self.forecast(m) for m in members if m.evaluation_date == day}
            actuals = self._clean(record).actuals(day)
            if day == record.evaluation_date:
                break
            recommender.remember(forecasts, actuals)
        return as_stored(recommender.recommend(forecasts, actuals))

    def _clean(self, record: FitRecord) -> CleanData:
        if record.data_version not in self._data:
            extract = archived_extract(self.home, data_version(self.home, record.data_version))
            connection, settings = connect(), self.home.plan(record.plan).settings
            facts = build_clean_tables(connection, extract, settings)
            self._data[record.data_version] = CleanData(connection, facts)
        return self._data[record.data_version]


def _entry(publication: Publication, day: date) -> DateEntry:
    if day not in publication.dates:
        known = ", ".join(map(str, publication.dates))
        raise InputError(f"There are no results at {day}. The evaluation dates are {known}.")
    return publication.dates[day]
