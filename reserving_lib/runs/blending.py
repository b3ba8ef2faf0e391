"""The second pass: `recommended` at each of a run's dates, from the fits of those before."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date

from reserving_lib.domain.actuals import Actuals
from reserving_lib.domain.errors import Skip
from reserving_lib.domain.forecast import Forecast
from reserving_lib.domain.settings import Settings
from reserving_lib.evaluation.discounting import cash_flows, provisions
from reserving_lib.evaluation.recommended import NAME, Recommender
from reserving_lib.models.base import one_thread
from reserving_lib.runs.fitting import DateWork
from reserving_lib.runs.planning import blend_options
from reserving_lib.warehouse.results import Result, result_tables


def recommender_for(settings: Settings) -> Recommender:
    valuation = settings.valuation
    tails = {"total_paid": valuation.tail, "ibnr_count": valuation.count_tail}
    stated = tuple(measure for measure, tail in tails.items() if tail is not None)
    return Recommender(blend_options(settings), valuation.seed, stated)


def blend_dates(
    members: Mapping[date, Mapping[str, Result]],
    work: Callable[[date], DateWork],
    actuals: Callable[[date], Actuals],
    wanted: set[date],
    dagster_run_id: str | None,
) -> dict[date, Result]:
    """The blends of the `wanted` dates. `members` has the fits of those and of the run's others."""
    days = sorted(members)
    sound = {d: {n: r for n, r in members[d].items() if r.record.status == "ok"} for d in days}
    inputs = {d: tuple(r.id for e in days if e <= d for r in sound[e].values()) for d in wanted}
    blends = {day: found for day in wanted if (found := work(day).reusable(NAME, inputs[day]))}
    missing = wanted - blends.keys()
    recommender = recommender_for(work(days[-1]).plan.settings)
    for day in [day for day in days if missing and day <= max(missing)]:
        forecasts = {name: result.forecast() for name, result in sound[day].items()}
        came, begun = actuals(day), time.perf_counter()
        try:
            with one_thread():
                forecast = recommender.recommend(forecasts, came)
        except Skip as skip:
            if day in missing:
                record = work(day).record(NAME, inputs[day], status="skipped", reason=str(skip))
                blends[day] = Result.store(work(day).home, record)
            continue
        if day in missing:
            seconds = time.perf_counter() - begun
            forecast = _with_warnings(forecast, members[day])
            blends[day] = _store(work(day), forecast, inputs[day], seconds, dagster_run_id)
    return blends


def _with_warnings(forecast: Forecast, members: Mapping[str, Result]) -> Forecast:
    failed = [name for name, result in members.items() if result.record.status == "failed"]
    if not failed:
        return forecast
    warning = f"The blend lacks {', '.join(failed)}, which failed."
    return replace(forecast, warnings=(*forecast.warnings, warning))


def _store(
    work: DateWork, forecast: Forecast, inputs: tuple[str, ...], seconds: float, run_id: str | None
) -> Result:
    tables = result_tables(forecast)
    if "total_paid" in forecast.flows:
        report = work.plan.settings.report
        tables["cash_flows"] = cash_flows(forecast, report)
        tables["provisions"] = provisions(forecast, report)
    record = work.record(
        NAME,
        inputs,
        status="ok",
        seconds=seconds,
        warnings=forecast.warnings,
        notes=forecast.notes,
        dagster_run_id=run_id,
    )
    return Result.store(work.home, record, forecast, tables, dict(forecast.tables))
